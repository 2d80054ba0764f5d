"""Arrays of any library."""

from typing import Any, TypeAlias

import array_api_compat
import numpy as np

Array: TypeAlias = Any

INT32_END = 1 << 31  # JAX has no wider integers unless the user asks for them


def library_of(array: object) -> str | None:
    """The backend that an array belongs to; None for anything that is no array."""
    if isinstance(array, np.ndarray | np.generic):
        return "numpy"
    if array_api_compat.is_jax_array(array):
        return "jax"
    if array_api_compat.is_cupy_array(array):
        return "cupy"
    return "array-api" if hasattr(array, "__array_namespace__") else None


def slices(total: int, width: int) -> list[slice]:
    """Cut range(total) into nearly equal slices of at most `width`."""
    count = -(-total // max(width, 1))
    width = -(-total // max(count, 1))
    return [slice(first, min(first + width, total)) for first in range(0, total, max(width, 1))]


def argsort_below(xp: Any, keys: Array, bound: int, device: Any = None) -> Array:
    """A stable argsort of keys (..., n) below `bound`. Plain numbers, or narrow keys, sort several times faster."""
    n = keys.shape[-1]
    if bound * n < INT32_END:
        return xp.sort(xp.astype(keys, xp.int32) * n + xp.arange(n, dtype=xp.int32, device=device), stable=False) % n
    narrow = xp.astype(keys, xp.uint16) if bound <= xp.iinfo(xp.uint16).max else keys
    return xp.astype(xp.argsort(narrow, stable=True), xp.int32)


def runs(xp: Any, *keys: Array) -> Array:
    """For keys (m, ...): number the runs of equal combinations from 0, down each column."""
    differs = keys[0][1:, ...] != keys[0][:-1, ...]
    for key in keys[1:]:
        differs = differs | (key[1:, ...] != key[:-1, ...])
    return xp.cumulative_sum(xp.astype(differs, xp.int32), axis=0, dtype=xp.int32, include_initial=True)


def renumber(xp: Any, *keys: Array) -> Array:
    """Number the combinations of keys (m, ...) from 0, down each column. No product of keys can overflow."""
    order = xp.argsort(keys[-1], axis=0, stable=True)
    for key in keys[-2::-1]:
        within = xp.argsort(xp.take_along_axis(key, order, axis=0), axis=0, stable=True)
        order = xp.take_along_axis(order, within, axis=0)
    number = runs(xp, *(xp.take_along_axis(key, order, axis=0) for key in keys))
    return xp.take_along_axis(number, xp.argsort(order, axis=0), axis=0)
