"""From the T of several tests to one score and one p-value for each column: the max-T test of Westfall and Young."""

import math
from typing import NamedTuple

from dsel._kernel.arrays import top_indices
from dsel._kernel.passes import Scores
from dsel._kernel.rounding import SCORE_TOLERANCE
from dsel._options import Options
from dsel._rule.given import Given
from dsel._rule.tails import count_by_chance, least_p, p_beyond_shuffles
from dsel._rule.tests import Test
from dsel._typing import Array, FloatScalar, Namespace

# A p-value of 5 / 100 must pass an alpha of 0.05 in float32 too.
ROUNDING_SLACK = 1 + 1e-6

# A strong trend gives the tests of levels more than its own test can reach. So a trend or a bend is named if its T is
# beyond doubt, and at least half of the largest. A perfectly straight line gets about 0.6 of that.
# An interaction with such a T is picked before other columns.
T_BEYOND_DOUBT = 5.0

MAX_SIZE = 1e4  # a sum over so many rows is as good as normal, and float32 could not tell the difference


def threshold_of(xp: Namespace, scores: Scores, with_entropy: bool = True) -> Array:
    """Give what chance gave the columns of a pass: the largest score of them all in each shuffle, rising."""
    max_t = scores.largest["max_t"][:, 1:]
    is_counted = (xp.arange(max_t.shape[0])[:, None] != Test.ENTROPY.value) | with_entropy
    return xp.sort(xp.max(xp.where(is_counted, max_t, -math.inf), axis=0), stable=False)


def _counted_p_values(xp: Namespace, score: Array, threshold: Array, n_searches: int = 1) -> Array:
    """Give p = (1 + shuffles whose largest score reaches the column's) / (1 + shuffles).

    When single columns, pairs and triples are searched in turn, each p is multiplied by the number of those searches.
    """
    n_shuffles = threshold.shape[0]
    n_reaching = n_shuffles - xp.searchsorted(threshold, score - SCORE_TOLERANCE)
    return xp.minimum(xp.astype(n_searches * (1 + n_reaching), xp.asarray(1.0).dtype) / (1 + n_shuffles), 1)


def p_values(xp: Namespace, score: Array, threshold: Array, n_searches: int = 1) -> Array:
    """Give each score's counted p, or that of the fitted tail if it beats all shuffles. Both admit the same columns."""
    fitted = xp.minimum(n_searches * p_beyond_shuffles(xp, score, threshold), 1)
    beats_all = score - SCORE_TOLERANCE > threshold[-1]
    return xp.where(beats_all, fitted, _counted_p_values(xp, score, threshold, n_searches))


def score_to_beat(threshold: Array, alpha: float) -> float | None:
    """Give the score above which p is at most alpha, or None if there are too few shuffles for so small a p."""
    rank_from_top = int(alpha * ROUNDING_SLACK * (1 + threshold.shape[0]))
    if rank_from_top == 0 or threshold[-rank_from_top] == -math.inf:
        return None
    return float(threshold[-rank_from_top]) + SCORE_TOLERANCE


def p_of_beating_all(options: Options) -> float:
    """Give the highest p-value of a column that beats every shuffle. `Options.n_shuffles` keeps it within alpha."""
    return options.order / (1 + options.n_shuffles)


def is_significant(options: Options, p_value: Array, share_of_alpha: FloatScalar = 1) -> Array:
    """Say whether each p-value is within a share of alpha. To beat every shuffle is always enough."""
    is_within_share = p_value <= share_of_alpha * options.alpha * ROUNDING_SLACK
    return is_within_share | (p_value <= p_of_beating_all(options) * ROUNDING_SLACK)


class Evidence(NamedTuple):
    """What the tests say of each column. One that was not tested has a score of minus infinity."""

    score: Array  # its largest T
    p_value: Array  # corrected for all columns and all tests
    gain: Array  # in bits: the statistic behind the score, less its mean by chance
    test: Array  # the number of the `Test` to name for it
    is_admitted: Array
    n_by_chance: Array  # the independent columns that chance is expected to bring to its score. Only `fdr` needs it
    chi_square: Array  # the statistic behind the score
    degrees_of_freedom: Array  # its mean by chance


