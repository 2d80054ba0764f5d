"""Find the columns of a frame that hold numbers which have become text, and read them as a file's would be read.

That happens to every column when a frame that has a row of words is transposed, and to any column in which pandas met
a field such as " " or "<0.4". But text is also how users mark codes, such as "101" for a clinic, and those must stay
levels. So text is read as numbers only on good evidence.
"""

from collections.abc import Mapping

import numpy as np

from dsel._input.encoding.encode import FEW_VALUES
from dsel._input.notes import Note, note_listing, shorten
from dsel._input.read_options import ReadOptions
from dsel._input.table import Column, Names, Retyped
from dsel._input.text import spelling
from dsel._input.text.column_types import are_whole, type_columns
from dsel._input.text.field_codes import FieldGrid
from dsel._input.text.spelling import Meanings
from dsel._typing import FloatArray

MIN_COLUMNS_OF_NUMBERS = 3  # If fewer columns than this spell numbers, they may well be codes.
N_LABELS_GLANCED_AT = 20  # A column is plainly text if most of so many labels are words.

_AS_PYTHON_WRITES_NUMBERS = ReadOptions(decimal=".")


def restore_numbers(columns: Mapping[int, Column], names: Names, n_other_columns: int) -> Retyped:
    """Give the columns that are to be read as numbers, converted. The frame has so many others that hold numbers.

    If the whole frame is text and at least half of its columns spell numbers, all of those count.
    In any other frame, only the columns that look like measurements count.
    A column of few distinct values is left as it is either way, since each value would be a level anyway.
    """
    meanings_by_column = {}
    for position, column in columns.items():
        if column.text and not column.declared and (meanings := _meanings_of_labels(column)) is not None:
            meanings_by_column[position] = meanings
    all_are_text = n_other_columns == 0 and all(column.text for column in columns.values())
    frame_became_text = all_are_text and len(meanings_by_column) >= max(MIN_COLUMNS_OF_NUMBERS, len(columns) / 2)

    restored = {}
    notes: list[Note] = []
    for position, meanings in meanings_by_column.items():
        codes = columns[position].values
        numbers = _distinct_numbers(meanings)
        n_numbers = int(np.count_nonzero(meanings.flags[codes] & spelling.NUMBER))
        has_few_values = len(meanings.text) - 1 <= FEW_VALUES
        if has_few_values or not (frame_became_text or _is_measurement(meanings, numbers, n_numbers)):
            continue
        # The last of the meanings is the empty text, which the code -1 takes.
        codes_of_grid = codes[None, :].astype(np.intp) % len(meanings.text)
        grid = FieldGrid(codes_of_grid, np.arange(len(codes))[None, :], meanings, place="in row")
        name = Names(1, [str(names.of_column(position))])
        typed = type_columns(grid, name, _AS_PYTHON_WRITES_NUMBERS, semicolons=False)
        if not typed.labels:
            restored[position] = typed.column(0)
            notes += typed.notes
    summary = note_listing("text-as-numbers", "Text that was read as numbers", names.of(sorted(restored)))
    return restored, summary + shorten(notes)


def _meanings_of_labels(column: Column) -> Meanings | None:
    """Interpret the labels of a text column, and after them the empty text.

    Give None if the labels are no plain numbers: if most are words, if one has a leading zero, as a postcode may, or if
    two spell the same number, as the codes "1.1" and "1.10" do.
    """
    assert column.labels is not None
    first_labels = [spelling.clean(str(label)) for label in column.labels[:N_LABELS_GLANCED_AT]]
    if 2 * sum(map(spelling.is_word, first_labels)) >= len(first_labels):
        return None
    meanings = spelling.interpret([*map(str, column.labels), ""], ())
    if np.any(meanings.flags & spelling.MAY_BE_CODE):
        return None
    n_spellings = len(set(meanings.text[meanings.flags & spelling.NUMBER != 0].tolist()))
    return meanings if len(_distinct_numbers(meanings)) == n_spellings else None


def _distinct_numbers(meanings: Meanings) -> FloatArray:
    with_point, with_comma = meanings.value.T
    numbers = np.where(np.isnan(with_point), with_comma, with_point)
    return np.unique(numbers[~np.isnan(numbers)])


def _is_measurement(meanings: Meanings, numbers: FloatArray, n_rows_with_numbers: int) -> bool:
    """Codes are whole numbers, or they repeat. And no field among them explains why the column has become text."""
    flags = meanings.flags[:-1]
    has_blank_or_limit = any(text.lower() in spelling.ALWAYS_MISSING for text in meanings.text[:-1][flags == 0])
    has_blank_or_limit |= bool(np.any(flags & spelling.BEYOND_LIMIT))
    seldom_repeat = 2 * len(numbers) > n_rows_with_numbers
    are_bare_digits = are_whole(numbers) and bool(np.all(flags == spelling.NUMBER))
    return has_blank_or_limit or (seldom_repeat and not are_bare_digits)
