"""How a row compares with the rows below it. That tells a header, and rows of units or types, from the data.

Such a row has words where the columns hold numbers, and new words where they hold a few levels.
"""

import collections
import re
from typing import NamedTuple

from dsel._input.text.rows import TextRow, clean_fields, cleaned_column, usual_length
from dsel._input.text.spelling import ALWAYS_MISSING, is_number, is_word

JUDGED_COLUMNS = 200  # a row is judged by its first so many fields and its last, so that wide tables cost no more
MAX_ANNOTATION_ROWS = 5
MIN_DATA_ROWS = 6  # with fewer, no row can be called unlike them
RARE_SHARE = 0.05  # of a column's fields. Annotation must be at least as surprising as that

# The evidence that a row is annotation. A new level says less than a word among numbers, and neither is enough alone.
WORD_AMONG_NUMBERS_WEIGHT = 3
NEW_LEVEL_WEIGHT = 2
MIN_EVIDENCE = 5
MIN_UNLIKE_SHARE = 0.8  # of the fields that can be judged. A row of data with a few stray words stays below this


class Likeness(NamedTuple):
    """How many of a row's fields are of each kind. The first two are unlike data."""

    words_among_numbers: int
    new_levels: int
    known_levels: int
    numbers: int


def compare(fields: list[str], rows_below: list[TextRow], rare_share: float, neighbours: list[TextRow]) -> Likeness:
    """A column holds numbers if at most `rare_share` of it are words, and levels if at most that many occur once.

    A level is known if it recurs below, or in one of the `neighbours`: in a sorted table, it may occur only there.
    """
    kinds: collections.Counter[str] = collections.Counter()
    for column in {*range(min(len(fields), JUDGED_COLUMNS)), len(fields) - 1}:
        field = fields[column]
        below = [other for other in cleaned_column(rows_below, column) if other]
        if not is_word(field):
            is_among_words = len(below) >= MIN_DATA_ROWS and all(map(is_word, below))
            kinds["new_levels" if is_among_words else "numbers"] += is_number(field)
            continue
        holds_numbers = any(map(is_number, below)) and sum(map(is_word, below)) <= rare_share * len(below)
        recurs = below.count(field) > 1  # just once, it may be in a repeat of the header
        if recurs or (not holds_numbers and field in cleaned_column(neighbours, column)):
            kinds["known_levels"] += 1
        elif holds_numbers:
            kinds["words_among_numbers"] += 1
        elif below and list(collections.Counter(below).values()).count(1) <= rare_share * len(below):
            kinds["new_levels"] += 1
    return Likeness._make(kinds[kind] for kind in Likeness._fields)


def count_annotation_rows(rows: list[TextRow], target_column: int | None = None) -> int:
    """Count the rows of units, types or wording at the start. `rows` does not include the row of names."""
    n_suspects = max(min(MAX_ANNOTATION_ROWS, len(rows) - MIN_DATA_ROWS), 0)
    data_rows = rows[n_suspects:]
    for index, row in enumerate(rows[:n_suspects]):
        fields = clean_fields(row)
        if _is_comment(fields[0], data_rows):
            continue
        if len(fields) < usual_length(rows) or _has_id_or_class(fields, data_rows, target_column):
            return index
        likeness = compare(fields, data_rows, RARE_SHARE, neighbours=[*rows[:index], *rows[index + 1 : n_suspects]])
        evidence = WORD_AMONG_NUMBERS_WEIGHT * likeness.words_among_numbers + NEW_LEVEL_WEIGHT * likeness.new_levels
        is_enough = evidence >= MIN_EVIDENCE or (evidence > 0 and index > 0)  # below annotation, one word will do
        if not is_enough or likeness.words_among_numbers + likeness.new_levels < MIN_UNLIKE_SHARE * sum(likeness):
            return index
    return n_suspects


def _is_comment(first_field: str, data_rows: list[TextRow]) -> bool:
    """Tell whether a row starts with "#", as in "#types", where no data does. Excel's #N/A is a missing value."""
    has_hash = first_field.startswith("#") and first_field.lower() not in ALWAYS_MISSING
    return has_hash and not any(field.startswith("#") for field in cleaned_column(data_rows, 0))


def _has_id_or_class(fields: list[str], data_rows: list[TextRow], target_column: int | None) -> bool:
    """Tell whether a row is a sample whatever else it holds: its class recurs, or its ID is spelt as the others are."""
    if target_column is not None and target_column < len(fields):
        target = fields[target_column]
        if target and cleaned_column(data_rows, target_column).count(target) > 1:
            return True
    shape, *shapes = (re.sub(r"\d+", "9", field) for field in (fields[0], *cleaned_column(data_rows, 0)))
    return is_word(fields[0]) and "9" in shape and shape in shapes
