"""The loops of a selection in plain Python. They yield each decision, for the caller to record."""

from collections.abc import Iterator

import numpy as np

from dsel._rule.engine import Engine
from dsel._rule.picks import Picks, no_picks
from dsel._rule.review import are_due
from dsel._rule.state import Outcome, State
from dsel._rule.step import take_turn
from dsel._rule.stops import StopReason


def take_steps(engine: Engine, state: State) -> Iterator[tuple[State, Outcome]]:
    """Yield the state after each step, and how that step chose, until one stops."""
    while int(state.stop) == StopReason.RUNNING:
        state, outcome = take_turn(engine, with_room(engine, state), is_visit=False)
        yield state, outcome


def visit_picks(engine: Engine, state: State) -> Iterator[tuple[State, Outcome]]:
    """Do the same for the visits of the review, until no pick is due."""
    while np.any(np.asarray(are_due(engine, state))):
        state, outcome = take_turn(engine, state, is_visit=True)
        yield state, outcome


def with_room(engine: Engine, state: State) -> State:
    """Make sure that there is a position for one more pick."""
    if int(state.n_picks) < state.picks.column.shape[0]:
        return state
    fields = zip(state.picks, no_picks(engine, 1), strict=True)
    return state._replace(picks=Picks._make(engine.xp.concat(both) for both in fields))
