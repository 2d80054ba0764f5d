"""Clusters in measurements: values that lie apart from the rest, so that no bin should reach across the gap.

Clusters are sought in a *sketch* of each column: some of its sorted values, evenly spread over its rows. Only the
sketch has to come to the host. A sketch has the shape (values, columns), and rises down each column with NaN last.

A *dosage* is an estimate of a count of 0, 1 or 2 alleles. The nearest whole number is its *call*, and its distance from
the call is its *doubt*. Dosages cluster around their calls even if they leave no clear gap.
"""

from typing import NamedTuple

import numpy as np

from dsel._input.encoding.sorted_columns import SortedColumns
from dsel._typing import BoolArray, FloatArray, IntArray

SKETCH_SIZE = 512  # it bounds the work on the host. A cluster with too few rows to show in the sketch is missed

# A gap is clear if it is CLEAR_RATIO times as wide as the stretch of N_NEIGHBOURS values on either side of it.
# Smooth columns have such a gap a few times in 10,000.
N_NEIGHBOURS = 8
CLEAR_RATIO = 3
MIN_GAP_SHARE = 1 / 4  # of the column's range; a narrower gap is not worth an edge

BETWEEN_CALLS = (0.5, 1.5)  # the edges for dosages
NEAR_DOUBT = 0.25  # in a column of dosages, most values have no more doubt than this
SHARP_DOUBT = 0.1  # if most have no more than this, the differences within a call are noise
MOST = 0.9  # the share that "most" stands for in the two lines above
MIN_CARRIERS = 3  # values in the sketch that are near another call than the common one; fewer could be outliers


class Clusters(NamedTuple):
    """Where the clusters of each column part."""

    boundaries: FloatArray  # (gaps, columns) a value in each gap, the widest gap first; NaN where there are no more
    is_sharp_dosage: BoolArray  # (columns,) whether the column holds nothing but its calls, and needs no further edges


def find_clusters(columns: SortedColumns, max_gaps: int) -> Clusters:
    """Find up to `max_gaps` clear gaps in each column. A column of dosages is parted between its calls instead."""
    sketch = _take_sketch(columns)
    boundaries = np.full((max(max_gaps, len(BETWEEN_CALLS)), sketch.shape[1]), np.nan)
    with np.errstate(all="ignore"):  # the values may be infinite
        if len(sketch) >= 2 * N_NEIGHBOURS:
            gap_columns, gap_middles = _find_clear_gaps(sketch, max_gaps)
            boundaries[: len(gap_middles), gap_columns] = gap_middles
        is_dosage, is_sharp_dosage = _find_dosages(sketch)
    boundaries[:, is_dosage] = np.nan
    boundaries[: len(BETWEEN_CALLS), is_dosage] = np.array(BETWEEN_CALLS)[:, None]
    return Clusters(boundaries, is_sharp_dosage)


def _take_sketch(columns: SortedColumns) -> FloatArray:
    """Take all values of a short column, and the middle one from each of SKETCH_SIZE equal parts of a long one."""
    n_rows = columns.values.shape[0]
    parts = np.arange(min(n_rows, SKETCH_SIZE))[:, None]
    middle_rows = (2 * parts + 1) * columns.n_present // (2 * SKETCH_SIZE)
    rows = np.where(columns.n_present > SKETCH_SIZE, middle_rows, parts)
    return columns.values_before(rows + 1).astype(np.float64)


def _find_clear_gaps(sketch: FloatArray, max_gaps: int) -> tuple[IntArray, FloatArray]:
    """Give the columns that have a wide gap, and the middles of their clear gaps: (gaps, those columns).

    The widest gap comes first, and NaN stands for none.
    """
    # Only a gap with N_NEIGHBOURS values on either side counts, so the outermost values are left out.
    n_outer = N_NEIGHBOURS - 1
    inner_values = sketch[n_outer:-n_outer]
    widths = np.diff(inner_values, axis=0)
    inner_range = np.fmax.reduce(inner_values) - inner_values[0]
    is_wide = widths >= MIN_GAP_SHARE * inner_range

    # Most columns have no wide gap, and are spared the rest.
    columns = np.flatnonzero(is_wide.any(axis=0))
    inner_values = inner_values[:, columns]
    widths = widths[:, columns]
    is_clear = is_wide[:, columns] & (widths > CLEAR_RATIO * _spread_beside_gaps(sketch[:, columns]))

    widest_first = np.argsort(np.where(is_clear, -widths, 0), axis=0, stable=True)[:max_gaps]
    below = np.take_along_axis(inner_values, widest_first, axis=0)
    above = np.take_along_axis(inner_values, widest_first + 1, axis=0)
    is_found = np.take_along_axis(is_clear, widest_first, axis=0)
    return columns, np.where(is_found, _middle_between(below, above), np.nan)


def _spread_beside_gaps(sketch: FloatArray) -> FloatArray:
    """For each inner gap, give the range of the N_NEIGHBOURS values below it or above it, whichever is larger.

    Rounded values may all be equal. So the spread is at least the column's smallest step between two values.
    """
    n_outer = N_NEIGHBOURS - 1
    spreads = sketch[n_outer:] - sketch[:-n_outer]  # of the N_NEIGHBOURS values that start at each row
    spread_below = spreads[:-N_NEIGHBOURS]
    spread_above = spreads[N_NEIGHBOURS:]
    steps = np.diff(sketch, axis=0)
    smallest_step = np.min(steps, axis=0, where=steps > 0, initial=np.inf)
    larger_spread: FloatArray = np.maximum(np.maximum(spread_below, spread_above), smallest_step)
    return larger_spread


def _middle_between(below: FloatArray, above: FloatArray) -> FloatArray:
    """Give the middle, rounded down between whole numbers so that integers and floats get the same edges."""
    middle = below / 2 + above / 2  # their sum could overflow
    are_whole = (below % 1 == 0) & (above % 1 == 0)
    return np.where(are_whole, np.floor(middle), middle)


def _find_dosages(sketch: FloatArray) -> tuple[BoolArray, BoolArray]:
    """Mark the columns of dosages, and those of them that are sharp: (columns,) each."""
    rounds_to_counts = (sketch[0] > -0.5) & (np.fmax.reduce(sketch) < 2.5)
    columns = np.flatnonzero(rounds_to_counts)
    values = sketch[:, columns]
    n_present = np.sum(~np.isnan(values), axis=0)
    calls = np.round(values)
    doubts = np.abs(values - calls)
    median_calls = calls[n_present // 2, np.arange(len(columns))]
    has_common_call = calls == median_calls

    n_carriers = np.sum((doubts <= NEAR_DOUBT) & ~has_common_call, axis=0)
    n_doubtful = np.sum(doubts > NEAR_DOUBT, axis=0)
    # Carriers must far outnumber the values between the calls, or they are just the tail of a smooth column.
    has_carriers = n_carriers >= np.maximum(2 * n_doubtful, MIN_CARRIERS)
    is_mostly_near = n_doubtful <= (1 - MOST) * n_present
    # Exact zeros beside a cluster are no dosage, but a measurement that is often absent.
    common_call_has_doubt = np.any(has_common_call & (doubts > 0), axis=0)
    is_mostly_sharp = np.sum(doubts <= SHARP_DOUBT, axis=0) >= MOST * n_present

    is_dosage = np.zeros(sketch.shape[1], bool)
    is_dosage[columns] = has_carriers & is_mostly_near & common_call_has_doubt
    is_sharp_dosage = is_dosage.copy()
    is_sharp_dosage[columns] &= is_mostly_sharp
    return is_dosage, is_sharp_dosage
