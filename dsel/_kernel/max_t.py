"""The max-T permutation test (Westfall and Young), which corrects each column's p-value for all columns.

A statistic is computed for every column, both for the class as observed and for each shuffle of it. It is scaled to

    T = sqrt(statistic) - sqrt(the column's mean statistic),

so that columns with many levels have no advantage. A column's p-value is then the share of shuffles in which *any*
column reaches its T.
"""

import abc
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from dsel._kernel.backend import Backend, Sums
from dsel._kernel.cells import Cells
from dsel._kernel.nominal import Nominal
from dsel._kernel.order import Scales
from dsel._kernel.rounding import SCORE_TOLERANCE
from dsel._kernel.terms.sums import ResponseShape, Term, TermSums
from dsel._typing import Array, Namespace

# For its false discovery rates, a screen needs the T of all columns in all shuffles. It keeps them as a histogram from
# -3 to 13, whose bins are so narrow that each holds at most a few per cent of what lies above it.
HISTOGRAM_START = -3
HISTOGRAM_BINS_PER_UNIT = 128
HISTOGRAM_BINS = 2048

# A strong trend gives G a larger value than its own score test can reach, since z² cannot exceed the number of rows.
# So a statistic of order counts as the leader also if its T is beyond doubt, and at least this share of the largest.
# A perfectly straight line gets about 0.6.
MIN_SHARE_TO_LEAD = 0.5
T_BEYOND_DOUBT = 5.0  # a z of 6, which chance reaches twice in a billion columns


class OrderedSums(NamedTuple):
    """What is known of the ordered columns of a block."""

    by_statistic: dict[str, TermSums]  # by name, the sums of each statistic's term
    scales: Scales
    response_shape: ResponseShape


class CountedBlock(NamedTuple):
    """A block of columns, with its counts for the shuffles. Member 0 of the sums is the class as observed."""

    codes: Array  # (rows, columns), with the rows in the table's order
    sums: Sums
    n_rows: int  # the number of rows in use
    ordered: OrderedSums | None = None  # None if no column of the block is ordered


@dataclass(frozen=True)  # so that equal statistics share a compilation
class Statistic(abc.ABC):
    """A measure of how strongly the class depends on a column."""

    name: ClassVar[str]

    # An additive statistic sees only effects that are alike in all cells. Any other also sees interactions. The
    # statistics of each of these two kinds are a *family*, in which a column gets the largest of its T.
    is_additive: ClassVar[bool]

    # How far its T is raised above that of the others in its family. A larger value gives it a larger share of alpha.
    head_start: ClassVar[float] = 0.0

    # Whether it reads `Sums.gain` even where the counts are pooled. Most of the time for counting goes into that.
    uses_gain: ClassVar[bool] = True

    def get_term(self) -> Term | None:
        """A statistic with a term is defined only for ordered columns. It finds its sums in `CountedBlock.ordered`."""
        return None

    @property
    def uses_order(self) -> bool:
        return self.get_term() is not None

    def prepare(self, backend: Backend, cells: Cells, shuffles: Array) -> tuple[Array, ...]:
        """Make the device arrays that `compute` needs besides the block. This is called once for each pass.

        `shuffles` (rows in use, 1 + shuffles) holds the observed class and then its shuffles, with the rows in
        `cells.row_order`. A block's codes are in the table's order, so a statistic that uses both must reorder one.
        """
        return ()

    @abc.abstractmethod
    def compute(self, xp: Namespace, block: CountedBlock, prepared: tuple[Array, ...]) -> Array:
        """Give the statistic (1 + shuffles, columns), on the scale of a chi-square and never negative."""

    def nominal(self, xp: Namespace, block: CountedBlock, member: "FamilyMember", so_far: Nominal) -> Nominal:
        """Put this statistic's own test of each column in the place of the one so far, where it is the better one."""
        return so_far

    def mean_by_chance(self, xp: Namespace, block: CountedBlock) -> Array | None:
        """Give the statistic's mean over all possible shuffles (columns,), if there is a formula for it.

        A preview has too few shuffles to estimate that mean well.
        """
        return None


class PermutationTest(NamedTuple):
    """What one family of statistics says of some columns."""

    t: Array  # (columns,) T for the class as observed
    max_t: Array  # (1 + shuffles,) the largest T over the tested columns: as observed, and then in each shuffle
    leader: Array  # (columns,) the statistic that accounts for `t`, as its index among all statistics of the pass
    histogram: Array | None = None  # (HISTOGRAM_BINS,) the tested columns' T in all shuffles, if it was asked for


