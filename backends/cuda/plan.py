"""How the work of the kernels in `counting.cu` is cut to fit a GPU's memory, and spread to fill its processors.

All of this follows from the sizes of the cells alone, so it can be tested for tables that no test could hold.
`words` explains planes, masks and segments, and `counting.cu` explains ranges and tiles.
"""

import itertools
from typing import NamedTuple

import numpy as np

from dsel._kernel.arrays import divide_up, even_slices
from dsel._kernel.backend import MAX_POOLED_LEVELS, BatchKind, BatchRole
from dsel._kernel.operations import is_weighted
from dsel._typing import IntArray

# These three must be as in the source.
WORD_BITS = 32
WARP_SIZE = 32
TILE_SIZE = 4

BYTES_PER_WORD = 4  # and for each count

# The shares of the budget for the planes of a block, for the masks of a batch, and for the tables of the long cells.
# Half of the budget may hold the table's codes, and the block that is being made needs some too.
SHARE_FOR_PLANES = 1 / 8
SHARE_FOR_MASKS = 1 / 8
SHARE_FOR_LONG_TABLES = 1 / 32

# If a thread would read more words than this for each row, sorting the rows is less work.
MAX_READS_PER_ROW = 64

# A large GPU has about 128 multiprocessors. At the registers that `sum_f` needs, each runs about 512 threads at once.
# Twice that many threads keep it busy although their tasks differ in length.
THREADS_TO_FILL_DEVICE = 1 << 17

# With fewer words, a thread would spend more on adding its counts to those of the others than on counting.
MIN_WORDS_PER_THREAD = 16


class RowSplit(NamedTuple):
    """How several threads share the rows of one tile.

    A *long* cell is too much for one thread. It is counted beforehand, in *pieces*. Then each thread sums F over a
    *group* of neighbouring cells.
    """

    n_long_cells: int  # they come first, since the cells are sorted by size
    pieces: IntArray  # (pieces, 3) the first word of each, the word after its last, and its range
    first_cell: IntArray  # (groups + 1,) the cell with which each group begins, and then the number of cells


