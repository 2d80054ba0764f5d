"""The primitive by tables: cross-tabulate a batch with a block in each mixed cell, and sum f over the counts."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple
from typing import Any as Array

from dsel._kernel.backend import MAX_POOLED_LEVELS, Backend, BatchKind, BatchRole, CountFunction, PooledCounts, Sums
from dsel._kernel.backend import Item as T

EXACT_WEIGHT = 256  # whole numbers up to here survive a product that rounds its operands to TF32 or bfloat16
SHORT_CELL = 64  # rows; padding a cell to this length costs less than a call of its own
WORTH_PADDING = 1 << 24  # in cells x codes x members: below this, all cells are padded to the longest
FEW_CLASSES, LARGE_BLOCK = 3, 1 << 12  # with so few classes and so many codes, each class gets a call of its own
ROWS_PER_SLOT = 16  # with fixed shapes an empty slot costs as much as a full one, so a group is kept to m / this


class Ranges(NamedTuple):
    """Where the mixed cells lie, as in `Cells`."""

    start: Array
    size: Array
    plan: Array  # `size` again, but it stays where loops are decided: on the host, unless compiled


class Tables(Backend):
    """`by_tables`, and the steps of it that a library may have a faster way for."""

    table_size = 1 << 22  # counts held at once
    tile_size = 1 << 22  # entries of one operand of a matrix product
    fixed_shapes = False  # whether a new shape costs a compilation

    def by_tables(self, kind: BatchKind, n_levels: int, m: int, cells: Ranges, batch: Array, block: Array) -> Sums:
        """The batch and the block come from `pack`. Unless it holds draws, the batch ends with a member of ones."""
        xp, R, b = self.xp, batch.shape[-1], block.shape[-1]
        slots, n_classes = cells.size.shape

        def add_cells(first: Array, length: int, sums: Sums) -> Sums:
            some = Ranges._make(self.window(part, first, length) for part in cells)
            joint, margin = zip(*self._class_tables(kind, n_levels, some, batch, block), strict=True)
            level_0 = [of_all[..., None] - self.total(counts, 2) for counts, of_all in zip(joint, margin, strict=True)]
            whole = self.entropy(kind.f, margin, margin)  # (g, A, R)
            change = self.entropy(kind.f, level_0, margin)  # (g, A, R, b)
            change += self.total(self.entropy(kind.f, joint, margin), 2)
            change -= xp.astype(whole, change.dtype)[..., None]  # cell by cell, or the gain would drown in float32
            before, gain, pooled = sums
            before += self.total(self.total(whole, 1), 0)
            gain -= self.total(self.total(change, 1), 0)
            return Sums(before, gain, pooled and self._add_pooled(kind, pooled, joint, some.size))

        per_cell = n_classes * n_levels * R * b * (kind.n_levels if kind.role == BatchRole.COLUMNS else 1)
        group = max(1, min(self.table_size // per_cell, slots))
        if self.fixed_shapes:
            group = min(group, max(m // ROWS_PER_SLOT, 4))
        zeros = xp.zeros((R, b), dtype=self.float_for(R * b, m), device=self.device)
        sums = Sums(xp.zeros(R, dtype=self.float_dtype, device=self.device), zeros)
        if kind.pool_weights and n_levels <= MAX_POOLED_LEVELS:
            counts = xp.zeros((n_classes - 1, n_levels - 1, R, b), dtype=self.whole_for(m), device=self.device)
            moments = xp.zeros((n_classes, n_levels, b), dtype=zeros.dtype, device=self.device)
            sums = sums._replace(pooled=PooledCounts(counts, moments, moments))
        rows, alone = cells.plan.sum(axis=1), 0
        if group > 1 and group * block.size * R > WORTH_PADDING:  # the few large cells go alone
            alone = (rows > max(m // group, SHORT_CELL)).sum()
            sums = self.loop(alone, lambda i, sums: add_cells(i, 1, sums), sums)
        n_groups = ((rows > 0).sum() - alone + group - 1) // group
        sums = self.loop(n_groups, lambda i, sums: add_cells(alone + i * group, group, sums), sums)
        if kind.role == BatchRole.DRAWS:
            return sums
        pooled = sums.pooled and sums.pooled._replace(counts=sums.pooled.counts[:, :, :-1, :])
        return Sums(sums.before[:-1], sums.gain[:-1, :], pooled)

    def pool_alone(
        self, kind: BatchKind, n_levels: int, m: int, cells: Ranges, batch: Array, block: Array
    ) -> PooledCounts:
        """`PooledCounts`, with a table in each cell for the first member only. The others need one plain count."""
        xp = self.xp
        first = self.by_tables(kind, n_levels, m, cells, xp.concat([batch[..., :1], batch[..., -1:]], axis=-1), block)
        start = xp.zeros(1, dtype=xp.int32, device=self.device)
        counts = xp.astype(self.crosstab(kind, n_levels, batch, block, start, start + m, m)[0][0, ...], xp.int32)
        in_pure_cells = counts[:, :, :1, :] - xp.astype(first.pooled.counts, xp.int32)  # which no shuffle changes
        pooled: PooledCounts = first.pooled._replace(counts=counts[:, :, :-1, :] - in_pure_cells)
        return pooled

    def _add_pooled(self, kind: Any, pooled: PooledCounts, tables: Sequence[Array], size: Array) -> PooledCounts:
        xp, (counts, mean, variance) = self.xp, pooled
        counts = counts + xp.concat([self.total(table, 0, counts.dtype) for table in tables[1:]])
        size = xp.astype(size, mean.dtype)
        rows = xp.sum(size, axis=1)[:, None, None]
        a = sum(xp.astype(table[:, 0, :, 0, :], mean.dtype) for table in tables)  # (g, L - 1, b)
        a = xp.concat([rows - self.total(a, 1)[:, None, :], a], axis=1)
        first, second = (weight[:, :, None, None] for weight in kind.pool_weights(xp, size))
        mean = mean + self.total(first * a[:, None, ...], 0)
        return PooledCounts(counts, mean, variance + self.total(second * (a * (rows - a))[:, None, ...], 0))

    def _class_tables(self, kind: BatchKind, n_levels: int, cells: Ranges, batch: Array, block: Array) -> list[Array]:
        """For each class, in g cells: counts (g, A, levels - 1, R, b) and their margin (g, A, R).

        A is 1, but for a batch of columns, where it runs over their levels.
        """
        xp, (start, size, plan), (g, n_classes) = self.xp, cells, cells.size.shape

        def count(start: Array, size: Array, plan: Array) -> tuple[Array, Array]:
            return self.crosstab(kind, n_levels, batch, block, start, size, plan.max())

        def value_0(table: Array, rows: Array) -> list[Array]:
            """The rows where a member is 0 are those of the member of ones, less all others."""
            joint, margin = table
            joint_0 = joint[:, 0, :, -1:, :] - self.total(joint, 1)
            margin_0 = xp.astype(rows, margin.dtype)[:, None] - self.total(margin, 1)
            return [joint_0[:, None, ...], margin_0[:, None, ...]]

        if kind.role == BatchRole.SHUFFLES:  # the batch holds the class
            rows = self.total(size, 1)
            table = count(start[:, 0], rows, plan.sum(axis=1))
            return [value_0(table, rows), *([part[:, c : c + 1, ...] for part in table] for c in range(n_classes - 1))]
        tables: list[Array]
        if n_classes <= FEW_CLASSES and block.size > LARGE_BLOCK:
            tables = [count(start[:, c], size[:, c], plan[:, c]) for c in range(n_classes)]
        else:
            table = count(xp.reshape(start.T, (-1,)), xp.reshape(size.T, (-1,)), plan)
            tables = [[part[c * g : c * g + g, ...] for part in table] for c in range(n_classes)]
        for c, table in enumerate(tables if kind.role == BatchRole.COLUMNS else ()):
            tables[c] = [xp.concat(both, axis=1) for both in zip(value_0(table, size[:, c]), table, strict=True)]
        return tables

    def pack(self, codes: Array, n_levels: int) -> Array:
        """Turn (rows, columns) codes into an operand of `crosstab`."""
        return self.row_major(codes)

    def crosstab(
        self, kind: BatchKind, n_levels: int, batch: Array, block: Array, start: Array, size: Array, longest: Array
    ) -> tuple[Array, Array]:
        """Cross-tabulate each member with each column, in g ranges of rows, none longer than `longest`.

        Value 0 is left out on both sides, since subtraction gives it.
        Returns integers: joint (g, A, B, R, b) and the members' margin (g, A, R), for A values and B levels.
        """
        xp, (m, R), b, g = self.xp, batch.shape, block.shape[1], start.shape[0]
        A = 1 if kind.role == BatchRole.DRAWS else kind.n_levels - 1
        B = n_levels - 1
        tile = max(min(m if self.fixed_shapes else int(longest), self.tile_size // (g * max(A * R, B * b))), 1)
        exact = xp.float32 if kind.n_levels - 1 <= EXACT_WEIGHT else self.float_dtype

        def add_tile(index: Array, sums: list[Array]) -> list[Array]:
            offset = index * tile + xp.arange(tile, dtype=start.dtype, device=self.device)
            inside = offset < size[:, None]  # (g, tile)
            rows = xp.reshape(xp.where(inside, start[:, None] + offset, xp.zeros_like(offset)), (-1,))
            weights = self.take(batch, rows, 0)
            weights = xp.astype(weights if kind.role == BatchRole.DRAWS else self.indicators(weights, A), exact)
            weights = xp.reshape(weights, (g, tile, A * R)) * xp.astype(inside, exact)[..., None]
            one_hot = xp.astype(self.indicators(self.take(block, rows, 0), B), exact)
            product = self.matmul(xp.matrix_transpose(weights), xp.reshape(one_hot, (g, tile, B * b)))
            return [sums[0] + product, sums[1] + xp.sum(weights, axis=1)]

        zeros = [xp.zeros(shape, dtype=exact, device=self.device) for shape in ((g, A * R, B * b), (g, A * R))]
        joint, margin = self.loop((longest + tile - 1) // tile, add_tile, zeros)
        joint = xp.permute_dims(xp.reshape(joint, (g, A, R, B, b)), (0, 1, 3, 2, 4))
        return xp.astype(joint, xp.int32), xp.astype(xp.reshape(margin, (g, A, R)), xp.int32)

    def indicators(self, codes: Array, last: int) -> Array:
        """(..., columns) codes as (..., last, columns) flags for the levels 1 to `last`."""
        return codes[..., None, :] == self.xp.arange(last, dtype=codes.dtype, device=self.device)[:, None] + 1

    def entropy(self, f: CountFunction, counts: Sequence[Array], bounds: Sequence[Array]) -> Array:
        """F, elementwise, from an array of counts for each class. None exceeds the largest of its bounds."""
        counts = [self.xp.astype(count, self.float_dtype) for count in counts]
        rows = sum(counts[1:], counts[0])
        return f(self.xp, rows, rows) - sum(f(self.xp, count, rows) for count in counts)

    def float_for(self, entries: int, largest_count: int) -> Array:
        """The type for so many entropies of counts up to this size."""
        return self.float_dtype

    def whole_for(self, largest_count: int) -> Any:
        return self.xp.int32

    def matmul(self, left: Array, right: Array) -> Array:
        return left @ right

    def total(self, array: Array, axis: int, dtype: Any = None) -> Array:
        """Sum over a (usually short) axis, keeping the type unless another is given."""
        return self.xp.sum(array, axis=axis, dtype=dtype or array.dtype)

    def loop(self, trips: Array, body: Callable[[Array, T], T], carry: T) -> T:
        for trip in range(trips):
            carry = body(trip, carry)
        return carry

    def window(self, array: Array, first: Array, length: int) -> Array:
        """Up to `length` entries from `first` on. Fixed shapes make up the rest with zeros."""
        return array[first : min(first + length, array.shape[0]), ...]


def is_weighted(kind: BatchKind) -> bool:
    """Whether a row can count more than once, so that a bit cannot stand for it."""
    return kind.role == BatchRole.DRAWS and kind.n_levels > 2
