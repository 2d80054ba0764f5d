import functools
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from tables import half_draws, planted

import dsel
import dsel.jax
from dsel import StopReason
from dsel._analyses.select import run_selection
from dsel._drivers import traced_driver
from dsel._kernel.entropy import Draws
from dsel._options import Options
from dsel._problem.prepare import prepare

KEY = jax.random.key(5)
SHAPE = {"n_levels": 3, "n_classes": 2, "max_features": 6}
paper = functools.partial(dsel.jax.select, rule="paper", **SHAPE)
calibrated = functools.partial(dsel.jax.select, **SHAPE)
X, y = planted()
y = y ^ y[0]  # dsel.select numbers classes by first appearance


def eager(X, y, **options):
    """dsel.select's driver, on the draws and shuffles that KEY gives."""
    problem = prepare(X, y, Options(max_features=6, **options))
    problem.sampler = types.SimpleNamespace(
        n_shuffles=99,
        draws=lambda backend: Draws(np.asarray(traced_driver.random_draws(KEY, len(y), 64)), len(y) // 2),
        shuffles=lambda tag, cells, backend, **_: np.asarray(traced_driver.random_shuffles(KEY, tag, cells, 99)),
    )
    return run_selection(problem)


def assert_matches(out, result):
    assert out.features.tolist() == [*result.features, *[-1] * (6 - len(result.features))]
    assert np.flatnonzero(out.mask).tolist() == sorted(result.features)
    assert np.flatnonzero(out.dropped).tolist() == [drop.feature for drop in result.dropped]
    assert (out.count, out.stop_reason) == (len(result.features), result.stop_reason)
    for step in result.steps:
        for at in np.flatnonzero(out.features == step.features[0]):
            assert [out.h[at], out.sigma[at]] == pytest.approx([step.h, step.sigma], abs=1e-5)
            assert [out.k[at], out.p_value[at]] == pytest.approx([step.k, step.p_value or 1], rel=1e-3)


def assert_trees_close(found, expected):
    jax.tree.map(functools.partial(np.testing.assert_allclose, rtol=1e-3, atol=1e-5), found, expected)


def test_the_papers_rule_equals_the_eager_one():
    assert_matches(jax.jit(paper)(KEY, X, y), eager(X, y, rule="paper"))


@pytest.mark.slow
@pytest.mark.parametrize("x64", [False, True])
def test_the_calibrated_rule_equals_the_eager_one(x64):
    decoy = X.copy()
    majority = (X[:, :3] > 0).sum(axis=1) == 3
    decoy[:, 9] = majority ^ (np.arange(600) % 10 == 0)
    majority = (majority ^ majority[0]).astype(np.int32)
    with jax.enable_x64(x64):
        assert_matches(calibrated(KEY, X, y), eager(X, y))
        assert_matches(calibrated(KEY, decoy, majority), result := eager(decoy, majority))
    assert result.dropped


def test_merged_steps_equal_the_eager_ones():
    include = [0, 1, 2, 4, 5]  # 243 cells for 600 rows
    out, result = calibrated(KEY, X, y, include=np.isin(np.arange(40), include)), eager(X, y, include=include)
    assert_matches(out, result)
    assert (out.features[5], out.merged.tolist()) == (3, [False] * 5 + [True])


def test_draws_are_random_halves():
    draws = np.asarray(traced_driver.random_draws(KEY, 11, 4000))
    assert (draws.sum(axis=0) == 5).all()
    assert draws.mean(axis=1) == pytest.approx(np.full(11, 5 / 11), abs=0.04)  # five standard errors


def test_masks():
    include, exclude = np.isin(np.arange(40), [8, 30]), np.arange(40) == 3
    assert_matches(calibrated(KEY, X, y, include=include, exclude=exclude), eager(X, y, include=[8, 30], exclude=[3]))


@pytest.mark.slow
def test_vmap_equals_a_loop():
    keys = jax.random.split(KEY, 3)
    Xs, ys = (np.stack(part) for part in zip(*(planted(seed=seed) for seed in range(3)), strict=True))
    ys[1] = ys[0]  # unrelated to its X, so this member stops first
    looped = jax.tree.map(lambda *parts: np.stack(parts), *map(calibrated, keys, Xs, ys))
    assert_trees_close(jax.vmap(calibrated)(keys, Xs, ys), looped)
    assert looped.count.tolist() == [3, 0, 3]


@pytest.mark.slow
def test_scan_over_init_and_step_equals_select():
    @jax.jit
    def own_loop(key, X, y):
        state = dsel.jax.init(key, X, y, rule="paper", **SHAPE)
        state, counts = jax.lax.scan(lambda s, _: (dsel.jax.step(s, X, y), s.count), state, length=8)
        return dsel.jax.finish(state, y), counts

    out, counts = own_loop(KEY, X, y)
    assert_trees_close(out, paper(KEY, X, y))
    assert counts.tolist() == [0, 1, 2, 3, 4, 5, 6, 6]


@pytest.mark.slow
def test_no_gradient_passes():
    def loss(X):
        out = paper(KEY, X, y)
        return jnp.sum(X * out.mask) + out.h.sum()

    np.testing.assert_array_equal(jax.grad(loss)(X.astype(np.float32)), np.tile(paper(KEY, X, y).mask, (600, 1)))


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
    assert_matches(out, eager(X, y, rule="paper"))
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
    module = jax.export.export(jax.jit(calibrated), platforms=["cuda"])(KEY, X, y).mlir_module()
    assert "popcnt" in module
    assert "custom_call" not in module  # which is how a host callback would appear
    assert "dot_general" not in module  # so no rounding of a product's operands can touch a count
