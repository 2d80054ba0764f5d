"""Numba: NumPy's arrays, and a primitive that packs, counts and sums in compiled loops."""

import functools
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dsel._extras import require
from dsel._kernel import (
    MAX_POOLED_LEVELS,
    Array,
    Batch,
    BatchKind,
    Cells,
    CountFunction,
    PooledCounts,
    Sums,
    even_slices,
)
from dsel._kernel.backend import BatchRole
from dsel._kernel.standard import StandardBackend
from dsel._kernel.tables import is_weighted

from .numpy import NumpyBackend
from .words import UNIT, lay_out, table_of

require("numba", "numba", "The numba backend")
from . import numba_loops as loops  # noqa: E402
from .numba_lanes import LANES  # noqa: E402

# Cycles, for one member: by bits, of a word and of a look-up for a whole tile; by rows, of a row of one column.
WORD_COST, LOOK_UP_COST, ROW_COST = 5, 110, 7
WORTH_THREADS = 1 << 22  # values in a batch
BITS_IN = np.bitwise_count(np.arange(256))


class NumbaBackend(NumpyBackend):
    name = "numba"
    table_size = 1280 * 384  # a block of 1,280 genotypes: the sums of a wider one leave the cache

    def make_counter(self, cells: Cells, batches: Sequence[Batch]) -> Callable[[Array, int], list[Sums]]:
        if any(is_weighted(kind) for kind, _ in batches):
            return super().make_counter(cells, batches)
        return _Counter(self, cells, batches)

    def to_device(self, array: Array) -> Array:
        """A frame's columns are turned once here, and not in every pass."""
        return self.row_major(array) if array.ndim == 2 else array


