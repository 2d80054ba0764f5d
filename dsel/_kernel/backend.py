"""What a backend supplies: a device, and the one counting primitive.

The primitive works on a *block* of candidate columns and a *batch* of *members*. A member is one way to look at the
rows: a draw, a shuffle of the class, or a further column. For a function f of a count, define for any set of rows

    F(rows) = f(number of rows) - sum over the classes of f(number of those rows in the class).

The primitive sums F over the cells, and again over the parts into which each candidate splits the cells. With
f(n) = n ln n, these sums are the number of rows times a conditional entropy. But a backend knows nothing of entropy.
"""

import abc
import contextlib
import enum
import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from dsel._kernel.arrays import argsort_below, even_slices, top_indices
from dsel._kernel.partition import Cells
from dsel._kernel.rounding import TINY
from dsel._typing import NUMPY, Array, Device, DType, HostArray, IntScalar, Namespace, Operand

Carry = TypeVar("Carry")
Item = TypeVar("Item")
Returned = TypeVar("Returned")

# f(xp, counts, unit), elementwise. `unit` scales the counts. It may be anything that is the same for all classes of a
# set of rows, because it cancels in F.
CountFunction: TypeAlias = Callable[[Namespace, Array, Operand], Array]

# pool_weights(xp, class_sizes (cells, classes)) gives two weights of that shape: for `PooledCounts.mean` and
# for `PooledCounts.variance`.
PoolWeights: TypeAlias = Callable[[Namespace, Array], tuple[Array, Array]]

# read(first row, number of rows) gives those rows of a matrix.
TileReader: TypeAlias = Callable[[IntScalar, int], Array]

MIN_TILE_ROWS = 384  # with fewer, adding up the tiles would cost a good part of their products

# With more levels, pooling saves too few degrees of freedom to be worth its table.
MAX_POOLED_LEVELS = 255


class BatchRole(enum.IntEnum):
    """What a member's value for a row means. The fused loops know these numbers."""

    DRAWS = 0  # the row's weight: how often the draw holds it
    SHUFFLES = 1  # the row's class
    COLUMNS = 2  # the row's level in a further column, which splits the cells before the candidates do


class BatchKind(NamedTuple):
    """All about a batch but its values. It is hashable, so that compiled code can be specialised for it."""

    role: BatchRole
    n_levels: int  # the members' values lie below this
    f: CountFunction
    pool_weights: PoolWeights | None = None  # for shuffles only; it asks for `PooledCounts` as well
    needs_gain: bool = True  # if False, a backend that pools a block may give zeros for `before` and `gain`

    def is_only_pooled(self, n_levels: int) -> bool:
        """Say whether the pooled counts are all that is needed of a block with so many levels."""
        return not self.needs_gain and self.pool_weights is not None and n_levels <= MAX_POOLED_LEVELS


class Batch(NamedTuple):
    """Members that are counted together."""

    kind: BatchKind
    members: Array  # (rows, members). Shuffles have their rows in `Cells.row_order`, the others in the table's order


class PooledCounts(NamedTuple):
    """Counts by class and level, summed over the mixed cells. Below, a cell has N rows, and a of them in the level."""

    counts: Array  # (classes - 1, levels - 1, members, columns) rows; class 0 and level 0 follow by subtraction
    mean: Array  # (classes, levels, columns) the sum of a, times the first pool weight
    variance: Array  # (classes, levels, columns) the sum of a (N - a), times the second pool weight


class Sums(NamedTuple):
    """What the primitive returns for one batch and one block."""

    before: Array  # (members,) F, summed over the cells
    gain: Array  # (members, columns) by how much that sum falls when the column splits the cells
    pooled: PooledCounts | None = None  # if they were asked for, and the block has at most MAX_POOLED_LEVELS


# count(codes (rows, columns), n_levels) reads a block once, and returns the sums of each batch.
BlockCounter: TypeAlias = Callable[[Array, int], list[Sums]]


class Shard(NamedTuple):
    """The columns of a matrix that one device holds."""

    columns: slice
    values: Array


