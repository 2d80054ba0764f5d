"""Rows that are not independent, though the shuffles take them to be. A user who names groups knows that already."""

import math

import numpy as np

from dsel._checks.evidence import RARE_BY_CHANCE, Evidence, centred, target_scores, warning
from dsel._input.encoding.encode import FEW_VALUES
from dsel._input.notes import Note
from dsel._input.wording import quoted_list
from dsel._kernel.rounding import TINY
from dsel._typing import BoolArray, FloatArray, IntArray

# Fewer copies than these hardly change a test.
MIN_COPIES = 5
MIN_SHARE_OF_COPIES = 0.02
MIN_AGREEMENT = 0.95  # the share of the repeats that have the class of their first row
NEAR_SHARE = 0.1  # A row is *near* another if it differs in at most this share of the columns, or in one.
MAX_COPIES_EXAMINED = 15

# The correlation of each row with the next must reach this size, and so many standard errors.
MIN_CORRELATION_OF_CLASS = 0.15
MIN_CORRELATION_OF_COLUMNS = 0.3
MIN_CORRELATION_OF_PICK = 0.5  # One column is weaker evidence than many.
MIN_STANDARD_ERRORS = 4
MIN_SHARE_OF_COLUMNS = 1 / 4
MAX_COLUMNS_IN_TIME = 64
MIN_SHARE_WITHIN_RUNS = 1 / 3  # of the rows. If the sorted columns change more often, any other would seem sorted too.
ROUNDING = 1e-5  # as a share of a column's spread
DEGREE_OF_TREND = 3  # Sorting by a measurement leaves so smooth a trend in its relatives. A random walk is rougher.


def check_copies(evidence: Evidence) -> list[Note]:
    """Warn of rows that repeat in all columns and in the class.

    Few columns repeat by nature. But then rows that differ in just one are commoner still, while a copy has none near.
    """
    if evidence.study.groups is not None or len(evidence.sample.columns) < 2:
        return []
    values = evidence.sample.values
    y = evidence.sampled_y
    min_copies = max(MIN_COPIES, MIN_SHARE_OF_COPIES * len(y))
    if _count_repeats_at_most(values) < min_copies:
        return []
    _, first_rows, kind_of_row = np.unique(_hash_rows(values, np.uint64), return_index=True, return_inverse=True)
    first_of_row = first_rows[kind_of_row]
    repeats = np.flatnonzero(first_of_row != np.arange(len(y)))
    copies = repeats[y[repeats] == y[first_of_row[repeats]]]
    if len(copies) < max(min_copies, MIN_AGREEMENT * len(repeats)):
        return []
    log_chance_of_agreement = np.log(np.bincount(y)[y[copies]] / len(y)).sum()
    if log_chance_of_agreement > math.log(RARE_BY_CHANCE):
        return []

    originals = np.unique(first_of_row[copies])
    examined = originals[np.linspace(0, len(originals) - 1, min(len(originals), MAX_COPIES_EXAMINED)).astype(np.intp)]
    isolated = [row for row in examined.tolist() if _has_more_copies_than_near_rows(values, row)]
    if 2 * len(isolated) <= len(examined):
        return []
    original = isolated[0]
    copy = int(copies[first_of_row[copies] == original][0])
    first, second = evidence.study.rows_in_table(evidence.sampled_rows[[original, copy]]) + 1
    return warning(
        "copied-rows",
        f"{len(copies):,} of {len(y):,} rows are copies of other rows, such as row {second:,} of row {first:,} "
        f"(counted from 1). They agree in the class and in the {len(values):,} columns that were compared. Copies make "
        "noise look significant. Remove them, and never balance the classes by copying. If they are repeated visits, "
        "name the subject in groups (--groups).",
    )


def _count_repeats_at_most(values: FloatArray) -> int:
    """Short hashes are several times faster, and can only overcount the rows that repeat an earlier one."""
    with np.errstate(over="ignore"):  # equal values stay equal, even if they become infinite
        short_values = values.astype(np.float32, copy=False)
    hashes = np.sort(_hash_rows(short_values, np.uint32))
    return int(np.count_nonzero(hashes[1:] == hashes[:-1]))


