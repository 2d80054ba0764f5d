"""The columns that could stand in a pick's place.

Among linked columns, the pick is often a neighbour of the cause. So each column that is related to the pick takes the
rule's tests in its place, given all the other kept picks. A test with the likelihood ratio LR and df degrees of freedom
gives it the Bayes factor

    ln(Bayes factor) = (LR - df) / 2 - (df / 2) ln(LR / df),

so a column gains nothing by having many levels. The heaviest columns make up a credible set, as in SuSiE (Wang and
others, 2020).
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsel._kernel.rounding import TINY
from dsel._rule.engine import Engine
from dsel._rule.given import Given, given_picks
from dsel._rule.picks import MAX_LEVELS_WITH_TERMS, NONE, Picks
from dsel._rule.products import SeriesPass, product_pass
from dsel._rule.tests import Test, TestPass
from dsel._typing import BoolArray, FloatArray, IntArray

COVERED_WEIGHT = 0.95

# A column is related to a pick if their correlation is beyond chance, so that it has this z. Without a limit, chance
# would give every weak pick unrelated columns as alternatives.
RELATED_Z = 4.5
# The limit stays within this range. A cause with less than the lower end would have had a hundred times the pick's
# evidence. And a column with more than the upper end can stand in for the pick, even if few rows make that an accident.
MIN_CORRELATION = 0.1
CLOSE_CORRELATION = 0.3

# A credible set holds only *linked* columns. Their correlation is beyond chance too, by a limit within this range.
LINKED_CORRELATIONS = (CLOSE_CORRELATION, 0.5)

# Two picks that are correlated so closely share one signal. Given the other, a pick would be left only with its errors.
SHARED_CORRELATION = 0.95

# The chance that a cause acts in the way that each test looks for. Most act in one direction.
PRIORS_WITHIN = {Test.TREND: 0.8, Test.BEND: 0.1, Test.POOLED: 0.1}
PRIORS_BETWEEN = {Test.TREND_BETWEEN: 0.8, Test.BEND_BETWEEN: 0.1, Test.LEVELS_BETWEEN: 0.1}

MIN_UNEXPLAINED_SHARE = 1e-3  # of the target. Less would be rounding

# Weights whose logarithms differ by less than this are those of copies. A set holds all copies of a column, or none.
TIE_TOLERANCE = 1e-2


class Place(NamedTuple):
    """A kept pick whose alternatives are sought."""

    position: int
    has_trend: bool  # whether a trend admitted it
    is_between_groups: bool


class CredibleSet(NamedTuple):
    columns: IntArray  # heaviest first
    weights: FloatArray
    is_placed: bool = True  # whether they are all linked with the pick


class Situation:
    """The place of a pick, given all the other kept picks, or those of a mask of the positions."""

    def __init__(self, engine: Engine, picks: Picks, position: int, may_be_given: BoolArray | bool = True) -> None:
        self.engine = engine
        self.picks = picks
        self.position = position
        self.is_given = picks.in_use & (np.arange(picks.column.shape[0]) != position) & may_be_given
        self.partner = int(picks.partner[position])

    @functools.cached_property
    def given(self) -> Given:
        return given_picks(self.engine, self.picks, self.is_given, ahead=self.picks.trend[self.position])

    @property
    def needs_entropy(self) -> bool:
        """Only an interaction needs the fall in H, and only exact cells can show it."""
        return bool(self.picks.is_interaction[self.position] & self.given.is_exact)

    @property
    def tests(self) -> TestPass:
        """Only the fall in H needs shuffles."""
        return TestPass(self.given, self.engine.sampler if self.needs_entropy else None)


def find_alternatives(
    engine: Engine, picks: Picks, places: Sequence[Place], candidates: BoolArray
) -> list[CredibleSet]:
    """Give the set of each place. The mask `candidates` holds the columns that are not kept."""
    picked = np.asarray(picks.column)[[place.position for place in places]]
    all_series = [_series_of(picks, place) for place in places]
    related = _find_related(engine, all_series, candidates)
    among = np.append(np.flatnonzero(related), picked)

    sets = []
    for pick, place, series in zip(picked.tolist(), places, all_series, strict=True):
        correlations = correlate(engine, series, related, among) if related.any() else np.zeros(len(related))
        is_weighed = related & (correlations >= _least_correlation(series))
        if not is_weighed.any():
            sets.append(CredibleSet(np.array([pick]), np.ones(1)))
            continue
        is_weighed[pick] = True
        columns = np.flatnonzero(is_weighed)
        log_weights = _log_bayes_factors(engine, picks, place, is_weighed, among)

        # A distant relative that outweighs the pick has a signal of its own, and not the pick's.
        is_distant = correlations[columns] < CLOSE_CORRELATION * _share_of_limits(series)
        is_apart = is_distant & (log_weights > log_weights[columns == pick] + TIE_TOLERANCE)
        is_linked = (correlations[columns] >= _least_correlation(series, LINKED_CORRELATIONS)) | (columns == pick)
        sets.append(_credible_set(columns[~is_apart], log_weights[~is_apart], is_linked[~is_apart], pick))
    return sets


def _series_of(picks: Picks, place: Place) -> FloatArray:
    """Give the series (series, rows) that a pick's relatives follow: its values, or each of its commonest levels."""
    if place.has_trend:
        return np.asarray(picks.trend)[None, place.position]
    codes = np.asarray(picks.codes[place.position])
    sizes = np.bincount(codes)
    commonest = np.argsort(-sizes, stable=True)[: min(np.count_nonzero(sizes), MAX_LEVELS_WITH_TERMS)]
    indicators = (codes == commonest[:, None]).astype(np.float32)
    standardised: FloatArray = (indicators - indicators.mean(axis=1, keepdims=True)) / indicators.std(
        axis=1, keepdims=True
    )
    return standardised


