"""The operations from which the standard form of the counting primitive is built.

`by_tables` and `by_rows` are written in terms of these. Each is defined here with the array API standard alone, and
a backend overrides those for which its library has a faster way. `backend` defines the primitive, f and F.
"""

import functools
import operator
from collections.abc import Sequence
from typing import NamedTuple

from dsel._kernel.arrays import number_runs, size_of
from dsel._kernel.backend import Backend, BatchKind, BatchRole, CountFunction
from dsel._typing import NUMPY, Array, DType, IntScalar, Namespace

# Whole numbers up to here survive a matrix product that rounds its operands to TF32 or bfloat16, as GPUs and TPUs do.
MAX_EXACT_WEIGHT = 256


class RowRanges(NamedTuple):
    """Some ranges of consecutive rows, each of which is counted on its own."""

    starts: Array  # (ranges,)
    sizes: Array  # (ranges,)
    max_size: IntScalar  # on the host, except in compiled code


class Crosstab(NamedTuple):
    """Contingency tables of the members' values against the columns' levels, one for each range of rows."""

    joint: Array  # (ranges, values, levels, members, columns) the rows that have both the value and the level
    margin: Array  # (ranges, values, members) the rows that have the value


def is_weighted(kind: BatchKind) -> bool:
    """Tell whether a batch's draws can hold a row more than once, so that one bit cannot stand for the row."""
    return kind.role == BatchRole.DRAWS and kind.n_levels > 2


def add_up(arrays: Sequence[Array]) -> Array:
    """Add arrays elementwise. The built-in `sum` would spend one more operation, on adding the first to 0."""
    return functools.reduce(operator.add, arrays)


