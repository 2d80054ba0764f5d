"""The counting primitive through the CUDA kernels of `counting.cu`, which documents their arguments."""

import functools
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dsel._kernel.arrays import divide_up
from dsel._kernel.backend import Batch, BatchKind, BatchRole, BlockCounter, PooledCounts, Sums
from dsel._kernel.partition import Cells
from dsel._kernel.standard import StandardBackend, side_by_side
from dsel._typing import NUMPY, Array, DType, IntArray

from ..look_up import FIXED_POINT_UNIT, fixed_point_table
from ..words import mixed_class_sizes
from .launch import CudaLibrary, launch
from .plan import WORD_BITS, PassPlan, cut_into_pieces, masked_values, padded, threads_for, threads_for_tiles

SOURCE = Path(__file__).with_name("counting.cu")


class _Bits(NamedTuple):
    """Columns as planes, or members as masks. The width is padded to whole tiles."""

    words: Array  # (words, levels or values, width)
    totals: Array  # (cells or ranges, levels or values, width) the bits that are set


class _DeviceBatch(NamedTuple):
    """A batch on the device."""

    kind: BatchKind
    members: Array  # (rows, members) in bytes
    spans: list[slice]  # of the members whose masks are held at once
    first_word: Array  # of each range
    f: Array  # of each count, in fixed point
    pool_weights: Array | None  # (2, cells, classes)


class _MemberCounts(NamedTuple):
    """What some members give with some columns, whose padding is still there."""

    sums_of_f: Array | None  # (members, width) in fixed point
    pooled_counts: Array | None  # (classes - 1, levels - 1, members, width)


class _DeviceSplit(NamedTuple):
    """A `RowSplit` on the device."""

    n_long_cells: int
    pieces: Array
    first_cell: Array


