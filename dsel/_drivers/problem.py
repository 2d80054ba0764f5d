"""From the caller's X and y to a source of codes and a class, with notes on all that was changed."""

import collections
import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsel._columns.reader import Reading
from dsel._columns.source import LocalSource, Source
from dsel._drivers.eager import Eager
from dsel._input import encode
from dsel._input.frames import as_column, as_table, is_a
from dsel._input.table import Column, Names, Table, listed
from dsel._kernel.arrays import Array
from dsel._kernel.cells import Cells, arrange, split
from dsel._kernel.sampling import Seeded
from dsel._options import MAX_LEVELS, MIN_ROWS, Options, block_memory, check_size
from dsel._records import Preparation

_TWINS = "that differ only in case, spaces or a full stop were kept apart"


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
    column, own = _find_class(table, X, y, notes)
    label = f"y (column {table.names.of(own)[0]!r})" if own else "y"
    y, rows = _encode_class(label, column, table.n_rows, notes)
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
    preparation = _describe(table, survey, constant, exclude, y, notes)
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


def _find_class(table: Table, X: Any, y: Any, notes: list[str]) -> tuple[Column, list[int]]:
    """The class, and the column of the table that holds it, if one does."""
    if y is None or (isinstance(y, str) and y == table.target_name):
        if table.target is None:
            raise ValueError("y is None; pass the class of each row, or the name of its column")
        return table.target, []
    if isinstance(y, str | int | np.integer):
        j = table.find("y", y if isinstance(y, str) else int(y))
        return table.column(j), [j]
    column = as_column("y", y)
    labelled = is_a(X, "pandas", "DataFrame") and is_a(y, "pandas", "Series")
    if labelled and len(X) == len(y) and not X.index.equals(y.index):
        notes.append("X and y have different indexes; their rows were matched by position.")
    name = getattr(y, "name", None)
    for j in table.positions.get(name, []) if isinstance(name, str) and table.names.given else []:
        if np.array_equal(table.column(j).values, column.values, equal_nan=True):
            notes.append(f"Column {name!r} is the class itself and was left out.")
            return column, [j]
    return column, []


def _encode_class(label: str, column: Column, n_rows: int, notes: list[str]) -> tuple[Array, Array | None]:
    """The class as codes, and the rows that have one, unless all do."""
    values, rows = column.values, None
    if len(values) != n_rows:
        raise ValueError(f"{label} has {len(values):,} values, but X has {n_rows:,} rows; they must match")
    check_size(n_rows, 2)
    absent = values < 0 if column.text else values != values
    if absent.any():
        rows = np.flatnonzero(~absent)
        values = values[rows]
        notes.append(f"Rows left out because their class is missing: {n_rows - len(rows):,} of {n_rows:,}.")
    m = len(values)
    if m < MIN_ROWS:
        raise ValueError(f"Too few rows: X has {m} rows with a class, and at least {MIN_ROWS} are needed")
    classes, codes = np.unique(values, return_inverse=True)
    count = len(classes)
    shown = classes.tolist() if column.labels is None else [column.labels[int(c)] for c in classes]
    if count < 2:
        raise ValueError(f"{label} has only one class, {shown[0]!r}; at least two are needed")
    fractional = values.dtype.kind == "f" and bool(np.any(classes != np.floor(classes)))
    many, mostly_unique = count > encode.FEW_VALUES, 2 * count > m and count > 2
    if (many and mostly_unique) or (fractional and (many or mostly_unique)):
        raise ValueError(
            f"{label} has {count:,} distinct values in {m:,} rows, so it looks "
            f"{'like an identifier' if column.text else 'continuous'}; cut or group it into a few classes"
        )
    check_size(m, count)
    if twins := _case_twins(shown if column.text else []):
        notes.append(f"Classes {_TWINS}: {listed(twins)}.")
    if lone := [shown[c] for c in np.flatnonzero(np.bincount(codes) == 1)]:
        notes.append(f"Classes with a single row, which may be typing errors: {listed(lone)}.")
    return split(np, np.zeros(m, np.int32), codes, count).astype(np.uint8), rows


def _case_twins(labels: Any) -> list[str]:
    groups = collections.defaultdict(list)
    for label in labels:
        if isinstance(label, str):
            groups["".join(label.split()).rstrip(".").casefold()].append(label)
    return [label for group in groups.values() if len(group) > 1 for label in group]


def _describe(
    table: Table, survey: encode.Survey, constant: Array, exclude: list[int], y: Array, notes: list[str]
) -> Preparation:
    names, binned, set_aside = table.names, {}, dict[Any, str]()
    for j, edges in sorted(survey.edges.items()):
        labels = table.labels.get(j)
        binned[names.of(j)[0]] = (
            edges if labels is None else [str(labels[int(edge)]).removesuffix(" 00:00:00") for edge in edges]
        )
    if binned:
        notes.append(f"Cut into quantile bins: {listed(list(binned))}.")
    for reason, columns, sentence in (
        ("identifier", np.flatnonzero(survey.identifier), "Set aside as identifiers"),
        ("constant", np.flatnonzero(constant), "Set aside as constant"),
        ("excluded", exclude, "Excluded"),
    ):
        if found := names.of(columns):
            set_aside |= dict.fromkeys(found, reason)
            notes.append(f"{sentence}: {listed(found)}.")
    twins = {j: found for j in sorted(table.text) if survey.levels[j] > 1 and (found := _case_twins(table.labels[j]))}
    if twins:
        notes.append(
            f"Levels {_TWINS} in {listed(names.of(list(twins)))}, such as {listed(next(iter(twins.values())))}."
        )
    if names.given is not None and len(set(names.given)) < names.width:
        shared = [name for name, positions in table.positions.items() if len(positions) > 1]
        notes.append(f"Several columns share a name; tell them apart by index: {listed(shared)}.")
    return Preparation(len(y), names.width, int(y.max()) + 1, table.n_rows - len(y), binned, set_aside, notes)
