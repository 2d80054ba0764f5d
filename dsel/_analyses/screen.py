"""A screen in plain Python: all columns, pairs or triples are scored once and ranked, and none is selected."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsel._analyses.own_tests import OwnTests
from dsel._analyses.scan import scan_for_best_subsets
from dsel._analyses.screening import ScreenScores, screen_columns
from dsel._analyses.subset_search import MemberCodes, all_subsets, cells_to_scan, subset_members
from dsel._checks.evidence import MAX_PICKS_CHECKED
from dsel._input.notes import Note
from dsel._input.preparation import Preparation
from dsel._kernel.arrays import stable_order
from dsel._kernel.passes import estimate_of
from dsel._kernel.rounding import ENTROPY_TOLERANCE, SCORE_TOLERANCE
from dsel._options import SUBSET_NAMES
from dsel._problem.engine import EagerEngine
from dsel._problem.problem import Problem
from dsel._results import Screen
from dsel._results.records import SIGNIFICANT_P, count_tested
from dsel._rule.evidence import score_to_beat
from dsel._rule.given import Given, given_picks
from dsel._rule.picks import Picks
from dsel._rule.state import entropy_pass
from dsel._typing import NUMPY, Array, BoolArray, IntArray

# So many pairs or triples are reported if the user does not set `top`. All of them could be billions.
DEFAULT_TOP_SUBSETS = 1000

# The scan hands on so many more than `top`, because its ranking is only an approximation of the final one.
SPARE_SUBSETS = 100


class _Candidates(NamedTuple):
    """What a screen scores. Each candidate is one column of `engine`."""

    engine: EagerEngine
    subsets: IntArray  # (candidates, members) the table's columns that make up each
    is_scored: BoolArray
    is_shown: BoolArray
    top: int | None  # the number to report
    are_exhaustive: bool = True  # False if a scan has chosen them as the best of many
    member_codes: MemberCodes | None = None  # for pairs and triples


def run_screen(problem: Problem, top: int | None, rank_by: str, setting_names: Sequence[str]) -> Screen:
    """Score and rank the candidates. `setting_names` are the arguments that the result is to record."""
    picks = _given_columns(problem)
    given = given_picks(problem.engine, picks, picks.in_use)
    by_extra_gain = rank_by == "extra_gain"
    if problem.options.order == 1:
        candidates = _single_columns(problem, top)
    else:
        candidates = _pairs_or_triples(problem, given, top, by_extra_gain)

    own_tests = OwnTests(problem, picks, given) if problem.options.order == 1 else None
    scores = screen_columns(candidates.engine, given, candidates.is_scored, own_tests.work if own_tests else None)
    estimate = scores.estimate
    is_constant = candidates.engine.summary.n_levels == 1
    t = np.asarray(scores.score, np.float64)
    extra_gain = _extra_gain(candidates, given, scores)

    # Counting in whole tolerances makes equal candidates rank by their index, on every backend.
    merit = extra_gain / ENTROPY_TOLERANCE if by_extra_gain and extra_gain is not None else t / SCORE_TOLERANCE
    by_falling_merit = stable_order(-np.round(merit))
    order = by_falling_merit[np.argsort(is_constant[by_falling_merit], stable=True)]  # constants come last
    order = order[candidates.is_shown[order]][: candidates.top]

    def in_order(by_candidate: Array) -> NDArray[np.float64]:
        return np.asarray(by_candidate)[order].astype(np.float64)

    # A test on the very rows on which a scan has chosen the candidates would flatter them.
    untested = np.full(len(order), np.nan)
    p_value = in_order(scores.p_value) if candidates.are_exhaustive else untested
    of_columns = {}
    if own_tests is not None:
        of_columns = own_tests.finish(scores.of_pass, candidates.is_scored, order)
        of_columns["_all_scores"] = np.where(candidates.is_scored, t, np.nan).astype(np.float32)

    shared_settings = {name: problem.settings[name] for name in setting_names if name in problem.settings}
    screen = Screen(
        subsets=candidates.subsets[order].astype(np.intp, copy=False),
        h=in_order(estimate.h),
        sigma=in_order(estimate.sigma),
        k=in_order(scores.k),
        p_value=p_value,
        score=t[order],
        baseline=(float(estimate.h_current), float(estimate.sigma_current)),
        _names=problem.names,
        settings={"given": problem.settings["include"], "top": candidates.top, **shared_settings, "rank_by": rank_by},
        merged=bool(given.is_merged),
        q_value=in_order(scores.q_value) if candidates.are_exhaustive else untested,
        extra_gain=None if extra_gain is None else extra_gain[order],
        _threshold=score_to_beat(scores.threshold, SIGNIFICANT_P) if candidates.are_exhaustive else None,
        _net_gain=in_order(scores.gain),
        **of_columns,
    )
    return dataclasses.replace(screen, preparation=_checked_preparation(problem, screen))


def _given_columns(problem: Problem) -> Picks:
    """A screen makes only one pass, so the gaps of the user's columns matter from the start."""
    picks = problem.first_state().picks
    picks = picks._replace(gaps_matter=np.arange(len(problem.include)) >= problem.study.named.n_unasked)
    problem.note_gaps(picks)
    return picks


