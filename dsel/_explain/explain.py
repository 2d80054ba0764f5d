"""What is worked out once the picks are settled: each step's table, and all that is said of each kept pick."""

import dataclasses
from typing import Any

import numpy as np

from dsel._columns import progress
from dsel._explain.alternatives import Place, find_alternatives
from dsel._explain.effects import MAX_DESIGN_ENTRIES, estimate_effects, target_in_own_units
from dsel._explain.null_model import NullModel, design_of, have_few_levels
from dsel._explain.pick_tests import p_of_pick, share_explained
from dsel._explain.shapes import terms_of_steps
from dsel._explain.steps import Settled, follows_values
from dsel._explain.variables import Terms, Variable, covariate_terms, joint_levels, variables_of
from dsel._input.encoding.levels import count_by_level_and_class
from dsel._problem.problem import Problem
from dsel._results import Alternatives, LevelTable, Step


def explain_steps(problem: Problem, settled: Settled) -> tuple[list[Step], float | None]:
    """Complete the steps, and give the share of the target that the kept picks explain.

    All selected columns are fetched together, so that a device is waited for only once.
    """
    is_tested = problem.options.calibrated  # the paper's rule may well have picked noise
    explained = 0.0 if is_tested else None
    if not settled.steps:
        return [], explained
    picked = [column for step in settled.steps for column in step.features]
    variables = variables_of(problem, problem.fetch_values([*problem.include, *picked]))
    kept = settled.kept_columns.tolist()
    fields = [_describe(problem, step, variables) for step in settled.steps]

    if is_tested and len(kept) > len(problem.include):
        progress.stage("Alternatives", problem.names.of(kept))
        terms_by_step = terms_of_steps(problem, settled, variables)
        of_covariates = [covariate_terms(variables[column]) for column in problem.include]
        for index, effect in estimate_effects(problem, settled, variables, terms_by_step, of_covariates).items():
            fields[index]["effect"] = effect

        places = _places_of_tested(settled)
        p_values, explained = _test_beside_others(problem, settled, places, variables, terms_by_step, of_covariates)
        lists = _alternatives_of(problem, settled, places)
        for index, p_value, alternatives in zip(places, p_values, lists, strict=True):
            fields[index].update(p_nominal=p_value, alternatives=alternatives)
    steps = [dataclasses.replace(step, **further) for step, further in zip(settled.steps, fields, strict=True)]
    return steps, explained


def _describe(problem: Problem, step: Step, variables: dict[int, Variable]) -> dict[str, Any]:
    """Give the fields of a step that need only its own columns."""
    members = [variables[column] for column in step.features]
    gaps = [member.is_unknown if member.numbers is None else np.isnan(member.numbers) for member in members]
    is_known = ~np.any(gaps, axis=0)
    fields = {"table": _level_table(problem, step, variables), "n": int(np.count_nonzero(is_known))}
    first = members[0]
    if len(members) == 1 and first.counted_allele is not None and first.numbers is not None:
        fields["frequency"] = float(np.nanmean(first.numbers)) / 2
    return fields


def _level_table(problem: Problem, step: Step, variables: dict[int, Variable]) -> LevelTable:
    """Count the rows of one column by level and class, or those of each combination of levels in a subset."""
    levels = joint_levels([variables[column] for column in step.features])
    counts = count_by_level_and_class(levels.level_of_row, problem.shown_class_of_row, len(problem.classes.labels))
    loci = [problem.names.locus(column) for column in step.features]
    counts = counts.astype(np.intp, copy=False)
    return LevelTable(levels.labels, problem.classes.labels, counts, loci if any(loci) else None)


def _places_of_tested(settled: Settled) -> dict[int, Place]:
    """Give the place of each step that has admitted a single column and kept it, by the step's index."""
    position_of_kept = settled.position_of_kept
    return {
        index: Place(position_of_kept[step.features[0]], follows_values(step), step.compared == "between")
        for index, step in enumerate(settled.steps)
        if len(step.features) == 1 and step.features[0] in position_of_kept and not step.untested
    }


def _test_beside_others(
    problem: Problem,
    settled: Settled,
    places: dict[int, Place],
    variables: dict[int, Variable],
    terms_by_step: dict[int, Terms],
    terms_of_covariates: list[Terms],
) -> tuple[list[float | None], float | None]:
    """Give the nominal p of each place, and the share explained. Both use the terms of the effects, unless too many."""
    engine = problem.engine
    n_rows = len(problem.y)
    sizes = [len(terms.values) for terms in terms_by_step.values()]
    covariates = [variables[column] for column in problem.include]
    is_small_enough = have_few_levels(covariates, n_rows) and sum(sizes) * n_rows <= MAX_DESIGN_ENTRIES
    of_covariates = design_of(terms_of_covariates if is_small_enough else [], n_rows)
    of_picks = design_of(list(terms_by_step.values()) if is_small_enough else [], n_rows)
    step_of_term = np.repeat(list(terms_by_step), sizes)[: len(of_picks)]

    has_one_response = engine.target.responses.shape[0] == 1  # for more classes, a model of the others is never used
    p_values = []
    for index in places:
        others = np.concatenate([of_covariates, of_picks[step_of_term != index]])
        null = NullModel(engine.target, others if has_one_response else others[:0], has_all_covariates=is_small_enough)
        p_values.append(p_of_pick(engine, settled, settled.steps[index], null, of_picks[step_of_term == index]))
    target = engine.target
    if problem.classes.is_measured:
        target = target._replace(responses=target_in_own_units(problem)[0][None, :])
    return p_values, share_explained(target, of_covariates, of_picks) if is_small_enough else None


def _alternatives_of(problem: Problem, settled: Settled, places: dict[int, Place]) -> list[Alternatives]:
    if not places:
        return []
    candidates = problem.eligible(settled.kept_columns)
    sets = find_alternatives(problem.engine, settled.picks, list(places.values()), candidates)
    return [
        Alternatives(columns.astype(np.intp), problem.names.of(columns), weights.astype(np.float64), is_placed)
        for columns, weights, is_placed in sets
    ]
