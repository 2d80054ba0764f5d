"""The one rule by which values from outside the table reach its rows.

If both have IDs, those are used. Otherwise the rows go by position, and a note says so unless nothing else was
possible.
"""

from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dsel._input.encoding.identifiers import IDENTIFIERS, names_an_id
from dsel._input.join.keys import Key, Side, holds_labels, keys_of_index
from dsel._input.join.links import Matching, RowId
from dsel._input.join.matching import find_matching, match_as_asked, match_by_indexes
from dsel._input.library_types import is_a
from dsel._input.lookup import find_column
from dsel._input.notes import Note
from dsel._input.recognition import MAX_NAMES_SEARCHED, declared_columns
from dsel._input.table import Column, Names, Table
from dsel._input.wording import TRANSPOSE_ADVICE

MAX_CLASS_CODES = 4  # so few whole numbers may well stand for classes. More are at least a score


@dataclass(frozen=True)
class Pairing:
    """Which row of a side belongs to each row of the table."""

    side: Side
    matching: Matching | None  # None if the rows go by position

    def bring(self, column: Column) -> Column:
        """Put a column of the side into the order of the table. A row without a partner gets a missing value."""
        if self.matching is None:
            return column
        _check_repeated_ids(self.matching, self.side, column)
        return column.take(self.matching.partner_of_row)

    def bring_class(self, table: Table, column: Column) -> tuple[Table, Column]:
        """Do the same for the class. Replicates of a measurement give their mean, and the table keeps their values."""
        matching = self.matching
        if matching is None or not matching.side_holds_replicates or not _has_a_mean(column):
            return table, self.bring(column)
        means = _means_by_id(matching, column)
        sentence = (
            f"{self.side.title} lists its {len(matching.side_row_of_id):,} IDs in {len(matching.side_ids):,} rows. The "
            "rows of one ID are a group, which counts once, with the mean of its values."
        )
        do_differ = np.any(means.values[~column.absent] != column.values[~column.absent])
        table = table.with_notes([Note("replicates", sentence)]).replace(replicates=column if do_differ else None)
        return table, self.bring(means)

    @property
    def id_columns(self) -> set[int]:
        """The columns of the side that have served as its ID."""
        links = () if self.matching is None else self.matching.links
        return {link.side_key.position for link in links if link.side_key.position is not None}

    def typed_side(self) -> Table:
        """Give the side's table with the types that it has in the rows which have found a partner."""
        if self.matching is None:
            return self.side.table
        partners = self.matching.partner_of_row
        return self.side.table.typed_on(np.unique(partners[partners >= 0]))


class Joined(NamedTuple):
    """What comes of joining a side."""

    table: Table  # with notes on the join, and with its ID set aside
    pairing: Pairing


class ColumnsOfSide(Mapping[str, Column]):
    """The columns of a side by name, in the order of the table. Each is fetched and checked only if it is used."""

    def __init__(self, pairing: Pairing) -> None:
        self._pairing = pairing
        self._table = pairing.typed_side()

    def __getitem__(self, name: str) -> Column:
        if name not in self:
            raise KeyError(name)
        position = find_column(self._table, self._pairing.side.title, name)
        return self._pairing.bring(self._table.column(position))

    def __contains__(self, name: object) -> bool:
        return name in self._table.positions

    def __iter__(self) -> Iterator[str]:
        return iter(self._table.positions)

    def __len__(self) -> int:
        return len(self._table.positions)


def with_account_of(table: Table, side: Table) -> Table:
    """Give the table the notes on how a side was read. Those of a file start with its path."""
    prefix = "" if side.file is None else f"{side.file}: "
    # It is usual for such a file to have no header, and --header would not apply to it.
    notes = [note._replace(text=prefix + note.text) for note in side.notes if note.code != "first-row-is-data"]
    return table.with_notes(notes).replace(matched_missing=table.matched_missing | side.matched_missing)


def join_vector(table: Table, argument: str, values: Any, n_values: int, content: str = "class") -> Joined:
    """Pair one value for each row with the table's rows. A pandas object may have IDs as its index."""
    index = values.index if is_a(values, "pandas", "Series", "DataFrame") else None
    side = Side(argument, Table(n_values, Names(0), [], index=index), content)
    if index is None or _have_same_index(table, side.table):
        return join_as_matched(table, side, [], None)
    keys = keys_of_index(side.table)
    return join_as_matched(table, side, keys, find_partners(table, side, keys, asked_id=None))


