"""Contingency tables by a matrix product, at half the usual cost.

The usual product multiplies 0/1 indicators of the members' values with 0/1 indicators of the columns' levels, in
float32. Here two neighbouring one-byte indicators a and b are read as one 16-bit number, a + 256 b, and share a float.
Summed over the rows, that gives count(a) + 256 count(b). In a tile of at most 255 rows neither count carries into the
other, so the two bytes of the result are the two counts.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dsel._kernel.arrays import even_slices
from dsel._kernel.operations import CountingOperations, Crosstab, RowRanges
from dsel._typing import HostArray, IntArray

MAX_TILE_ROWS = 255  # so that a count fits a byte


class _Tiles(NamedTuple):
    """A stack of tiles of equally many rows, from both operands."""

    members: HostArray  # (tiles, rows, members)
    codes: HostArray  # (tiles, rows, columns)


def paired_crosstab(
    backend: CountingOperations, n_values: int, n_levels: int, members: HostArray, block: HostArray, ranges: RowRanges
) -> Crosstab:
    """Do as `CountingOperations.crosstab`, for members whose values lie below `n_values` and are not weights."""
    starts = np.asarray(ranges.starts)
    max_size = int(ranges.max_size)
    n_ranges = len(starts)
    n_members = members.shape[1]
    n_columns = block.shape[1]
    n_indicators = (n_levels - 1) * n_columns
    # One or two spare indicators make their number even. They are always 1, so they count the margin.
    n_pairs = n_indicators // 2 + 1

    if n_ranges == 1 and max_size > 0:
        rows_at_once = backend.tile_size // max((n_values - 1) * n_members, n_pairs)
        stacks = _tiles_along_one_range(members, block, int(starts[0]), max_size, rows_at_once)
    else:
        stacks = _tiles_across_ranges(members, block, starts, np.asarray(ranges.sizes), max_size)

    dtype = np.min_scalar_type(max_size)
    levels = np.arange(1, n_levels, dtype=block.dtype)
    totals = None  # (ranges, values x members, 2 x pairs)
    for tiles in stacks:
        member_indicators = tiles.members  # with two values, the members are their own indicators
        if n_values > 2:
            one_hot = np.asarray(backend.indicators(tiles.members, n_values - 1))
            member_indicators = one_hot.reshape(*tiles.members.shape[:2], -1)
        counts = _count_tiles(member_indicators, tiles.codes, levels, n_pairs)
        if len(counts) > n_ranges:  # the tiles all belong to one range
            counts = np.add.reduce(counts, axis=0, dtype=dtype, keepdims=True)
        if totals is None:
            totals = counts.astype(dtype, copy=False)
        else:
            totals += counts
    assert totals is not None

    joint = totals[..., :n_indicators].reshape(n_ranges, n_values - 1, n_members, n_levels - 1, n_columns)
    margin = totals[..., -1].reshape(n_ranges, n_values - 1, n_members)
    return Crosstab(joint.swapaxes(2, 3), margin)


def _count_tiles(member_indicators: HostArray, codes: HostArray, levels: HostArray, n_pairs: int) -> HostArray:
    """Count within each tile, in bytes: (tiles, indicators of the members, 2 x pairs)."""
    n_tiles, n_rows, n_columns = codes.shape
    n_indicators = len(levels) * n_columns
    indicators = np.empty((n_tiles, n_rows, 2 * n_pairs), np.bool_)
    indicators[..., n_indicators:] = True
    by_level = indicators[..., :n_indicators].reshape(n_tiles, n_rows, len(levels), n_columns)  # a view
    np.equal(codes[:, :, None], levels[:, None], out=by_level)

    pairs = indicators.view(np.uint16).astype(np.float32)
    paired_counts: HostArray = member_indicators.astype(np.float32).mT @ pairs
    return paired_counts.astype(np.uint16).view(np.uint8)


def _tiles_across_ranges(
    members: HostArray, block: HostArray, starts: IntArray, sizes: IntArray, max_size: int
) -> Iterator[_Tiles]:
    """Yield stacks that hold one tile of each range. Beyond a range's end the members are 0, which is not counted."""
    for tile in even_slices(max(max_size, 1), MAX_TILE_ROWS):
        offsets = np.arange(tile.start, tile.stop)
        is_inside = offsets < sizes[:, None]
        rows = (starts[:, None] + offsets) * is_inside  # row 0 stands in for those outside
        member_tiles = members.take(rows, axis=0)
        member_tiles[~is_inside] = 0
        yield _Tiles(member_tiles, block.take(rows, axis=0))


def _tiles_along_one_range(
    members: HostArray, block: HostArray, start: int, size: int, rows_at_once: int
) -> Iterator[_Tiles]:
    """Yield stacks of consecutive tiles, with about `rows_at_once` rows in each stack. They need no copy."""
    end = start + size
    while start < end:
        rows_left = end - start
        tile_rows = min(rows_left, MAX_TILE_ROWS)
        n_tiles = max(min(rows_left, rows_at_once) // tile_rows, 1)
        rows = slice(start, start + n_tiles * tile_rows)
        yield _Tiles(members[rows].reshape(n_tiles, tile_rows, -1), block[rows].reshape(n_tiles, tile_rows, -1))
        start = rows.stop
