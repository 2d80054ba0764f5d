"""From the caller's X and y to a source of codes and a class, with notes on all that was changed."""

import dataclasses
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from dsel._columns.automatic import work_of
from dsel._columns.reader import Reading
from dsel._columns.source import LocalSource, Source
from dsel._drivers.eager import Eager
from dsel._input import doubts, encode, identifiers
from dsel._input.formats.annotated import from_anndata
from dsel._input.frames import as_table, is_a
from dsel._input.groups import find_groups, group_rows, note_subject_ids
from dsel._input.hints import Hints
from dsel._input.levels import levels_of
from dsel._input.preparation import Preparation, describe
from dsel._input.table import Names, Table, listed
from dsel._input.target import Classes, encode_class, find_class
from dsel._kernel import Array, Cells, Seeded, arrange, load, split
from dsel._method.picks import Picks
from dsel._options import MAX_LEVELS, Options, block_memory
from dsel._records import LevelTable


@dataclasses.dataclass
class Problem(Eager):
    """The eager driver for one table."""

    reading: Reading
    names: Names
    y: Array  # (m,) classes, numbered as they appear
    include: list[int]
    constant: Array  # (p,)
    preparation: Preparation
    table: Table
    strata: Array | None  # (m,) no shuffle crosses them
    settings: dict[str, Any]
    classes: Classes
    roles: Array  # (p,)
    announced: set[int] = dataclasses.field(default_factory=set)  # the orders whose scan the user has been told of

    def eligible(self, selected: Array | list[int]) -> Array:
        mask = self.source.survey.levels > 1
        mask[selected] = False
        return mask

    def start(self) -> tuple[Picks, Cells]:
        """The included columns, and their cells."""
        cells = cells_from([], self.y, self.preparation.n_classes, self.strata)
        weights = np.zeros((cells.n_classes, 0), np.float32)
        nothing = Picks(np.zeros(0, np.intp), [], 0, len(self.include), 0, self.strata, {}, weights)
        return self.add(nothing, cells, self.include)

    def add(self, picks: Picks, cells: Cells, columns: Sequence[int]) -> tuple[Picks, Cells]:
        if not columns:
            return picks, cells
        codes = list(self.source.take(columns).T)
        binned = {picks.count + i: self._numbers(j) for i, j in enumerate(columns) if j in self.source.survey.edges}
        picks = picks._replace(
            features=np.append(picks.features, columns),
            codes=picks.codes + codes,
            count=picks.count + len(columns),
            numbers=picks.numbers | binned,
        )
        return picks, cells_from(codes, cells.y, cells.n_classes, cells.number)

    def tabulate(self, columns: Sequence[int]) -> LevelTable:
        """The rows by class, and by the levels of a column or their combinations in a subset."""
        survey, levels, labels = self.source.survey, [], []
        for j in columns:
            column = self.table.shown(j)
            values = self.reading.rows_of(load("numpy"), column.values[:, None], self.roles[[j]])[1][:, 0]
            level, own = levels_of(column._replace(values=values), survey.edges.get(j))
            levels.append(level)
            labels.append(own)
        shape, n_classes = list(map(len, labels)), len(self.classes.labels)
        seen, row = np.unique(np.ravel_multi_index(levels, shape), return_inverse=True)
        counts = np.bincount(row * n_classes + self.classes.place[self.y], minlength=len(seen) * n_classes)
        named = [[own[i] for i in indices] for own, indices in zip(labels, np.unravel_index(seen, shape), strict=True)]
        loci = [self.names.locus(j) for j in columns]
        combined = named[0] if len(columns) == 1 else list(zip(*named, strict=True))
        return LevelTable(combined, self.classes.labels, counts.reshape(-1, n_classes), loci if any(loci) else None)

    def note_copy(self, best: Sequence[int]) -> None:
        """Say so if the best candidate is one column that gives the class away."""
        if len(best) == 1:
            name, codes = self.names.of(best)[0], self.source.take(list(best))[:, 0]
            self.preparation.notes.extend(doubts.note_copy(name, codes, self.y))

    def _numbers(self, column: int) -> Array:
        """A column's values, standardised. The bins and the missing level account for those that are not finite."""
        raw = self.table.column(column).values[:, None]
        values = self.reading.rows_of(load("numpy"), raw, np.array([encode.NUMERIC]))[1][:, 0].astype(np.float64)
        finite = np.isfinite(values)
        values = values[finite] / np.abs(values[finite]).max()  # or their squares could overflow
        numbers = np.zeros(len(finite), np.float32)
        numbers[finite] = (values - values.mean()) / (values.std() or 1)
        return numbers


def cells_from(codes: Any, y: Array, n_classes: int, number: Array = None) -> Cells:
    """The cells `number`, or the whole table, split by each of some columns of codes."""
    number = np.zeros(len(y), np.int32) if number is None else number
    for column in codes:
        number = split(np, number, column, MAX_LEVELS)
    return arrange(np, number, y, n_classes)