class Backend(abc.ABC):
    """An array library, on one device."""

    name = "array-api"
    threads = 1  # blocks that are worked on at the same time
    block_cost = 1 << 20  # the overhead of one more block, as the rows x columns x levels counted in that time
    table_size = 1 << 22  # the most counts or keys that are held at once
    tile_size = 1 << 22  # the most entries in one operand of a matrix product
    fixed_shapes = False  # whether each new shape of an array costs a compilation
    pads_shapes = False  # whether those compilations recur as a selection goes on, so that padding pays
    is_accelerator = False  # whether the device outruns the host at any work on whole columns, such as encoding them
    cells_xp: Namespace = NUMPY  # the library of the arrays in `Cells`: the host's, except inside a JAX trace

    def __init__(self, xp: Namespace, device: Device) -> None:
        self.xp = xp
        self.device = device
        self.float_dtype: DType = xp.float32
        self.device_name = str(device)  # shown to people; equal for backends that can use each other's arrays

    # Counting

    @abc.abstractmethod
    def make_counter(self, cells: Cells, batches: Sequence[Batch]) -> BlockCounter:
        """Prepare the primitive for one pass. The function that is returned is then called for each block."""

    # The sums of the score tests, which `terms` describes. `knot` and `missing` have the shape (columns,).

    def level_sums(self, codes: Array, n_levels: int, series: TileReader) -> Array:
        """Sum some series (rows, series) over the rows of each level but the first: (levels - 1, series, columns)."""
        xp = self.xp
        n_rows, n_columns = codes.shape
        n_series = series(0, 1).shape[1]
        levels = xp.astype(xp.arange(n_levels - 1, device=self.device) + 1, codes.dtype)[:, None, None]

        def add_tile(first_row: IntScalar, tile_rows: int, sums: Array) -> Array:
            has_level = xp.astype(self.window(codes, first_row, tile_rows) == levels, xp.float32)
            return sums + self.matmul(series(first_row, tile_rows).T, has_level)

        zeros = xp.zeros((n_levels - 1, n_series, n_columns), dtype=xp.float32, device=self.device)
        return self.loop_over_rows(n_rows, max(n_series, n_columns), add_tile, zeros)

    def terms(self, magnitudes: Array, knot: Array, missing: Array, means: Array) -> Array:
        """Give the terms (rows, terms x columns) of some magnitudes, less their means (terms, columns)."""
        xp = self.xp
        values = xp.astype(magnitudes, xp.float32)
        distance = values - knot
        uncentred = xp.stack([distance, xp.abs(distance)], axis=1) if means.shape[0] == 2 else distance[:, None, :]
        centred = (uncentred - means) * xp.astype(values != missing, xp.float32)[:, None, :]
        return xp.reshape(centred, (values.shape[0], -1))

    def term_means(self, magnitudes: Array, knot: Array, missing: Array, weights: Array, n_terms: int) -> Array:
        """Give the mean of each term (terms, columns) in the rows that have a value, which have weights (rows,)."""
        xp = self.xp
        n_rows, n_columns = magnitudes.shape

        def add_tile(first_row: IntScalar, tile_rows: int, totals: Array) -> Array:
            values = xp.astype(self.window(magnitudes, first_row, tile_rows), xp.float32)
            is_present = xp.astype(values != missing, xp.float32)
            distance = (values - knot) * is_present
            summands = [is_present, distance, xp.abs(distance)][: 1 + n_terms]
            tile_of_weights = self.window(weights, first_row, tile_rows)[None, :]
            return totals + xp.concat([self.matmul(tile_of_weights, summand) for summand in summands])

        zeros = xp.zeros((1 + n_terms, n_columns), dtype=xp.float32, device=self.device)
        totals = self.loop_over_rows(n_rows, n_columns, add_tile, zeros)
        return totals[1:, :] / (totals[0, :] + TINY)

    # The sorts behind the shuffles. They work on each line of a matrix (shuffles, rows).

    def order_of_words(self, words: Array) -> Array:
        """Give the argsort of distinct words of 32 bits."""
        return self.xp.astype(self.xp.argsort(words, stable=False), self.xp.int32)

    def sort_by_cell(self, orders: Array, cell_of_row: Array, n_cells: int) -> Array:
        """Sort some orders of the rows by cell, and keep the order within each."""
        xp = self.xp
        n_orders, n_rows = orders.shape
        rows = xp.reshape(orders, (-1,))
        cells = xp.reshape(self.take(cell_of_row, rows, axis=0), orders.shape)
        starts = n_rows * xp.arange(n_orders, dtype=xp.int32, device=self.device)
        places = argsort_below(xp, cells, n_cells, self.device) + starts[:, None]
        return xp.reshape(self.take(rows, xp.reshape(places, (-1,)), axis=0), orders.shape)

    # Sizes

    @abc.abstractmethod
    def fit_budget(self, memory: int, elastic: bool = False) -> int:
        """Size the work for a budget of `memory` bytes, and return the budget that holds.

        A device with less free memory lowers the budget. If it is `elastic`, a device with more also raises it.
        """

    @abc.abstractmethod
    def block_width(self, counts: int) -> int:
        """Give the number of columns for a block, if each column needs so many counts in each cell."""

    def padded_width(self, width: int) -> int:
        """Round a block's width up to one of a few widths, if each new shape costs a compilation."""
        return width

    # Moving arrays

    def on_device(self) -> contextlib.AbstractContextManager[object]:
        """Give a context in which operations run on this device."""
        return contextlib.nullcontext()

    def adopt(self, array: Array) -> Array:
        """Give a user's array of this library in a form that dsel can work on. Mostly that is the array itself."""
        return array

    def to_device(self, array: Array) -> Array:
        """Copy an array to the device, unless it is there already."""
        return self.xp.asarray(array, device=self.device)

    def host_buffer(self, like: HostArray) -> HostArray:
        """Give an empty array on the host, of another's shape, dtype and layout, which is quick to send."""
        return np.empty_like(like)

    def can_hold(self, dtype: np.dtype[np.generic]) -> bool:
        """Say whether values of a dtype of the host's can be copied to the device unchanged, and worked on there."""
        return dtype.isnative and dtype.name in self.xp.__array_namespace_info__().dtypes(device=self.device)

    def to_host(self, array: Array) -> HostArray:
        """Copy an array to the host, which waits for the device."""
        return self.all_to_host([array])[0]

    def all_to_host(self, arrays: Sequence[Array]) -> list[HostArray]:
        """Copy arrays of one dtype to the host, with a single wait. No other code waits for the device."""
        joined = self.xp.concat([self.xp.reshape(array, (-1,)) for array in arrays])
        ends = np.cumsum([math.prod(array.shape) for array in arrays])
        pieces = np.split(self._copy_to_host(joined), ends[:-1])
        return [piece.reshape(array.shape) for piece, array in zip(pieces, arrays, strict=True)]

    def _copy_to_host(self, array: Array) -> HostArray:
        return np.from_dlpack(array, device="cpu")  # type: ignore[arg-type]

    def column_minima(self, values: Array) -> Array:
        """Give the lowest value of each column of a matrix."""
        return self.xp.min(values, axis=0)

    def column_shards(self, array: Array) -> list[Shard]:
        """Cut a matrix into the ranges of columns that lie on one device each."""
        return [Shard(slice(0, array.shape[1]), array)]

    # Operations for which a library may have a faster way

    def take(self, array: Array, indices: Array, axis: int) -> Array:
        """Do as `xp.take`, with indices that may be on the host."""
        return self.xp.take(array, self.to_device(indices), axis=axis)

    def matmul(self, left: Array, right: Array) -> Array:
        """Multiply two matrices, with all the digits of their dtype."""
        return left @ right

    def row_major(self, array: Array) -> Array:
        """Give the same matrix with each row in one piece of memory, if the library knows the difference."""
        return array

    def top_indices(self, values: Array, count: int) -> Array:
        """Do as `arrays.top_indices`."""
        return top_indices(self.xp, values, count)

    def histogram(self, keys: Array, n_keys: int) -> Array:
        """Count how often each key below `n_keys` occurs in a vector. Larger keys are ignored."""
        boundaries = self.xp.arange(n_keys + 1, dtype=keys.dtype, device=self.device)
        n_below = self.xp.searchsorted(self.xp.sort(keys, stable=False), boundaries)
        return n_below[1:] - n_below[:-1]

    # Running

    def compile(self, function: Callable[..., Returned], n_static: int) -> Callable[..., Returned]:
        """Compile a function, if the library can. Its first `n_static` arguments are hashable, and not arrays."""
        return function

    def loop(self, n_trips: IntScalar, body: Callable[[IntScalar, Carry], Carry], carry: Carry) -> Carry:
        """Do `carry = body(trip, carry)` for each trip, like JAX's `fori_loop`."""
        for trip in range(int(n_trips)):
            carry = body(trip, carry)
        return carry

    def loop_over_rows(
        self, n_rows: int, width: int, body: Callable[[IntScalar, int, Carry], Carry], carry: Carry
    ) -> Carry:
        """Do `carry = body(first row, number of rows, carry)` for each tile of the rows of a matrix that is so wide."""
        tiles = even_slices(n_rows, max(self.tile_size // width, MIN_TILE_ROWS))
        tile_rows = tiles[0].stop
        return self.loop(len(tiles), lambda tile, so_far: body(tile * tile_rows, tile_rows, so_far), carry)

    def window(self, array: Array, first: IntScalar, length: int) -> Array:
        """Give `array[first : first + length]`. With fixed shapes, zeros make up for what lies beyond the end."""
        start = int(first)
        return array[start : min(start + length, array.shape[0]), ...]

    def map_tiles(self, function: Callable[[Array], Array], matrix: Array, max_length: int) -> Array:
        """Compute `function(matrix)` in tiles of at most `max_length` along the first axis, to bound the memory."""
        tiles = even_slices(matrix.shape[0], max_length)
        return self.xp.concat([function(matrix[tile, :]) for tile in tiles])

    def map(self, function: Callable[[Item], Returned], items: Sequence[Item]) -> Iterable[Returned]:
        """Do as the built-in `map`, on the backend's threads."""
        return map(function, items)
