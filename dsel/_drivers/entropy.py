"""`conditional_entropy`: the kernel, for any batch of subsets and draws."""

import functools
import sys
from typing import Any

import array_api_compat
import numpy as np

from dsel._columns.automatic import work_of
from dsel._columns.reader import BlockConfig
from dsel._columns.request import ScoreRequest
from dsel._columns.source import LocalSource
from dsel._columns.subsets import Subsets, combine
from dsel._drivers.problem import cells_from
from dsel._input.table import on_host
from dsel._kernel import Array, Draws, arrange_cells, library_of, load_backend
from dsel._options import MAX_ROWS, check_size, one_of, whole


def conditional_entropy(
    X: Array,
    y: Array,
    subsets: Array,
    draws: Array,
    *,
    correction: str | None = "miller",
    n_levels: int | None = None,
    n_classes: int | None = None,
) -> tuple[Array, Array]:
    """H(C | subset) in bits for each subset: its mean and standard deviation over the draws.

    Parameters
    ----------
    X, y : (m, p) and (m,) integer codes
    subsets : (B, d) column indices; d = 0 gives H(C)
    draws : (S, n) row indices; a row repeated in a draw counts twice
    correction : "miller" or None
    n_levels, n_classes : bounds on the codes of X and y, which then start at 0. They are needed under
        `jax.jit` and `jax.vmap`, where a code or an index out of range gives NaN instead of an error.

    Returns
    -------
    h, sigma : (B,) arrays of X's library, on X's device. With one draw, sigma is 0.

    >>> h, sigma = conditional_entropy([[0, 0], [0, 1], [1, 0], [1, 1]], [0, 0, 1, 1], [[0], [1]],
    ...                                [[0, 1, 2, 3]], correction=None)
    >>> h.round(6).tolist()
    [0.0, 1.0]
    """
    one_of("correction", correction, ("miller", None))
    X, y = _integers("X", X, ("m", "p")), _integers("y", y, ("m",))
    subsets, draws = _integers("subsets", subsets, ("B", "d")), _integers("draws", draws, ("S", "n"))
    m, p = X.shape
    if y.shape[0] != m:
        raise ValueError(f"y has {y.shape[0]} values, but X has {m} rows; they must match")
    if not (m and draws.shape[0] and 0 < draws.shape[1] <= MAX_ROWS):
        raise ValueError(
            f"draws must hold at least one draw of 1 to {MAX_ROWS:,} rows; got shape {draws.shape} for {m} rows"
        )
    n_levels = None if n_levels is None else whole("n_levels", n_levels, 1)
    n_classes = None if n_classes is None else whole("n_classes", n_classes, 1)
    jax = sys.modules.get("jax")
    if jax is not None and _tracing(jax, X, y, subsets, draws):
        from dsel._columns.traced import replicated

        if n_levels is None or n_classes is None:
            raise ValueError(
                f"Under jit or vmap, give n_levels and n_classes as Python integers; got {n_levels} and {n_classes}"
            )
        traced = functools.partial(_traced, correction is not None, n_levels, n_classes)
        h, sigma = replicated(traced, *map(jax.numpy.asarray, (X, y, subsets, draws)))
        return h, sigma

    ops = load_backend(None, X)
    y, subsets, draws = on_host(y), on_host(subsets), on_host(draws)
    _check_range("subsets", subsets, p, f"X has {p} columns")
    _check_range("draws", draws, m, f"X has {m} rows")
    if n_classes is not None:
        _check_range("y", y, n_classes, f"n_classes is {n_classes}")
    classes, y = np.unique(y, return_inverse=True)
    check_size(m, len(classes))
    n_classes, subsets = max(len(classes), 2), subsets.astype(np.intp)
    with ops.on_device():
        if n_levels is not None and p:
            extremes = np.array([ops.to_host(ops.xp.min(X)), ops.to_host(ops.xp.max(X))])
            _check_range("X", extremes, n_levels, f"n_levels is {n_levels}")
        h = sigma = np.zeros(0)
        if len(subsets):
            # Columns that all subsets share become cells, as the selected set does in a step.
            shared = (subsets == subsets[0]).all(axis=0)
            if shared.all():
                shared[-1:] = False
            values = ops.to_host(ops.take(X, subsets[0, shared], 1)).T if shared.any() else []
            cells = cells_from([np.unique(column, return_inverse=True)[1] for column in values], y, n_classes)
            reading = BlockConfig(
                None, counts_per_level=draws.shape[0] * n_classes, work=work_of(m, len(subsets), n_classes)
            )
            source = LocalSource.of_codes(Subsets(X, subsets[:, ~shared]), reading)
            question = ScoreRequest(cells, lambda: _weights(draws, m)._replace(miller=correction is not None))
            h, sigma = source.score(question, np.ones(len(subsets), bool)).estimate[:2]
        kind = f"f{ops.xp.finfo(ops.float_dtype).bits // 8}"
        return ops.to_device(h.astype(kind)), ops.to_device(sigma.astype(kind))


