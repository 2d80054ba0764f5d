"""The loops of a selection in plain Python. They yield each decision, for the caller to record."""

from collections.abc import Iterator

import numpy as np

from dsel._rule.engine import Engine
from dsel._rule.picks import Picks, no_picks
from dsel._rule.review import Review, Verdict, visit
from dsel._rule.state import Outcome, State
from dsel._rule.step import step
from dsel._rule.stops import StopReason


def take_steps(engine: Engine, state: State) -> Iterator[tuple[State, Outcome]]:
    """Yield the state after each step, and how that step chose, until one stops."""
    while int(state.stop) == StopReason.RUNNING:
        state, outcome = step(engine, with_room(engine, state))
        yield state, outcome


def visit_picks(engine: Engine, review: Review) -> Iterator[tuple[Review, Verdict]]:
    """Yield the review after each visit, and its verdict, until no pick is due."""
    while np.any(np.asarray(review.is_due)):
        review, verdict = visit(engine, review)
        yield review, verdict


def with_room(engine: Engine, state: State) -> State:
    """Make sure that there is a position for one more pick."""
    if int(state.n_picks) < state.picks.column.shape[0]:
        return state
    fields = zip(state.picks, no_picks(engine, 1), strict=True)
    return state._replace(picks=Picks._make(engine.xp.concat(both) for both in fields))
