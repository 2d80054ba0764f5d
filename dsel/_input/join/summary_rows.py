"""Rows at either end of a table that sum up the others, such as a spreadsheet's totals. They are no samples."""

import re

import numpy as np

from dsel._input.notes import Note, note_listing
from dsel._input.table import ROW_NAMES, Column, Table
from dsel._typing import HostArray

MIN_ROWS = 8  # In a shorter table, one row could be the sum of the others by chance.
MAX_LABELLED_ROWS = 6  # at the end, as for the total, the mean, the median, the SD, the minimum and the maximum
MAX_COLUMNS_COMPARED = 32

# A row is a total or a mean if it is one in so many columns, and fails to be in at most this share of those.
MIN_COLUMNS_OF_TOTALS = 2
MIN_COLUMNS_OF_MEANS = 3
MAX_SHARE_OF_FAILURES = 1 / 4
ROUNDING_OF_TOTAL = 1e-3  # as a share of the total
ROUNDING_OF_MEAN = 0.015  # as a share of the column's standard deviation

_SUMMARY_WORD = re.compile(
    r"(grand |column )?(totals?|sum|mean|average|avg|median|s\.?d|st(d|dev)|standard deviation|min|max|count)\W*",
    re.IGNORECASE,
)


def find_summary_rows(table: Table) -> tuple[list[int], list[Note]]:
    """Find them by their label, or else by their values. Only a table with names is searched, and only in memory."""
    if table.names.given is None or table.n_variants or table.n_rows < MIN_ROWS:
        return [], []
    labels = _labels_of_last_rows(table)
    rows = list(range(table.n_rows - len(labels), table.n_rows))
    notes = note_listing("summary-rows", "Left out as summaries of the other rows", labels)

    columns = _columns_of_numbers(table, n_rows=table.n_rows - len(labels))
    for place, row, step in (("last", table.n_rows - len(labels) - 1, 1), ("first", 0, -1)):
        if _last_sums_up([values[::step] for values in columns]):
            rows.append(row)
            sentence = f"The {place} row holds the totals or the means of the others, and was left out."
            notes.append(Note("summary-rows", sentence))
    return rows, notes


def _labels_of_last_rows(table: Table) -> list[str]:
    """Give the words such as "Total" that end a column of IDs."""
    ids: Column | None = table.row_labels.get(ROW_NAMES)
    if ids is None and 0 in table.text:
        ids = table.column(0)
    if ids is None or ids.labels is None or 2 * len(ids.labels) <= table.n_rows:
        return []
    words: list[str] = []
    for label in ids.take(np.arange(table.n_rows - 1, -1, -1)[:MAX_LABELLED_ROWS]).as_list():
        if not (isinstance(label, str) and _SUMMARY_WORD.fullmatch(label)):
            break
        words.insert(0, label)
    return [] if [word.casefold() for word in words] in (["max"], ["min"], ["sd"]) else words  # these may be names


def _columns_of_numbers(table: Table, n_rows: int) -> list[HostArray]:
    columns: list[HostArray] = []
    for matrix in table.matrices:
        if isinstance(matrix.values, np.ndarray):
            first_columns = enumerate(matrix.columns[:MAX_COLUMNS_COMPARED].tolist())
            columns += [matrix.values[:n_rows, index] for index, column in first_columns if column not in table.labels]
    return columns[:MAX_COLUMNS_COMPARED]


def _last_sums_up(columns: list[HostArray]) -> bool:
    """Tell whether the last value of nearly every column is the total of the others, or their mean."""
    filled = [values for values in columns if np.isfinite(values[-1]) and values[-1] != 0]
    max_failures = MAX_SHARE_OF_FAILURES * len(filled)
    n_totals = 0
    n_means = 0
    for n_compared, values in enumerate(filled, start=1):
        last = float(values[-1])
        others = values[:-1].astype(np.float64)
        others = others[np.isfinite(others)]
        with np.errstate(over="ignore", invalid="ignore"):
            if np.count_nonzero(others) > 1 and others.min() < others.max():
                n_totals += abs(others.sum() - last) <= ROUNDING_OF_TOTAL * abs(last) and last not in others
                n_means += abs(others.mean() - last) <= ROUNDING_OF_MEAN * others.std() and last not in others
        if n_compared - max(n_totals, n_means) > max_failures:
            return False
    return bool(n_totals >= MIN_COLUMNS_OF_TOTALS or n_means >= MIN_COLUMNS_OF_MEANS)
