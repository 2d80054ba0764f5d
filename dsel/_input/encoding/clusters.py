"""Clusters in measurements: values that lie apart from the rest, so that no bin should reach across the gap.

Clusters are sought in a *sketch* of each column: some of its sorted values, evenly spread over its rows. Only the
sketch has to come to the host. A sketch has the shape (values, columns), and rises down each column with NaN last.

A *dosage* is an estimate of a count of 0, 1 or 2 alleles. The nearest whole number is its *call*, and its distance from
the call is its *doubt*. Dosages cluster around their calls even if they leave no clear gap.
"""

import numpy as np

from dsel._input.encoding.sorted_columns import SortedColumns
from dsel._kernel.shortcuts import columns_to_work_on, in_all_columns, may_be_any
from dsel._typing import Array, Namespace

SKETCH_SIZE = 512  # it bounds the work on the host. A cluster with too few rows to show in the sketch is missed

# A gap is clear if it is CLEAR_RATIO times as wide as the stretch of N_NEIGHBOURS values on either side of it.
# Smooth columns have such a gap a few times in 10,000.
N_NEIGHBOURS = 8
CLEAR_RATIO = 3
MIN_GAP_SHARE = 1 / 4  # of the column's range; a narrower gap is not worth an edge
MAX_WIDE_GAPS = round(1 / MIN_GAP_SHARE)  # no more fit into the range

BETWEEN_CALLS = (0.5, 1.5)  # the edges for dosages
NEAR_DOUBT = 0.25  # in a column of dosages, most values have no more doubt than this
SHARP_DOUBT = 0.1  # if most have no more than this, the differences within a call are noise
MOST_PER_CENT = 90  # what "most" stands for in the two lines above
MIN_CARRIERS = 3  # values in the sketch that are near another call than the common one; fewer could be outliers


def find_clusters(columns: SortedColumns, max_gaps: int) -> tuple[Array, Array]:
    """Find up to `max_gaps` clear gaps in each column. A column of dosages is parted between its calls instead.

    Give a value in each gap (gaps, columns), with the widest gap first and NaN where there are no more. Also mark the
    *sharp* dosages (columns,), which hold nothing but their calls and need no further edges.
    """
    xp = columns.xp
    sketch = _take_sketch(columns)
    n_present = xp.minimum(columns.n_present, SKETCH_SIZE)
    n_gaps = min(max_gaps, MAX_WIDE_GAPS) if sketch.shape[0] >= 2 * N_NEIGHBOURS else 0
    with np.errstate(all="ignore"):  # the values may be infinite
        gap_middles = _find_clear_gaps(xp, sketch, n_present, n_gaps) if n_gaps else None
        is_dosage, is_sharp_dosage = _find_dosages(xp, sketch, n_present)

    boundaries = []
    for index in range(max(n_gaps, len(BETWEEN_CALLS))):
        between_calls = BETWEEN_CALLS[index] if index < len(BETWEEN_CALLS) else xp.nan
        in_gap = gap_middles[index] if gap_middles is not None and index < n_gaps else xp.nan
        boundaries.append(xp.where(is_dosage, between_calls, in_gap))
    return xp.stack(boundaries), is_sharp_dosage


def _take_sketch(columns: SortedColumns) -> Array:
    """Take all values of a short column, and the middle one from each of SKETCH_SIZE equal parts of a long one."""
    xp = columns.xp
    n_rows = columns.values.shape[0]
    parts = xp.arange(min(n_rows, SKETCH_SIZE))[:, None]
    # This is halves_before x n_present / n_halves, in two terms so that it cannot overflow 32 bits.
    halves_before = 2 * parts + 1
    n_halves = 2 * SKETCH_SIZE
    n_present = columns.n_present
    if not may_be_any(n_present != n_present[0]):
        n_present = n_present[:1]  # then the same rows serve all columns
    rows_per_half, rows_left_over = divmod(n_present, n_halves)
    middle_rows = halves_before * rows_per_half + halves_before * rows_left_over // n_halves
    rows = xp.where(n_present > SKETCH_SIZE, middle_rows, parts)
    return columns.values_before(rows + 1).astype(float)


def _values_in_rows(xp: Namespace, matrix: Array, rows: Array) -> Array:
    """Take one value from each column, in the row that is named for it. A row out of range is clipped."""
    rows = xp.clip(rows, 0, matrix.shape[0] - 1)
    return xp.take_along_axis(matrix, rows[None, :], axis=0)[0, :]


