"""A logistic regression of two classes, fitted by Newton's method.

If some terms separate the classes, the likelihood has no maximum. The fit then maximises Firth's penalised likelihood,

    log-likelihood + log(determinant of the information) / 2,

which always has one. For a table of two levels and two classes, that adds half a row to each of the four counts.

An intercept for each small stratum would exaggerate the coefficients: in matched pairs it doubles them. So within a
stratum of n rows, the terms are stretched by n / (n - 1), and each row counts that much less. For pairs this is exactly
the conditional logistic regression, and for larger strata it is an approximation. `conditional` does the rest.
"""

from typing import NamedTuple

import numpy as np

from dsel._kernel.rounding import TINY
from dsel._method.regression import conditional
from dsel._method.regression.basis import Basis, Estimates, centred, stratum_sums
from dsel._method.regression.linear import NORMAL_CRITICAL_VALUE
from dsel._typing import BoolArray, FloatArray, IntArray

# A fit has converged once no row's log-odds change by more than this.
CONVERGED_LOG_ODDS = 1e-3

# A maximum is nearly always reached in half as many iterations. Without one, each adds about 1 to some log-odds.
MAX_PLAIN_ITERATIONS = 20
MAX_PENALISED_ITERATIONS = 200  # these converge more slowly

MAX_HALVINGS = 30  # of a step that overshoots

# A penalised step moves no row whose class is still in doubt further than this. The single row of a rare level could
# otherwise be thrown so far that it has no weight left with which to come back.
MAX_LOG_ODDS_CHANGE = 4.0
UNSETTLED_LOG_ODDS = 10.0

# A term separates the classes if the last step of the plain fit still moved some log-odds this far through it.
MIN_DRIFT = 0.05

# Added to the information, so that it can be inverted while the fit runs off to infinity. A row adds up to 1/4.
INFORMATION_FLOOR = 1e-12


class LogisticFit(NamedTuple):
    estimates: Estimates  # as logarithms of odds ratios
    probabilities: FloatArray  # (rows,) of the counted class


def fit_logistic(
    terms: FloatArray, is_counted: BoolArray, strata: IntArray | None, n_copies: IntArray | None = None
) -> LogisticFit:
    """Regress a mask of the rows (rows,) on some terms (terms, rows). Each stratum must hold both classes.

    Without strata, each row may stand for `n_copies` (rows,) equal ones.
    """
    basis = Basis(terms, strata)
    newton = _Newton(basis.series, is_counted, strata, n_copies)
    point, last_step = newton.run(is_penalised=False)
    separates = np.zeros(len(terms), bool)
    if last_step is not None:
        separates = np.abs(basis.to_terms @ last_step) * np.ptp(terms, axis=1) > MIN_DRIFT
        point, _ = newton.run(is_penalised=True)
    elif strata is not None:
        exact = conditional.refine(basis.series, is_counted, strata, start=point.coefficients)
        if exact is not None:
            point = point._replace(coefficients=exact.coefficients, information=exact.information)

    estimates = basis.estimates(point.coefficients, np.linalg.inv(point.information), NORMAL_CRITICAL_VALUE)
    return LogisticFit(estimates._replace(separates=separates & basis.is_estimable), _probabilities(point.log_odds))


def _probabilities(log_odds: FloatArray) -> FloatArray:
    probabilities: FloatArray = (1 + np.tanh(log_odds / 2)) / 2  # the logistic function; this form cannot overflow
    return probabilities


class _Point(NamedTuple):
    """A fit on its way, with all that the next step needs."""

    coefficients: FloatArray  # (series,)
    log_odds: FloatArray  # (rows,)
    variances: FloatArray  # (rows,) each row's weight in the information
    series: FloatArray  # (series, rows) centred with those weights
    information: FloatArray  # (series, series)
    objective: float


