"""The Numba backend's way to count when a cell's table would be nearly empty: row by row.

Each row adds 1 to two counters: that of its *part*, which is its cell and level, and that of its part and class.
When a counter goes from n to n + 1, the sum of f over the counters grows by growth[n] = f(n + 1) - f(n). So the sum is
kept up as the rows go by, and the counters are never read as a table. `dsel._kernel.backend` defines f and F.

All cells, members and columns use the same counters, and they are never cleared. Instead each cell counts up from a
*zero* that is at least as high as anything that an earlier cell can have left. A counter below that zero is empty.
"""

from typing import NamedTuple

import numpy as np

from dsel._kernel.backend import BatchKind, BatchRole, PooledCounts, Sums
from dsel._typing import FloatArray, HostArray, IntArray

from ..look_up import FIXED_POINT_UNIT, fixed_point_table
from ..numpy import NumpyBackend
from ..words import WordLayout
from .jit import compiled, inlined


class _Rows(NamedTuple):
    """The rows of the mixed cells, sorted by cell and class."""

    cell: IntArray  # (rows,)
    y: IntArray  # (rows,)
    cell_start: IntArray  # (rows,) the first row of the row's cell, which serves as the cell's zero
    cell_sizes: IntArray  # (cells,)


class _ListedBatch(NamedTuple):
    """A batch, for those rows."""

    role: int  # a BatchRole
    needs_gain: bool  # if False, only the pooled counts and their moments are worked out
    n_values: int
    n_classes: int
    members: HostArray  # (members, rows)
    growth: IntArray  # f(n + 1) - f(n), in fixed point


class _ColumnSums(NamedTuple):
    """What `_count_columns` fills. If nothing is pooled, the last two have no columns."""

    after: IntArray  # (columns, members) F in fixed point, summed over the parts
    pooled: IntArray  # (columns, members, levels x classes)
    moments: FloatArray  # (columns, 2, levels, classes) `PooledCounts.mean` and `.variance`


class RowCounter:
    """One batch, ready to be counted against any block. The layout has words of one bit, so it lists the rows."""

    def __init__(
        self, backend: NumpyBackend, kind: BatchKind, members: HostArray, layout: WordLayout, n_rows: int
    ) -> None:
        self.backend = backend
        self.table_rows = layout.row_of_bit[:, 0]
        self.rows = _list_rows(layout.class_sizes)
        member_rows = layout.position_of_bit[:, 0] if kind.role == BatchRole.SHUFFLES else self.table_rows
        self.batch = _ListedBatch(
            role=kind.role.value,
            needs_gain=kind.needs_gain,
            n_values=kind.n_levels,
            n_classes=layout.class_sizes.shape[1],
            members=np.ascontiguousarray(backend.take(members, member_rows, 0).T, np.uint8),
            growth=np.diff(fixed_point_table(kind.f, n_rows)),
        )

    def count(self, codes: HostArray, n_levels: int, pool_weights: FloatArray | None) -> Sums:
        """Run the primitive for a block. With `pool_weights` (2, cells, classes), pool the counts too."""
        n_members, n_rows = self.batch.members.shape
        n_classes = self.batch.n_classes
        # A constant first column splits no cell, so it gives the sums before any split.
        columns = np.zeros((1 + codes.shape[1], n_rows), np.int32)
        columns[1:] = self.backend.take(codes, self.table_rows, 0).T
        columns[(columns < 0) | (columns >= n_levels)] = 0  # an unused column would write beyond the counters

        # Compiled code takes no None, so it gets empty arrays if nothing is pooled.
        weights = np.zeros((2, 0, 0)) if pool_weights is None else pool_weights
        n_pooled_columns = 0 if pool_weights is None else len(columns)
        sums = _ColumnSums(
            after=np.zeros((len(columns), n_members), np.int64),
            pooled=np.zeros((n_pooled_columns, n_members, n_levels * n_classes), np.int32),
            moments=np.zeros((n_pooled_columns, 2, n_levels, n_classes)),
        )
        batch = self.batch._replace(needs_gain=True) if pool_weights is None else self.batch
        _count_columns(batch, self.rows, columns, n_levels, weights, sums)

        before = sums.after[0] * FIXED_POINT_UNIT
        gain = (sums.after[0] - sums.after[1:]).T * FIXED_POINT_UNIT
        if pool_weights is None:
            return Sums(before, gain)
        counts = sums.pooled.reshape(len(columns), n_members, n_levels, n_classes)
        dtype = self.backend.entropy_dtype(counts.size, n_rows)
        mean, variance = sums.moments[1:].transpose(1, 3, 2, 0).astype(dtype, order="C")
        return Sums(before, gain, PooledCounts(counts[1:, :, 1:, 1:].T.astype(dtype, order="C"), mean, variance))


