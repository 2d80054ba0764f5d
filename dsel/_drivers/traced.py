"""The loops of a selection inside a JAX trace. They record each decision in arrays of fixed shapes."""

from typing import NamedTuple

from dsel._columns.traced_columns import JAX, jax, jnp, lax
from dsel._kernel.entropy import k_value
from dsel._rule.engine import Engine
from dsel._rule.review import Review, visit
from dsel._rule.state import Outcome, State, entropies_of_winner
from dsel._rule.step import step
from dsel._rule.stops import StopReason
from dsel._typing import Array, IntScalar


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


def take_steps(engine: Engine, state: State, records: Records, max_picks: IntScalar) -> tuple[State, Records]:
    """Take steps until one stops, or so many positions are used."""

    def goes_on(carry: tuple[State, Records]) -> Array:
        state, _ = carry
        return (state.stop == StopReason.RUNNING.value) & (state.n_picks < max_picks)

    def take_step(carry: tuple[State, Records]) -> tuple[State, Records]:
        before, records = carry
        after, outcome = step(engine, before)
        return after, _with_record(engine, records, before.n_picks, outcome)

    return engine.while_loop(goes_on, take_step, (state, records))


class Reviewed(NamedTuple):
    review: Review
    records: Records
    turn: jax.Array  # (positions,) rising in the order in which the picks were made


def visit_picks(engine: Engine, review: Review, records: Records) -> Reviewed:
    """Visit picks until none is due."""

    def visit_pick(before: Reviewed) -> Reviewed:
        after, verdict = visit(engine, before.review)
        turn_of_swap = before.turn.at[verdict.position].set(before.turn.max() + 1)
        return Reviewed(
            after,
            _with_record(engine, before.records, verdict.position, verdict.swap),
            turn=jnp.where(jnp.asarray(verdict.swap.is_picked), turn_of_swap, before.turn),
        )

    first = Reviewed(review, records, turn=jnp.arange(len(records.h)))
    if not engine.options.calibrated:  # nothing is due, so nothing need be compiled
        return first
    return engine.while_loop(lambda so_far: JAX.any(so_far.review.is_due), visit_pick, first)


def _with_record(engine: Engine, records: Records, position: Array, outcome: Outcome) -> Records:
    """Record the winner at a position, if it was picked."""

    def recorded() -> Records:
        winner = outcome.winner
        estimate = entropies_of_winner(engine, outcome)
        k = k_value(JAX, outcome.evidence.gain[winner], estimate.spread[winner])
        record = (estimate.h[winner], estimate.sigma[winner], k, outcome.evidence.p_value[winner], outcome.is_merged)
        return Records._make(
            field.at[position].set(jnp.asarray(value, field.dtype))
            for field, value in zip(records, record, strict=True)
        )

    with_record: Records = lax.cond(outcome.is_picked, recorded, lambda: records)
    return with_record
