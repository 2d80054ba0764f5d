import functools
import re

import jax
import numpy as np
import pytest
from both_loops import KEY, OF_CODES, assert_selection_is_the_eager_one, assert_trees_close, draws_of_key, select_codes
from tables import half_draws, planted

import dsel
import dsel.jax
from dsel import StopReason

paper = functools.partial(select_codes, rule="paper")
X, y = planted()


def test_the_papers_rule_equals_the_eager_one():
    assert_selection_is_the_eager_one(paper(KEY, X, y), X, y, rule="paper")


@pytest.mark.parametrize("x64", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_calibrated_rule_equals_the_eager_one(x64):
    decoy = X.copy()
    majority = (X[:, :3] > 0).sum(axis=1) == 3
    decoy[:, 9] = majority ^ (np.arange(600) % 10 == 0)
    majority = majority.astype(np.int32)
    with jax.enable_x64(x64):
        assert_selection_is_the_eager_one(select_codes(KEY, X, y), X, y)
        result = assert_selection_is_the_eager_one(select_codes(KEY, decoy, majority), decoy, majority)
    assert result.dropped


def test_masks_and_merged_steps_equal_the_eager_ones():
    include = [0, 1, 2, 4, 5]  # 243 cells for 600 rows
    select = functools.partial(select_codes, KEY, X, y, include=np.isin(np.arange(40), include))
    out = select(exclude=np.arange(40) == 8)
    assert_selection_is_the_eager_one(out, X, y, include=include, exclude=[8])
    assert (out.features[5], out.merged.tolist()) == (3, [False] * 5 + [True])
    assert 3 not in select(exclude=np.arange(40) == 3).features


def test_masks():
    include, exclude = np.isin(np.arange(40), [8, 30]), np.arange(40) == 3
    out = select_codes(KEY, X, y, include=include, exclude=exclude)
    assert_selection_is_the_eager_one(out, X, y, include=[8, 30], exclude=[3])


def test_draws_are_random_halves():
    draws = draws_of_key(0, 11, 4000).weights
    assert (draws.sum(axis=0) == 5).all()
    assert draws.mean(axis=1) == pytest.approx(np.full(11, 5 / 11), abs=0.04)  # five standard errors


@pytest.mark.slow
def test_scan_over_init_and_step_equals_select():
    @jax.jit
    def own_loop(key, X, y):
        state = dsel.jax.init(key, X, y, rule="paper", **OF_CODES)
        state, counts = jax.lax.scan(lambda s, _: (dsel.jax.step(s, X, y), s.count), state, length=8)
        return dsel.jax.finish(state, y), counts

    out, counts = own_loop(KEY, X, y)
    assert_trees_close(out, paper(KEY, X, y))
    assert counts.tolist() == [0, 1, 2, 3, 4, 5, 6, 6]


def with_a_compromise(seed):
    """Column 0 follows two causes, so it is picked first, and is then dropped or swapped."""
    random = np.random.default_rng(seed)
    table = random.integers(3, size=X.shape, dtype=np.uint8)
    table[:, 0] = np.where(random.random(600) < 0.2, table[:, 1], table[:, 2])
    risk = 0.7 * (table[:, 1:4] - 1.0).sum(axis=1) + random.logistic(size=600)
    return table, (risk > 0).astype(np.int32)


def test_the_review_equals_the_eager_one():
    steps = []
    for seed in range(8):
        table = with_a_compromise(seed)
        steps += assert_selection_is_the_eager_one(select_codes(KEY, *table), *table).steps
    assert any(step.replaces is not None for step in steps)


@pytest.mark.slow
def test_init_step_and_finish_equal_select_with_its_review():
    rows = np.arange(600) % 10 > 0
    n_dropped = 0
    for seed in range(8):
        table, classes = with_a_compromise(seed)
        options = {"where": rows, "include": np.arange(40) == 9, "exclude": np.arange(40) == 3} if seed % 2 else {}
        state = dsel.jax.init(KEY, table, classes, **OF_CODES, **options)
        for _ in range(7):  # a state that has stopped stays as it is
            state = dsel.jax.step(state, table, classes)
        selection = dsel.jax.finish(state, classes)
        assert_trees_close(selection, select_codes(KEY, table, classes, **options))
        n_dropped += selection.dropped.sum()
    assert n_dropped > 0


@pytest.fixture
def compilations():
    events = []

    def listen(event, duration, **details):
        if event.endswith("backend_compile_duration"):
            events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield events
    jax.monitoring.unregister_event_duration_listener(listen)


def test_new_data_and_more_steps_compile_nothing(compilations):
    table = planted(333, 21, causes=(1, 2, 3))
    dsel.select(*table, rule="paper", max_features=1, backend="jax")
    paper(KEY, X, y)
    assert compilations
    compilations.clear()
    assert len(dsel.select(*table, rule="paper", max_features=5, backend="jax").steps) == 5
    paper(KEY, *planted(seed=1))
    assert not compilations


def test_bad_values_come_back_as_a_status():
    every = np.ones(40, bool)
    for reason, out in (
        (StopReason.INVALID_CODES, paper(KEY, np.where(np.arange(40) == 39, 3, X).astype(np.uint8), y)),
        (StopReason.INVALID_CODES, paper(KEY, X, y - 1)),
        (StopReason.ONE_CLASS, paper(KEY, X, 0 * y)),
        (StopReason.INVALID_INCLUDE, paper(KEY, X, y, include=every)),
        (StopReason.NO_COLUMNS_LEFT, paper(KEY, X, y, exclude=every)),
    ):
        assert (out.stop_reason, out.count, out.features.max(), out.mask.any()) == (reason, 0, -1, False)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((X[0], y), {}, "X must have shape"),
        ((X, y[1:]), {}, r"y must have shape \(600,\)"),
        ((X, y), {"include": np.array([1, 2])}, "include must be a boolean mask"),
        ((X, y), {"where": np.arange(600)}, r"where must be a boolean mask of shape \(600,\)"),
        ((X, y), {"n_levels": 0}, "n_levels must be"),
    ],
)
def test_bad_shapes_raise_while_tracing(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        paper(KEY, *arguments, **options)


def test_many_classes_are_counted_by_rows():
    random = np.random.default_rng(0)
    X = random.integers(12, size=(400, 6))
    y = np.unique(X[:, 1] * 3 + X[:, 4] % 3, return_inverse=True)[1]
    out = dsel.jax.select(KEY, X, y, n_levels=12, n_classes=36, max_features=6, rule="paper")
    assert_selection_is_the_eager_one(out, X, y, rule="paper")
    assert out.features[:2].tolist() == [1, 4]


def test_cost_follows_the_occupied_cells():
    random = np.random.default_rng(0)
    X, y = random.integers(10, size=(60, 30)).repeat(5, axis=0), random.integers(3, size=300)
    include = np.arange(30) < 19
    X[:, 25] = y
    out = dsel.jax.select(KEY, X, y, n_levels=10, n_classes=3, max_features=20, rule="paper", include=include)
    assert out.features.tolist() == [*range(19), 25]


@pytest.mark.parametrize("d", [0, 2, 25])
def test_conditional_entropy_under_jit_and_vmap(d):
    random = np.random.default_rng(d)
    twice = np.tile(X[:150], (4, 1))
    subsets, draws = random.integers(40, size=(5, d)), random.integers(600, size=(3, 4, 300))
    draws[2, 0, 0] = 600
    entropy = functools.partial(dsel.conditional_entropy, n_levels=3, n_classes=2)
    h, sigma = jax.jit(jax.vmap(entropy, (None, None, None, 0)))(twice, y, subsets, draws)
    for i in range(2):
        np.testing.assert_allclose([h[i], sigma[i]], entropy(twice, y, subsets, draws[i]), atol=1e-5)
    assert np.isnan(h[2]).all()


def test_conditional_entropy_under_jit_needs_the_counts():
    with pytest.raises(ValueError, match="give n_levels and n_classes"):
        jax.jit(dsel.conditional_entropy)(X, y, np.array([[0]]), half_draws(np.random.default_rng(0), 600, 2))


def test_the_eager_driver_points_to_the_traced_one():
    with pytest.raises(ValueError, match=r"use dsel\.jax\.select"):
        jax.jit(dsel.select)(X, y)


def test_it_lowers_for_cuda_with_no_callback():
    module = jax.export.export(jax.jit(select_codes), platforms=["cuda"])(KEY, X, y).mlir_module()
    assert "popcnt" in module
    assert set(re.findall(r"custom_call @(\w+)", module)) <= {"cusolver_potrf_ffi"}  # a callback would be one more
    products = re.findall(r"stablehlo\.dot_general.*", module)
    assert all("HIGHEST" in product for product in products)  # so that a GPU does not round their operands