def _list_rows(class_sizes: IntArray) -> _Rows:
    """Describe each row of cells whose classes have the sizes (cells, classes)."""
    n_cells, n_classes = class_sizes.shape
    cell_sizes = class_sizes.sum(axis=1, dtype=np.int64)
    class_of_segment = np.tile(np.arange(n_classes).astype(np.uint8), n_cells)
    return _Rows(
        cell=np.repeat(np.arange(n_cells, dtype=np.int32), cell_sizes),
        y=np.repeat(class_of_segment, class_sizes.ravel()),
        cell_start=np.repeat(np.cumsum(cell_sizes) - cell_sizes, cell_sizes),
        cell_sizes=cell_sizes,
    )


@compiled
def _count_columns(
    batch: _ListedBatch, rows: _Rows, columns: IntArray, n_levels: int, pool_weights: FloatArray, sums: _ColumnSums
) -> None:
    """Count each of the columns (columns, rows) against each member."""
    n_members, n_rows = batch.members.shape
    n_parts = n_levels * batch.n_values if batch.role == BatchRole.COLUMNS else n_levels  # in one cell
    part_counters = np.zeros(n_parts, np.int64)
    class_counters = np.zeros(n_parts * batch.n_classes, np.int64)
    zero = 0  # of the first cell; it rises by the number of rows for each sweep over them

    for column in range(len(columns)):
        levels = columns[column]
        of_parts = 0
        if batch.role == BatchRole.SHUFFLES:  # no shuffle changes the parts, so they are counted once for all
            of_parts = _sweep_parts(batch.growth, rows, levels, part_counters, zero, pool_weights, sums.moments, column)
        for member in range(n_members):
            zero += n_rows
            values = batch.members[member]
            if batch.role == BatchRole.SHUFFLES:
                if batch.needs_gain:
                    of_classes = _sweep_shuffle(batch, rows, levels, values, class_counters, zero)
                    sums.after[column, member] = of_parts - of_classes
                if len(sums.pooled):
                    for row in range(n_rows):
                        sums.pooled[column, member, np.uint32(levels[row] * batch.n_classes + values[row])] += 1
            else:
                entropy = _sweep_draw_or_column(batch, rows, levels, values, part_counters, class_counters, zero)
                sums.after[column, member] = entropy
        zero += n_rows


@inlined
def _sweep_parts(
    growth: IntArray,
    rows: _Rows,
    levels: IntArray,
    counters: IntArray,
    zero: int,
    pool_weights: FloatArray,
    moments: FloatArray,
    column: int,
) -> int:
    """Sum f over the sizes of a column's parts, and add up the column's moments if they are wanted."""
    total = 0
    for row in range(len(levels)):
        level = levels[row]
        n_earlier = _increment(counters, level, zero + rows.cell_start[row], 1)
        total += growth[n_earlier]
        if len(moments):
            cell = rows.cell[row]
            # In a cell of N rows, a (N - a) grows by N - 2 a - 1 as a grows by 1.
            rise = rows.cell_sizes[cell] - 2 * np.int64(n_earlier) - 1
            for label in range(moments.shape[3]):
                moments[column, 0, level, label] += pool_weights[0, cell, label]
                moments[column, 1, level, label] += pool_weights[1, cell, label] * rise
    return total


@inlined
def _sweep_shuffle(
    batch: _ListedBatch, rows: _Rows, levels: IntArray, classes: HostArray, counters: IntArray, zero: int
) -> int:
    """Sum f over the sizes of a shuffle's classes in a column's parts."""
    total = 0
    for row in range(len(levels)):
        key = levels[row] * batch.n_classes + classes[row]
        total += batch.growth[_increment(counters, key, zero + rows.cell_start[row], 1)]
    return total


@inlined
def _sweep_draw_or_column(
    batch: _ListedBatch,
    rows: _Rows,
    levels: IntArray,
    values: HostArray,
    part_counters: IntArray,
    class_counters: IntArray,
    zero: int,
) -> int:
    """Sum F over a column's parts, for a member that is a draw or a further column."""
    total = 0
    for row in range(len(levels)):
        if batch.role == BatchRole.COLUMNS:
            part = levels[row] * batch.n_values + values[row]
            weight = 1
        else:  # a row that is not drawn has the weight 0, which avoids an unpredictable branch
            part = levels[row]
            weight = values[row]
        cell_zero = zero + rows.cell_start[row]
        earlier_in_part = _increment(part_counters, part, cell_zero, weight)
        earlier_in_class = _increment(class_counters, part * batch.n_classes + rows.y[row], cell_zero, weight)
        total += weight * (batch.growth[earlier_in_part] - batch.growth[earlier_in_class])
    return total


@inlined
def _increment(counters: IntArray, key: int, zero: int, weight: int) -> np.uint32:
    """Add a weight to a counter, and return how far above `zero` it stood before."""
    held = max(counters[np.uint32(key)], zero)
    counters[np.uint32(key)] = held + weight
    return np.uint32(held - zero)
