"""The model of the picks: one regression of each response on their terms."""

from typing import NamedTuple

from dsel._kernel.rounding import TINY
from dsel._kernel.shortcuts import indices_to_work_on
from dsel._rule.engine import Control
from dsel._rule.normal import is_beyond_chance
from dsel._rule.picks import Terms
from dsel._rule.regression import MIN_SQUARES, Regression, Rows, centred, probability_of, with_ridge
from dsel._typing import Array, BoolScalar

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
        self.rows = rows
        self.plain = Regression(control, terms.plain, rows)
        self.curves = _CurveTests(self.plain, terms.curves) if terms.curves.shape[0] else None

    def predict(self, responses: Array, is_linear: BoolScalar) -> Prediction:
        """Fit each of some responses (responses, rows). That of a class is fitted against all the others."""
        xp = self.xp
        regression = self.plain
        curves = responses[:0] if self.curves is None else self.curves.those_that_help(responses)
        if curves.shape[0]:
            regression = Regression(self.control, xp.concat([regression.terms, curves]), self.rows)

        predictors = self.control.cond(
            is_linear,
            lambda: regression.linear(responses),
            lambda: regression.logistic(responses * xp.logical_not(is_linear)),  # under `vmap`, both are worked out
        )
        probabilities = probability_of(xp, predictors)
        if responses.shape[0] > 1:
            probabilities = probabilities / xp.sum(probabilities, axis=0)
        residuals = responses - xp.where(is_linear, predictors, probabilities)
        return Prediction(regression.terms, predictors, residuals * (self.rows.weights > 0))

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

    def __init__(self, plain: Regression, curves: Array) -> None:
        xp = plain.xp
        self.plain = plain
        n_curves, n_terms, n_rows = curves.shape
        all_curves = centred(xp, xp.reshape(curves, (-1, n_rows)), plain.rows)
        all_curves *= plain.rows.weights
        self.curves = xp.reshape(all_curves, curves.shape)

        self.n_plain_terms = xp.sum(plain.root @ plain.gram * plain.root)
        gram = xp.vecdot(self.curves[:, :, None, :], self.curves[:, None, :, :])  # NumPy's `@` is slow for so few terms
        on_basis = xp.reshape(all_curves @ plain.centred.T @ plain.root.T, (n_curves, n_terms, -1))
        gram_of_rest = gram - on_basis @ xp.matrix_transpose(on_basis)
        self.roots = plain.control.inverse_root(with_ridge(xp, gram_of_rest, xp.linalg.diagonal(gram), MIN_SQUARES))
        self.ranks = xp.sum(self.roots @ gram_of_rest * self.roots, axis=(1, 2))

    def those_that_help(self, responses: Array) -> Array:
        """Give the terms (terms, rows) of the curves that improve the fit, with p < 0.05 / (the number of curves)."""
        xp = self.plain.xp
        weights = self.plain.rows.weights
        residuals = (responses - self.plain.linear(responses)) * weights
        variances = xp.vecdot(residuals, residuals) / xp.maximum(xp.sum(weights) - self.n_plain_terms, 1)

        sums = self.roots @ (self.curves @ residuals.T)  # (measurements, terms, responses)
        chi_squares = xp.sum(sums * sums / (variances + TINY), axis=(1, 2))
        degrees_of_freedom = self.ranks * xp.sum(variances > 0, dtype=xp.float32)
        n_curves = xp.maximum(xp.sum(self.ranks > 1 / 2, dtype=xp.float32), 1)
        helps = is_beyond_chance(xp, chi_squares, degrees_of_freedom, USUAL_P / n_curves)
        used = indices_to_work_on(xp, helps)
        return xp.reshape(self.curves[used] * helps[used, None, None], (-1, weights.shape[0]))
