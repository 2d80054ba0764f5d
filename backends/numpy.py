"""NumPy: column blocks on threads, two counts per float in the product, and look-up tables."""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import threadpoolctl

from dsel._kernel import Array, BatchKind, CountFunction, T, U, even_slices
from dsel._kernel.standard import StandardBackend
from dsel._kernel.tables import is_weighted

TILE = 255  # rows, so that a count fits a byte
ROWS_IN_CACHE = 5000  # transposed at once
SMALL = 1 << 14  # more entries repay float32 and a large look-up table; larger counts need float64's digits
SMALL_BITS, LARGE_BITS = 16, 21  # of the index into a look-up table: one that stays in the cache, and one that may not
ROOMY = 1 << 19  # counts in a table; a budget that allows fewer has no room for the large look-up tables


class NumpyBackend(StandardBackend):
    name = "numpy"
    table_size = 1_300_000  # both as measured fastest: a tile stays in the second cache, a table in the third
    tile_size = 1 << 18

    def __init__(self) -> None:
        super().__init__(np, "cpu")
        self.float_dtype = np.float64
        self.threads = cores()
        self.device_name = f"cpu, {self.threads} threads"

    def all_to_host(self, arrays: Sequence[Array]) -> list[Array]:
        return list(map(np.asarray, arrays))

    def map(self, function: Callable[[T], U], items: Sequence[T]) -> Iterator[U]:
        if len(items) < 2:
            yield from map(function, items)
            return
        # Each thread has its own block, so BLAS must not start threads as well.
        with _one_blas_thread():
            yield from map_on_threads(function, items, self.threads)

    def take(self, array: Array, indices: Array, axis: int) -> Array:
        if axis == 0 and array.strides[0] < array.strides[1]:  # column-major: read each column in one go
            return np.ascontiguousarray(array.T.take(indices, axis=1).T)
        # `take` is faster, but would first copy a block that is a view.
        return array.take(indices, axis) if array.flags.c_contiguous else array[:, indices] if axis else array[indices]

    def row_major(self, array: Array) -> Array:
        if array.strides[1] == array.itemsize and array.strides[0] > 0:
            return array
        out = np.empty(array.shape, array.dtype)

        def copy(rows: slice) -> None:
            out[rows] = array[rows].copy("F")

        list(self.map(copy, even_slices(len(out), ROWS_IN_CACHE)))
        return out

    def crosstab(
        self, kind: BatchKind, n_levels: int, batch: Array, block: Array, start: Array, size: Array, longest: Array
    ) -> tuple[Array, Array]:
        """The standard product at half the cost.

        Two neighbouring one-byte flags, read as one 16-bit number, share a float. Within a tile
        their two counts never carry into each other, and are read back as bytes.
        """
        if is_weighted(kind):
            return super().crosstab(kind, n_levels, batch, block, start, size, longest)
        g, R, b, longest = len(start), batch.shape[1], block.shape[1], int(longest)
        A, B, whole = kind.n_levels - 1, n_levels - 1, np.min_scalar_type(longest)
        width = B * b + 2 - B * b % 2  # the spare flags make it even, and count the margin
        joint, levels = None, np.arange(1, n_levels, dtype=block.dtype)[:, None]
        for weights, codes in _tiles(batch, block, start, size, longest, self.tile_size // max(A * R, width // 2)):
            tiles, rows, _ = codes.shape
            if A > 1:
                weights = self.indicators(weights, A).reshape(tiles, rows, A * R)
            flags = np.empty((tiles, rows, width), np.bool_)
            flags[..., B * b :] = True
            np.equal(codes[:, :, None], levels, out=flags[..., : B * b].reshape(tiles, rows, B, b))
            product = weights.astype(np.float32).mT @ flags.view(np.uint16).astype(np.float32)
            counts = product.astype(np.uint16).view(np.uint8)
            if tiles > g:
                counts = np.add.reduce(counts, axis=0, dtype=whole, keepdims=True)
            joint = counts.astype(whole, copy=False) if joint is None else np.add(joint, counts, out=joint)
        assert joint is not None
        return joint[..., : B * b].reshape(g, A, R, B, b).swapaxes(2, 3), joint[..., -1].reshape(g, A, R)

    def float_for(self, entries: int, largest_count: int) -> Any:
        return np.float32 if entries > SMALL > largest_count else np.float64

    def whole_for(self, largest_count: int) -> Any:
        return np.min_scalar_type(largest_count)

    def entropy(self, f: CountFunction, counts: Sequence[Array], bounds: Sequence[Array]) -> Array:
        """Small counts have few combinations, so F of each is looked up. Otherwise f of each count is."""
        n_classes, fits = len(counts), len(counts) == 2 and counts[0].itemsize == counts[1].itemsize == 1
        largest = TILE if fits else max(int(bound.max()) for bound in bounds)
        large = self.table_size >= ROOMY and counts[0].size > SMALL and largest >> SMALL_BITS // n_classes
        bits = (LARGE_BITS if large else SMALL_BITS) // n_classes
        if largest >> bits or not bits:
            rows = sum(counts[1:], counts[0].astype(np.intp))
            return _f_of(f, rows, n_classes * largest) - sum(_f_of(f, count, largest) for count in counts)
        index, narrow = counts[0], np.uint16 if bits * n_classes <= SMALL_BITS else np.uint32
        for count in counts[1:]:
            index = np.multiply(index, 1 << bits, dtype=narrow, casting="unsafe", order="C")
            np.add(index, count, out=index, dtype=narrow, casting="unsafe")
        return look_up_table(f, n_classes, bits, self.float_for(index.size, largest)).take(index, mode="wrap")

    def entropy_of_keys(self, f: CountFunction, part: Array, key: Array, weights: Array, g: int, room: int) -> Array:
        """Shapes are free here, so f is looked up once for each distinct key, and not for each row."""
        n = key.shape[1] // g
        running = None if weights is None else np.cumsum(weights, axis=1, dtype=np.int32)

        def sum_over(keys: Array) -> Array:
            keys = np.sort(keys.reshape(-1, n)) if running is None else keys.reshape(-1, n)
            last = np.ones(keys.shape, bool)
            np.not_equal(keys[:, 1:], keys[:, :-1], out=last[:, :-1])
            ends = np.flatnonzero(last)
            counts = np.diff(ends, prepend=-1) if running is None else np.diff(running.take(ends, axis=1), prepend=0)
            firsts = np.searchsorted(ends, np.arange(0, keys.size, n))
            return np.add.reduceat(_f_of(f, counts, int(counts.max())), firsts, axis=-1).reshape(-1, g)

        return sum_over(part) - sum_over(key)

    def total(self, array: Array, axis: int, dtype: Any = None) -> Array:
        if array.shape[axis] > 2 or dtype:
            return np.add.reduce(array, axis=axis, dtype=dtype or array.dtype)
        lead = (slice(None),) * axis
        return array[*lead, 0] if array.shape[axis] == 1 else array[*lead, 0] + array[*lead, 1]

    def histogram(self, keys: Array, n_keys: int) -> Array:
        return np.bincount(keys, minlength=n_keys)[:n_keys]

    def top_indices(self, values: Array, count: int) -> Array:
        near = np.flatnonzero(values >= np.partition(values, -count)[-count])
        return near[super().top_indices(values[near], count)]


def _f_of(f: CountFunction, counts: Array, largest: int) -> Array:
    if largest >> SMALL_BITS:
        return f(np, counts.astype(np.float64), 1.0)
    return _table_of(f).take(counts, mode="wrap")


@functools.cache
def _table_of(f: CountFunction) -> Array:
    return f(np, np.arange(float(1 << SMALL_BITS)), 1.0)


@functools.lru_cache(16)
def look_up_table(f: CountFunction, n_classes: int, bits: int, dtype: Any) -> Array:
    """F at every combination of small counts, `bits` to a class."""
    counts, table = np.ix_(*[np.arange(1 << bits)] * n_classes), _table_of(f)
    return (table[sum(counts)] - sum(table[count] for count in counts)).astype(dtype).ravel()


def _tiles(
    left: Array, right: Array, start: Array, size: Array, longest: int, room: int
) -> Iterator[tuple[Array, Array]]:
    """Both operands as (tiles, rows, columns): a tile of each range, or, for one range, tiles of `room` rows in all."""
    if len(start) > 1 or not longest:
        for rows in even_slices(max(longest, 1), TILE):
            offset = np.arange(rows.start, rows.stop)
            inside = offset < size[:, None]
            index = (start[:, None] + offset) * inside
            weights = left.take(index, axis=0)
            weights[~inside] = 0
            yield weights, right.take(index, axis=0)
        return
    first, end = int(start[0]), int(start[0]) + longest
    while first < end:
        length = min(end - first, TILE)
        tiles = max(min(end - first, room) // length, 1)
        rows = slice(first, first + tiles * length)
        yield left[rows].reshape(tiles, length, -1), right[rows].reshape(tiles, length, -1)
        first = rows.stop


_blas = functools.cache(threadpoolctl.ThreadpoolController)
_blas_limits, _blas_lock = list[Any](), threading.Lock()


@contextlib.contextmanager
def _one_blas_thread() -> Iterator[None]:
    """Concurrent users undo their limits newest first, so the last to leave restores the original."""
    with _blas_lock:
        _blas_limits.append(_blas().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _blas_lock:
            _blas_limits.pop().restore_original_limits()


def cores() -> int:
    """The cores this process may use, or fewer if OMP_NUM_THREADS says so."""
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return int(asked) if asked.isdecimal() and int(asked) > 0 else available


def map_on_threads(function: Callable[[T], U], items: Sequence[T], threads: int) -> Iterator[U]:
    pool = ThreadPoolExecutor(threads)
    try:
        yield from pool.map(function, items)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C must not wait for the queue


def create(like: Array) -> StandardBackend:
    return NumpyBackend()
