"""Selection as pure JAX functions with fixed shapes, for `jit`, `vmap` and `lax.scan`.

`select` is `init`, then `step` until the state has a stop reason, then `finish`.
"""

import dataclasses
import functools
from typing import TYPE_CHECKING, Any, NamedTuple

from dsel import _draws, _rules, _traced
from dsel._backend import Array
from dsel._cells import Layout, arrange, renumber
from dsel._options import MAX_LEVELS, MIN_ROWS, Options, check_size, whole
from dsel._rules import StopReason
from dsel._traced import Columns

if TYPE_CHECKING:
    import jax
else:
    jax = _traced.jax
jnp, lax = jax.numpy, jax.lax

__all__ = ["Selection", "State", "finish", "init", "select", "step"]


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


class _Static(NamedTuple):
    options: Options
    n_levels: int
    n_classes: int


class _Carry(NamedTuple):
    key: Array
    draws: Array  # (m, S)
    eligible: Array  # (p,)
    codes: Array  # (F, m) of the selected columns
    cell: Array  # (m,)
    layout: Layout
    n_included: Array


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
    _carry: _Carry
    _static: _Static = dataclasses.field(metadata={"static": True})


def select(key: Array, X: Array, y: Array, **options: Any) -> Selection:
    """Select columns of the codes X (m, p) for the classes y (m,). The options are those of `init`.

    No gradient passes through. Bad values cannot raise under `jit`: they select nothing, and come back
    as the stop reasons INVALID_CODES, ONE_CLASS and INVALID_INCLUDE.

    >>> X = jax.random.randint(jax.random.key(0), (200, 6), 0, 2)
    >>> out = select(jax.random.key(1), X, X[:, 4], n_levels=2, n_classes=2, max_features=3, rule="paper")
    >>> out.features.tolist()
    [4, -1, -1]
    """
    state = init(key, X, y, **options)
    selection: Selection = _run(state, *_arrays(X, y))
    return selection


def init(
    key: Array,
    X: Array,
    y: Array,
    *,
    n_levels: int,
    n_classes: int,
    max_features: int,
    rule: str = "calibrated",
    alpha: float = 0.05,
    min_k: float = 0.01,
    min_confidence: float | None = None,
    n_draws: int = 64,
    n_permutations: int = 99,
    include: Array | None = None,
    exclude: Array | None = None,
) -> State:
    """The state before the first step.

    X holds codes below `n_levels`, and y codes below `n_classes`. `include` and `exclude` are boolean
    masks (p,) and may be traced. All other options are static, and mean what they do in `dsel.select`.
    """
    options = Options(
        rule, alpha, min_k, min_confidence, whole("max_features", max_features, 1), n_draws, n_permutations
    )
    static = _Static(options, whole("n_levels", n_levels, 1, MAX_LEVELS), whole("n_classes", n_classes, 2))
    X, y = _arrays(X, y)
    check_size(X.shape[0], n_classes)
    masks = [jnp.zeros(X.shape[1], bool) if mask is None else jnp.asarray(mask) for mask in (include, exclude)]
    for name, mask in zip(("include", "exclude"), masks, strict=True):
        if mask.shape != X.shape[1:] or mask.dtype != bool:
            raise ValueError(f"{name} must be a boolean mask of shape {X.shape[1:]}; got {mask.dtype} {mask.shape}")
    state: State = _init(static, key, X, y, *masks)
    return state


def step(state: State, X: Array, y: Array) -> State:
    """Add one column, or set the stop reason. A state that has stopped comes back unchanged."""
    X, y = _arrays(X, y)
    if X.shape != (expected := (*state._carry.cell.shape, *state._carry.eligible.shape)):
        raise ValueError(f"X has shape {X.shape}, but the state was made for shape {expected}")
    state = _step(state, X, y)
    return state


def finish(state: State, y: Array) -> Selection:
    """The selection so far, after the calibrated rule's backward pass."""
    selection: Selection = _finish(state, lax.stop_gradient(jnp.ravel(jnp.asarray(y))))
    return selection


