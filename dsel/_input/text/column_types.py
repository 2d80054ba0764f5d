"""Whether each column of a table of text holds numbers, dates or text, and its values as that type."""

import functools
import re
from collections.abc import Iterator, Sequence

import numpy as np

from dsel._input.column_values import from_labels, from_objects
from dsel._input.encoding.encode import FEW_VALUES
from dsel._input.encoding.identifiers import names_an_id
from dsel._input.encoding.levels import distinct_of
from dsel._input.encoding.ordered import MISSING_TEXT
from dsel._input.notes import Note, note_listing, quoted_list, shorten
from dsel._input.read_options import ReadOptions
from dsel._input.table import PLAIN_NUMBERS, Column, Matrix, Names, Retyped, Table
from dsel._input.text.dates import date_readings
from dsel._input.text.decimal_marks import choose_decimal_marks
from dsel._input.text.field_codes import FieldGrid
from dsel._input.text.mixed_columns import has_word, judge_mixed_columns, place_beyond_limits
from dsel._input.text.numbering import Numbering
from dsel._input.text.spelling import (
    ALWAYS_MISSING,
    BEYOND_LIMIT,
    MAY_BE_CODE,
    MISSING_AMONG_NUMBERS,
    NOT_DIGITS,
    NUMBER,
    WORD,
    FlagArray,
    Meanings,
)
from dsel._kernel.arrays import even_slices
from dsel._typing import BoolArray, FloatArray, HostArray, IntArray

FIELDS_AT_ONCE = 1 << 20  # bounds the temporary arrays, whose indices take eight bytes a field
TEXT_COLUMNS_AT_ONCE = 256  # the grid lies in memory row by row, so neighbouring columns are best copied together
LETTER_THEN_DIGIT = re.compile(r"[^\W\d].*\d")  # as in BLANK1 or QC-02


def type_columns(grid: FieldGrid, names: Names, options: ReadOptions, *, semicolons: bool) -> Table:
    """Decide the type of each column, and convert its fields. `semicolons` is True if those separate the fields."""
    column_names = names.of_all()
    field_flags = _flags_of_columns(grid)
    may_be_numeric = (field_flags & NUMBER != 0) & ~_must_keep_spelling(column_names, options)
    for column in np.flatnonzero(may_be_numeric & (field_flags & (NOT_DIGITS | WORD) != 0)).tolist():
        may_be_numeric[column] = not _holds_ids(grid, column, column_names[column], field_flags[column])

    is_mixed = may_be_numeric & (field_flags & WORD == WORD)
    mixed = judge_mixed_columns(grid, column_names, field_flags, is_mixed)
    flags = mixed.flags
    holds_numbers = may_be_numeric & (flags & WORD != WORD)
    is_code = _find_codes(grid, holds_numbers & (flags & MAY_BE_CODE != 0) & (flags & NOT_DIGITS == 0))
    is_numeric = holds_numbers & ~is_code

    numeric_flags = np.where(is_numeric, flags, 0)
    has_decimal_comma, mark_notes = choose_decimal_marks(
        grid, column_names, numeric_flags, options.decimal, semicolons=semicolons
    )
    has_limits = is_numeric & (field_flags & BEYOND_LIMIT != 0)
    words = {column: word for column, word in mixed.words.items() if is_numeric[column]}
    matrices = _read_numbers(grid, np.flatnonzero(is_numeric), has_decimal_comma, has_limits, words)
    other_columns, date_notes = _read_text_and_dates(grid, column_names, np.flatnonzero(~is_numeric), options)
    notes = [
        *_note_codes(names.of(np.flatnonzero(is_code))),
        *mark_notes,
        *_note_limits(grid, column_names, has_limits),
        *_note_words(column_names, words),
        *shorten(mixed.notes),
        *shorten(date_notes),
    ]
    table = Table.of_columns(grid.codes.shape[1], names, other_columns, matrices)
    retype = functools.partial(_retype, grid, names, options, semicolons, np.flatnonzero(is_mixed).tolist())
    return table.replace(
        types={**table.types, **{column: PLAIN_NUMBERS._replace(word=word) for column, word in words.items()}},
        notes=tuple(notes),
        type_notes=notes,
        retype=retype if is_mixed.any() else None,  # it keeps the grid in memory
    )


