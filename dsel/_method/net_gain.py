"""A pick's net gain: its gain in entropy on all rows, less the gain that the shuffles give it. This runs on the host.

In small cells any column lowers the entropy, so a plain gain grows with the number of cells. The shuffles have the same
cells and levels, and so the same free gain. Their mean has a formula, and no shuffle needs to be made.

A shuffle keeps the rows of each cell and level, and those of each cell and class. So with f(n) = n ln n, only the
counts n of each cell, level and class matter, and each of them follows a hypergeometric distribution:

    rows x net gain = sum of f(n) - sum of the mean of f(n) over all shuffles.

What is left still scatters, and the more so the more cells there are. So if a pick acts alike in all cells, only that
*common* part of its gain counts. It scatters no more than in a single cell. And it can be seen in matched pairs, where
the whole gain is the same in every shuffle.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsel._input.encoding.levels import count_by_level_and_class, distinct_of
from dsel._kernel.cells import Cells, cells_from, split_by_all
from dsel._kernel.rounding import TINY
from dsel._typing import Array, BoolArray, FloatArray, IntArray

# A count is further than so many times (1 + its standard deviation) from its mean too seldom to change a sum.
REACH_OF_A_COUNT = 6

# While the cells add no more degrees of freedom than this, the whole gain scatters little, and is used as it is.
MAX_HARMLESS_DEGREES_OF_FREEDOM = 24

# With more degrees of freedom, the common effect's own table is too sparse for them to say what chance gives it.
MAX_COMMON_DEGREES_OF_FREEDOM = 48

# The fit of the common effect stops once each count is within so many standard errors, or after so many rounds.
CONVERGED_Z = 0.01
MAX_ROUNDS = 100


class Gain(NamedTuple):
    """Rows x the fall in entropy, in nats. Twice that is the likelihood ratio G."""

    observed: float
    by_chance: float  # its mean over all shuffles


class _Parts(NamedTuple):
    """The *parts* into which some levels cut the mixed cells, sorted by cell. None is empty."""

    cell: IntArray  # (parts,) numbered from 0 without gaps
    level: IntArray  # (parts,)
    counts: IntArray  # (parts, classes)


def without_evidence_of(cells: Cells, is_unknown: BoolArray) -> Cells:
    """Put the rows in which a column is unknown into cells of their own. It is constant there, and gains nothing."""
    if not is_unknown.any():
        return cells
    return cells_from([is_unknown.view(np.uint8)], cells.y, cells.n_classes, cells.cell_of_row)


def common_net_gain(cells: Cells, members: Sequence[Array]) -> float:
    """Do as `net_gain`, for an effect that is alike in all cells."""
    parts = _tabulate(cells, members)
    levels = distinct_of(parts.level)
    counts_of_parts = parts.counts[:, parts.counts.any(axis=0)]
    n_cells = int(parts.cell.max(initial=-1)) + 1
    n_levels = len(levels.values)
    n_classes = counts_of_parts.shape[1]
    n_rows = int(parts.counts.sum())
    degrees_of_freedom = (n_levels - 1) * (n_classes - 1)
    scatters_little = (n_cells - 1) * degrees_of_freedom <= MAX_HARMLESS_DEGREES_OF_FREEDOM
    if n_rows == 0 or scatters_little or degrees_of_freedom > MAX_COMMON_DEGREES_OF_FREEDOM:
        gain = _gain_of_parts(parts)
        return _in_bits(gain.observed - gain.by_chance, cells)

    counts = np.zeros((n_cells, n_levels, n_classes), np.intp)
    counts[parts.cell, levels.index_of_row] = counts_of_parts
    # Each cell costs one row. Without this allowance, matched pairs would get exactly twice their gain.
    nats = common_gain(counts) * (n_rows - n_cells) / n_rows
    return _in_bits(nats - degrees_of_freedom / 2, cells)


def whole_gain(counts: IntArray) -> float:
    """Give the rise in log-likelihood from any effect of the level, in a table (cells, levels, classes)."""
    of_margins = _f(counts.sum(axis=(1, 2))).sum() - _f(counts.sum(axis=1)).sum() - _f(counts.sum(axis=2)).sum()
    return float(_f(counts).sum() + of_margins)


def common_gain(counts: IntArray) -> float:
    """Do as `whole_gain`, for an effect that is the same in all cells. No cell may be empty.

    The model is fitted by scaling it to each of the table's three margins in turn, which is known as iterative
    proportional fitting.
    """
    margins = [counts.sum(axis=axis, keepdims=True) for axis in range(3)]
    without_effect = margins[2] * (margins[1] / counts.sum(axis=(1, 2), keepdims=True))
    fitted = without_effect.copy()
    for _ in range(MAX_ROUNDS):
        for axis, margin in enumerate(margins):
            fitted *= margin / (fitted.sum(axis=axis, keepdims=True) + TINY)
        if np.all(np.abs(fitted.sum(axis=0) - margins[0]) < CONVERGED_Z * np.sqrt(1 + margins[0])):
            break
    return float(np.sum(counts * np.log((fitted + TINY) / (without_effect + TINY))))


def net_gain(cells: Cells, members: Sequence[Array]) -> float:
    """Give the net gain in bits of one column, or of a pair or a triple, from the codes (rows,) of its members."""
    gain = gain_of(cells, members)
    return _in_bits(gain.observed - gain.by_chance, cells)


def gain_of(cells: Cells, members: Sequence[Array]) -> Gain:
    return _gain_of_parts(_tabulate(cells, members))


def _in_bits(nats: float, cells: Cells) -> float:
    return float(nats) / (cells.y.shape[0] * math.log(2))


def _tabulate(cells: Cells, members: Sequence[Array]) -> _Parts:
    """Count the rows of each part. Nothing after this goes through the rows again."""
    one_cell = np.zeros(cells.y.shape, np.int32)
    level_of_row = np.asarray(members[0] if len(members) == 1 else split_by_all(one_cell, members))
    n_levels = int(level_of_row.max()) + 1
    part_of_row = np.asarray(cells.cell_of_row).astype(np.intp) * n_levels + level_of_row
    part_keys: IntArray = np.arange(cells.n_cells * n_levels)
    if len(part_keys) > len(part_of_row):  # then most parts are empty, and get no place
        part_keys, part_of_row = distinct_of(part_of_row)
    counts = count_by_level_and_class(part_of_row, np.asarray(cells.y), cells.n_classes)

    cell, level = np.divmod(part_keys[: len(counts)], n_levels)
    is_counted = np.asarray(cells.is_mixed)[cell] & counts.any(axis=1)
    return _Parts(distinct_of(cell[is_counted]).index_of_row, level[is_counted], counts[is_counted])


def _gain_of_parts(parts: _Parts) -> Gain:
    if len(parts.counts) == 0:
        return Gain(0.0, 0.0)
    part_sizes = parts.counts.sum(axis=1)
    first_part_of_cell = np.flatnonzero(np.diff(parts.cell, prepend=-1))
    class_sizes = np.add.reduceat(parts.counts, first_part_of_cell)
    cell_sizes = class_sizes.sum(axis=1)

    of_margins = _f(cell_sizes).sum() - _f(part_sizes).sum() - _f(class_sizes).sum()  # no shuffle changes this
    observed = _f(parts.counts).sum()
    return Gain(float(observed + of_margins), _sum_of_mean_f(parts.cell, part_sizes, class_sizes) + float(of_margins))


def _f(counts: IntArray) -> FloatArray:
    return np.asarray(counts * np.log(np.maximum(counts, 1)), np.float64)


def _sum_of_mean_f(cell_of_part: IntArray, part_sizes: IntArray, class_sizes: IntArray) -> float:
    """Sum the mean of f(n) over all parts and classes. `class_sizes` has the shape (cells, classes)."""
    cell_sizes = class_sizes.sum(axis=1)
    # Equally large parts of one cell have the same mean. And f is 0 for a count that cannot exceed 1.
    size_limit = int(part_sizes.max()) + 1
    kinds, n_parts = np.unique((cell_of_part * size_limit + part_sizes)[part_sizes > 1], return_counts=True)
    cell_of_kind, size_of_kind = np.divmod(kinds, size_limit)
    kind, label = np.nonzero(class_sizes[cell_of_kind] > 1)
    if len(kind) == 0:
        return 0.0
    cell = cell_of_kind[kind]
    return float(n_parts[kind] @ _mean_f(size_of_kind[kind], class_sizes[cell, label], cell_sizes[cell]))


def _mean_f(part_sizes: IntArray, class_sizes: IntArray, cell_sizes: IntArray) -> FloatArray:
    """Give the mean of f(n), where n is the rows of a class that a shuffle of a cell deals to a part of that cell."""
    mean = part_sizes * (class_sizes / cell_sizes)
    reach = REACH_OF_A_COUNT * (1 + np.sqrt(mean))
    lowest = np.maximum(np.maximum(part_sizes + class_sizes - cell_sizes, 0), np.floor(mean - reach)).astype(np.intp)
    highest = np.minimum(np.minimum(part_sizes, class_sizes), np.ceil(mean + reach)).astype(np.intp)

    # List every count that each part can get.
    n_counts = highest - lowest + 1
    starts = np.cumsum(n_counts) - n_counts
    part = np.repeat(np.arange(len(n_counts)), n_counts)
    counts = np.arange(len(part)) + (lowest - starts)[part]

    # The probability of a 2 x 2 table with fixed margins is in proportion to 1 / (the factorials of its four entries).
    rest_of_part = part_sizes[part] - counts
    rest_of_class = class_sizes[part] - counts
    rest_of_cell = (cell_sizes - part_sizes)[part] - rest_of_class
    log_factorials = _log_factorials(1 << int(cell_sizes.max()).bit_length())
    log_rarity = np.zeros(len(part))
    for entries in (counts, rest_of_part, rest_of_class, rest_of_cell):
        log_rarity += log_factorials[entries]
    weights = np.exp(np.minimum.reduceat(log_rarity, starts)[part] - log_rarity)
    means: FloatArray = np.add.reduceat(weights * _f(counts), starts) / np.add.reduceat(weights, starts)
    return means


@functools.lru_cache(2)
def _log_factorials(highest: int) -> FloatArray:
    """Give ln(n!) for n from 0 to `highest`. Callers round that up, so that they share a table."""
    return np.cumulative_sum(np.log(np.arange(1, highest + 1)), include_initial=True)
