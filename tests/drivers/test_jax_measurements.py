"""Floats inside a JAX trace, and `encode`, `screen` and `rank`. The eager functions are the reference.

JAX compiles slowly, so most tests share one shape of table and one set of static options. The examples in the
docstrings and in docs/jax.md have the same.
"""

import functools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from both_loops import (
    DECOY,
    KEY,
    N_ROWS,
    assert_selection_is_the_eager_one,
    eager,
    mask_of,
    measured_table,
    select_floats,
)
from jax.sharding import AxisType, NamedSharding, PartitionSpec

import dsel
import dsel.jax
from dsel import StopReason
from dsel._columns.traced_blocks import EvenBlocks
from dsel._input.encoding.encode import apply_coding, fit_coding
from dsel._input.join.classes import number_by_first_row
from dsel._kernel.registry import load_backend

X, y = measured_table()
rare_class = (y > np.quantile(y, 0.85)).astype(np.float32)


def on_four_devices(kind, table):
    mesh = jax.make_mesh((4,), ("columns",), (kind,), devices=jax.devices("cpu"))
    return jax.device_put(table, NamedSharding(mesh, PartitionSpec(None, "columns")))


# Encoding


def awkward_column(random, n_rows):
    smooth = random.normal(size=n_rows)
    calls = random.binomial(2, random.random() / 2, n_rows)
    kinds = [
        smooth,
        np.exp(smooth) * (random.random(n_rows) < random.random()),  # many zeros
        np.clip(smooth, *np.sort(random.normal(size=2))),  # a floor and a ceiling
        smooth + 100 * random.integers(random.integers(1, 6), size=n_rows),  # clusters
        calls + smooth * random.choice([0.01, 0.05, 0.15]),  # dosages
        np.clip(calls + smooth / 200, 0, 2).round(2),  # rounded dosages
        calls,
        np.where(random.random(n_rows) < 0.2, -999, np.round(20 * smooth)),
        random.standard_cauchy(n_rows) * 10.0 ** random.integers(-20, 30),
    ]
    values = kinds[random.integers(len(kinds))]
    for special in (np.nan, -np.nan, np.inf, -np.inf):
        if random.random() < 0.15:
            values = np.where(random.random(n_rows) < random.choice([0.01, 0.3]), special, values)
    return values


@functools.cache
def awkward_table():
    """It is wide enough for two blocks, which overlap."""
    random = np.random.default_rng(0)
    some_columns = np.column_stack([awkward_column(random, N_ROWS) for _ in range(300)]).astype(np.float32)
    return some_columns[:, random.integers(300, size=1401)]


def assert_bins_are_the_eager_ones(codes, table, bins):
    host = load_backend("numpy")
    coding = fit_coding(host, table, np.zeros(table.shape[1], np.int8), bins, uses_order=True)
    is_compared = mask_of(list(coding.summary.bin_edges), table.shape[1]) | (coding.summary.n_levels == 3)
    assert is_compared.mean() > 0.8
    codes = np.asarray(codes)
    np.testing.assert_array_equal(codes[:, is_compared], apply_coding(host, table, coding)[:, is_compared])
    assert (codes.dtype, codes.max()) == (np.uint8, max(bins, 3))


def test_encode_gives_the_eager_bins():
    assert_bins_are_the_eager_ones(dsel.jax.encode(awkward_table()), awkward_table(), bins=4)


def test_few_values_stay_levels_as_far_as_the_bins_allow():
    columns = [
        ([0, 1, 2, np.nan], [0, 1, 2, 3]),
        ([0, 2], [0, 2]),
        ([-np.inf, 0.5, 70, np.inf], [0, 1, 2, 3]),
        ([1, 2, 3, 4, 5, 6, 7, 8], [0, 0, 1, 1, 2, 2, 3, 3]),
        ([7.5, np.nan], [0, 1]),
    ]
    table = awkward_table().copy()
    table[:, : len(columns)] = np.column_stack([np.resize(values, N_ROWS) for values, _ in columns])
    codes = np.asarray(dsel.jax.encode(table))
    for column, (values, expected) in enumerate(columns):
        assert codes[: len(values), column].tolist() == expected


def test_each_column_is_new_in_exactly_one_block():
    for n_columns in (7, 9, 10):
        blocks = EvenBlocks.up_to(4, n_columns)
        columns = blocks.starts[:, None] + np.arange(blocks.width)
        is_new = np.array([blocks.is_new(start) for start in blocks.starts])
        assert columns[is_new].tolist() == list(range(n_columns))


# Screens


def assert_screen_is_the_eager_one(scores, X, y, **options):
    expected = eager(dsel.screen, X, y, **options)
    columns = expected.subsets[:, 0]
    tolerances = {"h": 1e-5, "sigma": 1e-5, "k": 1e-3, "score": 2e-3, "p_value": 1e-6}
    if expected.merged:  # rounding can move a few rows from one merged cell to the next
        tolerances = {"h": 0.01, "sigma": 0.01, "k": 0.05, "score": 0.15, "p_value": 0.1}
    for field, tolerance in tolerances.items():
        found = np.asarray(getattr(scores, field))[columns]
        np.testing.assert_allclose(found, getattr(expected, field), atol=tolerance, err_msg=field)
    # Rounding may move a score to the next bin of the histogram.
    np.testing.assert_allclose(
        np.asarray(scores.q_value)[columns], expected.q_value, rtol=0.3 if expected.merged else 0.03
    )
    return expected


