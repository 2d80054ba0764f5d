"""A selection as compiled JAX functions: its state, and the functions that begin, advance and conclude it.

Users may pickle a `State` or a `Selection`. That names this module, and relies on the order of the fields of `Static`,
`LoopState`, `Picks`, `Cells` and the tuples that those hold. Older pickles look for `Static` here too.
"""

import dataclasses
import functools
from typing import NamedTuple

from dsel._columns.mesh import replicated, with_columns_of
from dsel._columns.traced_columns import JAX, TracedColumns, jax, jnp, lax
from dsel._drivers.traced_driver import TracedDriver
from dsel._drivers.traced_problem import NO_FEATURE, Inputs, Static, TracedProblem, fetch_pick, with_full_precision
from dsel._input.encoding.fixed_shapes import FixedCoding
from dsel._kernel.cells import Cells, arrange_cells, split_cells
from dsel._kernel.order import MeasuredTarget, Scales
from dsel._method.backward import BackwardPass
from dsel._method.cell_mode import CellMode
from dsel._method.picks import Picks, exact_cells_of
from dsel._method.step import step
from dsel._method.stops import StopReason, stop_before_step, stop_to_report
from dsel._options import Options
from dsel._typing import Array


class Selection(NamedTuple):
    """The result of `dsel.jax.select`, as JAX arrays of fixed shapes.

    Most arrays have one entry for each of `max_features` positions. A position that is unused, or that holds an
    included column, has an `h`, a `sigma` and a `k` of 0, and a `p_value` of 1.

    Attributes
    ----------
    features : jax.Array of shape (max_features,)
        The indices of the included columns, then those of the picks in their order, and then -1 for each unused
        position.
    mask : jax.Array of shape (n_columns,)
        True for each selected column.
    count : jax.Array of shape ()
        The number of selected columns.
    h : jax.Array of shape (max_features,)
        The entropy of the class that is left after each pick, in bits.
    sigma : jax.Array of shape (max_features,)
        The standard deviation of `h` over the draws, in bits.
    k : jax.Array of shape (max_features,)
        Each pick's gain in entropy, divided by the sum of the sigmas before and after it.
    p_value : jax.Array of shape (max_features,)
        Each pick's p-value, corrected for all columns. It is 1 under the paper's rule, which tests nothing.
    stop_reason : jax.Array of shape ()
        The number of the `dsel.StopReason` for which the selection ended.
    dropped : jax.Array of shape (n_columns,)
        True for each column that was picked, and later dropped because other picks made it needless.
    merged : jax.Array of shape (max_features,)
        True for each pick whose step used merged cells. Its `h` then does not continue that of the step before.

    Examples
    --------
    >>> import jax
    >>> import dsel.jax
    >>> key = jax.random.key(0)
    >>> X = jax.random.randint(key, (200, 6), 0, 2)
    >>> selection = dsel.jax.select(key, X, X[:, 4], n_levels=2, n_classes=2, max_features=3, rule="paper")
    >>> selection.features.tolist()
    [4, -1, -1]
    >>> selection.mask.tolist()
    [False, False, False, False, True, False]
    """

    features: jax.Array
    mask: jax.Array
    count: jax.Array  # type: ignore[assignment]  # this public name hides tuple.count
    h: jax.Array
    sigma: jax.Array
    k: jax.Array
    p_value: jax.Array
    stop_reason: jax.Array
    dropped: jax.Array
    merged: jax.Array = None  # type: ignore[assignment]  # None only in a selection that version 0.1 saved


