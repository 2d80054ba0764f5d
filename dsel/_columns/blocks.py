"""Blocks: the columns that are counted together, as integer codes on a device.

The cost of a block grows with the largest number of levels in it. So columns are grouped by their number of levels.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dsel._kernel.backend import MAX_POOLED_LEVELS, Backend
from dsel._kernel.scales import BlockOrder, OrderKind, Scales
from dsel._kernel.unknown import NO_UNKNOWN
from dsel._typing import Array, BoolArray, IntArray

# A column with more levels costs no more than this, since it is then counted by rows and not in a table of counts.
MAX_TABULATED_LEVELS = 256

# While a thread encodes, reorders and packs a block, it may hold so many copies of its codes at once.
COPIES_OF_CODES = 8

# Columns with fewer levels join a group if the levels that they leave unused are at most this share of its cost.
MAX_WASTED_SHARE = 1 / 4

# They also join it if that is cheaper than one more block, but not beyond so many unused levels in all: each cell pays
# for an unused level, however few the rows are.
MAX_WASTED_LEVELS = 400

# If each shape of block is compiled for the rule's passes, one more takes seconds. So many unused levels take less.
WASTED_LEVELS_WORTH_A_COMPILATION = 20_000

# Up to this many levels, as in genotypes or in four bins and a missing value, a compiled block has no spare ones.
MAX_UNPADDED_LEVELS = 5


class Block(NamedTuple):
    """Columns with about the same number of levels."""

    columns: IntArray  # their indices in the table
    codes: Array  # (rows, at least so many columns); any further columns are padding
    n_levels: int  # all codes lie below this, but for those of an unused column, which must not affect any other
    order: BlockOrder | None = None  # None if no column is ordered
    unknown_codes: Array | None = None  # (columns,) padded as the codes are; None if no value is unknown


def narrowed_block(backend: Backend, block: Block, is_wanted: BoolArray) -> Block:
    """Drop the columns of a block that are not wanted, where that saves more work than the copy costs."""
    wanted_positions = np.flatnonzero(is_wanted)
    n_wanted = len(wanted_positions)
    n_unwanted = len(block.columns) - n_wanted
    saved_work = block.codes.shape[0] * n_unwanted * block.n_levels
    if n_unwanted < n_wanted or saved_work < backend.block_cost:
        return block
    n_padding = backend.padded_width(n_wanted) - n_wanted
    padded_positions = np.pad(wanted_positions, (0, n_padding), mode="edge")
    order = block.order
    if order is not None:
        scales = Scales._make(backend.take(field, padded_positions, axis=0) for field in order.scales)
        magnitudes = None if order.magnitudes is None else backend.take(order.magnitudes, padded_positions, axis=1)
        order = order._replace(scales=scales, magnitudes=magnitudes)
    codes = backend.take(block.codes, padded_positions, axis=1)
    unknown_codes = None if block.unknown_codes is None else backend.take(block.unknown_codes, padded_positions, axis=0)
    return Block(block.columns[wanted_positions], codes, block.n_levels, order, unknown_codes)


def order_of_block(backend: Backend, all_scales: Scales, positions: IntArray) -> BlockOrder | None:
    """Put the scales of some columns on the device, padded as their block is. The magnitudes are left to the caller."""
    if np.all(np.asarray(all_scales.kind)[positions] == OrderKind.NONE):
        return None
    padded_positions = np.pad(positions, (0, backend.padded_width(len(positions)) - len(positions)), mode="edge")
    return BlockOrder(Scales._make(backend.to_device(field[padded_positions]) for field in all_scales))


def unknown_codes_of_block(backend: Backend, all_unknown_codes: IntArray, positions: IntArray) -> Array | None:
    """Put the codes of the unknown values of some columns on the device, padded as their block is."""
    unknown_codes = all_unknown_codes[positions]
    if np.all(unknown_codes == NO_UNKNOWN):
        return None
    n_padding = backend.padded_width(len(positions)) - len(positions)
    return backend.to_device(np.pad(unknown_codes, (0, n_padding), constant_values=NO_UNKNOWN))


class LevelGroup(NamedTuple):
    """Columns that may share a block."""

    n_levels: int  # the most that any of them has
    positions: IntArray


@dataclass
class _LevelRange:
    """A group while it is being formed."""

    most_levels: int
    fewest_levels: int
    used_levels: int  # summed over its columns


def groups_for_passes(backend: Backend, n_levels: IntArray, n_rows: int) -> list[LevelGroup]:
    """Do as `group_by_levels`. If each shape costs a compilation, make fewer groups, with round numbers of levels."""
    if not backend.pads_shapes:
        return group_by_levels(backend, n_levels, n_rows)
    groups = _group(n_levels, WASTED_LEVELS_WORTH_A_COMPILATION)
    return [group._replace(n_levels=_padded_levels(group.n_levels)) for group in groups]


def _padded_levels(n_levels: int) -> int:
    """Round up to a power of two, but never out of the range that gets the pooled test."""
    if not MAX_UNPADDED_LEVELS < n_levels <= MAX_POOLED_LEVELS:
        return n_levels
    return min(1 << (n_levels - 1).bit_length(), MAX_POOLED_LEVELS)


def group_by_levels(backend: Backend, n_levels: IntArray, n_rows: int) -> list[LevelGroup]:
    """Group columns so that those with few levels never pay much for those with many. The most levels come first.

    A constant column never starts a group, since there is nothing to count in it.
    """
    return _group(n_levels, waste_worth_a_block=min(backend.block_cost // n_rows, MAX_WASTED_LEVELS))


def _group(n_levels: IntArray, waste_worth_a_block: int) -> list[LevelGroup]:
    distinct_levels, n_columns_by_levels = np.unique(n_levels, return_counts=True)
    ranges: list[_LevelRange] = []
    for levels, n_columns in zip(distinct_levels[::-1].tolist(), n_columns_by_levels[::-1].tolist(), strict=True):
        if ranges and _may_join(ranges[-1], levels, n_columns, waste_worth_a_block):
            ranges[-1].fewest_levels = levels
            ranges[-1].used_levels += n_columns * levels
        elif levels > 1:
            ranges.append(_LevelRange(most_levels=levels, fewest_levels=levels, used_levels=n_columns * levels))

    groups = []
    for level_range in ranges:
        is_member = (n_levels >= level_range.fewest_levels) & (n_levels <= level_range.most_levels)
        groups.append(LevelGroup(level_range.most_levels, np.flatnonzero(is_member)))
    return groups


def _may_join(group: _LevelRange, levels: int, n_columns: int, waste_worth_a_block: int) -> bool:
    """Say whether so many columns, each with this number of levels, should join a group that has more."""
    # Whether a column gets the pooled test must not depend on the other columns of its block.
    if group.most_levels > MAX_POOLED_LEVELS >= levels:
        return False
    wasted_levels = n_columns * (group.most_levels - levels)
    used_levels = group.used_levels + n_columns * levels
    return wasted_levels <= max(waste_worth_a_block, MAX_WASTED_SHARE * used_levels)
