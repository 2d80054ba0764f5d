"""Several tests as one: each column gets the largest of its T, so that a single max-T covers all tests and columns."""

import functools
from typing import NamedTuple

from dsel._kernel.arrays import median
from dsel._kernel.cells import Cells
from dsel._kernel.max_t import PermutationTest
from dsel._method.cell_sizes import has_several_cells
from dsel._method.picks import Picks
from dsel._method.significance.base import Situation
from dsel._method.significance.registry import TESTS
from dsel._options import Options
from dsel._typing import Array, BoolScalar, FloatScalar, Namespace

# A p-value of 5 / 100 must pass an alpha of 0.05 in float32 too.
ROUNDING_SLACK = 1 + 1e-6


class CombinedTest(NamedTuple):
    """The tests that apply, taken together."""

    test: PermutationTest
    shifts: dict[str, Array]  # by name, what was added to each test's T; minus infinity if the test does not apply


def combine_tests(
    xp: Namespace, tests: dict[str, PermutationTest], cells: Cells, picks: Picks, cells_are_merged: BoolScalar
) -> CombinedTest:
    """Put the tests that apply on one scale, and take their maximum, both as observed and in each shuffle."""
    situation = Situation(has_several_cells(xp, cells), cells_are_merged, picks.has_binned_covariate)
    shifts = _shifts(xp, tests, situation)
    t = functools.reduce(xp.maximum, [tests[name].t + shift for name, shift in shifts.items()])
    max_t = functools.reduce(xp.maximum, [tests[name].max_t + shift for name, shift in shifts.items()])
    return CombinedTest(PermutationTest(t, max_t), shifts)


def _shifts(xp: Namespace, tests: dict[str, PermutationTest], situation: Situation) -> dict[str, Array]:
    """Work out what to add to each test's T.

    Chance gives the tests maxima of different sizes. In thin cells, those of the per-cell test are so much smaller that
    the pooled test would always win. So each test is shifted until the median of its maxima equals that of the
    *reference*, the first test that applies, and then by its head start over the reference. The choice of the reference
    changes no p-value; it only keeps T on that test's scale. At least one test always applies.

    The medians treat the observed class like any shuffle. That keeps the permutation test exact.
    """
    # A maximum is below 0 only if there are very few candidates, and minus infinity if there are none. It counts as 0.
    medians = {test.name: median(xp, xp.maximum(tests[test.name].max_t, 0)) for test in TESTS}
    applies = {test.name: test.applies(xp, situation) for test in TESTS}

    reference_median: FloatScalar = 0.0
    reference_head_start: FloatScalar = 0.0
    for test in reversed(TESTS):  # backwards, so that the first test that applies has the last word
        reference_median = xp.where(applies[test.name], medians[test.name], reference_median)
        reference_head_start = xp.where(applies[test.name], test.head_start, reference_head_start)

    shifts = {}
    for test in TESTS:
        shift = (reference_median - medians[test.name]) + (test.head_start - reference_head_start)
        shifts[test.name] = xp.where(applies[test.name], shift, -xp.inf)
    return shifts


def is_significant(options: Options, p_value: Array, share_of_alpha: FloatScalar = 1) -> Array:
    """Say whether each p-value is within a share of alpha.

    A share can lie below the lowest p-value that the shuffles allow. So to beat every shuffle is always enough.
    `Options.n_shuffles` sees to it that this lowest p-value is at most alpha itself.
    """
    lowest_possible = options.order / (1 + options.n_shuffles)
    is_within_share = p_value <= share_of_alpha * options.alpha * ROUNDING_SLACK
    beats_every_shuffle = p_value <= lowest_possible * ROUNDING_SLACK
    return is_within_share | beats_every_shuffle
