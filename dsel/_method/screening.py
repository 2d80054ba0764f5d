"""A screen: the scores of a single step, and a false discovery rate for each."""

from typing import NamedTuple, Protocol, cast

import numpy as np

from dsel._kernel.cells import Cells
from dsel._kernel.entropy import Estimate
from dsel._kernel.max_t import histogram_bin
from dsel._kernel.nominal import Nominal
from dsel._kernel.rounding import SCORE_TOLERANCE
from dsel._kernel.scatter import with_entries
from dsel._kernel.scoring import ADDITIVE, Scores
from dsel._kernel.streams import Purpose, Stream
from dsel._method.cell_sizes import are_thin, merging_may_help
from dsel._method.conditioning import condition_on
from dsel._method.driver import Driver
from dsel._method.picks import Picks
from dsel._method.significance.combined import CombinedTest, combine_tests
from dsel._typing import Array, BoolScalar, FloatArray, Namespace

# Added before a product is rounded down, so that 0.29 x 100 = 28.999999999999996 gives 29.
ROUNDING_SLACK = 1e-9


class ScreenDriver(Driver, Protocol):
    """A driver that can also keep a histogram of all the T that the shuffles give, and each column's own test."""

    def test_columns(
        self,
        cells: Cells,
        columns: Array,
        stream: Stream,
        *,
        with_draws: bool,
        family: str | None = None,
        for_screen: bool = False,
    ) -> Scores: ...


class ScreenScores(NamedTuple):
    """The scores of all candidates, in the order of the columns."""

    estimate: Estimate
    t: Array
    max_t: Array  # (1 + shuffles,) the largest T as observed, and then in each shuffle
    q_value: Array
    cells: Cells  # those that the entropies are conditional on
    cells_are_merged: BoolScalar
    nominal: Nominal  # from the cells that leave the most rows to compare


class _Pass(NamedTuple):
    """One pass of a screen, in exact cells or in merged ones."""

    cells: Cells
    scores: Scores
    combined: CombinedTest


class _JoinedPasses(NamedTuple):
    """What the one or two passes of a screen say together."""

    t: Array
    max_t: Array
    n_shuffled_reaching: Array  # (columns,) the values of T in all columns and shuffles that reach each column's own
    nominal: Nominal
    cells: Cells  # those for the entropies
    estimate: Estimate | None  # None unless a pass in those cells took the draws too


def screen_candidates(driver: ScreenDriver, exact_cells: Cells, picks: Picks, eligible: Array) -> ScreenScores:
    """Score the eligible columns, given the picks.

    Where a step would try exact cells and then merged ones, a screen makes both passes, and takes the larger T of each
    column and of each shuffle. Its entropies come from the merged cells if the exact ones are thin.
    """
    xp = driver.xp
    is_thin = are_thin(xp, exact_cells, picks)
    exact = _make_pass(driver, exact_cells, picks, eligible, cells_are_merged=False, with_draws=xp.logical_not(is_thin))

    def exact_alone() -> _JoinedPasses:
        return _join_passes(xp, [exact], exact.cells, exact.scores.estimate)

    def with_merged_pass() -> _JoinedPasses:
        merged = _make_pass(driver, exact_cells, picks, eligible, cells_are_merged=True, with_draws=is_thin)
        cells, estimate = driver.cond(
            is_thin, lambda: (merged.cells, merged.scores.estimate), lambda: (exact.cells, exact.scores.estimate)
        )
        return _join_passes(xp, [exact, merged], cells, estimate)

    has_positions = picks.features.shape[0] > 0  # without any, a trace need not even compile the second pass
    joined = driver.cond(has_positions and merging_may_help(xp, exact_cells, picks), with_merged_pass, exact_alone)
    estimate = joined.estimate
    if estimate is None:
        estimate = driver.estimate_entropies(joined.cells, eligible)
    q_value = q_values(xp, joined.t, eligible, joined.n_shuffled_reaching, n_shuffles=joined.max_t.shape[0] - 1)
    return ScreenScores(estimate, joined.t, joined.max_t, q_value, joined.cells, is_thin, joined.nominal)


