"""Bringing the values of a side into the order of the table, and telling the user how their rows were paired."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from dsel._input.encoding.encode import FEW_VALUES
from dsel._input.encoding.identifiers import IDENTIFIERS, declared_columns, names_an_id
from dsel._input.formats.plink.rules import MAX_NAMES_SEARCHED, follows_plink
from dsel._input.join.keys import Key, find_keys, holds_labels, joint_key, keys_of_columns
from dsel._input.join.matching import Matching, Side, find_matching, match_as_asked
from dsel._input.library_types import is_a
from dsel._input.lookup import find_column
from dsel._input.missing_values import column_without_sure_codes
from dsel._input.notes import TRANSPOSE_ADVICE, Note
from dsel._input.table import ROW_NAMES, Column, Names, Table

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
        column, notes = column_without_sure_codes(column, table)  # a mean would hide them
        means = _means_by_id(matching, column)
        sentence = (
            f"{self.side.title} lists its {len(matching.theirs.distinct):,} IDs in {len(matching.side_ids):,} rows. "
            "The rows of one ID are a group, which counts once, with the mean of its values."
        )
        do_differ = np.any(means.values[~column.absent] != column.values[~column.absent])
        table = table.with_notes([*notes, Note("replicates", sentence)]).replace(
            replicates=column if do_differ else None
        )
        return table, self.bring(means)

    @property
    def id_columns(self) -> set[int]:
        """The columns of the side that are declared as IDs, or have served as one, or repeat that."""
        side = self.side.table
        if self.matching is None:
            return set(declared_columns(side))
        key = self.matching.theirs
        ids = {*declared_columns(side), *key.positions}
        ids.update(at for other in find_keys(side) if other.texts == key.texts for at in other.positions)
        has_family_first = 1 in ids and side.names.given is None and side.file is not None  # as PLINK's files have
        return ids | {0} if has_family_first else ids

    def typed_side(self) -> Table:
        """Give the side's table with the types that it has in the rows which have found a partner."""
        if self.matching is None:
            return self.side.table
        partners = self.matching.partner_of_row
        return self.side.table.typed_on(np.unique(partners[partners >= 0]))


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


def join_vector(
    table: Table, argument: str, values: Any, n_values: int, content: str = "class"
) -> tuple[Table, Pairing]:
    """Pair one value for each row with the table's rows. A pandas object may have IDs as its index."""
    index = values.index if is_a(values, "pandas", "Series", "DataFrame") else None
    side = Side(argument, Table(n_values, Names(0), [], index=index), content)
    keys = keys_of_side(table, side)
    pairing = find_partners(table, side, keys, asked_id=None)
    return join_as_paired(table, pairing, keys), pairing


def keys_of_side(table: Table, side: Side) -> list[Key]:
    """Give the labels of a side that are to be compared with the table's."""
    has_same_index = _have_same_index(table, side.table)
    keys = find_keys(side.table.replace(index=None, row_labels={}) if has_same_index else side.table)
    if side.content == "covariates" and side.table.names.width == 1:  # that is the covariate, whatever it holds
        return [key for key in keys if not key.positions]
    if follows_plink(table) and side.table.file and side.table.names.width > 1 and not follows_plink(side.table):
        first_two = joint_key(keys_of_columns(side.table, [0, 1]))  # PLINK takes these for the FID and the IID
        if any(key.distinct & first_two.distinct for key in find_keys(table)):
            keys.append(first_two)
    return keys


def has_samples_across(side: Table, table: Table) -> bool:
    """Tell whether the header of a side holds the table's IDs, as in the covariates of eQTL tools."""
    if side.names.given is None or 2 * side.names.width <= FEW_VALUES or side.n_rows == table.n_rows:
        return False
    header = side.positions.keys()
    return any(key.is_id and 2 * len(key.distinct & header) > max(len(header), FEW_VALUES) for key in find_keys(table))


def find_partners(table: Table, side: Side, keys: Sequence[Key], asked_id: str | Literal[False] | None) -> Pairing:
    """Pair the rows as the user has asked, or else by the rule."""
    if asked_id:
        return Pairing(side, match_as_asked(table, side, keys, asked_id))
    if asked_id is False or not keys or (_have_same_index(table, side.table) and holds_labels(table.index)):
        return Pairing(side, None)
    return Pairing(side, find_matching(table, side, keys))


