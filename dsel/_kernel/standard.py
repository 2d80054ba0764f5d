"""The standard form of the counting primitive, which any array API library can run.

There are two ways to count. `by_tables` is fast while a table of cells x levels x classes is well filled, and `by_rows`
takes over when that table would be nearly empty. This module chooses between them for each batch and block, prepares
their operands, and sizes their work to the memory.
"""

import functools
import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dsel._kernel.backend import MAX_POOLED_LEVELS, Batch, BatchKind, BatchRole, BlockCounter, PooledCounts, Sums
from dsel._kernel.by_rows import CountedRows, count_by_rows, keys_per_level
from dsel._kernel.by_tables import MixedCells, count_by_levels, count_by_tables, pool_by_tables
from dsel._kernel.operations import CountingOperations, is_weighted
from dsel._kernel.partition import Cells
from dsel._options import DEFAULT_MEMORY, MAX_LEVELS
from dsel._typing import Array, Namespace

# In the time that counting by rows takes for one row, counting by tables handles so many entries of a table...
TABLE_ENTRIES_PER_ROW = 4
# ...or does so many multiplications of its matrix product.
PRODUCTS_PER_ROW = 500

# Up to this many levels x classes, tables are faster however small the cells are.
SMALL_TABLE_ENTRIES = 32

# The most keys or counts that are ever held at once. They take half a gigabyte, and stay far from the end of int32.
MAX_KEYS = 1 << 27

# A count in a table is given this much of the budget, since it has many temporaries and the codes need a share too.
BUDGET_BYTES_PER_COUNT = 128

# With fewer counts in a table, all the time would go into the overhead of calls.
MIN_TABLE_SIZE = 1 << 10

# Only this share of a device's free memory is used, since its allocator needs slack.
DEVICE_MEMORY_SHARE = 0.75


class Workload(NamedTuple):
    """How much a pass has to count. The choice between tables and rows rests on this."""

    n_cells: int  # the mixed cells
    n_rows: int  # at least the rows of the mixed cells


