"""The terms by which a measured pick is adjusted for: a broken line through its values. This runs on the host only.

Bins would leave part of the pick's effect in the target, and a straight line would leave any curve. Columns that are
correlated with the pick would then be credited with what is left.
"""

import numpy as np

from dsel._typing import FloatArray, HostArray

KNOT_QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9)

# Each term costs a test one row. So with fewer rows than this for each selected column, the line bends only once.
MIN_ROWS_FOR_ALL_KNOTS = 100
SINGLE_KNOT_QUANTILE = (0.5,)

# The lowest or the highest value gets a term of its own if it fills this many rows, and this share of all. It may be a
# zero that stands for "never", or the limit of an instrument, and then need not lie on the line.
MIN_ROWS_AT_AN_END = 5
MIN_SHARE_AT_AN_END = 0.02

# This share of the values at each end is drawn in, so that no outlier decides the slope of the last piece.
TAIL_SHARE = 0.01

# A term is left out if the earlier ones leave less than this share of its length.
MIN_NEW_SHARE = 1e-6


def broken_line_terms(values: HostArray, n_selected: int) -> FloatArray:
    """Give the terms (terms, rows) of a pick's values. They are uncorrelated, with a mean of 0 and a variance of 1."""
    values = values.astype(np.float64)
    is_finite = np.isfinite(values)
    finite = _with_tails_drawn_in(values[is_finite])
    ends = (finite.min(), finite.max())
    inner = finite[(finite > ends[0]) & (finite < ends[1])]  # so that a heap of zeros does not use up the knots

    has_enough_rows = len(finite) >= MIN_ROWS_FOR_ALL_KNOTS * n_selected
    quantiles = KNOT_QUANTILES if has_enough_rows else SINGLE_KNOT_QUANTILE
    knots = np.quantile(inner, quantiles) if len(inner) else np.zeros(0)
    terms_of_finite = [finite, *(np.maximum(finite - knot, 0) for knot in knots)]
    for end in ends:
        if np.count_nonzero(finite == end) >= max(MIN_ROWS_AT_AN_END, MIN_SHARE_AT_AN_END * len(finite)):
            terms_of_finite.append(finite == end)

    terms = np.zeros((len(terms_of_finite), len(values)))
    terms[:, is_finite] = terms_of_finite
    flags = [flag for flag in (np.isnan(values), np.isneginf(values), np.isposinf(values)) if flag.any()]
    return _orthonormalised([*flags, *terms])


def _with_tails_drawn_in(values: FloatArray) -> FloatArray:
    """Let the tails grow as a logarithm. Those of a normal distribution stay almost as they are."""
    values = values / (np.abs(values).max() or 1)  # so that nothing can overflow
    low, median, high = np.quantile(values, [TAIL_SHARE, 0.5, 1 - TAIL_SHARE])
    if low == high:
        return values - float(median)
    scale = (high - low) / 2
    clipped = np.clip(values, low, high)
    excess = (values - clipped) / scale
    drawn_in: FloatArray = (clipped - median) / scale + np.sign(excess) * np.log1p(np.abs(excess))
    return drawn_in


def _orthonormalised(terms: list[HostArray]) -> FloatArray:
    """Take from each term its mean and what the earlier ones explain (Gram and Schmidt's method)."""
    n_rows = len(terms[0])
    basis = [np.ones(n_rows)]
    for term in terms:
        rest = term.astype(np.float64)
        length = np.linalg.norm(rest)
        for earlier in basis:
            rest -= earlier * (earlier @ rest / n_rows)
        if np.linalg.norm(rest) > MIN_NEW_SHARE * length:
            basis.append(rest / rest.std())
    return np.array(basis[1:], np.float32).reshape(-1, n_rows)
