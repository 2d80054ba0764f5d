"""Rows of text fields, as they stand in a file and before anything is known about their meaning."""

import collections
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dsel._input.text.spelling import clean
from dsel._typing import IntArray

# The *head* of a table is its first so many rows that are not blank. The title and the header are found from it alone,
# so that the other rows never have to be held as Python strings all at once.
HEAD_ROWS = 100


class TextRow(NamedTuple):
    """One row of a file."""

    line: int  # where it starts in the file, counted from 1
    fields: list[str]


class CodedBatch(NamedTuple):
    """Many rows of one length, with no Python object for each field. Only rows below the head may come in this form."""

    lines: list[int]  # where each row stands in the file, counted from 1
    codes: IntArray  # (rows, fields) indices into `distinct_fields`
    distinct_fields: list[str]

    def text_rows(self) -> Iterator[TextRow]:
        """Give the rows one by one."""
        fields_by_row = np.array(self.distinct_fields, object)[self.codes].tolist()
        return map(TextRow, self.lines, fields_by_row)


def is_blank(fields: Sequence[str]) -> bool:
    """Tell whether the fields hold nothing but white space."""
    return not any(map(clean, fields))


def clean_fields(row: TextRow) -> list[str]:
    return list(map(clean, row.fields))


def filled_length(fields: Sequence[str]) -> int:
    """Count the fields up to the last one that is not empty."""
    for length in range(len(fields), 0, -1):
        if clean(fields[length - 1]):
            return length
    return 0


def usual_length(rows: Sequence[TextRow]) -> int:
    """Give the most common number of fields in a row. In a tie the lower rows win, since titles stand at the top."""
    n_rows_by_length = collections.Counter(len(row.fields) for row in reversed(rows))
    [(length, _)] = n_rows_by_length.most_common(1)
    return length


def cleaned_column(rows: Sequence[TextRow], column: int) -> list[str]:
    """Give the cleaned fields of one column, from the rows that are long enough to have it."""
    return [clean(row.fields[column]) for row in rows if column < len(row.fields)]
