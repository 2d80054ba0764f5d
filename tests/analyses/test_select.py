import numpy as np
import oracle
import pytest
from paper_case import paper_case
from tables import assert_same, planted, xor

import dsel
from dsel import StopReason
from dsel._kernel.draws import draws_of_seed


def test_the_papers_rule_follows_the_oracle():
    X, y = planted(120, 6, causes=(1, 4))
    draws = [np.flatnonzero(column) for column in draws_of_seed(0, 120, 16).weights.T]
    result = dsel.select(X, y, rule="paper", n_draws=16, max_features=3)
    found = [(*step.features, step.h, step.sigma, step.k) for step in result.steps]
    np.testing.assert_allclose(found, oracle.paper_selection(X, y, draws, 3), atol=1e-6)
    assert [step.confidence for step in result.steps] == pytest.approx([k**2 / (1 + k**2) for *_, k in found])
    assert [len(step.scores) for step in result.steps] == [6, 5, 4]


@pytest.mark.x64
@pytest.mark.parametrize("rule", ["paper", "calibrated"])
def test_same_picks_on_every_backend(put, rule):
    X, y = planted()
    X[:, 35] = 2 - X[:, 3]  # a tie
    options = {"rule": rule, "max_features": 5, "seed": 3}
    assert_same(dsel.select(put(X), put(y), **options), dsel.select(X, y, **options))


def test_same_pairs_on_every_backend(put):
    X, y = xor(p=60)
    assert_same(dsel.select(put(X), y, order=2), dsel.select(X, y, order=2))
    found, expected = (dsel.screen(data, y, order=2, top=5) for data in (put(X), X))
    assert found.subsets.tolist() == expected.subsets.tolist()


@pytest.mark.slow
def test_numbers_are_encoded_on_every_backend(put):
    random = np.random.default_rng(0)
    X = np.column_stack([random.normal(size=300), random.integers(3, size=300) * 50, random.integers(90, size=300)])
    X = X.astype(np.float32)
    X[::7, :] = np.nan
    y = (X[:, 0] > 0) ^ (X[:, 1] > 60)
    result, expected = (dsel.select(data, y, categorical=[2]) for data in (put(X), X))
    assert_same(result, expected)
    assert result.preparation == expected.preparation


@pytest.mark.parametrize(("memory", "threads"), [("850kB", "1"), ("2MB", "3"), (None, "8")])
@pytest.mark.slow
def test_same_picks_at_every_block_size_and_thread_count(monkeypatch, memory, threads):
    X, y = planted(p=500)
    expected = dsel.select(X, y)
    monkeypatch.setenv("OMP_NUM_THREADS", threads)
    assert_same(dsel.select(X, y, memory=memory), expected)


def test_the_backend_flag_overrides_the_input():
    X, y = planted()
    result = dsel.select(X, y, backend="jax")
    assert result.settings["backend"] == "jax"
    assert_same(result, dsel.select(X, y))


@pytest.mark.parametrize(
    ("options", "reason", "count"),
    [
        ({}, StopReason.NOT_SIGNIFICANT, 3),
        ({"max_features": 2}, StopReason.MAX_FEATURES, 2),
        ({"rule": "paper", "min_k": 1000}, StopReason.MIN_K, 0),
        ({"rule": "paper", "min_confidence": 0.75}, StopReason.MIN_CONFIDENCE, 2),
        ({"exclude": [j for j in range(40) if j != 3]}, StopReason.NO_COLUMNS_LEFT, 1),
    ],
)
def test_stops(options, reason, count):
    result = dsel.select(*planted(), **options)
    assert (result.stop_reason, len(result.features)) == (reason, count)
    assert str(reason) in str(result)


def test_no_gain_stops_the_papers_rule():
    X, y = planted()
    assert dsel.select(X[:, [3, 3]], y, rule="paper").stop_reason == StopReason.NO_GAIN