@pytest.mark.parametrize("target", [y, np.exp(y), rare_class], ids=["normal", "skewed", "two values"])
def test_a_screen_of_floats_equals_the_eager_one(target):
    scores = dsel.jax.screen(KEY, X, target, exclude=mask_of([DECOY]))
    assert_screen_is_the_eager_one(scores, X, target, exclude=(DECOY,))
    for unscored in (DECOY, 9):
        assert [field[unscored] for field in scores[2:]] == [0, 0, 1, 1]


def test_only_ordered_columns_of_floats_are_tested_for_trends():
    scores = dsel.jax.screen(KEY, X, y, ordered=~mask_of([14]))
    assert_screen_is_the_eager_one(scores, X, y, categorical=[14])
    assert scores.score[14] != dsel.jax.screen(KEY, X, y).score[14]


def test_bad_values_make_a_screen_nan():
    for target in (np.where(np.arange(N_ROWS) == 5, np.nan, y), 0 * y):
        assert np.isnan(dsel.jax.screen(KEY, X, target)).all()


@pytest.mark.slow
def test_a_screen_adjusts_for_given_columns_as_the_eager_one_does():
    screen = jax.jit(functools.partial(dsel.jax.screen, max_given=5))
    were_merged = []
    for target in (y, rare_class):
        for given in [(), (1,), (14,), (1, 3, 14), (0, 1, 3, 5, 14)]:
            scores = screen(KEY, X, target, given=mask_of(given))
            were_merged.append(assert_screen_is_the_eager_one(scores, X, target, given=given).merged)
    assert set(were_merged) == {False, True}
    assert np.isnan(screen(KEY, X, y, given=mask_of(range(6)))).all()


@pytest.mark.slow
def test_histograms_are_summed_over_blocks_and_devices():
    """Each device has 1,043 columns, in two blocks that overlap."""
    random = np.random.default_rng(0)
    genotypes = random.integers(3, size=(100, 4 * 1043), dtype=np.uint8)
    target = genotypes[:, :3].sum(axis=1) + random.normal(size=100)
    target = number_by_first_row(np.digitize(target, np.quantile(target, [0.25, 0.5, 0.75])), n_levels=4)
    scores = dsel.jax.screen(KEY, on_four_devices(AxisType.Auto, genotypes), target, n_levels=3, n_classes=4)
    assert_screen_is_the_eager_one(scores, genotypes, target)


# Rankings


def assert_ranking_is_the_eager_one(ranked, X, y, **options):
    expected = eager(dsel.rank, X, y, top=len(ranked.features), **options)
    assert ranked.features.tolist() == expected.features.tolist()
    np.testing.assert_allclose([ranked.score, ranked.sigma], [expected.score, expected.sigma], atol=1e-5)


def test_a_ranking_of_floats_equals_the_eager_one():
    rank = functools.partial(dsel.jax.rank, top=6)
    assert_ranking_is_the_eager_one(rank(KEY, X, y), X, y)
    ranked = rank(KEY, X, rare_class, include=mask_of([2, 20]), exclude=mask_of([DECOY]))
    assert_ranking_is_the_eager_one(ranked, X, rare_class, include=(2, 20), exclude=(DECOY,))


def test_a_ranking_marks_the_places_that_it_cannot_fill():
    ranked = dsel.jax.rank(KEY, X, y, top=6, exclude=~mask_of([0, 1, 9]))  # column 9 is constant
    assert ranked.features.tolist() == [1, 0, -1, -1, -1, -1]
    assert np.isnan([ranked.score, ranked.sigma]).tolist() == [[False] * 2 + [True] * 4] * 2
    for ranked in (dsel.jax.rank(KEY, X, 0 * y, top=6), dsel.jax.rank(KEY, X, y, top=6, include=mask_of(range(7)))):
        assert ranked.features.tolist() == [-1] * 6
        assert np.isnan([ranked.score, ranked.sigma]).all()


@pytest.mark.slow
def test_mrmr_under_vmap_with_more_levels_than_a_class_can_have():
    random = np.random.default_rng(0)
    tables = random.integers(300, size=(2, N_ROWS, 5))
    classes = (tables[0, :, 2] + tables[1, :, 3] > 300).astype(np.int32)
    rank = functools.partial(dsel.jax.rank, top=3, n_levels=300, n_classes=2, criterion="mrmr")
    rankings = jax.vmap(rank, in_axes=(None, 0, None))(KEY, tables, classes)
    for member, table in enumerate(tables):
        ranked = rankings._make(field[member] for field in rankings)
        assert_ranking_is_the_eager_one(ranked, table, classes, criterion="mrmr", categorical=tuple(range(5)))


# Selections