def _weights(draws: Array, n_rows: int) -> Draws:
    counts = (np.bincount(draw.astype(np.intp), minlength=n_rows) for draw in draws)
    weights = np.stack([own.astype(np.uint8 if own.max() < 256 else np.int32) for own in counts], axis=1)
    # The bound is one of three, for each other would compile again.
    return Draws(weights, draws.shape[1], next(bound for bound in (1, 255, MAX_ROWS) if weights.max() <= bound))


def _traced(miller: bool, n_levels: int, n_classes: int, X: Array, y: Array, subsets: Array, draws: Array) -> Any:
    from dsel._columns.traced import jnp, lax, score_blocks

    (m, p), (B, d), (S, n) = X.shape, subsets.shape, draws.shape
    check_size(m, n_classes)
    if not B:
        return jnp.zeros(0), jnp.zeros(0)
    y, subsets, draws = (array.astype(jnp.int32) for array in (y, subsets, draws))

    def inside(array: Array, bound: int) -> Array:
        return (array >= 0) & (array.astype(jnp.int32) < bound)

    def read(first: Array, width: int) -> Array:
        number, bound = jnp.zeros((m, width), jnp.int32), 1
        for columns in lax.dynamic_slice_in_dim(subsets, first, width).T:
            number, bound = combine(jnp, number, bound, jnp.take(X, columns, axis=1, mode="clip"), n_levels)
        return number

    weights = jnp.zeros((m, S), jnp.int32).at[draws, jnp.arange(S)[:, None]].add(1)
    cells = arrange_cells(jnp, jnp.zeros(m, jnp.int32), jnp.clip(y, 0, n_classes - 1), max(n_classes, 2), most=1)
    found = score_blocks(read, n_levels**d, cells, jnp.ones(B, bool), Draws(weights, n, n, miller), None).estimate
    valid = jnp.all(inside(y, n_classes)) & jnp.all(inside(draws, m))
    if d:
        valid &= jnp.all(inside(subsets, p) & jnp.all(inside(X, n_levels), axis=0)[subsets], axis=1)
    return jnp.where(valid, found.h, jnp.nan), jnp.where(valid, found.sigma, jnp.nan)


def _tracing(jax: Any, *arrays: Array) -> bool:
    # Inside a compiled function even constants turn into tracers as soon as JAX touches them.
    probe = [jax.numpy.zeros(())] if library_of(arrays[0]) == "jax" else []
    return any(isinstance(array, jax.core.Tracer) for array in (*arrays, *probe))


def _integers(argument: str, array: Any, axes: tuple[str, ...]) -> Array:
    if library_of(array) in (None, "numpy"):
        try:
            array = np.asarray(array)
        except ValueError as error:
            raise ValueError(f"The rows of {argument} differ in length; give each as many values") from error
    if len(array.shape) != len(axes):
        raise ValueError(f"{argument} must have shape ({', '.join(axes)}); got shape {array.shape}")
    kinds = ("bool", "integral") if argument in ("X", "y") else "integral"
    if 0 not in array.shape and not array_api_compat.array_namespace(array).isdtype(array.dtype, kinds):
        remedy = "dsel.select and dsel.screen encode other data" if argument in ("X", "y") else "pass indices"
        raise ValueError(f"{argument} must hold integers; got dtype {array.dtype} ({remedy})")
    return array


def _check_range(argument: str, values: Array, bound: int, reason: str) -> None:
    for value in (int(values.min()), int(values.max())) if values.size else ():
        if not 0 <= value < bound:
            raise ValueError(f"{argument} holds {value}, which is out of range: {reason}, so use 0 to {bound - 1}")
