"""A selection as compiled functions: all of it at once, or a step at a time.

Between the steps, a `State` keeps only the picks and what was learnt from the full passes. Each step rebuilds the rest.
"""

import functools
from typing import Any

from dsel._columns.mesh import replicated, with_columns_of
from dsel._columns.traced_columns import JAX, TracedColumns, jax, jnp
from dsel._drivers.traced import Records, Run, add_untested, begin_run, no_records, review, run_to_the_end, take_step
from dsel._kernel.kinship import Kinship
from dsel._problem.traced import Inputs, Static, TracedEngine, with_full_precision, with_rows_settled
from dsel._rule import state as rule
from dsel._rule.picks import NONE
from dsel._rule.stops import StopReason, stop_to_report
from dsel.jax._state import Selection, State


@functools.partial(jax.jit, static_argnums=0)
@with_full_precision
def run(static: Static, X: jax.Array, inputs: Inputs) -> Selection:
    """Take steps until the selection stops, and review the picks."""

    def to_the_end(columns: TracedColumns, inputs: Inputs) -> Selection:
        engine, first = _begin(static, columns, with_rows_settled(static, columns, inputs))
        last = run_to_the_end(engine, begin_run(first, no_records(first.picks.column.shape[0])))
        all_columns = jnp.arange(len(inputs.exclude), dtype=jnp.int32)
        return _selection_of(engine, last, _stop_reason(engine, last.state), all_columns, len(all_columns))

    return with_columns_of(X, static.n_levels, to_the_end, inputs)


@functools.partial(jax.jit, static_argnums=0)
@with_full_precision
def begin(static: Static, X: jax.Array, inputs: Inputs) -> State:
    """Make the state before the first step."""

    def first_state(columns: TracedColumns, inputs: Inputs) -> State:
        inputs = with_rows_settled(static, columns, inputs)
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
        after = take_step(engine, _resumed(engine, state, state.features, engine.is_usable))
        return _public_state(static, engine, inputs, after.state, after.records)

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
    rivals = jnp.arange(len(places), len(kept), dtype=jnp.int32)
    memory = last.state.memory._replace(working_set=rivals, rivals=rivals, best_score=arrays["best_score"][kept])
    reviewed = review(engine, last._replace(state=last.state._replace(memory=memory)))
    return _selection_of(engine, reviewed, state.stop_reason, kept, n_columns=len(arrays["exclude"]))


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
    reviewed = jnp.asarray(JAX.concat([JAX.maximum(state.picks.column, 0), state.memory.rivals]))
    _, values = engine.columns.fetch(reviewed)
    is_after_picks = jnp.arange(len(reviewed)) >= len(records.h)
    arrays: dict[str, Any] = {
        "key": inputs.key,
        "y": inputs.y,
        "where": inputs.where,
        "groups": inputs.groups,
        "kinship": tuple(inputs.kinship) if isinstance(inputs.kinship, Kinship) else None,
        "exclude": inputs.exclude,
        "ordered": inputs.ordered,
        "n_included": state.n_included,
        "partner": state.picks.partner,
        "is_interaction": state.picks.is_interaction,
        "gaps_matter": state.picks.gaps_matter,
        "threshold": state.memory.threshold,
        "working_set": state.memory.working_set,
        "best_score": state.memory.best_score,
        "n_renewed": state.memory.n_renewed,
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
    kinship = None if arrays["kinship"] is None else Kinship(*arrays["kinship"])
    include = jnp.zeros_like(exclude)
    return Inputs(arrays["key"], arrays["y"], arrays["where"], arrays["groups"], include, exclude, ordered, kinship)


def _resumed(engine: TracedEngine, state: State, picked: jax.Array, eligible: jax.Array) -> Run:
    """Rebuild the run from the picks, which are the columns `picked` of the engine's table."""
    arrays = state._arrays
    rebuilt = rule.first_state(engine, picked, eligible)
    rivals = arrays["reviewed"][len(picked) :]
    resumed = rebuilt._replace(
        picks=rebuilt.picks._replace(**{name: arrays[name] for name in ("partner", "is_interaction", "gaps_matter")}),
        n_included=arrays["n_included"],
        memory=rule.Memory(
            arrays["threshold"], arrays["working_set"], rivals, arrays["best_score"], arrays["n_renewed"]
        ),
        stop=jnp.where(state.stop_reason == StopReason.RUNNING.value, jnp.asarray(rebuilt.stop), state.stop_reason),
    )
    return begin_run(resumed, Records(state.h, state.sigma, state.k, state.p_value, state.merged))


def _selection_of(
    engine: TracedEngine, run: Run, stop_reason: jax.Array, column_of_place: jax.Array, n_columns: int
) -> Selection:
    """Add any untested picks, and move the kept ones to the front.

    The run's table holds the columns `column_of_place` of the user's.
    """
    was_kept = jnp.asarray(run.state.picks.in_use)
    if engine.options.min_features:
        is_valid = stop_reason < StopReason.INVALID_CODES.value
        run = engine.cond(is_valid, functools.partial(add_untested, engine, run), lambda: run)
    is_kept = jnp.asarray(run.state.picks.in_use)
    kept = jnp.where(is_kept, column_of_place[run.state.picks.column], NONE)
    order = jnp.lexsort((run.order, ~is_kept))
    unused = no_records(len(kept))
    records = jax.tree.map(lambda used, other: jnp.where(is_kept, used, other)[order], run.records, unused)
    mask = jnp.any(jnp.arange(n_columns)[:, None] == kept, axis=1)
    return Selection(
        features=kept[order],
        mask=mask,
        count=jnp.sum(is_kept, dtype=jnp.int32),
        stop_reason=stop_reason,
        dropped=jnp.zeros(n_columns, bool).at[column_of_place].max(run.was_picked) & ~mask,
        untested=(is_kept & ~was_kept)[order],
        **records._asdict(),
    )
