"""Many uniform random permutations of labels within cells, from NumPy's generators.

They make the draws and shuffles of a small table, and all draws of the paper's rule. `dealing` makes the others.
The rows come sorted by cell. There are two methods:

- Small cells are permuted all at once, by sorting random keys.
- A large cell with few labels gives out its labels by the rank of random keys, which needs only a few of the ranks.

The constants here, and the order in which random numbers are used, are part of what a seed means. A change to either
gives other draws and shuffles. The number of threads changes nothing, since the work is cut up by its size alone.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from dsel._kernel.arrays import divide_up, even_slices
from dsel._kernel.dealing import CELL_SHIFT, RANDOM_BITS
from dsel._kernel.registry import load_backend
from dsel._typing import HostArray, IntArray

# A cell with at least so many rows, and at most so many labels, is permuted by rank.
LARGE_CELL_ROWS = 512
MAX_RANKED_LABELS = 16

# So many random keys are made at once, so that they stay in the cache.
KEYS_IN_CACHE = 1 << 17

# One generator, and so one task for a thread, makes so many labels, or else so many permutations if that is more.
LABELS_PER_TASK = 1 << 22
PERMUTATIONS_PER_TASK = 13

# make_generator(i) gives the generator for the task that begins with permutation i.
GeneratorFactory: TypeAlias = Callable[[int], np.random.Generator]


class SortedLabels(NamedTuple):
    """The labels to permute, for rows that are sorted by cell.

    The last two fields may leave out pure cells. Without them, all cells are permuted by sorting.
    """

    labels: HostArray  # (rows,) each below 256
    cell_of_row: IntArray  # (rows,)
    cell_starts: IntArray | None = None  # (cells,) the first row of each cell
    label_counts: IntArray | None = None  # (cells, labels)


class _LargeCell(NamedTuple):
    """A cell that is permuted on its own, by rank."""

    rows: slice
    label_counts: IntArray  # (labels,)


def permute_labels(out: HostArray, source: SortedLabels, make_generator: GeneratorFactory) -> None:
    """Fill `out` (permutations, rows), an array of bytes, with permutations of the labels within their cells."""
    n_permutations, n_rows = out.shape
    large_cells = _find_large_cells(source)
    other_rows = _rows_outside(large_cells, n_rows)
    cell_bits = source.cell_of_row[other_rows].astype(np.uint64) << CELL_SHIFT
    sort_keys = cell_bits | source.labels[other_rows].astype(np.uint64)

    def fill(task: slice) -> None:
        random = make_generator(task.start)
        permutations = out[task]
        for cell in large_cells:
            cell_size = cell.rows.stop - cell.rows.start
            for tile in even_slices(len(permutations), KEYS_IN_CACHE // cell_size):
                permutations[tile, cell.rows] = _permute_by_rank(random, tile.stop - tile.start, cell.label_counts)
        if len(sort_keys):
            for tile in even_slices(len(permutations), KEYS_IN_CACHE // len(sort_keys)):
                permutations[tile, other_rows] = _permute_by_sorting(random, tile.stop - tile.start, sort_keys)

    tasks = even_slices(n_permutations, max(LABELS_PER_TASK // n_rows, PERMUTATIONS_PER_TASK))
    list(load_backend("numpy").map(fill, tasks))


def _find_large_cells(source: SortedLabels) -> list[_LargeCell]:
    """List the cells that are permuted by rank."""
    if source.cell_starts is None or source.label_counts is None or source.label_counts.shape[1] > MAX_RANKED_LABELS:
        return []
    cell_sizes = source.label_counts.sum(axis=1)
    large_cells = []
    for cell in np.flatnonzero(cell_sizes >= LARGE_CELL_ROWS):
        start = int(source.cell_starts[cell])
        rows = slice(start, start + int(cell_sizes[cell]))
        large_cells.append(_LargeCell(rows, source.label_counts[cell]))
    return large_cells


def _rows_outside(cells: list[_LargeCell], n_rows: int) -> IntArray | slice:
    """Give an index for the rows that lie in none of the cells."""
    if not cells:
        return slice(None)  # which is faster than an array of all rows
    is_outside = np.ones(n_rows, bool)
    for cell in cells:
        is_outside[cell.rows] = False
    return np.flatnonzero(is_outside)


def _permute_by_sorting(random: np.random.Generator, n_permutations: int, sort_keys: HostArray) -> HostArray:
    """Permute many cells at once, by sorting keys of (cell, random bits, label): (permutations, rows)."""
    random_bits = random.bit_generator.random_raw((n_permutations, len(sort_keys))) & RANDOM_BITS
    return np.sort(random_bits | sort_keys).astype(np.uint8)  # the lowest byte is the label


def _permute_by_rank(random: np.random.Generator, n_permutations: int, label_counts: IntArray) -> HostArray:
    """Permute one cell, by giving each label to so many random rows: (permutations, rows).

    Every row gets a random key. With the counts 3 and 5, the rows of the 3 lowest keys get label 0, and the others
    label 1. So only the keys at the ranks where the label changes are needed, and no row has to be moved. That is
    faster than sorting the rows or permuting them.
    """
    n_rows = int(label_counts.sum())
    first_ranks = np.cumsum(label_counts[:-1])  # of the labels 1, 2, ...
    lowest_label = np.sum(first_ranks == 0)  # the labels below it have no rows
    boundaries = first_ranks[(first_ranks > 0) & (first_ranks < n_rows)]

    random_words = random.bit_generator.random_raw((n_permutations, divide_up(n_rows, 2)))
    keys = random_words.view(np.uint32)[:, :n_rows]  # two keys from each 64 bits
    ranked_keys = np.partition(keys, boundaries[0]) if len(boundaries) == 1 else np.sort(keys)

    labels = np.full((n_permutations, n_rows), lowest_label, np.uint8)
    has_tie = np.zeros(n_permutations, bool)
    for rank in boundaries:
        threshold = ranked_keys[:, rank]
        labels += (keys >= threshold[:, None]).view(np.uint8)
        has_tie |= ranked_keys[:, :rank].max(axis=1) == threshold
    if has_tie.any():  # equal keys on both sides of a boundary would change the counts, so try those again
        labels[has_tie] = _permute_by_rank(random, int(has_tie.sum()), label_counts)
    return labels
