"""The Numba backend: NumPy's arrays, and a primitive that counts and sums in one compiled loop.

There are two ways to count, `by_bits` and `by_rows`. This module chooses for each batch and block.
"""

import functools
import operator
import threading
from collections.abc import Callable, Sequence

import numpy as np

from dsel._extras import require
from dsel._kernel.arrays import divide_up, even_slices
from dsel._kernel.backend import MAX_POOLED_LEVELS, Backend, Batch, BatchKind, BatchRole, BlockCounter, Sums, TileReader
from dsel._kernel.operations import is_weighted
from dsel._kernel.partition import Cells
from dsel._kernel.rounding import TINY
from dsel._typing import NUMPY, Array, FloatArray, HostArray

from ..numpy import NumpyBackend
from ..words import WordLayout, lay_out_words, mixed_class_sizes


def _require_compiler() -> None:
    """Refuse to go on unless Numba is there and compiles. The loops use intrinsics, which Python cannot run."""
    numba = require("numba", "numba", "The numba backend")
    if numba.config.DISABLE_JIT:
        raise RuntimeError(
            "The numba backend needs Numba's compiler, which NUMBA_DISABLE_JIT has turned off. "
            "Unset that variable (or disable_jit in .numba_config.yaml), or choose the backend numpy."
        )


_require_compiler()  # before the modules that import Numba, whose loops would otherwise stay uncompiled for good
from .by_bits import BitCounter  # noqa: E402
from .by_nibbles import sums_by_nibbles  # noqa: E402
from .by_rows import RowCounter  # noqa: E402
from .lanes import LANES  # noqa: E402
from .packing import WORD_BITS, pack_planes  # noqa: E402
from .shuffles import sorted_by_cell  # noqa: E402
from .terms import centred_terms, weighted_sums  # noqa: E402

# The costs for one member, in processor cycles.
CYCLES_PER_WORD = 5  # by bits: AND and popcount of one word, for a whole tile of columns
CYCLES_PER_LOOK_UP = 110  # by bits: looking up f of one count, for a whole tile
CYCLES_PER_ROW = 7  # by rows: one row of one column
CYCLES_PER_POOLED_ROW = 3  # the same, if only the pooled counts are needed

ROWS_SUMMED_IN_FLOAT32 = 2048  # more would lose digits
MAX_ROWS_OF_NIBBLES = 8192  # likewise. They are added up 48 at a time
MAX_ENTRIES_OF_SERIES = 1 << 21  # in one tile of rows

MAX_PACKED_LEVELS = 255  # codes are packed from single bytes


