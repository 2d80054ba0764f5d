"""The draws and shuffles of a large table, defined so that a GPU can make them as well as the host can.

A seed stands for a sequence of random words, any of which can be computed from its index alone (SplitMix64, by Steele,
Lea and Flood). Each shuffle has a seed of its own. So the work can be cut up in any way, with the same result.

The rows come sorted by cell. There are two ways to *deal* the labels out to them:

- **By sorting.** Row i gets word i as its key, and the labels of each cell are sorted by their keys.
- **By tossing**, which is faster for large cells with few labels. Row i gets a label by byte i of the sequence, with
  about the odds of its cell. Then the cell is *mended*: random rows are tried, one after another, until its counts are
  right. A row whose label is in surplus gets the lowest label that is short of rows.

Neither treats any row of a cell unlike another, so all permutations are equally likely. The constants here are part of
what a seed means, and `backends/cuda/shuffling.cu` repeats some of them.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from dsel._kernel.arrays import divide_up, even_slices
from dsel._typing import Array, BoolArray, HostArray, IntArray

Words = NDArray[np.uint64]

BYTES_PER_WORD = 8
N_BYTE_VALUES = 256

# A label's share of the byte's values is rounded down if it is below this. Rows of a rare label take many tries to
# find, so it had better be short of rows than in surplus.
MIN_VALUES_TO_ROUND_UP = 16

# Try t of cell c uses the word at the index ((c + 1) << TRY_BITS) + t, which lies beyond those of the tosses.
TRY_BITS = 32

# A sort key has 64 bits: 24 for the cell, then 32 random ones, then 8 for the label.
CELL_BITS = 24
CELL_SHIFT = 40
RANDOM_BITS = 0xFF_FFFF_FF00

# So many random words are made at once, so that they stay in the cache. This changes no result.
WORDS_IN_CACHE = 1 << 15

# One task for a thread uses about so many words. With fewer, the time would go into calls. This changes no result.
WORDS_PER_TASK = 1 << 18


class Deal(NamedTuple):
    """The labels to shuffle, for rows that are sorted by cell. No cell is empty."""

    seeds: Words  # (shuffles,)
    labels: HostArray  # (rows,) as observed, in bytes
    cell_sizes: IntArray  # (cells,)

    @property
    def cell_starts(self) -> IntArray:
        """The first row of each cell, and then the number of rows."""
        return np.cumulative_sum(self.cell_sizes, include_initial=True)

    @property
    def cell_of_row(self) -> IntArray:
        return np.repeat(np.arange(len(self.cell_sizes), dtype=np.int32), self.cell_sizes)

    def count_labels(self, n_labels: int) -> IntArray:
        """Count the rows of each cell and label: (cells, labels). The labels must be sorted within each cell."""
        keys = self.cell_of_row * n_labels + self.labels
        all_keys = np.arange(len(self.cell_sizes) * n_labels + 1, dtype=keys.dtype)
        return np.diff(np.searchsorted(keys, all_keys)).reshape(-1, n_labels)


class Dealer(Protocol):
    """Makes shuffles on some device. Both ways give the labels as observed, then the shuffles: (rows, 1 + shuffles)."""

    def by_sorting(self, deal: Deal) -> Array: ...

    def by_tossing(self, deal: Deal, label_counts: IntArray) -> Array:
        """`label_counts` has the shape (cells, labels)."""


def toss_thresholds(label_counts: IntArray) -> IntArray:
    """Give the thresholds (cells, labels - 1). A row's label is the number of them that its random byte reaches."""
    shares = N_BYTE_VALUES * label_counts / label_counts.sum(axis=1, keepdims=True)
    n_values = np.where(shares < MIN_VALUES_TO_ROUND_UP, np.floor(shares), np.rint(shares)).astype(np.intp)
    commonest = label_counts.argmax(axis=1)
    n_values[np.arange(len(n_values)), commonest] += N_BYTE_VALUES - n_values.sum(axis=1)
    return np.cumsum(n_values[:, :-1], axis=1)


def random_words(seeds: Words, indices: Words) -> Words:
    """Give the words at some indices of the seeds' sequences. The two arrays are broadcast."""
    return _mixed(seeds + _strides(indices))


def _strides(indices: Words) -> Words:
    return indices * np.uint64(0x9E3779B97F4A7C15)


def _mixed(words: Words) -> Words:
    """Scramble words in place."""
    shifted = words >> 30
    words ^= shifted
    words *= np.uint64(0xBF58476D1CE4E5B9)
    words ^= np.right_shift(words, 27, out=shifted)
    words *= np.uint64(0x94D049BB133111EB)
    words ^= np.right_shift(words, 31, out=shifted)
    return words