def _as_table(X: Any, y: Any, options: Options) -> Table:
    if isinstance(X, str | os.PathLike):
        from dsel._input.files import read

        return read(X, Hints(y if isinstance(y, str) else None, categorical=options.categorical, memory=options.memory))
    return from_anndata(X) if is_a(X, "anndata", "AnnData") else as_table(X)


def pose(X: Any, y: Any, options: Options, include_argument: str = "include") -> Problem:
    table = _as_table(X, y, options)
    table.adopt([*options.include, *options.categorical])
    notes = list(table.notes)
    column, own = find_class(table, X, y, notes)
    label = f"y (column {table.names.of(own)[0]!r})" if own else "y"
    groups, grouped_by = find_groups(table, options.groups)
    if grouped_by and grouped_by == own:
        raise ValueError("groups names the class itself; name the column of subjects, families or matched sets")
    classes = encode_class(label, column, groups, table.n_rows, options.target_bins, notes)
    y, rows = classes.y, classes.rows
    kept, units, strata = np.arange(table.n_rows) if rows is None else rows, None, None
    if groups:
        y, units, strata = group_rows(groups.values[kept], y, notes)
    m, n_classes = len(y), int(y.max()) + 1

    include = table.find_all(include_argument, options.include)
    exclude = table.find_all("exclude", options.exclude)
    if both := [j for j in include if j in exclude + own + grouped_by]:
        raise ValueError(
            f"{include_argument} names {listed(table.names.of(both))}, which is excluded or is the class "
            "or the group; take it out of one of them"
        )
    roles = np.full(table.names.width, encode.NUMERIC)
    roles[list(table.text)] = encode.TEXT
    categorical, marked = table.find_all("categorical", options.categorical), identifiers.declared(table)
    roles[categorical + [j for j in include if j in marked and j in table.text]] = encode.CATEGORICAL
    named = {*include, *categorical, *exclude, *own, *grouped_by}
    no_candidates = {j: kind for j, kind in marked.items() if j not in named}
    roles[[*exclude, *own, *grouped_by, *no_candidates]] = encode.SKIPPED

    counts = max(options.n_draws, options.n_shuffles // 2) * n_classes
    work = work_of(m, len(roles), n_classes, options.order)
    reading = Reading(options.backend, block_memory(options, m, n_classes), options.bins, rows, counts, units, work)
    source = _open(table, roles, reading, options)
    survey = source.survey
    for j, kind in identifiers.among_numbers(table, survey).items():
        if j not in named:
            no_candidates[j], roles[j], survey.levels[j] = kind, encode.SKIPPED, 1
            del survey.edges[j]
    if survey.levels.max() > MAX_LEVELS:
        j = int(survey.levels.argmax())
        raise ValueError(
            f"Column {table.names.of(j)[0]!r} has {survey.levels[j]:,} levels, over the limit of "
            f"{MAX_LEVELS:,}; exclude it, or merge its rare levels"
        )
    if unusable := [j for j in include if survey.identifier[j]]:
        raise ValueError(
            f"{include_argument} names {listed(table.names.of(unusable))}, which looks like an identifier; "
            "name it in categorical as well if it is not"
        )
    constant = (survey.levels == 1) & ~survey.identifier & (roles != encode.SKIPPED)
    preparation = describe(table, survey, constant, exclude, no_candidates, y, table.n_rows - len(kept), notes)
    sizes = dict(zip(classes.labels, np.bincount(classes.place[y]).tolist(), strict=True))
    preparation = dataclasses.replace(preparation, file=table.file, target=column.name, classes=sizes)
    if not groups:
        notes += note_subject_ids(table, survey, [*exclude, *no_candidates], kept, y)
    if units is None:
        notes += doubts.note_codes(table, survey, kept, y)
    settings = options.settings(source.backend)
    if groups and not isinstance(options.groups, str):
        settings["groups"] = grouped_by[0] if grouped_by else groups.as_list()
    sampler = Seeded(options.seed, m, options.n_draws, options.n_shuffles)
    return Problem(
        options, source, sampler, reading, table.names, y, include, constant, preparation, table, strata, settings,
        classes, roles,
    )  # fmt: skip


def _open(table: Table, roles: Array, reading: Reading, options: Options) -> Source:
    if not any(is_a(matrix.values, "dask.array", "Array") for matrix in table.matrices):
        return LocalSource(table.matrices, roles, reading)
    if options.order > 1:
        raise ValueError(
            f"order={options.order} does not run on a cluster, since each column would have to meet every other; "
            "use order=1, or load the columns of interest on one machine"
        )
    from dsel._columns.cluster import open_dask

    return open_dask(table.matrices, roles, reading)
