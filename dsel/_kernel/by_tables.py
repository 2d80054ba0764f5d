"""The counting primitive by contingency tables.

`backend` defines the primitive and its words. In short, a *member* of a batch is a draw, a shuffle or a further column,
and gives each row a *value*. A column of the block gives each row a *level*. F of some rows is their number times the
entropy of their classes.

In each mixed cell, every member of the batch is cross-tabulated with every column of the block. That gives a count
for each class and level, and F is summed over those counts. The cells are worked on in groups whose tables fit the
backend's `table_size`.

The operands have their rows in the order of the cells, so each class of each cell is a range of rows.
`CountingOperations.crosstab` leaves out level 0 of the columns and value 0 of the members. Both follow by subtraction:
level 0 from the members' margin, and value 0 from one more member, which is 1 in every row. The caller appends it.
Draws need no value 0, because those are the rows that they leave out. So they have no member of ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from dsel._kernel.arrays import size_of
from dsel._kernel.backend import MAX_POOLED_LEVELS, BatchKind, BatchRole, PooledCounts, Sums
from dsel._kernel.operations import CountingOperations, Crosstab, RowRanges, add_up
from dsel._typing import Array, IntScalar

# All cells of a group are padded to the length of its longest. Up to this much work, in cells x codes x members, that
# is accepted. Beyond it, the few long cells are counted one by one.
MAX_PADDED_WORK = 1 << 24

# Padding a cell to this many rows costs less than a call of its own.
SHORT_CELL_ROWS = 64

# With at most so many classes, in a block of more than so many codes, each class is counted in a call of its own.
# That costs more calls, but a rare class is then not padded to the length of a common one.
FEW_CLASSES = 3
LARGE_BLOCK_CODES = 1 << 12

# With fixed shapes an unused slot costs as much as a used one. So a group has only one slot for this many rows of the
# table, but is not cut below the second number.
ROWS_PER_SLOT = 16
MIN_FIXED_GROUP_SIZE = 4


class MixedCells(NamedTuple):
    """Where the mixed cells lie among the sorted rows, largest first, as in `Cells`. Unused slots have no rows."""

    class_starts: Array  # (slots, classes) on the device
    class_sizes: Array  # (slots, classes) on the device
    plan_sizes: Array  # `class_sizes` again, where the bounds of loops are worked out: on the host, or in a trace


def count_by_tables(
    backend: CountingOperations,
    kind: BatchKind,
    n_levels: int,
    n_rows: int,
    cells: MixedCells,
    members: Array,
    block: Array,
) -> Sums:
    """Run the primitive for one batch and one block.

    `members` and `block` come from `backend.pack`. They hold `n_rows` rows, and the block's codes lie below `n_levels`.
    """
    return _without_member_of_ones(kind, _Tabulator(backend, kind, n_levels, n_rows, members, block).sum_over(cells))


def _without_member_of_ones(kind: BatchKind, sums: Sums) -> Sums:
    if kind.role == BatchRole.DRAWS:
        return sums
    pooled = sums.pooled
    if pooled is not None:
        pooled = pooled._replace(counts=pooled.counts[:, :, :-1, :])
    return Sums(sums.before[:-1], sums.gain[:-1, :], pooled)


def count_by_levels(
    backend: CountingOperations, kind: BatchKind, n_levels: int, cells: MixedCells, members: Array, codes: Array
) -> Sums:
    """Do as `count_by_tables` for codes that are not packed, a level at a time, and only up to the highest that occurs.

    That pays inside a trace, whose bound on the codes may be far above what most blocks hold.
    """
    xp = backend.xp
    n_rows = codes.shape[0]

    def add_level(level: IntScalar, total: Sums) -> Sums:
        block = backend.pack(xp.astype(codes == level, xp.uint8), 2)
        sums = _LevelTabulator(backend, kind, 2, n_rows, members, block).sum_over(cells)
        pooled = None
        if total.pooled is not None and sums.pooled is not None:
            is_level = (xp.arange(n_levels) == level)[:, None]
            pooled = PooledCounts(
                counts=xp.where(is_level[1:, :, None], sums.pooled.counts, total.pooled.counts),
                mean=xp.where(is_level, sums.pooled.mean[:, 1:], total.pooled.mean),
                variance=xp.where(is_level, sums.pooled.variance[:, 1:], total.pooled.variance),
            )
        return Sums(sums.before, total.gain + sums.gain, pooled)

    zeros = _Tabulator(backend, kind, n_levels, n_rows, members, codes).zero_sums(cells.class_sizes.shape[1])
    n_used = xp.minimum(xp.astype(xp.max(codes), xp.int32) + 1, n_levels)
    return _without_member_of_ones(kind, backend.loop(n_used, add_level, zeros))


def pool_by_tables(
    backend: CountingOperations,
    kind: BatchKind,
    n_levels: int,
    n_rows: int,
    cells: MixedCells,
    members: Array,
    block: Array,
    ones: Array,
) -> PooledCounts:
    """Give only the pooled counts of `count_by_tables`, at much less cost. Only batches of shuffles are pooled.

    The members get one table of all rows. They must be 0 in the rows of the pure cells, which are then not counted.
    The moments need only the size of each level in each cell. `ones` is the member of ones, packed as two values.
    """
    xp = backend.xp
    moments = _MomentTabulator(backend, kind._replace(n_levels=2), n_levels, n_rows, ones, block).sum_over(cells).pooled
    assert moments is not None
    zero = xp.zeros(1, dtype=xp.int32, device=backend.device)
    all_rows = RowRanges(starts=zero, sizes=zero + n_rows, max_size=n_rows)
    table = backend.crosstab(kind, n_levels, members, block, all_rows)
    return moments._replace(counts=table.joint[0, :, :, :-1, :])


@dataclass
class _Tabulator:
    """One batch and one block, to be counted in groups of cells."""

    backend: CountingOperations
    kind: BatchKind
    n_levels: int
    n_rows: int
    members: Array
    block: Array

    def sum_over(self, cells: MixedCells) -> Sums:
        """Sum over all cells: first the long ones one by one, and then the others in groups."""
        backend = self.backend
        plan_xp = backend.plan_xp
        group_size = self._group_size(cells)
        cell_sizes = plan_xp.sum(cells.plan_sizes, axis=1)
        sums = self.zero_sums(n_classes=cells.class_sizes.shape[1])

        def add_long_cell(slot: IntScalar, sums: Sums) -> Sums:
            return self._add_cells(sums, self._window(cells, slot, 1))

        n_long_cells: IntScalar = 0
        padded_work = group_size * size_of(self.block) * self.members.shape[-1]
        if group_size > 1 and padded_work > MAX_PADDED_WORK:
            even_share_of_rows = self.n_rows // group_size  # a group padded to this has no more rows than the table
            n_long_cells = plan_xp.sum(cell_sizes > max(even_share_of_rows, SHORT_CELL_ROWS))
            sums = backend.loop(n_long_cells, add_long_cell, sums)

        def add_group(group: IntScalar, sums: Sums) -> Sums:
            first_slot = n_long_cells + group * group_size
            return self._add_cells(sums, self._window(cells, first_slot, group_size))

        n_short_cells = plan_xp.sum(cell_sizes > 0) - n_long_cells
        n_groups = (n_short_cells + group_size - 1) // group_size
        return backend.loop(n_groups, add_group, sums)

    def _group_size(self, cells: MixedCells) -> int:
        """Give the number of cells whose tables are held at once."""
        n_slots, n_classes = cells.class_sizes.shape
        if self.kind.role == BatchRole.SHUFFLES:
            n_classes = self.kind.n_levels  # the same, unless only the moments are wanted
        counts_per_cell = n_classes * self.n_levels * self.members.shape[-1] * self.block.shape[-1]
        if self.kind.role == BatchRole.COLUMNS:
            counts_per_cell *= self.kind.n_levels
        group_size = max(1, min(self.backend.table_size // counts_per_cell, n_slots))
        if self.backend.fixed_shapes:
            return min(group_size, max(self.n_rows // ROWS_PER_SLOT, MIN_FIXED_GROUP_SIZE))
        return group_size

    def _window(self, cells: MixedCells, first_slot: IntScalar, n_slots: int) -> MixedCells:
        """Take some slots. Any that would lie beyond the last are left out, or with fixed shapes have no rows."""
        return MixedCells._make(self.backend.window(field, first_slot, n_slots) for field in cells)

    def zero_sums(self, n_classes: int) -> Sums:
        """Make the sums of no cells, with room for pooled counts if those are wanted."""
        backend = self.backend
        xp = backend.xp
        n_members = self.members.shape[-1]
        n_columns = self.block.shape[-1]
        gain_dtype = backend.entropy_dtype(n_members * n_columns, self.n_rows)
        gain = xp.zeros((n_members, n_columns), dtype=gain_dtype, device=backend.device)
        before = xp.zeros(n_members, dtype=backend.float_dtype, device=backend.device)
        if self.kind.pool_weights is None or self.n_levels > MAX_POOLED_LEVELS:
            return Sums(before, gain)

        counts_shape = (n_classes - 1, self.n_levels - 1, n_members, n_columns)
        counts = xp.zeros(counts_shape, dtype=backend.count_dtype(self.n_rows), device=backend.device)
        # The two moments can start from one array, because `_add_pooled` does not change them in place.
        moment = xp.zeros((n_classes, self.n_levels, n_columns), dtype=gain_dtype, device=backend.device)
        return Sums(before, gain, PooledCounts(counts, mean=moment, variance=moment))

    # Summing the tables of a group

    def _add_cells(self, sums: Sums, cells: MixedCells) -> Sums:
        """Add a group of cells to the sums, in place where the library allows it.

        Each part of a cell adds F(part) to `before`, and F(part) - sum over the levels of F(part, level) to `gain`.
        """
        backend = self.backend
        f = self.kind.f
        tables = self._class_tables(cells)
        margins = [table.margin for table in tables]
        later_levels = [table.joint for table in tables]
        level_0 = [table.margin[..., None] - backend.sum_axis(table.joint, 2) for table in tables]

        def entropy_of(counts_by_class: Sequence[Array]) -> Array:
            # The bounds do not enter F. They only tell a backend cheaply how large a count can be.
            return backend.entropy_of_counts(f, counts_by_class, bounds=margins)

        unsplit = entropy_of(margins)  # (cells, parts, members)
        change = entropy_of(level_0)  # (cells, parts, members, columns); it is large, so it is built up in place
        change += backend.sum_axis(entropy_of(later_levels), 2)
        # Subtract cell by cell. In float32, a small gain would be lost in the difference of two sums over all cells.
        change -= backend.xp.astype(unsplit, change.dtype)[..., None]

        before, gain, pooled = sums
        before += backend.sum_axis(backend.sum_axis(unsplit, 1), 0)
        gain -= backend.sum_axis(backend.sum_axis(change, 1), 0)
        if pooled is not None:
            pooled = self._add_pooled(pooled, later_levels, cells)
        return Sums(before, gain, pooled)

    def _add_pooled(self, pooled: PooledCounts, joint_by_class: Sequence[Array], cells: MixedCells) -> PooledCounts:
        """Add a group of cells to the pooled counts, and to their mean and variance under shuffling."""
        backend = self.backend
        xp = backend.xp
        group_counts = [backend.sum_axis(joint, 0, pooled.counts.dtype) for joint in joint_by_class[1:]]
        # No shuffle changes how many rows of a cell have a level, so the first member can tell.
        in_later_levels = add_up([xp.astype(joint[:, 0, :, 0, :], pooled.mean.dtype) for joint in joint_by_class])
        pooled = pooled._replace(counts=pooled.counts + xp.concat(group_counts))
        return self._add_moments(pooled, in_later_levels, cells)

    def _add_moments(self, pooled: PooledCounts, in_later_levels: Array, cells: MixedCells) -> PooledCounts:
        """Add to the mean and the variance, from the number of rows (cells, levels - 1, columns)."""
        backend = self.backend
        xp = backend.xp
        class_sizes = xp.astype(cells.class_sizes, pooled.mean.dtype)
        cell_sizes = xp.sum(class_sizes, axis=1)[:, None, None]
        in_level_0 = cell_sizes - backend.sum_axis(in_later_levels, 1)[:, None, :]
        in_level = xp.concat([in_level_0, in_later_levels], axis=1)  # (cells, levels, columns)

        assert self.kind.pool_weights is not None
        mean_weights, variance_weights = self.kind.pool_weights(xp, class_sizes)
        mean = pooled.mean + self._weighted_sum(mean_weights, in_level)
        variance = pooled.variance + self._weighted_sum(variance_weights, in_level * (cell_sizes - in_level))
        return PooledCounts(pooled.counts, mean, variance)

    def _weighted_sum(self, weights: Array, terms: Array) -> Array:
        """Sum weights (cells, classes) times terms (cells, levels, columns) over the cells."""
        xp = self.backend.xp
        if weights.shape[1] <= FEW_CLASSES:
            return self.backend.sum_axis(weights[:, :, None, None] * terms[:, None, ...], 0)
        product = self.backend.matmul(weights.T, xp.reshape(terms, (terms.shape[0], -1)))
        return xp.reshape(product, (weights.shape[1], *terms.shape[1:]))

    # Making the tables of a group

    def _class_tables(self, cells: MixedCells) -> list[Crosstab]:
        """Give a table for each class, with the joint counts (cells, parts, levels - 1, members, columns).

        The parts are those into which a member splits a cell: one for each level if the members are columns, and
        otherwise just one.
        """
        if self.kind.role == BatchRole.SHUFFLES:
            return self._tables_of_shuffled_classes(cells)
        tables = self._tables_of_observed_classes(cells)
        if self.kind.role == BatchRole.DRAWS:
            return tables
        return [self._with_value_0(table, cells.class_sizes[:, label]) for label, table in enumerate(tables)]

    def _tables_of_shuffled_classes(self, cells: MixedCells) -> list[Crosstab]:
        """Count each cell as one range. The members' values are the classes."""
        cell_sizes = self.backend.sum_axis(cells.class_sizes, 1)
        table = self._crosstab_of_whole_cells(cells)
        tables = [self._table_of_value_0(table, cell_sizes)]
        for value in range(cells.class_sizes.shape[1] - 1):
            one_value = slice(value, value + 1)
            tables.append(Crosstab(table.joint[:, one_value, ...], table.margin[:, one_value, ...]))
        return tables

    def _tables_of_observed_classes(self, cells: MixedCells) -> list[Crosstab]:
        """Count each class of each cell as a range of its own."""
        xp = self.backend.xp
        n_cells, n_classes = cells.class_sizes.shape
        if n_classes <= FEW_CLASSES and size_of(self.block) > LARGE_BLOCK_CODES:
            return [
                self._crosstab(cells.class_starts[:, label], cells.class_sizes[:, label], cells.plan_sizes[:, label])
                for label in range(n_classes)
            ]

        starts = xp.reshape(cells.class_starts.T, (-1,))
        sizes = xp.reshape(cells.class_sizes.T, (-1,))
        table = self._crosstab(starts, sizes, cells.plan_sizes)
        ranges_by_class = [slice(label * n_cells, (label + 1) * n_cells) for label in range(n_classes)]
        return [Crosstab(table.joint[ranges, ...], table.margin[ranges, ...]) for ranges in ranges_by_class]

    def _crosstab_of_whole_cells(self, cells: MixedCells) -> Crosstab:
        cell_sizes = self.backend.sum_axis(cells.class_sizes, 1)
        plan_sizes = self.backend.plan_xp.sum(cells.plan_sizes, axis=1)
        return self._crosstab(cells.class_starts[:, 0], cell_sizes, plan_sizes)

    def _crosstab(self, starts: Array, sizes: Array, plan_sizes: Array) -> Crosstab:
        ranges = RowRanges(starts, sizes, max_size=self.backend.plan_xp.max(plan_sizes))
        return self.backend.crosstab(self.kind, self.n_levels, self.members, self.block, ranges)

    def _table_of_value_0(self, table: Crosstab, range_sizes: Array) -> Crosstab:
        """Count the rows in which a member is 0. They are all rows, less those of the other values."""
        backend = self.backend
        all_rows = table.joint[:, 0, :, -1:, :]  # value 1 of the member of ones
        joint = all_rows - backend.sum_axis(table.joint, 1)
        margin = backend.xp.astype(range_sizes, table.margin.dtype)[:, None] - backend.sum_axis(table.margin, 1)
        return Crosstab(joint[:, None, ...], margin[:, None, ...])

    def _with_value_0(self, table: Crosstab, range_sizes: Array) -> Crosstab:
        xp = self.backend.xp
        value_0 = self._table_of_value_0(table, range_sizes)
        return Crosstab(
            joint=xp.concat([value_0.joint, table.joint], axis=1),
            margin=xp.concat([value_0.margin, table.margin], axis=1),
        )


