"""What one step hands on to the next, and what it tells its driver."""

import math
from typing import NamedTuple

from dsel._kernel.entropy import Estimate
from dsel._kernel.partition import arrange_cells, split_cells
from dsel._kernel.passes import EntropyPass, estimate_of
from dsel._kernel.scatter import with_entries
from dsel._rule.cells import first_cells
from dsel._rule.engine import Engine
from dsel._rule.evidence import Evidence
from dsel._rule.given import Given
from dsel._rule.picks import NONE, Picks, no_picks, with_pick
from dsel._rule.stops import StopReason, stop_before_step
from dsel._typing import Array, BoolScalar, IntScalar, Namespace

WORKING_SET_SIZE = 256  # room for dozens of causes, each with its correlated neighbours


class Memory(NamedTuple):
    """What is kept of the full passes."""

    threshold: Array  # (shuffles,) of the latest
    working_set: Array  # (WORKING_SET_SIZE,) its best columns
    rivals: Array  # likewise by `best_score`, for the review. The rivals of a pick came close in its own step
    best_score: Array  # (columns,) the highest that each has had in any of them
    n_renewed: Array  # () the false picks to expect because the picks have turned the residual; see `discoveries`


class State(NamedTuple):
    picks: Picks
    n_picks: Array  # () the positions that have been used, also by included columns
    n_included: Array  # ()
    eligible: Array  # (columns,) the candidates
    cell_of_row: Array  # (rows,) the exact cells of all that the steps have picked
    memory: Memory
    stop: Array  # () the number of a StopReason


class Outcome(NamedTuple):
    """How a step or a visit has chosen."""

    position: Array  # () that was to be filled
    winner: Array  # () the best column
    stop: Array  # () the number of a StopReason. It is RUNNING if the winner may have the position
    evidence: Evidence
    cells_of_h: Array  # (rows,)
    is_merged: BoolScalar
    given: Given | None = None  # what the tests allowed for. The paper's rule has none
    partner: IntScalar = NONE  # the position of the pick with which the winner's product was admitted
    holder: IntScalar = NONE  # the column that had the position before
    estimate: Estimate | None = None  # the entropies of all candidates, if the choice needed them

    @property
    def is_picked(self) -> Array:
        return (self.stop == StopReason.RUNNING.value) & (self.winner != self.holder)

    @property
    def found_nothing(self) -> Array:
        return self.stop == StopReason.NOT_SIGNIFICANT.value


def no_memory(xp: Namespace, n_shuffles: int, n_columns: int) -> Memory:
    def nothing(length: int) -> Array:
        return xp.full(length, -math.inf, dtype=xp.float32)

    first_columns = xp.arange(min(WORKING_SET_SIZE, n_columns), dtype=xp.int32)
    return Memory(nothing(n_shuffles), first_columns, first_columns, nothing(n_columns), xp.zeros((), dtype=xp.float32))


def first_state(engine: Engine, columns: Array, eligible: Array, strata: Array | None = None) -> State:
    """Start from some columns (positions,). NONE fills the positions after them, which are left for picks.

    `strata` (rows,) are the first cells of the paper's rule.
    """
    xp = engine.xp
    n_given = xp.sum(columns != NONE, dtype=xp.int32)
    empty = State(
        picks=no_picks(engine, columns.shape[0]),
        n_picks=xp.zeros_like(n_given),
        n_included=n_given,
        eligible=eligible,
        cell_of_row=first_cells(xp, engine.target.rows, strata),
        memory=no_memory(xp, engine.options.n_shuffles, eligible.shape[0]),
        stop=xp.asarray(StopReason.RUNNING.value, dtype=xp.int32),
    )
    empty = with_next_stop(engine, empty)
    if columns.shape[0] == 0:
        return empty

    def with_next_column(state: State) -> State:
        return with_column_at(engine, state, state.n_picks, columns[state.n_picks])

    return engine.while_loop(lambda state: state.n_picks < n_given, with_next_column, empty)


def with_column_at(
    engine: Engine,
    state: State,
    position: Array,
    column: IntScalar,
    partner: IntScalar = NONE,
    is_interaction: BoolScalar = False,
) -> State:
    """Put a column in the place of a pick, or at the next position, for which the driver has made room."""
    picks = with_pick(engine, state.picks, position, column, partner, is_interaction)
    placed = state._replace(picks=picks, eligible=with_entries(state.eligible, column, False))

    def with_one_more() -> State:
        cell_of_row = split_cells(engine.xp, state.cell_of_row, picks.codes[position], engine.n_levels)
        return with_next_stop(engine, placed._replace(n_picks=state.n_picks + 1, cell_of_row=cell_of_row))

    return engine.cond(position == state.n_picks, with_one_more, lambda: placed)


def with_next_stop(engine: Engine, state: State) -> State:
    stop = stop_before_step(engine.xp, engine.options, engine.target, state.cell_of_row, state.n_picks, state.eligible)
    return state._replace(stop=stop)


def entropy_pass(engine: Engine, cell_of_row: Array) -> EntropyPass:
    target = engine.target
    return EntropyPass(arrange_cells(engine.xp, cell_of_row, target.classes, target.n_classes), engine.sampler.draws)


def entropies_of_winner(engine: Engine, outcome: Outcome) -> Estimate:
    """Give the paper's h and sigma of the winner. Those of the other columns may be missing."""
    if outcome.estimate is not None:
        return outcome.estimate
    is_winner = engine.xp.arange(outcome.evidence.score.shape[0]) == outcome.winner
    scores = engine.score(entropy_pass(engine, outcome.cells_of_h), is_winner, among=outcome.winner[None])
    return estimate_of(engine.xp, scores)