def _first_words(seeds: Words, strides: Words) -> Words:
    """Do as `random_words` for the indices whose strides are given, a part at a time: (seeds, indices)."""
    words = seeds[:, None] + strides
    all_words = words.reshape(-1)
    for part in even_slices(len(all_words), WORDS_IN_CACHE):
        _mixed(all_words[part])
    return words


class HostDealer:
    """Makes the shuffles with NumPy."""

    def __init__(self, map_tasks: Callable[[Callable[[slice], None], list[slice]], Iterable[None]]) -> None:
        """`map_tasks` does as the built-in `map`, perhaps on several threads."""
        self.map_tasks = map_tasks

    def by_sorting(self, deal: Deal) -> Array:
        n_rows = len(deal.labels)
        strides = _strides(np.arange(n_rows, dtype=np.uint64))
        fixed_bits = (deal.cell_of_row.astype(np.uint64) << CELL_SHIFT) | deal.labels

        def shuffle(seeds: Words) -> HostArray:
            keys = _first_words(seeds, strides)
            keys &= RANDOM_BITS
            keys |= fixed_bits
            keys.sort()
            return keys.astype(np.uint8)  # the lowest byte is the label

        return self._in_batches(deal, shuffle, words_per_shuffle=n_rows)

    def by_tossing(self, deal: Deal, label_counts: IntArray) -> Array:
        n_rows = len(deal.labels)
        n_words = n_rows // BYTES_PER_WORD + 1  # so that even the end of the last cell lies within a word
        strides = _strides(np.arange(n_words, dtype=np.uint64))
        padded_sizes = np.append(deal.cell_sizes[:-1], deal.cell_sizes[-1] + BYTES_PER_WORD * n_words - n_rows)
        thresholds = _RowThresholds.of_cells(toss_thresholds(label_counts), padded_sizes)
        cell_starts = deal.cell_starts

        def shuffle(seeds: Words) -> HostArray:
            random_bytes = _first_words(seeds, strides).view(np.uint8)
            labels, counts = _toss(random_bytes, thresholds, cell_starts)
            _mend(labels, seeds, cell_starts, counts, surplus=counts - label_counts)
            return labels[:, :n_rows]

        return self._in_batches(deal, shuffle, words_per_shuffle=n_words)

    def _in_batches(self, deal: Deal, shuffle: Callable[[Words], HostArray], words_per_shuffle: int) -> HostArray:
        members = np.empty((1 + len(deal.seeds), len(deal.labels)), np.uint8)
        members[0] = deal.labels
        shuffles = members[1:]

        def fill(batch: slice) -> None:
            shuffles[batch] = shuffle(deal.seeds[batch])

        list(self.map_tasks(fill, even_slices(len(shuffles), divide_up(WORDS_PER_TASK, words_per_shuffle))))
        return members.T


class _RowThresholds(NamedTuple):
    """The thresholds of each row. Bytes are compared fastest with bytes, which cannot hold a threshold of 256."""

    low_bytes: HostArray  # (labels - 1, rows)
    can_be_reached: BoolArray | None  # likewise; None if all can

    @classmethod
    def of_cells(cls, thresholds: IntArray, cell_sizes: IntArray) -> "_RowThresholds":
        fits_a_byte = thresholds.T < N_BYTE_VALUES
        can_be_reached = None if fits_a_byte.all() else np.repeat(fits_a_byte, cell_sizes, axis=1)
        return cls(np.repeat(thresholds.T.astype(np.uint8), cell_sizes, axis=1), can_be_reached)


def _toss(random_bytes: HostArray, thresholds: _RowThresholds, cell_starts: IntArray) -> tuple[HostArray, IntArray]:
    """Give the labels (shuffles, rows) and their counts (shuffles, cells, labels)."""
    labels = None
    n_reaching = [np.broadcast_to(np.diff(cell_starts), (len(random_bytes), len(cell_starts) - 1))]
    for index, threshold in enumerate(thresholds.low_bytes):
        reaches = random_bytes >= threshold
        if thresholds.can_be_reached is not None:
            reaches &= thresholds.can_be_reached[index]
        n_reaching.append(_count_in_cells(reaches, cell_starts))
        labels = reaches.view(np.uint8) if labels is None else labels + reaches.view(np.uint8)
    assert labels is not None  # there are at least two labels
    return labels, -np.diff(np.stack(n_reaching, axis=-1), append=0)


def _count_in_cells(marks: BoolArray, cell_starts: IntArray) -> IntArray:
    """Count the marks (shuffles, rows) in each cell, eight rows at a time: (shuffles, cells)."""
    words = marks.view(np.uint64)
    first_words, rows_into_word = np.divmod(cell_starts, BYTES_PER_WORD)
    from_first_word = np.add.reduceat(np.bitwise_count(words), first_words, axis=1, dtype=np.int32)[:, :-1]
    from_first_word[:, first_words[:-1] == first_words[1:]] = 0  # `reduceat` gives an empty range its first word
    # A cell's first word may begin with rows of earlier cells.
    earlier_rows = (np.uint64(1) << (8 * rows_into_word).astype(np.uint64)) - np.uint64(1)
    before_start = np.bitwise_count(words[:, first_words] & earlier_rows).astype(np.int32)
    counts: IntArray = from_first_word + np.diff(before_start, axis=1)
    return counts