class KernelCounter:
    """The primitive for one pass. A block that the kernels do not suit goes to the standard one, with a warning."""

    def __init__(self, backend: StandardBackend, cupy: CudaLibrary, cells: Cells, batches: Sequence[Batch]) -> None:
        self.backend = backend
        self.cupy = cupy
        self.cells = cells
        self.batches = batches
        self.plan = PassPlan(mixed_class_sizes(cells), backend.memory)
        self._kept_masks: dict[BatchKind, _Bits] = {}
        self._splits: dict[tuple[BatchKind, int], _DeviceSplit] = {}

        # The host describes only the words. The kernel finds the row of each bit.
        plan = self.plan
        sizes = plan.class_sizes.ravel()
        segment_starts = np.asarray(cells.class_starts)[: plan.n_cells].ravel()
        self.segment_of_word = np.repeat(np.arange(len(sizes)), plan.words_of_segment)
        rows_before = WORD_BITS * (np.arange(plan.n_words) - plan.first_word_of_segment[self.segment_of_word])
        self.word_starts = self._send(segment_starts[self.segment_of_word] + rows_before)
        self.word_lengths = self._send(np.minimum(sizes[self.segment_of_word] - rows_before, WORD_BITS))
        self.cell_of_word = self._send(self.segment_of_word // plan.n_classes)
        self.cell_sizes = self._send(plan.cell_sizes)
        self.row_order = self._send(np.asarray(cells.row_order))

    def __call__(self, codes: Array, n_levels: int) -> list[Sums]:
        n_levels = max(n_levels, 2)
        for batch in self.batches:
            obstacle = self.plan.obstacle(batch.kind, n_levels)
            if obstacle is not None:
                _warn_of_fallback(obstacle)
                return self._standard_counter(codes, n_levels)

        codes = self._as_bytes(codes)
        by_span = [self._count_span(codes, span, n_levels) for span in self.plan.column_spans(codes.shape[1], n_levels)]
        return [side_by_side(self.backend.xp, parts) for parts in zip(*by_span, strict=True)]

    @functools.cached_property
    def _standard_counter(self) -> BlockCounter:
        return StandardBackend.make_counter(self.backend, self.cells, self.batches)

    def _count_span(self, codes: Array, span: slice, n_levels: int) -> list[Sums]:
        n_columns = span.stop - span.start
        width = padded(n_columns + 1)  # a constant last column splits no cell, so it gives the sums before any split
        planes = self._pack(codes, span, width, range(1, n_levels), by_segment=False, is_reordered=True)
        return [self._count(batch, planes, n_columns) for batch in self._device_batches]

    def _count(self, batch: _DeviceBatch, planes: _Bits, n_columns: int) -> Sums:
        """Run the primitive for one batch, and cut the padding off the results."""
        backend = self.backend
        xp = backend.xp
        by_span = [self._count_members(batch, span, planes) for span in batch.spans]

        def of_all_members(parts: list[Array | None]) -> Array | None:
            arrays = [part for part in parts if part is not None]
            return xp.concat(arrays, axis=-2) if len(arrays) > 1 else parts[0]

        pooled = None
        counts = of_all_members([part.pooled_counts for part in by_span])
        if counts is not None and batch.pool_weights is not None:
            moments = self._pool_moments(planes, batch.pool_weights)[..., :n_columns]
            pooled = PooledCounts(counts[..., :n_columns], mean=moments[0, ...], variance=moments[1, ...])

        after = of_all_members([part.sums_of_f for part in by_span])
        if after is None:
            no_gain = self._zeros((batch.members.shape[1], n_columns), backend.float_dtype)
            return Sums(no_gain[:, 0], no_gain, pooled)
        before = xp.astype(after[:, -1], backend.float_dtype) * FIXED_POINT_UNIT
        fall = after[:, -1:] - after[:, :n_columns]  # exact, in whole numbers
        return Sums(before, xp.astype(fall, backend.float_dtype) * FIXED_POINT_UNIT, pooled)

    def _count_members(self, batch: _DeviceBatch, span: slice, planes: _Bits) -> _MemberCounts:
        n_members = span.stop - span.start
        masks = self._masks(batch, span)
        pooled_counts = None
        if batch.pool_weights is not None:
            later_classes = slice(1 - self.plan.n_classes, None)  # class 0 may have no mask
            pooled_counts = self._pool_counts(planes, masks)[later_classes, :, :n_members, :]
        if batch.kind.is_only_pooled(n_levels=planes.words.shape[1] + 1):
            return _MemberCounts(None, pooled_counts)
        return _MemberCounts(self._sum_f(batch, planes, masks)[:n_members, :], pooled_counts)

    @functools.cached_property
    def _device_batches(self) -> list[_DeviceBatch]:
        return [self._send_batch(batch) for batch in self.batches]

    def _send_batch(self, batch: Batch) -> _DeviceBatch:
        backend = self.backend
        plan = self.plan
        kind = batch.kind
        pool_weights = None
        if kind.pool_weights is not None:
            on_host = np.array(kind.pool_weights(NUMPY, plan.class_sizes.astype(float)), np.float32)
            pool_weights = backend.to_device(on_host)
        return _DeviceBatch(
            kind=kind,
            members=self._as_bytes(backend.to_device(batch.members)),
            spans=plan.member_spans(kind, batch.members.shape[1]),
            first_word=self._send(plan.first_words(kind)),
            f=backend.to_device(fixed_point_table(kind.f, int(plan.cell_sizes.max(initial=0)))),
            pool_weights=pool_weights,
        )

    def _masks(self, batch: _DeviceBatch, span: slice) -> _Bits:
        """Pack some members. If all fit at once, their masks are kept for the next block."""
        kind = batch.kind
        if kind in self._kept_masks:
            return self._kept_masks[kind]
        are_shuffles = kind.role == BatchRole.SHUFFLES  # their rows are in the order of the cells already
        width = padded(span.stop - span.start)
        masks = self._pack(
            batch.members, span, width, masked_values(kind), by_segment=not are_shuffles, is_reordered=not are_shuffles
        )
        if len(batch.spans) == 1:
            self._kept_masks[kind] = masks
        return masks

    def _split(self, kind: BatchKind, n_shares: int) -> _DeviceSplit:
        if (kind, n_shares) not in self._splits:
            n_long_cells, pieces, first_cell = self.plan.split_rows(kind, n_shares)
            self._splits[kind, n_shares] = _DeviceSplit(n_long_cells, self._send(pieces), self._send(first_cell))
        return self._splits[kind, n_shares]

    # Launching the kernels

    def _pack(
        self, codes: Array, span: slice, width: int, levels: range, *, by_segment: bool, is_reordered: bool
    ) -> _Bits:
        """Pack some columns of a matrix of bytes. The totals are those of each cell, or else `by_segment`."""
        xp = self.backend.xp
        plan = self.plan
        range_of_word = self._send(self.segment_of_word) if by_segment else self.cell_of_word
        n_ranges = plan.class_sizes.size if by_segment else plan.n_cells
        words = xp.empty((plan.n_words, len(levels), width), dtype=xp.uint32, device=self.backend.device)
        totals = self._zeros((n_ranges, len(levels), width), xp.uint32)
        columns = (codes.shape[1], span.start, span.stop - span.start, width)
        self._launch(
            "pack",
            threads_for(width, n_tasks=plan.n_words),
            arrays=(codes, self.row_order, self.word_starts, self.word_lengths, range_of_word, words, totals),
            numbers=(*columns, plan.n_words, levels.start, len(levels), is_reordered),
        )
        return _Bits(words, totals)

    def _count_pieces(self, planes: _Bits, masks: _Bits, pieces: Array, n_tables: int) -> Array:
        _, n_levels, width = planes.words.shape
        _, n_values, n_members = masks.words.shape
        n_pieces = pieces.shape[0]
        tables = self._zeros((n_tables, n_values, n_levels, n_members, width), self.backend.xp.int32)
        self._launch(
            "count_pieces",
            n_pieces * threads_for_tiles(width, n_members),
            arrays=(planes.words, masks.words, pieces, tables),
            numbers=(width, n_levels, n_members, n_values, n_pieces),
        )
        return tables

    def _sum_f(self, batch: _DeviceBatch, planes: _Bits, masks: _Bits) -> Array:
        plan = self.plan
        kind = batch.kind
        _, n_levels, width = planes.words.shape
        _, n_values, n_members = masks.words.shape
        split = self._split(kind, plan.count_shares_of_sums(kind, n_members, n_levels + 1, width))
        n_long_ranges = split.n_long_cells * plan.ranges_per_cell(kind)
        long_tables = self._count_pieces(planes, masks, split.pieces, n_tables=n_long_ranges)

        n_groups = split.first_cell.shape[0] - 1
        sums = self._zeros((n_members, width), self.backend.xp.int64)
        counts = (planes.words, masks.words, planes.totals, masks.totals, long_tables)
        self._launch(
            "sum_f",
            n_groups * threads_for_tiles(width, n_members),
            arrays=(*counts, batch.first_word, split.first_cell, self.cell_sizes, batch.f, sums),
            numbers=(width, n_levels, n_members, n_values, n_groups, split.n_long_cells, plan.n_classes, kind.role),
        )
        return sums

    def _pool_counts(self, planes: _Bits, masks: _Bits) -> Array:
        """Count all mixed cells as a single range: (values, levels, members, width)."""
        plan = self.plan
        n_shares = plan.count_shares(threads_for_tiles(planes.words.shape[2], masks.words.shape[2]))
        pieces = cut_into_pieces(np.array([0, plan.n_words]), plan.words_per_share(n_shares))
        return self._count_pieces(planes, masks, self._send(pieces), n_tables=1)[0, ...]

    def _pool_moments(self, planes: _Bits, pool_weights: Array) -> Array:
        """Give the mean and the variance: (2, classes, levels, width)."""
        xp = self.backend.xp
        plan = self.plan
        _, n_levels, width = planes.words.shape
        threads_per_group = threads_for(width, n_tasks=plan.n_classes * (1 + n_levels))
        n_groups = max(min(plan.count_shares(threads_per_group), plan.n_cells), 1)
        cells_per_group = divide_up(plan.n_cells, n_groups)
        shape = (n_groups, 2, plan.n_classes, 1 + n_levels, width)
        moments = xp.empty(shape, dtype=xp.float32, device=self.backend.device)
        self._launch(
            "pool_moments",
            n_groups * threads_per_group,
            arrays=(planes.totals, self.cell_sizes, pool_weights, moments),
            numbers=(width, n_levels, plan.n_cells, plan.n_classes, n_groups, cells_per_group),
        )
        return xp.sum(moments, axis=0)

    def _launch(self, name: str, n_threads: int, *, arrays: Sequence[Array], numbers: Sequence[int]) -> None:
        launch(self.cupy, SOURCE, name, n_threads, arrays, numbers)

    # Making their operands

    def _send(self, numbers: IntArray) -> Array:
        return self.backend.to_device(np.ascontiguousarray(numbers, np.int32))

    def _as_bytes(self, matrix: Array) -> Array:
        xp = self.backend.xp
        return self.backend.row_major(xp.astype(matrix, xp.uint8, copy=False))

    def _zeros(self, shape: tuple[int, ...], dtype: DType) -> Array:
        return self.backend.xp.zeros(shape, dtype=dtype, device=self.backend.device)


def _warn_of_fallback(obstacle: str) -> None:
    """Python shows each warning once, however many blocks give it."""
    warnings.warn(
        f"dsel's CUDA kernels leave some counting to plain array operations, because {obstacle}. The results are the "
        "same, but that can be a hundred times slower. If the run takes long, compare it with the backend numba.",
        RuntimeWarning,
        stacklevel=1,
    )
