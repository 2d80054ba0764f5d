"""Rows of annotation between a table's names and its data: the wording of questions, units or types.

Such a row is known by being unlike the data. It has words where the columns hold numbers, and new words where the
columns hold a few levels.
"""

import collections
import re
from typing import NamedTuple

from dsel._input.text.rows import TextRow, clean_fields, cleaned_column, usual_length
from dsel._input.text.spelling import ALWAYS_MISSING, is_number, is_word

JUDGED_COLUMNS = 200  # a row is judged by its first so many fields and its last, so that wide tables cost no more
MAX_ANNOTATION_ROWS = 5  # only so many rows are under suspicion, and the rows below them show what data looks like
MIN_DATA_ROWS = 6  # with fewer, no row can be called unlike them
RARE_SHARE = 0.05  # a column holds numbers if no more of its fields are words, and levels if no more occur just once

# The evidence that a row is annotation. A new level says less than a word among numbers, and neither is enough alone.
WORD_AMONG_NUMBERS_WEIGHT = 3
NEW_LEVEL_WEIGHT = 2
MIN_EVIDENCE = 5
MIN_EVIDENCE_BELOW_ANNOTATION = 2  # once a header has several rows, a lone word such as "class" is enough
MIN_UNLIKE_SHARE = 0.8  # of the fields that can be judged. A row of data with a few stray words stays below this

_DIGITS = re.compile(r"\d+")


class _DataProfile(NamedTuple):
    """What the rows of data look like."""

    row_length: int
    numeric_columns: list[int]
    levels_by_column: dict[int, set[str]]  # for the columns that hold a few levels
    has_rows_with_hash: bool  # whether any starts with "#"


def count_annotation_rows(rows: list[TextRow], target_column: int | None = None) -> int:
    """Count the rows at the start that are unlike the rest. `rows` does not include the row of names."""
    n_suspects = min(MAX_ANNOTATION_ROWS, len(rows) - MIN_DATA_ROWS)
    if n_suspects < 1:
        return 0
    profile = _profile_data(rows[n_suspects:], usual_length(rows))
    suspects = [clean_fields(row) for row in rows[:n_suspects]]
    for index, fields in enumerate(suspects):
        if _is_comment(fields, profile):
            continue
        min_evidence = MIN_EVIDENCE if index == 0 else MIN_EVIDENCE_BELOW_ANNOTATION
        is_sample = _has_id_or_class(fields, rows[n_suspects:], target_column)
        if is_sample or not _is_unlike_data(fields, suspects, profile, min_evidence):
            return index
    return n_suspects


def _profile_data(data_rows: list[TextRow], row_length: int) -> _DataProfile:
    judged_columns = {*range(min(row_length, JUDGED_COLUMNS)), row_length - 1}
    numeric_columns = []
    levels_by_column = {}
    for column in sorted(judged_columns):
        fields = [field for field in cleaned_column(data_rows, column) if field]
        if _holds_numbers(fields):
            numeric_columns.append(column)
        elif _holds_levels(fields):
            levels_by_column[column] = set(fields)
    has_rows_with_hash = any(row.fields[0].lstrip().startswith("#") for row in data_rows)
    return _DataProfile(row_length, numeric_columns, levels_by_column, has_rows_with_hash)


def _holds_numbers(fields: list[str]) -> bool:
    return any(map(is_number, fields)) and sum(map(is_word, fields)) <= RARE_SHARE * len(fields)


def _holds_levels(fields: list[str]) -> bool:
    """Tell whether nearly all fields occur more than once, so that a new one would be a surprise."""
    if len(fields) < MIN_DATA_ROWS:
        return False
    occurrences = list(collections.Counter(fields).values())
    return occurrences.count(1) <= RARE_SHARE * len(fields)


def _is_comment(fields: list[str], profile: _DataProfile) -> bool:
    """Tell whether a row starts with "#", as in "#types", where no data does. Excel's #N/A is a missing value."""
    first_field = fields[0]
    if not first_field.startswith("#") or profile.has_rows_with_hash:
        return False
    return first_field.lower() not in ALWAYS_MISSING


def _has_id_or_class(fields: list[str], data_rows: list[TextRow], target_column: int | None) -> bool:
    """Tell whether a row is a sample whatever else it holds: its class recurs, or its ID is spelt as the others are."""
    if target_column is not None and target_column < len(fields):
        target = fields[target_column]
        if target and cleaned_column(data_rows, target_column).count(target) > 1:
            return True
    first_field = fields[0]
    if not (is_word(first_field) and _DIGITS.search(first_field)):
        return False
    shapes = [_DIGITS.sub("9", field) for field in cleaned_column(data_rows, 0)]
    return _DIGITS.sub("9", first_field) in shapes


def _is_unlike_data(fields: list[str], suspects: list[list[str]], profile: _DataProfile, min_evidence: int) -> bool:
    """Weigh the row's words among numbers and its new levels against its fields that look like data."""
    if len(fields) < profile.row_length:
        return False
    fields_among_numbers = [fields[column] for column in profile.numeric_columns]
    n_words = sum(map(is_word, fields_among_numbers))
    n_numbers = sum(map(is_number, fields_among_numbers))

    n_new_levels = 0
    n_known_levels = 0
    for column, levels in profile.levels_by_column.items():
        field = fields[column]
        if not is_word(field):
            continue
        if field in levels or _is_shared_by_suspects(field, column, suspects):
            n_known_levels += 1
        else:
            n_new_levels += 1

    evidence = WORD_AMONG_NUMBERS_WEIGHT * n_words + NEW_LEVEL_WEIGHT * n_new_levels
    n_unlike = n_words + n_new_levels
    n_judged = n_unlike + n_numbers + n_known_levels
    return evidence >= min_evidence and n_unlike >= MIN_UNLIKE_SHARE * n_judged


def _is_shared_by_suspects(field: str, column: int, suspects: list[list[str]]) -> bool:
    """Tell whether several of the first rows have this field. In a sorted table, a level may occur only there."""
    fields_in_column = [fields[column] for fields in suspects if column < len(fields)]
    return fields_in_column.count(field) > 1