def test_running_out_of_rows_is_told_apart():
    random = np.random.default_rng(0)
    X, y = random.integers(10, size=(100, 6)), random.integers(2, size=100)
    assert dsel.select(X, y, include=[0, 1]).stop_reason == StopReason.OUT_OF_ROWS
    assert dsel.select(X, X[:, 0] % 2).stop_reason == StopReason.CLASS_DETERMINED


def test_a_near_copy_is_named():
    X, y = planted()
    X[:, 9] = X[:, 3]
    X[:2, 9] = (X[:2, 9] + 1) % 3
    result = dsel.select(X, y)
    assert {*result.steps[0].features, *result.steps[0].near_ties} == {3, 9}
    assert "near tie" not in str(result)  # the alternatives weigh it
    assert "near tie" in str(dsel.select(X, y, rule="paper", max_features=1))


def test_a_small_alpha_gets_more_shuffles():
    p_values = dsel.select(*planted(), alpha=0.002).steps[0].scores.p_value
    counts = 500 * p_values[p_values > 0.002]
    np.testing.assert_allclose(counts, counts.round())
    assert np.any(counts.round() % 5)


def test_the_papers_rule_warns_of_unbalanced_classes():
    with pytest.warns(UserWarning, match="unbalanced"):
        dsel.select(planted()[0], np.arange(600) < 60, rule="paper", max_features=1)


@pytest.mark.parametrize(
    ("p", "shares", "order"),
    [(10, [0.5, 0.5], 1), (300, [0.95, 0.05], 1), (10, [0.2] * 5, 2), (60, [0.5, 0.5], 2), (22, [0.5, 0.5], 3)],
)
@pytest.mark.slow
def test_noise_is_seldom_selected(p, shares, order):
    random, hits = np.random.default_rng(p + order), 0
    for seed in range(100):
        X = random.integers(2, size=(120, p))
        X[:, ::3] = random.random(X[:, ::3].shape) < 0.03
        X[:, 1::20] = random.integers(50, size=X[:, 1::20].shape)
        y = random.permutation(np.repeat(np.arange(len(shares)), np.round(np.multiply(shares, 120)).astype(int)))
        hits += bool(dsel.select(X, y, order=order, categorical=range(p), seed=seed).steps)
    assert hits <= 12  # at a true rate of 5%, more has a chance of 0.15%


def test_the_papers_case_is_recovered():
    random = np.random.default_rng(0)
    tables = [paper_case(random, 200) for _ in range(100)]
    assert sum(set(dsel.select(X, y, seed=seed).features) == causes for seed, (X, y, causes) in enumerate(tables)) >= 85


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rule": "best"}, "rule must be one of .* got 'best'"),
        ({"alpha": 1.5}, "alpha must be .* got 1.5"),
        ({"alpha": 1e-9}, "alpha=1e-09 would take"),
        ({"min_k": float("nan")}, "min_k must be .* got nan"),
        ({"min_confidence": 95}, "min_confidence must be .* got 95"),
        ({"max_features": 0}, "max_features must be .* got 0"),
        ({"n_draws": 1}, "n_draws must be .* got 1"),
        ({"n_permutations": 9.5}, "n_permutations must be .* got 9.5"),
        ({"order": 4}, "order must be .* got 4"),
        ({"bins": 1}, "bins must be .* got 1"),
        ({"seed": -1}, "seed must be .* got -1"),
        ({"backend": "tensorflow"}, "backend must be .* got 'tensorflow'"),
        ({"memory": "lots"}, "memory must be .* got 'lots'"),
        ({"memory": 1000}, "over the limit memory=1000; raise memory"),
        ({"include": [40]}, "include: index 40 is out of range"),
        ({"exclude": ["x100"]}, "exclude: no column is named 'x100'; did you mean 'x10'"),
        ({"include": [True, False]}, "include takes column names or indices"),
        ({"include": [1], "exclude": [1]}, "include names 'x1', which is excluded"),
        ({"include": [1, 2], "max_features": 1}, "include names 2 columns, but max_features is 1"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        dsel.select(*planted(), **options)
