"""The Numba backend's main loop: one tile of columns against all members, by AND and popcount.

For each cell and member, it fills a small contingency table, looks up f of the counts, and adds that to the sums.
Each count is a vector with a lane for each column (see `lanes`). All sums are in fixed point. f(n) is n ln n or
a variant of it, and F of some rows is f(their number) less f of each class's number (see `dsel._kernel.backend`).

Rows are bits, and a *word* is a byte. A *plane* marks the rows that have one level of a column, and a *mask* those that
have one value of a member. A *segment* is the rows of one class in one cell, padded to whole words; its number is
cell * n_classes + class. `words` and `packing` have the details.

Both popcount functions return lanes of 16 bits. Nothing converts lanes by itself: `widen` does where a table is wider.

A cell's words are counted in *ranges*. For draws and columns, each class of the cell is a range. A shuffle's value is
itself the class, so there the whole cell is one range. The table has the shape (lines, levels, LANES), and

    line = value * n_ranges + range.

So the lines always come in groups with one line for each class, and each group is a set of rows to take F of.

If some values are unknown (see `dsel._kernel.unknown`), a column's gain is counted from the split of the rows into
known and unknown ones. The counts of that split follow from those of the levels, so it needs no further popcount.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from dsel._kernel.backend import BatchRole
from dsel._typing import FloatArray, HostArray, IntArray

from ..look_up import FIXED_POINT_UNIT
from .intrinsics import MAX_POPCOUNTS_IN_A_BYTE, WORDS_PER_GROUP, popcount_and, popcount_and_in_groups
from .jit import compiled, inlined
from .lanes import LANES, broadcast, load, store, widen

Vector: TypeAlias = Any  # of `lanes`; it exists only in compiled code

# In a cell of fewer rows, every count fits a byte, and F of two classes takes one look-up instead of three.
# The limit is 248 and not 256 so that the index below fits 16 bits.
SMALL_CELL_ROWS = 248

# That look-up has the index `rows * TWO_CLASS_STRIDE + rows of class 1`, which fits 16 bits. With a power of two as
# the stride, the table's lines would compete for the same places in the cache.
TWO_CLASS_STRIDE = 264

# Small cells pool their counts in 16 bits, which cannot overflow within so many cells.
SMALL_CELLS_PER_FLUSH = (1 << 16) // SMALL_CELL_ROWS


class PackedBatch(NamedTuple):
    """A batch and its cells, which are the same for all tiles."""

    role: int  # a BatchRole
    needs_gain: bool  # if False, only the pooled counts and their moments are worked out
    class_sizes: IntArray  # (cells, classes) the number of rows in each segment
    first_word: IntArray  # (segments + 1,) the word with which each begins, and then the number of words
    masks: HostArray  # (members, values - 1, words)
    rows_before: IntArray  # (members, values - 1, segments + 1) the set bits of a mask in all earlier segments
    full_mask: HostArray  # (1, words) with all bits set
    f: IntArray  # f of each count
    minus_f: IntArray
    two_class_entropy: IntArray  # F, at the index that TWO_CLASS_STRIDE describes


class BlockSums(NamedTuple):
    """What `count_block` fills. If nothing is pooled, the last two have no classes."""

    before: IntArray  # (members,) F, summed over the cells
    gain: FloatArray  # (members, columns) `Sums.gain`, in nats
    pooled: FloatArray  # (classes - 1, levels - 1, members, columns) `PooledCounts.counts`
    moments: FloatArray  # (tiles, 2, classes, levels, LANES) `PooledCounts.mean` and `.variance`; it starts as zeros


class _TileSums(NamedTuple):
    """What `_count_tile` adds to. If nothing is pooled, the last two have no members and no classes."""

    before: IntArray  # (members,) F, summed over the cells
    after: IntArray  # (members, LANES) the same when a column splits them
    pooled: IntArray  # (members, classes - 1, levels - 1, LANES) `PooledCounts.counts`
    moments: FloatArray  # (2, classes, levels, LANES) `PooledCounts.mean` and `.variance`


class _Cell(NamedTuple):
    """The cell that is being counted."""

    number: int  # among the mixed cells
    first_segment: int
    n_rows: int


class _Unknown(NamedTuple):
    """What splits a tile's rows into known and unknown ones."""

    is_level: IntArray  # (levels, LANES) 1 for each column's unknown level. It has no levels if all values are known
    halves: IntArray  # (2, LANES) room for a count of the known rows, and one of the unknown rows


