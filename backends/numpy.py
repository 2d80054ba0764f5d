"""The NumPy backend: the standard form of the primitive, with blocks on threads and F from look-up tables."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from dsel._kernel.arrays import even_slices
from dsel._kernel.backend import Backend, BatchKind, CountFunction, Item, Returned
from dsel._kernel.operations import Crosstab, RowRanges, is_weighted
from dsel._kernel.standard import StandardBackend
from dsel._typing import NUMPY, Array, DType, FloatArray, HostArray, IntArray

from .look_up import entropy_table, f_of_counts
from .numpy_crosstab import paired_crosstab
from .numpy_tally import tallied_crosstab, tally_is_faster
from .threads import map_on_threads, one_blas_thread, thread_count

# So many rows of a matrix are transposed at once, so that they stay in the cache.
ROWS_IN_CACHE = 5000

# An array with more entries than this repays float32, and a large look-up table.
MANY_ENTRIES = 1 << 14

# From this count on, F needs the digits of float64.
LARGE_COUNT = 1 << 14

# The bits of an index into a look-up table of F. The small table stays in the cache; the large one may not.
SMALL_INDEX_BITS = 16
LARGE_INDEX_BITS = 21

# A budget that allows a smaller `table_size` than this has no room for the large look-up tables.
MIN_TABLE_SIZE_FOR_LARGE_INDEX = 1 << 19

N_ROWS_GLANCED_AT = 256  # Among so many rows, nearly every genotype has a 0.
MAX_SHARE_OF_UNDECIDED = 1 / 64  # To gather a column reads a cache line of 64 bytes for each value.


class NumpyBackend(StandardBackend):
    """Counts on the host. Its arrays are all NumPy's, so `np.asarray` here only tells that to the type checker."""

    name = "numpy"
    # Both were measured as the fastest: a table stays in the third-level cache, and a tile in the second.
    table_size = 1_300_000
    tile_size = 1 << 18
    cost_of_drawn_row = 1 / 4  # the keys of a draw need no sorting

    def __init__(self) -> None:
        super().__init__(NUMPY, "cpu")
        self.float_dtype = np.float64
        self.threads = thread_count()
        self.device_name = f"cpu, {self.threads} threads"

    def map(self, function: Callable[[Item], Returned], items: Sequence[Item]) -> Iterator[Returned]:
        if len(items) < 2:
            yield from map(function, items)
            return
        # Each thread has a block of its own, so BLAS must not start threads as well.
        with one_blas_thread():
            yield from map_on_threads(function, items, self.threads)

    def order_of_words(self, words: Array) -> Array:
        """Sorting plain numbers is several times faster than an argsort, so each word carries its position."""
        with_positions = (np.asarray(words, np.int64) << 32) | np.arange(words.shape[1])
        with_positions.sort()
        order: Array = with_positions.astype(np.int32)
        return order

    # Moving and picking values

    def all_to_host(self, arrays: Sequence[Array]) -> list[HostArray]:
        return [np.asarray(array) for array in arrays]

    def take(self, array: Array, indices: Array, axis: int) -> HostArray:
        matrix = np.asarray(array)
        positions = np.asarray(indices)
        if axis == 0 and matrix.ndim == 2 and matrix.strides[0] < matrix.strides[1]:
            # It is column-major, so each column is read in one go.
            return np.ascontiguousarray(matrix.T.take(positions, axis=1).T)
        if matrix.flags.c_contiguous:
            return matrix.take(positions, axis)
        # `take` is faster than indexing, but would first copy the whole of a matrix that is a view.
        taken: HostArray = matrix[positions] if axis == 0 else matrix[:, positions]
        return taken

    def row_major(self, array: Array) -> HostArray:
        matrix = np.asarray(array)
        if matrix.strides[1] == matrix.itemsize and matrix.strides[0] > 0:
            return matrix
        copy = np.empty(matrix.shape, matrix.dtype)

        def copy_rows(rows: slice) -> None:
            # The first copy gathers the rows into the cache, where the second one transposes them.
            copy[rows] = matrix[rows].copy("F")

        list(self.map(copy_rows, even_slices(len(copy), ROWS_IN_CACHE)))
        return copy

    def column_minima(self, values: Array) -> Array:
        """An unsigned column that has a 0 in its first rows, as most genotypes do, need not be read further."""
        host_values = np.asarray(values)
        if host_values.dtype.kind != "u":
            return super().column_minima(values)
        lowest = host_values[:N_ROWS_GLANCED_AT].min(axis=0)
        undecided = np.flatnonzero(lowest)
        if len(undecided) > MAX_SHARE_OF_UNDECIDED * len(lowest):
            return super().column_minima(values)
        lowest[undecided] = host_values[:, undecided].min(axis=0)
        minima: Array = lowest
        return minima

    def histogram(self, keys: Array, n_keys: int) -> IntArray:
        return np.bincount(np.asarray(keys), minlength=n_keys)[:n_keys]

    # Counting by tables

    def crosstab(self, kind: BatchKind, n_levels: int, members: Array, block: Array, ranges: RowRanges) -> Crosstab:
        if is_weighted(kind):
            return super().crosstab(kind, n_levels, members, block, ranges)
        if tally_is_faster(kind.n_levels, n_levels, members.shape[1], block.shape[1], ranges):
            return tallied_crosstab(kind.n_levels, n_levels, np.asarray(members), np.asarray(block), ranges)
        return paired_crosstab(self, kind.n_levels, n_levels, np.asarray(members), np.asarray(block), ranges)

    def entropy_of_counts(self, f: CountFunction, counts: Sequence[Array], bounds: Sequence[Array]) -> FloatArray:
        """Look up F itself if the counts are small, so that they have few combinations. Otherwise look up each f."""
        class_counts = [np.asarray(count) for count in counts]
        n_classes = len(class_counts)
        n_entries = class_counts[0].size
        if n_classes == 2 and class_counts[0].itemsize == class_counts[1].itemsize == 1:
            max_count = 255  # two bytes always fit the small index, so there is no need to look
        else:
            max_count = max(int(np.asarray(bound).max()) for bound in bounds)

        bits_per_class = self._index_bits_per_class(n_classes, n_entries, max_count)
        if bits_per_class == 0 or max_count >= 1 << bits_per_class:
            return _entropy_from_f(f, class_counts, max_count)
        dtype: DType = self.entropy_dtype(n_entries, max_count)
        table = entropy_table(f, n_classes, bits_per_class, dtype)
        return table.take(_joint_index(class_counts, bits_per_class), mode="wrap")

    def _index_bits_per_class(self, n_classes: int, n_entries: int, max_count: int) -> int:
        """Choose the small look-up table of F, unless the large one is needed, repaid and within the budget."""
        small_bits = SMALL_INDEX_BITS // n_classes
        needs_more_bits = max_count >= 1 << small_bits
        if needs_more_bits and n_entries > MANY_ENTRIES and self.table_size >= MIN_TABLE_SIZE_FOR_LARGE_INDEX:
            return LARGE_INDEX_BITS // n_classes
        return small_bits

    def entropy_dtype(self, n_entries: int, max_count: int) -> type[np.float32 | np.float64]:
        if n_entries > MANY_ENTRIES and max_count < LARGE_COUNT:
            return np.float32
        return np.float64

    def count_dtype(self, max_count: int) -> DType:
        return np.min_scalar_type(max_count)

    def sum_axis(self, array: Array, axis: int, dtype: DType = None) -> Array:
        """Spare an axis of one or two entries the cost of a reduction. The result may be a view."""
        length = array.shape[axis]
        if length > 2 or dtype is not None:
            total: Array = np.add.reduce(array, axis=axis, dtype=dtype or array.dtype)  # type: ignore[call-overload]
            return total
        earlier_axes = (slice(None),) * axis
        if length == 1:
            return array[*earlier_axes, 0]
        return array[*earlier_axes, 0] + array[*earlier_axes, 1]

    # Counting by rows

    def entropy_of_keys(
        self,
        f: CountFunction,
        part_keys: Array,
        class_keys: Array,
        weights: Array | None,
        n_columns: int,
        keys_per_row: int,
    ) -> FloatArray:
        """Look up f once for each distinct key, and not for each row. NumPy does not mind shapes that vary."""
        running_weights = None
        if weights is not None:
            running_weights = np.cumsum(np.asarray(weights), axis=1, dtype=np.int32)
        of_parts = _sum_f_over_keys(f, np.asarray(part_keys), running_weights, n_columns)
        of_classes = _sum_f_over_keys(f, np.asarray(class_keys), running_weights, n_columns)
        return of_parts - of_classes