def _checked_preparation(problem: Problem, screen: Screen) -> Preparation:
    """Check the study. The picks of a screen are its significant candidates, or its best if none could be tested."""
    were_tested = not np.isnan(screen.p_value).any()
    best = screen.subsets[screen.p_value <= SIGNIFICANT_P] if were_tested else screen.subsets[:1]
    picks = list(dict.fromkeys(best[:MAX_PICKS_CHECKED].ravel().tolist()))
    inflation = None if screen.inflation is None else (screen.inflation, count_tested(screen))
    return problem.checked_preparation(picks, picks_were_tested=were_tested, inflation=inflation, is_screen=True)


def _single_columns(problem: Problem, top: int | None) -> _Candidates:
    """Make each column a candidate. Constant columns are not scored, but are listed at the end."""
    eligible = problem.eligible(problem.include)
    is_shown = eligible | problem.roles.is_constant(problem.source.summary)
    is_shown[problem.include] = False
    subsets = np.arange(len(eligible))[:, None]
    return _Candidates(problem.engine, subsets, is_scored=eligible, is_shown=is_shown, top=top)


def _pairs_or_triples(problem: Problem, given: Given, top: int | None, by_extra_gain: bool) -> _Candidates:
    """Make each subset a candidate if there are few, and otherwise those that a scan finds best."""
    order = problem.options.order
    columns = subset_members(problem, problem.eligible(problem.include))
    if len(columns) < order:
        raise ValueError(f"order={order} needs {order} usable columns besides those given; X has {len(columns)}")
    n_subsets = math.comb(len(columns), order)
    if top is None:
        top = DEFAULT_TOP_SUBSETS
        if n_subsets > top:
            text = f"These are the best {top:,} of {n_subsets:,} {SUBSET_NAMES[order]}; set top for more."
            problem.add_note(Note("best-subsets-only", text))

    n_to_score = top + SPARE_SUBSETS
    are_exhaustive = n_subsets <= n_to_score
    if are_exhaustive:
        subsets = all_subsets(columns, order)
    else:
        cells = cells_to_scan(problem.engine, given)
        subsets = scan_for_best_subsets(problem, cells, columns, order, n_to_score, by_extra_gain)
    member_codes = MemberCodes(problem, subsets)
    every_one = np.ones(len(subsets), bool)
    return _Candidates(
        member_codes.engine_for(subsets), subsets, every_one, every_one, top, are_exhaustive, member_codes
    )


def _extra_gain(candidates: _Candidates, given: Given, scores: ScreenScores) -> NDArray[np.float64] | None:
    """Give each subset's gain over the best of its parts that lack one member. Single columns have none."""
    if candidates.member_codes is None:
        return None
    n_subsets, n_members = candidates.subsets.shape
    members_of_parts = list(itertools.combinations(range(n_members), n_members - 1))
    parts = candidates.subsets[:, members_of_parts].reshape(-1, n_members - 1)
    distinct_parts, index_of_part = np.unique(parts, axis=0, return_inverse=True)

    engine = candidates.member_codes.engine_for(distinct_parts)
    of_parts = engine.score(entropy_pass(engine, given.cells_of_h), np.ones(len(distinct_parts), bool))
    estimate = estimate_of(NUMPY, of_parts)
    h_of_parts = np.asarray(estimate.h)[index_of_part].reshape(n_subsets, n_members)
    extra_gain: NDArray[np.float64] = h_of_parts.min(axis=1) - np.asarray(scores.estimate.h)
    return extra_gain
