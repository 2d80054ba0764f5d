"""From each column's own chi-square to its p-value, and to the inflation of all of them. This runs on the host only.

SciPy is slow to import, so each function imports it when it is called.
"""

import math

import numpy as np

from dsel._rule.tails import SMALLEST_P
from dsel._typing import FloatArray

MEDIAN_OF_CHI_SQUARE = 0.454936423119572  # with one degree of freedom

# Inflation gets a note only from so many columns on. In a narrower table, it is usual for most columns to matter.
MIN_COLUMNS_FOR_INFLATION = 100
# It must also exceed 1 by this much, which linked columns seldom do by chance...
MIN_EXCESS_OF_INFLATION = 0.2
# ...and by so many standard errors. For independent columns, a standard error is 2.33 / sqrt(columns).
MIN_STANDARD_ERRORS = 4
STANDARD_ERROR_OF_ONE_COLUMN = 2.33


def chi_square_p(chi_square: FloatArray, degrees_of_freedom: FloatArray) -> FloatArray:
    """Give the upper tail of each chi-square. Its degrees of freedom are rounded, and are at least 1."""
    from scipy import special

    chi_square = np.maximum(chi_square, 0, dtype=np.float64)  # rounding can leave it below 0
    # One degree of freedom is the usual case in a wide table, and there `erfc` is 30 times as fast as `chdtrc`.
    p_values: FloatArray = special.erfc(np.sqrt(chi_square / 2))
    degrees_of_freedom = np.round(degrees_of_freedom)
    has_more = degrees_of_freedom > 1
    p_values[has_more] = special.chdtrc(degrees_of_freedom[has_more], chi_square[has_more])
    return np.maximum(p_values, SMALLEST_P)


def inflation_of(p_values: FloatArray) -> float:
    """Give the chi-square with one degree of freedom that has the median p-value, over what chance gives it."""
    from scipy import special

    return float(special.chdtri(1, np.median(p_values)) / MEDIAN_OF_CHI_SQUARE)


def is_inflated(inflation: float, n_columns: int) -> bool:
    by_chance = MIN_STANDARD_ERRORS * STANDARD_ERROR_OF_ONE_COLUMN / math.sqrt(n_columns)
    return n_columns >= MIN_COLUMNS_FOR_INFLATION and inflation - 1 > max(MIN_EXCESS_OF_INFLATION, by_chance)