class LoopState(NamedTuple):
    """The private part of a state: all that the next step needs."""

    key: jax.Array
    draw_weights: jax.Array  # (rows, draws)
    eligible: jax.Array  # (columns,)
    picks: Picks
    cells: Cells
    mode: jax.Array  # () the number of a CellMode
    scales: Scales | None = None  # of all columns; None if no test uses their order
    coding: FixedCoding | None = None  # of all columns, if X holds measurements
    measured_target: MeasuredTarget | None = None


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class State:
    """A selection in progress, as `dsel.jax.init` and `dsel.jax.step` return it.

    It is a JAX pytree, so it can be carried through `jax.lax.scan` and `jax.lax.while_loop`. It lists all picks so far,
    since none is dropped before `dsel.jax.finish`.

    Attributes
    ----------
    features : jax.Array of shape (max_features,)
        The indices of the included columns, then those of the picks so far, and then -1 for each unused position.
    count : jax.Array of shape ()
        The number of columns so far.
    h : jax.Array of shape (max_features,)
        The entropy of the class that is left after each pick, in bits.
    sigma : jax.Array of shape (max_features,)
        The standard deviation of `h` over the draws, in bits.
    k : jax.Array of shape (max_features,)
        Each pick's gain in entropy, divided by the sum of the sigmas before and after it.
    p_value : jax.Array of shape (max_features,)
        Each pick's p-value, corrected for all columns. It is 1 under the paper's rule, which tests nothing.
    stop_reason : jax.Array of shape ()
        The number of a `dsel.StopReason`. It is 0, or `RUNNING`, until the selection stops.
    merged : jax.Array of shape (max_features,)
        True for each pick whose step used merged cells.

    Examples
    --------
    >>> import jax
    >>> import dsel.jax
    >>> key = jax.random.key(0)
    >>> X = jax.random.randint(key, (200, 6), 0, 2)
    >>> state = dsel.jax.init(key, X, X[:, 4], n_levels=2, n_classes=2, max_features=3, rule="paper")
    >>> state.features.tolist()
    [-1, -1, -1]
    >>> dsel.StopReason(int(state.stop_reason)).name
    'RUNNING'
    """

    features: jax.Array
    count: jax.Array
    h: jax.Array
    sigma: jax.Array
    k: jax.Array
    p_value: jax.Array
    stop_reason: jax.Array
    merged: jax.Array
    _carry: LoopState
    _static: Static = dataclasses.field(metadata={"static": True})


def table_shape_of(state: State) -> tuple[int, ...]:
    """Give the shape of the X that a state was made for."""
    return (*state._carry.cells.y.shape, *state._carry.eligible.shape)


# The compiled entry points


@functools.partial(jax.jit, static_argnums=0)
@with_full_precision
def begin(static: Static, X: jax.Array, inputs: Inputs) -> State:
    """Make the state before the first step."""
    return with_columns_of(X, static.n_levels, functools.partial(_first_state, static), inputs)


@jax.jit
@with_full_precision
def advance(state: State, X: jax.Array) -> State:
    """Add one column, or stop. That can take two attempts: one in exact cells, and one in merged cells."""

    def until_one_is_added(columns: TracedColumns, before: State) -> State:
        def goes_on(now: State) -> jax.Array:
            return _is_running(now) & (now.count == before.count)

        return lax.while_loop(goes_on, functools.partial(_attempt_step, columns), before)

    return with_columns_of(X, state._static.n_levels, until_one_is_added, state)


@jax.jit
@with_full_precision
def conclude(state: State) -> Selection:
    """Run the backward pass on the picks so far."""
    return replicated(_selection_of, state)


@jax.jit
@with_full_precision
def run(state: State, X: jax.Array) -> Selection:
    """Take steps until the selection stops, and conclude it."""

    def to_the_end(columns: TracedColumns, first: State) -> Selection:
        last = lax.while_loop(_is_running, functools.partial(_attempt_step, columns), first)
        return _selection_of(last)

    return with_columns_of(X, state._static.n_levels, to_the_end, state)


# What each device runs


def _first_state(static: Static, columns: TracedColumns, inputs: Inputs) -> State:
    """Check the values, and start from the included columns. After a failed check, the state has stopped already."""
    options = static.options
    assert options.max_features is not None  # it fixes the shapes, so `dsel.jax` requires it
    problem = TracedProblem(static, columns, inputs, max_included=options.max_features)
    driver = problem.driver
    picks = problem.included_picks(options.max_features)
    loop_state = LoopState(
        key=inputs.key,
        draw_weights=jnp.asarray(driver.draws.weights),
        eligible=problem.eligible,
        picks=picks,
        cells=exact_cells_of(driver, problem.y, static.n_classes, picks, picks.in_use(JAX)),
        mode=jnp.int32(CellMode.EXACT.value),
        scales=driver.scales,
        coding=problem.columns.coding,
        measured_target=driver.measured_target,
    )
    return State(
        features=jnp.asarray(picks.features),
        count=jnp.asarray(picks.n_picks),
        h=jnp.zeros(options.max_features),
        sigma=jnp.zeros(options.max_features),
        k=jnp.zeros(options.max_features),
        p_value=jnp.ones(options.max_features),
        stop_reason=_stop_reason(options, loop_state, problem.stop),
        merged=jnp.zeros(options.max_features, bool),
        _carry=loop_state,
        _static=static,
    )


