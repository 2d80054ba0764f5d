"""The picks that `min_features` asks for. They come after the review, so they change no pick that was tested."""

from dsel._rule import paper
from dsel._rule.engine import Engine
from dsel._rule.given import given_picks
from dsel._rule.state import Outcome, State, with_column_at
from dsel._rule.step import quick_pass, winner_of
from dsel._rule.stops import first_stop
from dsel._typing import Array

# Once the picks determine the class, no test can be made. The candidates then follow their best earlier scores, which
# are lowered by this much to stay below any real one.
HANDICAP_WITHOUT_TEST = 1000.0


def needs_more(engine: Engine, state: State) -> Array:
    xp = engine.xp
    return (xp.count_nonzero(state.picks.in_use) < (engine.options.min_features or 0)) & xp.any(state.eligible)


def take_untested(engine: Engine, state: State) -> tuple[State, Outcome]:
    """Put the best candidate at the first free position, however poor it is."""
    xp = engine.xp
    picks = state.picks
    position = xp.astype(xp.argmax(xp.logical_not(picks.in_use)), xp.int32)
    if engine.options.calibrated:
        given = given_picks(engine, picks, picks.in_use)
        evidence = quick_pass(engine, given, state.memory, state.eligible, among=None)
        earlier = xp.maximum(state.memory.best_score, 0) - HANDICAP_WITHOUT_TEST
        score = xp.where(state.eligible, xp.maximum(evidence.score, earlier), -xp.inf)
        evidence = evidence._replace(score=score, is_admitted=state.eligible)
        winner = winner_of(xp, evidence)
        outcome = Outcome(position, winner, first_stop(xp), evidence, given.cells_of_h, given.is_merged, given)
    else:
        outcome = paper.choose(engine, state, admits_all=True)
    return with_column_at(engine, state, position, outcome.winner), outcome
