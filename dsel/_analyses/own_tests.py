"""Each screened column's own test and effect, as other programs report them."""

import math
from typing import Any

import numpy as np

from dsel._analyses.moments import Comparison, Moments
from dsel._checks.nominal_p import inflation_of
from dsel._explain.effects import MAX_LOG_ODDS_RATIO, target_in_own_units
from dsel._explain.nominal import Trends, nominal_tests
from dsel._explain.null_model import NullModel
from dsel._explain.outliers import note_on_outliers
from dsel._explain.variables import covariate_terms, covariates_of
from dsel._kernel.passes import Scores
from dsel._kernel.rounding import TINY
from dsel._problem.problem import Problem
from dsel._rule.given import Given
from dsel._rule.picks import Picks, target_in_tests
from dsel._rule.residual import MIN_UNEXPLAINED_SHARE
from dsel._rule.tests import Test
from dsel._typing import BoolArray, FloatArray, IntArray

# If no carrier of a rare value is a case, the odds ratio would be 0. The information may fall to this share of itself,
# which leaves the estimate of a single step.
LEAST_SHARE_OF_INFORMATION = 1 / math.e


class OwnTests:
    """The regression on the given columns. Its `work` joins the screen's pass, and `finish` reads the scores."""

    def __init__(self, problem: Problem, picks: Picks, given: Given) -> None:
        self.problem = problem
        self.given = given
        covariates = covariates_of(problem)
        self.null = null = NullModel.of_covariates(target_in_tests(problem.engine, picks, picks.in_use), covariates)
        if null.makes_the_test:
            for note in note_on_outliers([name for each in covariates for name in covariate_terms(each).with_outliers]):
                problem.add_note(note)

        # The tests may see a measurement as its ranks. The effects are in its own units.
        self.own_values, self.own_unit = target_in_own_units(problem)
        residuals = [null.residuals[0]]
        if problem.classes.is_measured:
            residuals.append(np.asarray(null.model.predict(self.own_values[None, :], is_linear=True).residuals[0]))
        basis = null.basis if null.makes_the_test else np.zeros((len(problem.y), 0), np.float32)
        residuals = [residual - null.weights * (basis @ (residual @ basis)) for residual in residuals]
        if problem.classes.is_measured:
            residuals += [residual * residual for residual in residuals]
        third_cumulants = null.weights * (1 - 2 * null.probabilities[0])
        series = np.stack([null.in_use, null.weights, third_cumulants, *residuals], axis=1)

        within = between = None
        if given.strata is not None and problem.classes.is_measured:
            within = Comparison(given.strata, given.residual.weights, given.residual.basis)
        if given.between is not None:
            between = Comparison(given.between.grouping, given.between.residual.weights, given.between.residual.basis)
        of_classes = None
        if null.makes_the_test and null.in_use.all() and not (len(null.design) or problem.classes.is_measured):
            of_classes = series[np.unique(problem.y, return_index=True)[1]]
        self.work = Moments(series, basis if basis.shape[1] else None, of_classes, within, between)

    def finish(self, scores: Scores, is_scored: BoolArray, order: IntArray) -> dict[str, Any]:
        """Give fields of a `Screen` that lists some columns in some order."""
        problem = self.problem
        by_column: dict[str, FloatArray] = {
            name: np.asarray(values, np.float64) for name, values in scores.by_column.items()
        }
        trends = self._by_regression(by_column) if self.null.makes_the_test else self._by_rule(by_column)
        p_value, trends = nominal_tests(problem.engine, self.null, trends, by_column, is_scored)

        has_two_classes = len(trends.z) == 1 and not problem.classes.is_measured
        counts_reference = has_two_classes and problem.classes.label_index[1] == problem.reference_class
        has_trend = is_scored & problem.engine.is_ordered & (len(trends.z) == 1)
        z, effect, standard_error = (np.where(has_trend, field[0], np.nan) for field in trends)
        if counts_reference:
            z, effect = 0 - z, 0 - effect  # -z could give -0
        per_unit = self.own_unit / _steps_of_magnitudes(problem)
        effect = effect * per_unit
        if not problem.classes.is_measured:
            effect = np.exp(np.clip(effect, -MAX_LOG_ODDS_RATIO, MAX_LOG_ODDS_RATIO))

        is_tested = ~np.isnan(p_value)
        frequency = _frequencies(problem, np.where(is_scored, by_column["mean"], np.nan))
        return {
            "z": z[order],
            "p_nominal": np.where(is_tested, p_value, 1)[order],
            "effect": effect[order],
            "standard_error": (standard_error * per_unit)[order],
            "n": np.where(is_scored, np.round(by_column["n"]), 0).astype(np.intp)[order],
            "frequency": None if frequency is None else frequency[order],
            "inflation": inflation_of(p_value[is_tested]) if is_tested.any() else None,
            "reference_class": problem.classes.labels[problem.reference_class] if has_two_classes else None,
            "_all_log_p": np.abs(np.log10(p_value)).astype(np.float32),
            "_counted_alleles": dict(problem.table.counted_alleles) or None,
        }

    def _by_regression(self, by_column: dict[str, FloatArray]) -> Trends:
        null = self.null
        sums = by_column["sums"]
        least_information = MIN_UNEXPLAINED_SHARE * by_column["squares"] + TINY
        information = np.maximum(by_column["information"], least_information)
        z = sums[0] / np.sqrt(information) * (by_column["squares"] > 0)
        if null.target.is_measured:  # it may scatter more in the rows that have a value, as in the males
            n_free_rows = np.maximum(by_column["n"] - null.n_coefficients, 1)
            squares, own_squares = np.maximum(by_column["totals"][2:], 0)
            z = z / np.sqrt(squares / n_free_rows + TINY)
            effect = sums[1] / information
            variance = np.maximum(own_squares - effect * sums[1], 0) / np.maximum(n_free_rows - 1, 1) / information
        else:
            # The information changes along the way from no effect to the fitted one, which matters in a rare class.
            change = np.maximum(by_column["skew"] * sums[0] / information, LEAST_SHARE_OF_INFORMATION - 1)
            change = np.where(change == 0, TINY, change)
            effect = sums[0] / information * np.log1p(change) / change
            variance = 1 / (information * (1 + change))
        is_known = information > least_information  # or else the covariates all but determine the column
        effect, standard_error = np.where(is_known, [effect, np.sqrt(variance)], np.nan)
        return Trends(z[None, :], effect[None, :], standard_error[None, :])

    def _by_rule(self, by_column: dict[str, FloatArray]) -> Trends:
        """The rule's sums allow for groups and a kinship. An effect is a sum over the slope of that sum's mean."""
        null, given = self.null, self.given
        z, variance = by_column["z"], by_column["variance"]
        is_logistic = not null.target.is_measured and given.mixed is None
        slope = by_column.get("within", variance / (1 if is_logistic else float(given.residual.variances[0]) + TINY))
        if given.between is not None:
            mean_weight = null.weights.sum() / null.in_use.sum()
            slope = np.where(by_column["by_chance"][Test.TREND_BETWEEN] > 0, mean_weight * by_column["between"], slope)
        standard_error = np.sqrt(variance) / np.where(slope > 0, slope, np.nan)
        if null.target.is_measured:  # from the scale of the scores to the target's own
            scores = np.asarray(null.target.responses[0]) * null.in_use
            standard_error *= scores @ self.own_values / (scores @ scores + TINY)
        return Trends(z, z * standard_error, standard_error)


def _steps_of_magnitudes(problem: Problem) -> FloatArray:
    """Give the step in each column's own values from one magnitude to the next. Ranks, as of dates, have none."""
    steps = problem.source.summary.step.copy()
    types = problem.table.types
    steps[[index for index, column in types.items() if column.labels is not None and not column.text]] = np.nan
    return steps


def _frequencies(problem: Problem, mean_magnitudes: FloatArray) -> FloatArray | None:
    """Give the share of the counted allele in each column of genotypes, or None if there is no such column."""
    table = problem.table
    has_alleles = np.arange(table.names.width) < table.n_variants
    has_alleles[list(table.counted_alleles)] = True
    summary = problem.source.summary
    frequencies = np.clip((summary.origin + summary.step * mean_magnitudes) / 2, 0, 1)
    return np.where(has_alleles, frequencies, np.nan) if has_alleles.any() else None
