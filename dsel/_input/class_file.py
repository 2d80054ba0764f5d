"""The class from a second file."""

import dataclasses
from typing import Any

from dsel._input.files import read
from dsel._input.frames import from_objects
from dsel._input.hints import Hints
from dsel._input.on_disk import plink_class
from dsel._input.table import Column, Table, listed


def read_class(path: str, hints: Hints, table: Table, groups: str | None = None) -> Column:
    """Rows match by position; for PLINK data, by the file's IID column if it has one.

    If `groups` names a column of this file and not of the table, that becomes one of the table's row labels.
    """
    plink = table.row_ids is not None
    own = Hints(hints.target, decimal=hints.decimal, missing=hints.missing)
    second = read(path, own, spaces=plink)
    if second.n_rows == table.n_rows + 1 and second.names.given is None and second.names.width == 1:
        first = second.column(0).values  # pandas heads an unnamed column with 0
        if first[0] not in first[1:] or (first[0] == 0 and path.endswith((".csv", ".tsv"))):
            second = read(path, dataclasses.replace(own, header=True), spaces=plink)
            second.notes.append("The first line was read as a header, since there is one line more than rows.")
    table.notes += [f"{path}: {note}" for note in second.notes if "was read as data" not in note]

    fid_iid = plink and second.names.given is None and second.names.width == 3  # PLINK's own form
    ids = [1] if fid_iid else second.positions.get("IID") or second.positions.get("#IID")
    if hints.target is not None:
        column = second.column(second.find_typed("--target", hints.target))
    elif second.names.width == 1 or (ids and ids[0] == second.names.width - 2):
        column = second.column(second.names.width - 1)
    else:
        raise ValueError(f"{path} has the columns {listed(list(second.positions))}; name one with --target")

    def matched(column: Column) -> list[Any]:
        values = column.as_list()
        if not (ids and table.row_ids):
            return values
        by_id = dict(zip(second.column(ids[0]).as_list(), values, strict=True))
        if len(by_id) < len(values):
            raise ValueError(f"{path} repeats an IID, so its rows cannot be matched; make the IIDs unique")
        return [by_id.get(key, by_id.get(int(key)) if key.isdecimal() else None) for key in table.row_ids]

    if groups and groups in second.positions and groups not in table.positions:
        table.row_labels[groups] = from_objects(matched(second.column(second.find("--groups", groups))), True)
    return plink_class(matched(column)) if plink else column
