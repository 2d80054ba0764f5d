"""Columns that hold numbers but cannot be read as numbers throughout.

Such a column may be a measurement with a few stray words, such as "lost", which are then read as missing. It may have
any number of values beyond a limit, such as "<5". And it may have one common word, such as "Undetermined", which
becomes a level beside its numbers. Otherwise it is read as text.
The user is told, unless the column is plainly text or IDs.
"""

import collections
import re
from typing import NamedTuple

import numpy as np

from dsel._input.encoding.encode import FEW_VALUES
from dsel._input.encoding.identifiers import names_an_id
from dsel._input.notes import Note
from dsel._input.text.field_codes import FieldGrid
from dsel._input.text.spelling import BEYOND_LIMIT, NOT_DIGITS, NUMBER, WORD, FlagArray
from dsel._typing import BoolArray, IntArray

MAX_STRAY_SHARE = 0.1  # words in up to this share of the rows do not turn a column of measurements into text
MIN_NUMBERS_BESIDE_LIMIT = 4  # If most values lie beyond a limit, so few others can show a measurement.
LETTER_THEN_DIGIT = re.compile(r"[^\W\d].*\d")  # as in BLANK1 or QC-02


class MixedVerdicts(NamedTuple):
    """What was decided about the mixed columns."""

    flags: FlagArray  # (columns,) the flags of all columns, now without those of stray words
    has_limits: BoolArray  # (columns,) whether it is a measurement with values beyond a limit
    words: dict[int, str]  # of the measurements that have a common word
    stray_word_notes: list[Note]
    read_as_text_notes: list[Note]


class _MixedColumn(NamedTuple):
    """The fields of one column, sorted into words and numbers."""

    position: int
    name: str
    codes: IntArray  # (rows,)
    is_word: BoolArray  # (rows,)
    is_number: BoolArray  # (rows,)
    is_beyond_limit: BoolArray  # (rows,)
    number_flags: int  # the union of the flags of its numbers


def judge_mixed_columns(
    grid: FieldGrid, column_names: list[str], flags: FlagArray, is_mixed: BoolArray
) -> MixedVerdicts:
    """Decide which of the mixed columns are measurements with stray words. The arrays have an entry per column."""
    flags = flags.copy()
    has_limits = np.zeros(len(flags), bool)
    words = {}
    stray_word_notes = []
    read_as_text_notes = []
    for position in np.flatnonzero(is_mixed).tolist():
        column = _sort_fields(grid, position, column_names[position])
        word = _common_word(column, grid)
        is_measurement = _is_measurement(column, has_common_word=word is not None)
        if (_is_mostly_words(column) and not (word and is_measurement)) or _holds_ids(column, grid):
            continue
        if _mixes_decimal_marks(column):
            message = f"Column {column.name!r} mixes decimal points and commas, and was read as text. Use one mark."
            read_as_text_notes.append(Note("mixed-decimal-marks", message))
        elif is_measurement:
            flags[position] = column.number_flags
            has_limits[position] = column.is_beyond_limit.any()
            if word is not None:
                words[position] = word
            elif column.is_word.any():
                stray_word_notes.append(_note_stray_words(column, grid))
        else:
            read_as_text_notes.append(_note_read_as_text(column, grid))
    return MixedVerdicts(flags, has_limits, words, stray_word_notes, read_as_text_notes)


def _sort_fields(grid: FieldGrid, position: int, name: str) -> _MixedColumn:
    codes = grid.codes[position]
    flags = grid.meanings.flags[codes]
    is_number = flags & NUMBER != 0
    return _MixedColumn(
        position=position,
        name=name,
        codes=codes,
        is_word=flags == WORD,
        is_number=is_number,
        is_beyond_limit=flags & BEYOND_LIMIT != 0,
        number_flags=int(np.bitwise_or.reduce(flags[is_number])),
    )


def _is_mostly_words(column: _MixedColumn) -> bool:
    """Tell whether the column is plainly text, in which some labels happen to be numbers."""
    return bool(np.count_nonzero(column.is_word) >= np.count_nonzero(column.is_number))


def _holds_ids(column: _MixedColumn, grid: FieldGrid) -> bool:
    """Tell whether the column has an ID's name or spelling, and never repeats a field."""
    if not column.is_word.any() and column.is_beyond_limit.any():
        return False
    looks_like_ids = names_an_id(column.name) or _is_spelt_like_ids(column, grid)
    return looks_like_ids and len(np.unique(column.codes)) == len(column.codes)


def _is_spelt_like_ids(column: _MixedColumn, grid: FieldGrid) -> bool:
    """Tell whether the numbers are bare digits and the words are codes, as in 101, 102, BLANK1.

    IDs usually come first, so in the first column any word will do.
    """
    if column.number_flags & NOT_DIGITS:
        return False
    if column.position == 0:
        return True
    words = grid.meanings.text.take(column.codes[column.is_word]).tolist()
    return all(LETTER_THEN_DIGIT.search(word) for word in words)


def _mixes_decimal_marks(column: _MixedColumn) -> bool:
    """Tell whether some numbers rule out the decimal point and others the decimal comma, as 1,5 and 2.5 do."""
    return column.number_flags & WORD == WORD


def _common_word(column: _MixedColumn, grid: FieldGrid) -> str | None:
    """Give the word that repeats, if the words are too many to be strays, but would be few enough without it."""
    max_strays = MAX_STRAY_SHARE * len(column.codes)
    words = grid.meanings.text.take(column.codes[column.is_word]).tolist()
    if len(words) <= max_strays:
        return None
    [(word, n_rows)] = collections.Counter(words).most_common(1)
    return str(word) if n_rows > 1 and len(words) - n_rows <= min(max_strays, n_rows) else None


def _is_measurement(column: _MixedColumn, has_common_word: bool) -> bool:
    """Tell whether other words are rare and the numbers varied. A few numbers and a word could all be levels."""
    if column.is_word.mean() > MAX_STRAY_SHARE and not has_common_word:
        return False
    n_distinct = len(np.unique(column.codes[column.is_number]))
    seldom_repeat = n_distinct >= MIN_NUMBERS_BESIDE_LIMIT and 2 * n_distinct > np.count_nonzero(column.is_number)
    return n_distinct > FEW_VALUES or bool(seldom_repeat and (column.is_beyond_limit.any() or has_common_word))


def _note_stray_words(column: _MixedColumn, grid: FieldGrid) -> Note:
    message = (
        f"In column {column.name!r}, fields that are no numbers were read as missing: {column.is_word.sum():,}, "
        f"such as {_quote_first_word(column, grid)}. Mend them, or use --categorical if the column holds codes."
    )
    return Note("stray-words", message)


def _note_read_as_text(column: _MixedColumn, grid: FieldGrid) -> Note:
    message = (
        f"Column {column.name!r} was read as text, because of {_quote_first_word(column, grid)}. "
        "Use --missing if that means missing."
    )
    return Note("words-among-numbers", message)


def _quote_first_word(column: _MixedColumn, grid: FieldGrid) -> str:
    is_quotable = column.is_word if column.is_word.any() else column.is_beyond_limit
    return grid.quote_field(column.position, row=int(is_quotable.argmax()))