def find_partners(table: Table, side: Side, side_keys: Sequence[Key], asked_id: str | None) -> Matching | None:
    """Match the rows by their IDs. None means that they are to go by position."""
    if asked_id is not None:
        return match_as_asked(table, side, side_keys, asked_id)
    if _have_same_index(table, side.table) and holds_labels(table.index):
        return None
    if not side_keys and side.table.file is None:
        return None
    return match_by_indexes(table, side) or find_matching(table, side, side_keys)


def join_as_matched(table: Table, side: Side, side_keys: Sequence[Key], matching: Matching | None) -> Joined:
    if matching is not None:
        table = _with_ids_set_aside(table, matching).with_notes(_note_matching(matching, side))
        return Joined(table, Pairing(side, matching))
    _check_same_length(table, side)
    table = table.with_notes(_note_position(table, side))
    return Joined(_with_ids_of_side(table, side, side_keys), Pairing(side, None))


# By position


def _have_same_index(table: Table, other: Table) -> bool:
    return table.index is not None and other.index is not None and bool(table.index.equals(other.index))


def shows_ids(table: Table) -> bool:
    """Tell from the names alone whether a table has IDs."""
    if table.row_labels or holds_labels(table.index):
        return True
    first_names = () if table.names.given is None else table.names.given[:MAX_NAMES_SEARCHED]
    return table.file is not None and (any(map(names_an_id, first_names)) or bool(declared_columns(table)))


def _note_position(table: Table, side: Side) -> list[Note]:
    """Say that the rows go by position, unless they are known to be in one order, or there was nothing else to use."""
    if _have_same_index(table, side.table):
        return []
    if table.index is not None and side.table.index is not None:
        sentence = f"X and {side.title} have different indexes; their rows were matched by position."
    elif side.table.file is not None or shows_ids(table) or shows_ids(side.table) or _is_rearranged(side.table):
        sentence = f"Rows were matched to those of {side.title} by position: the two have no IDs to compare."
    else:
        return []
    if side.table.file is None and (_has_own_numbers(table) or _has_own_numbers(side.table)):
        sentence += " An index of numbers counts as an ID only if it has a name, as after .rename_axis('id')."
    return [Note("matched-by-position", sentence, is_warning=_have_same_numbers_in_two_orders(table, side.table))]


def _has_own_numbers(table: Table) -> bool:
    """Tell whether an index holds unnamed numbers other than 0, 1, 2, ... in order."""
    if table.index is None or holds_labels(table.index):
        return False
    return not np.array_equal(table.index, np.arange(table.n_rows))


def _have_same_numbers_in_two_orders(table: Table, other: Table) -> bool:
    """Neither was then numbered afresh, so the numbers are most likely IDs. The indexes are known to differ."""
    return _has_own_numbers(table) and _has_own_numbers(other) and set(table.index) == set(other.index)


def _is_rearranged(table: Table) -> bool:
    return table.index is not None and not table.index.is_monotonic_increasing


def _check_same_length(table: Table, side: Side) -> None:
    n_side_rows = side.table.n_rows
    if n_side_rows == table.n_rows:
        return
    if side.table.file is None:
        remedy = f". {TRANSPOSE_ADVICE}" if n_side_rows == table.names.width else "; they must match"
        raise ValueError(f"{side.title} has {n_side_rows:,} values, but X has {table.n_rows:,} rows{remedy}")
    fits_the_columns = n_side_rows in (table.names.width, table.names.width - 1)  # one column may hold names
    remedy = TRANSPOSE_ADVICE if fits_the_columns else "Give both an ID column"
    raise ValueError(
        f"{side.title} has {n_side_rows:,} rows and the table {table.n_rows:,}, with no IDs to match them by. {remedy}"
    )


def _with_ids_of_side(table: Table, side: Side, side_keys: Sequence[Key]) -> Table:
    """Let a table without IDs take those of a side that stands in its order. The next side is then matched by them."""
    if shows_ids(table):
        return table
    if holds_labels(side.table.index):
        return table.replace(index=side.table.index) if table.index is None else table
    return table.replace(row_labels={key.name: key.column for key in side_keys if key.is_id and key.is_named_as_id})


# By ID


