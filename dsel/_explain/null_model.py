"""The regression on the other columns, against which a column's own test is made, as other programs make it.

The rule's tests also allow for cells and curves. That is safer, but moves each z by a few tenths.
"""

import functools
from collections.abc import Sequence

import numpy as np

from dsel._explain.effects import MAX_DESIGN_ENTRIES
from dsel._explain.saddlepoint import Saddlepoints, saddlepoints
from dsel._explain.variables import MAX_LEVELS_WITH_TERMS, Terms, Variable, covariate_terms
from dsel._kernel.rounding import TINY
from dsel._rule import picks
from dsel._rule.engine import HOST
from dsel._rule.model import Model
from dsel._rule.regression import Rows, log_odds_of, orthonormal_basis, probability_of
from dsel._rule.residual import MIN_UNEXPLAINED_SHARE
from dsel._rule.target import Target
from dsel._typing import NUMPY, FloatArray

MAX_SKEWNESS = 1.0  # of a residual that counts as normal. An exponential distribution has 2


def design_of(all_terms: Sequence[Terms], n_rows: int) -> FloatArray:
    """Stack some terms (terms, rows), each with a variance of 1."""
    terms = np.concatenate([np.zeros((0, n_rows)), *(terms.values for terms in all_terms)])
    spreads = terms.std(axis=1, keepdims=True)
    design: FloatArray = (terms / np.where(spreads > 0, spreads, 1)).astype(np.float32)
    return design


def have_few_levels(covariates: Sequence[Variable], n_rows: int) -> bool:
    """Say whether some covariates have few enough levels for a term each."""
    n_levels = [len(covariate.levels.labels) for covariate in covariates]
    return max(n_levels, default=0) <= MAX_LEVELS_WITH_TERMS and sum(n_levels) * n_rows <= MAX_DESIGN_ENTRIES


class NullModel:
    """A linear or logistic regression of a target on a design (terms, rows). It ignores any groups and kinship."""

    def __init__(self, target: Target, design: FloatArray, has_all_covariates: bool = True) -> None:
        self.target = target
        self.design = design
        self.in_use = np.asarray(target.rows, np.float32)
        are_independent = target.groups is None and target.kinship is None
        # Where this model cannot make the test, the rule gives z. The model then only corrects the tail of that z.
        self.makes_the_test = are_independent and has_all_covariates and target.responses.shape[0] == 1

        no_curves = np.zeros((0, 0, len(self.in_use)), np.float32)
        self.model = Model(HOST, picks.Terms(design, no_curves), Rows(self.in_use))
        prediction = self.model.predict(target.responses, target.is_measured)
        self.log_odds = np.asarray(prediction.predictors)  # (responses, rows)
        self.residuals = np.asarray(prediction.residuals)

        self.probabilities = np.asarray(probability_of(NUMPY, prediction.predictors))
        variances = np.mean(self.probabilities * (1 - self.probabilities), axis=0)
        self.weights: FloatArray = self.in_use * (1 if target.is_measured else variances)  # W

    @classmethod
    def of_covariates(cls, target: Target, covariates: Sequence[Variable]) -> "NullModel":
        n_rows = target.rows.shape[0]
        if not have_few_levels(covariates, n_rows):
            return cls(target, design_of([], n_rows), has_all_covariates=False)
        return cls(target, design_of([covariate_terms(covariate) for covariate in covariates], n_rows))

    @functools.cached_property
    def basis(self) -> FloatArray:
        """Q (rows, terms), for which Q'WQ = I."""
        return np.asarray(orthonormal_basis(HOST, self.design, Rows(self.weights)))

    @property
    def n_coefficients(self) -> float:
        return 1 + float(self.weights @ np.vecdot(self.basis, self.basis))

    @property
    def deviance(self) -> float:
        """The squares of a measurement's residuals, or else -2 ln(the likelihood)."""
        residuals = self.residuals.astype(np.float64)
        if self.target.is_measured:
            return float(np.sum(residuals**2))
        responses = np.asarray(self.target.responses)
        misses = np.abs(residuals[0]) if len(residuals) == 1 else np.vecdot(residuals.T, responses.T)
        return float(-2 * np.sum(np.log(np.maximum(1 - misses, TINY))))

    def z_of(self, amounts: FloatArray) -> FloatArray:
        """Make the score test of each of some columns (columns, rows), which have NaN for a missing value."""
        rest, squares = self._rest_of(amounts)
        information = np.maximum((rest * rest) @ self.weights, MIN_UNEXPLAINED_SHARE * squares)
        if self.target.is_measured:
            has_value = ~np.isnan(amounts) * self.in_use
            information *= (
                has_value @ self.residuals[0] ** 2 / np.maximum(has_value.sum(axis=1) - self.n_coefficients, 1)
            )
        z: FloatArray = rest @ self.residuals[0] / np.sqrt(information + TINY)
        return z

    @functools.cached_property
    def may_be_far_from_normal(self) -> bool:
        """Whether the score of a rare value may be. Normal scores cannot mend a target that is mostly one value."""
        if not self.target.is_measured:
            return True
        residuals = self.residuals[0, np.asarray(self.target.rows)]
        return bool(abs(np.mean(residuals**3)) > MAX_SKEWNESS * np.mean(residuals**2) ** 1.5)

    def saddlepoints_of(self, amounts: FloatArray, response: int, z: FloatArray) -> Saddlepoints:
        """Work out the tails of some columns (columns, rows). Only the factors hold for a measured target."""
        rows = np.asarray(self.target.rows)
        if not self.target.is_measured:
            rest = self._rest_of(amounts)[0].compress(rows, axis=1)
            is_case = np.asarray(self.target.responses)[response, rows]
            return saddlepoints(rest, is_case, self.log_odds[response, rows], z)

        # The roles change: the rows in which a column is above its mean are the cases, and the residual is the term.
        by_column = []
        for values, one_z in zip(amounts[:, rows], z, strict=True):
            is_case = (values > np.nanmean(values)).astype(np.float32)
            log_odds = np.full_like(is_case, log_odds_of(NUMPY, NUMPY.mean(is_case)))
            by_column.append(saddlepoints(self.residuals[:, rows], is_case, log_odds, one_z[None]))
        return Saddlepoints._make(np.concatenate(by_column, axis=1))

    def _rest_of(self, amounts: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Give what the design leaves of each column, and the column's own weighted squares.

        A missing value counts as what the design predicts, which is close to leaving its row out.
        """
        is_present = ~np.isnan(amounts)
        values = np.where(is_present, amounts, np.float32(0))
        means = values @ self.weights / (is_present @ self.weights + TINY)
        deviations = (values - means[:, None]) * is_present
        weighted = deviations * self.weights
        return (deviations - weighted @ self.basis @ self.basis.T) * is_present, np.vecdot(weighted, deviations)
