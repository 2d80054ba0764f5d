"""Rows that are not independent: repeated visits, relatives or matched sets."""

from typing import Any, NamedTuple

import numpy as np

from dsel._input import lookup
from dsel._input.encoding import encode
from dsel._input.frames import as_column, is_a
from dsel._input.join.target import ID_NAME
from dsel._input.table import Column, Table, listed
from dsel._kernel import Array, split_cells
from dsel._options import MIN_ROWS

SIZE_EFFECT = 1.0  # as T, of the class on the groups' sizes; chance reaches it about one time in twenty
MOST_SUSPECTS, SAMPLED_ROWS = 50, 10_000  # the search for a subject's ID must cost little on a large table
BY_CHANCE = 1e-6  # that so many repeated values all agree in their class


class Grouping(NamedTuple):
    y: Array  # the class of each unit: a row, or a whole group
    units: Array | None  # (m,) each row's group, if the groups are the units
    strata: Array | None  # for each unit; no shuffle crosses them


def find_groups(table: Table, groups: Any) -> tuple[Column | None, list[int]]:
    """Each row's group, and the column of the table that holds it, if one does."""
    if groups is None:
        return None, []
    if beside := table.row_label(groups):
        return beside, []
    if isinstance(groups, str | int | np.integer):
        j = lookup.find_column(table, "groups", groups if isinstance(groups, str) else int(groups))
        return table.column(j), [j]
    column = as_column("groups", groups)
    if len(column.values) != table.n_rows:
        raise ValueError(f"groups has {len(column.values):,} values, but X has {table.n_rows:,} rows; they must match")
    return column, []


def group_rows(values: Array, y: Array, notes: list[str]) -> Grouping:
    """Decide what the unit is, from each row's group and class."""
    group = _numbered(values)
    size = np.bincount(group)
    of_group = np.zeros(len(size), y.dtype)
    of_group[group] = y
    if n_mixed := len(np.unique(group[of_group[group] != y])):
        notes.append(
            f"The class varies within {n_mixed:,} of the {len(size):,} groups, and only those count: rows were "
            "compared within their group, and H is given the group."
        )
        return Grouping(y, None, group)
    if len(size) == len(y):
        notes.append("Every row is a group of its own, so groups changes nothing.")
        return Grouping(y, None, None)
    if len(size) < MIN_ROWS:
        raise ValueError(
            f"The class is constant in each of only {len(size)} groups, and at least {MIN_ROWS} are needed; "
            "check that groups names the subject or family"
        )
    notes.append(
        f"The class is constant in every group, so the {len(y):,} rows were summarised as {len(size):,}, one for each "
        "group: numbers by their median, levels by the commonest."
    )
    # A summary of many rows is steadier than one of few, so every column shows the group's size.
    band, per_class = np.log2(size), np.bincount(of_group)
    between = per_class @ (np.bincount(of_group, band) / per_class - band.mean()) ** 2
    if size.min() == size.max() or np.sqrt(between / band.var()) - np.sqrt(len(per_class) - 1) < SIZE_EFFECT:
        return Grouping(of_group, group, None)
    notes.append(
        "The classes differ in rows per group, so only groups of like size were compared; H is given the size."
    )
    return Grouping(of_group, group, _numbered(np.floor(2 * band)))


def _numbered(values: Array) -> Array:
    codes = np.unique(values, return_inverse=True)[1]
    return split_cells(np, np.zeros(len(codes), np.int32), codes, len(codes))


def summarise(raw: Array, group: Array, roles: Array) -> Array:
    """One row for each group of raw (m, w): the lower median of numbers, and the commonest of levels.

    Missing values count only where a group has nothing else.
    """
    size, numeric = np.bincount(group), roles == encode.NUMERIC
    order = np.argsort(raw, axis=0)  # NaN last
    order = np.take_along_axis(order, np.argsort(group[order], axis=0, stable=True), axis=0)
    raw, starts = np.take_along_axis(raw, order, axis=0), np.cumsum(size) - size
    chosen = starts[:, None] + np.maximum(np.add.reduceat(raw == raw, starts, dtype=np.intp) - 1, 0) // 2
    if not numeric.all():
        m, row = len(raw), np.arange(len(raw))[:, None]
        new = np.ones(raw.shape, bool)
        new[1:] = raw[1:] != raw[:-1]
        new[starts] = True
        present = (raw == raw) & ((raw >= 0) | (roles != encode.TEXT))
        repeats = (1 + row - np.maximum.accumulate(row * new)) * present
        commonest = m - 1 - np.maximum.reduceat(repeats * m + (m - 1 - row), starts) % m
        chosen = np.where(numeric, chosen, commonest)
    return np.take_along_axis(raw, chosen, axis=0)


def note_subject_ids(
    table: Table, survey: encode.ColumnSummary, skipped: list[int], rows: Array, y: Array
) -> list[str]:
    """A note, if a column of many levels repeats its values and each has one class. `rows` are those of y."""
    binned = sorted(survey.edges)
    ends = binned[: MOST_SUSPECTS // 4] + binned[-MOST_SUSPECTS // 4 :]  # where an ID usually stands
    many = np.flatnonzero(survey.identifier | (survey.levels > encode.FEW_VALUES)).tolist()
    suspects = list(dict.fromkeys(many + ends + skipped))[:MOST_SUSPECTS]
    if not suspects or is_a(table.matrices[0].values, "dask.array", "Array"):
        return []
    sample = np.random.default_rng(0).permutation(len(y))[:SAMPLED_ROWS]
    agreement, found = np.sum((np.bincount(y) / len(y)) ** 2), []
    for j in suspects:
        column, name = table.column(j), table.names.of(j)[0]
        own = sample[~column.absent[rows[sample]]]
        own = own[np.argsort(column.values[rows[own]])]
        values = column.values[rows[own]]
        repeated, changes = values[1:] == values[:-1], y[own][1:] != y[own][:-1]
        determines = not np.any(repeated & changes) and agreement ** repeated.sum() < BY_CHANCE
        # A measurement with a threshold determines the class too.
        unordered = column.text or changes.sum() > 2 * int(y.max()) or ID_NAME.search(str(name))
        if determines and unordered and np.sum(~repeated) >= encode.FEW_VALUES:
            found.append(name)
    if not found:
        return []
    return [
        f"Rows that share a value of {listed(found, 3)} share their class, as with a subject's ID. If the rows are "
        "repeated visits, relatives or replicates, noise will look significant: name the ID in groups (--groups)."
    ]