def _find_clear_gaps(xp: Namespace, sketch: Array, n_present: Array, n_gaps: int) -> Array:
    """Give the middles of the clear gaps: (gaps, columns). The widest gap comes first, and NaN stands for none."""
    # Only a gap with N_NEIGHBOURS values on either side counts, so the outermost values are left out.
    n_outer = N_NEIGHBOURS - 1
    inner_values = sketch[n_outer:-n_outer]
    widths = xp.diff(inner_values, axis=0)
    inner_range = _values_in_rows(xp, inner_values, n_present - n_outer - 1) - inner_values[0]
    is_wide = widths >= MIN_GAP_SHARE * inner_range

    # Most columns have no wide gap, and are spared the rest.
    has_wide_gap = xp.any(is_wide, axis=0)
    columns = columns_to_work_on(has_wide_gap)
    inner_values = inner_values[:, columns]
    widths = widths[:, columns]
    stands_out = widths > CLEAR_RATIO * _spread_beside_gaps(xp, sketch[:, columns])
    is_clear = is_wide[:, columns] & stands_out

    middles = []
    widths_left = xp.where(is_clear, widths, 0)
    for _ in range(n_gaps):
        widest = xp.argmax(widths_left, axis=0)
        below = _values_in_rows(xp, inner_values, widest)
        above = _values_in_rows(xp, inner_values, widest + 1)
        is_found = _values_in_rows(xp, widths_left, widest) > 0
        middles.append(xp.where(is_found, _middle_between(xp, below, above), xp.nan))
        widths_left = xp.where(xp.arange(widths.shape[0])[:, None] == widest, 0, widths_left)
    return in_all_columns(xp, xp.stack(middles), has_wide_gap, otherwise=xp.nan)


def _spread_beside_gaps(xp: Namespace, sketch: Array) -> Array:
    """For each inner gap, give the range of the N_NEIGHBOURS values below it or above it, whichever is larger.

    Rounded values may all be equal. So the spread is at least the column's smallest step between two values.
    """
    n_outer = N_NEIGHBOURS - 1
    spreads = sketch[n_outer:] - sketch[:-n_outer]  # of the N_NEIGHBOURS values that start at each row
    spreads = xp.where(xp.isnan(spreads), xp.inf, spreads)  # too few values. XLA's `maximum` does not always keep a NaN
    spread_below = spreads[:-N_NEIGHBOURS]
    spread_above = spreads[N_NEIGHBOURS:]
    steps = xp.diff(sketch, axis=0)
    smallest_step = xp.min(xp.where(steps > 0, steps, xp.inf), axis=0)
    return xp.maximum(xp.maximum(spread_below, spread_above), smallest_step)


def _middle_between(xp: Namespace, below: Array, above: Array) -> Array:
    """Give the middle, rounded down between whole numbers so that integers and floats get the same edges."""
    middle = below / 2 + above / 2  # their sum could overflow
    are_whole = (below % 1 == 0) & (above % 1 == 0)
    return xp.where(are_whole, xp.floor(middle), middle)


def _find_dosages(xp: Namespace, sketch: Array, n_present: Array) -> tuple[Array, Array]:
    """Mark the columns of dosages, and those of them that are sharp: (columns,) each."""
    rounds_to_counts = (sketch[0] > -0.5) & (_values_in_rows(xp, sketch, n_present - 1) < 2.5)
    columns = columns_to_work_on(rounds_to_counts)
    values = sketch[:, columns]
    n_present = n_present[columns]
    calls = xp.round(values)
    doubts = xp.abs(values - calls)
    has_common_call = calls == _values_in_rows(xp, calls, n_present // 2)

    n_carriers = xp.sum((doubts <= NEAR_DOUBT) & xp.logical_not(has_common_call), axis=0)
    n_doubtful = xp.sum(doubts > NEAR_DOUBT, axis=0)
    # Carriers must far outnumber the values between the calls, or they are just the tail of a smooth column.
    has_carriers = n_carriers >= xp.maximum(2 * n_doubtful, MIN_CARRIERS)
    is_mostly_near = 100 * (n_present - n_doubtful) > MOST_PER_CENT * n_present
    # Exact zeros beside a cluster are no dosage, but a measurement that is often absent.
    common_call_has_doubt = xp.any(has_common_call & (doubts > 0), axis=0)
    is_mostly_sharp = 100 * xp.sum(doubts <= SHARP_DOUBT, axis=0) >= MOST_PER_CENT * n_present

    is_dosage = has_carriers & is_mostly_near & common_call_has_doubt
    return (
        in_all_columns(xp, is_dosage, rounds_to_counts, otherwise=False),
        in_all_columns(xp, is_dosage & is_mostly_sharp, rounds_to_counts, otherwise=False),
    )
