"""The standard form of the primitive, which any array API library can run: by tables or by rows, as is cheaper."""

import functools
import threading
from collections.abc import Callable, Sequence
from typing import Any
from typing import Any as Array

import numpy as np

from dsel._kernel.backend import MAX_POOLED_LEVELS, Batch, BatchKind, BatchRole, Sums
from dsel._kernel.cells import Cells
from dsel._kernel.rows import Rows
from dsel._kernel.tables import Ranges, Tables, is_weighted

# In the time that counting by rows takes for one row, a table does so many of its entries, or of its multiplications.
ENTRIES_PER_ROW, PRODUCTS_PER_ROW = 4, 500
SMALL_TABLE = 32  # levels x classes; up to here tables win however small the cells
MOST_KEYS = 1 << 27  # and counts held at once: half a gigabyte, and far from the end of int32
BYTES_PER_COUNT = 128  # of the budget; a table has many temporaries, and the codes need their share
LEAST_TABLE = 1 << 10  # counts; any smaller, and the time would all go into calls
DEVICE_SHARE = 0.75  # of a device's free memory, since its allocator needs slack


class StandardBackend(Tables, Rows):
    def free_memory(self) -> int | None:
        """Bytes free on the device; None where it works in the host's memory."""
        return None

    def fit_budget(self, memory: int, elastic: bool = False) -> int:
        if (free := self.free_memory()) is not None:
            memory = int(DEVICE_SHARE * free if elastic else min(DEVICE_SHARE * free, memory))
        # A power of two, so that a small change in the free memory changes no shape.
        size = 1 << max(memory // (BYTES_PER_COUNT * self.threads), LEAST_TABLE).bit_length() - 1
        if free is None:
            self.table_size, self.tile_size = min(self.table_size, size), min(self.tile_size, size)
        else:  # a GPU wants few, large calls; a CPU wants them to fit its cache
            self.table_size = self.tile_size = min(size // 2, MOST_KEYS)
        return memory

    def block_width(self, counts: int) -> int:
        return max(self.table_size // counts, 1)

    def make_counter(self, cells: Cells, batches: Sequence[Batch]) -> Callable[[Array, int], list[Sums]]:
        return _Counter(self, cells, batches)

    def ranges(self, cells: Cells) -> Ranges:
        return Ranges(self.to_device(cells.class_starts), self.to_device(cells.class_sizes), cells.class_sizes)

    def mixed(self, cells: Cells) -> tuple[int, int]:
        """How many cells and rows to plan for. The rows include all those of mixed cells."""
        return int(cells.is_mixed.sum()), max(int(cells.class_sizes.sum()), 1)


class _Counter:
    """One pass. What its blocks share is prepared when the first of them needs it."""

    def __init__(self, ops: StandardBackend, cells: Cells, batches: Sequence[Batch]) -> None:
        self.ops, self.cells = ops, cells
        self.order, self.ranges = ops.to_device(cells.row_order), ops.ranges(cells)
        self.n_cells, self.n_rows = ops.mixed(cells)
        self.batches = {
            kind: ops.compile(_order, 2)(ops, kind, self.order, ops.to_device(batch)) for kind, batch in batches
        }
        self.weighted = any(map(is_weighted, self.batches))
        self.prepared: dict[tuple[BatchKind, bool], Any] = {}
        self.lock = threading.Lock()

    def __call__(self, codes: Array, n_levels: int) -> list[Sums]:
        ops, n_levels = self.ops, max(n_levels, 2)
        block = functools.cache(lambda: ops.compile(_pack, 3)(ops, n_levels, self.weighted, codes, self.order))

        def count(kind: BatchKind) -> Sums:
            sums = None
            if self._rows_pay(kind, n_levels):
                rows, batch = self._prepare(kind, by_rows=True)
                sums = ops.compile(Rows.by_rows, 4)(ops, kind, n_levels, self.cells.n_classes, rows, batch, codes)
                if not kind.pool_weights or n_levels > MAX_POOLED_LEVELS:
                    return sums
            arguments = ops, kind, n_levels, len(self.cells.row_order), self.ranges, self._prepare(kind, False), block()
            if sums:
                return sums._replace(pooled=ops.compile(Tables.pool_alone, 4)(*arguments))
            return ops.compile(Tables.by_tables, 4)(*arguments)

        return list(map(count, self.batches))

    def _rows_pay(self, kind: BatchKind, n_levels: int) -> bool:
        per_level = self.cells.n_classes * (kind.n_levels if kind.role == BatchRole.COLUMNS else 1)
        if n_levels * per_level <= SMALL_TABLE or per_level * self.n_rows > MOST_KEYS:
            return False
        products = self.n_rows * (1 if kind.role == BatchRole.DRAWS else kind.n_levels - 1)
        by_tables = n_levels * (self.n_cells * per_level / ENTRIES_PER_ROW + products / PRODUCTS_PER_ROW)
        return by_tables > self.n_rows * (
            2 if kind.role == BatchRole.COLUMNS else 1
        )  # columns vary both of a row's keys

    def _prepare(self, kind: BatchKind, by_rows: bool) -> Any:
        ops, cells, batch = self.ops, self.cells, self.batches[kind]
        with self.lock:
            if (kind, by_rows) not in self.prepared and by_rows:
                place = (~cells.is_mixed[cells.cell_of_row[cells.row_order]]).argsort(stable=True)[: self.n_rows]
                index = cells.row_order[place]
                rows = [
                    ops.to_device(part.astype(np.int32)) for part in (index, cells.cell_of_row[index], cells.y[index])
                ]
                self.prepared[kind, True] = rows, ops.compile(_by_member, 2)(ops, kind, batch, ops.to_device(place))
            elif (kind, by_rows) not in self.prepared:
                self.prepared[kind, False] = ops.compile(_pack, 3)(ops, kind.n_levels, self.weighted, batch, None)
            return self.prepared[kind, by_rows]


def _order(ops: StandardBackend, kind: BatchKind, order: Array, members: Array) -> Array:
    """A batch in the order of the cells. A last member of ones gives a table the margins that it lacks."""
    members = members if kind.role == BatchRole.SHUFFLES else ops.take(members, order, 0)
    return (
        members if kind.role == BatchRole.DRAWS else ops.xp.concat([members, ops.xp.ones_like(members[:, :1])], axis=1)
    )


def _by_member(ops: StandardBackend, kind: BatchKind, batch: Array, place: Array) -> Array:
    return ops.xp.take((batch if kind.role == BatchRole.DRAWS else batch[:, :-1]).T, place, axis=1)


def _pack(ops: StandardBackend, n_levels: int, weighted: bool, codes: Array, order: Array | None) -> Array:
    codes = codes if order is None else ops.take(codes, order, 0)
    return codes if weighted else ops.pack(codes, n_levels)
