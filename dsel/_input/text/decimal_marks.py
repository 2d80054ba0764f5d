"""Whether each numeric column has a decimal point or a decimal comma.

Most columns show it: 1.5 can only have a decimal point. But in an *ambiguous* column every mark could also separate
thousands, as in 1.234. Such a column follows the user's option, or else the other columns of the file.
"""

import numpy as np

from dsel._input.notes import Note
from dsel._input.text.field_codes import FieldGrid
from dsel._input.text.spelling import HAS_COMMA, NOT_COMMA, NOT_POINT, TWO_WAYS, FlagArray
from dsel._typing import BoolArray, IntArray


def choose_decimal_marks(
    grid: FieldGrid, column_names: list[str], flags: FlagArray, requested_mark: str | None, *, semicolons: bool
) -> tuple[BoolArray, list[Note]]:
    """Mark the columns that have a decimal comma, and note any guess. A column's flags are 0 unless it is numeric.

    `semicolons` is True if those separate the fields. That is the custom where the comma is the decimal mark.
    """
    needs_comma = flags & NOT_POINT != 0
    needs_point = flags & NOT_COMMA != 0
    is_ambiguous = (flags & TWO_WAYS != 0) & ~needs_comma & ~needs_point

    columns_agree = needs_point.any() != needs_comma.any()
    if requested_mark or columns_agree:
        file_has_comma = requested_mark == "," if requested_mark else needs_comma.any()
        return needs_comma | (is_ambiguous & file_has_comma), []

    is_ambiguous_comma = is_ambiguous & (flags & HAS_COMMA != 0)
    if semicolons:
        # Whichever mark a column has is taken for its decimal mark, and that is a guess for points and commas alike.
        has_decimal_comma = needs_comma | is_ambiguous_comma
        is_guess = is_ambiguous
    else:
        # A point is surely a decimal point. A comma is guessed to separate thousands.
        has_decimal_comma = needs_comma
        is_guess = is_ambiguous_comma
    return has_decimal_comma, _check_guesses(grid, column_names, np.flatnonzero(is_guess))


def _check_guesses(grid: FieldGrid, column_names: list[str], guessed_columns: IntArray) -> list[Note]:
    """Refuse a guess that could change the picks. Harmless guesses get one note between them."""
    if len(guessed_columns) == 0:
        return []
    for column in guessed_columns.tolist():
        if not _has_same_order_either_way(grid, column):
            doubt = _describe_doubt(grid, column)
            raise ValueError(f"in column {column_names[column]!r}, {doubt}; use --decimal . or --decimal ,")
    doubt = _describe_doubt(grid, int(guessed_columns[0]))
    message = f"{doubt}. The picks are the same either way; --decimal settles the bin edges."
    return [Note("ambiguous-decimal-mark", message)]


def _has_same_order_either_way(grid: FieldGrid, column: int) -> bool:
    """Tell whether both marks rank the column's values alike. They do for 1.234 and 2.345, but not for 1.234 and 5."""
    with_point, with_comma = grid.meanings.value[grid.codes[column]].T
    _, ranks_with_point = np.unique(with_point, return_inverse=True)
    _, ranks_with_comma = np.unique(with_comma, return_inverse=True)
    return np.array_equal(ranks_with_point, ranks_with_comma)


def _describe_doubt(grid: FieldGrid, column: int) -> str:
    is_ambiguous = grid.meanings.flags[grid.codes[column]] & TWO_WAYS != 0
    return f"{grid.quote_first(column, is_ambiguous)} can be read with either decimal mark"
