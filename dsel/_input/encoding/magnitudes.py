"""The magnitudes of ordered columns, which the trend and bend tests use in the place of bins.

    Column                      Magnitude of a value
    a few whole numbers         its code, which differs from the value by the same amount in all rows
    any other ordered column    its place between the column's 1% and 99% quantiles, from 0 to 254

So a measurement takes one more byte for each value, and no table of floats has to be copied.
"""

from typing import NamedTuple

import numpy as np

from dsel._input.encoding.column_ranges import ColumnRanges
from dsel._input.encoding.column_role import ColumnRole
from dsel._input.encoding.sorted_columns import SortedColumns
from dsel._kernel.arrays import even_slices
from dsel._kernel.backend import Backend
from dsel._kernel.order import NO_MISSING, OrderKind, Scales, middle_of_range
from dsel._typing import NUMPY, Array, BoolArray, FloatArray, IntArray

HIGHEST_MAGNITUDE = 254
MISSING_MAGNITUDE = 255

# So many of every hundred values are pulled in at each end. A few outliers would otherwise decide a column's trend.
CLIPPED_PER_CENT = 1

MISSING_TEXT = -1
HIGHEST_GENOTYPE = 2
MISSING_GENOTYPE = 3


class Limits(NamedTuple):
    """How the values of measured columns become magnitudes. Each field has the shape (columns,)."""

    is_measured: BoolArray
    low: FloatArray  # the value at magnitude 0
    high: FloatArray  # the value at HIGHEST_MAGNITUDE
    is_text: BoolArray  # whether MISSING_TEXT stands for a missing value


def unordered_scales(n_columns: int) -> Scales:
    """Give scales on the host, for columns that have no order."""
    return Scales(
        kind=np.full(n_columns, OrderKind.NONE, np.int8),
        knot=np.zeros(n_columns, np.float32),
        half_range=np.ones(n_columns, np.float32),
        missing=np.full(n_columns, NO_MISSING, np.float32),
    )


def scales_of_codes(ranges: ColumnRanges, roles: IntArray, is_ordered: BoolArray, are_codes_already: bool) -> Scales:
    """Give the scales of the columns in the mask `is_ordered`. Their codes are their values, or else start from 0."""
    lowest = ranges.lowest.astype(np.float32) if are_codes_already else np.zeros(len(roles), np.float32)
    highest = lowest + np.where(is_ordered, ranges.whole_span, 0)
    missing = np.where(ranges.n_missing > 0, highest + 1, NO_MISSING)

    lacks_text = (roles == ColumnRole.ORDINAL) & (ranges.lowest == MISSING_TEXT)
    missing = np.where(lacks_text, lowest, missing)
    lowest = lowest + lacks_text

    is_genotype = roles == ColumnRole.GENOTYPE
    missing = np.where(is_genotype, MISSING_GENOTYPE, missing)
    lowest = np.where(is_genotype, 0, lowest)
    highest = np.where(is_genotype, HIGHEST_GENOTYPE, highest)

    knot, half_range = map(np.asarray, middle_of_range(NUMPY, lowest, highest))
    kind = np.where(half_range == 1, OrderKind.THREE_VALUES, OrderKind.FEW_VALUES)
    return Scales(
        kind=np.where(is_ordered, kind, OrderKind.NONE).astype(np.int8),
        knot=np.asarray(knot, np.float32),
        half_range=np.asarray(half_range, np.float32),
        missing=missing.astype(np.float32),
    )


