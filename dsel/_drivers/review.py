"""The end of a selection in plain Python: needless picks are dropped, and measured ones may give way to better ones."""

import dataclasses
from typing import NamedTuple

import numpy as np

from dsel._columns import progress
from dsel._drivers.problem import Problem
from dsel._drivers.step_records import record_step, with_net_gain
from dsel._kernel.cells import Cells
from dsel._method.backward import Verdicts
from dsel._method.host_backward import HostBackwardPass
from dsel._method.picks import Picks
from dsel._method.replacement import find_better_rival, may_have_better_rival, p_value_beside_rival
from dsel._method.shortlist import Shortlist
from dsel._method.significance.combined import is_significant
from dsel._results import Dropped, Step
from dsel._typing import IntArray


class Review(NamedTuple):
    """The steps and picks so far, and which of the picks are kept."""

    steps: list[Step]
    picks: Picks
    verdicts: Verdicts

    @property
    def kept_columns(self) -> IntArray:
        columns: IntArray = np.asarray(self.picks.features)[np.asarray(self.verdicts.is_kept)]
        return columns

    @property
    def position_of_kept(self) -> dict[int, int]:
        """The position among the picks of each kept column, the included ones too."""
        positions = np.flatnonzero(np.asarray(self.verdicts.is_kept))
        return dict(zip(self.kept_columns.tolist(), positions.tolist(), strict=True))


def review_picks(
    problem: Problem, shortlist: Shortlist, steps: list[Step], picks: Picks, cells: Cells, in_products: set[int]
) -> Review:
    """Run the backward pass, and try to replace each measured pick. After a replacement, all picks are judged again.

    `in_products` are the positions of the picks that the product test has admitted, and of their partners.
    """
    progress.stage("Backward pass", problem.names.of(np.asarray(picks.features)))
    backward_pass = _backward_pass(problem, steps, picks, cells, in_products)
    review = Review(steps, picks, backward_pass.run())

    positions = range(len(problem.include), int(picks.n_picks))
    for position in positions:
        if not backward_pass.may_interact(position):  # merged cells could not show what such a pick adds
            review = _with_pick_replaced(problem, shortlist, review, cells, position) or review
    if len(review.steps) == len(steps):
        return review

    backward_pass = _backward_pass(problem, review.steps, review.picks, cells, in_products)
    verdicts = review.verdicts
    for position in positions:
        if verdicts.is_kept[position]:
            verdicts = backward_pass.judge(position, verdicts)
    return review._replace(verdicts=verdicts)


def list_dropped(problem: Problem, review: Review) -> list[Dropped]:
    features = np.asarray(review.picks.features)
    names = problem.names.of(features)
    return [
        Dropped(int(features[position]), names[position], float(review.verdicts.p_value[position]))
        for position in np.flatnonzero(~np.asarray(review.verdicts.is_kept))
    ]


def _backward_pass(
    problem: Problem, steps: list[Step], picks: Picks, cells: Cells, in_products: set[int]
) -> HostBackwardPass:
    is_subset_member = [False] * len(problem.include)
    for step in steps:
        n_members = len(step.features)
        is_subset_member += [n_members > 1] * n_members
    candidates = problem.eligible(selected=[])  # a member of a pair is tested against all that could replace it
    return HostBackwardPass(problem.driver, cells, picks, is_subset_member, in_products, candidates)


def _with_pick_replaced(
    problem: Problem, shortlist: Shortlist, review: Review, cells: Cells, position: int
) -> Review | None:
    """Add a step for a better rival, and drop the pick. Give None if there is none, or the pick still adds to it."""
    picks = review.picks
    is_kept = np.asarray(review.verdicts.is_kept)
    max_features = problem.options.max_features
    has_room_for_a_step = max_features is None or picks.n_picks < max_features
    if not (has_room_for_a_step and may_have_better_rival(picks, is_kept, position)):
        return None

    column = int(picks.features[position])
    candidates = problem.eligible(picks.features)
    candidates[column] = True
    rival = find_better_rival(shortlist, cells, picks, is_kept, position, candidates)
    if rival is None:
        return None

    single_columns = np.arange(len(candidates))[:, None]
    step = record_step(problem, rival.outcome, single_columns, cells_were_merged=True)
    picks, _ = problem.add_picks(picks, cells, step.features)
    is_kept = np.append(is_kept, True)
    is_kept[position] = False
    p_value = np.append(np.asarray(review.verdicts.p_value), 0)
    p_value[position] = p_value_beside_rival(problem.driver, cells, picks, is_kept, position, rival)
    if is_significant(problem.options, p_value[position]):
        return None
    step = with_net_gain(problem, dataclasses.replace(step, replaces=column), rival.outcome, picks)
    return Review([*review.steps, step], picks, Verdicts(is_kept, p_value))