def join_as_paired(table: Table, pairing: Pairing, side_keys: Sequence[Key]) -> Table:
    """Give the table with notes on the join, and with its ID set aside."""
    side, matching = pairing.side, pairing.matching
    if matching is not None:
        return _with_ids_set_aside(table, matching.ours).with_notes(_note_matching(matching, side))
    _check_same_length(table, side)
    return _with_ids_of_side(table.with_notes(_note_position(table, side)), side, side_keys)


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
        reason = "as --no-id asks" if table.read_options.id is False else "since the two have no IDs to compare"
        sentence = f"Rows were matched to those of {side.title} by position, {reason}."
    else:
        return []
    return [Note("matched-by-position", sentence)]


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
    remedy = TRANSPOSE_ADVICE if fits_the_columns else "Give both an ID column, or name it with --id"
    raise ValueError(
        f"{side.title} has {n_side_rows:,} rows and the table {table.n_rows:,}, with no IDs to match them by. {remedy}"
    )


def _with_ids_of_side(table: Table, side: Side, side_keys: Sequence[Key]) -> Table:
    """Let a table without IDs take those of a side that stands in its order. The next side is then matched by them."""
    if shows_ids(table):
        return table
    if holds_labels(side.table.index):
        return table.replace(index=side.table.index) if table.index is None else table
    ids = [key for key in side_keys if key.is_id and key.is_named_as_id and key.n_parts == 1]
    return table.replace(row_labels={key.name or ROW_NAMES: key.column for key in ids})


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
    if not matching.theirs.repeats or matching.table_ids == matching.side_ids:
        return
    last_rows = matching.side_rows_of(matching.side_ids)
    rows = zip(matching.side_ids, column.as_list(), column.take(last_rows).as_list(), strict=True)
    remedy = f"keep one row for each ID, or {side.way_to_id}"
    if matching.side_holds_replicates:
        remedy = (
            "only a measured target is averaged over replicates. For anything else, give the table a row for each "
            "replicate, and name the ID in groups (--groups)"
        )
    for row_id, value, last_value in rows:
        if value != last_value and row_id in matching.shared:
            raise ValueError(
                f"{side.title} lists the ID {row_id!r} more than once, with {value!r} and {last_value!r}; {remedy}"
            )


def _note_matching(matching: Matching, side: Side) -> list[Note]:
    """Say which IDs were used, and how many rows of either have found no partner."""
    ours, theirs = matching.keys
    if ours.is_index and theirs.is_index:
        sentence = f"The rows of X and {side.title} were matched by their indexes."
    else:
        sentence = f"Rows were matched to those of {side.title} by ID: {matching.describe()}."
    notes = [Note("matched-by-id", sentence)]
    if matching.is_respelt:
        partners = [(ours.texts[row], theirs.texts[at]) for row, at in enumerate(matching.partner_of_row) if at >= 0]
        example = next(pair for pair in partners if pair[0] != pair[1])
        notes.append(Note("ids-respelt", "IDs such as {!r} and {!r} were taken for the same.".format(*example)))

    subject = f"Rows of the table with no partner in {side.title}, and so no {side.content}"
    notes += _note_lone_rows(subject, ours, [row_id not in matching.shared for row_id in matching.table_ids])
    subject = f"Rows of {side.title} with no partner in the table"
    return notes + _note_lone_rows(subject, theirs, [row_id not in matching.shared for row_id in matching.side_ids])


def _note_lone_rows(subject: str, key: Key, is_alone: list[bool]) -> list[Note]:
    ids = [text or "(empty)" for text in itertools.compress(key.texts, is_alone)]
    if not ids:
        return []
    return [Note("rows-unmatched", f"{subject}: {len(ids):,} of {len(is_alone):,}, such as {min(ids)!r}.")]


def _with_ids_set_aside(table: Table, key: Key) -> Table:
    """Mark the table's ID as no candidate. A part of a joint ID, such as the visit, stays unless it is an ID itself."""
    parts = keys_of_columns(table, key.positions)
    ids = [part.positions[0] for part in parts if key.n_parts == 1 or part.is_id or part.is_named_as_id]
    return table.replace(no_candidates=dict.fromkeys(ids, IDENTIFIERS) | dict(table.no_candidates))