class NumbaBackend(NumpyBackend):
    """The NumPy backend, with another primitive."""

    name = "numba"
    table_size = 1280 * 384  # gives blocks of 1,280 genotypes; the sums of a wider block leave the cache

    def make_counter(self, cells: Cells, batches: Sequence[Batch]) -> BlockCounter:
        if any(is_weighted(batch.kind) for batch in batches):  # the loops count each row at most once
            return super().make_counter(cells, batches)
        return _NumbaCounter(self, cells, batches)

    def level_sums(self, codes: Array, n_levels: int, series: TileReader) -> Array:
        n_series = series(0, 1).shape[1]
        tiles = even_slices(codes.shape[0], min(MAX_ENTRIES_OF_SERIES // n_series, MAX_ROWS_OF_NIBBLES))

        def sums_in(rows: slice) -> Array:
            return sums_by_nibbles(
                self, np.asarray(codes[rows]), n_levels, np.asarray(series(rows.start, tiles[0].stop))
            )

        return functools.reduce(operator.add, map(sums_in, tiles))

    def terms(self, magnitudes: Array, knot: Array, missing: Array, means: Array) -> Array:
        return centred_terms(*map(np.ascontiguousarray, (magnitudes, knot, missing, means)))

    def term_means(self, magnitudes: Array, knot: Array, missing: Array, weights: Array, n_terms: int) -> Array:
        totals = np.zeros((3, magnitudes.shape[1]))
        for rows in even_slices(magnitudes.shape[0], ROWS_SUMMED_IN_FLOAT32):
            totals += weighted_sums(*map(np.ascontiguousarray, (magnitudes[rows], knot, missing, weights[rows])))
        means: Array = (totals[1 : 1 + n_terms] / (totals[0] + TINY)).astype(np.float32)
        return means

    def sort_by_cell(self, orders: Array, cell_of_row: Array, n_cells: int) -> Array:
        return sorted_by_cell(np.ascontiguousarray(orders), np.ascontiguousarray(cell_of_row, np.int32), n_cells)

    def map_tiles(self, function: Callable[[Array], Array], matrix: Array, max_length: int) -> Array:
        """Use all threads. The tiles here are those of the shuffles, for which all blocks of a pass are waiting."""
        tiles = [matrix[tile, :] for tile in even_slices(matrix.shape[0], max_length)]
        return NUMPY.concat(list(self.map(function, tiles)))

    def to_device(self, array: Array) -> Array:
        """Make a matrix row-major. So a frame's columns are transposed once, here, and not in every pass."""
        return self.row_major(array) if array.ndim == 2 else array


class _NumbaCounter:
    """The primitive for one pass. It is called for each block, perhaps from several threads.

    Each way to count needs the batches in a form of its own. That is made when the first block needs it.
    """

    def __init__(self, backend: NumbaBackend, cells: Cells, batches: Sequence[Batch]) -> None:
        self.backend = backend
        self.cells = cells
        self.members = {batch.kind: np.asarray(batch.members) for batch in batches}
        self.class_sizes = mixed_class_sizes(cells)
        self.n_mixed_rows = int(self.class_sizes.sum())

        self._lock = threading.RLock()
        self._layouts: dict[int, WordLayout] = {}  # by the bits in a word
        self._bit_counters: dict[BatchKind, BitCounter] = {}
        self._row_counters: dict[BatchKind, RowCounter] = {}

    def __call__(self, codes: Array, n_levels: int) -> list[Sums]:
        block = np.asarray(codes)
        n_columns = block.shape[1]
        n_levels = max(n_levels, 2)

        @functools.cache
        def planes() -> HostArray:
            return pack_planes(self.backend, block, n_levels, self._layout(WORD_BITS))

        sums = []
        for kind in self.members:
            pool_weights = self._pool_weights(kind, n_levels)
            if self._bits_are_faster(kind, n_levels, n_columns):
                sums.append(self._bit_counter(kind).count(planes(), n_columns, pool_weights))
            else:
                sums.append(self._row_counter(kind).count(block, n_levels, pool_weights))
        return sums

    def among_known(self, codes: Array, n_levels: int, unknown_codes: Array) -> Sums | None:
        """See `dsel._kernel.unknown.CountsAmongKnown`. Only the way by bits can do this."""
        (kind,) = self.members
        n_columns = codes.shape[1]
        if not self._bits_are_faster(kind, n_levels, n_columns):
            return None
        planes = pack_planes(self.backend, np.asarray(codes), n_levels, self._layout(WORD_BITS))
        pool_weights = self._pool_weights(kind, n_levels)
        return self._bit_counter(kind).count(planes, n_columns, pool_weights, np.asarray(unknown_codes))

    def _bits_are_faster(self, kind: BatchKind, n_levels: int, n_columns: int) -> bool:
        """Compare the cycles that the two ways would take for one member."""
        if n_levels > MAX_PACKED_LEVELS:
            return False
        n_cells, n_classes = self.class_sizes.shape
        n_words = self.n_mixed_rows / WORD_BITS + n_cells  # with about a word of padding in each cell
        n_popcounts = n_words * (n_levels - 1) * (kind.n_levels - 1)
        look_ups_per_level = 1 if n_classes == 2 else n_classes + 1
        n_look_ups = n_cells * n_levels * look_ups_per_level
        if kind.role == BatchRole.COLUMNS:
            n_look_ups *= kind.n_levels

        cycles_per_row = CYCLES_PER_ROW
        if kind.is_only_pooled(n_levels):
            n_look_ups = 0
            cycles_per_row = CYCLES_PER_POOLED_ROW

        cycles_per_tile = CYCLES_PER_WORD * n_popcounts + CYCLES_PER_LOOK_UP * n_look_ups
        cycles_by_bits = divide_up(n_columns, LANES) * cycles_per_tile
        cycles_by_rows = cycles_per_row * self.n_mixed_rows * n_columns
        return bool(cycles_by_bits < cycles_by_rows)

    def _pool_weights(self, kind: BatchKind, n_levels: int) -> FloatArray | None:
        """Give both pool weights as one array (2, cells, classes), or None if the block is not pooled."""
        if kind.pool_weights is None or n_levels > MAX_POOLED_LEVELS:
            return None
        return np.array(kind.pool_weights(NUMPY, self.class_sizes.astype(float)))

    def _layout(self, word_bits: int) -> WordLayout:
        with self._lock:
            if word_bits not in self._layouts:
                self._layouts[word_bits] = lay_out_words(self.cells, word_bits)
            return self._layouts[word_bits]

    def _bit_counter(self, kind: BatchKind) -> BitCounter:
        with self._lock:
            if kind not in self._bit_counters:
                layout = self._layout(WORD_BITS)
                self._bit_counters[kind] = BitCounter(self.backend, kind, self.members[kind], layout, self.cells.n_rows)
            return self._bit_counters[kind]

    def _row_counter(self, kind: BatchKind) -> RowCounter:
        with self._lock:
            if kind not in self._row_counters:
                layout = self._layout(word_bits=1)
                self._row_counters[kind] = RowCounter(self.backend, kind, self.members[kind], layout, self.cells.n_rows)
            return self._row_counters[kind]


def create(like: object) -> Backend:
    """Make the backend. There is only one device, so `like` does not matter."""
    _require_compiler()  # a program can also turn it off after this module was imported
    return NumbaBackend()
