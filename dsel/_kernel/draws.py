"""The draws of a seed, from NumPy's generators. Each is a random half of the rows.

The paper's rule keeps its picks for a seed. So the constants here, and the order in which random numbers are used, must
never change. The number of threads changes nothing, since the work is cut up by its size alone.
"""

import numpy as np

from dsel._kernel.arrays import divide_up, even_slices
from dsel._kernel.entropy import Draws
from dsel._kernel.registry import load_backend
from dsel._typing import BoolArray

MIN_ROWS_TO_PARTITION = 512  # fewer rows are sorted
RANDOM_BITS = 0xFF_FFFF_FF00  # of a sort key, whose lowest byte says whether the row is drawn

KEYS_IN_CACHE = 1 << 17  # so many random keys are made at once

# One generator, and so one task for a thread, decides on so many rows, or else makes so many draws if that is more.
ROWS_PER_TASK = 1 << 22
DRAWS_PER_TASK = 13

DRAW_STREAM = (0, 0)  # tells these random numbers from the seed's others


def draws_of_seed(seed: int, n_rows: int, n_draws: int) -> Draws:
    """Make the draws on the host."""
    weights = np.empty((n_draws, n_rows), np.uint8)
    draw = _draw_by_partition if n_rows >= MIN_ROWS_TO_PARTITION else _draw_by_sorting

    def fill(task: slice) -> None:
        sequence = np.random.SeedSequence(seed, spawn_key=(*DRAW_STREAM, task.start))
        random = np.random.Generator(np.random.SFC64(sequence))
        of_task = weights[task]
        for tile in even_slices(len(of_task), KEYS_IN_CACHE // n_rows):
            of_task[tile] = draw(random, tile.stop - tile.start, n_rows)

    host = load_backend("numpy")
    list(host.map(fill, even_slices(n_draws, max(ROWS_PER_TASK // n_rows, DRAWS_PER_TASK))))
    return Draws(host.row_major(weights.T), size=n_rows // 2)


def _draw_by_sorting(random: np.random.Generator, n_draws: int, n_rows: int) -> BoolArray:
    """Shuffle the marks of the drawn rows, by sorting them under random bits: (draws, rows)."""
    is_drawn = np.arange(n_rows) < n_rows // 2
    keys = (random.bit_generator.random_raw((n_draws, n_rows)) & RANDOM_BITS) | is_drawn
    return np.sort(keys).astype(np.uint8).view(bool)


def _draw_by_partition(random: np.random.Generator, n_draws: int, n_rows: int) -> BoolArray:
    """Draw the rows that get the highest random keys: (draws, rows)."""
    words = random.bit_generator.random_raw((n_draws, divide_up(n_rows, 2)))
    keys = words.view(np.uint32)[:, :n_rows]  # two keys from each 64 bits
    n_left_out = n_rows - n_rows // 2
    partitioned = np.partition(keys, n_left_out)
    lowest_drawn = partitioned[:, n_left_out]
    is_drawn: BoolArray = keys >= lowest_drawn[:, None]

    has_tie = partitioned[:, :n_left_out].max(axis=1) == lowest_drawn
    if has_tie.any():  # too many rows would be drawn, so those draws are made again
        is_drawn[has_tie] = _draw_by_partition(random, int(has_tie.sum()), n_rows)
    return is_drawn
