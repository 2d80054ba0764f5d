"""Each screened column's own test, as other programs report it: a signed z, a nominal p-value, and their inflation."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsel._checks.nominal_p import chi_square_p, inflation_of
from dsel._explain.effects import MAX_DESIGN_ENTRIES
from dsel._explain.variables import MAX_LEVELS_WITH_TERMS, covariate_terms, stack_terms, variables_of
from dsel._kernel.backend import Backend
from dsel._kernel.passes import BlockScorer, ScoredBlock, Scores
from dsel._kernel.rounding import TINY
from dsel._kernel.terms import amounts_of, read_rows, read_terms, sum_over_rows
from dsel._problem.problem import Problem
from dsel._rule.engine import HOST
from dsel._rule.given import Given
from dsel._rule.model import Model
from dsel._rule.picks import Picks, Terms, target_in_tests
from dsel._rule.regression import Rows, probability_of
from dsel._rule.residual import MIN_UNEXPLAINED_SHARE, residual_of
from dsel._rule.tests import Test
from dsel._typing import NUMPY, Array, BoolArray, FloatArray, IntScalar


class OwnTests(NamedTuple):
    z: NDArray[np.float64]  # (columns,) NaN where there is none
    p_value: NDArray[np.float64]  # (columns,) 1 where nothing could be tested
    inflation: float | None
    reference_class: Hashable
    log_p_of_tested: NDArray[np.float32]  # -log10(p) of the columns that could be tested


def test_each_column(problem: Problem, picks: Picks, given: Given, scores: Scores, is_scored: BoolArray) -> OwnTests:
    """Finish the tests that the screen's pass has begun: the trend of an ordered column, and else its levels."""
    is_ordered = is_scored & problem.engine.is_ordered
    class_weights = np.asarray(given.residual.class_weights, np.float64)
    has_one_response = len(class_weights) == 1
    z = np.asarray(scores.by_column["z"], np.float64)
    beside_covariates = _regression_pass(problem, picks) if has_one_response and is_ordered.any() else None
    if beside_covariates is not None:
        z = np.asarray(problem.engine.score(beside_covariates, is_ordered).by_column["z"], np.float64)

    chi_square, degrees_of_freedom = _tests_of_levels(scores)
    chi_square = np.where(is_ordered, class_weights @ z**2, chi_square)
    degrees_of_freedom = np.where(is_ordered, class_weights @ (z != 0), degrees_of_freedom)

    has_two_classes = has_one_response and not problem.classes.is_measured
    counts_reference = has_two_classes and problem.classes.label_index[1] == problem.reference_class
    is_tested = is_scored & (degrees_of_freedom > 0)
    p_of_tested = chi_square_p(chi_square[is_tested], np.maximum(np.round(degrees_of_freedom[is_tested]), 1))
    p_value = np.ones(len(is_tested))
    p_value[is_tested] = p_of_tested
    return OwnTests(
        z=np.where(is_ordered & has_one_response, 0 - z[0] if counts_reference else z[0], np.nan),  # -z could give -0
        p_value=p_value,
        inflation=inflation_of(p_of_tested) if is_tested.any() else None,
        reference_class=problem.classes.labels[problem.reference_class] if has_two_classes else None,
        log_p_of_tested=np.abs(np.log10(p_of_tested)).astype(np.float32),
    )


def _tests_of_levels(scores: Scores) -> tuple[FloatArray, FloatArray]:
    """Give each column's chi-square, and its mean by chance. That between groups is used wherever it was made."""
    statistic, by_chance = (np.asarray(scores.by_column[name], np.float64) for name in ("statistic", "by_chance"))
    test = np.full(statistic.shape[1], Test.POOLED)
    if len(statistic) > Test.LEVELS_BETWEEN:
        test[by_chance[Test.LEVELS_BETWEEN] > 0] = Test.LEVELS_BETWEEN
    columns = np.arange(len(test))
    return statistic[test, columns], by_chance[test, columns]


def _regression_pass(problem: Problem, picks: Picks) -> "RegressionPass | None":
    """Allow for the given columns by a regression alone, as other programs do.

    The screen's own pass also allows for cells and curves. That is safer, but moves each z by a few tenths. Give None
    where that pass has to do: without covariates, with groups or a kinship, and if the regression would be too large.
    """
    target = target_in_tests(problem.engine, picks, picks.in_use)
    if not problem.include or target.groups is not None or target.kinship is not None:
        return None
    covariates = variables_of(problem, problem.fetch_values(problem.include)).values()
    n_levels = [len(covariate.levels.labels) for covariate in covariates]
    if max(n_levels) > MAX_LEVELS_WITH_TERMS or sum(n_levels) * len(problem.y) > MAX_DESIGN_ENTRIES:
        return None
    terms = stack_terms(problem, [covariate_terms(covariate) for covariate in covariates])
    spreads = terms.std(axis=1, keepdims=True)
    terms = (terms / np.where(spreads > 0, spreads, 1)).astype(np.float32)

    in_use = np.asarray(target.rows, np.float32)
    no_curves = np.zeros((0, 0, len(problem.y)), np.float32)
    prediction = Model(HOST, Terms(terms, no_curves), Rows(in_use)).predict(target.responses, target.is_measured)
    probabilities = probability_of(NUMPY, prediction.predictors[0])
    variances = in_use if target.is_measured else probabilities * (1 - probabilities) * in_use
    residual = residual_of(HOST, target, prediction.residuals, terms, Rows(variances))
    # A logistic model gives its own variance.
    variance = residual.variances if target.is_measured else NUMPY.sum(variances) / residual.n_rows
    return RegressionPass(residual.values / NUMPY.sqrt(variance + TINY), residual.weights[:, None], residual.basis)


class RegressionPass(NamedTuple):
    """The score test of each column's trend, as "z" (1, columns). `_rule.residual` gives the formula.

    A missing value counts as what the covariates predict, which is close to leaving its row out.
    """

    residuals: Array  # (rows, 1) with a variance of 1 in a row of weight 1
    weights: Array  # (rows, 1)
    basis: Array  # (rows, terms)
    title: str = "Regression"

    def prepare(self, backend: Backend) -> BlockScorer:
        operands = [backend.to_device(array) for array in (self.residuals, self.weights, self.basis)]
        z_of_block = backend.compile(_z_of_block, n_static=1)
        return lambda block: z_of_block(backend, block, *operands)


def _z_of_block(backend: Backend, block: ScoredBlock, residuals: Array, weights: Array, basis: Array) -> Scores:
    xp = backend.xp
    amounts = amounts_of(backend, block)
    trends = read_terms(backend, amounts, weights[:, 0], n_terms=1)
    on_basis, squares = sum_over_rows(backend, read_rows(backend, basis * weights), weights, trends)

    def read_rest(first_row: IntScalar, n_rows: int) -> Array:
        predicted = backend.matmul(backend.window(basis, first_row, n_rows), on_basis)
        magnitudes = xp.astype(backend.window(amounts.magnitudes, first_row, n_rows), xp.float32)
        return xp.where(magnitudes == amounts.missing, 0.0, trends(first_row, n_rows) - predicted)

    sums, squares_of_rest = sum_over_rows(backend, read_rows(backend, residuals), weights, read_rest)
    z = sums / xp.sqrt(xp.maximum(squares_of_rest, MIN_UNEXPLAINED_SHARE * squares) + TINY)
    return Scores({"z": z}, {}, {})
