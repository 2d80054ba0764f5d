"""From the outcome of a step to the record that the user sees."""

import dataclasses

import numpy as np

from dsel._drivers.problem import Problem
from dsel._kernel.arrays import stable_order
from dsel._method import product
from dsel._method.net_gain import common_net_gain, net_gain, without_evidence_of
from dsel._method.picks import Picks
from dsel._method.significance.registry import TESTS
from dsel._method.significance.trend import TrendTest
from dsel._method.step import StepOutcome
from dsel._results import Screen, Step
from dsel._results.step import step_from_scores
from dsel._typing import IntArray


def follows_values(step: Step) -> bool:
    """Say whether the test that admitted a pick took its values as amounts."""
    return step.test in (TrendTest.finds, product.NAME)


def with_net_gain(problem: Problem, step: Step, outcome: StepOutcome, picks: Picks, partner: int | None = None) -> Step:
    """Add the net gain to a step, and the partner of a product. `picks` end with the step's own columns.

    `partner` is the position of the pick that the product test has named. Merged cells hide such an effect, so the gain
    is that of both columns together. The partner's own effect is in the cells already.
    """
    if not problem.options.calibrated:
        return step
    n_before = int(picks.n_picks) - len(step.features)
    positions = list(range(n_before, int(picks.n_picks)))
    if partner is not None:
        positions.append(partner)
    members = [picks.codes[position] for position in positions]
    unknown_codes = problem.driver.unknown_codes[np.asarray(picks.features)[positions]].tolist()
    is_unknown = np.any([np.asarray(codes) == code for codes, code in zip(members, unknown_codes, strict=True)], axis=0)
    # A subset is unknown as a whole where one member is, so there the others must not gain either.
    members = [np.asarray(codes) * ~is_unknown for codes in members]
    cells = without_evidence_of(outcome.cells, is_unknown)
    acts_alike = step.merged or bool(outcome.evidence.t_is_additive[outcome.choice.winner])
    return dataclasses.replace(
        step,
        net_gain=common_net_gain(cells, members) if acts_alike else net_gain(cells, members),
        partner=None if partner is None else int(picks.features[partner]),
    )


def record_step(
    problem: Problem, outcome: StepOutcome, subsets: IntArray, cells_were_merged: bool, test: str | None = None
) -> Step:
    """Record a step that adds its winner. `subsets` (candidates, members) gives each candidate's columns.

    `test` names the test that admitted the winner, if that is none of those against shuffles.
    """
    estimate = outcome.estimate
    choice = outcome.choice
    order = _order_of_report(outcome)

    p_value = np.asarray(outcome.evidence.p_value)[order]
    test = test or TESTS[int(outcome.evidence.admitted_by[choice.winner])].finds
    if not problem.options.calibrated:  # the paper's rule tests nothing
        p_value[:] = np.nan
        test = None
    scores = Screen(  # `step.scores` is a table of the candidates, like a screen's but without T
        subsets=subsets[order].astype(np.intp, copy=False),
        h=np.asarray(estimate.h)[order],
        sigma=np.asarray(estimate.sigma)[order],
        k=np.asarray(choice.k)[order],
        p_value=p_value,
        score=None,
        baseline=(float(estimate.h_current), float(estimate.sigma_current)),
        _names=problem.names,
        merged=cells_were_merged,
    )
    ties_with_winner = np.asarray(choice.is_tied)[order] & (order != int(choice.winner))
    return step_from_scores(scores, ties_with_winner, np.asarray(choice.is_near_tie)[order], test)


def _order_of_report(outcome: StepOutcome) -> IntArray:
    """Sort the scored candidates: the winner, its ties by index, then by falling k the admitted ones and the rest."""
    choice = outcome.choice
    scored = np.flatnonzero(np.asarray(outcome.is_scored))
    is_tied = np.asarray(choice.is_tied)[scored]
    is_winner = scored == int(choice.winner)
    is_admitted = np.asarray(outcome.evidence.is_admitted)[scored]
    tier = np.select([is_winner, is_tied, is_admitted], [0, 1, 2], default=3)
    falling_k = np.where(is_tied, 0, -np.asarray(choice.k)[scored])
    by_k = stable_order(falling_k)
    return scored[by_k[np.argsort(tier[by_k].astype(np.uint8), stable=True)]]