def fit_limits(
    columns: SortedColumns, roles: IntArray, is_measured: BoolArray, has_many_values: BoolArray, others: Scales
) -> tuple[Limits, Scales]:
    """Find the limits of the measured columns, and put their scales among those of the `others`."""
    is_text = roles == ColumnRole.ORDINAL
    first, end = _places_of_finite_values(columns, is_text)
    n_clipped = -(-(end - first) * CLIPPED_PER_CENT // 100)  # rounded up
    places = np.stack([first + 1, first + 1 + n_clipped, (first + end + 1) // 2, end - n_clipped, end])
    values = columns.values_before(np.minimum(places, columns.values.shape[0])).astype(np.float64)
    lowest, low, median, high, highest = np.where(is_measured & (end > first), np.nan_to_num(values), 0)
    # If nearly all rows hold one value, clipping would leave nothing else.
    is_flattened = low >= high
    low = np.where(is_flattened, lowest, low)
    high = np.where(is_flattened, highest, high)

    middle = HIGHEST_MAGNITUDE / 2
    knot = np.where(has_many_values, np.round((median / 2 - low / 2) / _half_step(low, high)), middle)
    scales = Scales(
        kind=_replaced(others.kind, is_measured, OrderKind.MEASURED),
        knot=_replaced(others.knot, is_measured, knot),
        half_range=_replaced(others.half_range, is_measured, middle),
        missing=_replaced(others.missing, is_measured, MISSING_MAGNITUDE),
    )
    return Limits(is_measured, low, high, is_text), scales


def _replaced(field: Array, is_replaced: BoolArray, new_values: FloatArray | float) -> Array:
    old_values = np.asarray(field)
    return np.where(is_replaced, new_values, old_values).astype(old_values.dtype)


def _places_of_finite_values(columns: SortedColumns, is_text: BoolArray) -> tuple[IntArray, IntArray]:
    """Give the places in each sorted column between which no value is missing or infinite."""
    lowest = columns.ranges.lowest
    highest = columns.ranges.highest
    first = np.zeros(len(lowest), np.intp)
    end = columns.n_present
    skips_lowest = np.isinf(lowest) | (is_text & (lowest == MISSING_TEXT))
    if skips_lowest.any():
        first = np.where(skips_lowest, columns.count_below(lowest[None], inclusive=True)[0], first)
    if np.isinf(highest).any():
        end = np.where(np.isinf(highest), columns.count_below(highest[None], inclusive=False)[0], end)
    return first, end


def _half_step(low: FloatArray, high: FloatArray) -> FloatArray:
    """Give half of the step in value from one magnitude to the next. All is halved, so that nothing can overflow."""
    half_step = (high / 2 - low / 2) / HIGHEST_MAGNITUDE
    return np.where(half_step > 0, half_step, 1)


def find_magnitudes(backend: Backend, values: Array, codes: Array, limits: Limits) -> Array:
    """Give the magnitudes of values (rows, columns), as bytes. A column that is not measured gets its `codes`."""
    n_rows, n_columns = values.shape
    parts = []
    for span in even_slices(n_columns, backend.block_width(n_rows)):  # this bounds the floats in between
        limits_of_part = Limits._make(field[span] for field in limits)
        parts.append(_magnitudes_of_part(backend, values[:, span], codes[:, span], limits_of_part))
    return parts[0] if len(parts) == 1 else backend.xp.concat(parts, axis=1)


def _magnitudes_of_part(backend: Backend, values: Array, codes: Array, limits: Limits) -> Array:
    xp = backend.xp
    if xp.isdtype(values.dtype, "integral"):
        values = xp.astype(values, backend.float_dtype)
    host_dtype = np.float32 if values.dtype == xp.float32 else np.float64
    bounds = np.array([limits.low, limits.high, limits.low / 2, _half_step(limits.low, limits.high)], host_dtype)
    bounds[-1] = np.maximum(bounds[-1], np.finfo(host_dtype).tiny)
    on_device = backend.to_device(bounds)
    low, high, half_low, half_step = (on_device[index, :] for index in range(len(bounds)))

    is_missing = xp.isnan(values)
    if limits.is_text.any():
        is_missing = is_missing | (backend.to_device(limits.is_text) & (values == MISSING_TEXT))
    clipped = xp.minimum(xp.maximum(values, low), high)
    magnitudes = xp.where(is_missing, float(MISSING_MAGNITUDE), xp.round((clipped / 2 - half_low) / half_step))
    magnitudes = xp.astype(magnitudes, xp.uint8)
    if limits.is_measured.all():
        return magnitudes
    return xp.where(backend.to_device(limits.is_measured), magnitudes, xp.astype(codes, xp.uint8, copy=False))
