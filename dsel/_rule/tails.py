"""What chance gives a score that the shuffles are too few to judge: one above them all, or one below most of them.

A score's *surprise* is -ln of the p-value that one trend test would have with it. The largest surprise of many columns
has nearly Gumbel's distribution. So it lies on a straight line against -ln(count), where the *count* is the number of
independent columns that chance is expected to bring to it, and p = 1 - exp(-count). Rare values bend that line, so each
end of it is fitted to its own half of the shuffles.
"""

import math

from dsel._kernel.rounding import TINY
from dsel._rule.normal import minus_log_tail
from dsel._typing import Array, Namespace

SMALLEST_P = 1e-300  # floats end soon after. A p-value of 0 would have no logarithm
SMALLEST_P_IN_FLOAT32 = 1e-37
MAX_LOG_COUNT = 30.0  # more columns than any table has


def p_beyond_shuffles(xp: Namespace, score: Array, threshold: Array) -> Array:
    """Give the p-value of each score, supposing that it beats all of some rising scores of shuffles.

    It never falls faster than the p-value of a single test. Otherwise an error in the slope could take it below that.
    """
    n_shuffles = threshold.shape[0]
    log_of_members = math.log(1 + n_shuffles)
    location, slope = _fit_line(xp, threshold, slice(n_shuffles // 2, None))
    start = xp.maximum(location + slope * log_of_members, log_of_members)
    excess = xp.maximum(_surprise(xp, score) - start, 0) / xp.maximum(slope, 1)
    return xp.minimum(p_of_minus_log(xp, excess + log_of_members), 1 / (1 + n_shuffles))  # in spite of rounding


def least_p(xp: Namespace, score: Array, sizes: Array) -> Array:
    """Give about the p-value that each column would have alone. The shuffles cannot show the tail of one rare column.

    Its `size` is the variance of its sum in units of one extreme row. Such a sum has at most Poisson's tail (Bennett).
    """
    excess = xp.maximum(score + 1, 0) * xp.sqrt(sizes + 1)
    z_squared = 2 * ((sizes + excess) * xp.log1p(excess / sizes) - excess)
    return p_of_minus_log(xp, minus_log_tail(xp, xp.sqrt(xp.maximum(z_squared, 0))) - math.log(2))


def p_of_minus_log(xp: Namespace, minus_log_p: Array) -> Array:
    """Give p in the library's default floats. It is never 0."""
    dtype = xp.asarray(1.0).dtype
    smallest = SMALLEST_P_IN_FLOAT32 if dtype == xp.float32 else SMALLEST_P
    return xp.maximum(xp.exp(xp.negative(xp.astype(minus_log_p, dtype))), smallest)


def count_by_chance(xp: Namespace, score: Array, p_value: Array, threshold: Array) -> Array:
    """Give the count of each score. It follows from p, unless most shuffles reach the score."""
    location, slope = _fit_line(xp, threshold, slice((threshold.shape[0] + 1) // 2))
    fitted = xp.exp(xp.minimum((location - _surprise(xp, score)) / xp.maximum(slope, TINY), MAX_LOG_COUNT))
    from_p = xp.negative(xp.log1p(xp.negative(xp.minimum(p_value, 1 / 2))))
    count = xp.where(p_value < 1 / 2, from_p, xp.maximum(fitted, from_p))
    return xp.astype(xp.where(score > -math.inf, count, math.inf), xp.float32)


def _surprise(xp: Namespace, score: Array) -> Array:
    return minus_log_tail(xp, xp.maximum(score + 1, 0)) - math.log(2)


def _fit_line(xp: Namespace, threshold: Array, part: slice) -> tuple[Array, Array]:
    """Regress the surprises of a part of the shuffles on Gumbel's quantiles. Give the intercept and the slope."""
    n_shuffles = threshold.shape[0]
    shares_below = (xp.arange(n_shuffles, dtype=xp.float32)[part] + 0.7) / (n_shuffles + 0.4)  # Benard's median ranks
    quantiles = xp.negative(xp.log(xp.negative(xp.log(shares_below))))
    deviations = quantiles - xp.mean(quantiles)
    surprises = _surprise(xp, threshold[part])
    slope = xp.sum(deviations * surprises) / (xp.sum(deviations * deviations) + TINY)
    return xp.mean(surprises) - slope * xp.mean(quantiles), slope
