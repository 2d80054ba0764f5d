"""The counting primitive through the CUDA kernels of `counting.cu`, which documents their arguments.

This module has not yet run on a GPU.
"""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from dsel._kernel.arrays import divide_up
from dsel._kernel.backend import MAX_POOLED_LEVELS, Batch, BatchKind, BatchRole, BlockCounter, PooledCounts, Sums
from dsel._kernel.cells import Cells
from dsel._kernel.operations import is_weighted
from dsel._kernel.standard import StandardBackend
from dsel._typing import NUMPY, Array, DType

from .look_up import FIXED_POINT_UNIT, fixed_point_table
from .words import lay_out_words

SOURCE = Path(__file__).with_name("counting.cu")
COMPILER_OPTIONS = ("--std=c++17",)

# These two must be as in the source.
WORD_BITS = 32
MEMBERS_PER_THREAD = 4

# Four warps: few enough to leave each of them its registers.
THREADS_PER_BLOCK = 128

# If a thread would read more words than this for each row, sorting the rows is less work.
MAX_READS_PER_ROW = 64


class CudaLibrary(Protocol):
    """What the kernels need of CuPy beyond the array API. The tests supply a stand-in that runs on the host."""

    RawKernel: Callable[..., Any]
    ascontiguousarray: Callable[[Array], Array]


class _PackedBatch(NamedTuple):
    """A batch on the device."""

    masks: Array  # (words, values, members), with the members padded to a multiple of MEMBERS_PER_THREAD
    f: Array  # of each count, in fixed point


