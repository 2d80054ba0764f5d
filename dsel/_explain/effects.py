"""The effects of the kept picks, from one regression on all of them and the covariates.

With groups there may be two: one within the groups, and one of their means. A pick has its effect from the comparison
that admitted it.
"""

import math
from typing import NamedTuple

import numpy as np

from dsel._explain.basis import Estimates
from dsel._explain.estimates import estimate_linear, estimate_logistic
from dsel._explain.outliers import note_on_outliers, with_outliers_drawn_in
from dsel._explain.related import kinship_within
from dsel._explain.steps import Settled
from dsel._explain.variables import Terms, Variable, stack_terms
from dsel._input.notes import Note
from dsel._kernel.kinship import Kinship
from dsel._kernel.partition import split_by_all
from dsel._kernel.scatter import first_row_by_key, sum_by_key
from dsel._problem.problem import Problem
from dsel._results.findings import DIFFERENCE, ODDS_RATIO, Effect
from dsel._rule.regression import stratum_sums
from dsel._typing import NUMPY, BoolArray, FloatArray, HostArray, IntArray

# More coefficients would take longer than the selection did, and nobody could read them.
MAX_COEFFICIENTS = 1000
MAX_DESIGN_ENTRIES = 1 << 26  # rows x terms, which are half a gigabyte

# A larger logarithm of an odds ratio would overflow. Only the far end of a useless interval comes near it.
MAX_LOG_ODDS_RATIO = 700

# Equal rows are fitted as one, if that leaves at most this share of them. A few picks in a tall table leave far less.
MAX_SHARE_OF_DISTINCT_ROWS = 1 / 4


class _DistinctRows(NamedTuple):
    first_rows: IntArray  # one of each kind
    n_copies: IntArray  # the rows that each stands for


def estimate_effects(
    problem: Problem,
    settled: Settled,
    variables: dict[int, Variable],
    terms_by_step: dict[int, Terms],
    of_covariates: list[Terms],
) -> dict[int, Effect]:
    """Give the effect of each step that has kept a column, by the step's index. If there are none, a note says why."""
    all_terms = [*terms_by_step.values(), *of_covariates]
    obstacle = _find_obstacle(problem, n_terms=sum(len(terms.values) for terms in all_terms))
    if obstacle is not None:
        problem.add_note(Note("no-effects", f"The effects of the picks were not estimated, because {obstacle}."))
        return {}

    distinct_rows = _find_distinct_rows(problem, list(variables.values()))
    if distinct_rows is not None:
        all_terms = [terms._replace(values=terms.values[:, distinct_rows.first_rows]) for terms in all_terms]
    design = stack_terms(problem, all_terms)
    comparisons = {settled.steps[index].compared for index in terms_by_step}
    estimates = {compared: _fit(problem, design, distinct_rows, compared) for compared in comparisons}
    effects = {}
    start = 0
    for index, terms in terms_by_step.items():
        span = slice(start, start + len(terms.values))
        effects[index] = _effect_of(problem, terms, estimates[settled.steps[index].compared], span)
        start += len(terms.values)
    return effects


def _find_obstacle(problem: Problem, n_terms: int) -> str | None:
    is_measured = problem.classes.is_measured
    if is_measured and problem.study.target_values is None:
        return "the target holds dates or very long numbers; give it as plain numbers, such as days"
    n_coefficients = n_terms if is_measured else n_terms * (len(problem.classes.labels) - 1)
    if n_coefficients > MAX_COEFFICIENTS:
        return f"there would be {n_coefficients:,} of them, and the limit is {MAX_COEFFICIENTS:,}"
    if n_terms * len(problem.y) > MAX_DESIGN_ENTRIES:
        return f"a regression of {len(problem.y):,} rows on {n_terms:,} terms would take too much memory"
    return None


def _find_distinct_rows(problem: Problem, variables: list[Variable]) -> _DistinctRows | None:
    """Find the rows that differ in their class or in any level. Give None unless a fit of those alone would pay."""
    needs_every_row = problem.study.group_of_row is not None or problem.study.target_values is not None
    if needs_every_row or problem.kinship is not None or any(variable.is_binned for variable in variables):
        return None
    n_rows = len(problem.y)
    kind_of_row = problem.y.astype(np.int32)
    for variable in variables:
        kind_of_row = np.asarray(split_by_all(kind_of_row, [variable.levels.level_of_row]))
        if kind_of_row.max() >= MAX_SHARE_OF_DISTINCT_ROWS * n_rows:
            return None
    n_copies = np.bincount(kind_of_row)
    return _DistinctRows(np.asarray(first_row_by_key(NUMPY, kind_of_row, len(n_copies))), n_copies)


class _Sample(NamedTuple):
    """The rows of one regression."""

    design: FloatArray  # (terms, rows)
    response: FloatArray
    weights: FloatArray
    strata: IntArray | None
    kinship: Kinship | None = None