def _has_a_mean(column: Column) -> bool:
    """Tell whether a column holds numbers that can be averaged. The mean of 0 and 1 is a share, so those can."""
    distinct = np.unique(column.values[~column.absent])
    may_be_codes = 2 < len(distinct) <= MAX_CLASS_CODES and np.all(distinct == np.round(distinct))
    return column.labels is None and not may_be_codes


def _means_by_id(matching: Matching, column: Column) -> Column:
    """Give each row of the side the mean of all that have its ID. Where those agree, their value stays as it is."""
    last_rows = matching.side_rows_of(matching.side_ids)
    is_counted = (last_rows >= 0) & ~column.absent
    ids, values = last_rows[is_counted], column.values[is_counted].astype(np.float64)
    lowest = np.full(len(last_rows), np.nan)
    np.fmin.at(lowest, ids, values)
    sizes = np.bincount(ids, minlength=len(lowest))
    excess = np.bincount(ids, weights=values - lowest[ids], minlength=len(lowest)) / np.maximum(sizes, 1)
    return column._replace(values=(lowest + excess)[last_rows])


def _check_repeated_ids(matching: Matching, side: Side, column: Column) -> None:
    """A side may list an ID twice, if it says the same both times, or if the table lists just the same IDs."""
    if not matching.side_repeats_ids or matching.table_ids == matching.side_ids:
        return
    ids_in_table = set(matching.table_ids)
    last_rows = matching.side_rows_of(matching.side_ids)
    rows = zip(matching.side_ids, column.as_list(), column.take(last_rows).as_list(), strict=True)
    remedy = f"keep one row for each ID, or {side.other_remedy}"
    if matching.side_holds_replicates:
        remedy = (
            "only a measured target is averaged over replicates. For anything else, give the table a row for each "
            "replicate, and name the ID in groups (--groups)"
        )
    for row_id, value, last_value in rows:
        if value != last_value and row_id in ids_in_table and None not in row_id:
            raise ValueError(
                f"{side.title} lists the ID {_spell_id(row_id)!r} more than once, with {value!r} and {last_value!r}; "
                f"{remedy}"
            )


def _note_matching(matching: Matching, side: Side) -> list[Note]:
    """Say which IDs were used, and how many rows of either have found no partner."""
    if all(key.is_index for link in matching.links for key in link.keys):
        sentence = f"The rows of X and {side.title} were matched by their indexes."
    else:
        sentence = f"Rows were matched to those of {side.title} by ID: {matching.describe()}."
    notes = [Note("matched-by-id", sentence)]
    for link in matching.links:
        if (example := link.respelt_example()) is not None:
            notes.append(Note("ids-respelt", "IDs such as {!r} and {!r} were taken for the same.".format(*example)))

    shared_ids = matching.side_row_of_id.keys() & matching.table_ids
    alone_in_table = _count_rows_without_partner(matching.table_ids, shared_ids)
    if alone_in_table is not None:
        sentence = f"Rows of the table with no partner in {side.title}, and so no {side.content}: {alone_in_table}."
        notes.append(Note("table-rows-unmatched", sentence))
    alone_in_side = _count_rows_without_partner(matching.side_ids, shared_ids)
    if alone_in_side is not None:
        sentence = f"Rows of {side.title} with no partner in the table: {alone_in_side}."
        notes.append(Note("side-rows-unmatched", sentence))
    return notes


def _count_rows_without_partner(row_ids: list[RowId], shared_ids: Container[RowId]) -> str | None:
    """Give a phrase such as `20 of 200, such as 'S000'`, or None if every row has a partner."""
    lone_ids = [_spell_id(row_id) for row_id in row_ids if row_id not in shared_ids]
    if not lone_ids:
        return None
    return f"{len(lone_ids):,} of {len(row_ids):,}, such as {min(lone_ids)!r}"


def _spell_id(row_id: RowId) -> str:
    return " ".join(text or "(empty)" for text in row_id)


def _with_ids_set_aside(table: Table, matching: Matching) -> Table:
    """Mark the table's ID as no candidate. A part of a joint ID, such as the visit, stays unless it is an ID itself."""
    no_candidates = dict(table.no_candidates)
    for link in matching.links:
        key = link.table_key
        if key.position is not None and (len(matching.links) == 1 or key.is_id or key.is_named_as_id):
            no_candidates.setdefault(key.position, IDENTIFIERS)
    return table.replace(no_candidates=no_candidates)