def _arrays(X: Array, y: Array) -> tuple[Array, Array]:
    X, y = lax.stop_gradient((jnp.asarray(X), jnp.asarray(y)))
    if X.ndim != 2 or X.shape[0] < MIN_ROWS or not X.shape[1]:
        raise ValueError(f"X must have shape (rows, columns), with at least {MIN_ROWS} rows; got shape {X.shape}")
    if y.shape not in ((X.shape[0],), (X.shape[0], 1)):
        raise ValueError(f"y must have shape ({X.shape[0]},), a class for each row of X; got shape {y.shape}")
    return X, y.ravel()


def _arrange(static: _Static, cell: Array, y: Array) -> Layout:
    return arrange(jnp, cell, jnp.clip(y.astype(jnp.int32), 0, static.n_classes - 1), len(y), static.n_classes)


def _split(static: _Static, cell: Array, codes: Array) -> Array:
    """The cells once a column is added, numbered densely."""
    if static.n_levels > 32:
        return renumber(jnp, cell, codes)
    key = cell * static.n_levels + codes  # a table of all keys is small, and saves three sorts
    return jnp.cumsum(jnp.zeros(len(cell) * static.n_levels, jnp.int32).at[key].set(1), dtype=jnp.int32)[key] - 1


def _cells_of(static: _Static, codes: Array, chosen: Array, count: Array) -> Array:
    """The cells of those among the first `count` rows of codes (F, m) that are chosen."""
    whole_table = jnp.zeros(codes.shape[1], jnp.int32)
    return lax.fori_loop(0, count, lambda i, cell: _split(static, cell, codes[i] * chosen[i]), whole_table)


def _classes_seen(static: _Static, y: Array) -> Array:
    return jnp.sum(jnp.any(y.astype(jnp.int32)[:, None] == jnp.arange(static.n_classes), axis=0))


def _with_stop(state: State, stop: Array) -> State:
    """Set `stop`, or if that is RUNNING, any stop that needs no scores."""
    carry, n_mixed = state._carry, jnp.sum(jnp.any(state._carry.layout.size > 0, axis=1))
    early = _rules.stop_before_step(jnp, state._static.options, state.count, jnp.sum(carry.eligible), n_mixed)
    sizes = jnp.bincount(carry.cell, length=len(carry.cell))
    return dataclasses.replace(state, stop_reason=_rules.explain_stop(jnp, jnp.where(stop > 0, stop, early), sizes))


@functools.partial(jax.jit, static_argnums=0)
def _init(static: _Static, key: Array, X: Array, y: Array, include: Array, exclude: Array) -> State:
    room = whole("max_features", static.options.max_features, 1)

    def begin(columns: Columns, key: Array, y: Array, include: Array, exclude: Array) -> State:
        varies, valid = columns.survey()
        fault = _rules.first_of(
            jnp,
            (
                ~(jnp.all(valid | exclude) & jnp.all(Columns(y[:, None], static.n_classes).survey()[1])),
                StopReason.INVALID_CODES,
            ),
            (_classes_seen(static, y) < 2, StopReason.ONE_CLASS),
            ((jnp.sum(include) > room) | jnp.any(include & exclude), StopReason.INVALID_INCLUDE),
        )
        include &= fault == 0
        features = jnp.flatnonzero(include, size=room, fill_value=-1).astype(jnp.int32)
        count = jnp.sum(include, dtype=jnp.int32)
        codes = lax.map(columns.take, features)
        cell = _cells_of(static, codes, features >= 0, count)
        draws = _traced.random_draws(key, len(y), static.options.n_draws)
        carry = _Carry(key, draws, varies & ~include & ~exclude, codes, cell, _arrange(static, cell, y), count)
        zeros = jnp.zeros(room)
        return _with_stop(State(features, count, zeros, zeros, zeros, zeros + 1, fault, carry, static), fault)

    state: State = _traced.on_each_device(begin, X, static.n_levels, key, y, include, exclude)
    return state


