"""p-values beyond the shuffles."""

import jax
import numpy as np
import pytest
from scipy import stats
from tables import assert_same_p, planted

import dsel
import dsel.jax
from dsel._rule.evidence import p_values
from dsel._rule.normal import minus_log_tail
from dsel._rule.tails import count_by_chance
from dsel._typing import NUMPY


def largest_scores(n_columns, runs=200):
    """The scores of 99 shuffles of some independent columns, in each of some runs."""
    smallest_p = np.random.default_rng(0).beta(1, n_columns, (runs, 99))
    return np.sort(stats.norm.isf(smallest_p / 2) - 1).astype(np.float32)


def score_with(p, n_columns):
    return np.float32([stats.norm.isf(-np.expm1(np.log1p(-p) / n_columns) / 2) - 1])


def test_the_normal_tail_has_no_end():
    z = np.array([0, 1, 5, 11.9, 12.1, 30, 300])
    np.testing.assert_allclose(minus_log_tail(NUMPY, z), -stats.norm.logsf(z), atol=0.01)


@pytest.mark.parametrize("n_columns", [1, 10, 100_000])
def test_the_fitted_p_is_near_the_true_one(n_columns):
    fitted = [p_values(NUMPY, score_with(0.001, n_columns), each)[0] for each in largest_scores(n_columns)]
    assert 0.7 < np.median(fitted) / 0.001 < 1.6


@pytest.mark.parametrize("count", [0.1, 1, 8])
def test_the_count_is_that_of_the_columns_that_chance_brings(count):
    score = score_with(-np.expm1(-count), 5000)
    counts = [count_by_chance(NUMPY, score, p_values(NUMPY, score, each), each)[0] for each in largest_scores(5000)]
    assert np.mean(counts) == pytest.approx(count, rel=0.15)


@pytest.mark.parametrize("n_shuffles", [1, 2, 19, 99])
@pytest.mark.parametrize("are_tied", [False, True])
def test_p_falls_with_the_score_and_stays_above_that_of_one_test(n_shuffles, are_tied):
    threshold = np.sort(np.random.default_rng(0).normal(2, 0.3 * (not are_tied), n_shuffles)).astype(np.float32)
    scores = np.linspace(-1, 60, 2000, dtype=np.float32)
    p = p_values(NUMPY, scores, threshold)
    assert np.all(np.diff(p) <= 0)
    assert np.all(p >= np.maximum(0.99 * 2 * stats.norm.sf(scores + 1), 1e-300) * (scores > 3))
    np.testing.assert_array_equal(p <= 1 / (1 + n_shuffles), scores - 1e-3 > threshold[-1])


def test_selections_and_screens_agree_also_under_jit():
    X, y = planted()
    p_value = dsel.select(X, y).steps[0].p_value
    assert 0 < p_value < 1e-20
    assert_same_p(dsel.screen(X, y).p_value[0], p_value)
    screen = dsel.screen(X, y)
    scores = jax.jit(lambda key: dsel.jax.screen(key, X, y, n_levels=3, n_classes=2))(jax.random.key(0))
    in_order = np.asarray(scores.p_value)[screen.subsets[:, 0]]
    np.testing.assert_allclose(np.log(in_order), np.log(np.maximum(screen.p_value, 1e-37)), rtol=1e-3, atol=1e-6)
