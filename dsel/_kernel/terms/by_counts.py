"""The sums of a term from the pooled counts, for classes and for columns whose codes are their magnitudes.

The counts give the covariance of any such column. But they hold only each level's own variance, and not the covariances
between levels. For three values those follow from the variances, so only there do the counts give all that is needed.
"""

from dsel._kernel.backend import Backend, PooledCounts
from dsel._kernel.order import Scales
from dsel._kernel.rounding import TINY
from dsel._kernel.terms.responses import indicated_classes
from dsel._kernel.terms.sums import Term, TermSums
from dsel._typing import Array, Namespace


def sums_by_counts(backend: Backend, terms: tuple[Term, ...], pooled: PooledCounts, scales: Scales) -> list[TermSums]:
    """Give the sums of each term. Their `variance` is right only for columns of the kind THREE_VALUES."""
    xp = backend.xp
    n_classes, n_levels, _ = pooled.mean.shape
    levels = xp.arange(n_levels, dtype=xp.float32, device=backend.device)[:, None]
    distance = levels - scales.knot  # (levels, columns)
    is_present = xp.astype(levels != scales.missing, xp.float32)
    level_sizes = xp.astype(xp.sum(pooled.mean, axis=0), xp.float32) * is_present
    level_shares = level_sizes / (xp.sum(level_sizes, axis=0) + TINY)

    mean = xp.astype(pooled.mean[1:, 1:, None, :], xp.float32)
    excess = xp.astype(pooled.counts, xp.float32, copy=False) - mean  # (classes - 1, levels - 1, 1 + shuffles, columns)
    level_variances = xp.astype(pooled.variance[indicated_classes(n_classes).start :, ...], xp.float32)
    # Missing values are taken to be spread over the cells as all rows are. Their level then covaries with each of the
    # others in proportion to that one's size. In a single cell this is exact.
    variance_of_missing = xp.sum(level_variances * (1 - is_present), axis=1, keepdims=True)
    shared_with_missing = variance_of_missing * level_shares
    among_present = (level_variances - shared_with_missing) * is_present

    sums = []
    for term in terms:
        values = term(xp, distance)
        centred = (values - xp.sum(level_shares * values, axis=0)) * is_present
        square = centred * centred
        variance_parts = _variance_factors(xp, term, distance) * among_present + square * shared_with_missing
        term_sums = TermSums(
            covariance=_covariance(xp, centred, excess),
            variance=xp.maximum(xp.sum(variance_parts, axis=1), 0.0),
            squares=xp.sum(level_sizes * square, axis=0),
            cubes=xp.sum(level_sizes * square * centred, axis=0),
        )
        sums.append(term_sums)
    return sums


def _covariance(xp: Namespace, term_of_level: Array, excess: Array) -> Array:
    """Sum term x excess over the levels.

    The backend leaves out level 0 and class 0. But the excess sums to 0 over the levels and over the classes, so theirs
    is minus the sum of the others.
    """
    above_level_0 = term_of_level[1:, :] - term_of_level[:1, :]
    covariance = excess[:, 0, ...] * above_level_0[0, :]
    for level in range(1, above_level_0.shape[0]):
        covariance += excess[:, level, ...] * above_level_0[level, :]
    has_two_classes = excess.shape[0] == 1
    if has_two_classes:
        return covariance
    return xp.concat([xp.negative(xp.sum(covariance, axis=0, keepdims=True)), covariance])


def _variance_factors(xp: Namespace, term: Term, distance: Array) -> Array:
    """Give the factor of each level's variance in the variance of the term's sum, for three values.

    Three counts have a fixed total, so cov(a, b) = (var(c) - var(a) - var(b)) / 2. With the terms x, y and z, the sum
    x a + y b + z c therefore has the variance

        (x - y)(x - z) var(a) + (y - x)(y - z) var(b) + (z - x)(z - y) var(c).

    The three distances are -1, 0 and 1. Going round in a circle, each is followed by the other two.
    """
    next_distance = xp.where(distance == 1, distance - 2, distance + 1)
    last_distance = xp.where(distance == -1, distance + 2, distance - 1)
    value = term(xp, distance)
    return (value - term(xp, next_distance)) * (value - term(xp, last_distance))