class CountingOperations(Backend):
    """A backend, with the operations that the standard form of the primitive needs."""

    # The library that works out how often loops run. That is the host's, so that no loop waits for the device.
    plan_xp: Namespace = NUMPY

    # Counting by tables

    def pack(self, codes: Array, n_levels: int) -> Array:
        """Turn codes (rows, columns) into an operand of `crosstab`. The columns must stay on the last axis."""
        return self.row_major(codes)

    def crosstab(self, kind: BatchKind, n_levels: int, members: Array, block: Array, ranges: RowRanges) -> Crosstab:
        """Cross-tabulate each member with each column of the block, in each range of rows.

        The counts are integers. Value 0 and level 0 are left out, since subtraction gives them. Draws have a single
        value, under which each row counts as often as the draw holds it.

        With a 0/1 indicator for each value and level, the table is a matrix product: indicators(members)' @
        indicators(block). It is summed over tiles of rows, so that the indicators stay within `tile_size`.
        """
        xp = self.xp
        n_rows, n_members = members.shape
        n_columns = block.shape[1]
        n_ranges = ranges.starts.shape[0]
        n_values = 1 if kind.role == BatchRole.DRAWS else kind.n_levels - 1
        left_width = n_values * n_members
        right_width = (n_levels - 1) * n_columns

        most_rows = n_rows if self.fixed_shapes else int(ranges.max_size)
        rows_that_fit = self.tile_size // (n_ranges * max(left_width, right_width))
        tile_rows = max(min(most_rows, rows_that_fit), 1)
        dtype = xp.float32 if kind.n_levels - 1 <= MAX_EXACT_WEIGHT else self.float_dtype

        def add_tile(tile: IntScalar, sums: Crosstab) -> Crosstab:
            rows, is_inside = self._rows_of_tile(ranges, tile, tile_rows)
            left = self.take(members, rows, 0)
            if kind.role != BatchRole.DRAWS:
                left = self.indicators(left, n_values)
            left = xp.reshape(xp.astype(left, dtype), (n_ranges, tile_rows, left_width))
            left = left * xp.astype(is_inside, dtype)[..., None]
            right = self.indicators(self.take(block, rows, 0), n_levels - 1)
            right = xp.reshape(xp.astype(right, dtype), (n_ranges, tile_rows, right_width))
            product = self.matmul(xp.matrix_transpose(left), right)
            return Crosstab(sums.joint + product, sums.margin + xp.sum(left, axis=1))

        zeros = Crosstab(
            joint=xp.zeros((n_ranges, left_width, right_width), dtype=dtype, device=self.device),
            margin=xp.zeros((n_ranges, left_width), dtype=dtype, device=self.device),
        )
        n_tiles = (ranges.max_size + tile_rows - 1) // tile_rows
        sums = self.loop(n_tiles, add_tile, zeros)

        joint = xp.reshape(sums.joint, (n_ranges, n_values, n_members, n_levels - 1, n_columns))
        joint = xp.permute_dims(joint, (0, 1, 3, 2, 4))
        margin = xp.reshape(sums.margin, (n_ranges, n_values, n_members))
        return Crosstab(xp.astype(joint, xp.int32), xp.astype(margin, xp.int32))

    def _rows_of_tile(self, ranges: RowRanges, tile: IntScalar, tile_rows: int) -> tuple[Array, Array]:
        """Give one tile's rows of all ranges as a vector, and whether each is inside its range (ranges, tile_rows).

        Row 0 stands in for those beyond the end of a range.
        """
        xp = self.xp
        offsets = tile * tile_rows + xp.arange(tile_rows, dtype=ranges.starts.dtype, device=self.device)
        is_inside = offsets < ranges.sizes[:, None]
        rows = xp.where(is_inside, ranges.starts[:, None] + offsets, xp.zeros_like(offsets))
        return xp.reshape(rows, (-1,)), is_inside

    def indicators(self, codes: Array, last_level: int) -> Array:
        """One-hot encode codes (..., columns) for the levels 1 to `last_level`: booleans (..., levels, columns)."""
        levels = self.xp.arange(last_level, dtype=codes.dtype, device=self.device)[:, None] + 1
        return codes[..., None, :] == levels

    def entropy_of_counts(self, f: CountFunction, counts: Sequence[Array], bounds: Sequence[Array]) -> Array:
        """Compute F = f(sum of the counts) - sum of f(count), elementwise, from an array of counts for each class.

        No count of a class exceeds the largest of that class's `bounds`. They are a much smaller array, from which
        an override can tell cheaply whether a look-up table will do.
        """
        counts = [self.xp.astype(count, self.float_dtype) for count in counts]
        n_rows = add_up(counts)
        return f(self.xp, n_rows, n_rows) - add_up([f(self.xp, count, n_rows) for count in counts])

    def entropy_dtype(self, n_entries: int, max_count: int) -> DType:
        """Choose the dtype for an array of so many values of F, of counts up to `max_count`."""
        return self.float_dtype

    def count_dtype(self, max_count: int) -> DType:
        """Choose the dtype for counts up to `max_count`."""
        return self.xp.int32

    def sum_axis(self, array: Array, axis: int, dtype: DType = None) -> Array:
        """Sum over an axis, which is usually short. Unlike `xp.sum`, this keeps the dtype unless one is given."""
        return self.xp.sum(array, axis=axis, dtype=array.dtype if dtype is None else dtype)

    # Counting by rows

    def entropy_of_keys(
        self,
        f: CountFunction,
        part_keys: Array,
        class_keys: Array,
        weights: Array | None,
        n_columns: int,
        keys_per_row: int,
    ) -> Array:
        """Sum F over the parts into which columns split the cells, from keys for the rows: (members, columns).

        Rows have equal `part_keys` if they lie in one part, and equal `class_keys` if they share their class too.
        So the result is f summed over the counts of the first keys, less f summed over the counts of the second.

        Keys and weights have the shape (members or 1, columns x rows): the columns are laid end to end, and no two
        of them share a key. The keys lie below `keys_per_row` times that length. With weights, they come sorted.
        """
        xp = self.xp
        part_sizes = xp.astype(self.tally(part_keys, weights, keys_per_row), self.float_dtype)
        class_sizes = xp.astype(self.tally(class_keys, weights, keys_per_row), self.float_dtype)
        # The number of distinct keys is not known in advance. So each of the n rows of a key adds f(n) / n instead.
        part_shares = f(xp, part_sizes, part_sizes) / xp.where(part_sizes > 0, part_sizes, 1.0)
        class_shares = f(xp, class_sizes, part_sizes) / xp.where(class_sizes > 0, class_sizes, 1.0)
        shares = part_shares - class_shares
        if weights is not None:
            shares = shares * xp.astype(weights, self.float_dtype)
        return xp.sum(xp.reshape(shares, (shares.shape[0], n_columns, -1)), axis=2)

    def tally(self, keys: Array, weights: Array | None, keys_per_row: int) -> Array:
        """Give each row the number of rows that have its key, or their total weight: (members or 1, rows).

        The arguments are as for `entropy_of_keys`. The rows may come back sorted by key, so that the keys 7, 3, 7
        give either 2, 1, 2 or 1, 2, 2.
        """
        xp = self.xp
        member = xp.arange(size_of(keys), dtype=xp.int32, device=self.device) // keys.shape[1]
        sorted_keys = xp.sort(keys, stable=False) if weights is None else keys
        run = number_runs(xp, member, xp.reshape(sorted_keys, (-1,)))
        run_starts = xp.searchsorted(run, run)
        run_ends = xp.searchsorted(run, run, side="right")
        if weights is None:
            return xp.reshape(run_ends - run_starts, keys.shape)
        weight_before = xp.cumulative_sum(xp.astype(weights, xp.int32), axis=1, dtype=xp.int32, include_initial=True)
        return xp.take(weight_before, run_ends, axis=1) - xp.take(weight_before, run_starts, axis=1)
