"""A selection as compiled functions: all of it at once, or a step at a time.

Between the steps, a `State` keeps only the picks and what was learnt from the full passes. Each step rebuilds the rest.
"""

import functools
from typing import Any

from dsel._columns.mesh import replicated, with_columns_of
from dsel._columns.traced_columns import JAX, TracedColumns, jax, jnp
from dsel._drivers.traced import Records, Reviewed, no_records, take_steps, visit_picks
from dsel._problem.traced import Inputs, Static, TracedEngine, with_full_precision
from dsel._rule import state as rule
from dsel._rule.evidence import Threshold
from dsel._rule.picks import NONE
from dsel._rule.review import begin_review, columns_to_review
from dsel._rule.stops import StopReason, stop_to_report
from dsel.jax._state import Selection, State


@functools.partial(jax.jit, static_argnums=0)
@with_full_precision
def run(static: Static, X: jax.Array, inputs: Inputs) -> Selection:
    """Take steps until the selection stops, and review the picks."""

    def to_the_end(columns: TracedColumns, inputs: Inputs) -> Selection:
        engine, first = _begin(static, columns, inputs)
        n_positions = first.picks.column.shape[0]
        last, records = take_steps(engine, first, no_records(n_positions), max_picks=n_positions)
        reviewed = visit_picks(engine, begin_review(engine, last, columns_to_review(engine, last)), records)
        return _selection_of(
            jnp.asarray(last.picks.column),
            jnp.asarray(reviewed.review.picks.column),
            reviewed,
            _stop_reason(engine, last),
            n_columns=len(inputs.exclude),
        )

    return with_columns_of(X, static.n_levels, to_the_end, inputs)


@functools.partial(jax.jit, static_argnums=0)
@with_full_precision
def begin(static: Static, X: jax.Array, inputs: Inputs) -> State:
    """Make the state before the first step."""

    def first_state(columns: TracedColumns, inputs: Inputs) -> State:
        engine, first = _begin(static, columns, inputs)
        return _public_state(static, engine, inputs, first, no_records(first.picks.column.shape[0]))

    return with_columns_of(X, static.n_levels, first_state, inputs)


@jax.jit
@with_full_precision
def advance(state: State, X: jax.Array) -> State:
    """Add one column, or stop."""
    static = state._static

    def next_state(columns: TracedColumns, state: State) -> State:
        inputs = _inputs_of(state, state._arrays["exclude"], state._arrays["ordered"])
        engine = TracedEngine(static, columns, inputs, max_included=0)
        before = _resumed(engine, state, state.features, engine.is_usable)
        after, records = take_steps(engine, before, _records_of(state), max_picks=state.count + 1)
        return _public_state(static, engine, inputs, after, records)

    return with_columns_of(X, static.n_levels, next_state, state)


@jax.jit
@with_full_precision
def conclude(state: State) -> Selection:
    """Review the picks so far. The table of that review is the few columns that the state has kept."""
    return replicated(_conclude, state)


def _conclude(state: State) -> Selection:
    arrays = state._arrays
    kept = arrays["reviewed"]
    ordered = None if arrays["ordered"] is None else arrays["ordered"][kept]
    columns = TracedColumns(arrays["reviewed_values"], state._static.n_levels)
    engine = TracedEngine(state._static, columns, _inputs_of(state, jnp.zeros(len(kept), bool), ordered), 0)

    places = jnp.where(state.features == NONE, NONE, jnp.arange(len(state.features), dtype=jnp.int32))
    last = _resumed(engine, state, places, arrays["is_rival"])
    reviewed = visit_picks(engine, begin_review(engine, last, jnp.arange(len(kept))), _records_of(state))
    places = jnp.asarray(reviewed.review.picks.column)
    features = jnp.where(places == NONE, NONE, kept[places])
    return _selection_of(state.features, features, reviewed, state.stop_reason, n_columns=len(arrays["exclude"]))


