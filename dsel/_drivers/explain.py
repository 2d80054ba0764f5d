"""What is worked out once the picks are settled: each step's table, and each kept pick's alternatives and effect."""

import dataclasses

import numpy as np

from dsel._columns import progress
from dsel._drivers.effects import estimate_effects
from dsel._drivers.problem import Problem
from dsel._drivers.review import Review
from dsel._drivers.step_records import follows_values
from dsel._drivers.tabulate import level_table
from dsel._drivers.variables import variables_of
from dsel._method.alternatives import Place, find_alternatives
from dsel._method.significance.base import SignificanceTest
from dsel._results import Step
from dsel._results.findings import Alternatives, Effect


def explain_steps(problem: Problem, review: Review) -> list[Step]:
    """Complete the steps. All selected columns are fetched together, so that a device is waited for only once."""
    if not review.steps:
        return []
    variables = variables_of(problem, problem.fetch_values(np.asarray(review.picks.features).tolist()))
    kept = review.kept_columns.tolist()

    alternatives: dict[int, Alternatives] = {}
    effects: dict[int, Effect] = {}
    if problem.options.calibrated and len(kept) > len(problem.include):  # the paper's rule may well have picked noise
        progress.stage("Alternatives", problem.names.of(kept))
        alternatives = _find_alternatives(problem, review)
        effects = estimate_effects(problem, review, variables)

    completed_steps = []
    for index, step in enumerate(review.steps):
        table = level_table(problem, step, variables)
        completed_steps.append(
            dataclasses.replace(step, table=table, alternatives=alternatives.get(index), effect=effects.get(index))
        )
    return completed_steps


def _find_alternatives(problem: Problem, review: Review) -> dict[int, Alternatives]:
    """Give the alternatives of each step that has picked a single column and kept it, by the step's index."""
    is_kept = np.asarray(review.verdicts.is_kept)
    position_of_kept = review.position_of_kept
    places = {}
    for index, step in enumerate(review.steps):
        if len(step.features) == 1 and step.features[0] in position_of_kept:
            partner = None if step.partner is None else position_of_kept.get(step.partner)
            has_pattern_in_cells = step.test == SignificanceTest.finds and not step.merged
            position = position_of_kept[step.features[0]]
            places[index] = Place(position, follows_values(step), has_pattern_in_cells, partner)
    if not places:
        return {}

    candidates = problem.eligible(review.kept_columns)
    sets = find_alternatives(problem.driver, problem.y, review.picks, is_kept, list(places.values()), candidates)
    return {
        index: Alternatives(columns.astype(np.intp), problem.names.of(columns), weights.astype(np.float64))
        for index, (columns, weights) in zip(places, sets, strict=True)
    }
