"""Coding floats where no shape may depend on a value, as inside a JAX trace.

The bins and the magnitudes are those of `encode`. But the bound on the codes has to be known in advance, and every
column costs as much as one that reaches it. So a column keeps its own values as levels only if that bound has room for
them. With a bound above FEW_VALUES, it does so whenever it would in `encode`.
"""

from typing import NamedTuple

import numpy as np

from dsel._input.encoding.bins import find_bin_edges
from dsel._input.encoding.column_role import ColumnRole
from dsel._input.encoding.encode import FEW_VALUES, count_cuts_below, holds_one_tick, may_be_rounded_dosage
from dsel._input.encoding.ordered import HIGHEST_GENOTYPE, Limits, fit_limits, scales_of_codes
from dsel._input.encoding.sorted_columns import SortedColumns
from dsel._kernel.backend import Backend
from dsel._kernel.scales import Scales
from dsel._typing import Array, Namespace

# However few bins there are, a genotype keeps its own values.
MIN_VALUE_CODES = HIGHEST_GENOTYPE + 1


class FixedCoding(NamedTuple):
    """How to code some columns of floats. Every array has the columns on its last axis."""

    cuts: Array  # (cuts, columns) a code is the number of these that lie below the value
    missing_codes: Array  # the code of NaN, which comes after the last of the others
    has_missing: Array
    is_tick_box: Array
    is_binned: Array
    n_levels: Array  # a bound on its codes, which is 1 if it is constant
    limits: Limits
    scales: Scales  # as if every column were ordered


def fixed_n_levels(bins: int) -> int:
    """Give the bound on the codes. It allows for a level of missing values."""
    return max(bins, MIN_VALUE_CODES) + 1


def fit_fixed_coding(columns: SortedColumns, bins: int, n_levels: int) -> FixedCoding:
    """Work out how to code each column: by its whole numbers, by its few values, or else by its bins."""
    xp = columns.xp
    ranges = columns.ranges
    n_value_codes = n_levels - 1
    max_own_values = min(n_value_codes, FEW_VALUES)

    edges, is_sharp_dosage = find_bin_edges(columns, bins)
    is_binned = (columns.n_distinct > max_own_values) | (is_sharp_dosage & may_be_rounded_dosage(columns))
    has_codes_as_magnitudes = ranges.whole_span < max_own_values

    def filled_up(some_cuts: Array) -> Array:
        """Nothing lies above a column's highest value, so that value fills the cuts which the column does not need."""
        return _with_rows_added(xp, some_cuts, ranges.highest, n_rows=n_value_codes - 1)

    whole_numbers = ranges.lowest + xp.arange(max_own_values - 1, dtype=ranges.lowest.dtype)[:, None]
    whole_cuts = xp.minimum(whole_numbers, ranges.highest)
    value_cuts = xp.where(has_codes_as_magnitudes, whole_cuts, columns.lowest_values(max_own_values - 1))
    cuts = xp.where(is_binned, filled_up(edges), filled_up(value_cuts))

    roles = np.full(len(ranges.lowest), ColumnRole.NUMERIC, np.int8)
    scales = scales_of_codes(xp, ranges, roles, has_codes_as_magnitudes, are_codes_already=False)
    is_measured = xp.logical_not(has_codes_as_magnitudes)
    limits, scales = fit_limits(columns, roles, is_measured, columns.n_distinct > FEW_VALUES, scales)
    n_used_codes = 1 + xp.sum(cuts < ranges.highest, axis=0)
    return FixedCoding(
        cuts=cuts,
        missing_codes=xp.astype(n_used_codes, xp.uint8),
        has_missing=ranges.n_missing > 0,
        is_tick_box=holds_one_tick(ranges, n_rows=columns.values.shape[0]),
        is_binned=is_binned,
        n_levels=xp.where(ranges.is_constant, 1, n_used_codes + (ranges.n_missing > 0)),
        limits=limits,
        scales=scales,
    )


def _with_rows_added(xp: Namespace, matrix: Array, row: Array, n_rows: int) -> Array:
    return xp.concat([matrix, *[row[None, :]] * (n_rows - matrix.shape[0])])


def apply_fixed_coding(backend: Backend, values: Array, coding: FixedCoding) -> Array:
    """Give the codes of a matrix of floats (rows, columns), as bytes."""
    xp = backend.xp
    codes = count_cuts_below(backend, values, coding.cuts, xp.uint8)
    return xp.where(xp.isnan(values), coding.missing_codes, codes)
