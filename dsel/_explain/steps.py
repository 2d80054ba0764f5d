"""From the outcome of a step to the record that the user sees."""

import dataclasses
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsel._input.table import Names
from dsel._kernel.arrays import stable_order
from dsel._kernel.entropy import Estimate, k_value
from dsel._kernel.passes import estimate_of
from dsel._kernel.rounding import SCORE_TOLERANCE
from dsel._results import Dropped, Screen, Step
from dsel._results.step import step_from_scores
from dsel._rule import paper
from dsel._rule.engine import Engine
from dsel._rule.evidence import Evidence, best_few, p_of_beating_all
from dsel._rule.picks import NONE, Picks
from dsel._rule.products import PRODUCT
from dsel._rule.state import Memory, Outcome, entropy_pass
from dsel._rule.step import MAX_NARROW_COLUMNS, quick_pass
from dsel._rule.tests import Test
from dsel._typing import NUMPY, Array, BoolArray, IntArray

TREND = "trend"
BEND = "bend"
PATTERN = "pattern"
WITH_PARTNER = "product"

WORD_FOR_TEST = {
    Test.TREND: TREND,
    Test.BEND: BEND,
    Test.POOLED: PATTERN,
    Test.ENTROPY: PATTERN,
    Test.TREND_BETWEEN: TREND,
    Test.BEND_BETWEEN: BEND,
    Test.LEVELS_BETWEEN: PATTERN,
    PRODUCT: WITH_PARTNER,
}
TESTS_BETWEEN_GROUPS = (Test.TREND_BETWEEN, Test.BEND_BETWEEN, Test.LEVELS_BETWEEN)

# Of a wide table, a step records so many candidates, unless `keep_scores` asks for all.
N_ALWAYS_RECORDED = 32

# A score has a standard error of about this, so a gap of this size could be reversed in another sample of rows.
NEAR_TIE_SCORE = 1.0


class Settled(NamedTuple):
    """A selection whose picks are final."""

    steps: list[Step]
    picks: Picks
    included: list[int]
    dropped: list[Dropped]
    # The chi-square and the degrees of freedom of each pick that the review has tested since the picks last changed.
    in_review: dict[int, tuple[float, float]]

    @property
    def position_of_kept(self) -> dict[int, int]:
        """The position of each kept column: first the included ones, and then the picks in the order of their steps."""
        position_of = {column: position for position, column in enumerate(np.asarray(self.picks.column).tolist())}
        picked = [column for step in self.steps for column in step.features]
        return {column: position_of[column] for column in [*self.included, *picked] if column in position_of}

    @property
    def kept_columns(self) -> IntArray:
        return np.array(list(self.position_of_kept), np.intp)


def follows_values(step: Step) -> bool:
    """Say whether the test that admitted a pick took its values as amounts."""
    return step.test in (TREND, WITH_PARTNER)


def record_step(
    engine: Engine, names: Names, outcome: Outcome, candidates: Array, memory: Memory, subsets: IntArray | None = None
) -> Step:
    """Record how the winner was picked from a mask of candidates. Each stands for one of some `subsets`, or itself."""
    if outcome.given is None:
        contest = _contest_by_k(outcome, np.asarray(candidates))
    else:
        contest = _contest_by_score(engine, outcome, np.asarray(candidates), memory)
    winner = int(outcome.winner)
    estimate, evidence, _, is_tied, is_close = contest
    k = np.asarray(k_value(NUMPY, evidence.gain, estimate.spread), np.float64)
    is_close = is_close & np.asarray(paper.comes_close(NUMPY, engine.options.n_draws, estimate, k, winner))
    order = _order_of_report(contest, k, winner)

    def in_order(by_column: Array) -> NDArray[np.float64]:
        return np.asarray(by_column)[order].astype(np.float64)

    is_tested = outcome.given is not None
    scores = Screen(  # `step.scores` is a table of the candidates, like a screen's but without their scores
        subsets=(order[:, None] if subsets is None else subsets[order]).astype(np.intp),
        h=in_order(estimate.h),
        sigma=in_order(estimate.sigma),
        k=in_order(k),
        p_value=in_order(evidence.p_value) if is_tested else np.full(len(order), np.nan),
        score=None,
        baseline=(float(estimate.h_current), float(estimate.sigma_current)),
        _names=names,
        merged=bool(outcome.is_merged),
        _net_gain=in_order(evidence.gain) if is_tested else None,
    )
    step = step_from_scores(scores, is_tied[order] & (order != winner), (is_close & ~is_tied)[order])
    if not is_tested:
        return step
    test = int(evidence.test[winner])
    compared = None if engine.target.groups is None else "between" if test in TESTS_BETWEEN_GROUPS else "within"
    return dataclasses.replace(step, test=WORD_FOR_TEST[test], net_gain=step.gain, compared=compared)


