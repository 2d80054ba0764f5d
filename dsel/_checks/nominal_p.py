"""From each column's own chi-square to its p-value, and to the inflation of all of them. This runs on the host only."""

import math
import statistics

import numpy as np

from dsel._typing import FloatArray

NORMAL = statistics.NormalDist()
MEDIAN_CHI_SQUARE = NORMAL.inv_cdf(3 / 4) ** 2  # with one degree of freedom

SMALLEST_P = 1e-300  # floats end soon after. A p-value of 0 would have no logarithm

# This close to the mean of a chi-square, the saddlepoint formula divides one rounding error by another.
NEAR_MEAN = 1e-4

# Inflation gets a note only from so many columns on. In a narrower table, it is usual for most columns to matter.
MIN_COLUMNS_FOR_INFLATION = 100
# It must also exceed 1 by this much, which linked columns seldom do by chance...
MIN_EXCESS_OF_INFLATION = 0.2
# ...and by so many standard errors. For independent columns, a standard error is 2.33 / sqrt(columns).
MIN_STANDARD_ERRORS = 4
STANDARD_ERROR_OF_ONE_COLUMN = 2.33


def chi_square_p(chi_square: FloatArray, degrees_of_freedom: FloatArray) -> FloatArray:
    """Give the upper tail of each chi-square, whose degrees of freedom are whole numbers from 1.

    It is exact for one degree of freedom. For more, Barndorff-Nielsen's saddlepoint formula is right to a few per cent
    of p, however small p is.
    """
    is_single = degrees_of_freedom == 1
    z = np.sqrt(chi_square)
    z[~is_single] = _saddlepoint_z(chi_square[~is_single], degrees_of_freedom[~is_single])
    both_tails = np.fromiter(map(math.erfc, (z / math.sqrt(2)).tolist()), np.float64, len(z))
    p_values: FloatArray = np.maximum(np.where(is_single, both_tails, both_tails / 2), SMALLEST_P)
    return p_values


def _saddlepoint_z(chi_square: FloatArray, degrees_of_freedom: FloatArray) -> FloatArray:
    """Give the z whose upper tail is that of the chi-square."""
    excess = np.maximum(chi_square / degrees_of_freedom, SMALLEST_P) - 1
    excess = np.clip(np.where(np.abs(excess) < NEAR_MEAN, NEAR_MEAN, excess), NEAR_MEAN - 1, None)
    root = np.sign(excess) * np.sqrt(degrees_of_freedom * (excess - np.log1p(excess)))
    z: FloatArray = root + np.log(excess * np.sqrt(degrees_of_freedom / 2) / root) / root
    return z


def inflation_of(p_values: FloatArray) -> float:
    """Give the chi-square with one degree of freedom that has the median p-value, over what chance gives it."""
    return NORMAL.inv_cdf(float(np.median(p_values)) / 2) ** 2 / MEDIAN_CHI_SQUARE


def is_inflated(inflation: float, n_columns: int) -> bool:
    by_chance = MIN_STANDARD_ERRORS * STANDARD_ERROR_OF_ONE_COLUMN / math.sqrt(n_columns)
    return n_columns >= MIN_COLUMNS_FOR_INFLATION and inflation - 1 > max(MIN_EXCESS_OF_INFLATION, by_chance)