def _hash_rows(values: FloatArray, dtype: type[np.uint32 | np.uint64]) -> IntArray:
    """Give each row a hash of the bits of its values. The dtype must be at least as wide as theirs."""
    bits = values.view(f"u{values.itemsize}")
    n_bits = np.iinfo(dtype).bits
    factors = 2 * np.random.default_rng(0).integers(1 << (n_bits - 1), size=len(values), dtype=dtype) + 1
    hashes = np.zeros(values.shape[1], dtype)
    for column_bits, factor in zip(bits, factors, strict=True):
        hashes ^= column_bits
        hashes ^= hashes >> (n_bits // 2)  # a product only ever moves bits upwards
        hashes *= factor  # it is odd, so that the product loses no bits
    return hashes


def _has_more_copies_than_near_rows(values: FloatArray, row: int) -> bool:
    bits = values.view(f"u{values.itemsize}")  # so that NaN equals NaN
    n_differences = np.count_nonzero(bits != bits[:, [row]], axis=0)
    n_copies = np.count_nonzero(n_differences == 0) - 1
    is_near = (n_differences > 0) & (n_differences <= max(NEAR_SHARE * len(values), 1))
    return bool(n_copies > np.count_nonzero(is_near))


def check_time_order(evidence: Evidence) -> list[Note]:
    """Warn if both the class and the columns change slowly from row to row. Either alone does no harm.

    A table may merely be sorted, by its class or by a column. So what the sorting explains is taken out first.
    """
    if evidence.study.groups is not None or evidence.is_on_cluster or not _class_changes_slowly(evidence):
        return []
    sampled = evidence.sample.columns
    spread_out = sampled[:: math.ceil(len(sampled) / MAX_COLUMNS_IN_TIME) or 1]
    sample = evidence.sample_of(np.union1d(spread_out, list(evidence.picked_columns)).astype(np.intp))
    if len(sample.columns) == 0:
        return []
    is_sorted = _are_sorted(sample.values, evidence.study.n_classes)
    residuals = _without_sorting(sample.values, is_sorted, evidence.sampled_y, target_scores(evidence))
    correlations = np.where(is_sorted, 0, _correlation_with_next(residuals))

    beyond_chance = MIN_STANDARD_ERRORS / math.sqrt(residuals.shape[1])
    is_slow = correlations >= max(MIN_CORRELATION_OF_COLUMNS, beyond_chance)
    many_are_slow = is_slow.sum() >= max(2, MIN_SHARE_OF_COLUMNS * len(is_slow))
    is_slow_pick = is_slow & (correlations >= MIN_CORRELATION_OF_PICK) & np.isin(sample.columns, evidence.picks)
    if not (many_are_slow or is_slow_pick.any()):
        return []
    slowest_first = np.argsort(-correlations, stable=True)[: is_slow.sum()]
    names = quoted_list(evidence.table.names.of(sample.columns[slowest_first]), most=3)
    return warning(
        "rows-in-time-order",
        f"Neighbouring rows are not independent: the class changes slowly down the table, and so do {names} (a "
        f"correlation of up to {correlations.max():.2f} from row to row). In time order, unrelated columns look "
        "significant. Use the changes from row to row, or name periods, batches or subjects in groups (--groups).",
    )


def _class_changes_slowly(evidence: Evidence) -> bool:
    y = evidence.sampled_y
    if evidence.study.classes.is_measured:
        correlation = _correlation_with_next(centred(target_scores(evidence)[None, :]))[0]
    else:  # Cohen's kappa, which for two classes is their correlation
        by_chance = np.sum((np.bincount(y) / len(y)) ** 2)
        correlation = (np.mean(y[1:] == y[:-1]) - by_chance) / (1 - by_chance + TINY)
    return bool(correlation >= max(MIN_CORRELATION_OF_CLASS, (MIN_STANDARD_ERRORS - 1) / math.sqrt(len(y))))


def _correlation_with_next(deviations: FloatArray) -> FloatArray:
    products: FloatArray = np.einsum("sr,sr->s", deviations[:, 1:], deviations[:, :-1])
    squares: FloatArray = np.einsum("sr,sr->s", deviations, deviations)
    return products / (squares + TINY)


def _are_sorted(values: FloatArray, n_classes: int) -> BoolArray:
    """Mark the columns that only rise or only fall, except where the class or a column that sorts before them changes.

    A designed experiment is often listed in that way.
    """
    rises = values[:, 1:] > values[:, :-1]
    falls = values[:, 1:] < values[:, :-1]
    is_sorted = np.zeros(len(values), bool)
    goes_on = np.ones(values.shape[1] - 1, bool)  # whether no sorted column changes from a row to the next
    while goes_on.mean() >= MIN_SHARE_WITHIN_RUNS:
        n_turns = np.minimum(np.sum(rises & goes_on, axis=1), np.sum(falls & goes_on, axis=1))
        is_new = (n_turns <= n_classes) & ~is_sorted
        if not is_new.any():
            break
        is_sorted |= is_new
        goes_on &= ~np.any(rises[is_new] | falls[is_new], axis=0)
    return is_sorted


def _without_sorting(values: FloatArray, is_sorted: BoolArray, y: IntArray, scores: FloatArray) -> FloatArray:
    """Take out of each column what the class, the sorted columns and a smooth trend explain."""
    place = np.linspace(-1, 1, len(y))
    terms = [scores, *(place**power for power in range(1, DEGREE_OF_TREND + 1))]
    terms += [y == label for label in np.unique(y)[: 2 * FEW_VALUES]]
    for sorted_values in values[is_sorted][:2]:
        levels = np.unique(sorted_values)
        terms += [sorted_values == level for level in levels] if len(levels) <= FEW_VALUES else [sorted_values]
    design = centred(np.array(terms, np.float64))
    deviations = centred(values)
    coefficients = np.linalg.lstsq(design @ design.T, design @ deviations.T, rcond=ROUNDING**2)[0]
    residuals: FloatArray = deviations - coefficients.T @ design
    # What rounding leaves of a column that is fully explained must not count.
    residuals[residuals.std(axis=1) <= ROUNDING * deviations.std(axis=1)] = 0
    return residuals
