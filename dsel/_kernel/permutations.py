"""Many uniform random permutations of labels within cells, at speed.

The rows come sorted by cell. There are three methods:

- Small cells are permuted all at once, by sorting random keys.
- A large cell with few labels gives out its labels by the rank of random keys, which needs only a few of the ranks.
- For two labels in a tall table, each row tosses a coin, and a few rows are then flipped to make the counts right.

The constants here, and the order in which random numbers are used, are part of what a seed means. A change to either
gives other draws and shuffles. The number of threads changes nothing, since the work is cut up by its size alone.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from dsel._kernel.arrays import divide_up, even_slices
from dsel._kernel.registry import load_backend
from dsel._typing import BoolArray, HostArray, IntArray

# A cell with at least so many rows, and at most so many labels, is permuted by rank.
LARGE_CELL_ROWS = 512
MAX_RANKED_LABELS = 16

# So many random keys are made at once, so that they stay in the cache.
KEYS_IN_CACHE = 1 << 17

# One generator, and so one task for a thread, makes so many labels, or else so many permutations if that is more.
LABELS_PER_TASK = 1 << 22
PERMUTATIONS_PER_TASK = 13

# A sort key has 64 bits: 24 for the cell, then 32 random ones, then 8 for the label.
CELL_SHIFT = 40
RANDOM_BITS = 0xFF_FFFF_FF00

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


class _BinaryCells(NamedTuple):
    """Cells whose rows have the label 0 or 1. Each field has the shape (cells,)."""

    starts: IntArray
    sizes: IntArray
    n_ones: IntArray


def permute_binary(out: HostArray, labels: HostArray, cell_sizes: IntArray, make_generator: GeneratorFactory) -> None:
    """Do as `permute_labels` for labels of 0 and 1 in large cells, from about one random byte for each row.

    Each row tosses a coin with about the odds of its cell. Then random rows are flipped until each cell has as many
    ones as before. No row of a cell is treated unlike another, so all permutations are equally likely.
    """
    n_rows = len(labels)
    starts = np.cumsum(cell_sizes) - cell_sizes
    cells = _BinaryCells(starts, cell_sizes, n_ones=np.add.reduceat(labels, starts, dtype=np.intp))
    # A row gets a 1 if its random byte is below this.
    cell_thresholds = np.minimum(np.rint(256 * cells.n_ones / cell_sizes), 255).astype(np.uint8)
    thresholds = np.repeat(cell_thresholds, cell_sizes)
    cell_rows = [slice(start, start + size) for start, size in zip(starts.tolist(), cell_sizes.tolist(), strict=True)]

    def fill(number: int) -> None:
        random = make_generator(number)
        permutation = out[number]
        random_bytes = random.bit_generator.random_raw(divide_up(n_rows, 8)).view(np.uint8)[:n_rows]
        np.less(random_bytes, thresholds, out=permutation.view(bool))
        n_ones = np.array([np.count_nonzero(permutation[rows]) for rows in cell_rows])
        while (n_ones != cells.n_ones).any():
            n_ones += _flip_surplus(random, permutation, cells, n_ones)

    list(load_backend("numpy").map(fill, range(len(out))))


def _flip_surplus(random: np.random.Generator, labels: HostArray, cells: _BinaryCells, n_ones: IntArray) -> IntArray:
    """Flip random rows, in place, of the label of which a cell has too many. Return each cell's change in ones.

    `n_ones` is what the cells have now. Rows are tried at random, with replacement, and a try is a hit if its row has
    the surplus label. A cell takes its first hits, up to the number that it needs.
    """
    wrong_cells = np.flatnonzero(n_ones != cells.n_ones)
    surplus_label = n_ones > cells.n_ones  # (cells,)
    n_surplus_rows = np.where(surplus_label, n_ones, cells.sizes - n_ones)[wrong_cells]
    n_needed = np.abs(n_ones - cells.n_ones)[wrong_cells]
    # Aim at some three standard deviations more hits than are needed, so that one round is nearly always enough.
    n_expected_hits = n_needed + 3 * np.sqrt(n_needed) + 3
    n_tries = (n_expected_hits * cells.sizes[wrong_cells] / n_surplus_rows).astype(np.intp)

    cell_of_try = np.repeat(wrong_cells, n_tries)
    tried_rows = cells.starts[cell_of_try] + random.integers(cells.sizes[cell_of_try])
    is_hit = labels[tried_rows] == surplus_label[cell_of_try]
    is_hit[_repeated_positions(tried_rows)] = False  # a row counts only when it is first tried
    is_flipped = _first_hits(is_hit, n_tries, n_needed)

    labels[tried_rows[is_flipped]] ^= 1
    n_flipped = np.bincount(cell_of_try[is_flipped], minlength=len(cells.sizes))
    return np.where(surplus_label, -n_flipped, n_flipped)


def _repeated_positions(rows: IntArray) -> IntArray:
    """Give the positions whose row has occurred before. The rows 7, 3, 7, 7 give 2 and 3."""
    # Each row carries its position in the low 32 bits, since a plain sort is faster than a stable argsort.
    rows_with_positions = np.sort((rows << 32) | np.arange(len(rows)))
    repeats_previous = np.diff(rows_with_positions >> 32) == 0
    positions: IntArray = rows_with_positions[1:][repeats_previous] & 0xFFFF_FFFF
    return positions


def _first_hits(is_hit: BoolArray, n_tries: IntArray, n_needed: IntArray) -> BoolArray:
    """Keep only the first `n_needed` hits of each cell. The tries are sorted by cell, and each has `n_tries`."""
    hits_so_far = np.cumsum(is_hit)
    first_tries = np.cumsum(n_tries) - n_tries
    hits_in_earlier_cells = hits_so_far[first_tries] - is_hit[first_tries]
    return is_hit & (hits_so_far <= np.repeat(hits_in_earlier_cells + n_needed, n_tries))
