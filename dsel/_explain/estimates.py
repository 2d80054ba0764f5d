"""The rule's regression with 95% intervals: in double precision, in the user's units, and with no ridge.

If some terms separate the classes, the likelihood has no maximum. The fit then maximises Firth's penalised likelihood,
which always has one. For a table of two levels and two classes, that adds half a row to each of the four counts.

An intercept for each small stratum would exaggerate the odds ratios: in matched pairs it squares them. So within a
stratum of n rows, the terms are stretched by n / (n - 1), and each row counts that much less. For pairs this is exactly
the conditional logistic regression, and for larger strata it is an approximation. `conditional` does the rest.
"""

import statistics

import numpy as np

from dsel._explain import conditional, related
from dsel._explain.basis import Basis, Estimates
from dsel._explain.newton import Fit, fit
from dsel._kernel.kinship import Kinship
from dsel._rule.regression import Rows, centred, probability_of
from dsel._typing import NUMPY, FloatArray, IntArray

UPPER_QUANTILE = 0.975  # of a 95% interval
NORMAL_CRITICAL_VALUE = statistics.NormalDist().inv_cdf(UPPER_QUANTILE)  # SciPy would slow a short command down

CONVERGED_CHI_SQUARE = 1e-10

# This keeps the information invertible while a fit runs off to infinity. It moves no finite estimate.
LEAST_RIDGE = 1e-20

# A term separates the classes if the last step of the fit still moved some log-odds this far through it.
MIN_DRIFT = 0.05

# Firth's fit has converged once the leverages of all rows together change by less than this.
CONVERGED_LEVERAGE = 1e-5
MAX_PENALISED_FITS = 100


def estimate_linear(
    terms: FloatArray, target: FloatArray, strata: IntArray | None, kinship: Kinship | None = None
) -> Estimates:
    """Regress a target (rows,) on some terms (terms, rows)."""
    if kinship is not None:
        basis = Basis(terms, Rows(np.ones(len(target))))
        fitted_among_related = related.linear(kinship, basis.series, target)
        return basis.estimates(*fitted_among_related, critical_t(len(target) - 1 - len(basis.series)))
    rows = Rows(np.ones(len(target)), strata)
    basis = Basis(terms, rows)
    fitted = fit(basis.series, target, rows, is_linear=True, ridge=LEAST_RIDGE, tolerance=CONVERGED_CHI_SQUARE)
    residuals = target - fitted.predictors
    n_intercepts = 1 if strata is None else len(np.unique(strata))
    degrees_of_freedom = len(target) - n_intercepts - len(basis.series)
    covariance = residuals @ residuals / max(degrees_of_freedom, 1) * np.eye(len(basis.series))
    return basis.estimates(fitted.coefficients, covariance, critical_t(degrees_of_freedom))


def estimate_logistic(
    terms: FloatArray, shares: FloatArray, weights: FloatArray, strata: IntArray | None, kinship: Kinship | None = None
) -> Estimates:
    """Regress each row's share of one class on some terms (terms, rows). Each stratum must hold both classes."""
    basis = Basis(terms, Rows(np.ones(len(shares)), strata))
    shrinkage = 1 if strata is None else 1 - 1 / np.bincount(strata)[strata]
    series = basis.series / shrinkage
    rows = Rows(weights * shrinkage, strata)

    fitted = fit_shares(series, shares, rows)
    separates = np.abs(basis.to_terms @ fitted.last_step) * np.ptp(terms, axis=1) > MIN_DRIFT
    if separates.any():
        fitted = _fit_by_firth(series, shares, rows)
    coefficients = fitted.coefficients
    information = _information(series, fitted, rows)
    if strata is not None and not separates.any():
        exact = conditional.refine(basis.series, shares > 0, strata, start=coefficients)
        coefficients, information = exact or (coefficients, information)
    estimates = basis.estimates(coefficients, np.linalg.inv(information), NORMAL_CRITICAL_VALUE)
    if kinship is not None:
        # Rows whose class is certain leave no residual, and would make the intervals far too narrow.
        among_related = basis.estimates(*related.logistic(kinship, series, shares, fitted), NORMAL_CRITICAL_VALUE)
        standard_error = np.maximum(among_related.standard_error, estimates.standard_error)
        estimates = among_related._replace(standard_error=standard_error)
    return estimates._replace(separates=separates & basis.is_estimable)


def fit_shares(series: FloatArray, shares: FloatArray, rows: Rows) -> Fit:
    return fit(series, shares, rows, is_linear=False, ridge=LEAST_RIDGE, tolerance=CONVERGED_CHI_SQUARE)


def _weighted_series(series: FloatArray, fitted: Fit, rows: Rows) -> tuple[FloatArray, FloatArray]:
    """Give the centred series times the root of each row's variance, and those variances."""
    log_odds = fitted.predictors
    variances = np.asarray(rows.weights * probability_of(NUMPY, log_odds) * probability_of(NUMPY, -log_odds))
    return np.asarray(centred(NUMPY, series, Rows(variances, rows.strata))) * np.sqrt(variances), variances


def _information(series: FloatArray, fitted: Fit, rows: Rows) -> FloatArray:
    scaled, _ = _weighted_series(series, fitted, rows)
    information: FloatArray = scaled @ scaled.T + LEAST_RIDGE * np.eye(len(series))
    return information


def _fit_by_firth(series: FloatArray, shares: FloatArray, rows: Rows) -> Fit:
    """Firth's fit is a plain one in which each row gains its leverage in weight, half of it for either class."""
    leverages = (1 + len(series)) * np.asarray(rows.weights) / np.asarray(rows.weights).sum()
    for _ in range(MAX_PENALISED_FITS):
        weights = np.asarray(rows.weights + leverages)
        fitted = fit_shares(
            series, np.asarray(rows.weights * shares + leverages / 2) / weights, Rows(weights, rows.strata)
        )
        scaled, variances = _weighted_series(series, fitted, rows)
        before = leverages
        leverages = np.einsum("sr,sr->r", np.linalg.solve(_information(series, fitted, rows), scaled), scaled)
        if rows.strata is None:  # a single intercept is penalised like any term
            leverages += variances / variances.sum()
        if np.abs(leverages - before).sum() < CONVERGED_LEVERAGE:
            break
    return fitted


def critical_t(degrees_of_freedom: int) -> float:
    """Give the critical value of Student's t, which is NaN if no degree of freedom is left."""
    from scipy import special  # late, since it is slow to import

    return float(special.stdtrit(degrees_of_freedom, UPPER_QUANTILE))