def _entropy_from_f(f: CountFunction, class_counts: Sequence[HostArray], max_count: int) -> FloatArray:
    """Compute F elementwise, from f of each class's count and of their total."""
    n_rows = sum(class_counts[1:], start=class_counts[0].astype(np.intp))
    of_all_rows = f_of_counts(f, n_rows, len(class_counts) * max_count)
    return of_all_rows - sum(f_of_counts(f, counts, max_count) for counts in class_counts)


def _joint_index(class_counts: Sequence[HostArray], bits_per_class: int) -> HostArray:
    """Put the counts of the classes side by side in one number, the index into an `entropy_table`."""
    dtype = np.uint16 if bits_per_class * len(class_counts) <= SMALL_INDEX_BITS else np.uint32
    index = class_counts[0]
    for counts in class_counts[1:]:
        index = np.multiply(index, 1 << bits_per_class, dtype=dtype, casting="unsafe", order="C")
        np.add(index, counts, out=index, dtype=dtype, casting="unsafe")
    return index


def _sum_f_over_keys(f: CountFunction, keys: IntArray, running_weights: IntArray | None, n_columns: int) -> FloatArray:
    """Sum f of the count of each distinct key: (members or 1, columns).

    The keys are as for `entropy_of_keys`. `running_weights` are the cumulative sums of its weights along the rows.
    """
    n_rows = keys.shape[1] // n_columns
    keys = keys.reshape(-1, n_rows)  # a line for each member and column
    if running_weights is None:  # otherwise they come sorted
        keys = np.sort(keys)

    ends_a_run = np.ones(keys.shape, bool)
    np.not_equal(keys[:, 1:], keys[:, :-1], out=ends_a_run[:, :-1])
    run_ends = np.flatnonzero(ends_a_run)
    if running_weights is None:
        counts = np.diff(run_ends, prepend=-1)
    else:
        counts = np.diff(running_weights.take(run_ends, axis=1), prepend=0)

    first_run_of_line = np.searchsorted(run_ends, np.arange(0, keys.size, n_rows))
    f_of_runs = f_of_counts(f, counts, int(counts.max()))
    return np.add.reduceat(f_of_runs, first_run_of_line, axis=-1).reshape(-1, n_columns)


def create(like: object) -> Backend:
    """Make the backend. There is only one device, so `like` does not matter."""
    return NumpyBackend()
