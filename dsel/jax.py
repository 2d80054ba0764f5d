"""Selection as pure JAX functions with fixed shapes, for `jit`, `vmap` and `lax.scan`.

`select` is `init`, then `step` until the state has a stop reason, then `finish`.
"""

from typing import Any

from dsel._columns.traced import jnp, lax
from dsel._drivers import compiled
from dsel._drivers.compiled import Selection, State
from dsel._kernel import Array
from dsel._options import MAX_LEVELS, MIN_ROWS, Options, check_size, whole

__all__ = ["Selection", "State", "finish", "init", "select", "step"]


def select(key: Array, X: Array, y: Array, **options: Any) -> Selection:
    """Select columns of the codes X (m, p) for the classes y (m,). The options are those of `init`.

    No gradient passes through. Bad values cannot raise under `jit`: they select nothing, and come back
    as the stop reasons INVALID_CODES, ONE_CLASS and INVALID_INCLUDE.

    >>> import jax
    >>> X = jax.random.randint(jax.random.key(0), (200, 6), 0, 2)
    >>> out = select(jax.random.key(1), X, X[:, 4], n_levels=2, n_classes=2, max_features=3, rule="paper")
    >>> out.features.tolist()
    [4, -1, -1]
    """
    selection: Selection = compiled.run(init(key, X, y, **options), _arrays(X, y)[0])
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
        rule=rule, alpha=alpha, min_k=min_k, min_confidence=min_confidence, n_draws=n_draws,
        n_permutations=n_permutations, max_features=whole("max_features", max_features, 1),
    )  # fmt: skip
    static = compiled.Static(options, whole("n_levels", n_levels, 1, MAX_LEVELS), whole("n_classes", n_classes, 2))
    X, y = _arrays(X, y)
    check_size(X.shape[0], n_classes)
    masks = [jnp.zeros(X.shape[1], bool) if mask is None else jnp.asarray(mask) for mask in (include, exclude)]
    for name, mask in zip(("include", "exclude"), masks, strict=True):
        if mask.shape != X.shape[1:] or mask.dtype != bool:
            raise ValueError(f"{name} must be a boolean mask of shape {X.shape[1:]}; got {mask.dtype} {mask.shape}")
    state: State = compiled.begin(static, X, key, y, *masks)
    return state


def step(state: State, X: Array, y: Array) -> State:
    """Add one column, or set the stop reason. A state that has stopped comes back unchanged."""
    X, y = _arrays(X, y)
    if X.shape != (expected := (*state._carry.cells.y.shape, *state._carry.eligible.shape)):
        raise ValueError(f"X has shape {X.shape}, but the state was made for shape {expected}")
    state = compiled.advance(state, X)
    return state


def finish(state: State, y: Array) -> Selection:
    """The selection so far, after the calibrated rule's backward pass. The class is the one given to `init`."""
    selection: Selection = compiled.conclude(state)
    return selection


def _arrays(X: Array, y: Array) -> tuple[Array, Array]:
    X, y = lax.stop_gradient((jnp.asarray(X), jnp.asarray(y)))
    if X.ndim != 2 or X.shape[0] < MIN_ROWS or not X.shape[1]:
        raise ValueError(f"X must have shape (rows, columns), with at least {MIN_ROWS} rows; got shape {X.shape}")
    if y.shape not in ((X.shape[0],), (X.shape[0], 1)):
        raise ValueError(f"y must have shape ({X.shape[0]},), a class for each row of X; got shape {y.shape}")
    return X, y.ravel()
