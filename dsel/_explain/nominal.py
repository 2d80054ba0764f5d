"""Nominal p-values: each column's own, which do not allow for the number of columns."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dsel._checks.nominal_p import chi_square_p
from dsel._explain.null_model import NullModel
from dsel._explain.saddlepoint import MIN_Z
from dsel._kernel.arrays import even_slices
from dsel._problem.engine import EagerEngine
from dsel._rule.tests import Test
from dsel._typing import BoolArray, FloatArray, IntArray

# Let b be the log odds ratio between a column's lowest and highest value. The normal distribution errs in ln p by at
# most z² b / 6, and far less over both tails. Below this z² b, a column is spared the saddlepoint.
MAX_Z_SQUARED_TIMES_EFFECT = 4.0

VALUES_PER_FETCH = 1 << 24
VALUES_PER_PIECE = 1 << 17  # these stay in the cache


class Trends(NamedTuple):
    """The score tests of the trends of all columns. Each field has the shape (responses, columns)."""

    z: FloatArray
    effect: FloatArray  # for one step in the magnitudes
    standard_error: FloatArray


class Nominal(NamedTuple):
    p_value: FloatArray  # (columns,) NaN where nothing could be tested
    trends: Trends


def nominal_tests(
    engine: EagerEngine, null: NullModel, trends: Trends, by_column: dict[str, FloatArray], is_scored: BoolArray
) -> Nominal:
    """Test the trend of each ordered column, and else its levels. `by_column` holds the scores of a `TestPass`."""
    is_ordered = is_scored & engine.is_ordered
    deviates, trends = _with_true_tails(engine, null, trends, is_ordered)
    of_trends, trend_degrees = _tests_of_trends(null, deviates)
    of_levels, level_degrees = _tests_of_levels(by_column)
    degrees_of_freedom = np.where(is_ordered, trend_degrees, level_degrees)

    is_tested = is_scored & (degrees_of_freedom > 0)
    p_value = np.full(len(is_tested), np.nan)
    chi_square = np.where(is_ordered, of_trends, of_levels)
    p_value[is_tested] = chi_square_p(chi_square[is_tested], degrees_of_freedom[is_tested])
    return Nominal(p_value, trends)


def _tests_of_trends(null: NullModel, z: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Add up the z² (responses, columns) of the classes. Also give the degrees of freedom."""
    if len(z) == 1:
        return z[0] ** 2, np.ones(z.shape[1])
    class_weights = 1 - np.asarray(null.target.responses) @ null.in_use / null.in_use.sum()
    return class_weights @ z**2, class_weights @ (z != 0)


def _tests_of_levels(by_column: dict[str, FloatArray]) -> tuple[FloatArray, FloatArray]:
    """Give each column's chi-square, and its mean by chance. That between groups is used wherever it was made."""
    statistic, by_chance = by_column["statistic"], by_column["by_chance"]
    test = np.full(statistic.shape[1], Test.POOLED)
    if len(statistic) > Test.LEVELS_BETWEEN:
        test[by_chance[Test.LEVELS_BETWEEN] > 0] = Test.LEVELS_BETWEEN
    columns = np.arange(len(test))
    return statistic[test, columns], by_chance[test, columns]


def _with_true_tails(
    engine: EagerEngine, null: NullModel, trends: Trends, is_wanted: BoolArray
) -> tuple[FloatArray, Trends]:
    """Give the normal deviate that has each trend's p-value. Large odds ratios are fitted more exactly on the way."""
    if not null.may_be_far_from_normal:
        return trends.z, trends
    z = trends.z
    effect_of_range = np.abs(trends.effect) * 2 * np.asarray(engine.summary.scales.half_range)
    if null.target.is_measured:  # its residual may reach much further than that of a class
        effect_of_range = effect_of_range * np.abs(null.residuals).max() / np.mean(null.residuals**2)
    is_in_doubt = is_wanted & (np.abs(z) > MIN_Z) & (z * z * effect_of_range > MAX_Z_SQUARED_TIMES_EFFECT)

    deviates, effect, standard_error = (field.astype(np.float64) for field in trends)
    for columns, amounts in _amounts_in_pieces(engine, np.flatnonzero(is_in_doubt.any(axis=0))):
        for response in np.flatnonzero(is_in_doubt[:, columns].any(axis=1)).tolist():
            is_taken = is_in_doubt[response, columns]
            place = response, columns[is_taken]
            found = null.saddlepoints_of(amounts[is_taken], response, z[place])
            deviates[place] *= found.factor
            if null.makes_the_test and not null.target.is_measured:
                effect[place], standard_error[place] = found.log_odds_ratio, found.standard_error
    return deviates, Trends(z, effect, standard_error)


def _amounts_in_pieces(engine: EagerEngine, columns: IntArray) -> Iterator[tuple[IntArray, FloatArray]]:
    """Fetch some rising columns to the host. Yield a few at a time, with their magnitudes (columns, rows)."""
    n_rows = engine.target.rows.shape[0]
    for fetch in even_slices(len(columns), max(VALUES_PER_FETCH // n_rows, 1)) if len(columns) else []:
        fetched = engine.fetch_columns(columns[fetch])
        for piece in even_slices(len(fetched.columns), max(VALUES_PER_PIECE // n_rows, 1)):
            some = fetched.columns[piece]
            yield some, engine.amounts_of(some, fetched.magnitudes_or_codes[:, piece])
