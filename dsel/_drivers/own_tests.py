"""Each screened column's own test, as other programs report it: a signed z, a nominal p-value, and their inflation."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsel._drivers.effects import MAX_DESIGN_ENTRIES
from dsel._drivers.problem import Problem
from dsel._drivers.variables import MAX_LEVELS_WITH_TERMS, covariate_terms, stack_terms, variables_of
from dsel._kernel.nominal import Nominal
from dsel._kernel.order import OrderKind
from dsel._kernel.regression_z import NullModel
from dsel._kernel.rounding import TINY
from dsel._method.nominal_p import chi_square_p, inflation_of
from dsel._method.regression.basis import Basis, centred, orthonormalising
from dsel._method.regression.logistic import fit_logistic
from dsel._typing import BoolArray, FloatArray


class OwnTests(NamedTuple):
    z: NDArray[np.float64]  # (columns,) NaN where there is none
    p_value: NDArray[np.float64]  # (columns,) 1 where nothing could be tested
    inflation: float | None
    reference_class: Hashable
    log_p_of_tested: NDArray[np.float32]  # -log10(p) of the columns that could be tested


def test_each_column(problem: Problem, nominal: Nominal, is_scored: BoolArray) -> OwnTests:
    """Finish the tests that the screen's pass has begun."""
    chi_square, degrees_of_freedom, z = (np.where(is_scored, np.asarray(field), 0.0) for field in nominal)
    has_two_classes = problem.measured_target is None and len(problem.classes.labels) == 2
    has_one_response = has_two_classes or problem.measured_target is not None
    has_z = is_scored & (np.asarray(problem.source.summary.scales.kind) != OrderKind.NONE) & has_one_response

    null_model = _fit_covariates(problem) if has_z.any() else None
    if null_model is not None:
        z = problem.driver.regress_columns(null_model, has_z)
        chi_square = np.where(has_z, z * z, chi_square)
        degrees_of_freedom = np.where(has_z, z != 0, degrees_of_freedom)
    if has_two_classes and problem.classes.label_index[1] == problem.reference_class:  # the passes count class 1
        z = 0 - z  # -z would print a 0 as -0

    is_tested = degrees_of_freedom > 0
    p_of_tested = chi_square_p(chi_square[is_tested], np.maximum(np.round(degrees_of_freedom[is_tested]), 1))
    p_value = np.ones(len(is_tested))
    p_value[is_tested] = p_of_tested
    inflation = inflation_of(p_of_tested) if is_tested.any() else None
    return OwnTests(
        z=np.where(has_z, z, np.nan),
        p_value=p_value,
        inflation=inflation,
        reference_class=problem.classes.labels[problem.reference_class] if has_two_classes else None,
        log_p_of_tested=np.abs(np.log10(p_of_tested)).astype(np.float32),
    )


def _fit_covariates(problem: Problem) -> NullModel | None:
    """Regress the target on the given columns, as other programs do.

    The screen's own pass allows for them by cells and broken lines. That is safer, but it moves each z by a few tenths.
    Give None where that pass has to do: without covariates, within strata, and if the regression would be too large.
    """
    if not problem.include or problem.strata is not None:
        return None
    covariates = variables_of(problem, problem.fetch_values(problem.include)).values()
    n_levels = [len(covariate.levels.labels) for covariate in covariates]
    if max(n_levels) > MAX_LEVELS_WITH_TERMS or sum(n_levels) * len(problem.y) > MAX_DESIGN_ENTRIES:
        return None
    terms = stack_terms(problem, [covariate_terms(covariate) for covariate in covariates])

    if problem.measured_target is None:
        probabilities = fit_logistic(terms, problem.y == 1, strata=None).probabilities
        return _null_model(terms, problem.y - probabilities, probabilities * (1 - probabilities))
    series = Basis(terms, strata=None).series
    scores = centred(problem.measured_target.scores[None, :], strata=None)[0]
    residuals = scores - (series @ scores) @ series
    noise_variance = residuals @ residuals / max(len(scores) - 1 - len(series), 1)
    return _null_model(terms, residuals, np.full(len(scores), noise_variance))


def _null_model(terms: FloatArray, residuals: FloatArray, variances: FloatArray) -> NullModel:
    """The residuals lose what the terms still explain of them, which is not nothing after a penalised fit."""
    variances = variances + TINY
    centred_terms = centred(terms, None, variances)
    gram = (centred_terms * variances) @ centred_terms.T
    intercept = np.full((1, len(residuals)), 1 / np.sqrt(variances.sum()))
    basis = np.concatenate([intercept, orthonormalising(gram, terms**2 @ variances).T @ centred_terms])
    unexplained = residuals - (basis @ residuals) @ basis * variances
    arrays = (unexplained[:, None], variances[:, None], basis.T)
    return NullModel._make(np.ascontiguousarray(array, np.float32) for array in arrays)
