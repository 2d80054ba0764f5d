"""From the caller's X and y to a source of codes and a class, with notes on all that was changed."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsel._columns.reader import Reading
from dsel._columns.source import LocalSource, Source
from dsel._drivers.eager import Eager
from dsel._input import encode
from dsel._input.frames import as_table, is_a
from dsel._input.preparation import Preparation, describe
from dsel._input.table import Names, Table, listed
from dsel._input.target import encode_class, find_class
from dsel._kernel import Array, Cells, Seeded, arrange, split
from dsel._options import MAX_LEVELS, Options, block_memory


@dataclass
class Problem(Eager):
    """The eager driver for one table."""

    reading: Reading
    names: Names
    y: Array  # (m,) classes, numbered as they appear
    include: list[int]
    constant: Array  # (p,)
    preparation: Preparation

    def eligible(self, selected: list[int]) -> Array:
        mask = self.source.survey.levels > 1
        mask[selected] = False
        return mask

    def cells_of(self, columns: list[int]) -> Cells:
        return cells_from(self.source.take(columns).T if columns else [], self.y, self.preparation.n_classes)


def cells_from(codes: Any, y: Array, n_classes: int, number: Array = None) -> Cells:
    """The cells `number`, or the whole table, split by each of some columns of codes."""
    number = np.zeros(len(y), np.int32) if number is None else number
    for column in codes:
        number = split(np, number, column, MAX_LEVELS)
    return arrange(np, number, y, n_classes)


def pose(X: Any, y: Any, options: Options, include_argument: str = "include") -> Problem:
    if isinstance(X, str | os.PathLike):
        from dsel._input.files import read
        from dsel._input.hints import Hints

        X = read(X, Hints(y if isinstance(y, str) else None, categorical=options.categorical))
    table = as_table(X)
    notes = list(table.notes)
    column, own = find_class(table, X, y, notes)
    label = f"y (column {table.names.of(own)[0]!r})" if own else "y"
    y, rows = encode_class(label, column, table.n_rows, notes)
    m, n_classes = len(y), int(y.max()) + 1

    include = table.find_all(include_argument, options.include)
    exclude = table.find_all("exclude", options.exclude)
    if both := [j for j in include if j in exclude or j in own]:
        raise ValueError(
            f"{include_argument} names {listed(table.names.of(both))}, which is excluded or is the class; "
            "take it out of one of them"
        )
    roles = np.full(table.names.width, encode.NUMERIC)
    roles[list(table.text)] = encode.TEXT
    roles[table.find_all("categorical", options.categorical)] = encode.CATEGORICAL
    roles[exclude + own] = encode.SKIPPED

    counts = max(options.n_draws, options.n_shuffles // 2) * n_classes
    reading = Reading(options.backend, block_memory(options, m, n_classes), options.bins, rows, counts)
    source = _open(table, roles, reading, options)
    survey = source.survey
    if survey.levels.max() > MAX_LEVELS:
        j = int(survey.levels.argmax())
        raise ValueError(
            f"Column {table.names.of(j)[0]!r} has {survey.levels[j]:,} levels, over the limit of "
            f"{MAX_LEVELS:,}; exclude it, or merge its rare levels"
        )
    if identifiers := [j for j in include if survey.identifier[j]]:
        raise ValueError(
            f"{include_argument} names {listed(table.names.of(identifiers))}, which looks like an identifier; "
            "name it in categorical as well if it is not"
        )
    constant = (survey.levels == 1) & ~survey.identifier & (roles != encode.SKIPPED)
    preparation = describe(table, survey, constant, exclude, y, notes)
    sampler = Seeded(options.seed, m, options.n_draws, options.n_shuffles)
    return Problem(options, source, sampler, reading, table.names, y, include, constant, preparation)


def _open(table: Table, roles: Array, reading: Reading, options: Options) -> Source:
    if not any(is_a(matrix.values, "dask.array", "Array") for matrix in table.matrices):
        return LocalSource(table.matrices, roles, reading)
    if options.order == 2:
        raise ValueError(
            "order=2 does not run on a cluster, since each column would have to meet every other; "
            "use order=1, or load the columns of interest on one machine"
        )
    from dsel._columns.cluster import ClusterSource

    return ClusterSource(table.matrices, roles, reading)
