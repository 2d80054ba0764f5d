"""The magnitudes of ordered columns, which the trend and bend tests use in the place of bins.

    Column                      Magnitude of a value
    a few whole numbers         its code, which differs from the value by the same amount in all rows
    a genotype file's dosages   its place between 0 and 2, from 0 to 254
    any other ordered column    its place in the column's clipped range, from 0 to 254

So a measurement takes one more byte for each value, and no table of floats has to be copied.
"""

from typing import NamedTuple

import numpy as np

from dsel._input.encoding.column_ranges import ColumnRanges
from dsel._input.encoding.column_role import ColumnRole
from dsel._input.encoding.sorted_columns import SortedColumns
from dsel._kernel.arrays import even_slices
from dsel._kernel.backend import Backend
from dsel._kernel.scales import NO_MISSING, OrderKind, Scales, middle_of_range
from dsel._kernel.shortcuts import may_be_any
from dsel._typing import Array, IntArray, Namespace

HIGHEST_MAGNITUDE = 254
MISSING_MAGNITUDE = 255

# So many of every hundred values are pulled in at each end. A few outliers would otherwise decide a column's trend.
CLIPPED_PER_CENT = 1
MAX_CLIPPED_ROWS = 10  # more rows that stand out together may well be a marker

MISSING_TEXT = -1
HIGHEST_GENOTYPE = 2
MISSING_GENOTYPE = 3


class Limits(NamedTuple):
    """How the values of measured columns become magnitudes. Each field has the shape (columns,)."""

    is_measured: Array
    low: Array  # the value at magnitude 0
    high: Array  # the value at HIGHEST_MAGNITUDE
    is_text: Array  # whether MISSING_TEXT stands for a missing value


def unordered_scales(n_columns: int) -> Scales:
    """Give scales on the host, for columns that have no order."""
    return Scales(
        kind=np.full(n_columns, OrderKind.NONE, np.int8),
        knot=np.zeros(n_columns, np.float32),
        half_range=np.ones(n_columns, np.float32),
        missing=np.full(n_columns, NO_MISSING, np.float32),
    )


def scales_of_codes(
    xp: Namespace, ranges: ColumnRanges, roles: IntArray, is_ordered: Array, are_codes_already: bool
) -> Scales:
    """Give the scales of the columns in the mask `is_ordered`. Their codes are their values, or else start from 0."""
    lowest = xp.astype(ranges.lowest, xp.float32) if are_codes_already else xp.zeros(len(roles), dtype=xp.float32)
    highest = lowest + xp.where(is_ordered, ranges.whole_span, 0)
    missing = xp.where(ranges.n_missing > 0, highest + 1, NO_MISSING)

    lacks_text = (ranges.lowest == MISSING_TEXT) & (roles == ColumnRole.ORDINAL)
    missing = xp.where(lacks_text, lowest, missing)
    lowest = lowest + lacks_text

    is_genotype = roles == ColumnRole.GENOTYPE
    missing = xp.where(is_genotype, MISSING_GENOTYPE, missing)
    lowest = xp.where(is_genotype, 0, lowest)
    highest = xp.where(is_genotype, HIGHEST_GENOTYPE, highest)

    knot, half_range = middle_of_range(xp, lowest, highest)
    return Scales(
        kind=xp.astype(xp.where(is_ordered, OrderKind.FEW_VALUES.value, OrderKind.NONE.value), np.int8),
        knot=xp.astype(knot, xp.float32),
        half_range=xp.astype(half_range, xp.float32),
        missing=xp.astype(missing, xp.float32),
    )


