"""How each kept pick enters a regression: by its values or by its levels, and alone or within those of a partner."""

import dataclasses

import numpy as np

from dsel._drivers.problem import Problem
from dsel._drivers.review import Review
from dsel._drivers.step_records import follows_values
from dsel._drivers.variables import Terms, Variable, pick_terms
from dsel._method.shape import find_partner, is_curved


def with_partners(problem: Problem, review: Review) -> Review:
    """Look for the partner of each kept pick that shows no trend. Of two that interact, only the later gets one."""
    if not problem.options.calibrated:
        return review
    codes_of = {column: np.asarray(review.picks.codes[place]) for column, place in review.position_of_kept.items()}
    steps = list(review.steps)
    for index, step in reversed(list(enumerate(steps))):
        column = step.features[0]
        if len(step.features) > 1 or column not in codes_of or follows_values(step):
            continue
        unavailable = {column, *(other.features[0] for other in steps if other.partner == column)}
        others = [other for other in codes_of if other not in unavailable]
        codes_of_others = [codes_of[other] for other in others]
        partner = find_partner(codes_of[column], problem.y, problem.measured_target, codes_of_others)
        if partner is not None:
            steps[index] = dataclasses.replace(step, partner=others[partner])
    return review._replace(steps=steps)


def terms_of_steps(problem: Problem, review: Review, variables: dict[int, Variable]) -> dict[int, Terms]:
    """Give the terms of each step that has kept a column, by the step's index.

    The variables may hold further rows. Only the problem's own rows decide on the shapes.
    """
    position_of_kept = review.position_of_kept
    terms = {}
    for index, step in enumerate(review.steps):
        members = [variables[column] for column in step.features if column in position_of_kept]
        if not members:
            continue
        partner = None if step.partner is None or step.partner not in position_of_kept else variables[step.partner]
        is_straight = follows_values(step)
        if is_straight and partner is None and not members[0].is_binned:
            is_straight = not _is_curved(problem, review, position_of_kept[step.features[0]])
        terms[index] = pick_terms(members, is_straight, partner)
    return terms


def _is_curved(problem: Problem, review: Review, position: int) -> bool:
    pick = review.picks.column_at(position)
    return is_curved(np.asarray(pick.codes), problem.driver.trend_of_pick(pick), problem.y, problem.measured_target)
