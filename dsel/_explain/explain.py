"""What is worked out once the picks are settled: each step's table, and each kept pick's alternatives and effect."""

import dataclasses

import numpy as np

from dsel._columns import progress
from dsel._explain.alternatives import Place, find_alternatives
from dsel._explain.effects import estimate_effects
from dsel._explain.steps import Settled, follows_values
from dsel._explain.variables import Variable, joint_levels, variables_of
from dsel._input.encoding.levels import count_by_level_and_class
from dsel._problem.problem import Problem
from dsel._results import Alternatives, Effect, LevelTable, Step


def explain_steps(problem: Problem, settled: Settled) -> list[Step]:
    """Complete the steps. All selected columns are fetched together, so that a device is waited for only once."""
    if not settled.steps:
        return []
    picked = [column for step in settled.steps for column in step.features]
    variables = variables_of(problem, problem.fetch_values([*problem.include, *picked]))
    kept = settled.kept_columns.tolist()

    alternatives: dict[int, Alternatives] = {}
    effects: dict[int, Effect] = {}
    if problem.options.calibrated and len(kept) > len(problem.include):  # the paper's rule may well have picked noise
        progress.stage("Alternatives", problem.names.of(kept))
        alternatives = _find_alternatives(problem, settled)
        effects = estimate_effects(problem, settled, variables)

    completed_steps = []
    for index, step in enumerate(settled.steps):
        table = _level_table(problem, step, variables)
        completed_steps.append(
            dataclasses.replace(step, table=table, alternatives=alternatives.get(index), effect=effects.get(index))
        )
    return completed_steps


def _level_table(problem: Problem, step: Step, variables: dict[int, Variable]) -> LevelTable:
    """Count the rows of one column by level and class, or those of each combination of levels in a subset."""
    levels = joint_levels([variables[column] for column in step.features])
    counts = count_by_level_and_class(levels.level_of_row, problem.shown_class_of_row, len(problem.classes.labels))
    loci = [problem.names.locus(column) for column in step.features]
    counts = counts.astype(np.intp, copy=False)
    return LevelTable(levels.labels, problem.classes.labels, counts, loci if any(loci) else None)


def _find_alternatives(problem: Problem, settled: Settled) -> dict[int, Alternatives]:
    """Give the alternatives of each step that has picked a single column and kept it, by the step's index."""
    position_of_kept = settled.position_of_kept
    places = {
        index: Place(position_of_kept[step.features[0]], follows_values(step), step.compared == "between")
        for index, step in enumerate(settled.steps)
        if len(step.features) == 1 and step.features[0] in position_of_kept
    }
    if not places:
        return {}

    candidates = problem.eligible(settled.kept_columns)
    sets = find_alternatives(problem.engine, settled.picks, list(places.values()), candidates)
    return {
        index: Alternatives(columns.astype(np.intp), problem.names.of(columns), weights.astype(np.float64))
        for index, (columns, weights) in zip(places, sets, strict=True)
    }
