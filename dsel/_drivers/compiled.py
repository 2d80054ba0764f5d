"""The driver that runs the method inside a JAX trace, with fixed shapes and random numbers from a key."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from dsel._columns.traced import Columns, jax, jnp, lax, on_each_device, replicated
from dsel._kernel import Array, Cells, Draws, Scores, T, Tag, arrange_cells, split_cells
from dsel._method import stops
from dsel._method.backward import backward_pass
from dsel._method.picks import Picks, exact_cells
from dsel._method.step import EXACT, step, stop_before_step
from dsel._method.stops import StopReason
from dsel._options import Options


class Selection(NamedTuple):
    """For F = max_features and p columns. Unused and included places have scores of 0 and a p-value of 1."""

    features: Array  # (F,) included columns, then the picks in order, then -1
    mask: Array  # (p,)
    count: Array
    h: Array  # (F,) bits
    sigma: Array  # (F,)
    k: Array  # (F,)
    p_value: Array  # (F,) 1 under the paper's rule
    stop_reason: Array  # the value of a dsel.StopReason
    dropped: Array  # (p,) picks that the backward pass removed
    merged: Array = None  # (F,) whether the step used merged cells, which give its h a baseline of its own


class Static(NamedTuple):
    options: Options
    n_levels: int
    n_classes: int


class Carry(NamedTuple):
    key: Array
    draws: Array  # (m, S)
    eligible: Array  # (p,)
    picks: Picks
    cells: Cells
    mode: Array


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class State:
    """A selection in progress. The public fields are as in `Selection`; stop_reason is 0 while it runs."""

    features: Array
    count: Array
    h: Array
    sigma: Array
    k: Array
    p_value: Array
    stop_reason: Array
    merged: Array
    _carry: Carry
    _static: Static = dataclasses.field(metadata={"static": True})


def random_draws(key: Array, n_rows: int, n_draws: int) -> Array:
    """(m, S): 1 in the floor(m / 2) rows that got the smallest random numbers.

    The cut is found bit by bit, because XLA's sort is many times slower on a CPU.
    """
    noise = jax.random.bits(jax.random.fold_in(key, 0), (n_rows, n_draws), jnp.uint32)
    size = n_rows // 2

    def settle(bit: Array, cut: Array) -> Array:
        higher = cut | jnp.uint32(1) << (31 - bit).astype(jnp.uint32)
        return jnp.where(jnp.sum(noise < higher, axis=0) < size, higher, cut)

    cut = lax.fori_loop(0, 32, settle, jnp.zeros(n_draws, jnp.uint32))
    below, at = noise < cut, noise == cut
    return (below | (at & (jnp.cumsum(at, axis=0) <= size - jnp.sum(below, axis=0)))).astype(jnp.uint8)


def random_shuffles(key: Array, tag: Tag, cells: Cells, n_shuffles: int) -> Array:
    """As `Sampler.shuffles`."""
    key = jax.random.fold_in(jax.random.fold_in(key, int(tag[0])), tag[1])
    noise = jax.random.bits(key, (n_shuffles, len(cells.row_order)), jnp.uint32)[:, cells.row_order]
    label = jnp.asarray(cells.y[cells.row_order], jnp.uint8)[None]
    cell, labels = (jnp.broadcast_to(part, noise.shape) for part in (cells.cell_of_row[cells.row_order], label))
    return jnp.concat([label, lax.sort((cell, noise, labels), is_stable=False, num_keys=2)[2]]).T


class Compiled:
    xp: Any = jnp
    streams = False

    def __init__(self, static: Static, key: Array, draws: Array, columns: Any = None) -> None:
        self.options, self.n_levels, _ = static
        self.key, self.columns = key, columns
        self.draws = Draws(draws, len(draws) // 2)

    def score(self, cells: Cells, eligible: Array, tag: Tag | None, draws: bool, columns: Any = None) -> Scores:
        shuffles = random_shuffles(self.key, tag, cells, self.options.n_shuffles) if tag else None
        return Columns.score(columns or self.columns, cells, eligible, self.draws if draws else None, shuffles)

    def score_alone(self, cells: Cells, codes: Array, tag: Tag | None, draws: bool) -> Scores:
        return self.score(cells, jnp.ones(1, bool), tag, draws, Columns(codes[:, None], self.n_levels))

    def when(self, condition: Array, then: Callable[[], T], otherwise: Callable[[], T]) -> Any:
        return lax.cond(condition, then, otherwise)

    def repeat(self, condition: Callable[[T], Array], body: Callable[[T], T], carry: T) -> Any:
        return lax.while_loop(condition, body, carry)

    def loop(self, first: Array, end: Array, body: Callable[[Array, T], T], carry: T) -> Any:
        return lax.fori_loop(first, end, body, carry)


def _with_stop(state: State, stop: Array) -> State:
    """Set `stop`, or if that is RUNNING, any stop that needs no scores."""
    cells = state._carry.cells
    early = stop_before_step(jnp, state._static.options, cells, state._carry.picks, state._carry.eligible)
    return dataclasses.replace(state, stop_reason=stops.explain(jnp, jnp.where(stop > 0, stop, early), cells))


def _begin(static: Static, columns: Columns, key: Array, y: Array, include: Array, exclude: Array) -> State:
    room: Any = static.options.max_features
    varies, valid = columns.survey()
    y_varies, y_valid = Columns(y[:, None], static.n_classes).survey()
    fault = stops.first_of(
        jnp,
        (~(jnp.all(valid | exclude) & y_valid[0]), StopReason.INVALID_CODES),
        (~y_varies[0], StopReason.ONE_CLASS),
        ((jnp.sum(include) > room) | jnp.any(include & exclude), StopReason.INVALID_INCLUDE),
    )
    include &= fault == 0
    features = jnp.flatnonzero(include, size=room, fill_value=-1).astype(jnp.int32)
    count = jnp.sum(include, dtype=jnp.int32)
    y = jnp.clip(y.astype(jnp.int32), 0, static.n_classes - 1)
    weights = jnp.zeros((static.n_classes, 1 + room * static.n_levels), jnp.float32)
    picks = Picks(features, lax.map(columns.take, features), count, count, jnp.int32(0), None, {}, weights)
    draws = random_draws(key, len(y), static.options.n_draws)
    cells = exact_cells(Compiled(static, key, draws), y, static.n_classes, picks, features >= 0)
    carry = Carry(key, draws, varies & ~include & ~exclude, picks, cells, jnp.int32(EXACT))
    zeros = jnp.zeros(room)
    return _with_stop(State(features, count, zeros, zeros, zeros, zeros + 1, fault, zeros > 0, carry, static), fault)


def _advance(columns: Columns, state: State) -> State:
    static, carry, at = state._static, state._carry, state.count
    driver = Compiled(static, carry.key, carry.draws, columns)
    decision, added, found, evidence, picks, mode = step(driver, carry.cells, carry.picks, carry.eligible, carry.mode)
    pick = decision.index
    codes = columns.take(pick) * added

    def record(array: Array, value: Array) -> Array:
        return array.at[at].set(jnp.where(added, value, array[at]).astype(array.dtype))

    kept = state.h, state.sigma, state.k, state.p_value
    h, sigma, k, p = map(record, kept, (values[pick] for values in (found.h, found.sigma, decision.k, evidence.p)))
    merged = record(state.merged, carry.mode != EXACT)
    picks = picks._replace(features=record(picks.features, pick), codes=record(picks.codes, codes), count=at + added)
    carry = carry._replace(
        eligible=carry.eligible & ~(added & (jnp.arange(len(carry.eligible)) == pick)),
        picks=picks,
        cells=arrange_cells(
            jnp, split_cells(jnp, carry.cells.cell_of_row, codes, static.n_levels), carry.cells.y, static.n_classes
        ),
        mode=mode.astype(jnp.int32),
    )
    state = State(picks.features, picks.count, h, sigma, k, p, decision.stop, merged, carry, static)
    return _with_stop(state, decision.stop)


def _conclude(state: State) -> Selection:
    static, carry = state._static, state._carry
    kept = backward_pass(Compiled(static, carry.key, carry.draws), carry.cells, carry.picks)[0]
    order = jnp.argsort(~kept, stable=True)
    unused = ((state.features, -1), (state.h, 0), (state.sigma, 0), (state.k, 0), (state.p_value, 1))
    features, h, sigma, k, p = (jnp.where(kept, array, fill)[order] for array, fill in unused)
    columns = jnp.arange(len(carry.eligible))[:, None]
    mask, picked = (jnp.any(columns == chosen, axis=1) for chosen in (features, state.features))
    count, merged = jnp.sum(kept, dtype=jnp.int32), (state.merged & kept)[order]
    return Selection(features, mask, count, h, sigma, k, p, state.stop_reason, picked & ~mask, merged)


@functools.partial(jax.jit, static_argnums=0)
def begin(static: Static, X: Array, *others: Array) -> Any:
    return on_each_device(functools.partial(_begin, static), X, static.n_levels, *others)


@jax.jit
def advance(state: State, X: Array) -> Any:
    def once(columns: Columns, state: State) -> Any:
        advance = functools.partial(_advance, columns)
        return lax.while_loop(lambda now: (now.stop_reason == 0) & (now.count == state.count), advance, state)

    return on_each_device(once, X, state._static.n_levels, state)


@jax.jit
def conclude(state: State) -> Any:
    return replicated(_conclude, state)


@jax.jit
def run(state: State, X: Array) -> Any:
    def to_the_end(columns: Columns, state: State) -> Selection:
        return _conclude(lax.while_loop(lambda s: s.stop_reason == 0, functools.partial(_advance, columns), state))

    return on_each_device(to_the_end, X, state._static.n_levels, state)
