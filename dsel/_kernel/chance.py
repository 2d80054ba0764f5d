"""The test against chance: each column's T, and the best T that each shuffle of the class gives."""

import math
from typing import Any, NamedTuple
from typing import Any as Array

from dsel._kernel.backend import Backend, PooledCounts, Sums
from dsel._kernel.rounding import G_PER_ROW, SCORE_TOLERANCE, TINY

RARE = 1 / 4  # added to each variance, so that one row of a rare level and class cannot carry a test
# A histogram of T from -3 to 13. At this width, a bin holds at most a few per cent of what lies above it.
LOWEST_T, BINS_PER_UNIT, N_BINS = -3, 128, 2048


class PermutationTest(NamedTuple):
    score: Array  # (b,) T
    best: Array  # (1 + shuffles,) the largest T over the eligible columns: as observed, and in each shuffle
    histogram: Array = None  # (N_BINS,) of the eligible columns' T in all shuffles, if asked for


def bin_of(xp: Any, t: Array) -> Array:
    return xp.astype(xp.clip((t - LOWEST_T) * BINS_PER_UNIT, 0, N_BINS - 1), xp.int32)


def against_shuffles(
    ops: Backend, n_rows: int, binned: bool, sums: Sums, eligible: Array
) -> tuple[PermutationTest, PermutationTest]:
    """The per-cell test and the pooled one. The batch's first member is the class as observed."""
    xp = ops.xp

    def test(statistic: Array) -> PermutationTest:
        t = xp.sqrt(statistic) - xp.sqrt(xp.mean(statistic, axis=0))
        best = xp.max(xp.where(eligible, t, xp.full_like(t, -math.inf)), axis=1)
        if not binned:
            return PermutationTest(t[0, :], best)
        bins = xp.reshape(xp.where(eligible, bin_of(xp, t[1:, :]), N_BINS), (-1,))
        return PermutationTest(t[0, :], best, xp.astype(ops.histogram(bins, N_BINS), t.dtype))

    g = 2 * sums.gain  # the likelihood-ratio statistic
    per_cell = test(xp.where(g > G_PER_ROW * n_rows, g, xp.zeros_like(g)))
    return per_cell, per_cell if sums.pooled is None else test(
        xp.astype(q_statistic(xp, sums.pooled), g.dtype, copy=False)
    )


def hypergeometric(xp: Any, size: Array) -> tuple[Array, Array]:
    """A cell has N rows, a in a level and b in a class. Shuffled, their common rows have the mean a b / N and the
    variance a (N - a) b (N - b) / (N^2 (N - 1)). These are the factors that do not depend on a."""
    rows = xp.sum(size, axis=1, keepdims=True)
    share = size / xp.where(rows > 0, rows, 1.0)
    return share, share * (1 - share) / xp.where(rows > 1, rows - 1, 1.0)


def q_statistic(xp: Any, pooled: PooledCounts) -> Array:
    """Cochran, Mantel and Haenszel's test (R, b), which keeps its few degrees of freedom however small the cells."""
    counts, mean, variance = pooled
    of_level, of_class = xp.sum(mean, axis=0, keepdims=True), xp.sum(mean, axis=1, keepdims=True)
    n_rows = xp.sum(of_level, axis=1, keepdims=True) + TINY
    weight = ((1 - of_level / n_rows) * (1 - of_class / n_rows) / (variance + RARE))[:, :, None, :]
    excess = xp.astype(counts, mean.dtype, copy=False) - mean[1:, 1:, None, :]
    # The excess sums to 0 over the levels and over the classes, which gives that of level 0 and of class 0.
    excess = xp.concat([xp.sum(excess, axis=1, keepdims=True), excess], axis=1)
    if excess.shape[0] == 1:  # two classes have the same excess, but for its sign
        weight = xp.sum(weight, axis=0, keepdims=True)
    else:
        excess = xp.concat([xp.sum(excess, axis=0, keepdims=True), excess])
    excess *= excess
    excess *= weight
    q = xp.sum(excess, axis=(0, 1))
    return xp.abs(q)  # a constant column's weights are 0, give or take rounding


def p_values(xp: Any, chance: PermutationTest, searches: int = 1) -> Array:
    """The share of shuffles whose best T reaches each score, times the searches that share alpha."""
    n_shuffles = chance.best.shape[0] - 1
    reached = n_shuffles - xp.searchsorted(xp.sort(chance.best[1:]), chance.score - SCORE_TOLERANCE)
    return xp.minimum(searches * (1 + reached) / (1 + n_shuffles), 1)
