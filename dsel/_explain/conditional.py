"""The conditional logistic regression, for small strata such as matched sets.

It takes each stratum's number of cases as given, and so needs no intercepts. A row's expected class is then the chance
that it is among those cases. `estimates` comes close to this fit with less work, and its result is the start here.
"""

from typing import NamedTuple

import numpy as np

from dsel._kernel.rounding import TINY
from dsel._typing import BoolArray, FloatArray, IntArray

# The work for one stratum grows with the square of its rows. Beyond so much in all, times the terms, the start stays.
MAX_WORK = 1 << 25

MAX_ITERATIONS = 8  # from so good a start, two or three are enough
CONVERGED_LOG_ODDS = 1e-5
NUDGE = 1e-5  # of the log-odds, to find how the expected classes change with each series


class ConditionalFit(NamedTuple):
    coefficients: FloatArray  # (series,)
    information: FloatArray  # (series, series)


def refine(series: FloatArray, is_counted: BoolArray, strata: IntArray, start: FloatArray) -> ConditionalFit | None:
    """Fit some series (series, rows) that are centred in each stratum. Give None if that is too costly, or fails."""
    size_of_row = np.bincount(strata)[strata]
    if not 0 < len(series) * int(size_of_row.sum()) <= MAX_WORK:
        return None
    by_stratum = np.argsort(strata, stable=True)
    rows_by_size = [by_stratum[size_of_row[by_stratum] == size].reshape(-1, size) for size in np.unique(size_of_row)]

    def expected(log_odds: FloatArray) -> FloatArray:
        chances = np.empty(len(log_odds))
        for rows in rows_by_size:
            chances[rows] = _chances_of_being_counted(log_odds[rows], is_counted[rows].sum(axis=1))
        return chances

    coefficients = start
    for _ in range(MAX_ITERATIONS):
        log_odds = coefficients @ series
        chances = expected(log_odds)
        slopes = [(expected(log_odds + NUDGE * one_series) - chances) / NUDGE for one_series in series]
        information = series @ np.transpose(slopes)
        step = np.linalg.lstsq(information, series @ (is_counted - chances))[0]
        coefficients = coefficients + step
        if np.abs(step @ series).max() < CONVERGED_LOG_ODDS:
            return ConditionalFit(coefficients, information)
    return None


def _chances_of_being_counted(log_odds: FloatArray, n_counted: IntArray) -> FloatArray:
    """Give each row's chance (strata, rows), given that so many rows of each stratum (strata,) are counted.

    It is the chance that the row is counted while the rows before it and after it make up the rest.
    """
    n_strata, size = log_odds.shape
    # Any intercept gives the same answer. This one keeps the number of counted rows likely, so that nothing underflows.
    by_falling_odds = -np.sort(-log_odds, axis=1)
    around_the_last_counted = np.take_along_axis(by_falling_odds, n_counted[:, None] - np.array([1, 0]), axis=1)
    probabilities = (1 + np.tanh((log_odds - around_the_last_counted.mean(axis=1, keepdims=True)) / 2)) / 2

    before = _counts_among_first_rows(probabilities)
    after = _counts_among_first_rows(probabilities[:, ::-1])[:, ::-1]
    needed_after = n_counted[:, None] - 1 - np.arange(size)  # for each count before
    places = np.broadcast_to(np.maximum(needed_after, 0)[:, None, :], (n_strata, size, size))
    of_rest = before * np.take_along_axis(after, places, axis=2) * (needed_after >= 0)[:, None, :]
    joint = probabilities * of_rest.sum(axis=2)
    chances: FloatArray = joint * (n_counted / (joint.sum(axis=1) + TINY))[:, None]  # they add up to that number
    return chances


def _counts_among_first_rows(probabilities: FloatArray) -> FloatArray:
    """Give the chance of each count among the rows before each row: (strata, rows, counts)."""
    n_strata, size = probabilities.shape
    chances = np.zeros((n_strata, size, size))
    chances[:, 0, 0] = 1
    for row in range(1, size):
        probability = probabilities[:, row - 1, None]
        chances[:, row] = chances[:, row - 1] * (1 - probability)
        chances[:, row, 1:] += chances[:, row - 1, :-1] * probability
    return chances
