"""The first part of a step: test the candidates against shuffles of the class, and admit those that beat chance.

Two numbers rank the candidates afterwards. T is a candidate's score in a test. k is its gain in entropy, in units of
the entropy's spread over the *draws*, which are random halves of the rows. A test is *additive* if it sees only effects
that are alike in all cells, as the pooled, trend and bend tests do.
"""

from typing import NamedTuple

import numpy as np

from dsel._kernel.cells import Cells
from dsel._kernel.entropy import Estimate
from dsel._kernel.max_t import PermutationTest, p_values
from dsel._kernel.registry import load_backend
from dsel._kernel.rounding import SCORE_TOLERANCE
from dsel._kernel.scoring import ADDITIVE, Scores
from dsel._kernel.streams import Purpose, Stream
from dsel._method.cell_mode import CellMode, share_of_alpha
from dsel._method.cell_sizes import are_thin, has_several_cells, merging_may_help
from dsel._method.conditioning import Conditioning, condition_on
from dsel._method.driver import Driver
from dsel._method.picks import Picks
from dsel._method.significance.combined import combine_tests, is_significant
from dsel._method.significance.registry import TESTS
from dsel._typing import Array, BoolArray, BoolScalar, FloatScalar, IntScalar, Namespace

# An interaction is *clear* if its T exceeds that of every shuffle by this much, which is about one standard error.
# Among so many steps, a column of noise would too often just beat every shuffle.
CLEAR_MARGIN = 1.0


class Evidence(NamedTuple):
    """What the tests say of each candidate. Every field has one value for each."""

    is_admitted: Array
    p_value: Array  # corrected for all candidates and all tests
    t: Array  # the largest T of the tests
    admitted_by: Array  # the test to name for it, as its index in `TESTS`; an additive one, if that would admit it
    t_is_additive: Array  # whether that T comes from an additive test
    t_uses_order: Array  # whether it comes from a test of magnitudes, which can see what the entropy of bins misses
    rank_by_t: Array  # whether k is no guide to the candidate, so that T must rank it
    is_interaction: Array  # whether no additive test would see it, so that it acts only together with the picks
    is_clear_interaction: Array  # whether it also beats every shuffle by CLEAR_MARGIN


class Attempt(NamedTuple):
    """One test of all candidates, in one set of cells."""

    cells: Cells  # those of the entropies
    evidence: Evidence
    model_weights: Array  # of the latest model of the picks
    may_retry_merged: BoolScalar = False  # whether these are exact cells that merged ones may follow
    estimate: Estimate | None = None  # the entropies, if the same pass took the draws too
    may_win: Array | None = None  # a mask, if only some of the admitted candidates may be chosen
    additive_max_t: Array | None = None  # (1 + shuffles,) of the additive tests, if they were run


class Setting(NamedTuple):
    """All that is settled before an attempt makes its pass."""

    conditioning: Conditioning
    stream: Stream
    cells_are_merged: BoolScalar
    may_retry_merged: BoolScalar
    alpha_share: FloatScalar

    @property
    def family(self) -> str | None:
        """The only family of tests that counts, or None if both may. A trace does not know its cells in advance."""
        return ADDITIVE if self.cells_are_merged is True else None


def test_candidates(driver: Driver, exact_cells: Cells, picks: Picks, eligible: Array, mode: IntScalar) -> Attempt:
    """Test the columns of the mask `eligible`, in the cells that `mode` names."""
    if not driver.options.calibrated:
        return Attempt(exact_cells, admit_all(driver.xp, eligible), picks.model_weights)
    setting = set_up_attempt(driver, exact_cells, picks, mode)
    return attempt_from(driver, setting, picks, run_tests(driver, setting, eligible), eligible)


def set_up_attempt(driver: Driver, exact_cells: Cells, picks: Picks, mode: IntScalar) -> Setting:
    """Make the cells that `mode` names, and work out the attempt's share of alpha."""
    xp = driver.xp
    cells_are_merged = mode != CellMode.EXACT.value
    may_retry_merged = merging_may_help(xp, exact_cells, picks) & xp.logical_not(cells_are_merged)
    conditioning = condition_on(driver, exact_cells, picks, picks.in_use(xp), cells_are_merged)
    # Both attempts at a step may use the same random numbers, since splitting alpha is valid however they are related.
    stream = Stream(Purpose.STEP, picks.n_picks)
    share = share_of_alpha(xp, cells_are_merged, may_retry_merged)
    return Setting(conditioning, stream, cells_are_merged, may_retry_merged, share)


