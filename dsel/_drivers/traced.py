"""The loop of a selection inside a JAX trace. It records each decision in arrays of fixed shapes."""

from typing import NamedTuple

from dsel._columns.traced_columns import JAX, jax, jnp
from dsel._kernel.entropy import k_value
from dsel._rule.engine import Engine
from dsel._rule.review import are_due
from dsel._rule.state import Outcome, State, entropies_of_winner
from dsel._rule.step import take_turn
from dsel._rule.stops import StopReason
from dsel._rule.untested import needs_more, take_untested
from dsel._typing import Array, BoolScalar


class Records(NamedTuple):
    """The numbers of the pick at each position."""

    h: jax.Array
    sigma: jax.Array
    k: jax.Array
    p_value: jax.Array
    merged: jax.Array


def no_records(n_positions: int) -> Records:
    zeros = jnp.zeros(n_positions)
    return Records(h=zeros, sigma=zeros, k=zeros, p_value=zeros + 1, merged=zeros > 0)


class Run(NamedTuple):
    state: State
    records: Records
    order: jax.Array  # (positions,) rising in the order in which the picks were made
    was_picked: jax.Array  # (columns,) at any time


def begin_run(state: State, records: Records) -> Run:
    return Run(state, records, jnp.arange(len(records.h)), was_picked=_mask_of_picks(state))


def _mask_of_picks(state: State) -> jax.Array:
    return jnp.any(jnp.arange(state.eligible.shape[0])[:, None] == jnp.asarray(state.picks.column), axis=1)


def run_to_the_end(engine: Engine, run: Run) -> Run:
    """Take steps until one stops, and then visit picks until none is due. One loop does both, and compiles once."""

    def goes_on(run: Run) -> Array:
        return is_running(run.state) | JAX.any(are_due(engine, run.state))

    return engine.while_loop(goes_on, lambda run: with_turn(engine, run, JAX.logical_not(is_running(run.state))), run)


def take_step(engine: Engine, run: Run) -> Run:
    """Add one column, or stop. A run that has stopped stays as it is."""
    return engine.while_loop(
        lambda so_far: is_running(so_far.state) & (so_far.state.n_picks == run.state.n_picks),
        lambda so_far: with_turn(engine, so_far, is_visit=False),
        run,
    )


def review(engine: Engine, run: Run) -> Run:
    """Only visit picks, so that no step is compiled."""
    if not engine.options.calibrated:
        return run
    return engine.while_loop(
        lambda run: JAX.any(are_due(engine, run.state)), lambda run: with_turn(engine, run, is_visit=True), run
    )


def add_untested(engine: Engine, run: Run) -> Run:
    """Add the picks that `min_features` asks for. A column that the review has dropped may be one of them."""
    is_dropped = run.was_picked & ~_mask_of_picks(run.state)
    run = run._replace(state=run.state._replace(eligible=run.state.eligible | is_dropped))

    def with_one_more(run: Run) -> Run:
        state, outcome = take_untested(engine, run.state)
        without_p = outcome.evidence._replace(p_value=JAX.ones_like(outcome.evidence.p_value))
        return _with_record(engine, run._replace(state=state), outcome._replace(evidence=without_p))

    return engine.while_loop(lambda run: needs_more(engine, run.state), with_one_more, run)


def is_running(state: State) -> Array:
    return state.stop == StopReason.RUNNING.value


def with_turn(engine: Engine, run: Run, is_visit: BoolScalar) -> Run:
    state, outcome = take_turn(engine, run.state, is_visit)
    run = run._replace(state=state)
    return engine.cond(outcome.is_picked, lambda: _with_record(engine, run, outcome), lambda: run)


def _with_record(engine: Engine, run: Run, outcome: Outcome) -> Run:
    winner = outcome.winner
    estimate = entropies_of_winner(engine, outcome)
    k = k_value(JAX, outcome.evidence.gain[winner], estimate.spread[winner])
    record = (estimate.h[winner], estimate.sigma[winner], k, outcome.evidence.p_value[winner], outcome.is_merged)
    records = Records._make(
        field.at[outcome.position].set(jnp.asarray(value, field.dtype))
        for field, value in zip(run.records, record, strict=True)
    )
    order = run.order.at[outcome.position].set(run.order.max() + 1)
    return Run(run.state, records, order, run.was_picked.at[winner].set(True))
