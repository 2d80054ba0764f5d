"""The columns that could stand in a pick's place. This runs on the host only.

Among linked columns, the pick is often a neighbour of the cause. So each column that is related to the pick is put in
its place, given all the other kept picks, and is weighted by how well it then explains the target. The heaviest ones
make up a credible set, as in SuSiE (Wang et al. 2020).

One pass finds the related columns of all picks. `stand_in` weighs them, once they have been fetched.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsel._kernel.arrays import even_slices
from dsel._kernel.cells import Cells
from dsel._kernel.rounding import TINY
from dsel._method.admission import best_candidates
from dsel._method.cell_sizes import are_thin, has_several_cells
from dsel._method.driver import HostDriver
from dsel._method.picks import Picks, exact_cells_of
from dsel._method.rivals import MAX_WEIGHED_LEVELS, Rivals, in_batches, level_indicators
from dsel._method.stand_in import Weigher, log_weights_in_cells
from dsel._typing import NUMPY, BoolArray, FloatArray, IntArray

COVERED_WEIGHT = 0.95

# A column is related to a pick if their correlation is beyond chance, so that it has this z. Without a limit, chance
# would give every weak pick unrelated columns as alternatives.
RELATED_Z = 4.5
# The limit stays within this range. A cause with less than the lower end would have had a hundred times the pick's
# evidence. And a column with more than the upper end can stand in for the pick, even if few rows make that an accident.
LIMITS_OF_CORRELATION = (0.1, 0.3)

CLOSE_CORRELATION = 0.3  # a relative with less is *distant*

# The pass is rough, so it hands on the columns that reach this share of the limit.
ROUGH_SHARE = 0.9

# Of a taller table, the pass reads only so many evenly spaced rows, or up to twice that. They give a correlation to
# about 0.02. A column must then reach this z in them, or chance would have some of thousands fetched for nothing.
MIN_SAMPLED_ROWS = 2500
MIN_Z_IN_SAMPLE = 5.3
# The sample must hold so many rows in which a pick is off its usual value, and keep the pick's spread to this share.
MIN_TELLING_ROWS = 100
MAX_CHANGE_OF_SPREAD = 0.2

# At most so many of a pick's closest relatives are weighed, and fewer if all of them would exceed so many values.
MAX_RELATED = 500
MIN_RELATED = 32
MAX_FETCHED_VALUES = 1 << 27

# One pass takes at most so many rows x series, which are 64 MB. More picks than that take further passes.
MAX_SERIES_ENTRIES = 1 << 24

# Weights that differ by less than this share are those of copies. A set holds all copies of a column, or none.
TIE_TOLERANCE = 1e-6


class Place(NamedTuple):
    """A kept pick whose alternatives are sought."""

    position: int
    has_trend: bool  # whether a trend admitted it
    has_pattern_in_cells: bool  # whether a pattern in exact cells did
    partner: int | None  # the position of a kept pick on which its effect depends


class CredibleSet(NamedTuple):
    columns: IntArray  # heaviest first
    weights: FloatArray


def find_alternatives(
    driver: HostDriver, y: IntArray, picks: Picks, is_kept: BoolArray, places: Sequence[Place], candidates: BoolArray
) -> list[CredibleSet]:
    """Give the set of each place. The mask `candidates` holds the columns that are not kept."""
    picked = np.asarray(picks.features)[[place.position for place in places]]
    is_fetched = _find_related(driver, picks, places, candidates)
    if not is_fetched.any():
        return [CredibleSet(np.array([column]), np.ones(1)) for column in picked]

    is_fetched[picked] = True
    weigher = Weigher(driver, y, picks, is_kept)
    contests = [_Contest(driver, y, picks, is_kept, place) for place in places]
    fetched = driver.fetch_columns(np.flatnonzero(is_fetched))
    for rivals in in_batches(fetched, driver.scales, driver.unknown_codes):
        for contest in contests:
            contest.enter(rivals, candidates, weigher)
    return [_credible_set(contest.admissible_log_weights(), contest.pick) for contest in contests]


class _Contest:
    """The weighing for one place."""

    def __init__(self, driver: HostDriver, y: IntArray, picks: Picks, is_kept: BoolArray, place: Place) -> None:
        self.place = place
        self.pick = int(picks.features[place.position])
        self.codes_of_pick = picks.codes[place.position]
        self.series = _series_of(driver, picks, place)
        self.cells = _cells_for(driver, y, picks, is_kept, place)  # None for the linear model
        self.log_weights: dict[int, float] = {}  # by column
        self.distant_relatives: set[int] = set()

    def enter(self, rivals: Rivals, candidates: BoolArray, weigher: Weigher) -> None:
        """Weigh those columns of a batch that are related to the pick, or are the pick itself."""
        n_series, n_rows = self.series.shape
        stretched_correlations = np.abs(rivals.unit_trends @ self.series.T).max(axis=1) / np.sqrt(n_rows)
        is_related = (stretched_correlations >= _least_correlation(n_rows)) & candidates[rivals.columns]
        is_weighed = is_related | (rivals.columns == self.pick)
        if not is_weighed.any():
            return
        if self.cells is None:
            log_weights = weigher.log_weights(rivals, is_weighed, self.place.position, self.place.partner)
        else:
            log_weights = log_weights_in_cells(rivals, is_weighed, self.cells, self.codes_of_pick)
        self.log_weights.update(zip(rivals.columns[is_weighed].tolist(), log_weights.tolist(), strict=True))

        correlations = stretched_correlations / self.series[0].std()
        is_distant = correlations < CLOSE_CORRELATION * _share_of_limits(n_series)
        self.distant_relatives.update(rivals.columns[is_related & is_distant].tolist())

    def admissible_log_weights(self) -> dict[int, float]:
        """Leave out the distant relatives that outweigh the pick. They have signals of their own, not the pick's."""
        to_beat = self.log_weights[self.pick] + TIE_TOLERANCE
        return {
            column: log_weight
            for column, log_weight in self.log_weights.items()
            if column not in self.distant_relatives or log_weight <= to_beat
        }


