"""A screen: the scores of a single step, and a false discovery rate for each. This runs on the host only."""

from typing import NamedTuple, Protocol

import numpy as np

from dsel._kernel.cells import Cells
from dsel._kernel.entropy import Estimate
from dsel._kernel.max_t import histogram_bin
from dsel._kernel.nominal import Nominal
from dsel._kernel.rounding import SCORE_TOLERANCE
from dsel._kernel.scoring import ADDITIVE, Scores
from dsel._kernel.streams import Purpose, Stream
from dsel._method.cell_sizes import are_thin, merging_may_help
from dsel._method.conditioning import condition_on
from dsel._method.driver import Driver
from dsel._method.picks import Picks
from dsel._method.significance.combined import CombinedTest, combine_tests
from dsel._typing import NUMPY, Array, BoolArray, FloatArray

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
    t: FloatArray
    max_t: FloatArray  # (1 + shuffles,) the largest T as observed, and then in each shuffle
    q_value: FloatArray
    cells: Cells  # those that the entropies are conditional on
    cells_are_merged: bool
    nominal: Nominal  # from the cells that leave the most rows to compare


class _Pass(NamedTuple):
    """One pass of a screen, in exact cells or in merged ones."""

    cells: Cells
    scores: Scores
    combined: CombinedTest


def screen_candidates(driver: ScreenDriver, exact_cells: Cells, picks: Picks, eligible: BoolArray) -> ScreenScores:
    """Score the eligible columns, given the picks.

    Where a step would try exact cells and then merged ones, a screen makes both passes, and takes the larger T of each
    column and of each shuffle. Its entropies come from the merged cells if the exact ones are thin.
    """
    is_thin = bool(are_thin(NUMPY, exact_cells, picks))
    passes = [_make_pass(driver, exact_cells, picks, eligible, cells_are_merged=False, with_draws=not is_thin)]
    if merging_may_help(NUMPY, exact_cells, picks):
        passes.append(_make_pass(driver, exact_cells, picks, eligible, cells_are_merged=True, with_draws=is_thin))

    t = np.max([np.asarray(one_pass.combined.test.t) for one_pass in passes], axis=0)
    max_t = np.max([np.asarray(one_pass.combined.test.max_t) for one_pass in passes], axis=0)
    eligible_t = t[eligible]
    n_shuffled_reaching = np.sum([_count_shuffled_reaching(one_pass, eligible_t) for one_pass in passes], axis=0)
    q_value = np.ones(len(t))
    q_value[eligible] = q_values(eligible_t, n_shuffled_reaching, n_shuffles=len(max_t) - 1)

    pass_with_draws = passes[-1] if is_thin else passes[0]
    estimate = pass_with_draws.scores.entropies()
    nominal = passes[-1].scores.nominal
    assert nominal is not None
    return ScreenScores(estimate, t, max_t, q_value, pass_with_draws.cells, is_thin, nominal)


def _make_pass(
    driver: ScreenDriver,
    exact_cells: Cells,
    picks: Picks,
    eligible: BoolArray,
    cells_are_merged: bool,
    with_draws: bool,
) -> _Pass:
    purpose = Purpose.MERGED if cells_are_merged else Purpose.STEP
    stream = Stream(purpose, picks.n_picks)
    conditioning = condition_on(driver, exact_cells, picks, picks.in_use(NUMPY), cells_are_merged)
    cells = conditioning.cells
    in_one_read = with_draws and conditioning.shares_cells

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
    if with_draws and not in_one_read:
        scores = scores._replace(estimate=driver.estimate_entropies(cells, eligible))
    return _Pass(cells, scores, combine_tests(NUMPY, scores.tests, cells, cells_are_merged))


def _count_shuffled_reaching(one_pass: _Pass, t: FloatArray) -> FloatArray:
    """For each observed T, count the values of T over all columns and all shuffles that are at least as large.

    The count errs upwards, which is the safe side. It takes in the whole bin of the histogram that holds the observed
    T, and a column that reaches it in both families of tests counts twice.
    """
    n_reaching = np.zeros(len(t))
    for name, shift in one_pass.combined.shifts.items():
        test_applies = np.isfinite(float(shift))
        if test_applies:
            histogram = np.asarray(one_pass.scores.tests[name].histogram)
            n_in_bin_or_above = np.cumsum(histogram[::-1])[::-1]
            bins = histogram_bin(NUMPY, t - float(shift) - SCORE_TOLERANCE)
            n_reaching += n_in_bin_or_above[np.asarray(bins)]
    return n_reaching


def q_values(t: FloatArray, n_shuffled_reaching: FloatArray, n_shuffles: int) -> FloatArray:
    """Give Benjamini and Hochberg's false discovery rates, with the shuffles as the null distribution.

    If all columns at or above some cut in T are called discoveries, the share of noise among them is about

        (discoveries in an average shuffle) / (discoveries for the observed class).

    A column's q-value is the lowest such share of any cut that keeps the column.
    """
    rising = np.argsort(t)
    cuts = t[rising]
    n_discoveries = len(cuts) - np.searchsorted(cuts, cuts)
    n_false_discoveries = (1 + n_shuffled_reaching[rising]) / (1 + n_shuffles)
    false_share = np.minimum(n_false_discoveries / n_discoveries, 1)
    q_value = np.empty(len(t))
    q_value[rising] = np.minimum.accumulate(false_share)
    return q_value


def significance_threshold(max_t: FloatArray, level: float) -> float | None:
    """Give the T above which p is at most `level`, or None if there are too few shuffles for so small a p."""
    shuffled_max_t = np.sort(max_t[1:])
    # p = (1 + the shuffles that reach T) / (1 + shuffles), so T must beat the shuffle of this rank from the top.
    rank_to_beat = int(level * (1 + len(shuffled_max_t)) + ROUNDING_SLACK)
    if rank_to_beat == 0:
        return None
    return float(shuffled_max_t[-rank_to_beat]) + SCORE_TOLERANCE