def weigh(
    xp: Namespace,
    options: Options,
    given: Given,
    scores: Scores,
    is_tested: Array,
    threshold: Array,
    share_of_alpha: FloatScalar = 1,
) -> Evidence:
    """Compare the columns of a mask with a threshold, which may come from an earlier pass."""
    t = scores.by_column["t"]
    by_test = xp.where(is_tested, t, -math.inf)
    score = xp.max(by_test, axis=0)
    least = xp.minimum(least_p(xp, score, _sizes(xp, given, scores)), p_of_beating_all(options))
    p_value = xp.maximum(p_values(xp, score, threshold, options.order), least)

    # In many cells the fall in H scatters widely. So it gives the gain only of a column that is significant, and is
    # named only if no other test would do. The column is then part of an interaction.
    tests = xp.arange(t.shape[0])[:, None]
    of_others = xp.where(tests == Test.ENTROPY.value, -math.inf, by_test)
    p_of_others = _counted_p_values(xp, xp.max(of_others, axis=0), threshold, options.order)
    by_test = xp.where(is_significant(options, p_value), by_test, of_others)
    claims = xp.where(is_significant(options, p_of_others), of_others, by_test)
    uses_order = xp.asarray([test.name.startswith(("TREND", "BEND")) for test in Test])[tests]
    test = xp.argmax(xp.where(uses_order & (t >= T_BEYOND_DOUBT), 2 * claims, claims), axis=0)

    n_rows = given.residual.n_rows
    if given.between is not None:
        n_rows = xp.where(tests >= Test.TREND_BETWEEN.value, given.between.residual.n_rows, n_rows)
    statistic, by_chance = scores.by_column["statistic"], scores.by_column["by_chance"]
    gains = (statistic - by_chance) / (2 * math.log(2) * n_rows)
    is_best = tests == xp.argmax(by_test, axis=0)
    gain, chi_square, degrees = (xp.sum(xp.where(is_best, each, 0), axis=0) for each in (gains, statistic, by_chance))
    gain = xp.minimum(gain, given.max_gain)
    is_admitted = is_significant(options, p_value, share_of_alpha)
    count = xp.zeros_like(score) if options.fdr is None else count_by_chance(xp, score, p_value, threshold)
    return Evidence(score, p_value, gain, xp.astype(test, xp.int32), is_admitted, count, chi_square, degrees)


def _sizes(xp: Namespace, given: Given, scores: Scores) -> Array:
    """Give the variance of each column's sum in units of one extreme row.

    The tests add one such row to the variance, so a single comparison has size / (size + 1) by chance.
    """
    by_chance = scores.by_column["by_chance"] / xp.sum(given.residual.class_weights)
    of_trend, of_levels = by_chance[Test.TREND.value], by_chance[Test.POOLED.value]
    share = xp.where(of_trend > 0, of_trend, xp.where(of_levels > 0, of_levels, 1))
    return xp.maximum(share, 1 / MAX_SIZE) / xp.maximum(1 - share, 1 / MAX_SIZE)


def no_evidence(xp: Namespace, n_columns: int) -> Evidence:
    zeros = xp.zeros(n_columns, dtype=xp.float32)
    return Evidence(
        score=zeros - math.inf,
        p_value=xp.ones(n_columns),
        gain=zeros,
        test=xp.astype(zeros, xp.int32),
        is_admitted=zeros > 0,
        n_by_chance=zeros + math.inf,
        chi_square=zeros,
        degrees_of_freedom=zeros,
    )


def best_of(xp: Namespace, score: Array) -> Array:
    """Give the column with the highest score. Among scores that are equal within rounding, the first wins."""
    return xp.astype(xp.argmax(score >= xp.max(score) - SCORE_TOLERANCE), xp.int32)


def best_few(xp: Namespace, score: Array, count: int) -> Array:
    """Give so many columns with the highest scores. These count in whole tolerances, so that ties go to the first."""
    return xp.astype(top_indices(xp, xp.round(score / SCORE_TOLERANCE), count), xp.int32)
