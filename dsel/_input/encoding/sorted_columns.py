"""The columns of a matrix, each sorted. They stay on their device, and the host asks questions about them.

A *place* in a sorted column is a number of rows: place k lies between the k lowest values and the rest.

A JAX trace has no host. There JAX's arrays stand in for the host's, so the questions are written for any library.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dsel._input.encoding.column_ranges import ColumnRanges, count_in_columns
from dsel._kernel.arrays import even_slices
from dsel._kernel.backend import Backend
from dsel._typing import Array, HostArray, IntArray, Namespace

ROWS_TRANSPOSED_AT_ONCE = 256  # a cache line of each fits the fastest cache


class SortedColumns(NamedTuple):
    """Each method takes and gives host arrays of the shape (questions, columns), and waits for the device once."""

    backend: Backend
    values: Array  # (rows, columns) rising, with NaN last
    ranges: ColumnRanges
    n_present: IntArray  # (columns,) the number of values that are not NaN
    n_distinct: IntArray  # (columns,) the number of distinct ones among those

    @property
    def xp(self) -> Namespace:
        """The library of the questions and their answers."""
        return self.backend.cells_xp

    def values_before(self, places: Array) -> HostArray:
        """Give the highest value before each place. Place 0 has none, and gets the lowest.

        Places of the shape (questions, 1) hold for all columns.
        """
        rows = self.backend.to_device(self.xp.maximum(places - 1, 0))
        if rows.shape[1] == 1:
            return self.backend.to_host(self.backend.take(self.values, rows[:, 0], axis=0))
        return self.backend.to_host(self.backend.xp.take_along_axis(self.values, rows, axis=0))

    def count_below(self, limits: Array, *, inclusive: bool) -> IntArray:
        """Count the values below each limit, and if `inclusive` also those equal to it."""
        xp = self.backend.xp
        limits_on_device = self.backend.to_device(limits)
        counts = []
        for index in range(limits.shape[0]):
            limit = limits_on_device[index, :]
            counts.append(count_in_columns(xp, self.values <= limit if inclusive else self.values < limit))
        return self.backend.to_host(xp.stack(counts)).astype(int)

    def lowest_values(self, count: int) -> HostArray:
        """Give so many of each column's distinct values, from the lowest up. The highest fills up where they end."""
        xp = self.backend.xp
        highest = self.backend.to_device(self.ranges.highest)
        distinct = [self.backend.to_device(self.ranges.lowest)]
        while len(distinct) < count:
            next_higher_value = xp.min(xp.where(self.values > distinct[-1], self.values, highest), axis=0)
            distinct.append(next_higher_value)
        return self.backend.to_host(xp.stack(distinct))


def sort_columns(backend: Backend, values: Array, ranges: ColumnRanges) -> SortedColumns:
    """Sort each column of a matrix (rows, columns), and count its distinct values."""
    if isinstance(values, np.ndarray):
        return as_sorted_columns(backend, _sort_on_host(values), ranges)
    sorted_values = sort_in_blocks(backend, values, lambda block: backend.xp.sort(block, axis=0, stable=False))
    return as_sorted_columns(backend, sorted_values, ranges)


def _sort_on_host(values: HostArray) -> HostArray:
    """Sort a column-major copy in place. NumPy would otherwise gather and scatter each column, a value at a time."""
    by_column = np.empty(values.shape, values.dtype, order="F")
    rows_at_once = len(values) if values.flags.f_contiguous else ROWS_TRANSPOSED_AT_ONCE
    for rows in even_slices(len(values), rows_at_once):
        by_column[rows] = values[rows]
    by_column.sort(axis=0)
    return by_column


def as_sorted_columns(backend: Backend, sorted_values: Array, ranges: ColumnRanges) -> SortedColumns:
    """Do as `sort_columns`, for columns that are sorted already."""
    n_rises = count_in_columns(backend.xp, sorted_values[1:, :] > sorted_values[:-1, :])
    return SortedColumns(
        backend=backend,
        values=sorted_values,
        ranges=ranges,
        n_present=sorted_values.shape[0] - ranges.n_missing,
        n_distinct=1 + backend.to_host(n_rises),
    )


def sort_in_blocks(backend: Backend, values: Array, sort: Callable[[Array], Array]) -> Array:
    """Give `sort(values)`, for a function that sorts or ranks each column, a block of columns at a time.

    That bounds the memory: a sort may take fifty bytes for each value, even for a value of a single byte.
    """
    n_rows, n_columns = values.shape
    blocks = [sort(values[:, columns]) for columns in even_slices(n_columns, backend.block_width(n_rows))]
    return blocks[0] if len(blocks) == 1 else backend.xp.concat(blocks, axis=1)