def _share_of_limits(series: FloatArray) -> float:
    """Any column's codes are taken for numbers. Even a copy of a pick then follows one of its levels only loosely."""
    return 1 / math.sqrt(max(len(series) - 1, 1))


def _least_correlation(series: FloatArray, limits: tuple[float, float] = (MIN_CORRELATION, CLOSE_CORRELATION)) -> float:
    lowest, highest = np.multiply(limits, _share_of_limits(series))
    return float(np.clip(RELATED_Z / math.sqrt(series.shape[1]), lowest, highest))


def correlate(engine: Engine, series: FloatArray, is_wanted: BoolArray, among: IntArray | None = None) -> FloatArray:
    """Give each column's largest correlation with any series (series, rows)."""
    n_series, n_rows = series.shape
    ones = np.ones(n_rows, np.float32)
    work = SeriesPass(np.ascontiguousarray(series.T), np.ones(n_series, np.float32), ones, title="Relatives")
    z: FloatArray = np.asarray(engine.score(work, is_wanted, among).by_column["z"])
    return z / math.sqrt(n_rows)


def _find_related(engine: Engine, all_series: list[FloatArray], candidates: BoolArray) -> BoolArray:
    """Mark the candidates that are related to any pick, in one pass."""
    in_units_of_limit = np.concatenate([series / _least_correlation(series) for series in all_series])
    return candidates & (correlate(engine, in_units_of_limit, candidates) >= 1)


def _log_bayes_factors(
    engine: Engine, picks: Picks, place: Place, is_weighed: BoolArray, among: IntArray
) -> FloatArray:
    """Weigh the columns of a mask in a pick's place. If it acts with other columns, they must do so too."""
    position = place.position
    trends = np.asarray(picks.trend)
    is_distinct = np.abs(trends @ trends[position]) < SHARED_CORRELATION * trends.shape[1]
    situation = Situation(engine, picks, position, is_distinct)
    given, partner = situation.given, situation.partner
    if partner != NONE:
        z = engine.score(product_pass(engine, given, picks.trend[None, partner]), is_weighed, among).by_column["z"]
        return _log_factors(np.asarray(z, np.float64)[is_weighed] ** 2, np.ones(1))

    by_column = engine.score(situation.tests, is_weighed, among).by_column
    statistic, by_chance = (
        np.asarray(by_column[name], np.float64)[:, is_weighed] for name in ("statistic", "by_chance")
    )
    if situation.needs_entropy:
        # Fewer levels are worth so much in many cells that they would decide between equally good columns.
        of_pick = float(by_column["by_chance"][Test.ENTROPY, picks.column[position]])
        return _log_factors(statistic[Test.ENTROPY], np.maximum(by_chance[Test.ENTROPY], of_pick))

    # A score statistic cannot exceed the number of rows for each response. A likelihood ratio can.
    residual = given.between.residual if given.between is not None and place.is_between_groups else given.residual
    n_rows, n_responses = float(residual.n_rows), residual.variances.shape[0]
    pooled_responses = n_responses if n_responses > 1 else engine.target.n_classes - 1
    statistic[Test.POOLED] *= n_rows / (n_rows - 1)  # so that it equals the trend's in a column with two levels
    priors = PRIORS_BETWEEN if place.is_between_groups else PRIORS_WITHIN
    total = np.full(statistic.shape[1], TINY)
    log_weights = []
    for test, prior in priors.items():
        bound = n_rows * (pooled_responses if test == Test.POOLED else n_responses)
        ratio = -bound * np.log(np.maximum(1 - statistic[test] / bound, MIN_UNEXPLAINED_SHARE))
        is_made = by_chance[test] > 0
        total += prior * is_made
        log_weights.append(math.log(prior) + np.where(is_made, _log_factors(ratio, by_chance[test]), math.log(TINY)))
    mean: FloatArray = np.logaddexp.reduce(log_weights) - np.log(total)
    return mean


def _log_factors(ratio: FloatArray, degrees_of_freedom: FloatArray) -> FloatArray:
    over_chance = np.maximum(ratio / (degrees_of_freedom + TINY), 1)
    log_factors: FloatArray = degrees_of_freedom * (over_chance - 1 - np.log(over_chance)) / 2
    return log_factors


def _credible_set(columns: IntArray, log_weights: FloatArray, is_linked: BoolArray, pick: int) -> CredibleSet:
    """Take the heaviest columns until they hold enough weight, and only linked ones if those can.

    The pick is always in its set, however light it is.
    """
    shortfalls = log_weights.max() - log_weights
    weights = np.exp(-shortfalls) / np.exp(-shortfalls).sum()

    rounded_shortfalls = np.round(shortfalls / TIE_TOLERANCE)
    order = np.lexsort((columns, columns != pick, rounded_shortfalls))  # the last key comes first
    is_placed = bool(weights[is_linked].sum() >= COVERED_WEIGHT)
    order = order[is_linked[order]] if is_placed else order
    last_needed = order[np.searchsorted(np.cumsum(weights[order])[:-1], COVERED_WEIGHT)]
    is_in_set = (shortfalls <= shortfalls[last_needed] + TIE_TOLERANCE) | (columns == pick)
    members = order[is_in_set[order]]
    return CredibleSet(columns[members], np.minimum.accumulate(weights[members]), is_placed)
