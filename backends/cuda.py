"""Launches the kernels of `counting.cu`. This module has not yet run on a GPU."""

import functools
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dsel._kernel import MAX_POOLED_LEVELS, Array, Batch, BatchKind, Cells, PooledCounts, Sums, arrange_cells, f
from dsel._kernel.backend import BatchRole
from dsel._kernel.chance import hypergeometric
from dsel._kernel.entropy import f_miller
from dsel._kernel.standard import StandardBackend
from dsel._kernel.tables import is_weighted

from .words import UNIT, lay_out, table_of

SOURCE = Path(__file__).with_name("counting.cu")
OPTIONS = ("--std=c++17",)
BITS, AT_ONCE = 32, 4  # as in the source
THREADS = 128  # in a block of the grid: four warps, few enough to leave each its registers
MOST_WORDS_PER_ROW = 64  # that a thread may read for each row; beyond that, sorting the rows is the lesser work
AGREEMENT = 1e-2  # nats or rows, between the two primitives on the small input

_trusted: dict[str, bool] = {}  # by device


class CudaBackend(StandardBackend):
    """`cuda` has CuPy's `RawKernel` and `ascontiguousarray`."""

    def __init__(self, xp: Any, device: Any, cuda: Any) -> None:
        super().__init__(xp, device)
        self.cuda = cuda

    def make_counter(self, cells: Cells, batches: Sequence[Batch]) -> Callable[[Array, int], list[Sums]]:
        if self.device_name not in _trusted:
            _trusted[self.device_name] = self._check()
        return (_Counter if _trusted[self.device_name] else StandardBackend.make_counter)(self, cells, batches)

    def launch(self, name: str, width: int, n_others: int, arrays: Sequence[Array], numbers: Sequence[int]) -> None:
        """A thread for each of `width` columns and each of the other index. The arrays must be contiguous."""
        grid = (-(-width // THREADS) * n_others,)
        _kernel(self.cuda.RawKernel, name)(grid, (THREADS,), (*arrays, *map(np.int32, numbers)))

    def _check(self) -> bool:
        """Whether the kernels compile here, and agree with the standard primitive."""
        random, m, levels = np.random.default_rng(0), 300, 3
        y = random.integers(3, size=m)
        cells = arrange_cells(np, np.minimum(random.geometric(0.2, m), 15) - 1, y, 3)
        shuffles = y[np.stack([np.lexsort((random.random(m), cells.cell_of_row)) for _ in range(5)], axis=1)]
        codes, draws, others = (
            random.integers(n, size=(m, w), dtype=np.uint8) for n, w in ((levels, 9), (2, 6), (4, 3))
        )
        kinds = (
            BatchKind(BatchRole.DRAWS, 2, f_miller),
            BatchKind(BatchRole.SHUFFLES, 3, f, hypergeometric),
            BatchKind(BatchRole.COLUMNS, 4, f),
        )
        batches = list(map(Batch, kinds, (draws, shuffles.astype(np.uint8), others)))

        def results(counter: Any) -> list[Array]:
            found = counter(self, cells, batches)(self.to_device(codes), levels)
            return [self.to_host(array) for sums in found for array in (*sums[:2], *(sums.pooled or ()))]

        expected = results(StandardBackend.make_counter)
        try:
            both = zip(results(_Counter), expected, strict=True)
            if all(np.allclose(ours, theirs, rtol=0, atol=AGREEMENT) for ours, theirs in both):
                return True
            fault = "differ from the standard ones"
        except Exception as error:  # a compiler or a driver can fail in any way
            fault = f"failed ({type(error).__name__}: {error})"
        warnings.warn(
            f"dsel's CUDA kernels {fault} on {self.device_name}. It counts with matrix products instead: the results are "
            "the same, but slower. Check that CuPy matches the driver's CUDA version.",
            RuntimeWarning,
            stacklevel=2,
        )
        return False


@functools.cache
def _kernel(raw_kernel: Any, name: str) -> Any:
    return raw_kernel(SOURCE.read_text(), name, options=OPTIONS)


class _Counter:
    """One pass. A block that the kernels do not suit goes to the standard primitive."""

    def __init__(self, ops: CudaBackend, cells: Cells, batches: Sequence[Batch]) -> None:
        self.ops, self.batches, self.words = ops, dict(batches), lay_out(cells, BITS)
        self.standard = functools.cache(lambda: StandardBackend.make_counter(ops, cells, batches))
        self.first, self.row = ops.to_device(self.words.first), ops.to_device(self.words.row)
        self.prepared: dict[BatchKind, tuple[Array, Array]] = {}

    def __call__(self, codes: Array, n_levels: int) -> list[Sums]:
        n_levels, b = max(n_levels, 2), codes.shape[1]
        if not all(self._suits(kind, n_levels, b + 1) for kind in self.batches):
            return self.standard()(codes, n_levels)
        planes = self._pack(codes, self.row, n_levels, b + 1)  # a last, constant column splits no cell
        return [self._count(kind, planes) for kind in self.batches]

    def _suits(self, kind: BatchKind, n_levels: int, width: int) -> bool:
        size, n_words = self.words.size, len(self.words.row)
        if not n_words or n_levels > MAX_POOLED_LEVELS or is_weighted(kind):
            return False
        held = n_words * max(n_levels * width, kind.n_levels * self.batches[kind].shape[1])
        of_cell = np.diff(self.words.first[:: size.shape[1]])
        reads = of_cell @ np.count_nonzero(size, axis=1) if kind.role == BatchRole.SHUFFLES else n_words * kind.n_levels
        return bool(held <= 2 * self.ops.table_size and n_levels * reads <= MOST_WORDS_PER_ROW * size.sum())

    def _empty(self, dtype: Any, *shape: int) -> Array:
        return self.ops.xp.empty(shape, dtype=dtype, device=self.ops.device)

    def _pack(self, codes: Array, rows: Array, n_levels: int, width: int) -> Array:
        ops, n_words = self.ops, rows.shape[0]
        codes = ops.cuda.ascontiguousarray(ops.xp.astype(codes, ops.xp.uint8, copy=False))
        planes = self._empty(ops.xp.uint32, n_words, n_levels, width)
        ops.launch("pack", width, n_words, (codes, rows, planes), (codes.shape[1], width, n_words, n_levels))
        return planes

    def _count(self, kind: BatchKind, planes: Array) -> Sums:
        ops, xp, size = self.ops, self.ops.xp, self.words.size
        (n_words, n_levels, width), (n_cells, n_classes) = planes.shape, size.shape
        R = self.batches[kind].shape[1]
        n_members = R + -R % AT_ONCE
        if kind not in self.prepared:
            rows = ops.to_device(self.words.place) if kind.role == BatchRole.SHUFFLES else self.row
            masks = self._pack(ops.to_device(self.batches[kind]), rows, kind.n_levels, n_members)
            self.prepared[kind] = masks, ops.to_device(table_of(kind.f, int(size.sum(axis=1).max())))
        (masks, table), n_groups = self.prepared[kind], n_members // AT_ONCE

        sums = self._empty(xp.int64, n_members, width)
        numbers = width, n_levels, n_members, kind.n_levels, n_cells, n_classes, kind.role.value
        ops.launch("sum_f", width, n_groups, (planes, masks, self.first, table, sums), numbers)
        before = xp.astype(sums[:R, -1], ops.float_dtype) * UNIT
        gain = xp.astype(sums[:R, -1:] - sums[:R, :-1], ops.float_dtype) * UNIT
        if not kind.pool_weights:
            return Sums(before, gain)

        counts = self._empty(xp.float32, n_classes - 1, n_levels - 1, n_members, width)
        ops.launch(
            "pool_counts", width, n_groups, (planes, masks, counts), (width, n_levels, n_members, n_classes, n_words)
        )
        moments = self._empty(xp.float32, 2, n_classes, n_levels, width)
        n_rows, weights = (
            size.sum(axis=1, dtype=np.int32),
            np.array(kind.pool_weights(np, size.astype(float)), np.float32),
        )
        arrays = planes, self.first, ops.to_device(n_rows), ops.to_device(weights), moments
        ops.launch("pool_moments", width, n_classes * n_levels, arrays, (width, n_levels, n_cells, n_classes))
        return Sums(before, gain, PooledCounts(counts[:, :, :R, :-1], moments[0, :, :, :-1], moments[1, :, :, :-1]))