class PassPlan:
    """The plan for the mixed cells of one pass."""

    def __init__(self, class_sizes: IntArray, memory: int) -> None:
        """`class_sizes` has the shape (mixed cells, classes), the largest cell first. `memory` is the budget."""
        self.class_sizes = class_sizes
        self.memory = memory
        self.n_cells, self.n_classes = class_sizes.shape
        self.cell_sizes: IntArray = class_sizes.sum(axis=1)
        self.words_of_segment: IntArray = (class_sizes.ravel() + WORD_BITS - 1) // WORD_BITS
        self.first_word_of_segment: IntArray = np.cumulative_sum(self.words_of_segment, include_initial=True)
        self.first_word_of_cell = self.first_word_of_segment[:: self.n_classes]
        self.words_of_cell: IntArray = np.diff(self.first_word_of_cell)
        self.n_words = int(self.first_word_of_segment[-1])

    def first_words(self, kind: BatchKind) -> IntArray:
        """Give the word with which each of a batch's ranges begins, and then the number of words."""
        return self.first_word_of_cell if kind.role == BatchRole.SHUFFLES else self.first_word_of_segment

    def ranges_per_cell(self, kind: BatchKind) -> int:
        return 1 if kind.role == BatchRole.SHUFFLES else self.n_classes

    def obstacle(self, kind: BatchKind, n_levels: int) -> str | None:
        """Say why the kernels cannot count a batch against columns of so many levels. Give None if they can."""
        if is_weighted(kind):
            return "a draw holds some row more than once"
        if n_levels > MAX_POOLED_LEVELS:
            return f"some columns have more than {MAX_POOLED_LEVELS} levels"
        if (n_levels - 1) * self._reads_per_level(kind) > MAX_READS_PER_ROW * int(self.cell_sizes.sum()):
            return "the cells are small, and there are many levels or classes"
        return None

    def _reads_per_level(self, kind: BatchKind) -> int:
        if self.n_classes == 2:
            return self.n_words * len(masked_values(kind))
        if kind.role == BatchRole.SHUFFLES:  # a cell's words are read once for each class that it holds
            return int(self.words_of_cell @ np.count_nonzero(self.class_sizes, axis=1))
        return 2 * self.n_words * len(masked_values(kind))  # once for the whole cell, and once for each class

    def column_spans(self, n_columns: int, n_levels: int) -> list[slice]:
        """Cut a block's columns so that their planes fit. Many levels or small cells make planes larger than codes."""
        bytes_per_column = BYTES_PER_WORD * max(self.n_words + self.n_cells, 1) * (n_levels - 1)
        max_width = int(SHARE_FOR_PLANES * self.memory) // bytes_per_column
        return even_slices(n_columns, max_width - TILE_SIZE)  # the padding takes up to a tile

    def member_spans(self, kind: BatchKind, n_members: int) -> list[slice]:
        """Cut a batch's members likewise, so that their masks fit."""
        n_ranges = self.n_cells * self.ranges_per_cell(kind)
        bytes_per_member = BYTES_PER_WORD * max(self.n_words + n_ranges, 1) * len(masked_values(kind))
        max_tiles = int(SHARE_FOR_MASKS * self.memory) // (TILE_SIZE * bytes_per_member)
        return even_slices(n_members, TILE_SIZE * max(max_tiles, 1))

    def count_shares(self, threads_per_share: int) -> int:
        """Give the number of shares into which to cut the rows. It is a power of two, so that blocks share a split."""
        n_shares = min(divide_up(THREADS_TO_FILL_DEVICE, threads_per_share), self.n_words // MIN_WORDS_PER_THREAD)
        return 1 << (max(n_shares, 1).bit_length() - 1)

    def count_shares_of_sums(self, kind: BatchKind, n_members: int, n_levels: int, width: int) -> int:
        """Do the same for `sum_f`. Each share may bring a long cell, whose tables must fit."""
        counts_per_cell = self.ranges_per_cell(kind) * len(masked_values(kind)) * (n_levels - 1) * n_members * width
        n_shares = self.count_shares(threads_for_tiles(width, n_members))
        while n_shares > 1 and n_shares * counts_per_cell * BYTES_PER_WORD > SHARE_FOR_LONG_TABLES * self.memory:
            n_shares //= 2
        return n_shares

    def words_per_share(self, n_shares: int) -> int:
        return max(divide_up(self.n_words, n_shares), 1)

    def split_rows(self, kind: BatchKind, n_shares: int) -> RowSplit:
        """Cut the cells into about so many equal shares of work."""
        words_per_share = self.words_per_share(n_shares)
        n_long_cells = int(np.count_nonzero(self.cell_sizes > WORD_BITS * words_per_share))
        n_long_ranges = n_long_cells * self.ranges_per_cell(kind)
        pieces = cut_into_pieces(self.first_words(kind)[: n_long_ranges + 1], words_per_share)

        # To look up the counts of a long cell costs about as much as one word.
        work_of_cell = np.where(np.arange(self.n_cells) < n_long_cells, 1, self.words_of_cell)
        work_before = np.cumsum(work_of_cell) - work_of_cell
        work_per_group = max(divide_up(int(work_of_cell.sum()), n_shares), 1)
        opens_a_group = np.diff(work_before // work_per_group, prepend=-1) > 0
        return RowSplit(n_long_cells, pieces, np.append(np.flatnonzero(opens_a_group), self.n_cells))


def cut_into_pieces(first_words: IntArray, words_per_piece: int) -> IntArray:
    """Cut neighbouring ranges into the pieces that `RowSplit` describes."""
    pieces = [
        (start, min(start + words_per_piece, end), number)
        for number, (begin, end) in enumerate(itertools.pairwise(first_words.tolist()))
        for start in range(begin, end, words_per_piece)
    ]
    return np.array(pieces, np.int32).reshape(-1, 3)


def masked_values(kind: BatchKind) -> range:
    """List the values that get a mask. Draws need no value 0, and with two classes shuffles get it by subtraction."""
    is_only_value_1 = kind.role != BatchRole.COLUMNS and kind.n_levels == 2
    return range(1, 2) if is_only_value_1 else range(kind.n_levels)


def padded(width: int) -> int:
    """Round a number of columns or members up to whole tiles."""
    return divide_up(width, TILE_SIZE) * TILE_SIZE


def threads_for(n_columns: int, n_tasks: int) -> int:
    """Give the threads that `work_of_thread` in the source needs, since each task takes whole warps."""
    return divide_up(n_columns, WARP_SIZE) * WARP_SIZE * n_tasks


def threads_for_tiles(width: int, n_members: int) -> int:
    """Give the threads that count one share of the rows, for a padded width and padded members."""
    return threads_for(width // TILE_SIZE, n_tasks=n_members // TILE_SIZE)