class _LevelTabulator(_Tabulator):
    """Sums the part of the gain that belongs to level 1 of a block: its share of the cell's F, less its own F."""

    def _add_cells(self, sums: Sums, cells: MixedCells) -> Sums:
        backend = self.backend
        tables = self._class_tables(cells)
        margins = [table.margin for table in tables]
        in_level = [table.joint[:, :, 0] for table in tables]
        unsplit = backend.entropy_of_counts(self.kind.f, margins, bounds=margins)
        per_row = unsplit / backend.xp.maximum(add_up(margins), 1)
        gain = per_row[..., None] * add_up(in_level) - backend.entropy_of_counts(self.kind.f, in_level, bounds=margins)

        pooled = sums.pooled
        if pooled is not None:
            pooled = self._add_pooled(pooled, [table.joint for table in tables], cells)
        return Sums(
            sums.before + backend.sum_axis(unsplit[:, 0], 0), sums.gain + backend.sum_axis(gain[:, 0], 0), pooled
        )


class _MomentTabulator(_Tabulator):
    """Sums the moments of the pooled counts and nothing else. Its only member is that of ones."""

    def _add_cells(self, sums: Sums, cells: MixedCells) -> Sums:
        assert sums.pooled is not None
        table = self._crosstab_of_whole_cells(cells)
        in_later_levels = self.backend.xp.astype(table.joint[:, 0, :, 0, :], sums.pooled.mean.dtype)
        return sums._replace(pooled=self._add_moments(sums.pooled, in_later_levels, cells))