def _make_pass(
    driver: ScreenDriver,
    exact_cells: Cells,
    picks: Picks,
    eligible: Array,
    cells_are_merged: bool,
    with_draws: BoolScalar,
) -> _Pass:
    """Test the columns. If their entropies are wanted `with_draws`, take those too where it saves a read."""
    purpose = Purpose.MERGED if cells_are_merged else Purpose.STEP
    stream = Stream(purpose, picks.n_picks)
    conditioning = condition_on(driver, exact_cells, picks, picks.in_use(driver.xp), cells_are_merged)
    cells = conditioning.cells
    in_one_read = conditioning.shares_cells and bool(with_draws)

    def test_in(tested: Cells) -> Scores:
        takes_draws = in_one_read and tested is conditioning.test_cells
        return driver.test_columns(
            tested,
            eligible,
            stream,
            with_draws=takes_draws,
            family=ADDITIVE if cells_are_merged else None,
            for_screen=True,
        )

    scores = conditioning.run_tests(test_in)
    return _Pass(cells, scores, combine_tests(driver.xp, scores.tests, cells, cells_are_merged))


def _join_passes(xp: Namespace, passes: list[_Pass], cells: Cells, estimate: Estimate | None) -> _JoinedPasses:
    t = xp.max(xp.stack([one_pass.combined.test.t for one_pass in passes]), axis=0)
    max_t = xp.max(xp.stack([one_pass.combined.test.max_t for one_pass in passes]), axis=0)
    n_reaching = xp.sum(xp.stack([_count_shuffled_reaching(xp, one_pass, t) for one_pass in passes]), axis=0)
    nominal = passes[-1].scores.nominal
    assert nominal is not None
    return _JoinedPasses(t, max_t, n_reaching, nominal, cells, estimate)


def _count_shuffled_reaching(xp: Namespace, one_pass: _Pass, t: Array) -> Array:
    """For each observed T, count the values of T over all columns and all shuffles that are at least as large.

    The count errs upwards, which is the safe side. It takes in the whole bin of the histogram that holds the observed
    T, and a column that reaches it in both families of tests counts twice.
    """
    t = xp.where(xp.isnan(t), -xp.inf, t)  # the T of a column that is no candidate may be anything
    n_reaching = xp.zeros_like(t)
    for name, shift in one_pass.combined.shifts.items():
        histogram = one_pass.scores.tests[name].histogram
        assert histogram is not None
        n_in_bin_or_above = xp.flip(xp.cumulative_sum(xp.flip(histogram)))
        test_applies = xp.isfinite(shift)
        bins = histogram_bin(xp, t - xp.where(test_applies, shift, 0) - SCORE_TOLERANCE)
        n_reaching = n_reaching + xp.where(test_applies, n_in_bin_or_above[bins], 0)
    return n_reaching


def q_values(xp: Namespace, t: Array, eligible: Array, n_shuffled_reaching: Array, n_shuffles: int) -> Array:
    """Give Benjamini and Hochberg's false discovery rates, with the shuffles as the null distribution.

    If all columns at or above some cut in T are called discoveries, the share of noise among them is about

        (discoveries in an average shuffle) / (discoveries for the observed class).

    A column's q-value is the lowest such share of any cut that keeps the column. It is 1 for one that is not eligible.
    """
    t = xp.where(eligible, t, -xp.inf)
    rising = xp.argsort(t, stable=False)
    cuts = t[rising]
    n_discoveries = cuts.shape[0] - xp.searchsorted(cuts, cuts)
    n_false_discoveries = (1 + n_shuffled_reaching[rising]) / (1 + n_shuffles)
    false_share = xp.where(eligible[rising], xp.minimum(n_false_discoveries / n_discoveries, 1), 1)
    lowest_so_far = cast(np.ufunc, xp.minimum).accumulate(cast(FloatArray, false_share))  # NumPy and JAX both have this
    return with_entries(false_share, rising, lowest_so_far)


def significance_threshold(max_t: Array, level: float) -> float | None:
    """Give the T above which p is at most `level`, or None if there are too few shuffles for so small a p."""
    shuffled_max_t = np.sort(np.asarray(max_t[1:]))
    # p = (1 + the shuffles that reach T) / (1 + shuffles), so T must beat the shuffle of this rank from the top.
    rank_to_beat = int(level * (1 + len(shuffled_max_t)) + ROUNDING_SLACK)
    if rank_to_beat == 0:
        return None
    return float(shuffled_max_t[-rank_to_beat]) + SCORE_TOLERANCE