def _begin(static: Static, columns: TracedColumns, inputs: Inputs) -> tuple[TracedEngine, rule.State]:
    """Check the values, and start from the included columns. After a failed check, the state has stopped already."""
    n_positions = static.options.max_features
    assert n_positions is not None  # it fixes the shapes, so `dsel.jax` requires it
    engine = TracedEngine(static, columns, inputs, max_included=n_positions)
    first = rule.first_state(engine, engine.included(n_positions), engine.is_usable)
    return engine, first._replace(stop=JAX.where(engine.is_valid, first.stop, engine.stop))


def _stop_reason(engine: TracedEngine, state: rule.State) -> jax.Array:
    return jnp.asarray(stop_to_report(JAX, state.stop, engine.target, state.cell_of_row), jnp.int32)


def _public_state(static: Static, engine: TracedEngine, inputs: Inputs, state: rule.State, records: Records) -> State:
    reviewed = jnp.asarray(columns_to_review(engine, state))
    _, values = engine.columns.fetch(reviewed)
    is_after_picks = jnp.arange(len(reviewed)) >= len(records.h)
    arrays: dict[str, Any] = {
        "key": inputs.key,
        "y": inputs.y,
        "where": inputs.where,
        "groups": inputs.groups,
        "exclude": inputs.exclude,
        "ordered": inputs.ordered,
        "n_included": state.n_included,
        "partner": state.picks.partner,
        "is_interaction": state.picks.is_interaction,
        "offsets": state.memory.threshold.offsets,
        "max_scores": state.memory.threshold.max_scores,
        "working_set": state.memory.working_set,
        "best_score": state.memory.best_score,
        "reviewed": reviewed,
        "is_rival": is_after_picks & state.eligible[reviewed],
        "reviewed_values": values.astype(jnp.promote_types(values.dtype, jnp.float32)),
    }
    return State(
        features=jnp.asarray(state.picks.column),
        count=jnp.asarray(state.n_picks),
        stop_reason=_stop_reason(engine, state),
        **records._asdict(),
        _arrays=arrays,
        _static=static,
    )


def _inputs_of(state: State, exclude: jax.Array, ordered: jax.Array | None) -> Inputs:
    arrays = state._arrays
    return Inputs(
        arrays["key"], arrays["y"], arrays["where"], arrays["groups"], jnp.zeros_like(exclude), exclude, ordered
    )


def _records_of(state: State) -> Records:
    return Records(state.h, state.sigma, state.k, state.p_value, state.merged)


def _resumed(engine: TracedEngine, state: State, picked: jax.Array, eligible: jax.Array) -> rule.State:
    """Rebuild the rule's state from the picks, which are the columns `picked` of the engine's table."""
    arrays = state._arrays
    rebuilt = rule.first_state(engine, picked, eligible)
    threshold = Threshold(arrays["offsets"], arrays["max_scores"])
    return rebuilt._replace(
        picks=rebuilt.picks._replace(partner=arrays["partner"], is_interaction=arrays["is_interaction"]),
        n_included=arrays["n_included"],
        memory=rule.Memory(threshold, arrays["working_set"], arrays["best_score"]),
        stop=jnp.where(state.stop_reason == StopReason.RUNNING.value, jnp.asarray(rebuilt.stop), state.stop_reason),
    )


def _selection_of(
    picked: jax.Array, kept: jax.Array, reviewed: Reviewed, stop_reason: jax.Array, n_columns: int
) -> Selection:
    """Move the kept picks to the front. Both lists of columns are by position: before the review, and after it."""
    is_kept = kept != NONE
    order = jnp.lexsort((reviewed.turn, ~is_kept))
    unused = no_records(len(kept))
    records = jax.tree.map(lambda used, other: jnp.where(is_kept, used, other)[order], reviewed.records, unused)

    def as_mask(features: jax.Array) -> jax.Array:
        return jnp.any(jnp.arange(n_columns)[:, None] == features, axis=1)

    return Selection(
        features=kept[order],
        mask=as_mask(kept),
        count=jnp.sum(is_kept, dtype=jnp.int32),
        stop_reason=stop_reason,
        dropped=as_mask(picked) & ~as_mask(kept),
        **records._asdict(),
    )