def _retype(
    grid: FieldGrid, names: Names, options: ReadOptions, semicolons: bool, mixed_columns: list[int], rows: IntArray
) -> Retyped:
    """The columns that hold both numbers and words may have another type in some of the rows."""
    in_rows = grid._replace(codes=grid.codes[:, rows], lines=grid.lines[:, rows])
    typed = type_columns(in_rows, names, options, semicolons=semicolons)
    return typed.fetch_columns(mixed_columns), typed.notes


def read_as_text(grid: FieldGrid, column: int, options: ReadOptions) -> Column:
    level_of_row, labels = _find_levels(grid.codes[column], grid.meanings, options.not_missing)
    return from_labels(level_of_row, labels, categorical=True)


def are_whole(values: HostArray) -> bool:
    """Tell whether no value has a fraction. NaN has none."""
    return not np.any(values > np.floor(values))


# Which columns are numeric


def _flags_of_columns(grid: FieldGrid) -> FlagArray:
    """Give the union of the flags of each column's fields: (columns,)."""
    n_columns, n_rows = grid.codes.shape
    parts = []
    for columns in even_slices(n_columns, FIELDS_AT_ONCE // n_rows):
        flags_by_row = grid.meanings.flags.take(grid.codes[columns].T)
        parts.append(np.bitwise_or.reduce(flags_by_row, axis=0))
    return np.concatenate(parts)


def _must_keep_spelling(column_names: list[str], options: ReadOptions) -> BoolArray:
    """Mark the columns that the user calls categorical or IDs. There 1.1 and 1.10 may be two codes."""
    # An option may be one name that holds a comma, or a list of names, so both readings count.
    requested_names = set()
    for key in options.categorical:
        requested_names.add(str(key))
        requested_names.update(str(key).split(","))
    if options.id:
        requested_names.add(options.id)
        requested_names.update(re.split("[,=]", options.id))
    return np.array([name in requested_names for name in column_names])


def _find_codes(grid: FieldGrid, is_suspect: BoolArray) -> BoolArray:
    """Leading zeros show codes. Fields such as 15E5 do if they are many or never repeat, since a few may be doses."""
    is_code = is_suspect.copy()
    for column in np.flatnonzero(is_suspect).tolist():
        codes = distinct_of(grid.codes[column]).values
        texts = grid.meanings.text.take(codes[grid.meanings.flags[codes] & MAY_BE_CODE != 0])
        are_many = len(texts) > FEW_VALUES or len(codes) == grid.codes.shape[1]
        is_code[column] = are_many or np.strings.startswith(texts, "0").any()
    return is_code


def _holds_ids(grid: FieldGrid, column: int, name: str, flags: int) -> bool:
    """Tell whether a column that is more than digits never repeats a field, and is named or spelt like IDs.

    Those are 101, 102, BLANK1. In the first column, they are also 101, 102, blank, or 1939.1, 1939.2, 1939.10.
    """
    has_id_name = names_an_id(name) and name.lower() != "index"  # an index with fractions is a measurement
    has_digits_and_words = flags & (WORD | NOT_DIGITS | BEYOND_LIMIT) == WORD
    may_be_plinks_iid = name == "x1"  # the second column of a file without a header
    if not (has_id_name or has_digits_and_words or column == 0 or may_be_plinks_iid):
        return False
    codes = grid.codes[column]
    texts = grid.meanings.text.take(codes)
    if len(set(texts.tolist())) < len(codes):
        return False
    if has_digits_and_words and not has_id_name:
        words = texts[grid.meanings.flags[codes] == WORD].tolist()
        return column == 0 or all(map(LETTER_THEN_DIGIT.search, words))
    values = grid.meanings.value[codes, 0]  # as read with a decimal point
    would_repeat = len(np.unique(values, equal_nan=False)) < len(codes)
    return would_repeat or (has_id_name and (flags & WORD == WORD or not are_whole(values)))


# Converting the fields


def _read_numbers(
    grid: FieldGrid, columns: IntArray, has_decimal_comma: BoolArray, has_limits: BoolArray, words: dict[int, str]
) -> list[Matrix]:
    """Look up the values of the numeric columns, each in its own convention, and give them as one matrix if any."""
    if len(columns) == 0:
        return []
    n_rows = grid.codes.shape[1]
    # The value of code c stands at 2 c if it is read with a decimal point, and at 2 c + 1 with a decimal comma.
    values = (grid.meanings.value if has_limits.any() else _narrow_if_exact(grid.meanings.value)).ravel()
    matrix = np.empty((n_rows, len(columns)), values.dtype)
    for part in even_slices(len(columns), FIELDS_AT_ONCE // n_rows):
        codes = grid.codes.T.take(columns[part], axis=1)
        matrix[:, part] = values.take(codes * np.intp(2) + has_decimal_comma[columns[part]])
    for column in np.flatnonzero(has_limits).tolist():
        place_beyond_limits(matrix[:, np.searchsorted(columns, column)], grid, column, has_decimal_comma[column])
    for column, word in words.items():
        matrix[has_word(grid, column, word), np.searchsorted(columns, column)] = np.inf
    return [Matrix(columns, matrix)]


def _narrow_if_exact(values: FloatArray) -> FloatArray:
    """Give the values as float32 if that changes none of them, which halves the memory of a table of counts."""
    with np.errstate(over="ignore"):
        narrow_values = values.astype(np.float32)
    return narrow_values if np.array_equal(narrow_values, values, equal_nan=True) else values


def _read_text_and_dates(
    grid: FieldGrid, column_names: list[str], columns: IntArray, options: ReadOptions
) -> tuple[dict[int, Column], list[Note]]:
    """Read each column as dates if it has many values and they have one order in time, and otherwise as text."""
    typed_columns = {}
    notes = []
    for column, codes in zip(columns.tolist(), _codes_by_column(grid, columns), strict=True):
        level_of_row, labels = _find_levels(codes, grid.meanings, options.not_missing)
        if len(labels) <= FEW_VALUES:
            typed_columns[column] = from_labels(level_of_row, labels, categorical=True)
            continue
        # Among dates, words such as "unknown" count as missing.
        present = [label for label in labels if label.lower() not in MISSING_AMONG_NUMBERS]
        readings = date_readings(present)
        if len(readings) == 1:
            date_of_label = dict(zip(present, readings[0], strict=True))
            dates = from_objects([date_of_label.get(label) for label in labels], categorical=False)
            typed_columns[column] = dates.take(level_of_row)
        else:
            typed_columns[column] = from_labels(level_of_row, labels, categorical=True)
        if len(readings) > 1:
            message = (
                f"Column {column_names[column]!r} was read as text: dates such as {labels[0]!r} may have the day or "
                "the month first. Write them as YYYY-MM-DD."
            )
            notes.append(Note("ambiguous-dates", message))
    return typed_columns, notes


def _codes_by_column(grid: FieldGrid, columns: IntArray) -> Iterator[IntArray]:
    """Give the codes of each column in one piece of memory."""
    for part in even_slices(len(columns), TEXT_COLUMNS_AT_ONCE):
        yield from np.ascontiguousarray(grid.codes[columns[part]])


def _find_levels(codes: IntArray, meanings: Meanings, not_missing: Sequence[str]) -> tuple[IntArray, list[str]]:
    """Give each row's level, and the levels' labels. Fields that are equal once they are cleaned share a level."""
    distinct_codes, index_of_row = distinct_of(codes)
    levels = Numbering[str]()
    texts = meanings.text.take(distinct_codes).tolist()
    level_of_code = [
        MISSING_TEXT if text.lower() in ALWAYS_MISSING and text not in not_missing else levels[text] for text in texts
    ]
    return np.array(level_of_code).take(index_of_row), list(levels)


# Notes


def _note_codes(names: list[str]) -> list[Note]:
    subject = "Read as codes, for a form like 15E5 or for their leading zeros"
    return note_listing("leading-zeros", subject, names, "Write them as plain numbers if they are measurements.")


def _note_limits(grid: FieldGrid, column_names: list[str], has_limits: BoolArray) -> list[Note]:
    columns = np.flatnonzero(has_limits).tolist()
    if not columns:
        return []
    is_beyond_limit = grid.meanings.flags[grid.codes[columns[0]]] & BEYOND_LIMIT != 0
    example = grid.quote_first(columns[0], is_beyond_limit)
    names = quoted_list([column_names[column] for column in columns])
    return [Note("beyond-limit", f"Values such as {example} were put just beyond their limit, in {names}.")]


def _note_words(column_names: list[str], words: dict[int, str]) -> list[Note]:
    if not words:
        return []
    distinct_words = list(dict.fromkeys(words.values()))
    message = (
        f"{quoted_list(distinct_words)} is a level beside the numbers of "
        f"{quoted_list([column_names[column] for column in words])}. If it only means that a value is missing, name it "
        "in missing (--missing)."
    )
    return [Note("word-as-level", message)]
