"""How the picks act: their rows by level and class."""

import dataclasses

import numpy as np

from dsel._drivers.problem import Problem
from dsel._input.encoding.levels import distinct_of, levels_of
from dsel._input.table import Column
from dsel._records import LevelTable, Step


def with_tables(problem: Problem, steps: list[Step]) -> list[Step]:
    """The columns are fetched together, so that a device is waited for once."""
    columns = problem.columns([j for step in steps for j in step.features]) if steps else {}
    for j, column in columns.items():
        if problem.table.genotypes and (labels := problem.table.genotypes(j)):
            columns[j] = column._replace(labels=labels)
    return [dataclasses.replace(step, table=_table(problem, {j: columns[j] for j in step.features})) for step in steps]


def _table(problem: Problem, members: dict[int, Column]) -> LevelTable:
    edges, classes = problem.source.summary.edges, problem.classes
    levels, labels = zip(*(levels_of(column, edges.get(j)) for j, column in members.items()), strict=True)
    shape, n_classes = list(map(len, labels)), len(classes.labels)
    seen, row = distinct_of(np.ravel_multi_index(levels, shape))
    counts = np.bincount(row * n_classes + classes.place[problem.y], minlength=len(seen) * n_classes)
    by_member = np.array(np.unravel_index(seen, shape)).tolist()
    named = [[own[i] for i in indices] for own, indices in zip(labels, by_member, strict=True)]
    combined = named[0] if len(members) == 1 else list(zip(*named, strict=True))
    loci = list(map(problem.names.locus, members))
    return LevelTable(combined, classes.labels, counts.reshape(-1, n_classes), loci if any(loci) else None)