class _Counter:
    """One pass. What its blocks share is prepared when the first of them needs it."""

    def __init__(self, ops: NumbaBackend, cells: Cells, batches: Sequence[Batch]) -> None:
        self.ops, self.cells, self.batches = ops, cells, dict(batches)
        self.size = cells.class_sizes[cells.class_sizes.any(axis=1)]
        self.prepared: dict[Any, Any] = {}
        self.lock = threading.RLock()

    def __call__(self, codes: Array, n_levels: int) -> list[Sums]:
        n_levels, b = max(n_levels, 2), codes.shape[1]
        planes = functools.cache(lambda: _pack(self.ops, codes, self._words(loops.BITS).row, n_levels))
        found = []
        for kind in self.batches:
            pool = kind.pool_weights if n_levels <= MAX_POOLED_LEVELS else None
            weights = np.array(pool(np, self.size.astype(float))) if pool else np.zeros((2, 0, 0))
            if self._bits_pay(kind, n_levels, b):
                before, gain, counts, moments = self._by_bits(kind, planes(), weights)
            else:
                before, gain, counts, moments = self._by_rows(kind, codes, n_levels, weights)
            pooled = PooledCounts(counts[..., :b], *moments[..., :b].astype(gain.dtype)) if pool else None
            found.append(Sums(before, gain[:, :b], pooled))
        return found

    def _bits_pay(self, kind: BatchKind, n_levels: int, width: int) -> bool:
        (n_cells, n_classes), n_rows = self.size.shape, int(self.size.sum())
        n_words = n_rows / loops.BITS + n_cells
        look_ups = n_cells * n_levels * (1 if n_classes == 2 else n_classes + 1)
        look_ups *= kind.n_levels if kind.role == BatchRole.COLUMNS else 1
        tile = WORD_COST * n_words * (n_levels - 1) * (kind.n_levels - 1) + LOOK_UP_COST * look_ups
        return n_levels < 256 and -(-width // LANES) * tile < ROW_COST * n_rows * width

    def _once(self, key: Any, make: Callable[[], Any]) -> Any:
        with self.lock:
            if key not in self.prepared:
                self.prepared[key] = make()
            return self.prepared[key]

    def _words(self, bits: int) -> Any:
        return self._once(bits, lambda: lay_out(self.cells, bits))

    def _masks(self, kind: BatchKind) -> tuple[Array, Array]:
        members, words = self.batches[kind], self._words(loops.BITS)
        R = members.shape[1]
        masks = np.zeros((R, kind.n_levels - 1, len(words.row)), np.uint8)
        running = np.zeros((*masks.shape[:2], len(words.first)), np.int32)

        def fill(some: slice) -> None:
            if kind.role == BatchRole.SHUFFLES:
                by_member = np.ascontiguousarray(members.T[some])
                loops.pack_shuffles(by_member, words.start, words.size.ravel(), words.first, masks[some])
            else:
                (tile,) = _pack(self.ops, members[:, some], words.row, kind.n_levels)
                masks[some] = tile.transpose(2, 0, 1)[: len(masks[some])]
            loops.count_bits(masks[some], words.first, BITS_IN, running[some])

        parts = even_slices(R, LANES)
        list(self.ops.map(fill, parts) if members.size > WORTH_THREADS else map(fill, parts))
        return masks, running

    def _by_bits(self, kind: BatchKind, planes: Array, weights: Array) -> tuple[Array, ...]:
        masks, running = self._once((kind, "masks"), lambda: self._masks(kind))
        (n_tiles, n_planes), R, n_pooled = planes.shape[:2], len(masks), weights.shape[2]
        f, first = table_of(kind.f, len(self.cells.row_order)), self._words(loops.BITS).first
        tables = f, self._once((kind, "minus"), lambda: -f), _of_two(kind.f)
        gain = np.empty((R, n_tiles * LANES), self.ops.float_for(R * n_tiles * LANES, len(self.cells.row_order)))
        counts = np.empty((n_pooled and kind.n_levels - 1, n_planes, R, n_tiles * LANES), np.float32)
        moments = np.zeros((n_tiles, 2, n_pooled, n_planes + 1, LANES))
        n_slots = kind.n_levels * (1 if kind.role == BatchRole.SHUFFLES else self.cells.n_classes)
        dtype = np.promote_types(np.uint16, np.min_scalar_type(self.size.sum(axis=1).max(initial=0)))
        room = np.empty((n_slots, n_planes + 1, LANES), dtype)
        for i, tile in enumerate(planes):
            pooled = np.zeros((R if n_pooled else 0, len(counts), n_planes, LANES), np.int32)
            found = np.zeros(R, np.int64), np.zeros((R, LANES), np.int64), pooled
            loops.by_bits(
                kind.role.value, self.size, first, masks, running, tile, *tables, weights, room, *found, moments[i]
            )
            loops.file_tile(i, *found, gain, counts)
        return found[0] * UNIT, gain, counts, np.concat(moments, axis=-1)

    def _by_rows(self, kind: BatchKind, codes: Array, n_levels: int, weights: Array) -> tuple[Array, ...]:
        def listed() -> tuple[Array, Array]:
            rows = self._words(1).place if kind.role == BatchRole.SHUFFLES else self._words(1).row
            members = self.ops.take(self.batches[kind], rows[:, 0], 0)
            return np.ascontiguousarray(members.T, np.uint8), np.diff(table_of(kind.f, len(self.cells.row_order)))

        members, growth = self._once((kind, "rows"), listed)
        (R, n), b, n_classes = members.shape, codes.shape[1] + 1, weights.shape[2]
        columns = np.zeros((b, n), np.int32)  # the first splits no cell
        columns[1:] = self.ops.take(codes, self._words(1).row[:, 0], 0).T
        after, n_pooled = np.zeros((b, R), np.int64), b if n_classes else 0
        counts = np.zeros((n_pooled, R, n_levels * n_classes), np.int32)
        moments = np.zeros((n_pooled, 2, n_levels, n_classes))
        arguments = kind.role.value, kind.n_levels, n_levels, self.size, members, columns, growth, weights
        loops.by_rows(*arguments, after, counts, moments)
        counts = counts.reshape(n_pooled, R, n_levels, n_classes)[1:, :, 1:, 1:]
        return after[0] * UNIT, (after[0] - after[1:]).T * UNIT, counts.T, moments[1:].transpose(1, 3, 2, 0)


def _pack(ops: NumbaBackend, codes: Array, rows: Array, n_levels: int) -> Array:
    codes = ops.row_major(codes.view(np.uint8) if codes.itemsize == 1 else codes.astype(np.uint8))
    (m, b), stride = codes.shape, codes.strides[0]
    values = np.lib.stride_tricks.as_strided(codes, ((m - 1) * stride + b,), (1,), writeable=False)
    planes = np.zeros((-(-b // LANES), n_levels - 1, len(rows), LANES), np.uint8)
    loops.pack(values, stride, b, rows, planes)
    return planes


@functools.cache
def _of_two(f: CountFunction) -> Array:
    """F of two classes, by their rows and by those of the second. It is below 256 nats, and so fits 32 bits."""
    table, (rows, second) = table_of(f, loops.STRIDE), np.ix_(np.arange(loops.SMALL), np.arange(loops.STRIDE))
    return (table[rows] - table[second] - table[rows - second]).astype(np.uint32).ravel()


def create(like: Array) -> StandardBackend:
    return NumbaBackend()
