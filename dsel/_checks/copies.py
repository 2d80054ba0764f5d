"""Finding the copies in a table. The default rule counts them once. The paper's rule and a ranking warn of them."""

import numpy as np

from dsel._checks.evidence import Evidence, warning
from dsel._input.notes import Note
from dsel._rule.copies import (
    are_beyond_nature,
    first_equal_rows,
    may_be_copies,
    n_columns_to_compare,
    repeats_and_copies,
)
from dsel._typing import NUMPY, BoolArray, FloatArray, IntArray

# The rows of most tables differ within a few columns. So the reads begin narrow, and double up to so many values.
FIRST_COLUMNS_HASHED = 8
MAX_VALUES_HASHED = 1 << 22


def find_copies(evidence: Evidence) -> tuple[BoolArray, str] | None:
    """Mark the kept rows that are copies of earlier ones, and describe them. A user who names groups knows of them."""
    study = evidence.study
    columns = np.flatnonzero(evidence.summary.n_levels > 1)
    hashes = None if study.groups is not None or len(columns) < 2 else _hash_repeats(evidence, columns)
    if hashes is None:
        return None
    kept = np.arange(len(hashes))
    every_row = np.ones(len(kept), bool)
    target = study.target.column.values[study.rows_in_table(kept)]
    is_repeat, is_copy = repeats_and_copies(NUMPY, [hashes], target, every_row)
    if not may_be_copies(NUMPY, is_repeat, is_copy, every_row):
        return None
    compared = np.unique(np.linspace(0, len(columns) - 1, n_columns_to_compare(len(kept))).astype(np.intp))
    if not are_beyond_nature(NUMPY, is_copy, study.fetch_numbers(columns[compared], kept), target, every_row):
        return None

    copy = int(NUMPY.argmax(is_copy))
    original = int(first_equal_rows(NUMPY, [hashes, target])[copy])
    first, second = study.rows_in_table(np.array([original, copy])) + 1
    return np.asarray(is_copy), (
        f"{int(NUMPY.count_nonzero(is_copy)):,} of {len(kept):,} rows are copies of other rows, such as row "
        f"{second:,} of row {first:,} (counted from 1). They agree in the class and in every column."
    )


def check_copies(evidence: Evidence) -> list[Note]:
    copies = None if evidence.is_calibrated else find_copies(evidence)
    if copies is None:
        return []
    return warning(
        "copied-rows",
        f"{copies[1]} Copies make noise look important. Remove them, and never balance the classes by copying. If they "
        "are repeated visits, name the subject in groups (--groups).",
    )


def _hash_repeats(evidence: Evidence, columns: IntArray) -> IntArray | None:
    """Give hashes that are equal for rows that are equal in all the columns, or None if no rows are.

    A row is read only for as long as it agrees with another.
    """
    hashes = np.zeros(len(evidence.y), np.uint64)
    tied = np.arange(len(hashes))
    start = 0
    while start < len(columns):
        width = max(min(start, MAX_VALUES_HASHED // len(tied)), FIRST_COLUMNS_HASHED)
        some = columns[start : start + width]
        hashes[tied] = _with_columns_hashed(hashes[tied], evidence.study.fetch_numbers(some, tied), seed=start)
        rising = np.sort(hashes[tied])
        tied = tied[np.isin(hashes[tied], rising[1:][rising[1:] == rising[:-1]])]
        if len(tied) == 0:
            return None
        start += width
    return hashes


def _with_columns_hashed(hashes: IntArray, values: FloatArray, seed: int) -> IntArray:
    """Mix the bits of some values (columns, rows) into the hashes of their rows. Other columns need another seed."""
    alike = np.where(np.isnan(values), np.nan, values + 0)  # there are two zeros, and many NaNs
    words = alike.view(f"u{alike.itemsize}").astype(np.uint64, copy=False)
    words ^= words >> 32  # a product only ever moves bits upwards, and a whole number has only its highest ones set
    factors = 2 * np.random.default_rng(seed).integers(1 << 63, size=len(words), dtype=np.uint64) + 1
    words *= factors[:, None]
    words ^= words >> 32
    mixed: IntArray = hashes + words.sum(axis=0)
    return mixed
