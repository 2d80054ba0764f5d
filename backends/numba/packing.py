"""Packing codes into bit planes, and members into masks, for the Numba backend. `words` says which row a bit is.

A word is a byte. Level 0 gets no plane and value 0 no mask, since their counts follow by subtraction.

- The planes of a block have the shape (tiles, levels - 1, words, LANES). A *tile* is LANES neighbouring columns, so
  one vector holds the same word of all its columns.
- The masks of a batch have the shape (members, values - 1, words).
"""

from typing import NamedTuple

import numpy as np

from dsel._kernel.arrays import divide_up, even_slices
from dsel._kernel.backend import Backend, BatchKind, BatchRole
from dsel._typing import HostArray, IntArray

from ..words import PADDING, WordLayout
from .intrinsics import bits_where_equal, prefetch, set_bit_where_equal
from .jit import compiled
from .lanes import LANES

# Small cells waste little of so short a word, and bytes are what a vector counts fastest.
WORD_BITS = 8

# Codes are prefetched so many tiles ahead. About as many are packed while the memory answers.
PREFETCH_TILES = 3

# A batch with more values than this is packed on several threads.
MIN_VALUES_FOR_THREADS = 1 << 22

POPCOUNT_OF_BYTE = np.bitwise_count(np.arange(256))


class Masks(NamedTuple):
    """A batch as bits."""

    words: HostArray  # (members, values - 1, words)
    rows_before: IntArray  # (members, values - 1, segments + 1) the set bits in all earlier segments


def pack_planes(backend: Backend, codes: HostArray, n_levels: int, layout: WordLayout) -> HostArray:
    """Turn codes (rows, columns) with fewer than 256 levels into bit planes."""
    as_bytes = codes.view(np.uint8) if codes.itemsize == 1 else codes.astype(np.uint8)
    matrix = np.asarray(backend.row_major(as_bytes))
    n_rows, n_columns = matrix.shape
    row_stride = matrix.strides[0]
    # A block may be a view of a wider matrix. Seen as one vector of bytes, any block has the same type for Numba.
    n_bytes = (n_rows - 1) * row_stride + n_columns
    flat_codes = np.lib.stride_tricks.as_strided(matrix, (n_bytes,), (1,), writeable=False)
    planes = np.zeros((divide_up(n_columns, LANES), n_levels - 1, layout.n_words, LANES), np.uint8)
    fill_planes(flat_codes, row_stride, n_columns, layout.row_of_bit, planes)
    return planes


def pack_masks(backend: Backend, kind: BatchKind, members: HostArray, layout: WordLayout) -> Masks:
    """Turn the members of a batch (rows, members) into masks."""
    n_members = members.shape[1]
    words = np.zeros((n_members, kind.n_levels - 1, layout.n_words), np.uint8)
    rows_before = np.zeros((n_members, kind.n_levels - 1, len(layout.first_word)), np.int32)

    def pack_tile(tile: slice) -> None:
        if kind.role == BatchRole.SHUFFLES:
            shuffles = np.ascontiguousarray(members.T[tile])
            segment_sizes = layout.class_sizes.ravel()
            _fill_shuffle_masks(shuffles, layout.first_position, segment_sizes, layout.first_word, words[tile])
        else:  # the rows are in the table's order, like those of a block
            (planes,) = pack_planes(backend, members[:, tile], kind.n_levels, layout)
            words[tile] = planes.transpose(2, 0, 1)[: tile.stop - tile.start]
        _fill_rows_before(words[tile], layout.first_word, POPCOUNT_OF_BYTE, rows_before[tile])

    tiles = even_slices(n_members, LANES)
    if members.size > MIN_VALUES_FOR_THREADS:
        list(backend.map(pack_tile, tiles))
    else:
        for tile in tiles:
            pack_tile(tile)
    return Masks(words, rows_before)


@compiled
def fill_planes(codes: HostArray, row_stride: int, n_columns: int, row_of_bit: IntArray, planes: HostArray) -> None:
    """Set the bits of `planes`, which start as zeros. The code of a row and column is at `row * row_stride + column`.

    The lanes beyond the last column get whatever lies behind it in memory. Their results are never used.
    """
    n_tiles, n_planes, n_words, _ = planes.shape
    for word in range(n_words):
        later_word = min(word + 1 + PREFETCH_TILES // n_tiles, n_words - 1)
        for tile in range(n_tiles):
            first_column = tile * LANES
            # The rows lie anywhere in the table, so the processor cannot guess them. A tile may span two cache lines.
            for bit in range(WORD_BITS):
                later_start = row_of_bit[later_word, bit] * row_stride + first_column
                prefetch(codes, later_start)
                prefetch(codes, later_start + LANES - 1)

            for bit in range(WORD_BITS):
                row = row_of_bit[word, bit]
                if row == PADDING:
                    break
                start = row * row_stride + first_column
                for plane in range(n_planes):
                    level = plane + 1
                    if start + LANES <= len(codes):
                        set_bit_where_equal(codes, start, level, 1 << bit, planes, (tile, plane, word))
                    else:  # a whole vector would reach beyond the array
                        for lane in range(min(n_columns - first_column, LANES)):
                            planes[tile, plane, word, lane] |= (codes[start + lane] == level) << bit


@compiled
def _fill_shuffle_masks(
    shuffles: HostArray, first_position: IntArray, segment_sizes: IntArray, first_word: IntArray, masks: HostArray
) -> None:
    """Set the bits of `masks`, which start as zeros, for shuffles (members, rows) in the order of the cells.

    There the rows of a segment are neighbours, so one comparison packs LANES of them.
    """
    for member in range(len(shuffles)):
        classes = shuffles[member]
        for segment in range(len(segment_sizes)):
            start = first_position[segment]
            n_rows = segment_sizes[segment]
            n_in_whole_vectors = n_rows - n_rows % LANES
            for mask in range(masks.shape[1]):
                for row in range(0, n_in_whole_vectors, LANES):
                    bits = bits_where_equal(classes, start + row, mask + 1)
                    word = first_word[segment] + row // WORD_BITS
                    for byte in range(LANES // WORD_BITS):
                        masks[member, mask, np.uint32(word + byte)] = bits >> np.uint64(WORD_BITS * byte)

            for row in range(n_in_whole_vectors, n_rows):
                label = classes[np.uint32(start + row)]
                word = first_word[segment] + row // WORD_BITS
                # Class 0 has no mask. It adds a zero bit to the first one, which avoids an unpredictable branch.
                masks[member, max(label - 1, 0), np.uint32(word)] |= (label > 0) << (row % WORD_BITS)


@compiled
def _fill_rows_before(masks: HostArray, first_word: IntArray, popcount: IntArray, rows_before: IntArray) -> None:
    """Work out `Masks.rows_before`, whose first entries stay zero."""
    for member in range(len(masks)):
        for mask in range(masks.shape[1]):
            n_rows = 0
            for segment in range(1, len(first_word)):
                for word in range(first_word[segment - 1], first_word[segment]):
                    n_rows += popcount[masks[member, mask, np.uint32(word)]]
                rows_before[member, mask, segment] = n_rows
