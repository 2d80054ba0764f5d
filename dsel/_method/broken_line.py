"""The terms by which a measured pick is adjusted for: a broken line through its values.

Bins would leave part of the pick's effect in the target, and a straight line would leave any curve. Columns that are
correlated with the pick would then be credited with what is left.

No shape depends on a value, so this also runs inside a JAX trace. A term that is not needed is all zeros there.
"""

import numpy as np

from dsel._kernel.shortcuts import may_be_any
from dsel._typing import NUMPY, Array, FloatArray, HostArray, IntScalar, Namespace

KNOT_QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9)

# Each term costs a test one row. So with fewer rows than this for each selected column, the line bends only once.
MIN_ROWS_FOR_ALL_KNOTS = 100
SINGLE_KNOT_QUANTILE = 0.5

# The lowest or the highest value gets a term of its own if it fills this many rows, and this share of all. It may be a
# zero that stands for "never", or the limit of an instrument, and then need not lie on the line.
MIN_ROWS_AT_AN_END = 5
MIN_SHARE_AT_AN_END = 0.02

# This share of the values at each end is drawn in, so that no outlier decides the slope of the last piece.
TAIL_SHARE = 0.01

# A term is left out if the earlier ones leave less than this share of its length.
MIN_NEW_SHARE = 1e-6

# Rounding alone leaves up to about so many times the precision of the floats. In float32 that is the higher limit.
MAX_ROUNDING_ERRORS = 1000


def broken_line_terms(values: HostArray, n_selected: int) -> FloatArray:
    """Give the terms (terms, rows) of a pick's values. They are uncorrelated, with a mean of 0 and a variance of 1."""
    terms = np.asarray(padded_line_terms(NUMPY, values.astype(np.float64), n_selected))
    needed_terms: FloatArray = terms[terms.any(axis=1)]
    return needed_terms


def padded_line_terms(xp: Namespace, values: Array, n_selected: IntScalar) -> Array:
    """Do as `broken_line_terms` for floats of any library, but leave in the terms that are all zeros."""
    is_finite = xp.isfinite(values)
    n_finite = xp.count_nonzero(is_finite)
    drawn_in = _with_tails_drawn_in(xp, xp.where(is_finite, values, 0), is_finite)
    lowest = xp.min(xp.where(is_finite, drawn_in, xp.inf))
    highest = xp.max(xp.where(is_finite, drawn_in, -xp.inf))
    is_inner = is_finite & (drawn_in > lowest) & (drawn_in < highest)  # so that a heap of zeros uses up no knots

    has_enough_rows = n_finite >= MIN_ROWS_FOR_ALL_KNOTS * n_selected
    quantiles = xp.where(has_enough_rows, xp.asarray(KNOT_QUANTILES), SINGLE_KNOT_QUANTILE)  # repeats add no term
    knots = _quantiles(xp, drawn_in, is_inner, quantiles)
    bends = xp.maximum(drawn_in - knots[:, None], 0) * xp.any(is_inner)
    terms_of_finite = [drawn_in, *(bends[index] for index in range(len(KNOT_QUANTILES)))]
    for end in (lowest, highest):
        is_at_end = is_finite & (drawn_in == end)
        is_a_heap = xp.count_nonzero(is_at_end) >= xp.maximum(MIN_ROWS_AT_AN_END, MIN_SHARE_AT_AN_END * n_finite)
        terms_of_finite.append(is_at_end & is_a_heap)

    flags = [xp.isnan(values), values == -xp.inf, values == xp.inf]
    terms = [*flags, *(term * is_finite for term in terms_of_finite)]
    return _orthonormalised(xp, [xp.astype(term, values.dtype) for term in terms if may_be_any(term != 0)], values)


def _quantiles(xp: Namespace, values: Array, is_counted: Array, shares: Array) -> Array:
    """Do as `np.quantile` for the values in a mask. If there are none, the result is finite but means nothing."""
    rising = xp.sort(xp.where(is_counted, values, xp.max(values)), stable=False)
    last_row = xp.maximum(xp.count_nonzero(is_counted) - 1, 0)
    positions = xp.astype(shares * last_row, values.dtype)
    rows_below = xp.astype(positions, xp.int32)
    below = rising[rows_below]
    above = rising[xp.minimum(rows_below + 1, last_row)]
    return below + (above - below) * (positions - xp.floor(positions))


def _with_tails_drawn_in(xp: Namespace, values: Array, is_counted: Array) -> Array:
    """Let the tails grow as a logarithm. Those of a normal distribution stay almost as they are."""
    largest = xp.max(xp.abs(values))
    values = values / xp.where(largest > 0, largest, 1)  # so that nothing can overflow
    quantiles = _quantiles(xp, values, is_counted, xp.asarray([TAIL_SHARE, 0.5, 1 - TAIL_SHARE]))
    low, median, high = (quantiles[index] for index in range(3))
    has_spread = high > low
    scale = xp.where(has_spread, (high - low) / 2, 1)
    clipped = xp.clip(values, low, high)
    excess = (values - clipped) / scale
    drawn_in = (clipped - median) / scale + xp.sign(excess) * xp.log1p(xp.abs(excess))
    return xp.where(has_spread, drawn_in, values - median)


def _orthonormalised(xp: Namespace, terms: list[Array], like: Array) -> Array:
    """Take from each term its mean and what the earlier ones explain (Gram and Schmidt's method).

    A term of which nothing is left becomes zeros. The terms have the shape and the dtype of `like`.
    """
    n_rows = like.shape[0]
    min_new_share = max(MIN_NEW_SHARE, MAX_ROUNDING_ERRORS * xp.finfo(like.dtype).eps)
    rests = xp.stack([xp.ones_like(like), *terms])  # the constant comes first, and takes away the means
    min_mean_squares = min_new_share**2 * xp.mean(rests * rests, axis=1)
    basis = []
    for index in range(rests.shape[0]):
        mean_square = xp.mean(rests[0] * rests[0])
        is_new = mean_square > min_mean_squares[index]
        term = rests[0] / xp.sqrt(xp.where(is_new, mean_square, xp.inf))
        basis.append(xp.astype(term, xp.float32))
        rests = rests[1:] - (rests[1:] @ term / n_rows)[:, None] * term
    return xp.stack(basis)[1:]
