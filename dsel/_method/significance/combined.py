"""The two families of tests as one: each column gets the larger T, so that one max-T covers all tests and columns."""

import statistics
from typing import NamedTuple

from dsel._kernel.arrays import median
from dsel._kernel.cells import Cells
from dsel._kernel.max_t import PermutationTest, larger_of
from dsel._kernel.scoring import ADDITIVE, INTERACTING
from dsel._method.cell_sizes import has_several_cells
from dsel._options import Options
from dsel._typing import Array, BoolScalar, FloatScalar, Namespace

# Added to the T of the additive tests once both families are on one scale. This gives them about three quarters of
# alpha, since most causes act alike in all cells.
ADDITIVE_HEAD_START = 0.25

# A p-value of 5 / 100 must pass an alpha of 0.05 in float32 too.
ROUNDING_SLACK = 1 + 1e-6


class CombinedTest(NamedTuple):
    """The families that apply, taken together."""

    test: PermutationTest
    shifts: dict[str, Array]  # by name, what was added to each family's T; minus infinity if it does not apply


def combine_tests(
    xp: Namespace, tests: dict[str, PermutationTest], cells: Cells, cells_are_merged: BoolScalar
) -> CombinedTest:
    """Put the families on one scale, and take their maximum, both as observed and in each shuffle.

    The additive tests always apply. The others need several exact cells: merged cells mix the levels of the picks, so
    they hold no interaction to find.
    """
    additive = tests[ADDITIVE]
    if INTERACTING not in tests:
        return CombinedTest(additive, {ADDITIVE: xp.zeros(())})

    interacting = tests[INTERACTING]
    may_interact = has_several_cells(xp, cells) & xp.logical_not(cells_are_merged)
    shifts = {
        ADDITIVE: xp.where(may_interact, _gap_by_chance(xp, interacting, additive) + ADDITIVE_HEAD_START, 0),
        INTERACTING: xp.where(may_interact, 0, -xp.inf),
    }
    combined = larger_of(xp, _shifted(additive, shifts[ADDITIVE]), _shifted(interacting, shifts[INTERACTING]))
    return CombinedTest(combined, shifts)


def _shifted(test: PermutationTest, shift: Array) -> PermutationTest:
    return PermutationTest(test.t + shift, test.max_t + shift, test.leader)


def _gap_by_chance(xp: Namespace, first: PermutationTest, second: PermutationTest) -> Array:
    """Give by how much the median of the first test's maxima exceeds that of the second's.

    In thin cells, the maxima of the per-cell test are so much smaller that the additive tests would always win.
    The medians treat the observed class like any shuffle. That keeps the permutation test exact.
    """
    # A maximum is below 0 only if there are very few candidates, and minus infinity if there are none. It counts as 0.
    return median(xp, xp.maximum(first.max_t, 0)) - median(xp, xp.maximum(second.max_t, 0))


def is_significant(options: Options, p_value: Array, share_of_alpha: FloatScalar = 1) -> Array:
    """Say whether each p-value is within a share of alpha.

    A share can lie below the lowest p-value that the shuffles allow. So to beat every shuffle is always enough.
    `Options.n_shuffles` sees to it that this lowest p-value is at most alpha itself.
    """
    lowest_possible = options.order / (1 + options.n_shuffles)
    is_within_share = p_value <= share_of_alpha * options.alpha * ROUNDING_SLACK
    beats_every_shuffle = p_value <= lowest_possible * ROUNDING_SLACK
    return is_within_share | beats_every_shuffle


def bonferroni_z(alpha: float, n_tests: int) -> float:
    """Give the |z| that a two-sided test must reach, if so many tests share `alpha`."""
    return -statistics.NormalDist().inv_cdf(alpha / n_tests / 2)