class KernelCounter:
    """The primitive for one pass. A block that the kernels do not suit goes to the standard primitive."""

    def __init__(self, backend: StandardBackend, cupy: CudaLibrary, cells: Cells, batches: Sequence[Batch]) -> None:
        self.backend = backend
        self.cupy = cupy
        self.cells = cells
        self.batches = batches
        self.layout = lay_out_words(cells, WORD_BITS)
        self.first_word = backend.to_device(self.layout.first_word)
        self.row_of_bit = backend.to_device(self.layout.row_of_bit)
        self._packed_batches: dict[BatchKind, _PackedBatch] = {}

    def __call__(self, codes: Array, n_levels: int) -> list[Sums]:
        n_levels = max(n_levels, 2)
        width = codes.shape[1] + 1  # a constant last column splits no cell, so it gives the sums before any split
        if not all(self._kernels_suit(batch, n_levels, width) for batch in self.batches):
            return self._standard_counter(codes, n_levels)
        planes = self._pack(codes, self.row_of_bit, n_levels, width)
        return [self._count(batch, planes) for batch in self.batches]

    @functools.cached_property
    def _standard_counter(self) -> BlockCounter:
        return StandardBackend.make_counter(self.backend, self.cells, self.batches)

    def _kernels_suit(self, batch: Batch, n_levels: int, width: int) -> bool:
        """Tell whether the kernels can count a batch against a block, within the budget and at a fair cost."""
        kind = batch.kind
        class_sizes = self.layout.class_sizes
        n_words = self.layout.n_words
        if n_words == 0 or n_levels > MAX_POOLED_LEVELS or is_weighted(kind):
            return False

        plane_words = n_words * n_levels * width
        mask_words = n_words * kind.n_levels * batch.members.shape[1]
        if max(plane_words, mask_words) > 2 * self.backend.table_size:
            return False

        if kind.role == BatchRole.SHUFFLES:  # a cell's words are read once for each class that it holds
            words_of_cell = np.diff(self.layout.first_word[:: self.cells.n_classes])
            reads_per_level = int(words_of_cell @ np.count_nonzero(class_sizes, axis=1))
        else:
            reads_per_level = n_words * kind.n_levels
        return n_levels * reads_per_level <= MAX_READS_PER_ROW * int(class_sizes.sum())

    def _count(self, batch: Batch, planes: Array) -> Sums:
        """Run the primitive for one batch, and cut the constant column and the padding members off the results."""
        xp = self.backend.xp
        n_members = batch.members.shape[1]
        packed = self._packed_batch(batch)
        after = self._sum_f(batch.kind, packed, planes)
        before = xp.astype(after[:n_members, -1], self.backend.float_dtype) * FIXED_POINT_UNIT
        fall = after[:n_members, -1:] - after[:n_members, :-1]  # exact, in whole numbers
        gain = xp.astype(fall, self.backend.float_dtype) * FIXED_POINT_UNIT
        if batch.kind.pool_weights is None:
            return Sums(before, gain)

        counts = self._pool_counts(packed.masks, planes)
        pool_weights = batch.kind.pool_weights(NUMPY, self.layout.class_sizes.astype(float))
        moments = self._pool_moments(np.array(pool_weights, np.float32), planes)
        pooled = PooledCounts(counts[:, :, :n_members, :-1], mean=moments[0, :, :, :-1], variance=moments[1, :, :, :-1])
        return Sums(before, gain, pooled)

    def _packed_batch(self, batch: Batch) -> _PackedBatch:
        """Pack a batch when the first block needs it."""
        backend = self.backend
        kind = batch.kind
        if kind not in self._packed_batches:
            row_of_bit = self.row_of_bit
            if kind.role == BatchRole.SHUFFLES:  # their rows are in the order of the cells
                row_of_bit = backend.to_device(self.layout.position_of_bit)
            width = divide_up(batch.members.shape[1], MEMBERS_PER_THREAD) * MEMBERS_PER_THREAD
            masks = self._pack(backend.to_device(batch.members), row_of_bit, kind.n_levels, width)
            largest_cell = int(self.layout.class_sizes.sum(axis=1).max())
            self._packed_batches[kind] = _PackedBatch(masks, backend.to_device(fixed_point_table(kind.f, largest_cell)))
        return self._packed_batches[kind]

    # One method for each kernel

    def _pack(self, codes: Array, row_of_bit: Array, n_levels: int, width: int) -> Array:
        xp = self.backend.xp
        n_words = self.layout.n_words
        codes = self.cupy.ascontiguousarray(xp.astype(codes, xp.uint8, copy=False))
        planes = self._empty((n_words, n_levels, width), xp.uint32)
        self._launch(
            "pack",
            width,
            n_tasks=n_words,
            arrays=(codes, row_of_bit, planes),
            numbers=(codes.shape[1], width, n_words, n_levels),
        )
        return planes

    def _sum_f(self, kind: BatchKind, batch: _PackedBatch, planes: Array) -> Array:
        _, n_levels, width = planes.shape
        _, n_values, n_members = batch.masks.shape
        n_cells, n_classes = self.layout.class_sizes.shape
        sums = self._empty((n_members, width), self.backend.xp.int64)
        self._launch(
            "sum_f",
            width,
            n_tasks=n_members // MEMBERS_PER_THREAD,
            arrays=(planes, batch.masks, self.first_word, batch.f, sums),
            numbers=(width, n_levels, n_members, n_values, n_cells, n_classes, kind.role.value),
        )
        return sums

    def _pool_counts(self, masks: Array, planes: Array) -> Array:
        n_words, n_levels, width = planes.shape
        _, n_classes, n_members = masks.shape
        counts = self._empty((n_classes - 1, n_levels - 1, n_members, width), self.backend.xp.float32)
        self._launch(
            "pool_counts",
            width,
            n_tasks=n_members // MEMBERS_PER_THREAD,
            arrays=(planes, masks, counts),
            numbers=(width, n_levels, n_members, n_classes, n_words),
        )
        return counts

    def _pool_moments(self, pool_weights: Array, planes: Array) -> Array:
        backend = self.backend
        _, n_levels, width = planes.shape
        n_cells, n_classes = self.layout.class_sizes.shape
        cell_sizes = self.layout.class_sizes.sum(axis=1, dtype=np.int32)
        moments = self._empty((2, n_classes, n_levels, width), backend.xp.float32)
        self._launch(
            "pool_moments",
            width,
            n_tasks=n_classes * n_levels,
            arrays=(planes, self.first_word, backend.to_device(cell_sizes), backend.to_device(pool_weights), moments),
            numbers=(width, n_levels, n_cells, n_classes),
        )
        return moments

    def _launch(self, name: str, width: int, *, n_tasks: int, arrays: Sequence[Array], numbers: Sequence[int]) -> None:
        """Run a kernel with a thread for each column and task. Its arguments are contiguous arrays, then ints."""
        kernel = _compile_kernel(self.cupy.RawKernel, name)
        n_blocks = divide_up(width, THREADS_PER_BLOCK) * n_tasks
        kernel((n_blocks,), (THREADS_PER_BLOCK,), (*arrays, *map(np.int32, numbers)))

    def _empty(self, shape: tuple[int, ...], dtype: DType) -> Array:
        return self.backend.xp.empty(shape, dtype=dtype, device=self.backend.device)


@functools.cache
def _compile_kernel(raw_kernel: Callable[..., Any], name: str) -> Any:
    return raw_kernel(SOURCE.read_text(), name, options=COMPILER_OPTIONS)
