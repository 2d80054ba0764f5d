"""The range of each column of a matrix, measured on its device with a single wait."""

from typing import NamedTuple, cast

import numpy as np

from dsel._kernel.backend import Backend
from dsel._typing import Array, BoolArray, FloatArray, HostArray, IntArray


class ColumnRanges(NamedTuple):
    """What is known about each column without a sort. Each field has one entry for each column.

    The fields are on the host, except inside a JAX trace.
    """

    lowest: HostArray  # in the dtype of the values. NaN is ignored, and a column of nothing else has 0
    highest: HostArray
    whole_span: FloatArray  # highest - lowest if all values are whole numbers, and otherwise infinite
    n_missing: IntArray  # the number of NaNs
    is_constant: BoolArray  # one value beside NaN is not constant, because missing is a level too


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
        xp.min(xp.where(is_nan, xp.inf, values), axis=0),
        xp.max(xp.where(is_nan, -xp.inf, values), axis=0),
        xp.astype(xp.all((xp.floor(values) == values) | is_nan, axis=0), values.dtype),
        xp.astype(xp.count_nonzero(is_nan, axis=0), values.dtype),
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
