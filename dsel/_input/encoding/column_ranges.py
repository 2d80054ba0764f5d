"""The range of each column of a matrix, measured on its device with a single wait."""

from typing import NamedTuple, cast

import numpy as np

from dsel._kernel.backend import Backend
from dsel._typing import Array, BoolArray, FloatArray, HostArray, IntArray, Namespace

N_ROWS_GLANCED_AT = 16  # a measurement nearly always has a fraction within so many rows

# Numbers that people and programs write for a missing value, and that hardly ever lie far out for another reason.
_NINES = np.array([999, 999.9, 9999, 9999.9, 99_999, 999_999, 9_999_999])
SURE_CODES = np.array([*_NINES, *-_NINES, -99, -99.9, -999.25, -(2**31)], np.float32)


class ColumnRanges(NamedTuple):
    """What is known about each column without a sort. Each field has one entry for each column.

    The fields are on the host, except inside a JAX trace.
    """

    lowest: HostArray  # in the dtype of the values. NaN is ignored, and a column of nothing else has 0
    highest: HostArray
    whole_span: FloatArray  # highest - lowest if all values are whole numbers, and otherwise infinite
    n_missing: IntArray  # the number of NaNs
    is_constant: BoolArray  # one value beside NaN is not constant, because missing is a level too

    @property
    def ends_in_code(self) -> BoolArray:
        """Whether the lowest or the highest value is one of SURE_CODES."""
        with np.errstate(over="ignore"):
            extremes = np.array([self.lowest, self.highest], np.float32)
        return np.isin(extremes[0], SURE_CODES) | np.isin(extremes[1], SURE_CODES)


def measure_ranges(backend: Backend, values: Array) -> ColumnRanges:
    """Measure the columns of a matrix (rows, columns) of integers or floats."""
    if backend.xp.isdtype(values.dtype, "integral"):
        return _measure_integers(backend, values)
    return _measure_floats(backend, values)


def _measure_integers(backend: Backend, values: Array) -> ColumnRanges:
    xp = backend.xp
    lowest, highest = backend.to_host(xp.stack([backend.column_minima(values), xp.max(values, axis=0)]))
    # The difference could overflow the values' own dtype. In uint64 it wraps round to the true value.
    span = highest.astype(np.uint64) - lowest.astype(np.uint64)
    return ColumnRanges(
        lowest=lowest,
        highest=highest,
        whole_span=span.astype(np.float64),
        n_missing=np.zeros(len(lowest), np.intp),
        is_constant=lowest == highest,
    )


def _measure_floats(backend: Backend, values: Array) -> ColumnRanges:
    xp = backend.xp
    is_nan = xp.isnan(values)
    # All four have the dtype of the values, so that they can come to the host together.
    measures = [
        *_extremes_of_floats(xp, values, is_nan),
        xp.astype(_are_whole(xp, values, is_nan), values.dtype),
        xp.astype(count_in_columns(xp, is_nan), values.dtype),
    ]
    lowest, highest, is_whole, n_missing = backend.to_host(xp.stack(measures))
    n_missing = n_missing.astype(int)

    def where(condition: BoolArray, chosen: HostArray | float, otherwise: HostArray | float) -> HostArray:
        return cast(HostArray, backend.cells_xp.where(condition, chosen, otherwise))

    is_empty = n_missing == values.shape[0]
    lowest = where(is_empty, 0, lowest)
    highest = where(is_empty, 0, highest)
    with np.errstate(invalid="ignore", over="ignore"):  # the values may be huge or infinite
        whole_span = where(is_whole > 0, highest - lowest, np.inf)
    return ColumnRanges(
        lowest=lowest,
        highest=highest,
        whole_span=whole_span,
        n_missing=n_missing,
        is_constant=is_empty | ((lowest == highest) & (n_missing == 0)),
    )


def _extremes_of_floats(xp: Namespace, values: Array, is_nan: Array) -> tuple[Array, Array]:
    """Give the lowest and the highest value of each column, ignoring NaN. Only NumPy can do that without a copy."""
    if isinstance(values, np.ndarray):
        return np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
    return xp.min(xp.where(is_nan, xp.inf, values), axis=0), xp.max(xp.where(is_nan, -xp.inf, values), axis=0)


def _are_whole(xp: Namespace, values: Array, is_nan: Array) -> Array:
    """Mark the columns that hold no fraction. On the host, the first rows mostly show that there are none."""

    def are_whole_in(rows: slice) -> Array:
        return xp.all((xp.floor(values[rows, :]) == values[rows, :]) | is_nan[rows, :], axis=0)

    if isinstance(values, np.ndarray):
        at_a_glance = are_whole_in(slice(N_ROWS_GLANCED_AT))
        if not xp.any(at_a_glance):
            return at_a_glance
    return are_whole_in(slice(None))


def count_in_columns(xp: Namespace, mask: Array) -> Array:
    """Count the true entries in each column. NumPy would add them in 64 bits, which is several times slower."""
    if not isinstance(mask, np.ndarray):
        return xp.count_nonzero(mask, axis=0)
    counts: Array = mask.view(np.uint8).sum(axis=0, dtype=np.min_scalar_type(len(mask))).astype(np.intp)
    return counts
