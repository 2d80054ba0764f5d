"""`conditional_entropy`: the kernel, for any batch of subsets and draws."""

import sys
from typing import Any

import array_api_compat
import numpy as np

from dsel._backend import Array, library_of, load
from dsel._chunk import Reading
from dsel._draws import Given
from dsel._input.table import on_host
from dsel._options import MAX_ROWS, check_size, one_of, whole
from dsel._question import Cells
from dsel._source import LocalSource
from dsel._subsets import Subsets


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
    X, y = integers("X", X, ("m", "p")), integers("y", y, ("m",))
    subsets, draws = integers("subsets", subsets, ("B", "d")), integers("draws", draws, ("S", "n"))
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
        from dsel._traced import entropy_of_subsets

        return entropy_of_subsets(X, y, subsets, draws, correction is not None, n_levels, n_classes)

    ops = load(None, X)
    y, subsets, draws = on_host(y), on_host(subsets), on_host(draws)
    _check_range("subsets", subsets, p, f"X has {p} columns")
    _check_range("draws", draws, m, f"X has {m} rows")
    if n_classes is not None:
        _check_range("y", y, n_classes, f"n_classes is {n_classes}")
    classes, y = np.unique(y, return_inverse=True)
    check_size(m, len(classes))
    cells, subsets = Cells.whole(y, max(len(classes), 2)), subsets.astype(np.intp)
    with ops.active():
        if n_levels is not None and p:
            extremes = ops.get(ops.xp.stack([ops.xp.min(X), ops.xp.max(X)]))
            _check_range("X", extremes, n_levels, f"n_levels is {n_levels}")
        h = sigma = np.zeros(0)
        if len(subsets):
            # Columns that all subsets share become cells, as the selected set does in a step.
            shared = (subsets == subsets[0]).all(axis=0)
            if shared.all():
                shared[-1:] = False
            if shared.any():
                values = ops.get(ops.take_columns(X, subsets[0, shared]))
                cells = cells.split_by(np.stack([np.unique(v, return_inverse=True)[1] for v in values.T], 1))
            reading = Reading(None, batch=draws.shape[0] * cells.n_classes)
            source = LocalSource.of_codes(Subsets(X, subsets[:, ~shared]), reading)
            h, sigma = source.estimate(cells, Given.from_indices(draws, m), correction is not None)[:2]
        kind = f"f{ops.xp.finfo(ops.float).bits // 8}"
        return ops.put(h.astype(kind)), ops.put(sigma.astype(kind))


def _tracing(jax: Any, *arrays: Array) -> bool:
    # Inside a compiled function even constants turn into tracers as soon as JAX touches them.
    probe = [jax.numpy.zeros(())] if library_of(arrays[0]) == "jax" else []
    return any(isinstance(array, jax.core.Tracer) for array in (*arrays, *probe))


def integers(argument: str, array: Any, axes: tuple[str, ...]) -> Array:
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
