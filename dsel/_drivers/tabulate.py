"""How a pick acts on its own: its rows, counted by level and class."""

import numpy as np

from dsel._drivers.problem import Problem
from dsel._drivers.variables import Variable, joint_levels
from dsel._input.encoding.levels import count_by_level_and_class
from dsel._results import LevelTable, Step


def level_table(problem: Problem, step: Step, variables: dict[int, Variable]) -> LevelTable:
    """Count the rows of one column, or of each combination of the levels of a pair or a triple that occurs."""
    levels = joint_levels([variables[column] for column in step.features])
    counts = count_by_level_and_class(levels.level_of_row, problem.shown_class_of_row, len(problem.classes.labels))
    loci = [problem.names.locus(column) for column in step.features]
    counts = counts.astype(np.intp, copy=False)
    return LevelTable(levels.labels, problem.classes.labels, counts, loci if any(loci) else None)
