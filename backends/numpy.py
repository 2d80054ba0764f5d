"""NumPy: column blocks on threads, two counts per float in the product, and look-up tables."""

import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
import threadpoolctl

from dsel._backend import Array, Backend, Crosstab, Formula, look_up_table, spans

T = TypeVar("T")
U = TypeVar("U")

TILE = 255  # rows, so that a count fits a byte


class NumpyBackend(Backend):
    name = "numpy"
    table_size = 1_300_000
    tile_size = 1 << 18

    def __init__(self) -> None:
        super().__init__(np, "cpu")
        self.float = np.float64
        self.threads = cores()

    def describe(self) -> str:
        return f"cpu, {self.threads} threads"

    def get(self, array: Array) -> Array:
        return np.asarray(array)

    def get_all(self, vectors: Sequence[Array]) -> list[Array]:
        return list(vectors)

    def map(self, function: Callable[[T], U], items: Sequence[T]) -> Iterator[U]:
        if len(items) < 2:
            yield from map(function, items)
            return
        # Each thread has its own block, so BLAS must not start threads as well.
        with _one_blas_thread:
            yield from map_on_threads(function, items, self.threads)

    def take_rows(self, array: Array, rows: Array) -> Array:
        if array.strides[0] < array.strides[1]:  # column-major: read each column in one go
            return np.ascontiguousarray(array.T.take(rows, axis=1).T)
        # `take` is faster, but would first copy a block that is a view.
        return array.take(rows, axis=0) if array.flags.c_contiguous else array[rows]

    def take_columns(self, array: Array, columns: Array) -> Array:
        return array.take(columns, axis=1) if array.flags.c_contiguous else array[:, columns]

    def count(
        self, shape: Crosstab, left: Array, right: Array, start: Array, size: Array, longest: Array
    ) -> tuple[Array, Array]:
        """The standard product at half the cost.

        Two neighbouring one-byte flags, read as one 16-bit number, share a float. Within a tile
        their two counts never carry into each other, and are read back as bytes.
        """
        if shape.heaviest > 1:
            return super().count(shape, left, right, start, size, longest)
        g, R, b, longest = len(start), left.shape[1], right.shape[1], int(longest)
        A, B = shape.left_levels - 1, shape.right_levels - 1
        kind = np.min_scalar_type(longest)
        width = B * b + 2 - B * b % 2  # the spare flags make it even, and count the margin
        joint = None
        for weights, codes in _tiles(left, right, start, size, longest, self.tile_size // max(A * R, width // 2)):
            tiles, rows, _ = codes.shape
            if A > 1:
                weights = self.indicators(weights, A).reshape(tiles, rows, A * R)
            flags = np.empty((tiles, rows, width), np.bool_)
            flags[..., B * b :] = True
            np.equal(codes[:, :, None], _levels(B, codes.dtype), out=flags[..., : B * b].reshape(tiles, rows, B, b))
            product = weights.astype(np.float32).mT @ flags.view(np.uint16).astype(np.float32)
            counts = product.astype(np.uint16).view(np.uint8)
            if tiles > g:
                counts = np.add.reduce(counts, axis=0, dtype=kind, keepdims=True)
            joint = counts.astype(kind, copy=False) if joint is None else np.add(joint, counts, out=joint)
        assert joint is not None
        return joint[..., : B * b].reshape(g, A, R, B, b).swapaxes(2, 3), joint[..., -1].reshape(g, A, R)

    def float_for(self, entries: int, largest_count: int) -> Any:
        """float32 is twice as fast. Small tables do not need the speed, and large counts need the digits."""
        return np.float32 if entries > 1 << 14 and largest_count < 1 << 14 else np.float64

    def evaluate(self, formula: Formula, counts: Sequence[Array], bounds: Sequence[Array]) -> Array:
        """Small counts have few combinations: the formula's value for each is looked up."""
        many, n_classes = counts[0].size > 1 << 14, len(counts)
        fits = n_classes == 2 and counts[0].itemsize == counts[1].itemsize == 1
        largest = TILE if fits else max(int(bound.max()) for bound in bounds)
        kind = self.float_for(counts[0].size, largest)
        bits = (21 if many and largest >> 16 // n_classes else 16) // n_classes
        if largest >> bits:
            return formula(np, [count.astype(kind) for count in counts])
        index, narrow = counts[0], np.uint16 if bits * n_classes <= 16 else np.uint32
        for count in counts[1:]:
            index = np.multiply(index, 1 << bits, dtype=narrow, casting="unsafe", order="C")
            np.add(index, count, out=index, dtype=narrow, casting="unsafe")
        return look_up_table(formula, n_classes, bits, kind).take(index, mode="wrap")

    def total(self, array: Array, axis: int) -> Array:
        if array.shape[axis] > 2:
            return np.add.reduce(array, axis=axis, dtype=array.dtype)
        lead = (slice(None),) * axis
        return array[*lead, 0] if array.shape[axis] == 1 else array[*lead, 0] + array[*lead, 1]

    def largest(self, values: Array, count: int) -> Array:
        near = np.flatnonzero(values >= np.partition(values, -count)[-count])
        return near[super().largest(values[near], count)]


def _tiles(
    left: Array, right: Array, start: Array, size: Array, longest: int, room: int
) -> Iterator[tuple[Array, Array]]:
    """Both operands as (tiles, rows, columns): a tile of each range, or, for one range, tiles of `room` rows in all."""
    if len(start) > 1 or not longest:
        for span in spans(max(longest, 1), TILE):
            offset = np.arange(span.start, span.stop)
            inside = offset < size[:, None]
            index = (start[:, None] + offset) * inside
            weights = left.take(index, axis=0)
            weights[~inside] = 0
            yield weights, right.take(index, axis=0)
        return
    first, end = int(start[0]), int(start[0]) + longest
    while first < end:
        rows = min(end - first, TILE)
        tiles = max(min(end - first, room) // rows, 1)
        span = slice(first, first + tiles * rows)
        yield left[span].reshape(tiles, rows, -1), right[span].reshape(tiles, rows, -1)
        first = span.stop


@functools.cache
def _levels(last: int, kind: Any) -> Array:
    return np.arange(1, last + 1, dtype=kind)[:, None]


class _OneBlasThread:
    """Holds BLAS to one thread, and restores its setting when the last concurrent user leaves."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0

    @functools.cached_property
    def controller(self) -> Any:
        return threadpoolctl.ThreadpoolController()

    def __enter__(self) -> None:
        with self.lock:
            if not self.users:
                self.limit = self.controller.limit(limits=1, user_api="blas")
            self.users += 1

    def __exit__(self, *error: object) -> None:
        with self.lock:
            self.users -= 1
            if not self.users:
                self.limit.restore_original_limits()


_one_blas_thread = _OneBlasThread()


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


def create(like: Array) -> Backend:
    return NumpyBackend()
