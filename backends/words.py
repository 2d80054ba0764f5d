"""The rows of the mixed cells as bits of words: the layout that the Numba and CUDA backends count in.

A *bit plane* has a bit for each row, which is set if the row has one level of one column. A *mask* is the same for one
value of a member of a batch. The rows that have both the level and the value are popcount(plane & mask).

A *segment* is the rows of one class in one mixed cell. Segment `cell * n_classes + class` begins a word of its own, and
its last word is padded with bits that are never set. So any segment or cell is a range of whole words. With words of
4 bits, and a cell whose classes have 5 and 2 rows:

    words         aaaa a... bb..
    first_word    0         2    3
"""

from typing import NamedTuple

import numpy as np

from dsel._kernel.arrays import divide_up
from dsel._kernel.partition import Cells
from dsel._typing import IntArray

PADDING = -1  # in place of a row, for a bit that stands for none


class WordLayout(NamedTuple):
    """Which row each bit of a plane or a mask stands for. The cells are the mixed ones only."""

    class_sizes: IntArray  # (cells, classes) the number of rows in each segment
    first_position: IntArray  # (segments,) where each begins in `Cells.row_order`
    first_word: IntArray  # (segments + 1,) the word with which each begins, and then the number of words
    position_of_bit: IntArray  # (words, bits) in `Cells.row_order`, or PADDING
    row_of_bit: IntArray  # (words, bits) in the table, or PADDING

    @property
    def n_words(self) -> int:
        return len(self.row_of_bit)


def mixed_class_sizes(cells: Cells) -> IntArray:
    """Give the class sizes (cells, classes) of the mixed cells, without the unused slots."""
    class_sizes: IntArray = np.asarray(cells.class_sizes)
    return class_sizes[class_sizes.any(axis=1)]


def lay_out_words(cells: Cells, word_bits: int) -> WordLayout:
    """Give each row of the mixed cells its bit. With words of one bit, the layout is simply a list of those rows."""
    class_sizes = mixed_class_sizes(cells)
    sizes = class_sizes.ravel()
    first_position = np.asarray(cells.class_starts)[: len(class_sizes)].ravel()  # the used slots come first
    padded_sizes = (sizes + word_bits - 1) // word_bits * word_bits
    first_bit = np.concat([[0], np.cumsum(padded_sizes)]).astype(np.int32)

    # Within a segment, bits and positions run in step.
    offsets = np.repeat(first_position - first_bit[:-1], padded_sizes)
    position_of_bit = np.arange(first_bit[-1], dtype=np.int32) + offsets
    is_padding = position_of_bit >= np.repeat(first_position + sizes, padded_sizes)
    position_of_bit[is_padding] = PADDING
    row_of_bit = np.asarray(cells.row_order).take(position_of_bit).astype(np.int32, copy=False)
    row_of_bit[is_padding] = PADDING
    return WordLayout(
        class_sizes=class_sizes,
        first_position=first_position,
        first_word=first_bit // word_bits,
        position_of_bit=position_of_bit.reshape(-1, word_bits),
        row_of_bit=row_of_bit.reshape(-1, word_bits),
    )


def lay_out_rows(n_rows: int, word_bits: int, words_at_once: int) -> WordLayout:
    """Give all rows their bits in the table's order, as one segment of a multiple of so many words."""
    n_words = divide_up(n_rows, word_bits * words_at_once) * words_at_once
    rows = np.arange(n_words * word_bits, dtype=np.int32)
    rows[n_rows:] = PADDING
    row_of_bit = rows.reshape(n_words, word_bits)
    return WordLayout(np.array([[n_rows]]), np.array([0]), np.array([0, n_words]), row_of_bit, row_of_bit)
