"""Finding the class that the caller means by `y`, with a value for each row of the table."""

from typing import Any, NamedTuple

import numpy as np

from dsel._input.column_values import as_column
from dsel._input.library_types import is_a
from dsel._input.lookup import find_column
from dsel._input.notes import Note
from dsel._input.recognition import conventions_of
from dsel._input.table import Column, Table
from dsel._input.wording import TRANSPOSE_ADVICE


class Target(NamedTuple):
    """The class as the user gave it, before its values are numbered or cut into quantiles."""

    column: Column  # with its name, if it has one
    position: int | None = None  # of the column of the table that holds it, if one does


def find_target(table: Table, X: object, y: object) -> tuple[Target, list[Note]]:
    """Find the class. `y` is its values, the name or index of a column, the name of a row label, or None.

    None stands for the class that the table brings itself. `X` is what the table was made of.
    """
    if y is None and table.target is None:
        y = _default_class_column(table)
    if y is None or (isinstance(y, str) and y == table.target_name):
        return _target_from_file(table)
    row_label = table.row_label(y)
    if row_label is not None:
        return Target(row_label._replace(name=y)), []
    if isinstance(y, str):
        return _target_from_column(table, find_column(table, "y", y))
    if isinstance(y, int | np.integer):
        return _target_from_column(table, find_column(table, "y", int(y)))
    return _target_from_values(table, X, y)


def _default_class_column(table: Table) -> int | None:
    """Give the position of the column that is the class by the conventions of the table's format, if there is one."""
    conventions = conventions_of(table)
    name = conventions.default_class_name(table)
    if name is None or not conventions.is_class_column(table, name):
        return None
    return table.positions[name][0]


def _target_from_file(table: Table) -> tuple[Target, list[Note]]:
    """Take the class that came with the file, and is none of its columns."""
    if table.target is None:
        raise ValueError("y is None; pass the class of each row, or the name of its column")
    if table.target.absent.all():
        raise ValueError("The file gives no row a class; pass y, or take it from another file with --target-file")
    return Target(table.target._replace(name=table.target_name)), list(table.class_notes)


def _target_from_column(table: Table, position: int) -> tuple[Target, list[Note]]:
    name = table.names.of_column(position)
    column = table.column(position)._replace(name=name)
    conventions = conventions_of(table)
    if not conventions.is_class_column(table, str(name)):
        return Target(column, position), []
    decoded, notes = conventions.decode_class(column)
    return Target(decoded, position), notes


def _target_from_values(table: Table, X: Any, y: Any) -> tuple[Target, list[Note]]:
    """Take a class that was passed as an array, a list or a series. X and y may be objects of pandas."""
    name = getattr(y, "name", None)
    column = as_column("y", y)._replace(name=name if isinstance(name, str | int) else None)
    notes: list[Note] = []
    both_have_indexes = is_a(X, "pandas", "DataFrame") and is_a(y, "pandas", "Series", "DataFrame")
    if both_have_indexes and not X.index.equals(y.index):
        column, notes = _align_indexes(column, X.index, y.index)

    n_values = len(column.values)
    if n_values != table.n_rows and n_values == table.names.width:
        raise ValueError(f"y has {n_values:,} values, but X has {table.n_rows:,} rows. {TRANSPOSE_ADVICE}")

    position = _find_same_column(table, column)
    if position is not None:
        notes.append(Note("class-among-columns", f"Column {name!r} is the class itself and was left out."))
    return Target(column, position), notes


def _find_same_column(table: Table, column: Column) -> int | None:
    """Find a column of the table with the same name and the same values, as after `select(frame, frame.status)`."""
    if not isinstance(column.name, str) or not table.names.given:
        return None
    for position in table.positions.get(column.name, []):
        if np.array_equal(table.column(position).values, column.values, equal_nan=True):
            return position
    return None


def _align_indexes(column: Column, x_index: Any, y_index: Any) -> tuple[Column, list[Note]]:
    """Put the class in the order of the rows of X, if their two pandas indexes hold IDs. If not, leave it as it is."""
    if not _indexes_hold_ids(x_index, y_index):
        if len(x_index) != len(y_index):
            return column, []  # it will be refused for its length
        sentence = "X and y have different indexes; their rows were matched by position."
        return column, [Note("matched-by-position", sentence)]

    if not y_index.is_unique:
        raise _unusable_indexes("y repeats some")
    partner_of_row = y_index.get_indexer(x_index)  # -1 for a row that has none
    if partner_of_row.max() < 0:
        raise _unusable_indexes(f"none matches: X has {x_index[0]!r}, and y {y_index[0]!r}")
    n_alone_in_x = np.sum(partner_of_row < 0)
    n_alone_in_y = np.sum(~y_index.isin(x_index))
    sentence = (
        f"The rows of X and y were matched by their indexes. With no partner: {n_alone_in_x:,} in X, and "
        f"{n_alone_in_y:,} in y."
    )
    return column.take(partner_of_row), [Note("matched-by-index", sentence)]


def _indexes_hold_ids(x_index: Any, y_index: Any) -> bool:
    """Text is an ID, and so are numbers under one name. Other numbers may be left over from filtering or shuffling."""
    both_are_text = x_index.inferred_type == y_index.inferred_type == "string"
    have_same_name = x_index.names == y_index.names and None not in x_index.names
    return bool(both_are_text or have_same_name)


def _unusable_indexes(cause: str) -> ValueError:
    return ValueError(
        f"The indexes of X and y hold IDs, but {cause}; mend them, or pass y.to_numpy() to go by position"
    )
