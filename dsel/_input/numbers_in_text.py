"""Find the columns of a frame that hold numbers which have become text.

That happens to every column when a frame that has a row of words is transposed. But text is also how users mark
codes, such as "101" for a clinic, and those must stay levels. So text is read as numbers only on good evidence.
"""

from collections.abc import Mapping

import numpy as np

from dsel._input.encoding.encode import FEW_VALUES
from dsel._input.table import Column
from dsel._input.text import spelling
from dsel._typing import FloatArray

MIN_COLUMNS_OF_NUMBERS = 3  # If fewer columns than this spell numbers, they may well be codes.


def restore_numbers(columns: Mapping[int, Column], *, all_are_text: bool) -> dict[int, Column]:
    """Give the columns that are to be read as numbers, converted, by their positions.

    If the whole frame is text and at least half of its columns spell numbers, all of those count.
    In any other frame, only the columns that look like measurements count.
    A column of few distinct values is left as it is either way, since each value would be a level anyway.
    """
    numbers_by_column = {}
    for position, column in columns.items():
        numbers = _numbers_spelled_by_labels(column)
        if numbers is not None:
            numbers_by_column[position] = numbers
    frame_became_text = all_are_text and len(numbers_by_column) >= max(MIN_COLUMNS_OF_NUMBERS, len(columns) / 2)

    restored = {}
    for position, numbers in numbers_by_column.items():
        codes = columns[position].values
        if len(numbers) > FEW_VALUES and (frame_became_text or _look_like_measurements(numbers, len(codes))):
            number_of_code = np.append(numbers, np.nan)  # The code -1 takes the NaN at the end.
            restored[position] = Column(number_of_code[codes])
    return restored


def _numbers_spelled_by_labels(column: Column) -> FloatArray | None:
    """Give the number that each label of a text column spells, with NaN for a label such as "NA".

    Give None if the labels are no plain numbers: if one is a word or has a leading zero, as a postcode may,
    or if two spell the same number, as the codes "1.1" and "1.10" do.
    """
    if not column.text or column.declared or not column.labels:
        return None
    if spelling.is_word(str(column.labels[0])):  # This settles most columns of text at little cost.
        return None
    meanings = spelling.interpret(list(map(str, column.labels)), ())
    flags_of_any_label = np.bitwise_or.reduce(meanings.flags)
    if flags_of_any_label & (spelling.NOT_POINT | spelling.LEADING_ZERO):
        return None
    numbers: FloatArray = meanings.value[:, 0]  # as read with a decimal point
    present = numbers[~np.isnan(numbers)]
    if len(np.unique(present)) < len(present):
        return None
    return numbers


def _look_like_measurements(distinct_numbers: FloatArray, n_rows: int) -> bool:
    """Measurements have fractions and seldom repeat. Codes are whole numbers, or they repeat."""
    present = distinct_numbers[~np.isnan(distinct_numbers)]
    seldom_repeat = 2 * len(present) > n_rows
    return seldom_repeat and bool(np.any(present != np.floor(present)))
