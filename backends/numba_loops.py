"""The Numba backend's loops. They release the GIL and start no thread, so they are safe under threads and fork."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from dsel._kernel import Array

from .numba_lanes import (
    LANES,
    MOST_WORDS,
    common_bits,
    common_bits_by_eights,
    each,
    flag_across,
    flags_along,
    load,
    prefetch,
    store,
    widen,
)
from .words import COLUMNS, DRAWS, PADDING, SHUFFLES, UNIT

BITS = 8  # rows in a word: small cells waste little, and bytes are what a vector counts fastest
SMALL = 248  # rows; in a smaller cell a count fits a byte, and F of two classes is one look-up, not three
AHEAD = 3  # tiles of a word; about as many as are packed while memory answers
STRIDE = (
    264  # of that table, within 16 bits; with a power of two, its rows would compete for the same places in the cache
)


def compiled(function: Callable[..., Any]) -> Any:
    try:
        return numba.njit(nogil=True, cache=True, error_model="numpy")(function)
    except RuntimeError:  # no folder can be written to, so each process compiles for itself
        return numba.njit(nogil=True, error_model="numpy")(function)


@compiled
def pack(values: Array, stride: int, width: int, rows: Array, planes: Array) -> None:
    """In planes (tiles, levels - 1, words, LANES) of zeros, set a bit for each of rows (words, BITS) with the level.

    Row i of the codes is values[i * stride :][:width]. The lanes beyond the width get whatever lies behind it.
    """
    n_tiles, n_planes, n_words, _ = planes.shape
    for word in range(n_words):
        later = min(word + 1 + AHEAD // n_tiles, n_words - 1)
        for tile in range(n_tiles):
            for bit in range(BITS):  # the rows lie anywhere in the table, so the processor cannot guess them
                prefetch(values, rows[later, bit] * stride + tile * LANES)
                prefetch(values, rows[later, bit] * stride + tile * LANES + LANES - 1)
            for bit in range(BITS):
                if rows[word, bit] == PADDING:
                    break
                at = rows[word, bit] * stride + tile * LANES
                for plane in range(n_planes):
                    if at + LANES <= len(values):
                        flag_across(values, at, plane + 1, 1 << bit, planes, (tile, plane, word))
                        continue
                    for lane in range(min(width - tile * LANES, LANES)):  # a vector would reach beyond the array
                        planes[tile, plane, word, lane] |= (values[at + lane] == plane + 1) << bit


@compiled
def pack_shuffles(members: Array, start: Array, size: Array, first: Array, masks: Array) -> None:
    """The same for members (R, m) in the order of the cells, into masks (R, values - 1, words) of zeros.

    Each class of each cell has a start in that order, a size, and a first word.
    """
    for member in range(len(members)):
        values = members[member]
        for i in range(len(size)):
            bulk = size[i] - size[i] % LANES
            for value in range(masks.shape[1]):
                for row in range(0, bulk, LANES):
                    bits, word = flags_along(values, start[i] + row, value + 1), first[i] + row // BITS
                    for byte in range(LANES // BITS):
                        masks[member, value, np.uint32(word + byte)] = bits >> np.uint64(BITS * byte)
            for row in range(bulk, size[i]):
                value = values[np.uint32(start[i] + row)]
                masks[member, max(value - 1, 0), np.uint32(first[i] + row // BITS)] |= (value > 0) << row % BITS


@compiled
def count_bits(masks: Array, first: Array, bits_in: Array, running: Array) -> None:
    """running[..., i] becomes the bits in the words before first[i]."""
    for member in range(len(masks)):
        for value in range(masks.shape[1]):
            total = 0
            for i in range(1, len(first)):
                for word in range(first[i - 1], first[i]):
                    total += bits_in[masks[member, value, np.uint32(word)]]
                running[member, value, i] = total


@numba.njit(inline="always")
def _count(planes: Array, plane: Any, masks: Array, mask: Any, first: int, end: int, like: Array) -> Any:
    bulk = end - (end - first) % 8 if end - first > MOST_WORDS else first
    total = widen(common_bits(planes, plane, masks, mask, bulk, end), like)
    for word in range(first, bulk, 8 * MOST_WORDS):
        n_eights = min((bulk - word) // 8, MOST_WORDS)
        total = total + widen(common_bits_by_eights(planes, plane, masks, mask, word, n_eights), like)
    return total


@numba.njit(inline="always")
def _add_looked_up(sums: Array, member: int, table: Array, index: Array) -> None:
    """Add table[index] for two or more vectors of indices. Several at once spare loads and stores of the sums."""
    odd = len(index) % 2
    for lane in range(LANES if odd else 0):
        sums[member, lane] += table[index[0, lane]] + table[index[1, lane]] + table[index[2, lane]]
    for i in range(3 * odd, len(index), 2):
        for lane in range(LANES):
            sums[member, lane] += table[index[np.uint32(i), lane]] + table[index[np.uint32(i + 1), lane]]


@numba.njit(nogil=True)
def _add_small_cell(
    role: int, n_rows: int, at: int, first: Array, masks: Array, running: Array, planes: Array, f_of_two: Array,
    before: Array, after: Array, pooled: Array,
) -> None:  # fmt: skip
    """`by_bits` for the bulk of a late step: draws or shuffles in a small cell of two classes.

    An index into f_of_two is linear in the counts, so subtraction gives that of level 0.
    """
    (begin, middle, end), n_levels = first[at : at + 3], len(planes) + 1
    of_all, index = np.empty((n_levels, LANES), np.uint16), np.empty((n_levels, LANES), np.uint16)
    everyone, stride = np.full((1, end - begin), 255, np.uint8), each(STRIDE, index)
    for level in range(1, n_levels if role == SHUFFLES else 0):
        store(of_all, (level,), common_bits(planes, (level - 1, begin), everyone, (0,), 0, end - begin) * stride)
    second = at + 1 if role == DRAWS else at  # where the rows of the second class may begin
    for member in range(len(masks)):
        n = running[member, 0, at + 2] - running[member, 0, at] if role == DRAWS else n_rows
        whole = np.uint16(n * STRIDE + running[member, 0, at + 2] - running[member, 0, second])
        before[member] += f_of_two[whole]
        rest = each(whole, index)
        for level in range(1, n_levels):
            found = common_bits(planes, (level - 1, 0), masks, (member, 0), middle if role == DRAWS else begin, end)
            if role == DRAWS:
                own = (found + common_bits(planes, (level - 1, 0), masks, (member, 0), begin, middle)) * stride + found
            else:
                own = load(of_all, (level,)) + found
                if len(pooled):
                    store(pooled, (member, 0, level - 1), load(pooled, (member, 0, level - 1)) + found)
            store(index, (level,), own)
            rest = rest - own
        store(index, (0,), rest)
        _add_looked_up(after, member, f_of_two, index)


@compiled
def by_bits(
    role: int, size: Array, first: Array, masks: Array, running: Array, planes: Array, f: Array, minus_f: Array,
    f_of_two: Array, weights: Array, counts: Array, before: Array, after: Array, pooled: Array, moments: Array,
) -> None:  # fmt: skip
    """One tile of columns, against all members.

    In: size and first as in `Words`; masks (R, values - 1, words), and their running count of bits; planes
    (levels - 1, words, LANES); weights (2, cells, classes) if pooled.
    Room: counts (values x ranges, levels, LANES), for one cell and one member, in a type that holds a cell's rows.
    Out: F summed over the cells, before (R,) and after (R, LANES) a column splits them; if their shapes have
    room, pooled (R, classes - 1, levels - 1, LANES) and moments (2, classes, levels, LANES).
    """
    (n_cells, n_classes), n_values, n_levels = size.shape, masks.shape[1] + 1, len(planes) + 1
    n_ranges = len(counts) // n_values  # of a cell's words: one for each class, unless the class is the value
    span = n_classes // n_ranges
    everyone, margin = np.full((1, planes.shape[1]), 255, np.uint8), np.empty(len(counts), np.int64)
    of_all, of_level = np.empty_like(counts[:n_ranges]), np.empty_like(counts[0])
    shared = np.zeros((1, LANES), np.int64)  # by all shuffles: f of the rows of each cell and level
    narrow, n_small = np.zeros(pooled.shape, np.uint16), 0
    for cell in range(n_cells):
        at, n_rows = cell * n_classes, size[cell].sum()
        for i in range(n_ranges if role != DRAWS else 0):
            begin, end = first[at + i * span], first[at + (i + 1) * span]
            rest = each(n_rows if role == SHUFFLES else size[cell, i], counts)
            for level in range(1, n_levels):
                found = _count(planes, (level - 1, 0), everyone, (0,), begin, end, counts)
                store(of_all, (i, level), found)
                rest = rest - found
            store(of_all, (i, 0), rest)
        for c in range(moments.shape[1]):
            for level in range(n_levels):
                for lane in range(LANES):
                    a = np.float64(of_all[0, level, lane])
                    moments[0, c, level, lane] += weights[0, cell, c] * a
                    moments[1, c, level, lane] += weights[1, cell, c] * a * (n_rows - a)

        if n_classes == 2 and n_rows < SMALL and role != COLUMNS:
            _add_small_cell(role, n_rows, at, first, masks, running, planes, f_of_two, before, after, narrow)
            n_small += 1
            if n_small % (65536 // SMALL) == 0:
                _flush(narrow, pooled)
            continue
        if role == SHUFFLES:
            _add_looked_up(shared, 0, f, of_all[0])

        for member in range(len(masks)):
            for i in range(n_ranges):
                begin, end = at + i * span, at + (i + 1) * span
                margin[i] = n_rows if role == SHUFFLES else size[cell, i]
                for value in range(1, n_values):
                    slot, mask = value * n_ranges + i, (member, value - 1)
                    margin[slot] = running[member, value - 1, end] - running[member, value - 1, begin]
                    margin[i] -= margin[slot]
                    rest = each(margin[slot], counts)
                    for level in range(1, n_levels):
                        found = _count(planes, (level - 1, 0), masks, mask, first[begin], first[end], counts)
                        store(counts, (slot, level), found)
                        rest = rest - found
                        if len(pooled):
                            place = member, value - 1, level - 1
                            store(pooled, place, load(pooled, place) + widen(found, pooled))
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
                    _add_looked_up(after, member, minus_f, counts[slot])
                before[member] += f[n]
                if role != SHUFFLES:
                    for level in range(n_levels):
                        rows = load(counts, (class_0, level))
                        for slot in range(class_0 + 1, class_0 + n_classes):
                            rows = rows + load(counts, (slot, level))
                        store(of_level, (level,), rows)
                    _add_looked_up(after, member, f, of_level)
    _flush(narrow, pooled)
    for member in range(len(masks)):
        for lane in range(LANES):
            after[member, lane] += shared[0, lane]


@numba.njit(nogil=True)
def _flush(narrow: Array, wide: Array) -> None:
    """Move counts to where they cannot overflow."""
    ours, theirs = narrow.reshape(-1), wide.reshape(-1)
    for i in range(len(ours)):
        theirs[i] += ours[i]
        ours[i] = 0


@compiled
def file_tile(tile: int, before: Array, after: Array, pooled: Array, gain: Array, counts: Array) -> None:
    """Copy what `by_bits` found to its place in gain (R, columns) and counts (classes - 1, levels - 1, R, columns)."""
    first = np.uint32(tile * LANES)
    for member in range(len(after)):
        for lane in range(LANES):
            gain[member, first + np.uint32(lane)] = (before[member] - after[member, lane]) * UNIT
        for c in range(len(counts)):
            for level in range(counts.shape[1]):
                for lane in range(LANES):
                    counts[c, level, member, first + np.uint32(lane)] = pooled[member, c, level, lane]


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