def run_tests(driver: Driver, setting: Setting, columns: Array, may_take_draws: bool = True) -> Scores:
    """Test the columns of a mask against all shuffles."""
    conditioning = setting.conditioning
    # The draws are wasted if nothing is admitted. But where each pass reads a file, a second pass would cost more.
    saves_a_read = driver.rereads_columns and driver.options.keep_scores and conditioning.shares_cells

    def test_in(cells: Cells) -> Scores:
        with_draws = may_take_draws and saves_a_read and cells is conditioning.test_cells
        return driver.test_columns(cells, columns, setting.stream, with_draws=with_draws, family=setting.family)

    return conditioning.run_tests(test_in)


def attempt_from(driver: Driver, setting: Setting, picks: Picks, scores: Scores, eligible: Array) -> Attempt:
    """Decide which of the `eligible` columns their scores admit."""
    conditioning = setting.conditioning
    evidence = weigh_evidence(
        driver, scores.tests, conditioning.cells, picks, eligible, setting.cells_are_merged, setting.alpha_share
    )
    return Attempt(
        cells=conditioning.cells,
        evidence=evidence,
        model_weights=conditioning.model_weights,
        may_retry_merged=setting.may_retry_merged,
        estimate=scores.estimate,
        additive_max_t=scores.tests[ADDITIVE].max_t,
    )


def best_candidates(t: Array, candidates: Array, count: int) -> BoolArray:
    """Mark so many of the candidates of a mask, those with the largest T. This is for the host only.

    T is counted in whole tolerances, so that equal candidates rank by their index on every backend.
    """
    is_candidate = np.asarray(candidates)
    columns = np.flatnonzero(is_candidate & (np.asarray(t) > -np.inf))
    if len(columns) > count:
        merit = np.round(np.asarray(t)[columns] / SCORE_TOLERANCE)
        columns = columns[np.asarray(load_backend("numpy").top_indices(merit, count))]
    is_best = np.zeros(len(is_candidate), bool)
    is_best[columns] = True
    return is_best


def admit_all(xp: Namespace, eligible: Array) -> Evidence:
    """Give the evidence under the paper's rule, which tests nothing: all candidates are admitted alike."""
    never = xp.zeros(eligible.shape, dtype=xp.bool)
    return Evidence(
        is_admitted=eligible,
        p_value=xp.ones(eligible.shape),
        t=xp.zeros(eligible.shape),
        admitted_by=xp.zeros(eligible.shape),
        t_is_additive=never,
        t_uses_order=never,
        rank_by_t=never,
        is_interaction=never,
        is_clear_interaction=never,
    )


def weigh_evidence(
    driver: Driver,
    tests: dict[str, PermutationTest],
    cells: Cells,
    picks: Picks,
    eligible: Array,
    cells_are_merged: BoolScalar,
    alpha_share: FloatScalar,
) -> Evidence:
    """Turn the tests of one pass into p-values, and admit the candidates whose p is within the share of alpha."""
    xp = driver.xp
    options = driver.options
    combined = combine_tests(xp, tests, cells, cells_are_merged).test
    p_value = p_values(xp, combined.t, combined.max_t, n_searches=options.order)

    def led_by(is_meant: list[bool]) -> Array:
        return xp.asarray(is_meant)[xp.astype(combined.leader, xp.int32)]

    cells_are_several = has_several_cells(xp, cells)
    t_is_additive = led_by([test.is_additive for test in TESTS]) & cells_are_several
    t_uses_order = led_by([test.uses_order for test in TESTS])
    # This only describes a candidate, and admits none. So it uses the whole of alpha.
    additive_p_value = p_values(xp, tests[ADDITIVE].t, tests[ADDITIVE].max_t, n_searches=options.order)
    has_additive_effect = is_significant(options, additive_p_value)
    is_interaction = xp.logical_not(has_additive_effect) & cells_are_several
    is_clear = eligible & (combined.t > xp.max(combined.max_t[1:]) + CLEAR_MARGIN)

    return Evidence(
        is_admitted=eligible & is_significant(options, p_value, alpha_share),
        p_value=p_value,
        t=combined.t,
        admitted_by=xp.where(has_additive_effect, tests[ADDITIVE].leader, combined.leader),
        t_is_additive=t_is_additive,
        t_uses_order=t_uses_order,
        # Like the per-cell test, k is computed from levels, cell by cell. So it misses what only an additive test sees,
        # and in thin cells it is largest for whichever column has the most levels.
        rank_by_t=t_is_additive | t_uses_order | are_thin(xp, cells, picks),
        is_interaction=is_interaction,
        is_clear_interaction=is_interaction & is_clear,
    )