def _attempt_step(columns: TracedColumns, state: State) -> State:
    """Make one attempt at a step. If it adds no column, each update below leaves its array as it was."""
    static = state._static
    before = state._carry
    columns = columns._replace(coding=before.coding)
    outcome = step(_driver_of(state, columns), before.cells, before.picks, before.eligible, before.mode)
    adds_winner = jnp.asarray(outcome.adds_winner)
    winner = outcome.choice.winner
    winner_codes, winner_measurement = fetch_pick(static, columns, winner, n_selected=state.count + 1)
    winner_codes *= adds_winner  # zeros split no cell

    def with_new_entry(by_position: Array, value: Array) -> jax.Array:
        """Write a value at the next free position, if the winner is added."""
        entries = jnp.asarray(by_position)
        entry = jnp.where(adds_winner, jnp.asarray(value), entries[state.count])
        return entries.at[state.count].set(entry.astype(entries.dtype))

    features = with_new_entry(state.features, winner)
    count = state.count + adds_winner
    picks = outcome.picks._replace(
        features=features,
        codes=with_new_entry(outcome.picks.codes, winner_codes),
        n_picks=count,
        padded=jax.tree.map(with_new_entry, outcome.picks.padded, winner_measurement),
    )
    is_new_pick = adds_winner & (jnp.arange(len(before.eligible)) == jnp.asarray(winner))
    cell_of_row = split_cells(JAX, before.cells.cell_of_row, winner_codes, static.n_levels)
    after = before._replace(
        eligible=before.eligible & ~is_new_pick,
        picks=picks,
        cells=arrange_cells(JAX, cell_of_row, before.cells.y, static.n_classes),
        mode=jnp.asarray(outcome.next_mode, jnp.int32),
    )
    return State(
        features=features,
        count=count,
        h=with_new_entry(state.h, outcome.estimate.h[winner]),
        sigma=with_new_entry(state.sigma, outcome.estimate.sigma[winner]),
        k=with_new_entry(state.k, outcome.choice.k[winner]),
        p_value=with_new_entry(state.p_value, outcome.evidence.p_value[winner]),
        stop_reason=_stop_reason(static.options, after, outcome.stop),
        merged=with_new_entry(state.merged, before.mode != CellMode.EXACT.value),
        _carry=after,
        _static=static,
    )


def _selection_of(state: State) -> Selection:
    """Run the backward pass, and move the picks that it keeps to the front."""
    loop_state = state._carry
    verdicts = BackwardPass(_driver_of(state, columns=None), loop_state.cells, loop_state.picks).run()
    is_kept = jnp.asarray(verdicts.is_kept)
    kept_first = jnp.argsort(~is_kept, stable=True)

    def of_kept(by_position: jax.Array, unused: int | bool) -> jax.Array:
        return jnp.where(is_kept, by_position, unused)[kept_first]

    def as_mask(features: jax.Array) -> jax.Array:
        all_columns = jnp.arange(len(loop_state.eligible))
        return jnp.any(all_columns[:, None] == features, axis=1)

    features = of_kept(state.features, unused=NO_FEATURE)
    is_selected = as_mask(features)
    return Selection(
        features=features,
        mask=is_selected,
        count=jnp.sum(is_kept, dtype=jnp.int32),
        h=of_kept(state.h, unused=0),
        sigma=of_kept(state.sigma, unused=0),
        k=of_kept(state.k, unused=0),
        p_value=of_kept(state.p_value, unused=1),
        stop_reason=state.stop_reason,
        dropped=as_mask(state.features) & ~is_selected,
        merged=of_kept(state.merged, unused=False),
    )


def _driver_of(state: State, columns: TracedColumns | None) -> TracedDriver:
    static = state._static
    carry = state._carry
    return TracedDriver(
        static.options, static.n_levels, carry.key, carry.draw_weights, columns, carry.scales, carry.measured_target
    )


def _is_running(state: State) -> jax.Array:
    return state.stop_reason == StopReason.RUNNING.value


def _stop_reason(options: Options, loop_state: LoopState, stop: Array) -> jax.Array:
    """Give the reason that the user sees: `stop`, or if that is RUNNING, any stop that would end the next step."""
    next_stop = stop_before_step(JAX, options, loop_state.cells, loop_state.picks, loop_state.eligible)
    stop = JAX.where(stop == StopReason.RUNNING.value, next_stop, stop)
    return jnp.asarray(stop_to_report(JAX, stop, loop_state.cells))
