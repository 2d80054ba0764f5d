"""How the picks act: their rows, counted by level and class."""

import dataclasses

import numpy as np

from dsel._drivers.problem import Problem
from dsel._input.diagnostics import count_by_level_and_class
from dsel._input.encoding.levels import distinct_of, levels_of
from dsel._input.table import Column
from dsel._report.results import LevelTable, Step


def with_level_tables(problem: Problem, steps: list[Step]) -> list[Step]:
    """Give each step its table. All picks are fetched together, so that a device is waited for only once."""
    if not steps:
        return []
    picked: list[int] = []
    for step in steps:
        picked += step.features
    columns = {index: _with_genotypes(problem, index, column) for index, column in problem.fetch_values(picked).items()}

    completed_steps = []
    for step in steps:
        members = {index: columns[index] for index in step.features}
        completed_steps.append(dataclasses.replace(step, table=_level_table(problem, members)))
    return completed_steps


def _with_genotypes(problem: Problem, index: int, column: Column) -> Column:
    """Label a variant's levels with their alleles, such as "A/G", if the file names them."""
    if problem.table.genotypes is None:
        return column
    labels = problem.table.genotypes(index)
    return column._replace(labels=labels) if labels else column


def _level_table(problem: Problem, members: dict[int, Column]) -> LevelTable:
    """Count the rows of one column, or of each combination of the levels of a pair or a triple that occurs."""
    bin_edges = problem.source.summary.bin_edges
    levels_by_member = []
    labels_by_member = []
    for index, column in members.items():
        level_of_row, labels = levels_of(column, bin_edges.get(index))
        levels_by_member.append(level_of_row)
        labels_by_member.append(labels)

    shape = [len(labels) for labels in labels_by_member]
    combinations, combination_of_row = distinct_of(np.ravel_multi_index(levels_by_member, shape))
    class_of_row = problem.classes.label_index[problem.y]  # in the order in which the classes are shown
    counts = count_by_level_and_class(combination_of_row, class_of_row, len(problem.classes.labels))

    shown_by_member = []
    for labels, levels in zip(labels_by_member, np.unravel_index(combinations, shape), strict=True):
        shown_by_member.append([labels[level] for level in levels.tolist()])
    shown = shown_by_member[0] if len(members) == 1 else list(zip(*shown_by_member, strict=True))

    loci = [problem.names.locus(index) for index in members]
    return LevelTable(shown, problem.classes.labels, counts.astype(np.intp, copy=False), loci if any(loci) else None)
