"""The model of the picks: one regression of each response on their terms."""

from typing import NamedTuple

from dsel._kernel.rounding import TINY
from dsel._kernel.shortcuts import indices_to_work_on
from dsel._rule.engine import Control
from dsel._rule.normal import is_beyond_chance
from dsel._rule.picks import Terms
from dsel._rule.regression import (
    MIN_SQUARES,
    Rows,
    centred,
    fit,
    orthonormal_basis,
    probability_of,
    with_ridge,
)
from dsel._typing import Array, BoolScalar

# This equals a prior with a standard deviation of 1 on each log odds ratio. It holds back a level that separates the
# classes, and hardly affects any other. A linear regression needs none.
LOGISTIC_RIDGE = 1.0

# The step that gains less than this chi-square is still taken, and leaves about its square.
CONVERGED_CHI_SQUARE = 0.1

USUAL_P = 0.05  # below which the model takes further terms

# Added to the size of a residual before its logarithm is taken, as a share of the usual size.
SPREAD_OFFSET = 0.05
MAX_LOG_SPREAD = 2.0  # so that no row outweighs the others on the strength of an extrapolation


class Prediction(NamedTuple):
    terms: Array  # (terms, rows) those that were used
    predictors: Array  # (responses, rows) the log-odds, or the prediction itself
    residuals: Array  # (responses, rows)


class Model:
    """The terms of some picks, ready to be fitted in some rows."""

    def __init__(self, control: Control, terms: Terms, rows: Rows) -> None:
        self.control = control
        self.xp = control.xp
        self.terms = terms
        self.rows = rows
        self.curves = _CurveTests(control, terms, rows) if terms.curves.shape[0] else None

    def predict(self, responses: Array, is_linear: BoolScalar) -> Prediction:
        """Fit each of some responses (responses, rows). That of a class is fitted against all the others."""
        xp = self.xp
        terms = self.terms.plain
        if self.curves is not None:
            terms = xp.concat([terms, self.curves.those_that_help(responses)])
        ridge = xp.astype(xp.where(is_linear, MIN_SQUARES, LOGISTIC_RIDGE), xp.float32)

        def predictors_of(response: Array) -> Array:
            return fit(self.control, terms, response, self.rows, is_linear, ridge, CONVERGED_CHI_SQUARE).predictors

        predictors = self.control.map(predictors_of, responses)
        probabilities = probability_of(xp, predictors)
        if responses.shape[0] > 1:
            probabilities = probabilities / xp.sum(probabilities, axis=0)
        residuals = responses - xp.where(is_linear, predictors, probabilities)
        return Prediction(terms, predictors, residuals * (self.rows.weights > 0))

    def spread_of(self, residuals: Array) -> Array:
        """Predict by how much a measurement's residuals (1, rows) scatter, or give ones if the picks have no say.

        Where the spread is wide, more rows fall into the lowest and the highest class. A test of levels would credit
        that to any column that follows the pick.
        """
        xp = self.xp
        weights = self.rows.weights
        n_rows = xp.sum(weights) + TINY
        sizes = xp.abs(residuals)
        log_sizes = centred(xp, xp.log(sizes + SPREAD_OFFSET * xp.sum(sizes) / n_rows + TINY), self.rows)
        prediction = self.predict(log_sizes, is_linear=True)

        explained = xp.sum(weights * prediction.predictors**2)
        chi_square = n_rows * explained / (xp.sum(weights * log_sizes**2) + TINY)
        n_terms = xp.sum(xp.max(prediction.terms, axis=1) > xp.min(prediction.terms, axis=1), dtype=xp.float32)
        log_spread = xp.clip(prediction.predictors, -MAX_LOG_SPREAD, MAX_LOG_SPREAD)
        return xp.exp(log_spread * is_beyond_chance(xp, chi_square, n_terms, USUAL_P))


class _CurveTests:
    """The score test of each measurement's curve, given the plain terms. Each term in use costs the tests a row."""

    def __init__(self, control: Control, terms: Terms, rows: Rows) -> None:
        xp = control.xp
        self.xp = xp
        self.rows = rows
        self.basis = orthonormal_basis(control, terms.plain, rows)
        n_curves, n_terms, n_rows = terms.curves.shape
        all_curves = centred(xp, xp.reshape(terms.curves, (-1, n_rows)), rows)
        self.curves = xp.reshape(all_curves, terms.curves.shape)

        weighted = self.curves * rows.weights
        gram = weighted @ xp.matrix_transpose(self.curves)
        on_basis = xp.reshape(xp.reshape(weighted, (-1, n_rows)) @ self.basis.T, (n_curves, n_terms, -1))
        gram_of_rest = gram - on_basis @ xp.matrix_transpose(on_basis)
        self.roots = control.inverse_root(with_ridge(xp, gram_of_rest, xp.linalg.diagonal(gram), MIN_SQUARES))
        self.ranks = xp.sum(self.roots @ gram_of_rest * self.roots, axis=(1, 2))

    def those_that_help(self, responses: Array) -> Array:
        """Give the terms (terms, rows) of the curves that improve the fit, with p < 0.05 / (the number of curves)."""
        xp = self.xp
        weights = self.rows.weights
        residuals = centred(xp, responses, self.rows)
        residuals = residuals - ((residuals * weights) @ self.basis.T) @ self.basis
        n_free_rows = xp.sum(weights) - xp.sum(self.basis**2 @ weights)
        variances = residuals**2 @ weights / xp.maximum(n_free_rows, 1)

        sums = self.roots @ (self.curves @ (residuals * weights).T)  # (measurements, terms, responses)
        chi_squares = xp.sum(sums * sums / (variances + TINY), axis=(1, 2))
        degrees_of_freedom = self.ranks * xp.sum(variances > 0, dtype=xp.float32)
        n_curves = xp.maximum(xp.sum(self.ranks > 1 / 2, dtype=xp.float32), 1)
        helps = is_beyond_chance(xp, chi_squares, degrees_of_freedom, USUAL_P / n_curves)
        used = indices_to_work_on(xp, helps)
        return xp.reshape(self.curves[used] * helps[used, None, None], (-1, weights.shape[0]))
