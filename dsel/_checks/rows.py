"""Rows that are not independent, though the shuffles take them to be. A user who names groups knows that already."""

import math

import numpy as np

from dsel._checks.evidence import Evidence, centred, target_scores, warning
from dsel._input.encoding.encode import FEW_VALUES
from dsel._input.notes import Note, quoted_list
from dsel._kernel.rounding import TINY
from dsel._typing import BoolArray, FloatArray, IntArray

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
    is_sorted = np.count_nonzero(y[1:] != y[:-1]) < evidence.study.n_classes
    if is_sorted:  # the order of the rows then says nothing about time
        return False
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
