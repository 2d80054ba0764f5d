"""Conditional entropies for any batch of subsets and draws, outside a JAX trace."""

import functools

import numpy as np

from dsel._columns.automatic import work_of
from dsel._columns.reader import BlockConfig
from dsel._columns.request import ScoreRequest
from dsel._columns.source import LocalSource
from dsel._columns.subset_matrix import SubsetMatrix
from dsel._input.values import as_host_array
from dsel._kernel.backend import Backend
from dsel._kernel.cells import cells_from
from dsel._kernel.entropy import Draws, Estimate
from dsel._kernel.registry import load_backend
from dsel._options import MAX_ROWS, check_size
from dsel._typing import Array, IntArray

# The largest weight is rounded up to one of these, since each other bound would cost JAX another compilation.
WEIGHT_BOUNDS = (1, 255, MAX_ROWS)


def entropies_eager(
    X: Array, y: Array, subsets: Array, draws: Array, *, miller: bool, n_levels: int | None, n_classes: int | None
) -> tuple[Array, Array]:
    """Give h and sigma for each subset, on the device of X. The shapes and dtypes have been checked already."""
    n_rows, n_columns = X.shape
    backend = load_backend(None, X)
    labels = as_host_array(y)
    host_subsets = as_host_array(subsets)
    host_draws = as_host_array(draws)
    _check_range("subsets", host_subsets, n_columns, f"X has {n_columns} columns")
    _check_range("draws", host_draws, n_rows, f"X has {n_rows} rows")
    if n_classes is not None:
        _check_range("y", labels, n_classes, f"n_classes is {n_classes}")
    classes, class_of_row = np.unique(labels, return_inverse=True)
    check_size(n_rows, len(classes))

    with backend.on_device():
        xp = backend.xp
        if n_levels is not None and n_columns > 0:
            extremes = np.array([backend.to_host(xp.min(X)), backend.to_host(xp.max(X))])
            _check_range("X", extremes, n_levels, f"n_levels is {n_levels}")
        host_dtype = np.float64 if xp.finfo(backend.float_dtype).bits == 64 else np.float32
        if len(host_subsets) == 0:
            return backend.to_device(np.zeros(0, host_dtype)), backend.to_device(np.zeros(0, host_dtype))
        estimate = _estimate(backend, X, class_of_row, host_subsets.astype(np.intp), host_draws, miller)
        h = np.asarray(estimate.h, host_dtype)
        sigma = np.asarray(estimate.sigma, host_dtype)
        return backend.to_device(h), backend.to_device(sigma)


def _estimate(backend: Backend, X: Array, y: IntArray, subsets: IntArray, draws: IntArray, miller: bool) -> Estimate:
    """Score the subsets. The members that all of them share become the cells, as the picks do in a step."""
    n_rows = len(y)
    n_classes = max(int(y.max()) + 1, 2)
    is_shared = (subsets == subsets[0]).all(axis=0)
    if is_shared.all():
        is_shared[-1:] = False  # one member stays, to be scored as the candidate

    shared_codes = []
    if is_shared.any():
        for values in backend.to_host(backend.take(X, subsets[0, is_shared], axis=1)).T:
            _, codes = np.unique(values, return_inverse=True)
            shared_codes.append(codes)
    cells = cells_from(shared_codes, y, n_classes)

    config = BlockConfig(
        backend=None, counts_per_level=len(draws) * n_classes, work=work_of(n_rows, len(subsets), n_classes)
    )
    source = LocalSource.of_codes(SubsetMatrix(X, subsets[:, ~is_shared]), config)
    request = ScoreRequest(cells, functools.partial(_as_weights, draws, n_rows, miller))
    return source.score(request, np.ones(len(subsets), bool)).entropies()


def _as_weights(draws: IntArray, n_rows: int, miller: bool) -> Draws:
    """Turn draws of row indices (draws, rows in a draw) into how often each draw holds each row."""
    weights_by_draw = []
    for rows in draws:
        counts = np.bincount(rows.astype(np.intp), minlength=n_rows)
        fits_a_byte = counts.max() <= np.iinfo(np.uint8).max
        weights_by_draw.append(counts.astype(np.uint8 if fits_a_byte else np.int32))
    weights = np.stack(weights_by_draw, axis=1)
    heaviest = weights.max()
    max_weight = next(bound for bound in WEIGHT_BOUNDS if heaviest <= bound)
    return Draws(weights, size=draws.shape[1], max_weight=max_weight, miller=miller)


def _check_range(argument: str, values: IntArray, bound: int, reason: str) -> None:
    if values.size == 0:
        return
    for value in (int(values.min()), int(values.max())):
        if not 0 <= value < bound:
            raise ValueError(f"{argument} holds {value}, which is out of range: {reason}, so use 0 to {bound - 1}")


def entropies_traced(
    X: Array, y: Array, subsets: Array, draws: Array, *, miller: bool, n_levels: int, n_classes: int
) -> tuple[Array, Array]:  # TRANSITIONAL: import it from dsel._drivers.traced_entropy, when JAX is known to be tracing
    from dsel._drivers import traced_entropy

    return traced_entropy.entropies_traced(X, y, subsets, draws, miller=miller, n_levels=n_levels, n_classes=n_classes)


# TRANSITIONAL: all that follows moves to dsel._api
import sys
from collections.abc import Sequence
from typing import Any

import array_api_compat

from dsel._columns import progress
from dsel._drivers.prepare import prepare
from dsel._kernel.arrays import library_of
from dsel._options import *
from dsel._options import columns, one_of, whole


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
        if n_levels is None or n_classes is None:
            raise ValueError(
                f"Under jit or vmap, give n_levels and n_classes as Python integers; got {n_levels} and {n_classes}"
            )
        return entropies_traced(
            X, y, subsets, draws, miller=correction is not None, n_levels=n_levels, n_classes=n_classes
        )
    return entropies_eager(X, y, subsets, draws, miller=correction is not None, n_levels=n_levels, n_classes=n_classes)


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
