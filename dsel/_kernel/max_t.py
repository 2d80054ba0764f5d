"""The max-T permutation test (Westfall and Young), which corrects each column's p-value for all columns.

A statistic is computed for every column, both for the class as observed and for each shuffle of it. It is scaled to

    T = sqrt(statistic) - sqrt(the column's mean statistic),

so that columns with many levels have no advantage. A column's p-value is then the share of shuffles in which *any*
column reaches its T.
"""

import abc
import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from dsel._kernel.backend import Backend, Sums
from dsel._kernel.cells import Cells
from dsel._kernel.rounding import SCORE_TOLERANCE
from dsel._typing import Array, Namespace

# For its false discovery rates, a screen needs the T of all columns in all shuffles. It keeps them as a histogram from
# -3 to 13, whose bins are so narrow that each holds at most a few per cent of what lies above it.
HISTOGRAM_START = -3
HISTOGRAM_BINS_PER_UNIT = 128
HISTOGRAM_BINS = 2048


class CountedBlock(NamedTuple):
    """A block of columns, with its counts for the shuffles. Member 0 of the sums is the class as observed."""

    codes: Array  # (rows, columns), with the rows in the table's order
    sums: Sums
    n_rows: int  # the number of rows in use


@dataclass(frozen=True)  # so that equal statistics share a compilation
class Statistic(abc.ABC):
    """A measure of how strongly the class depends on a column."""

    name: ClassVar[str]

    def prepare(self, backend: Backend, cells: Cells, shuffles: Array) -> tuple[Array, ...]:
        """Make the device arrays that `compute` needs besides the block. This is called once for each pass.

        `shuffles` (rows in use, 1 + shuffles) holds the observed class and then its shuffles, with the rows in
        `cells.row_order`. A block's codes are in the table's order, so a statistic that uses both must reorder one.
        """
        return ()

    @abc.abstractmethod
    def compute(self, xp: Namespace, block: CountedBlock, prepared: tuple[Array, ...]) -> Array | None:
        """Give the statistic (1 + shuffles, columns), on the scale of a chi-square and never negative.

        None means that it is not defined for this block. The first statistic of the pass then stands in for it, under
        this one's name.
        """


class PermutationTest(NamedTuple):
    """What one statistic says of some columns."""

    t: Array  # (columns,) T for the class as observed
    max_t: Array  # (1 + shuffles,) the largest T over the tested columns: as observed, and then in each shuffle
    histogram: Array | None = None  # (HISTOGRAM_BINS,) the tested columns' T in all shuffles, if it was asked for


def permutation_test(backend: Backend, statistic: Array, is_tested: Array, with_histogram: bool) -> PermutationTest:
    """Scale a statistic (1 + shuffles, columns) to T, and keep only what p-values need.

    Only the columns of the mask `is_tested` count towards the maxima and the histogram.
    """
    xp = backend.xp
    t = xp.sqrt(statistic) - xp.sqrt(xp.mean(statistic, axis=0))
    tested_t = xp.where(is_tested, t, xp.full_like(t, -math.inf))
    max_t = xp.max(tested_t, axis=1)
    if not with_histogram:
        return PermutationTest(t[0, :], max_t)

    # A column that is not tested goes to a bin beyond the last, which the histogram ignores.
    bins = xp.where(is_tested, histogram_bin(xp, t[1:, :]), HISTOGRAM_BINS)
    histogram = backend.histogram(xp.reshape(bins, (-1,)), HISTOGRAM_BINS)
    return PermutationTest(t[0, :], max_t, xp.astype(histogram, t.dtype))  # all scores are fetched with one dtype


def histogram_bin(xp: Namespace, t: Array) -> Array:
    """Give the bin of each T. Values beyond either end of the histogram fall into the bin at that end."""
    position = (t - HISTOGRAM_START) * HISTOGRAM_BINS_PER_UNIT
    return xp.astype(xp.clip(position, 0, HISTOGRAM_BINS - 1), xp.int32)


def p_values(xp: Namespace, test: PermutationTest, n_searches: int = 1) -> Array:
    """Give p = (1 + shuffles whose largest T reaches the column's T) / (1 + shuffles), for each column.

    When single columns, pairs and triples are searched in turn, each p is multiplied by the number of those
    searches (Bonferroni's correction).
    """
    shuffled_max_t = xp.sort(test.max_t[1:])
    n_shuffles = shuffled_max_t.shape[0]
    n_below = xp.searchsorted(shuffled_max_t, test.t - SCORE_TOLERANCE)
    n_reaching = n_shuffles - n_below
    return xp.minimum(n_searches * (1 + n_reaching) / (1 + n_shuffles), 1)
