"""How the scan scores the pairs of two blocks, and keeps the best of them.

The scan cannot afford shuffles. In place of T it uses sqrt(G) - sqrt(E), where G is the likelihood-ratio statistic, and
E is the G that chance would give a subset with as many levels. Below, a *total* is the number of rows times a
conditional entropy in nats, so G is twice the fall in a total.
"""

from typing import NamedTuple

import numpy as np

from dsel._kernel.backend import Backend, Sums
from dsel._kernel.partition import Cells
from dsel._kernel.rounding import SCORE_TOLERANCE
from dsel._options import MAX_SCANNED_LEVELS
from dsel._typing import Array, BoolScalar, FloatArray, IntArray, Namespace

NO_PAIR = -(1 << 30)  # the score of an entry that is no valid pair; it lies below any real score

# `expected_g` interpolates in tables. These sizes make them fine enough for a ranking that is rescored afterwards.
POISSON_MEANS = np.geomspace(1e-9, 30, 400)  # beyond 30, the expectation has settled at 1/2
POISSON_COUNTS = np.arange(1, 100)  # larger counts have no weight at those means
N_TABULATED_LEVELS = 200


class ScanSide(NamedTuple):
    """A block on the device, as the left or the right member of pairs."""

    codes: Array  # (rows, padded width)
    columns: Array  # (padded width,) indices in the table; -1 for padding
    n_levels: Array  # (padded width,) the levels that occur


class BlockPair(NamedTuple):
    """Two blocks that have been counted against each other, in the cells of a prefix."""

    left: ScanSide
    right: ScanSide
    sums: Sums  # with the left columns as the members of the batch
    is_same_block: BoolScalar
    last_of_prefix: int  # both columns of a pair must come after this one; -1 if there is no prefix
    total_before: float  # given none of the subset's members
    root_expected_g: Array  # sqrt(E) for the prefix and a pair, indexed by the pair's number of levels


class PartTotals(NamedTuple):
    """What the ranking by extra gain needs besides: the totals of the parts that lack one member of the subset."""

    without_left: Array  # (right columns,)
    without_prefix: Array | None  # (left columns, right columns); None if there is no prefix
    root_expected_g_without_prefix: Array


def best_pairs(backend: Backend, n_best: int, pair: BlockPair, parts: PartTotals | None) -> Array:
    """Give the best pairs of two blocks, as integers (3, n_best): the scores, the left columns and the right columns.

    With `parts`, they are ranked by extra gain.
    """
    xp = backend.xp
    score = _plain_score(xp, pair) if parts is None else _extra_gain_score(xp, pair, parts)
    # Counting in whole tolerances makes equal pairs rank by their indices, on every backend.
    score = xp.astype(xp.round(score / SCORE_TOLERANCE), xp.int32)
    score = xp.reshape(xp.where(_is_valid(xp, pair), score, NO_PAIR), (-1,))

    best = backend.top_indices(score, n_best)
    right_width = pair.right.columns.shape[0]
    left_columns = xp.take(pair.left.columns, best // right_width)
    right_columns = xp.take(pair.right.columns, best % right_width)
    return xp.stack([xp.take(score, best), left_columns, right_columns])


def _is_valid(xp: Namespace, pair: BlockPair) -> Array:
    """Mask out padding, and the pairs that are met elsewhere in another order: (left columns, right columns)."""
    left_columns = pair.left.columns[:, None]
    right_columns = pair.right.columns
    follows_prefix = (left_columns > pair.last_of_prefix) & (right_columns > pair.last_of_prefix)
    is_mirror_image = (left_columns >= right_columns) & pair.is_same_block
    return follows_prefix & xp.logical_not(is_mirror_image)


def _plain_score(xp: Namespace, pair: BlockPair) -> Array:
    """Score what each whole subset explains: (left columns, right columns)."""
    fall_to_left = pair.total_before - pair.sums.before  # from the prefix and the left column
    g = 2 * (fall_to_left[:, None] + pair.sums.gain)
    return xp.sqrt(xp.abs(g)) - _look_up_for_pairs(xp, pair.root_expected_g, pair)


def _extra_gain_score(xp: Namespace, pair: BlockPair, parts: PartTotals) -> Array:
    """Score what each member adds to the other members, and give the least of those scores."""
    without_right = pair.sums.before[:, None]
    expected_g_of_subset = _look_up_for_pairs(xp, pair.root_expected_g, pair) ** 2

    def score_over(total_of_part: Array, root_expected_g_of_part: Array) -> Array:
        added_g = 2 * (total_of_part - without_right + pair.sums.gain)
        added_by_chance = expected_g_of_subset - root_expected_g_of_part**2
        return xp.sqrt(xp.abs(added_g)) - xp.sqrt(xp.abs(added_by_chance))

    score_of_right = score_over(without_right, xp.take(pair.root_expected_g, pair.left.n_levels)[:, None])
    score_of_left = score_over(parts.without_left, xp.take(pair.root_expected_g, pair.right.n_levels))
    score = xp.minimum(score_of_right, score_of_left)
    if parts.without_prefix is None:
        return score
    root_expected_g_of_pair = _look_up_for_pairs(xp, parts.root_expected_g_without_prefix, pair)
    return xp.minimum(score, score_over(parts.without_prefix, root_expected_g_of_pair))


def _look_up_for_pairs(xp: Namespace, by_n_levels: Array, pair: BlockPair) -> Array:
    """Give each pair the entry of a table for its number of levels: (left columns, right columns)."""
    n_levels = pair.left.n_levels[:, None] * pair.right.n_levels
    return xp.reshape(xp.take(by_n_levels, xp.reshape(n_levels, (-1,))), n_levels.shape)


def expected_g(cells: Cells, n_levels: IntArray) -> FloatArray:
    """Give the mean G of a column that is unrelated to the class, for several numbers of equally common levels.

    With many rows for each level, that is the degrees of freedom. With few rows it is first above that, and then far
    below. Taking each count N as Poisson with a mean of m covers the whole range. With b(m) = E[N ln(N / m)],

        E[G] = 2 x levels x (sum over cells and classes of b(rows / levels) - sum over cells of b(rows / levels)).
    """
    from scipy import special  # late, since it is slow to import

    counts = POISSON_COUNTS[:, None]
    log_factorials = special.gammaln(counts + 1)
    probabilities = np.exp(counts * np.log(POISSON_MEANS) - POISSON_MEANS - log_factorials)
    b_of_means = (probabilities * counts * np.log(counts / POISSON_MEANS)).sum(axis=0)

    most_levels = max(int(n_levels.max()), MAX_SCANNED_LEVELS**2)
    tabulated_levels = np.unique(np.geomspace(1, most_levels, N_TABULATED_LEVELS).round())

    def levels_times_sum_of_b(row_counts: IntArray) -> FloatArray:
        sizes, n_of_each_size = np.unique(row_counts[row_counts > 0], return_counts=True)
        b = np.interp(np.log(sizes / tabulated_levels[:, None]), np.log(POISSON_MEANS), b_of_means)
        return np.asarray(tabulated_levels * (b @ n_of_each_size))

    class_sizes = np.asarray(cells.class_sizes)
    g = 2 * (levels_times_sum_of_b(class_sizes.ravel()) - levels_times_sum_of_b(class_sizes.sum(axis=1)))
    # A column of one level has a G of 0. The formula does not give that, as it lets the cells' own sizes vary too.
    g_over_one_level = np.maximum(g - g[0], 0)
    return np.asarray(np.interp(n_levels, tabulated_levels, g_over_one_level))
