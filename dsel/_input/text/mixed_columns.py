"""Columns that hold both numbers and words.

Such a column may be a measurement with a few stray words, such as "lost", which are then read as missing. It may have
any number of values beyond a limit, such as "<5". And it may have one common word, such as "Undetermined", which
becomes a level beside its numbers. Otherwise it is read as text. The user is told, unless it is plainly text.
"""

import collections
from typing import NamedTuple

import numpy as np

from dsel._input.encoding.encode import FEW_VALUES
from dsel._input.notes import Note
from dsel._input.text.field_codes import FieldGrid
from dsel._input.text.spelling import BEYOND_LIMIT, NUMBER, WORD, FlagArray, interpret, split_limit
from dsel._typing import BoolArray, FloatArray

MAX_STRAY_SHARE = 0.1  # words in up to this share of the rows do not turn a column of measurements into text
MIN_NUMBERS = 4  # Beside a limit or a common word, so few can show a measurement if they seldom repeat.


class MixedVerdicts(NamedTuple):
    """What was decided about the mixed columns."""

    flags: FlagArray  # (columns,) the flags of all columns, now without those of a measurement's words
    words: dict[int, str]  # of the measurements that have a common word
    notes: list[Note]


def judge_mixed_columns(grid: FieldGrid, names: list[str], flags: FlagArray, is_mixed: BoolArray) -> MixedVerdicts:
    """Decide which of the mixed columns are measurements. The arrays have an entry for each column."""
    verdicts = MixedVerdicts(flags.copy(), words={}, notes=[])
    for column in np.flatnonzero(is_mixed).tolist():
        codes = grid.codes[column]
        field_flags = grid.meanings.flags[codes]
        is_word = field_flags == WORD
        is_number = field_flags & NUMBER != 0
        has_limits = bool(flags[column] & BEYOND_LIMIT)
        number_flags = np.bitwise_or.reduce(field_flags[is_number])
        common_word = _common_word(grid.meanings.text.take(codes[is_word]).tolist(), len(codes))

        # A few numbers and a word could all be levels.
        n_distinct = len(np.unique(codes[is_number]))
        seldom_repeat = n_distinct >= MIN_NUMBERS and 2 * n_distinct > np.count_nonzero(is_number)
        are_varied = n_distinct > FEW_VALUES or (seldom_repeat and (has_limits or common_word is not None))
        is_measurement = are_varied and (is_word.mean() <= MAX_STRAY_SHARE or common_word is not None)
        if not is_measurement and np.count_nonzero(is_word) >= np.count_nonzero(is_number):
            continue

        if number_flags & WORD == WORD:  # 1,5 rules out the decimal point, and 2.5 the decimal comma
            message = f"Column {names[column]!r} mixes decimal points and commas, and was read as text. Use one mark."
            verdicts.notes.append(Note("mixed-decimal-marks", message))
        elif not is_measurement:
            example = grid.quote_first(column, field_flags & WORD == WORD)
            message = (
                f"Column {names[column]!r} was read as text, because of {example}. Use --missing if that means missing."
            )
            verdicts.notes.append(Note("words-among-numbers", message))
        else:
            verdicts.flags[column] = number_flags
            if common_word is not None:
                verdicts.words[column] = common_word
                is_word &= ~has_word(grid, column, common_word)
            if is_word.any():
                example = grid.quote_first(column, is_word)
                message = (
                    f"In column {names[column]!r}, fields that are no numbers were read as missing: {is_word.sum():,}, "
                    f"such as {example}. Mend them, or use --categorical if the column holds codes."
                )
                verdicts.notes.append(Note("stray-words", message))
    return verdicts


def _common_word(words: list[str], n_rows: int) -> str | None:
    """Give the word that repeats, if a column's words are too many to be strays, but would be few without it."""
    max_strays = MAX_STRAY_SHARE * n_rows
    if len(words) <= max_strays:
        return None
    [(word, _)] = collections.Counter(words).most_common(1)
    n_repeats = sum(other.lower() == word.lower() for other in words)
    return word if n_repeats > 1 and len(words) - n_repeats <= min(max_strays, n_repeats) else None


def has_word(grid: FieldGrid, column: int, word: str) -> BoolArray:
    """Mark the rows that hold a word, in any case."""
    return np.array([text.lower() == word.lower() for text in grid.meanings.text.take(grid.codes[column]).tolist()])


def place_beyond_limits(values: FloatArray, grid: FieldGrid, column: int, has_decimal_comma: bool) -> None:
    """Fill in a column's values for fields such as "<0.4", ">100" or "<LOD". Each lies just beyond its limit.

    *Just* is half of the smallest step between two of the column's numbers. A limit that is a word is taken to be the
    lowest or the highest of them.
    """
    numbers = np.unique(values[np.isfinite(values)])
    if len(numbers) < 2:
        return
    margin = np.diff(numbers).min() / 2
    codes = grid.codes[column]
    for code in np.unique(codes[grid.meanings.flags[codes] & BEYOND_LIMIT != 0]).tolist():
        is_above, limit_text = split_limit(grid.meanings.text[code])
        limit = interpret([limit_text], missing=()).value[0, int(has_decimal_comma)]
        if np.isnan(limit):
            limit = numbers[-1] if is_above else numbers[0]
        values[codes == code] = limit + margin if is_above else limit - margin
