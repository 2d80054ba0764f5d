"""The Numba backend's way to count while a cell's table is well filled: by AND and popcount, tile by tile.

This is the Python side, which makes the arrays. The compiled loops are in `packing` and `tile`.
"""

import functools

import numpy as np

from dsel._kernel.backend import BatchKind, BatchRole, CountFunction, PooledCounts, Sums
from dsel._typing import FloatArray, HostArray, IntArray

from ..look_up import FIXED_POINT_UNIT, fixed_point_table
from ..numpy import NumpyBackend
from ..words import WordLayout
from .lanes import LANES
from .packing import pack_masks
from .tile import SMALL_CELL_ROWS, TWO_CLASS_STRIDE, BlockSums, PackedBatch, count_block


class BitCounter:
    """One batch, packed into masks and ready to be counted against the planes of any block."""

    def __init__(
        self, backend: NumpyBackend, kind: BatchKind, members: HostArray, layout: WordLayout, n_rows: int
    ) -> None:
        self.backend = backend
        self.kind = kind
        self.n_rows = n_rows
        masks = pack_masks(backend, kind, members, layout)
        f_table = fixed_point_table(kind.f, n_rows)
        self.batch = PackedBatch(
            role=kind.role.value,
            needs_gain=kind.needs_gain,
            class_sizes=layout.class_sizes,
            first_word=layout.first_word,
            masks=masks.words,
            rows_before=masks.rows_before,
            full_mask=np.full((1, layout.n_words), 0xFF, np.uint8),
            f=f_table,
            minus_f=-f_table,
            two_class_entropy=_two_class_entropy_table(kind.f),
        )
        largest_cell = layout.class_sizes.sum(axis=1).max(initial=0)
        self.count_dtype = np.promote_types(np.uint16, np.min_scalar_type(largest_cell))
        n_ranges = 1 if kind.role == BatchRole.SHUFFLES else layout.class_sizes.shape[1]
        self.n_table_lines = kind.n_levels * n_ranges

    def count(
        self, planes: HostArray, n_columns: int, pool_weights: FloatArray | None, unknown_codes: IntArray | None = None
    ) -> Sums:
        """Run the primitive for a block's planes. With `pool_weights` (2, cells, classes), pool the counts too.

        With `unknown_codes` (columns,), the gains are those among the rows that have a value.
        """
        n_tiles, n_planes = planes.shape[:2]
        n_members = len(self.batch.masks)
        width = n_tiles * LANES
        # Compiled code takes no None, so it gets empty arrays if nothing is pooled, or nothing is unknown.
        is_pooled = pool_weights is not None
        weights = np.zeros((2, 0, 0)) if pool_weights is None else pool_weights
        unknown_by_tile = np.zeros((0, LANES), np.int32)
        if unknown_codes is not None:
            unknown_by_tile = np.resize(unknown_codes.astype(np.int32), (n_tiles, LANES))
        n_pooled_masks = self.kind.n_levels - 1 if is_pooled else 0

        sums = BlockSums(
            before=np.zeros(n_members, np.int64),
            gain=np.empty((n_members, width)),  # in one dtype, so that the loop is compiled only once
            pooled=np.empty((n_pooled_masks, n_planes, n_members, width), np.float32),
            moments=np.zeros((n_tiles, 2, weights.shape[2], n_planes + 1, LANES)),
        )
        table = np.empty((self.n_table_lines, n_planes + 1, LANES), self.count_dtype)
        batch = self.batch if is_pooled else self.batch._replace(needs_gain=True)
        count_block(batch, planes, unknown_by_tile, weights, table, sums)

        before = sums.before * FIXED_POINT_UNIT
        gain = sums.gain[:, :n_columns].astype(self.backend.entropy_dtype(n_members * width, self.n_rows), copy=False)
        if not is_pooled:
            return Sums(before, gain)
        mean, variance = np.concat(sums.moments, axis=-1)[..., :n_columns].astype(gain.dtype)
        return Sums(before, gain, PooledCounts(sums.pooled[..., :n_columns], mean, variance))


@functools.cache
def _two_class_entropy_table(f: CountFunction) -> IntArray:
    """Tabulate F of a small cell in fixed point. It is below 256 nats, and so fits 32 bits.

    The entries with more rows in class 1 than in all are never used.
    """
    f_table = fixed_point_table(f, TWO_CLASS_STRIDE)
    n_rows, in_class_1 = np.ix_(np.arange(SMALL_CELL_ROWS), np.arange(TWO_CLASS_STRIDE))
    entropy: IntArray = f_table[n_rows] - f_table[in_class_1] - f_table[n_rows - in_class_1]
    return entropy.astype(np.uint32).ravel()
