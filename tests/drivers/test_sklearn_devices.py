"""A selector's `transform` leaves an array in its library, and on its device."""

import array_api_compat
import array_api_strict
import jax
import numpy as np
import pytest
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from tables import planted

from dsel._input.values import as_host_array
from dsel.sklearn import DifferentialSetSelector, RankSelector

X, y = planted()
CAUSES = [3, 17, 30]


@pytest.fixture
def selector():
    return DifferentialSetSelector().fit(X, y)


def assert_chosen_in_place(selector, table, columns):
    chosen = selector.transform(table)
    assert (type(chosen), chosen.dtype) == (type(table), table.dtype)
    assert array_api_compat.device(chosen) == array_api_compat.device(table)
    np.testing.assert_array_equal(as_host_array(chosen), X[:, columns])


def test_the_columns_stay_on_their_device(put, selector):
    assert_chosen_in_place(selector, put(X), CAUSES)


def test_a_device_that_is_not_the_first(selector):
    assert_chosen_in_place(selector, array_api_strict.asarray(X, device=array_api_strict.Device("device1")), CAUSES)
    assert_chosen_in_place(selector, jax.device_put(X, jax.devices("cpu")[2]), CAUSES)


@pytest.mark.parametrize("spec", [PartitionSpec(None, "devices"), PartitionSpec("devices", None)])
def test_a_sharded_array(selector, spec):
    mesh = Mesh(jax.devices("cpu"), ["devices"])
    chosen = selector.transform(jax.device_put(X, NamedSharding(mesh, spec)))
    assert isinstance(chosen, jax.Array)
    np.testing.assert_array_equal(chosen, X[:, CAUSES])


def test_fit_transform_on_the_stand_in_for_a_gpu():
    table = array_api_strict.asarray(X, device=array_api_strict.Device("device1"))
    chosen = RankSelector(top=3).fit_transform(table, y)
    assert chosen.device == table.device
    np.testing.assert_array_equal(as_host_array(chosen), X[:, CAUSES])


def test_no_columns_are_chosen(put):
    selector = DifferentialSetSelector(min_k=1e9).fit(X, y)
    with pytest.warns(UserWarning, match="No features were selected"):
        assert_chosen_in_place(selector, put(X), [])


def test_a_frame_is_given_if_it_is_asked_for(put, selector):
    frame = selector.set_output(transform="pandas").transform(put(X))
    assert list(frame.columns) == ["x3", "x17", "x30"]
    np.testing.assert_array_equal(frame, X[:, CAUSES])


def test_another_shape_is_refused(put, selector):
    with pytest.raises(ValueError, match="X has 20 features, but DifferentialSetSelector is expecting 40"):
        selector.transform(put(X[:, :20]))
    with pytest.raises(ValueError, match=r"Expected 2D array|must have rows and columns"):
        selector.transform(put(X[0]))