class FamilyMember(NamedTuple):
    """One statistic of a family, computed for a block."""

    number: int  # its index among all statistics of the pass
    values: Array  # (1 + shuffles, columns)
    mean: Array  # (columns,) over the observed class and the shuffles
    head_start: Array  # (columns,) minus infinity where the statistic is not defined
    uses_order: bool


def permutation_test(
    backend: Backend, family: Sequence[FamilyMember], is_tested: Array, with_histogram: bool
) -> PermutationTest:
    """Scale each statistic of a family to T, take the largest, and keep only what p-values need.

    Each column's largest head start counts as 0. So a column that only some of the statistics can test competes with
    the others on equal terms. Only the columns of the mask `is_tested` count towards the maxima and the histogram.
    """
    xp = backend.xp
    largest_head_start = functools.reduce(xp.maximum, [member.head_start for member in family])
    t_by_member = []
    for member in family:
        t_of_member = xp.sqrt(member.values)
        t_of_member -= xp.sqrt(member.mean) + (largest_head_start - member.head_start)
        t_by_member.append(t_of_member)
    t = functools.reduce(xp.maximum, t_by_member)
    leader = _find_leader(xp, family, [t_of_member[0, :] for t_of_member in t_by_member])

    tested_t = xp.where(is_tested, t, -math.inf)  # the T of padding may be anything, even NaN
    max_t = xp.max(tested_t, axis=1)
    if not with_histogram:
        return PermutationTest(t[0, :], max_t, leader)

    # The columns that are not tested have all gone to the first bin, and are taken out of it again.
    histogram = backend.histogram(xp.reshape(histogram_bin(xp, tested_t[1:, :]), (-1,)), HISTOGRAM_BINS)
    n_untested = xp.count_nonzero(xp.logical_not(is_tested)) * (t.shape[0] - 1)
    histogram = xp.concat([histogram[:1] - n_untested, histogram[1:]])
    return PermutationTest(t[0, :], max_t, leader, histogram)


def _find_leader(xp: Namespace, family: Sequence[FamilyMember], observed_t: Sequence[Array]) -> Array:
    """Give the number of each column's leading statistic. Mostly that is the one with the largest T."""
    claims = []
    for member, t in zip(family, observed_t, strict=True):
        claims.append(xp.where(t >= T_BEYOND_DOUBT, t / MIN_SHARE_TO_LEAD, t) if member.uses_order else t)
    largest_claim = functools.reduce(xp.maximum, claims)
    leader = xp.zeros_like(largest_claim)
    for member, claim in zip(family, claims, strict=True):
        leader = xp.where(claim >= largest_claim, float(member.number), leader)
    return leader


def larger_of(xp: Namespace, first: PermutationTest, second: PermutationTest) -> PermutationTest:
    """Take two tests of the same columns as one, by their larger T as observed and in each shuffle."""
    histogram = None
    if first.histogram is not None and second.histogram is not None:
        histogram = first.histogram + second.histogram  # a column that scores high in both counts twice
    return PermutationTest(
        t=xp.maximum(first.t, second.t),
        max_t=xp.maximum(first.max_t, second.max_t),
        leader=xp.where(first.t >= second.t, first.leader, second.leader),
        histogram=histogram,
    )


def histogram_bin(xp: Namespace, t: Array) -> Array:
    """Give the bin of each T. Values beyond either end of the histogram fall into the bin at that end."""
    position = (t - HISTOGRAM_START) * HISTOGRAM_BINS_PER_UNIT
    # On CuPy, `xp.clip` would wait for the device.
    return xp.astype(xp.minimum(xp.maximum(position, 0.0), HISTOGRAM_BINS - 1.0), xp.int32)


def p_values(xp: Namespace, t: Array, max_t: Array, n_searches: int = 1) -> Array:
    """Give p = (1 + shuffles whose largest T reaches the column's T) / (1 + shuffles), for each column.

    When single columns, pairs and triples are searched in turn, each p is multiplied by the number of those
    searches (Bonferroni's correction).
    """
    shuffled_max_t = xp.sort(max_t[1:])
    n_shuffles = shuffled_max_t.shape[0]
    n_below = xp.searchsorted(shuffled_max_t, t - SCORE_TOLERANCE)
    n_reaching = n_shuffles - n_below
    return xp.minimum(n_searches * (1 + n_reaching) / (1 + n_shuffles), 1)