def _mend(labels: HostArray, seeds: Words, cell_starts: IntArray, counts: IntArray, surplus: IntArray) -> None:
    """Mend the labels (shuffles, rows) in place. The last two arguments have the shape (shuffles, cells, labels).

    The tries are made in rounds, for all cells at once. A *job* is one cell of one shuffle. The outcome does not depend
    on how many tries a round has.
    """
    _, n_cells, n_labels = surplus.shape
    surplus = surplus.reshape(-1, n_labels)
    cell_sizes = np.diff(cell_starts)
    tries_per_hit = (cell_sizes[:, None] / np.maximum(counts, 1)).reshape(-1, n_labels)
    n_tried = np.zeros(len(surplus), np.intp)
    all_labels = labels.reshape(-1)

    while len(jobs := np.flatnonzero(surplus.any(axis=1))):
        shuffle, cell = np.divmod(jobs, n_cells)
        n_needed = np.maximum(surplus[jobs], 0)
        # Aim at some three standard deviations more hits than are needed, so that one round is nearly always enough.
        n_expected_hits = (n_needed + 3 * np.sqrt(n_needed) + 3) * (n_needed > 0)
        n_tries = (n_expected_hits * tries_per_hit[jobs]).max(axis=1).astype(np.intp)

        job_of_try = np.repeat(np.arange(len(jobs)), n_tries)
        first_indices = ((cell + 1) << TRY_BITS) + n_tried[jobs]
        words = random_words(seeds[shuffle][job_of_try], _runs_from(first_indices, n_tries).view(np.uint64))
        rows_into_cell = words % cell_sizes[cell].astype(np.uint64)[job_of_try]
        places = (shuffle * labels.shape[1] + cell_starts[cell])[job_of_try] + rows_into_cell.view(np.int64)
        n_tried[jobs] += n_tries

        job_and_label = jobs[job_of_try] * n_labels + all_labels[places]
        taken = _first_hits(places, job_and_label, np.maximum(surplus, 0).reshape(-1))
        all_labels[places[taken]] = _refill(surplus, job_and_label[taken])


def _runs_from(firsts: IntArray, lengths: IntArray) -> IntArray:
    """Count on from each first number. The firsts 10, 50 with the lengths 3, 2 give 10, 11, 12, 50, 51."""
    starts = np.cumsum(lengths) - lengths
    numbers: IntArray = np.repeat(firsts - starts, lengths) + np.arange(lengths.sum())
    return numbers


def _first_hits(places: IntArray, key_of_try: IntArray, n_needed: IntArray) -> IntArray:
    """Give the first `n_needed[key]` tries of each key, in order. A place counts only when it is first tried."""
    hits = np.flatnonzero(n_needed[key_of_try])
    sorted_places, by_place = _sorted_with_tries(places[hits], hits)
    new_hits = by_place[np.diff(sorted_places, prepend=-1) > 0]
    sorted_keys, by_key = _sorted_with_tries(key_of_try[new_hits], new_hits)
    n_hits = np.bincount(sorted_keys, minlength=len(n_needed))
    rank_within_key = _runs_from(np.zeros_like(n_hits), n_hits)
    return np.sort(by_key[rank_within_key < n_needed[sorted_keys]])


def _sorted_with_tries(values: IntArray, tries: IntArray) -> tuple[IntArray, IntArray]:
    """Sort by value and then by try. Packing both into one number is faster than a stable argsort."""
    packed = np.sort((values << TRY_BITS) | tries)
    return packed >> TRY_BITS, packed & ((1 << TRY_BITS) - 1)


def _refill(surplus: IntArray, job_and_label: IntArray) -> IntArray:
    """Give the new label of each row that is taken, and bring the `surplus` (jobs, labels) up to date.

    The rows come sorted by job, and then in the order of their tries.
    """
    n_given_up = np.bincount(job_and_label, minlength=surplus.size).reshape(surplus.shape)
    n_short = np.maximum(-surplus, 0)
    n_taken = n_given_up.sum(axis=1, keepdims=True)
    n_received = np.diff(np.minimum(np.cumsum(n_short, axis=1), n_taken), axis=1, prepend=0)
    surplus += n_received - n_given_up
    n_jobs, n_labels = surplus.shape
    return np.repeat(np.tile(np.arange(n_labels), n_jobs), n_received.reshape(-1))