def with_partner(step: Step, outcome: Outcome, picks: Picks) -> Step:
    """Name the pick with which a product was admitted."""
    if int(outcome.partner) == NONE:
        return step
    return dataclasses.replace(step, partner=int(picks.column[outcome.partner]))


def as_untested(step: Step) -> Step:
    """Mark a pick that only `min_features` has asked for."""
    return dataclasses.replace(step, untested=True, p_value=None, near_ties=[])


class _Contest(NamedTuple):
    """The candidates of a step. The last three fields are masks of the columns."""

    estimate: Estimate
    evidence: Evidence
    is_recorded: BoolArray
    is_tied: BoolArray  # the winner, and those that did exactly as well
    is_close: BoolArray  # those that are near ties, if their k is close to the winner's too


def _contest_by_k(outcome: Outcome, candidates: BoolArray) -> _Contest:
    assert outcome.estimate is not None
    passes = outcome.evidence.is_admitted
    is_tied = paper.leader_by_k(NUMPY, outcome.estimate, passes).is_tied
    return _Contest(outcome.estimate, outcome.evidence, candidates, np.asarray(is_tied), np.asarray(passes))


def _contest_by_score(engine: Engine, outcome: Outcome, candidates: BoolArray, memory: Memory) -> _Contest:
    """The rule needed no entropies, and may have tested only its working set. What is missing is worked out here."""
    assert outcome.given is not None
    evidence = outcome.evidence
    score = np.asarray(evidence.score)
    is_tested = candidates & (score > -np.inf)
    counted_p = max(float(evidence.p_value[outcome.winner]), p_of_beating_all(engine.options))
    has_same_p = np.asarray(evidence.is_admitted & (evidence.p_value <= counted_p))
    shortfall = float(score[int(outcome.winner)]) - score
    is_tied = has_same_p & (shortfall <= SCORE_TOLERANCE)

    is_recorded = candidates
    among = None
    if np.count_nonzero(candidates) > MAX_NARROW_COLUMNS and not engine.options.keep_scores:
        tested = np.flatnonzero(is_tested)
        is_recorded = is_tied.copy()
        is_recorded[tested[np.asarray(best_few(NUMPY, score[tested], N_ALWAYS_RECORDED))]] = True
        among = np.union1d(np.asarray(memory.working_set), np.flatnonzero(is_recorded))
    elif (candidates & ~is_tested).any():
        of_rest = quick_pass(engine, outcome.given, memory, candidates & ~is_tested, among=None)
        evidence = Evidence._make(NUMPY.where(is_tested, *both) for both in zip(evidence, of_rest, strict=True))

    estimate = estimate_of(NUMPY, engine.score(entropy_pass(engine, outcome.cells_of_h), is_recorded, among))
    return _Contest(estimate, evidence, is_recorded, is_tied, has_same_p & (shortfall <= NEAR_TIE_SCORE))


def _order_of_report(contest: _Contest, k: Array, winner: int) -> IntArray:
    """Sort the recorded candidates: the winner, its ties by index, then by falling k the admitted ones and the rest."""
    recorded = np.flatnonzero(contest.is_recorded)
    is_tied = contest.is_tied[recorded]
    is_admitted = np.asarray(contest.evidence.is_admitted)[recorded]
    tier = np.select([recorded == winner, is_tied, is_admitted], [0, 1, 2], default=3)
    by_k = stable_order(np.where(is_tied, 0, -np.asarray(k)[recorded]))
    return recorded[by_k[np.argsort(tier[by_k].astype(np.uint8), stable=True)]]
