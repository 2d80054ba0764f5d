"""The turns of a selection in plain Python. Each decision goes to the caller, to be recorded."""

from collections.abc import Iterator

import numpy as np

from dsel._rule.engine import Engine
from dsel._rule.picks import Picks, no_picks
from dsel._rule.review import are_due
from dsel._rule.state import Outcome, State
from dsel._rule.step import take_turn
from dsel._rule.stops import StopReason
from dsel._rule.untested import needs_more, take_untested


def take_step(engine: Engine, state: State) -> tuple[State, Outcome]:
    """Give the state after one more step, and how that step chose."""
    while True:
        state, outcome = take_turn(engine, with_room(engine, state), is_visit=False)
        if outcome.is_picked or int(state.stop) != StopReason.RUNNING:
            return state, outcome


def visit_picks(engine: Engine, state: State) -> Iterator[tuple[State, Outcome]]:
    """Yield the same for each visit of the review, until no pick is due."""
    while np.any(np.asarray(are_due(engine, state))):
        state, outcome = take_turn(engine, state, is_visit=True)
        yield state, outcome


def add_untested(engine: Engine, state: State) -> Iterator[tuple[State, Outcome]]:
    """Yield the same for each pick that `min_features` asks for."""
    while needs_more(engine, state):
        state, outcome = take_untested(engine, with_room(engine, state))
        yield state, outcome


def with_room(engine: Engine, state: State) -> State:
    """Make sure that there is a position for one more pick."""
    if int(state.n_picks) < state.picks.column.shape[0]:
        return state
    fields = zip(state.picks, no_picks(engine, 1), strict=True)
    return state._replace(picks=Picks._make(engine.xp.concat(both) for both in fields))
