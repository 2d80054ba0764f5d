"""Finding the column that the user means by a name or an index.

Each function takes `argument`, the option or flag in which the user named the column. Errors start with it.
"""

import difflib
from typing import NamedTuple

import numpy as np

from dsel._input.column_values import as_column
from dsel._input.notes import TRANSPOSE_ADVICE, Note, quoted_list
from dsel._input.table import ROW_NAMES, Column, Table
from dsel._input.text.spelling import clean


def find_column(table: Table, argument: str, name_or_index: object) -> int:
    """Give the position of a column. A negative index counts from the end."""
    if isinstance(name_or_index, int):
        return _find_by_index(table, argument, name_or_index)
    return _find_by_name(table, argument, name_or_index)


def find_typed_column(table: Table, argument: str, text: str) -> int:
    """Give the position of a column that was typed on the command line.

    All is text there, so a whole number is taken for an index unless a column has it as its name.
    """
    if text not in table.positions:
        text = clean(text)  # as the names in a file's header were
    is_index = text not in table.positions and text.removeprefix("-").isdecimal()
    if is_index:
        return _find_by_index(table, argument, int(text))
    return _find_by_name(table, argument, text)


class RowValues(NamedTuple):
    """The class or the groups, as the user gave them."""

    column: Column  # a value for each row of the table, with their name if they have one
    position: int | None = None  # of the column of the table that holds them, if one does


def find_values(table: Table, argument: str, name_or_index: str | int | np.integer) -> tuple[Table, RowValues]:
    """Fetch the class or the groups. A name that is also a gene's means the values that describe the samples."""
    if isinstance(name_or_index, str):
        name = as_spelt_in(table, name_or_index)
        column = table.row_label(name)
        if column is not None:
            return table, RowValues(column._replace(name=name))
        if name in table.row_labels:
            sentence = (
                f"Both a column and values beside the table, as in an AnnData's obs, are named {name!r}. Those values "
                f"were taken as {argument}, and the column is a candidate. To take the column, give its index, "
                f"{table.positions[name][0]}."
            )
            column = table.row_labels[name]._replace(name=name)
            return table.with_notes([Note("name-in-and-beside", sentence)]), RowValues(column)
        if table.index is not None and name in table.index.names and name not in table.positions:
            return table, RowValues(as_column(name, table.index.get_level_values(name))._replace(name=name))
    position = find_column(table, argument, name_or_index if isinstance(name_or_index, str) else int(name_or_index))
    return table, RowValues(table.column(position), position)


def as_spelt_in(table: Table, name: str) -> str:
    """Give the one name in or beside the table that differs from this one only in case, unless this one is there."""
    names_beside = table.names_beside
    if name in names_beside or name in table.positions:
        return name
    folded = name.casefold()
    matches = {other for other in (*table.positions, *names_beside) if other.casefold() == folded}
    return matches.pop() if len(matches) == 1 else name


def _find_by_index(table: Table, argument: str, index: int) -> int:
    """Check an index. The columns of a frame may have numbers as their names, so the number may be meant as a name."""
    n_columns = table.names.width
    namesakes = [] if table.names.given is None else table.positions.get(str(index), [])
    if not -n_columns <= index < n_columns:
        if namesakes:
            return _find_by_name(table, argument, str(index))
        raise ValueError(f"{argument}: index {index} is out of range for {n_columns} columns (counted from 0)")

    position = index % n_columns
    names_another_column = bool(namesakes) and position not in namesakes
    if names_another_column and not isinstance(table.names.of_column(namesakes[0]), str):
        raise ValueError(
            f"{argument}: {index} is the index of one column and the name of another; "
            f"give the name as text, such as '{index}'"
        )
    return position


def _find_by_name(table: Table, argument: str, name: object) -> int:
    positions = table.positions.get(as_spelt_in(table, str(name)), [])
    if len(positions) == 1:
        return positions[0]
    if positions:
        raise ValueError(f"{argument}: columns {positions} are all named {name!r}; give the index instead")
    if _names_a_row(table, name):
        raise ValueError(f"{argument}: {name!r} names a row, not a column. {TRANSPOSE_ADVICE}")
    raise ValueError(f"{argument}: no column is named {name!r}; {_suggest_names(table, str(name))}")


def _names_a_row(table: Table, name: object) -> bool:
    """Tell whether a name is among the row names, or in a first column whose text seldom repeats."""
    label_lists = [table.labels.get(0)]
    if ROW_NAMES in table.row_labels:
        label_lists.append(table.row_labels[ROW_NAMES].labels)
    return any(labels is not None and 2 * len(labels) > table.n_rows and name in labels for labels in label_lists)


def _suggest_names(table: Table, unknown_name: str) -> str:
    """Offer the name that is spelt most alike, or else list the names that there are."""
    name_by_folded = {name.casefold(): name for name in (*table.positions, *table.names_beside)}
    close_matches = difflib.get_close_matches(unknown_name.casefold(), name_by_folded, n=1)
    if close_matches:
        return f"did you mean {name_by_folded[close_matches[0]]!r}?"
    suggestion = f"the columns are {quoted_list(list(table.positions))}"
    if table.names_beside:
        suggestion += f"; beside them are {quoted_list(table.names_beside)}"
    return suggestion