class _Newton:
    def __init__(
        self, series: FloatArray, is_counted: BoolArray, strata: IntArray | None, n_copies: IntArray | None
    ) -> None:
        self.strata = strata
        self.observed = is_counted.astype(np.float64)
        self.row_weights = np.ones(len(is_counted))
        if strata is not None:
            self.row_weights -= 1 / np.bincount(strata)[strata]
        self.series = series / self.row_weights
        self.n_copies = np.ones(len(is_counted)) if n_copies is None else n_copies.astype(np.float64)
        self.row_weights *= self.n_copies

    def run(self, is_penalised: bool) -> tuple[_Point, FloatArray | None]:
        """Give the fit. If it has not converged, give the last step of its coefficients too."""
        shares = self._per_stratum(self.observed * self.n_copies, self.n_copies)
        start = np.log(shares / (1 - shares)) + np.zeros_like(self.observed)
        point = self._at(np.zeros(len(self.series)), start, is_penalised)
        for _ in range(MAX_PENALISED_ITERATIONS if is_penalised else MAX_PLAIN_ITERATIONS):
            step, change = self._step_from(point, is_penalised)
            if np.abs(change).max() < CONVERGED_LOG_ODDS:
                return point._replace(coefficients=point.coefficients + step, log_odds=point.log_odds + change), None
            point = self._uphill(point, step, change, is_penalised)
        return point, step

    def _per_stratum(self, amounts: FloatArray, weights: FloatArray) -> FloatArray:
        """Divide the sums of two series within each stratum."""
        sums = stratum_sums(np.array([amounts, weights]), self.strata)
        ratios: FloatArray = sums[0] / (sums[1] + TINY)
        return ratios

    def _at(self, coefficients: FloatArray, log_odds: FloatArray, is_penalised: bool) -> _Point:
        smaller_odds = np.exp(-np.abs(log_odds))
        variances = self.row_weights * smaller_odds / (1 + smaller_odds) ** 2
        series = centred(self.series, self.strata, variances)
        scaled = series * np.sqrt(variances)
        information = scaled @ scaled.T + INFORMATION_FLOOR * np.eye(len(series)) / len(log_odds)

        losses = np.maximum(log_odds, 0) - self.observed * log_odds + np.log1p(smaller_odds)
        objective = -float(self.row_weights @ losses)
        if is_penalised:
            objective += np.linalg.slogdet(information).logabsdet / 2
            if self.strata is None:  # a single intercept is penalised like any term
                objective += np.log(variances.sum() + TINY) / 2
        return _Point(coefficients, log_odds, variances, series, information, objective)

    def _step_from(self, point: _Point, is_penalised: bool) -> tuple[FloatArray, FloatArray]:
        """Give Newton's step of the coefficients, and the change that it makes to the log-odds with the intercepts."""
        probabilities = _probabilities(point.log_odds)
        residuals = self.row_weights * (self.observed - probabilities)
        covariance = np.linalg.inv(point.information)
        if is_penalised:
            leverages = point.variances * np.einsum("sr,sr->r", covariance @ point.series, point.series)
            if self.strata is None:
                leverages += point.variances / (point.variances.sum() + TINY)
            residuals += leverages * (0.5 - probabilities)
        step = covariance @ (point.series @ residuals)
        return step, step @ point.series + self._per_stratum(residuals, point.variances)

    def _uphill(self, point: _Point, step: FloatArray, change: FloatArray, is_penalised: bool) -> _Point:
        """Take a step, or as much of it as raises the objective."""
        largest_change = np.abs(change[np.abs(point.log_odds) < UNSETTLED_LOG_ODDS]).max(initial=0)
        trusted_share = MAX_LOG_ODDS_CHANGE / max(largest_change, MAX_LOG_ODDS_CHANGE) if is_penalised else 1
        for n_halvings in range(MAX_HALVINGS):
            share = trusted_share * 0.5**n_halvings
            moved = self._at(point.coefficients + share * step, point.log_odds + share * change, is_penalised)
            if moved.objective >= point.objective:
                return moved
        return point
