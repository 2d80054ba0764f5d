"""Finding the copies in a table. The default rule counts them once. The paper's rule and a ranking warn of them."""

from typing import NamedTuple

import numpy as np

from dsel._checks.evidence import Evidence, warning
from dsel._input.join.study import Study
from dsel._input.notes import Note
from dsel._rule.copies import are_beyond_nature, columns_to_compare, find_repeats, may_be_copies
from dsel._typing import NUMPY, BoolArray, FloatArray, IntArray

# The rows of most tables differ within a few columns. So the reads begin narrow, and double up to so many values.
FIRST_COLUMNS_HASHED = 8
MAX_VALUES_HASHED = 1 << 22

# A taller table is searched only if so many of its rows show copies. They miss only a share too small to matter.
N_ROWS_SEARCHED_FIRST = 50_000


class Copies(NamedTuple):
    is_copy: BoolArray  # for each row that was searched
    description: str


def find_copies(evidence: Evidence) -> Copies | None:
    """Mark the kept rows that are copies of earlier ones. A user who names groups knows of them."""
    study = evidence.study
    columns = np.flatnonzero(evidence.summary.n_levels > 1)
    if study.groups is not None or len(columns) < 2:
        return None
    n_rows = len(study.y)
    if n_rows > N_ROWS_SEARCHED_FIRST:
        sample = np.sort(np.random.default_rng(0).choice(n_rows, N_ROWS_SEARCHED_FIRST, replace=False))
        if _copies_among(study, columns, sample) is None:
            return None
    return _copies_among(study, columns, np.arange(n_rows))


def _copies_among(study: Study, columns: IntArray, rows: IntArray) -> Copies | None:
    hashes = _hash_repeats(study, columns, rows)
    if hashes is None:
        return None
    in_table = study.rows_in_table(rows)
    repeats = find_repeats(NUMPY, [hashes], study.target.column.values[in_table], np.ones(len(rows), bool))
    if not may_be_copies(NUMPY, repeats):
        return None
    compared = columns[columns_to_compare(len(rows), len(columns))]
    if not are_beyond_nature(NUMPY, repeats, study.fetch_numbers(compared, rows)):
        return None

    is_copy = np.asarray(repeats.is_copy)
    copy = int(is_copy.argmax())
    first, second = in_table[[int(repeats.original[copy]), copy]] + 1
    description = (
        f"{is_copy.sum():,} of {len(rows):,} rows are copies of other rows, such as row "
        f"{second:,} of row {first:,} (counted from 1). They agree in the class and in every column."
    )
    return Copies(is_copy, description)


def check_copies(evidence: Evidence) -> list[Note]:
    copies = None if evidence.is_calibrated else find_copies(evidence)
    if copies is None:
        return []
    return warning(
        "copied-rows",
        f"{copies.description} Copies make noise look important. Remove them, and never balance the classes by "
        "copying. If they are repeated visits, name the subject in groups (--groups).",
    )


def _hash_repeats(study: Study, columns: IntArray, rows: IntArray) -> IntArray | None:
    """Give hashes that are equal for rows that are equal in all the columns, or None if no rows are.

    A row is read only for as long as it agrees with another.
    """
    hashes = np.zeros(len(rows), np.uint64)
    tied = np.arange(len(hashes))
    start = 0
    while start < len(columns):
        width = max(min(start, MAX_VALUES_HASHED // len(tied)), FIRST_COLUMNS_HASHED)
        some = columns[start : start + width]
        hashes[tied] = _with_columns_hashed(hashes[tied], study.fetch_numbers(some, rows[tied]), seed=start)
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
