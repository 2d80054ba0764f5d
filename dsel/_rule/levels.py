"""The two tests that take levels and classes as mere labels. Both come from the counting primitive."""

from dsel._kernel.backend import PooledCounts, Sums
from dsel._kernel.rounding import TINY
from dsel._rule.residual import Statistic
from dsel._typing import Array, Namespace

# Rounding can turn a G of 0 into this much for each row. The square root in T would magnify that, so it is set to 0.
ROUNDED_ZERO_G_PER_ROW = 4e-7


def entropy_statistic(xp: Namespace, sums: Sums, n_rows: int) -> Statistic:
    """Give G = 2 x rows x (the fall in H, in nats). It sees interactions too, but weakens as the cells multiply.

    Its mean has no simple formula. The real target counts towards it like any shuffle, which keeps the test exact.
    """
    g = 2 * xp.astype(sums.gain, xp.float32, copy=False)
    g = xp.where(g > ROUNDED_ZERO_G_PER_ROW * n_rows, g, 0.0)
    return Statistic(g, xp.mean(g, axis=0))


def pooled_statistic(xp: Namespace, pooled: PooledCounts) -> Statistic:
    """Give Cochran, Mantel and Haenszel's statistic, which adds up the counts of all cells before it judges them:

        sum over levels and classes of (1 - level's share) (1 - class's share) (count - mean)² / (variance + guard)

    The two shares allow for the counts being correlated, so that the sum is about a chi-square. The guard is
    what one row of the rarest class brings, so that a single such row with a rare level cannot carry the test.
    """
    level_sizes = xp.sum(pooled.mean, axis=0, keepdims=True)
    class_sizes = xp.sum(pooled.mean, axis=1, keepdims=True)
    n_rows = xp.sum(level_sizes, axis=1, keepdims=True) + TINY
    is_present = class_sizes > 0.5  # a trace has room for more classes than there are
    half = n_rows / 2  # the rarest class has no more, and it keeps the guard above 0 if no class is present
    rarest_size = xp.min(xp.where(is_present, class_sizes, half), axis=0, keepdims=True)
    guard = (1 - rarest_size / n_rows) ** 2
    weights = (1 - level_sizes / n_rows) * (1 - class_sizes / n_rows) / (pooled.variance + guard)
    weights = xp.astype(xp.maximum(weights, 0.0), xp.float32)  # (classes, levels, columns)
    by_chance = xp.sum(weights * xp.astype(pooled.variance, xp.float32), axis=(0, 1))

    def add_up(excess: Array, weights: Array) -> Array:
        squares = excess * excess
        squares *= weights[:, :, None, :]
        return xp.sum(squares, axis=(0, 1))

    def of_all_levels(excess: Array, weights: Array) -> Array:
        of_level_0 = xp.sum(excess, axis=1, keepdims=True)  # its sign is squared away
        return add_up(excess, weights[:, 1:, :]) + add_up(of_level_0, weights[:, :1, :])

    excess = excess_of(xp, pooled)
    if excess.shape[0] == 1:  # both classes have the same square
        return Statistic(of_all_levels(excess, xp.sum(weights, axis=0, keepdims=True)), by_chance)
    of_class_0 = xp.sum(excess, axis=0, keepdims=True)
    return Statistic(of_all_levels(excess, weights[1:, ...]) + of_all_levels(of_class_0, weights[:1, ...]), by_chance)


def excess_of(xp: Namespace, pooled: PooledCounts) -> Array:
    """Give each of the counts less its mean. With those that they leave out, it would sum to 0 in both directions."""
    return xp.astype(pooled.counts, xp.float32, copy=False) - xp.astype(pooled.mean[1:, 1:, None, :], xp.float32)
