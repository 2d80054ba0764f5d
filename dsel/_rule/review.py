"""The review, which visits each pick once all are known, and allows for all the others.

A visit is a step for a position that is filled already. It drops a pick that now fails, and swaps a pick for a column
that does better in its place. An early pick is often a compromise: it follows several causes a little, and so beats
each of them. Only a working set is read, not the table.
"""

from dsel._rule.engine import Engine
from dsel._rule.evidence import Evidence, is_significant
from dsel._rule.given import Given
from dsel._rule.picks import NONE, Picks
from dsel._rule.state import State
from dsel._typing import Array

MIN_LEAD_OF_RIVAL = 0.1  # in the score. Two tests can differ by this much on a mere copy of the pick


def are_due(engine: Engine, state: State) -> Array:
    """Mark the positions that are still to be visited.

    Included columns are always kept, and so are both members of a product. The paper's rule keeps every pick.
    """
    xp = engine.xp
    picks = state.picks
    positions = xp.arange(picks.column.shape[0])
    is_in_product = (picks.partner != NONE) | xp.any(picks.partner == positions[:, None], axis=1)
    is_settled = (positions < state.n_included) | is_in_product | picks.is_visited
    return picks.in_use & xp.logical_not(is_settled) & engine.options.calibrated


def admitted_in_visit(engine: Engine, given: Given, picks: Picks, position: Array, quick: Evidence) -> Evidence:
    """Admit the rivals that pass and do better than the pick in a quick pass, and the pick itself if beyond doubt.

    A quick pass cannot see an interaction. Nor can the shuffles, once the cells are no longer exact.
    """
    xp = engine.xp
    column = picks.column[position]
    is_interaction = picks.is_interaction[position]
    may_swap = xp.logical_not(is_interaction | given.has_interactions)
    does_better = quick.score > quick.score[column] + MIN_LEAD_OF_RIVAL
    is_rival = may_swap & does_better & is_significant(engine.options, quick.p_value)
    is_beyond_doubt = quick.is_admitted[column] | (is_interaction & xp.logical_not(given.is_exact))
    return quick._replace(is_admitted=xp.where(xp.arange(is_rival.shape[0]) == column, is_beyond_doubt, is_rival))
