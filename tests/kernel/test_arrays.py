"""The faster ways to sort give what the plain ones do."""

import numpy as np
import pytest

from dsel._kernel.arrays import argsort_below, stable_order, top_indices


@pytest.mark.parametrize("length", [1, 2, 1000])
def test_stable_order_keeps_equal_values_in_their_order(length):
    values = np.random.default_rng(0).choice([-np.inf, -0.0, 0.0, 1.5, 2.5, np.inf], length)
    assert stable_order(values).tolist() == np.argsort(values, stable=True).tolist()


@pytest.mark.parametrize(("length", "n_keys"), [(1, 1), (1024, 7), (1025, 7), (1024, 2**21 - 1), (70_000, 60_000)])
def test_argsort_below_is_a_stable_argsort(length, n_keys):
    keys = np.random.default_rng(0).integers(max(n_keys - 50, 0), n_keys, size=length)
    assert argsort_below(np, keys, n_keys).tolist() == np.argsort(keys, stable=True).tolist()


@pytest.mark.parametrize("count", [1, 7, 45, 59, 60, 61])
def test_top_indices_begin_a_stable_argsort(count):
    values = np.random.default_rng(count).choice([-np.inf, -0.0, 0.0, 1.5, 2.5, np.inf, np.nan], 60)
    assert top_indices(np, values, count).tolist() == np.argsort(-values, stable=True)[:count].tolist()