@pytest.mark.parametrize("include", [(), (1, 14)])
@pytest.mark.parametrize(
    "target", [y, np.exp(y), np.maximum(y, 2), rare_class], ids=["normal", "skewed", "floor", "two values"]
)
def test_a_selection_of_floats_equals_the_eager_one(target, include):
    selection = select_floats(KEY, X, target, include=mask_of(include))
    assert_selection_is_the_eager_one(selection, X, target, include=include)


@pytest.mark.slow
def test_a_selection_of_floats_equals_the_eager_one_on_a_mesh_with_64_bits():
    X, y = measured_table(seed=1)  # in which the decoy adds nothing to the causes
    rare_class = (y > np.quantile(y, 0.85)).astype(np.float32)
    with jax.enable_x64(True):
        select = functools.partial(dsel.jax.select, KEY, on_four_devices(AxisType.Explicit, X), max_features=6)
        selection = jax.device_get(select(y))
        assert_selection_is_the_eager_one(selection, X, y)
        assert selection.dropped[DECOY]
        assert selection.merged.any()
        assert_selection_is_the_eager_one(jax.device_get(select(rare_class)), X, rare_class)
        assert_selection_is_the_eager_one(jax.device_get(select(y, include=mask_of([1, 14]))), X, y, include=(1, 14))
        assert select(np.where(y > 5, np.nan, y)).stop_reason == StopReason.INVALID_CODES


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "dtype", "bins"), [(AxisType.Auto, np.float64, 6), (AxisType.Explicit, np.float32, 3)]
)
def test_encode_leaves_the_columns_on_their_devices(kind, dtype, bins):
    table = awkward_table()[:, :400].astype(dtype)
    with jax.enable_x64(dtype == np.float64):
        sharded = on_four_devices(kind, table)
        compiled = jax.jit(functools.partial(dsel.jax.encode, bins=bins)).lower(sharded).compile()
        codes = compiled(sharded)
    assert not re.search("all-gather|all-to-all|all-reduce|collective-permute", compiled.as_text())
    assert codes.sharding.is_equivalent_to(sharded.sharding, ndim=2)
    assert_bins_are_the_eager_ones(codes, table, bins)


@pytest.mark.slow
def test_all_lower_for_cuda_under_vmap_with_no_callback_and_no_gradient():
    def everything(X):
        selection = dsel.jax.select(KEY, X, y, max_features=2)
        scores = dsel.jax.screen(KEY, X, y)
        ranked = dsel.jax.rank(KEY, X, y, top=6)
        return selection.h.sum() + scores.score.sum() + ranked.score.sum() + dsel.jax.encode(X).sum()

    module = jax.export.export(jax.jit(jax.vmap(everything)), platforms=["cuda"])(np.stack([X, X])).mlir_module()
    assert set(re.findall(r"custom_call @(\w+)", module)) <= {"cusolver_potrf_ffi"}  # a callback would be one more
    products = re.findall(r"stablehlo\.dot_general.*", module)
    assert products
    assert all("HIGHEST" in product for product in products)  # so that a GPU does not round their operands
    gradient = jax.make_jaxpr(jax.grad(everything))(X)
    assert gradient.eqns[-1].primitive.name == "broadcast_in_dim"  # it is a constant: zeros


# Arguments


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dsel.jax.select(KEY, X > 0, y, max_features=2), r"give n_levels, .* or pass X\.astype\(float\)"),
        (lambda: dsel.jax.screen(KEY, X, y.astype(int)), r"give n_classes, .* or pass y\.astype\(float\)"),
        (lambda: jax.jit(dsel.jax.screen)(KEY, X, y, given=mask_of([1])), "set max_given"),
        (lambda: dsel.jax.screen(KEY, X, y, given=[1]), "given must be a boolean mask"),
        (lambda: dsel.jax.rank(KEY, X, y, criterion="best"), "criterion must be one of"),
        (lambda: dsel.jax.rank(KEY, X, y, top=0), "top must be"),
        (lambda: dsel.jax.encode(X, bins=1), "bins must be"),
        (lambda: dsel.jax.encode(X + 1j), "give real numbers"),
        (lambda: jax.eval_shape(lambda: dsel.jax.encode(jnp.zeros((10**7, 1)), bins=250)), "use fewer bins"),
    ],
)
def test_bad_arguments_raise_while_tracing(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.slow
def test_no_batch_of_matrices_reaches_lapack():
    """JAX's batched routines for a CPU can hang on a mesh."""
    screen = jax.vmap(functools.partial(dsel.jax.screen, KEY, X, given=mask_of([1, 3]), max_given=2))
    module = jax.jit(screen).trace(np.stack([y, y])).lower(lowering_platforms=("cpu",)).as_text()
    calls = [line for line in module.splitlines() if "@lapack" in line]
    assert calls
    assert all('num_batch_dims = "0"' in call for call in calls)


def test_the_commonest_mistakes_get_their_remedy():
    X = np.zeros((20, 3))
    with pytest.raises(ValueError, match=r"top must be .* a traced value.* functools\.partial"):
        jax.jit(dsel.jax.rank)(KEY, X, X[:, 0], top=2)
    with pytest.raises(ValueError, match=r"jax\.random\.key\(seed\)"):
        dsel.jax.screen(0, X, X[:, 0])