def fit_limits(
    columns: SortedColumns, roles: IntArray, is_measured: Array, has_many_values: Array, others: Scales
) -> tuple[Limits, Scales]:
    """Find the limits of the measured columns, and put their scales among those of the `others`."""
    xp = columns.xp
    is_text = roles == ColumnRole.ORDINAL
    first, end = _places_of_finite_values(columns, is_text)
    n_clipped = xp.minimum(((end - first) * CLIPPED_PER_CENT + 99) // 100, MAX_CLIPPED_ROWS)  # rounded up
    places = xp.stack([first + 1, first + 1 + n_clipped, (first + end + 1) // 2, end - n_clipped, end])
    values: Array = columns.values_before(xp.minimum(places, columns.values.shape[0])).astype(float)
    # If a column has a single finite value, the clipped places lie beside it. That value then stands in for theirs.
    values = xp.where(xp.isfinite(values), values, values[0])
    values = xp.where(is_measured & (end > first), values, 0)
    lowest, low, median, high, highest = (values[index] for index in range(places.shape[0]))
    # If nearly all rows hold one value, clipping would leave nothing else.
    is_flattened = low >= high
    low = xp.where(is_flattened, lowest, low)
    high = xp.where(is_flattened, highest, high)

    median_magnitude = xp.round((median / 2 - low / 2) / _half_step(xp, low, high))
    knot = xp.where(has_many_values, median_magnitude, HIGHEST_MAGNITUDE / 2)
    return Limits(is_measured, low, high, is_text), measured_scales(xp, is_measured, knot, others)


def measured_scales(xp: Namespace, is_measured: Array, knot: Array | float, others: Scales) -> Scales:
    """Put the scales of the measured columns among those of the `others`."""

    def if_measured(value: Array | float, field: Array) -> Array:
        return xp.astype(xp.where(is_measured, value, field), field.dtype)

    return Scales(
        kind=if_measured(OrderKind.MEASURED.value, others.kind),
        knot=if_measured(knot, others.knot),
        half_range=if_measured(HIGHEST_MAGNITUDE / 2, others.half_range),
        missing=if_measured(MISSING_MAGNITUDE, others.missing),
    )


def _places_of_finite_values(columns: SortedColumns, is_text: Array) -> tuple[Array, Array]:
    """Give the places in each sorted column between which no value is missing or infinite."""
    xp = columns.xp
    lowest = columns.ranges.lowest
    highest = columns.ranges.highest
    first = xp.zeros_like(columns.n_present)
    end: Array = columns.n_present
    skips_lowest = xp.isinf(lowest) | ((lowest == MISSING_TEXT) & is_text)
    if may_be_any(skips_lowest):
        first = xp.where(skips_lowest, columns.count_below(lowest[None], inclusive=True)[0], first)
    skips_highest = xp.isinf(highest)
    if may_be_any(skips_highest):
        end = xp.where(skips_highest, columns.count_below(highest[None], inclusive=False)[0], end)
    return first, end


def _half_step(xp: Namespace, low: Array, high: Array) -> Array:
    """Give half of the step in value from one magnitude to the next. All is halved, so that nothing can overflow."""
    half_step = (high / 2 - low / 2) / HIGHEST_MAGNITUDE
    return xp.where(half_step > 0, half_step, 1)


def find_magnitudes(backend: Backend, values: Array, codes: Array, limits: Limits) -> Array:
    """Give the magnitudes of values (rows, columns), as bytes. A column that is not measured gets its `codes`."""
    n_rows, n_columns = values.shape
    parts = []
    for span in even_slices(n_columns, backend.block_width(n_rows)):  # this bounds the floats in between
        limits_of_part = Limits._make(field[span] for field in limits)
        parts.append(magnitudes_of_block(backend, values[:, span], codes[:, span], limits_of_part))
    return parts[0] if len(parts) == 1 else backend.xp.concat(parts, axis=1)


def magnitudes_of_block(backend: Backend, values: Array, codes: Array, limits: Limits) -> Array:
    """Do as `find_magnitudes`, for few enough columns to work on at once."""
    xp = backend.xp
    if xp.isdtype(values.dtype, "integral"):
        # An accelerator adds in float32, but that would round large whole numbers otherwise than the host does.
        has_float64 = backend.is_accelerator and backend.can_hold(np.dtype(np.float64))
        values = xp.astype(values, xp.float64 if has_float64 else backend.float_dtype)
    host_dtype = np.float32 if values.dtype == xp.float32 else np.float64
    low, high, half_low, half_step = _bounds_on_device(backend, limits, host_dtype)

    is_missing = xp.isnan(values)
    if may_be_any(limits.is_text):
        is_missing = is_missing | (backend.to_device(limits.is_text) & (values == MISSING_TEXT))
    steps = xp.minimum(xp.maximum(values, low), high)
    steps *= 0.5  # in place, since fresh memory costs the host more than the arithmetic
    steps -= half_low
    steps /= half_step
    if may_be_any(is_missing):
        steps = xp.where(is_missing, float(MISSING_MAGNITUDE), steps)
    magnitudes = xp.astype(xp.round(steps), xp.uint8)
    if not may_be_any(backend.cells_xp.logical_not(limits.is_measured)):
        return magnitudes
    return xp.where(backend.to_device(limits.is_measured), magnitudes, xp.astype(codes, xp.uint8, copy=False))


def _bounds_on_device(backend: Backend, limits: Limits, dtype: type[np.floating]) -> list[Array]:
    """Give the low limit, the high one, half of the low one and half of a step. They go to the device together."""
    xp = backend.cells_xp
    half_step = xp.maximum(_half_step(xp, limits.low, limits.high), float(np.finfo(dtype).tiny))
    bounds = backend.to_device(xp.astype(xp.stack([limits.low, limits.high, limits.low / 2, half_step]), dtype))
    return [bounds[index, :] for index in range(bounds.shape[0])]
