"""The class from a second file."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from dsel._input import lookup
from dsel._input.encoding import identifiers
from dsel._input.files import read
from dsel._input.formats.plink.rules import plink_class
from dsel._input.join.keys import keys_of
from dsel._input.join.matching import REMEDY, Join, find_join
from dsel._input.read_options import ReadOptions
from dsel._input.table import TRANSPOSE, Column, Table, listed

FAM_WIDTH = 6


def read_class(path: str, hints: ReadOptions, table: Table, wanted: Sequence[str] = ()) -> Column:
    """The class of each row of the table. The `wanted` columns of the file become row labels of the table."""
    second = _read(path, hints, table)
    table.notes = list(table.notes)
    table.notes += [f"{path}: {note}" for note in second.notes if "was read as data" not in note]
    own = second.target is not None and hints.target in (None, second.target_name)
    beside = second.row_label(hints.target)
    j = None if own or beside or hints.target is None else lookup.find_typed_column(second, "--target", hints.target)
    join = find_join(table, second, path, j, hints.id)
    if j is None and not (own or beside):
        j = _only_class(second, path, join)
    column = (beside or second.target) if j is None else second.column(j)
    assert column is not None
    column = column._replace(name=column.name or hints.target if j is None else second.names.of(j)[0])
    if j is not None and (identifiers.is_plink(table) or identifiers.is_plink(second)):
        column = plink_class(column, table.notes)
    others = {
        name: second.column(lookup.find_column(second, path, name)) for name in wanted if name in second.positions
    }
    others = {name: other for name, other in others.items() if name not in table.positions}
    if join is None:
        _note_position(table, second, path)
        table.row_labels |= others
        return column
    _check_repeats(join, path, [column, *others.values()])
    _note_join(table, join, path)
    table.row_labels |= {name: other.take(join.partner) for name, other in others.items()}
    return column.take(join.partner)


def _read(path: str, hints: ReadOptions, table: Table) -> Table:
    """Blanks separate fields only where that gives the file its IDs or its target: a class may be two words."""
    own = ReadOptions(hints.target, decimal=hints.decimal, missing=hints.missing, id=hints.id, memory=hints.memory)
    second = read(path, own, spaces=identifiers.is_plink(table))
    if second.names.width == 1 and path != "-" and second.text and " " in str(second.labels[0][:1]):
        names_another = hints.target not in (None, "0", "-1", *second.positions)
        if names_another or 2 * len(second.labels[0]) > second.n_rows:
            return read(path, own)
    if second.n_rows == table.n_rows + 1 and second.names.given is None and second.names.width == 1:
        first = second.column(0).values  # pandas heads an unnamed column with 0
        if first[0] not in first[1:] or (first[0] == 0 and path.endswith((".csv", ".tsv"))):
            second = read(path, dataclasses.replace(own, header=True), spaces=False)
            second.notes = [
                *second.notes,
                "The first line was read as a header, since there is one line more than rows.",
            ]
    return second


def _only_class(second: Table, path: str, join: Join | None) -> int:
    """The one column that is no ID; or the last, if it follows PLINK's IDs or ends a .fam."""
    width, links = second.names.width, join.links if join else ()
    ids = {link.theirs.index for link in links} | {key.index for key in keys_of(second) if key.is_id or key.row_names}
    after_iid = any(link.ours.word == "iid" and link.theirs.index == width - 2 for link in links)
    if width == 1 or after_iid or (width == FAM_WIDTH and path.lower().endswith(".fam")):
        return width - 1
    if len(rest := set(range(width)) - ids) == 1:
        return rest.pop()
    raise ValueError(f"{path} has the columns {listed(list(second.positions))}; name one with --target")


def _note_position(table: Table, second: Table, path: str) -> None:
    if table.n_rows != second.n_rows:
        remedy = TRANSPOSE if second.n_rows in (table.names.width, table.names.width - 1) else "Give both an ID column"
        raise ValueError(
            f"{path} has {second.n_rows:,} rows and the table {table.n_rows:,}, with no IDs to match them by. {remedy}"
        )
    table.notes.append(f"Rows were matched to those of {path} by position: the two have no IDs to compare.")


def _check_repeats(join: Join, path: str, columns: list[Column]) -> None:
    """An ID may be listed twice, if it says the same both times."""
    if join.repeats and join.ours != join.theirs:
        used, last = set(join.ours), np.array([join.row_of.get(key, -1) for key in join.theirs])
        for column in columns:
            for key, value, other in zip(join.theirs, column.as_list(), column.take(last).as_list(), strict=True):
                if value != other and key in used and None not in key:
                    raise ValueError(
                        f"{path} lists the ID {' '.join(key)!r} more than once, with {value!r} and {other!r}; "
                        f"keep one row for each ID, or {REMEDY}"
                    )


def _note_join(table: Table, join: Join, path: str) -> None:
    def lone(keys: list[Any], partners: Any) -> str:
        found = [" ".join(text or "(empty)" for text in key) for key in keys if key not in partners]
        return f"{len(found):,} of {len(keys):,}, such as {min(found)!r}" if found else ""

    table.notes.append(f"Rows were matched to those of {path} by ID: {join}.")
    if found := lone(join.ours, join.row_of):
        table.notes.append(f"Rows of the table with no partner in {path}, and so no class: {found}.")
    if found := lone(join.theirs, join.row_of.keys() & join.ours):
        table.notes.append(f"Rows of {path} with no partner in the table: {found}.")
    for key, _ in join.links:
        if key.index is not None and (key.is_id or key.says_id or len(join.links) == 1):
            table.no_candidates.setdefault(key.index, identifiers.ID)
