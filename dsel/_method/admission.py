"""The first part of a step: test the candidates against shuffles of the class, and admit those that beat chance.

Two numbers rank the candidates afterwards. T is a candidate's score in a test. k is its gain in entropy, in units of
the entropy's spread over the *draws*, which are random halves of the rows. A test is *additive* if it sees only effects
that are alike in all cells, as the pooled test does.
"""

from typing import NamedTuple

from dsel._kernel.cells import Cells
from dsel._kernel.entropy import Estimate
from dsel._kernel.max_t import PermutationTest, p_values
from dsel._kernel.streams import Purpose, Stream
from dsel._method.cell_mode import CellMode, share_of_alpha
from dsel._method.cell_sizes import are_thin, has_several_cells, merging_may_help
from dsel._method.driver import Driver
from dsel._method.merged import exact_or_merged_cells
from dsel._method.picks import Picks
from dsel._method.significance.combined import combine_tests, is_significant
from dsel._method.significance.registry import TESTS
from dsel._typing import Array, BoolScalar, FloatScalar, IntScalar, Namespace


class Evidence(NamedTuple):
    """What the tests say of each candidate. Every field has one value for each."""

    is_admitted: Array
    p_value: Array  # corrected for all candidates and all tests
    t: Array  # the largest T of the tests
    t_is_additive: Array  # whether that T comes from an additive test
    rank_by_t: Array  # whether k is no guide to the candidate, so that T must rank it
    is_interaction: Array  # whether no additive test would see it, so that it acts only together with the picks


class Attempt(NamedTuple):
    """One test of all candidates, in one set of cells."""

    cells: Cells
    evidence: Evidence
    model_weights: Array  # of the model behind the cells if they are merged, and otherwise those from before
    may_retry_merged: BoolScalar = False  # whether these are exact cells that merged ones may follow
    estimate: Estimate | None = None  # the entropies, if the same pass took the draws too


def test_candidates(driver: Driver, exact_cells: Cells, picks: Picks, eligible: Array, mode: IntScalar) -> Attempt:
    """Test the columns of the mask `eligible`, in the cells that `mode` names."""
    xp = driver.xp
    if not driver.options.calibrated:
        return Attempt(exact_cells, admit_all(xp, eligible), picks.model_weights)

    cells_are_merged = mode != CellMode.EXACT.value
    may_retry_merged = merging_may_help(xp, exact_cells, picks) & xp.logical_not(cells_are_merged)
    all_picks = picks.in_use(xp)
    cells, model_weights = exact_or_merged_cells(driver, exact_cells, picks, all_picks, cells_are_merged)

    # Both attempts at a step may use the same random numbers, since splitting alpha is valid however they are related.
    stream = Stream(Purpose.STEP, picks.n_picks)
    # The draws are wasted if nothing is admitted. But where each pass reads a file, a second pass would cost more.
    scores = driver.test_columns(cells, eligible, stream, with_draws=driver.rereads_columns)
    share = share_of_alpha(xp, cells_are_merged, may_retry_merged)
    evidence = weigh_evidence(driver, scores.tests, cells, picks, eligible, cells_are_merged, share)
    return Attempt(cells, evidence, model_weights, may_retry_merged, scores.estimate)


def admit_all(xp: Namespace, eligible: Array) -> Evidence:
    """Give the evidence under the paper's rule, which tests nothing: all candidates are admitted alike."""
    never = xp.zeros(eligible.shape, dtype=xp.bool)
    return Evidence(
        is_admitted=eligible,
        p_value=xp.ones(eligible.shape),
        t=xp.zeros(eligible.shape),
        t_is_additive=never,
        rank_by_t=never,
        is_interaction=never,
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
    combined = combine_tests(xp, tests, cells, picks, cells_are_merged)
    p_value = p_values(xp, combined.test, n_searches=options.order)

    t_is_additive = xp.zeros(eligible.shape, dtype=xp.bool)
    has_additive_effect = xp.zeros(eligible.shape, dtype=xp.bool)
    for name in [test.name for test in TESTS if test.is_additive]:
        gives_largest_t = tests[name].t + combined.shifts[name] >= combined.test.t  # a tie counts as additive
        t_is_additive = t_is_additive | gives_largest_t
        # This only describes a candidate, and admits none. So it uses the whole of alpha, and it asks even a test that
        # is barred from admitting candidates in these cells.
        p_value_of_test = p_values(xp, tests[name], n_searches=options.order)
        has_additive_effect = has_additive_effect | is_significant(options, p_value_of_test)

    return Evidence(
        is_admitted=eligible & is_significant(options, p_value, alpha_share),
        p_value=p_value,
        t=combined.test.t,
        t_is_additive=t_is_additive,
        # Like the per-cell test, k is computed cell by cell. So it misses what only an additive test sees, and in thin
        # cells it is largest for whichever column has the most levels.
        rank_by_t=t_is_additive | are_thin(xp, cells, picks),
        is_interaction=xp.logical_not(has_additive_effect) & has_several_cells(xp, cells),
    )