def _advance(columns: Columns, state: State, y: Array) -> State:
    static, carry, options, at = state._static, state._carry, state._static.options, state.count
    admitted, p = carry.eligible, jnp.ones(carry.eligible.shape)
    if options.calibrated:
        shuffles = _traced.random_shuffles(carry.key, (_draws.STEP, at), carry.layout, options.n_shuffles)
        p = _rules.p_values(jnp, *columns.chance(carry.layout, shuffles, carry.eligible))
        admitted &= _rules.significant(options, p)
    # With nothing admitted there is nothing to rank: a layout with no cells costs no time.
    layout = carry.layout._replace(plan=carry.layout.plan * jnp.any(admitted))
    found = columns.estimate(layout, carry.draws)
    before = _rules.baseline(jnp, options, at, _classes_seen(static, y), found.h_current, found.sigma_current)
    pick, stop, k = _rules.decide(jnp, options, before, found.h, found.sigma, admitted, p)[:3]

    added = stop == 0
    codes = columns.take(pick) * added
    cell = _split(static, carry.cell, codes)

    def record(array: Array, value: Array) -> Array:
        return array.at[at].set(jnp.where(added, value, array[at]).astype(array.dtype))

    carry = carry._replace(
        eligible=carry.eligible & ~(added & (jnp.arange(len(p)) == pick)),
        codes=record(carry.codes, codes),
        cell=cell,
        layout=_arrange(static, cell, y),
    )
    scores = zip((state.h, state.sigma, state.k, state.p_value), (found.h, found.sigma, k, p), strict=True)
    h, sigma, k, p = (record(kept, values[pick]) for kept, values in scores)
    return _with_stop(State(record(state.features, pick), at + added, h, sigma, k, p, stop, carry, static), stop)


def _backward_pass(state: State, y: Array) -> Array:
    """Which places stay. Each pick is tested given the others that remain, oldest first."""
    static, carry, options = state._static, state._carry, state._static.options

    def test(place: Array, kept: Array) -> Array:
        others = kept.at[place].set(False)
        layout = _arrange(static, _cells_of(static, carry.codes, others, state.count), y)
        shuffles = _traced.random_shuffles(carry.key, (_draws.BACKWARD, place), layout, options.n_shuffles)
        alone = Columns(carry.codes[place][:, None], static.n_levels)
        p = _rules.p_values(jnp, *alone.chance(layout, shuffles, jnp.ones(1, bool)))[0]
        # Unless something was dropped, the last pick's own step was this very test, and a stricter one.
        settled = (place == state.count - 1) & (jnp.sum(kept) == state.count)
        return kept.at[place].set(settled | _rules.stays(jnp, options, p, jnp.bincount(layout.cell, length=len(y))))

    kept = state.features >= 0
    return lax.fori_loop(carry.n_included, state.count, test, kept) if options.calibrated else kept


def _conclude(state: State, y: Array) -> Selection:
    kept = _backward_pass(state, y)
    order = jnp.argsort(~kept, stable=True)
    unused = ((state.features, -1), (state.h, 0), (state.sigma, 0), (state.k, 0), (state.p_value, 1))
    features, h, sigma, k, p = (jnp.where(kept, array, fill)[order] for array, fill in unused)
    columns = jnp.arange(len(state._carry.eligible))[:, None]
    mask, picked = (jnp.any(columns == chosen, axis=1) for chosen in (features, state.features))
    return Selection(features, mask, jnp.sum(kept, dtype=jnp.int32), h, sigma, k, p, state.stop_reason, picked & ~mask)


@jax.jit
def _step(state: State, X: Array, y: Array) -> Any:
    def once(columns: Columns, state: State, y: Array) -> Any:
        return lax.cond(state.stop_reason == 0, lambda: _advance(columns, state, y), lambda: state)

    return _traced.on_each_device(once, X, state._static.n_levels, state, y)


@jax.jit
def _finish(state: State, y: Array) -> Any:
    return _traced.replicated(_conclude, state, y)


@jax.jit
def _run(state: State, X: Array, y: Array) -> Any:
    def to_the_end(columns: Columns, state: State, y: Array) -> Selection:
        return _conclude(lax.while_loop(lambda s: s.stop_reason == 0, lambda s: _advance(columns, s, y), state), y)

    return _traced.on_each_device(to_the_end, X, state._static.n_levels, state, y)