class _Room(NamedTuple):
    """Arrays in which a tile's counts are worked out. They are made once for a block."""

    level_sizes: IntArray  # (ranges, levels, LANES) the rows of each range and level
    line_sizes: IntArray  # (lines,) the table, summed over the levels
    group_sizes: IntArray  # (levels, LANES) the table, summed over one group of lines
    shared_after: IntArray  # (1, LANES) the terms of `after` that are the same for all shuffles
    small_cell: IntArray  # (2, levels, LANES) for `_add_small_cell`
    small_pooled: IntArray  # what small cells have pooled since the last flush, with the shape of `_TileSums.pooled`
    unknown: _Unknown


@compiled
def count_block(
    batch: PackedBatch,
    planes: HostArray,
    unknown_codes: IntArray,
    pool_weights: FloatArray,
    table: IntArray,
    out: BlockSums,
) -> None:
    """Count a block, whose planes have the shape (tiles, levels - 1, words, LANES), one tile after another.

    `unknown_codes` has the shape (tiles, LANES), or no tiles if all values are known.
    `pool_weights` has the shape (2, cells, classes). `table` is room for the contingency table, in a dtype that holds
    the rows of any cell. The loop over the tiles is compiled too, since a call from Python keeps other threads waiting.
    """
    n_members, n_masks, _ = batch.masks.shape
    n_lines, n_levels, _ = table.shape
    n_pooled_members = n_members if len(out.pooled) else 0
    pooled_shape = (n_pooled_members, n_masks, n_levels - 1, LANES)
    after = np.zeros((n_members, LANES), np.int64)
    pooled = np.zeros(pooled_shape, np.int32)
    room = _Room(
        np.empty((n_lines // (n_masks + 1), n_levels, LANES), table.dtype),
        np.empty(n_lines, np.int64),
        np.empty((n_levels, LANES), table.dtype),
        np.zeros((1, LANES), np.int64),
        np.empty((2, n_levels, LANES), np.uint16),
        np.zeros(pooled_shape, np.uint16),
        _Unknown(np.empty((n_levels if len(unknown_codes) else 0, LANES), np.uint32), np.empty((2, LANES), np.uint32)),
    )
    for tile in range(len(planes)):
        sums = _TileSums(out.before, after, pooled, out.moments[tile])
        for member in range(n_members):  # all tiles give the same, so the last one's stays
            out.before[member] = 0
        for level in range(len(room.unknown.is_level)):
            for lane in range(LANES):
                room.unknown.is_level[level, lane] = unknown_codes[tile, lane] == level
        _count_tile(batch, planes[tile], pool_weights, table, room, sums)
        _move_tile(tile, room, sums, out)


@inlined
def _count_tile(
    batch: PackedBatch, planes: HostArray, pool_weights: FloatArray, table: IntArray, room: _Room, sums: _TileSums
) -> None:
    """Add all cells of one tile to sums of zeros."""
    n_cells, n_classes = batch.class_sizes.shape
    n_small_cells = 0
    for number in range(n_cells):
        n_rows = 0
        for class_number in range(n_classes):
            n_rows += batch.class_sizes[number, class_number]
        cell = _Cell(number, number * n_classes, n_rows)
        if batch.role != BatchRole.DRAWS:
            _count_levels(batch, planes, cell, room.level_sizes)
        _add_moments(pool_weights, cell, room.level_sizes, sums.moments)  # this does nothing unless shuffles are pooled
        if not batch.needs_gain:
            continue

        if n_classes == 2 and cell.n_rows < SMALL_CELL_ROWS and batch.role != BatchRole.COLUMNS:
            _add_small_cell(
                batch, planes, cell, room.small_cell, room.unknown, sums.before, sums.after, room.small_pooled
            )
            n_small_cells += 1
            if n_small_cells % SMALL_CELLS_PER_FLUSH == 0:
                _flush(room.small_pooled.reshape(-1), sums.pooled.reshape(-1))
            continue

        if batch.role == BatchRole.SHUFFLES:
            _add_looked_up(room.shared_after, 0, batch.f, room.level_sizes[0], room.unknown)
        for member in range(len(batch.masks)):
            _fill_table(batch, planes, cell, member, room.level_sizes, table, room.line_sizes, sums.pooled)
            _add_table(batch, member, table, room.line_sizes, room.group_sizes, room.unknown, sums.before, sums.after)

    if n_small_cells:
        _flush(room.small_pooled.reshape(-1), sums.pooled.reshape(-1))
    if not batch.needs_gain:
        _pool_all_cells(batch, planes, sums.pooled)


@inlined
def _pool_all_cells(batch: PackedBatch, planes: HostArray, pooled: IntArray) -> None:
    """Count all cells as one long range of words, which is several times faster than cell by cell."""
    n_members, n_masks, n_words = batch.masks.shape
    for member in range(n_members):
        for mask in range(n_masks):
            for level in range(1, len(planes) + 1):
                count = _count_rows(planes, level, batch.masks, (member, mask), 0, n_words, pooled)
                store(pooled, (member, mask, level - 1), count)


@inlined
def _move_tile(tile: int, room: _Room, sums: _TileSums, out: BlockSums) -> None:
    """Move a tile's sums to its columns of the block's, and leave zeros for the next tile."""
    # An unsigned index spares Numba its check for negative ones, which would keep the loops from being vectorised.
    first_column = np.uint32(tile * LANES)
    for member in range(len(sums.after)):
        before = 0 if len(room.unknown.is_level) else sums.before[member]  # or `after` holds the whole difference
        for lane in range(LANES):
            fall = before - sums.after[member, lane] - room.shared_after[0, lane]
            out.gain[member, first_column + np.uint32(lane)] = fall * FIXED_POINT_UNIT
            sums.after[member, lane] = 0
        for mask in range(out.pooled.shape[0]):
            for plane in range(out.pooled.shape[1]):
                for lane in range(LANES):
                    count = sums.pooled[member, mask, plane, lane]
                    out.pooled[mask, plane, member, first_column + np.uint32(lane)] = count
                    sums.pooled[member, mask, plane, lane] = 0
    for lane in range(LANES):
        room.shared_after[0, lane] = 0


# What all members of a cell share


@inlined
def _count_levels(batch: PackedBatch, planes: HostArray, cell: _Cell, level_sizes: IntArray) -> None:
    """Count the rows of each level in each range of a cell."""
    n_ranges, n_levels, _ = level_sizes.shape
    segments_per_range = batch.class_sizes.shape[1] if batch.role == BatchRole.SHUFFLES else 1
    for row_range in range(n_ranges):
        segment = cell.first_segment + row_range * segments_per_range
        begin = batch.first_word[segment]
        end = batch.first_word[segment + segments_per_range]
        n_rows = cell.n_rows if batch.role == BatchRole.SHUFFLES else batch.class_sizes[cell.number, row_range]
        in_level_0 = broadcast(n_rows, level_sizes)
        for level in range(1, n_levels):
            count = _count_rows(planes, level, batch.full_mask, (0,), begin, end, level_sizes)
            store(level_sizes, (row_range, level), count)
            in_level_0 = in_level_0 - count
        store(level_sizes, (row_range, 0), in_level_0)


@inlined
def _add_moments(pool_weights: FloatArray, cell: _Cell, level_sizes: IntArray, moments: FloatArray) -> None:
    """Add a and a (N - a), times their weights, where a of the cell's N rows have a level."""
    for label in range(moments.shape[1]):
        mean_weight = pool_weights[0, cell.number, label]
        variance_weight = pool_weights[1, cell.number, label]
        for level in range(moments.shape[2]):
            for lane in range(LANES):
                in_level = np.float64(level_sizes[0, level, lane])
                moments[0, label, level, lane] += mean_weight * in_level
                moments[1, label, level, lane] += variance_weight * in_level * (cell.n_rows - in_level)


# One member in any cell


@inlined
def _fill_table(
    batch: PackedBatch,
    planes: HostArray,
    cell: _Cell,
    member: int,
    level_sizes: IntArray,
    table: IntArray,
    line_sizes: IntArray,
    pooled: IntArray,
) -> None:
    """Fill the table and `line_sizes` for one member in one cell, and add its counts to the pooled ones."""
    n_ranges, n_levels, _ = level_sizes.shape
    n_masks = batch.masks.shape[1]
    segments_per_range = batch.class_sizes.shape[1] if batch.role == BatchRole.SHUFFLES else 1
    for row_range in range(n_ranges):
        segment = cell.first_segment + row_range * segments_per_range
        end_segment = segment + segments_per_range
        begin = batch.first_word[segment]
        end = batch.first_word[end_segment]
        in_value_0 = cell.n_rows if batch.role == BatchRole.SHUFFLES else batch.class_sizes[cell.number, row_range]

        for mask in range(n_masks):
            line = (mask + 1) * n_ranges + row_range
            in_value = batch.rows_before[member, mask, end_segment] - batch.rows_before[member, mask, segment]
            line_sizes[line] = in_value
            in_value_0 -= in_value
            in_level_0 = broadcast(in_value, table)
            for level in range(1, n_levels):
                count = _count_rows(planes, level, batch.masks, (member, mask), begin, end, table)
                store(table, (line, level), count)
                in_level_0 = in_level_0 - count
                if len(pooled):
                    index = (member, mask, level - 1)
                    store(pooled, index, load(pooled, index) + widen(count, pooled))
            store(table, (line, 0), in_level_0)

        # Value 0 has the rest of each level. For a draw these are the rows that it leaves out, which do not count.
        line_sizes[row_range] = in_value_0
        if batch.role != BatchRole.DRAWS:
            for level in range(n_levels):
                rest = load(level_sizes, (row_range, level))
                for value in range(1, n_masks + 1):
                    rest = rest - load(table, (value * n_ranges + row_range, level))
                store(table, (row_range, level), rest)


@inlined
def _add_table(
    batch: PackedBatch,
    member: int,
    table: IntArray,
    line_sizes: IntArray,
    group_sizes: IntArray,
    unknown: _Unknown,
    before: IntArray,
    after: IntArray,
) -> None:
    """Add F of each group of lines to a member's sums: of the whole group, and of each of its levels."""
    n_classes = batch.class_sizes.shape[1]
    first_counted_line = n_classes if batch.role == BatchRole.DRAWS else 0
    for first_line in range(first_counted_line, len(table), n_classes):
        n_rows = 0
        for line in range(first_line, first_line + n_classes):
            n_rows += line_sizes[line]
            before[member] -= batch.f[line_sizes[line]]
            _add_looked_up(after, member, batch.minus_f, table[line], unknown)
        before[member] += batch.f[n_rows]

        if batch.role != BatchRole.SHUFFLES:  # for shuffles, `_count_tile` adds this term once for all members
            for level in range(len(group_sizes)):
                in_level = load(table, (first_line, level))
                for line in range(first_line + 1, first_line + n_classes):
                    in_level = in_level + load(table, (line, level))
                store(group_sizes, (level,), in_level)
            _add_looked_up(after, member, batch.f, group_sizes, unknown)


# All members in a small cell


@inlined
def _add_small_cell(
    batch: PackedBatch,
    planes: HostArray,
    cell: _Cell,
    room: IntArray,
    unknown: _Unknown,
    before: IntArray,
    after: IntArray,
    pooled: IntArray,
) -> None:
    """Add all draws or shuffles in a small cell of two classes, which is the bulk of the work in a late step.

    There is no table of counts, only each level's index into `two_class_entropy`. That index is linear in the counts,
    so the index of level 0 is that of the whole cell, less those of the other levels.
    """
    segment = cell.first_segment
    begin = batch.first_word[segment]
    middle = batch.first_word[segment + 1]  # where the observed class 1 begins
    end = batch.first_word[segment + 2]
    is_drawn = batch.role == BatchRole.DRAWS
    indices = room[0]
    shared_terms = room[1]  # each level's rows times the stride, which no shuffle changes
    stride = broadcast(TWO_CLASS_STRIDE, indices)
    if not is_drawn:
        for level in range(1, len(indices)):
            in_level = popcount_and(planes, (level - 1, 0), batch.full_mask, (0,), begin, end)
            store(shared_terms, (level,), in_level * stride)

    # A shuffle's mask marks class 1 anywhere in the cell. A draw's marks the drawn rows of both observed classes.
    class_1_segment = segment + 1 if is_drawn else segment
    class_1_begin = middle if is_drawn else begin
    for member in range(len(batch.masks)):
        up_to_end = batch.rows_before[member, 0, segment + 2]
        n_rows = up_to_end - batch.rows_before[member, 0, segment] if is_drawn else cell.n_rows
        n_in_class_1 = up_to_end - batch.rows_before[member, 0, class_1_segment]
        cell_index = np.uint16(n_rows * TWO_CLASS_STRIDE + n_in_class_1)
        before[member] += batch.two_class_entropy[cell_index]

        level_0_index = broadcast(cell_index, indices)
        for level in range(1, len(indices)):
            plane = (level - 1, 0)
            in_class_1 = popcount_and(planes, plane, batch.masks, (member, 0), class_1_begin, end)
            if is_drawn:
                in_class_0 = popcount_and(planes, plane, batch.masks, (member, 0), begin, middle)
                index = (in_class_0 + in_class_1) * stride + in_class_1
            else:
                index = load(shared_terms, (level,)) + in_class_1
                if len(pooled):
                    store(pooled, (member, 0, level - 1), load(pooled, (member, 0, level - 1)) + in_class_1)
            store(indices, (level,), index)
            level_0_index = level_0_index - index
        store(indices, (0,), level_0_index)
        _add_looked_up(after, member, batch.two_class_entropy, indices, unknown)


@inlined
def _flush(narrow_counts: IntArray, wide_counts: IntArray) -> None:
    """Move counts to where they cannot overflow."""
    for entry in range(len(narrow_counts)):
        wide_counts[entry] += narrow_counts[entry]
        narrow_counts[entry] = 0


# The two innermost operations


@inlined
def _count_rows(
    planes: HostArray, level: int, masks: HostArray, mask: tuple[int, ...], begin: int, end: int, like: IntArray
) -> Vector:
    """Count the rows that have a level and lie in a mask, in any range of words. The lanes are as wide as `like`."""
    plane = (level - 1, 0)  # the index of the plane's word 0
    n_words = end - begin
    # A long range is counted in whole groups of words, and only what is left over word by word. A group's bits are
    # counted in eights, with the remainders kept aside, so it adds no more to a byte's total than a single word does.
    end_of_groups = end - n_words % WORDS_PER_GROUP if n_words > MAX_POPCOUNTS_IN_A_BYTE else begin
    count = widen(popcount_and(planes, plane, masks, mask, end_of_groups, end), like)
    for word in range(begin, end_of_groups, WORDS_PER_GROUP * MAX_POPCOUNTS_IN_A_BYTE):
        n_groups = min((end_of_groups - word) // WORDS_PER_GROUP, MAX_POPCOUNTS_IN_A_BYTE)
        count = count + widen(popcount_and_in_groups(planes, plane, masks, mask, word, n_groups), like)
    return count


@inlined
def _add_looked_up(sums: IntArray, member: int, values: IntArray, indices: IntArray, unknown: _Unknown) -> None:
    """Do `sums[member] += values[indices].sum(axis=0)`, for indices (two or more levels, LANES).

    The levels are taken two or three at a time, which spares loads and stores of the sums. The backend counts even
    a constant column as having two levels. If some values are unknown, what that split alone would add is left out.
    """
    if len(unknown.is_level):
        _subtract_halves(sums, member, values, indices, unknown)
    first_pair = 0
    if len(indices) % 2:
        for lane in range(LANES):
            sums[member, lane] += values[indices[0, lane]] + values[indices[1, lane]] + values[indices[2, lane]]
        first_pair = 3
    for level in range(first_pair, len(indices), 2):
        for lane in range(LANES):
            sums[member, lane] += values[indices[np.uint32(level), lane]] + values[indices[np.uint32(level + 1), lane]]


@inlined
def _subtract_halves(sums: IntArray, member: int, values: IntArray, indices: IntArray, unknown: _Unknown) -> None:
    """Merge all known levels, whose indices add up as counts do. Subtract their value, and the unknown level's."""
    halves = unknown.halves
    of_all = broadcast(0, halves)
    of_unknown = broadcast(0, halves)
    for level in range(len(indices)):
        of_level = widen(load(indices, (level,)), halves)
        of_all = of_all + of_level
        of_unknown = of_unknown + of_level * load(unknown.is_level, (level,))
    store(halves, (0,), of_all - of_unknown)
    store(halves, (1,), of_unknown)
    for lane in range(LANES):
        sums[member, lane] -= np.int64(values[halves[0, lane]]) + np.int64(values[halves[1, lane]])
