import contextlib
import functools
import re

import jax
import numpy as np
import pytest
from jax.sharding import AxisType, NamedSharding, PartitionSpec
from tables import assert_same, half_draws, planted

import dsel
import dsel.jax
from dsel._options import Options
from dsel._problem.prepare import prepare

KEY = jax.random.key(5)
calibrated = functools.partial(dsel.jax.select, n_levels=3, n_classes=2, max_features=6)
PAPER = {"rule": "paper", "max_features": 3}
X, y = planted()
both_kinds = pytest.mark.parametrize("kind", [AxisType.Auto, AxisType.Explicit])


def mesh_of(kind):
    return jax.make_mesh((4,), ("columns",), (kind,), devices=jax.devices("cpu"))


def by_column(kind, array=X):
    return jax.device_put(array, NamedSharding(mesh_of(kind), PartitionSpec(None, "columns")))


@both_kinds
@pytest.mark.slow
def test_four_devices_never_gather_x(kind):
    select = functools.partial(calibrated, rule="paper" if kind == AxisType.Auto else "calibrated")
    compiled = jax.jit(select).lower(KEY, by_column(kind), y).compile()
    close = functools.partial(np.testing.assert_allclose, rtol=1e-3, atol=1e-5)
    jax.tree.map(close, compiled(KEY, by_column(kind), y), select(KEY, X, y))
    text = compiled.as_text()
    assert "u8[600,10]" in text
    assert not re.search(r"\[600,40\]|\[40,600\]|all-gather|all-to-all|collective-permute", text)


def test_the_eager_driver_leaves_shards_where_they_are():
    sharded = by_column(AxisType.Auto)
    blocks = [block for reader in prepare(sharded, y, Options()).source.readers for block in reader.blocks()]
    assert [block.codes.device for block in blocks] == jax.devices("cpu")
    assert_same(dsel.select(sharded, y, **PAPER), dsel.select(X, y, **PAPER))


@both_kinds
def test_select_under_a_mesh(kind):
    expected = dsel.select(X, y, **PAPER)
    with jax.set_mesh(mesh_of(kind)):
        assert_same(dsel.select(by_column(kind), y, **PAPER), expected)
        assert_same(dsel.select(X, y, backend="jax", **PAPER), expected)
        assert jax.sharding.get_abstract_mesh() == mesh_of(kind).abstract_mesh  # the caller's setting is back


def test_the_class_may_be_a_column_on_explicit_axes():
    table = np.column_stack([X[:, :39], y.astype(np.uint8)])
    assert_same(dsel.select(by_column(AxisType.Explicit, table), 39, **PAPER), dsel.select(table, 39, **PAPER))


@pytest.mark.parametrize("under_mesh", [False, True])
@pytest.mark.parametrize("wrap", [lambda function: function, jax.jit], ids=["eager", "jit"])
def test_conditional_entropy_on_explicit_axes(wrap, under_mesh):
    entropy = functools.partial(dsel.conditional_entropy, n_levels=3, n_classes=2)
    arguments = y, np.array([[3, 17], [3, 39]]), half_draws(np.random.default_rng(0), 600, 3)
    with jax.set_mesh(mesh_of(AxisType.Explicit)) if under_mesh else contextlib.nullcontext():
        found = wrap(entropy)(by_column(AxisType.Explicit), *arguments)
    np.testing.assert_allclose(jax.device_get(found), entropy(X, *arguments), atol=1e-5)


def test_rows_must_not_be_sharded():
    by_row = jax.device_put(X, NamedSharding(mesh_of(AxisType.Explicit), PartitionSpec("columns")))
    for select in (functools.partial(calibrated, KEY), functools.partial(jax.jit(calibrated), KEY), dsel.select):
        with pytest.raises(ValueError, match="X is sharded by row; shard it by column"):
            select(by_row, y)