class StandardBackend(CountingOperations):
    """A complete backend for any array API library, and the base of the faster ones."""

    memory = DEFAULT_MEMORY  # the budget that `fit_budget` has found to hold
    cost_of_drawn_row = 1.0  # counting by rows, for a draw and relative to a shuffle
    max_levels_at_once = MAX_LEVELS  # a block that may have more is counted a level at a time

    def make_counter(self, cells: Cells, batches: Sequence[Batch]) -> BlockCounter:
        return _StandardCounter(self, cells, batches)

    def free_memory(self) -> int | None:
        """Give the bytes that are free on the device, or None if it works in the host's memory."""
        return None

    def fit_budget(self, memory: int, elastic: bool = False) -> int:
        free_memory = self.free_memory()
        if free_memory is not None:
            usable_memory = int(DEVICE_MEMORY_SHARE * free_memory)
            memory = usable_memory if elastic else min(usable_memory, int(memory))

        max_counts = max(memory // (BUDGET_BYTES_PER_COUNT * self.threads), MIN_TABLE_SIZE)
        # Round down to a power of two, so that a small change in the free memory changes no shape.
        max_counts = 1 << (max_counts.bit_length() - 1)
        if free_memory is None:  # a CPU wants its work to fit the cache, so a budget only ever lowers the sizes
            self.table_size = min(self.table_size, max_counts)
            self.tile_size = min(self.tile_size, max_counts)
        else:  # a GPU wants few, large calls
            self.table_size = min(max_counts // 2, MAX_KEYS)
            self.tile_size = min(max_counts, MAX_KEYS)  # an entry of a tile has fewer temporaries than a count
        self.memory = memory
        return memory

    def block_width(self, counts: int) -> int:
        return max(self.table_size // counts, 1)

    def mixed_cells(self, cells: Cells) -> MixedCells:
        """Put the places of the mixed cells on the device."""
        return MixedCells(
            class_starts=self.to_device(cells.class_starts),
            class_sizes=self.to_device(cells.class_sizes),
            plan_sizes=cells.class_sizes,
        )

    def workload(self, cells: Cells) -> Workload:
        """Give the number of cells and rows to plan for."""
        n_cells = np.count_nonzero(np.asarray(cells.is_mixed))
        n_rows = np.asarray(cells.class_sizes).sum()
        return Workload(int(n_cells), max(int(n_rows), 1))


def side_by_side(xp: Namespace, parts: Sequence[Sums]) -> Sums:
    """Join the sums of a block that was counted in several spans of columns."""
    if len(parts) == 1:
        return parts[0]
    gain = xp.concat([part.gain for part in parts], axis=-1)
    pooled_parts = [part.pooled for part in parts if part.pooled is not None]
    if not pooled_parts:
        return Sums(parts[0].before, gain)
    pooled = PooledCounts._make(xp.concat(arrays, axis=-1) for arrays in zip(*pooled_parts, strict=True))
    return Sums(parts[0].before, gain, pooled)


class _StandardCounter:
    """The primitive for one pass. It is called for each block, perhaps from several threads.

    Each way to count needs the batches in a form of its own. That is made when the first block needs it.
    """

    def __init__(self, backend: StandardBackend, cells: Cells, batches: Sequence[Batch]) -> None:
        self.backend = backend
        self.cells = cells
        self.row_order = backend.to_device(cells.row_order)
        self.mixed_cells = backend.mixed_cells(cells)
        self.workload = backend.workload(cells)

        sort_members = backend.compile(_sort_members, n_static=2)
        self.sorted_members = {
            batch.kind: sort_members(backend, batch.kind, self.row_order, backend.to_device(batch.members))
            for batch in batches
        }
        # Packing may turn rows into bits, which cannot hold weights. All batches share the block, so none is packed.
        self.may_pack = not any(is_weighted(batch.kind) for batch in batches)

        self._lock = threading.Lock()
        self._members_for_tables: dict[BatchKind, Array] = {}
        self._operands_for_pooling: dict[BatchKind, tuple[Array, Array]] = {}
        self._operands_for_rows: dict[BatchKind, tuple[CountedRows, Array]] = {}

    def __call__(self, codes: Array, n_levels: int) -> list[Sums]:
        n_levels = max(n_levels, 2)

        @functools.cache
        def packed_block() -> Array:
            return self._pack(codes, n_levels, self.row_order)

        return [self._count(kind, codes, n_levels, packed_block) for kind in self.sorted_members]

    def _count(self, kind: BatchKind, codes: Array, n_levels: int, packed_block: Callable[[], Array]) -> Sums:
        """Count one batch against a block. The block is packed only if tables are used."""
        backend = self.backend

        def pool() -> PooledCounts:
            members, ones = self._prepare_for_pooling(kind)
            pool_block = backend.compile(pool_by_tables, n_static=4)
            return pool_block(
                backend, kind, n_levels, self.cells.n_rows, self.mixed_cells, members, packed_block(), ones
            )

        if n_levels > backend.max_levels_at_once and self.may_pack and not self._rows_are_faster(kind, n_levels):
            in_order = backend.take(codes, self.row_order, 0)
            return count_by_levels(backend, kind, n_levels, self.mixed_cells, self._prepare_for_tables(kind), in_order)
        if kind.is_only_pooled(n_levels):
            pooled = pool()
            gain = backend.xp.zeros(pooled.counts.shape[2:], dtype=pooled.mean.dtype, device=backend.device)
            return Sums(before=gain[:, 0], gain=gain, pooled=pooled)
        if not self._rows_are_faster(kind, n_levels):
            members = self._prepare_for_tables(kind)
            count_block = backend.compile(count_by_tables, n_static=4)
            return count_block(backend, kind, n_levels, self.cells.n_rows, self.mixed_cells, members, packed_block())

        rows, members = self._prepare_for_rows(kind)
        count = backend.compile(count_by_rows, n_static=4)
        sums = count(backend, kind, n_levels, self.cells.n_classes, rows, members, codes)
        if kind.pool_weights is None or n_levels > MAX_POOLED_LEVELS:
            return sums
        return sums._replace(pooled=pool())

    def _rows_are_faster(self, kind: BatchKind, n_levels: int) -> bool:
        """Compare the two ways for one member and one column. The unit is the time to count one row by rows."""
        n_cells, n_rows = self.workload
        entries_per_level = keys_per_level(kind, self.cells.n_classes)
        if n_levels * entries_per_level <= SMALL_TABLE_ENTRIES or entries_per_level * n_rows > MAX_KEYS:
            return False

        n_values = 1 if kind.role == BatchRole.DRAWS else kind.n_levels - 1
        entries_cost = n_cells * entries_per_level / TABLE_ENTRIES_PER_ROW
        products_cost = n_rows * n_values / PRODUCTS_PER_ROW
        tables_cost = n_levels * (entries_cost + products_cost)
        # A further column changes both of a row's keys.
        cost_of_row = {BatchRole.DRAWS: self.backend.cost_of_drawn_row, BatchRole.SHUFFLES: 1, BatchRole.COLUMNS: 2}
        return tables_cost > n_rows * cost_of_row[kind.role]

    def _pack(self, codes: Array, n_levels: int, row_order: Array | None) -> Array:
        sort_and_pack = self.backend.compile(_sort_and_pack, n_static=3)
        return sort_and_pack(self.backend, n_levels, self.may_pack, codes, row_order)

    def _prepare_for_tables(self, kind: BatchKind) -> Array:
        """Give a batch's members as an operand of `count_by_tables`."""
        with self._lock:
            if kind not in self._members_for_tables:
                self._members_for_tables[kind] = self._pack(self.sorted_members[kind], kind.n_levels, row_order=None)
            return self._members_for_tables[kind]

    def _prepare_for_pooling(self, kind: BatchKind) -> tuple[Array, Array]:
        """Give the members and the member of ones as the operands of `pool_by_tables`."""
        backend = self.backend
        cells = self.cells
        with self._lock:
            if kind not in self._operands_for_pooling:
                members = self.sorted_members[kind]
                is_mixed = backend.to_device(cells.is_mixed[cells.cell_of_row[cells.row_order]])
                in_mixed_cells = members * backend.xp.astype(is_mixed, members.dtype)[:, None]
                ones = self._pack(members[:, -1:], n_levels=2, row_order=None)
                self._operands_for_pooling[kind] = self._pack(in_mixed_cells, kind.n_levels, row_order=None), ones
            return self._operands_for_pooling[kind]

    def _prepare_for_rows(self, kind: BatchKind) -> tuple[CountedRows, Array]:
        """Give the rows that `count_by_rows` is to count, and a batch's members (members, those rows)."""
        backend = self.backend
        with self._lock:
            if kind not in self._operands_for_rows:
                positions, rows = self._counted_rows()
                members_at = backend.compile(_members_at, n_static=2)
                members = members_at(backend, kind, self.sorted_members[kind], positions)
                self._operands_for_rows[kind] = rows, members
            return self._operands_for_rows[kind]

    def _counted_rows(self) -> tuple[Array, CountedRows]:
        """Choose the rows of the mixed cells, and give their positions in the order of the cells as well.

        If the workload plans for more rows, rows of pure cells fill it up. They add nothing to any sum.
        """
        cells = self.cells
        backend = self.backend
        xp = backend.cells_xp
        is_pure = xp.logical_not(cells.is_mixed[cells.cell_of_row[cells.row_order]])
        positions = xp.argsort(is_pure, stable=True)[: self.workload.n_rows]
        table_row = cells.row_order[positions]
        fields = (table_row, cells.cell_of_row[table_row], cells.y[table_row])
        rows = CountedRows._make(backend.to_device(xp.astype(field, xp.int32)) for field in fields)
        return backend.to_device(positions), rows


def _sort_members(backend: StandardBackend, kind: BatchKind, row_order: Array, members: Array) -> Array:
    """Put a batch's rows in the order of the cells, and add the member of ones that `by_tables` describes."""
    xp = backend.xp
    if kind.role != BatchRole.SHUFFLES:  # shuffles come in that order
        members = backend.take(members, row_order, 0)
    if kind.role == BatchRole.DRAWS:
        return members
    return xp.concat([members, xp.ones_like(members[:, :1])], axis=1)


def _members_at(backend: StandardBackend, kind: BatchKind, sorted_members: Array, positions: Array) -> Array:
    """Take some rows of what `_sort_members` gave, without the member of ones: (members, rows)."""
    if kind.role != BatchRole.DRAWS:
        sorted_members = sorted_members[:, :-1]
    return backend.xp.take(sorted_members.T, positions, axis=1)


def _sort_and_pack(
    backend: StandardBackend, n_levels: int, may_pack: bool, codes: Array, row_order: Array | None
) -> Array:
    """Make an operand of `crosstab` from codes (rows, columns). With no `row_order`, they are sorted already."""
    if row_order is not None:
        codes = backend.take(codes, row_order, 0)
    return backend.pack(codes, n_levels) if may_pack else codes
