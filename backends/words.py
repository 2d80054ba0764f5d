"""The rows of the mixed cells as bits of words, for the backends that count in one fused loop."""

import functools
from typing import NamedTuple

import numpy as np

from dsel._kernel import Array, Cells, CountFunction

# The fused loops add whole numbers: f in these units. Their sums are exact, so no order of adding changes them.
UNIT = 2.0**-24  # nats; as fine as float32 at its best, and f of the most rows stays far within int64
ROLES = {"draws": 0, "shuffles": 1, "columns": 2}
DRAWS, SHUFFLES, COLUMNS = ROLES.values()
PADDING = -1


class Words(NamedTuple):
    """Each class of each mixed cell begins a word of its own."""

    size: Array  # (cells, classes) rows
    start: Array  # (cells x classes,) the position of each in the order of the cells
    first: Array  # (cells x classes + 1,) the first word of each
    place: Array  # (words, bits) each bit's position in the order of the cells, or PADDING
    row: Array  # (words, bits) its row of the table, or PADDING


def lay_out(cells: Cells, bits: int) -> Words:
    """With words of one bit, these are simply the rows of the mixed cells."""
    used = cells.class_sizes.any(axis=1)
    size, start = cells.class_sizes[used].ravel(), cells.class_starts[used].ravel()
    room = -(-size // bits) * bits
    first = np.concat([[0], np.cumsum(room)]).astype(np.int32)
    place = np.arange(first[-1], dtype=np.int32) + np.repeat(start - first[:-1], room)
    padding = place >= np.repeat(start + size, room)
    place[padding] = PADDING
    row = cells.row_order.take(place).astype(np.int32, copy=False)
    row[padding] = PADDING
    return Words(
        size.reshape(-1, cells.n_classes), start, first // bits, place.reshape(-1, bits), row.reshape(-1, bits)
    )


def table_of(f: CountFunction, largest_count: int) -> Array:
    """f of each count, and of some beyond, in whole UNITs."""
    return _table_of(f, (largest_count + 1).bit_length())


@functools.lru_cache(4)
def _table_of(f: CountFunction, bits: int) -> Array:
    return np.rint(f(np, np.arange(float(1 << bits)), 1.0) / UNIT).astype(np.int64)
