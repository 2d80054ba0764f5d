"""The Numba backend's loops. They release the GIL and start no thread, so they are safe under threads and fork."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from dsel._kernel import Array

from .numba_lanes import LANES, MOST_WORDS, common_bits, each, load, store
from .words import COLUMNS, DRAWS, PADDING, SHUFFLES

BITS = 8  # rows in a word: small cells waste little, and bytes are what a vector counts fastest
SMALL = 256  # rows; in a smaller cell F of two classes' counts is one look-up, not three
STRIDE = SMALL + 8  # of that table; with a power of two, its rows would compete for the same places in the cache


def compiled(function: Callable[..., Any]) -> Any:
    try:
        return numba.njit(nogil=True, cache=True, error_model="numpy")(function)
    except RuntimeError:  # no folder can be written to, so each process compiles for itself
        return numba.njit(nogil=True, error_model="numpy")(function)


@compiled
def pack(values: Array, stride: int, width: int, rows: Array, planes: Array) -> None:
    """Fill planes (tiles, levels - 1, words, LANES) with a bit for each of rows (words, BITS) that has the level.

    Row i of the codes is values[i * stride :][:width].
    """
    n_tiles, n_planes, n_words, _ = planes.shape
    word = np.zeros(n_tiles * LANES, np.uint8)
    for w in range(n_words):
        for plane in range(n_planes):
            word[:] = 0
            level = np.uint8(plane + 1)
            for bit in range(BITS):
                if rows[w, bit] != PADDING:
                    codes, flag = values[rows[w, bit] * stride :], np.uint8(1 << bit)
                    for j in range(width):
                        word[j] |= flag if codes[j] == level else np.uint8(0)
            for tile in range(n_tiles):
                for lane in range(LANES):
                    planes[tile, plane, w, lane] = word[tile * LANES + lane]


@numba.njit(inline="always")
def _count(planes: Array, plane: Any, masks: Array, mask: Any, first: int, end: int) -> Any:
    total = common_bits(planes, plane, masks, mask, first, min(first + MOST_WORDS, end))
    for word in range(first + MOST_WORDS, end, MOST_WORDS):
        total = total + common_bits(planes, plane, masks, mask, word, min(word + MOST_WORDS, end))
    return total


@numba.njit(inline="always")
def _add_looked_up(sums: Array, member: int, sign: int, table: Array, index: Any, scratch: Array) -> None:
    store(scratch, (0,), index)
    for lane in range(LANES):
        sums[member, lane] += sign * table[np.uint32(scratch[0, lane])]


@compiled
def by_bits(
    role: int, size: Array, first: Array, masks: Array, running: Array, planes: Array, f: Array, f_of_two: Array,
    weights: Array, before: Array, after: Array, pooled: Array, moments: Array,
) -> None:  # fmt: skip
    """One tile of columns, against all members. Only one cell's counts for one member exist at a time.

    In: size and first as in `Words`; masks (R, values - 1, words), and their running count of bits; planes
    (levels - 1, words, LANES); weights (2, cells, classes) if pooled.
    Out: F summed over the cells, before (R,) and after (R, LANES) a column splits them; if their shapes have
    room, pooled (R, classes - 1, levels - 1, LANES) and moments (2, classes, levels, LANES).
    """
    (n_cells, n_classes), n_members = size.shape, len(masks)
    n_values, n_levels = masks.shape[1] + 1, len(planes) + 1
    # A shuffle's value is the class. Other members are counted class by class.
    n_ranges = 1 if role == SHUFFLES else n_classes
    span = n_classes // n_ranges
    everyone = np.full((1, planes.shape[1]), 255, np.uint8)
    of_all = np.empty((n_ranges, n_levels, LANES), np.int32)
    counts = np.empty((n_values * n_ranges, n_levels, LANES), np.int32)
    margin, scratch = np.empty(n_values * n_ranges, np.int64), np.empty((1, LANES), np.int32)
    for cell in range(n_cells):
        at, n_rows = cell * n_classes, 0
        for c in range(n_classes):
            n_rows += size[cell, c]
        for i in range(n_ranges if role != DRAWS else 0):
            rest = each(n_rows if role == SHUFFLES else size[cell, i])
            for level in range(1, n_levels):
                found = _count(planes, (level - 1, 0), everyone, (0,), first[at + i * span], first[at + (i + 1) * span])
                store(of_all, (i, level), found)
                rest = rest - found
            store(of_all, (i, 0), rest)
        for c in range(moments.shape[1]):
            for level in range(n_levels):
                for lane in range(LANES):
                    a = of_all[0, level, lane]
                    moments[0, c, level, lane] += weights[0, cell, c] * a
                    moments[1, c, level, lane] += weights[1, cell, c] * a * (n_rows - a)

        for member in range(n_members):
            for i in range(n_ranges):
                begin, end = first[at + i * span], first[at + (i + 1) * span]
                margin[i] = n_rows if role == SHUFFLES else size[cell, i]
                for value in range(1, n_values):
                    slot = value * n_ranges + i
                    margin[slot] = running[member, value - 1, end] - running[member, value - 1, begin]
                    margin[i] -= margin[slot]
                    rest = each(margin[slot])
                    for level in range(1, n_levels):
                        found = _count(planes, (level - 1, 0), masks, (member, value - 1), begin, end)
                        store(counts, (slot, level), found)
                        rest = rest - found
                        if len(pooled):
                            place = member, value - 1, level - 1
                            store(pooled, place, load(pooled, place) + found)
                    store(counts, (slot, 0), rest)
                for level in range(n_levels if role != DRAWS else 0):  # rows that a draw leaves out count for nothing
                    rest = load(of_all, (i, level))
                    for value in range(1, n_values):
                        rest = rest - load(counts, (value * n_ranges + i, level))
                    store(counts, (i, level), rest)

            for class_0 in range(n_classes if role == DRAWS else 0, len(counts), n_classes):
                n = 0
                for slot in range(class_0, class_0 + n_classes):
                    n += margin[slot]
                    before[member] -= f[margin[slot]]
                before[member] += f[n]
                for level in range(n_levels):
                    rows = load(counts, (class_0, level))
                    if n_classes == 2 and n < SMALL:
                        index = rows * each(STRIDE) + load(counts, (class_0 + 1, level))
                        _add_looked_up(after, member, 1, f_of_two, index, scratch)
                        continue
                    _add_looked_up(after, member, -1, f, rows, scratch)
                    for slot in range(class_0 + 1, class_0 + n_classes):
                        _add_looked_up(after, member, -1, f, load(counts, (slot, level)), scratch)
                        rows = rows + load(counts, (slot, level))
                    _add_looked_up(after, member, 1, f, rows, scratch)


@numba.njit(inline="always")
def _bump(counters: Array, key: int, zero: int, weight: int) -> Any:
    """Add to a counter, and return what it held. Each cell has a higher zero, so no counter is ever cleared."""
    held = max(counters[np.uint32(key)], zero)
    counters[np.uint32(key)] = held + weight
    return np.uint32(held - zero)


@compiled
def by_rows(
    role: int, n_values: int, n_levels: int, size: Array, members: Array, columns: Array, growth: Array,
    weights: Array, after: Array, pooled: Array, moments: Array,
) -> None:  # fmt: skip
    """Go through the rows, adding growth[n] = f(n + 1) - f(n) as each count grows.

    In: members (R, n) and columns (b, n), for the n rows of the cells in `size`.
    Out: after (b, R); if their shapes have room, pooled (b, R, levels x classes) and moments (b, 2, levels, classes).
    """
    n_classes, n = size.shape[1], members.shape[1]
    cell, label, start = np.empty(n, np.int32), np.empty(n, np.uint8), np.zeros(len(size) + 1, np.int64)
    i = 0
    for number in range(len(size)):
        for c in range(n_classes):
            for _ in range(size[number, c]):
                cell[i], label[i] = number, c
                i += 1
        start[number + 1] = i
    begins = start[cell]
    n_parts = n_values if role == COLUMNS else 1
    of_part, of_class = np.zeros(n_levels * n_parts, np.int64), np.zeros(n_levels * n_parts * n_classes, np.int64)
    zero = 0
    for j in range(len(columns)):
        level, shared = columns[j], 0
        for i in range(n if role == SHUFFLES else 0):  # no shuffle changes the rows of a cell and level
            earlier = _bump(of_part, level[i], zero + begins[i], 1)
            shared += growth[earlier]
            if len(moments):
                rise = start[cell[i] + 1] - begins[i] - 2 * np.int64(earlier) - 1  # of a (N - a), as a grows by 1
                for c in range(n_classes):
                    moments[j, 0, level[i], c] += weights[0, cell[i], c]
                    moments[j, 1, level[i], c] += weights[1, cell[i], c] * rise
        for member in range(len(members)):
            value, total = members[member], shared
            zero += n
            if role == SHUFFLES:
                for i in range(n):
                    total -= growth[_bump(of_class, level[i] * n_classes + value[i], zero + begins[i], 1)]
                for i in range(n if len(pooled) else 0):
                    pooled[j, member, np.uint32(level[i] * n_classes + value[i])] += 1
            else:
                for i in range(n):
                    part, weight = (level[i] * n_parts + value[i], 1) if role == COLUMNS else (level[i], value[i])
                    rise = growth[_bump(of_part, part, zero + begins[i], weight)]
                    total += weight * (
                        rise - growth[_bump(of_class, part * n_classes + label[i], zero + begins[i], weight)]
                    )
            after[j, member] = total
        zero += n
