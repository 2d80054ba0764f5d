"""Conditional entropies for any batch of subsets and draws, outside a JAX trace."""

import numpy as np

from dsel._columns.automatic import work_of
from dsel._columns.block_scores import Request
from dsel._columns.reader import BlockConfig
from dsel._columns.source import LocalSource
from dsel._columns.subset_matrix import SubsetMatrix
from dsel._input.values import as_host_array
from dsel._kernel.backend import Backend
from dsel._kernel.entropy import Draws, Estimate
from dsel._kernel.partition import cells_from
from dsel._kernel.passes import EntropyPass, estimate_of
from dsel._kernel.registry import load_backend
from dsel._options import MAX_ROWS, check_size
from dsel._typing import NUMPY, Array, IntArray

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
    weighted_draws = _as_weights(draws, n_rows, miller)
    request = Request(EntropyPass(cells, lambda backend: weighted_draws, title=""))
    return estimate_of(NUMPY, source.score(request, np.ones(len(subsets), bool)))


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
