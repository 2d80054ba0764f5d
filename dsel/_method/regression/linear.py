"""Least squares, for a measured target."""

import math
import statistics

import numpy as np

from dsel._method.regression.basis import Basis, Estimates, centred, count_strata
from dsel._typing import FloatArray, IntArray

NORMAL_CRITICAL_VALUE = statistics.NormalDist().inv_cdf(0.975)  # of a 95% interval

# Student's critical values for 0, 1 and 2 degrees of freedom. From 3 on, a series is right to a part in a thousand.
FIRST_CRITICAL_VALUES = (math.nan, 12.7062, 4.3027)


def fit_linear(terms: FloatArray, target: FloatArray, strata: IntArray | None) -> Estimates:
    """Regress a target (rows,) on some terms (terms, rows)."""
    basis = Basis(terms, strata)
    within_strata = centred(target[None, :], strata)[0]
    coefficients = basis.series @ within_strata
    residuals = within_strata - coefficients @ basis.series
    degrees_of_freedom = len(target) - count_strata(strata) - len(coefficients)
    noise_variance = residuals @ residuals / max(degrees_of_freedom, 1)
    covariance = noise_variance * np.eye(len(coefficients))
    return basis.estimates(coefficients, covariance, critical_t(degrees_of_freedom))


def critical_t(degrees_of_freedom: int) -> float:
    """Give the 97.5% quantile of Student's t, by Cornish and Fisher's series in 1 / degrees of freedom."""
    if degrees_of_freedom < len(FIRST_CRITICAL_VALUES):
        return FIRST_CRITICAL_VALUES[max(degrees_of_freedom, 0)]
    z = NORMAL_CRITICAL_VALUE
    series = (
        z,
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
    )
    return math.fsum(term / degrees_of_freedom**power for power, term in enumerate(series))