def _cells_for(driver: HostDriver, y: IntArray, picks: Picks, is_kept: BoolArray, place: Place) -> Cells | None:
    """Give the exact cells of the other kept picks, if they suit the place. Bins would not allow for a measurement."""
    others = is_kept & (np.arange(len(is_kept)) != place.position)
    if not place.has_pattern_in_cells or any(others[position] for position in picks.measurements):
        return None
    cells = exact_cells_of(driver, y, int(y.max()) + 1, picks, others)
    return cells if has_several_cells(NUMPY, cells) and not are_thin(NUMPY, cells, picks) else None


def _least_correlation(n_rows: int, share_of_limits: float = 1) -> float:
    lowest, highest = LIMITS_OF_CORRELATION
    return float(np.clip(RELATED_Z / np.sqrt(n_rows), share_of_limits * lowest, share_of_limits * highest))


def _share_of_limits(n_series: int) -> float:
    """Give the share of each limit on a correlation that holds for a pick with so many series."""
    return 1 / math.sqrt(max(n_series - 1, 1))


def _series_of(driver: HostDriver, picks: Picks, place: Place) -> FloatArray:
    """Give the series (series, rows) that a pick's relatives are correlated with: its values, or each of its levels.

    The pass takes any column's codes for numbers. Even a copy of the pick then follows a single level only loosely, so
    the levels have lower limits. Their series are stretched, so that one limit serves for all.
    """
    pick = picks.column_at(place.position)
    if place.has_trend:
        series = driver.trend_of_pick(pick)[None, :]
    else:
        series = level_indicators(np.asarray(pick.codes), MAX_WEIGHED_LEVELS)
    series = series - series.mean(axis=1, keepdims=True)
    n_levels, n_rows = series.shape
    stretch = _least_correlation(n_rows) / _least_correlation(n_rows, _share_of_limits(n_levels))
    standardised: FloatArray = series * stretch / series.std(axis=1, keepdims=True)
    return standardised


def _find_related(driver: HostDriver, picks: Picks, places: Sequence[Place], candidates: BoolArray) -> BoolArray:
    """Mark the candidates that may be related to any of the picks."""
    is_related = np.zeros(len(candidates), bool)
    if not candidates.any():
        return is_related
    n_rows = picks.codes.shape[1]
    most_related = int(np.clip(MAX_FETCHED_VALUES // (n_rows * len(places)), MIN_RELATED, MAX_RELATED))

    series_by_place = [_series_of(driver, picks, place).astype(np.float32) for place in places]
    place_of_series = np.repeat(np.arange(len(places)), [len(series) for series in series_by_place])
    all_series, row_step = _in_enough_rows(np.concatenate(series_by_place))
    n_rows_in_pass = all_series.shape[1]
    least_z = ROUGH_SHARE * _least_correlation(n_rows) * math.sqrt(n_rows_in_pass)
    if row_step > 1:
        least_z = max(least_z, MIN_Z_IN_SAMPLE)

    for span in even_slices(len(all_series), MAX_SERIES_ENTRIES // n_rows_in_pass):
        z, best_series = driver.correlate_columns(all_series[span].T, candidates, row_step)
        closest_place = place_of_series[span][best_series]
        is_close = candidates & (z >= least_z)
        for place in np.unique(closest_place[is_close]):
            is_related |= best_candidates(z, is_close & (closest_place == place), most_related)
    return is_related


def _in_enough_rows(series: FloatArray) -> tuple[FloatArray, int]:
    """Keep every so many rows of some series (series, rows), and give that step too.

    All rows stay if the sample would misrepresent a series, as it may with a rare allele or with rows in a fixed cycle.
    """
    row_step = series.shape[1] // MIN_SAMPLED_ROWS
    if row_step < 2:
        return series, 1
    sample = series[:, ::row_step] - series[:, ::row_step].mean(axis=1, keepdims=True)
    squares = sample * sample
    spread_in_sample = np.sqrt(squares.mean(axis=1, keepdims=True))
    spread = series.std(axis=1, keepdims=True)
    n_telling_rows = squares.sum(axis=1) ** 2 / (np.sum(squares * squares, axis=1) + TINY)  # about a rare level's rows
    if n_telling_rows.min() < MIN_TELLING_ROWS or not np.allclose(spread_in_sample, spread, rtol=MAX_CHANGE_OF_SPREAD):
        return series, 1
    return sample * (spread / spread_in_sample), row_step


def _credible_set(log_weights: dict[int, float], pick: int) -> CredibleSet:
    """Take the heaviest columns until they hold enough weight. The pick is always in its set, however light it is."""
    columns = np.array(list(log_weights))
    logarithms = np.array(list(log_weights.values()))
    shortfalls = logarithms.max() - logarithms
    weights = np.exp(-shortfalls) / np.exp(-shortfalls).sum()

    rounded_shortfalls = np.round(shortfalls / TIE_TOLERANCE)
    order = np.lexsort((columns, columns != pick, rounded_shortfalls))  # the last key comes first
    last_needed = order[np.searchsorted(np.cumsum(weights[order]), COVERED_WEIGHT)]
    is_in_set = (shortfalls <= shortfalls[last_needed] + TIE_TOLERANCE) | (columns == pick)
    members = order[is_in_set[order]]
    return CredibleSet(columns[members], np.minimum.accumulate(weights[members]))