def _fit(
    problem: Problem, design: FloatArray, distinct_rows: _DistinctRows | None, compared: str | None
) -> dict[int | None, Estimates]:
    """Give the estimates for each class but the reference, by its position among the labels, or else under None.

    With `distinct_rows`, the design holds only those.
    """
    groups = problem.study.group_of_row
    weights = np.ones(design.shape[1]) if distinct_rows is None else distinct_rows.n_copies.astype(np.float64)

    def sample_of(rows: BoolArray, response: FloatArray) -> _Sample:
        in_rows = design if rows.all() else design.compress(rows, axis=1)
        kinship = None if problem.kinship is None else kinship_within(problem.kinship, rows)
        sample = _Sample(in_rows, response, weights[rows], None if groups is None else groups[rows], kinship)
        return _means_of_groups(sample) if compared == "between" else sample

    if problem.study.target_values is not None:
        rows = np.isfinite(problem.study.target_values)
        target, scale = _scaled_target(problem, problem.study.target_values[rows])
        sample = sample_of(rows, target)
        fitted = estimate_linear(sample.design, sample.response, sample.strata, sample.kinship)
        coefficient, standard_error = scale * fitted.coefficient, scale * fitted.standard_error
        return {None: fitted._replace(coefficient=coefficient, standard_error=standard_error)}

    class_of_row = problem.shown_class_of_row
    if distinct_rows is not None:
        class_of_row = class_of_row[distinct_rows.first_rows]
    is_reference = class_of_row == problem.reference_class
    unknown = np.full(len(design), np.nan)
    estimates: dict[int | None, Estimates] = {}
    for label in np.delete(np.arange(len(problem.classes.labels)), problem.reference_class).tolist():
        is_counted = class_of_row == label
        rows = is_counted | is_reference
        if compared == "within":  # a group that lacks either class says nothing
            rows &= np.all(np.asarray(stratum_sums(NUMPY, np.array([is_counted, is_reference], float), groups)), axis=0)
        estimates[label] = Estimates(unknown, unknown, math.nan, np.zeros(len(design), bool))
        if rows.any():
            estimates[label] = estimate_logistic(*sample_of(rows, is_counted[rows].astype(np.float64)))
    return estimates


def _scaled_target(problem: Problem, finite_values: HostArray) -> tuple[FloatArray, float]:
    """Draw any outliers in, and divide by a scale so that no square can overflow. Also give that scale."""
    target, has_outliers = with_outliers_drawn_in(finite_values.astype(np.float64))
    for note in note_on_outliers([problem.preparation.target or "y"] if has_outliers else []):
        problem.add_note(note)
    scale = float(np.abs(target).max(initial=0)) or 1.0
    return target / scale, scale


def target_in_own_units(problem: Problem) -> tuple[FloatArray, float]:
    """Give a measurement with a mean of 0 and a variance of 1, but not as ranks. Also give its standard deviation.

    Classes have the unit 1. Dates and infinite values have none, so they give the scores of the tests and NaN.
    """
    values = problem.study.target_values
    if values is None or not np.isfinite(values).all():
        return np.asarray(problem.engine.target.responses[0]), math.nan if problem.classes.is_measured else 1
    target, scale = _scaled_target(problem, values)
    spread = float(target.std()) or 1.0
    return ((target - target.mean()) / spread).astype(np.float32), scale * spread


def _means_of_groups(sample: _Sample) -> _Sample:
    assert sample.strata is not None
    _, group_of_row, sizes = np.unique(sample.strata, return_inverse=True, return_counts=True)
    sums = sum_by_key(NUMPY, group_of_row, np.concatenate([sample.design, sample.response[None, :]]), len(sizes))
    means = np.asarray(sums) / sizes
    return _Sample(means[:-1], means[-1], np.ones(len(sizes)), strata=None)


def _effect_of(problem: Problem, terms: Terms, estimates_by_class: dict[int | None, Estimates], span: slice) -> Effect:
    """Take one pick's terms out of the estimates."""
    fits = estimates_by_class.values()
    coefficient = np.concatenate([fit.coefficient[span] for fit in fits], dtype=np.float64)
    standard_error = np.concatenate([fit.standard_error[span] for fit in fits], dtype=np.float64)
    margin = standard_error * np.repeat([fit.critical_value for fit in fits], len(terms.comparisons))
    numbers = np.array([coefficient, coefficient - margin, coefficient + margin])

    labels = problem.classes.labels
    classes = [labels[label] for label in estimates_by_class if label is not None for _ in terms.comparisons]
    is_measured = problem.classes.is_measured
    if not is_measured:
        numbers = np.exp(np.clip(numbers, -MAX_LOG_ODDS_RATIO, MAX_LOG_ODDS_RATIO))
    return Effect(
        measure=DIFFERENCE if is_measured else ODDS_RATIO,
        comparisons=terms.comparisons * len(fits),
        estimate=numbers[0],
        low=numbers[1],
        high=numbers[2],
        n_rows=np.tile(terms.n_rows, len(fits)).astype(np.intp),
        separates=np.concatenate([fit.separates[span] for fit in fits]),
        classes=None if is_measured else classes,
        reference_class=None if is_measured else labels[problem.reference_class],
        counted_allele=terms.counted_allele,
        reference_level=terms.reference_level,
        standard_error=standard_error,
    )
