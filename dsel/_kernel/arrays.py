"""Small operations on the arrays of any library."""

import math

import array_api_compat
import numpy as np

from dsel._typing import NUMPY, Array, Device, FloatArray, IntArray, Namespace

INT32_END = 1 << 31  # JAX has no wider integers unless the user asks for them


def library_of(array: object) -> str | None:
    """Name the backend that an array belongs to. Anything that is not an array gives None."""
    if isinstance(array, np.ndarray | np.generic):
        return "numpy"
    if array_api_compat.is_jax_array(array):
        return "jax"
    if array_api_compat.is_cupy_array(array):
        return "cupy"
    if array_api_compat.is_torch_array(array):
        return "torch"
    if hasattr(array, "__array_namespace__"):
        return "array-api"
    return None


def size_of(array: Array) -> int:
    """Give the number of entries. In PyTorch, `array.size` is a method that gives the shape."""
    return math.prod(array.shape)


def mask_as_bytes(xp: Namespace, mask: Array) -> Array:
    """Give 1 for true and 0 for false. NumPy needs no copy for that, so the result may share the mask's memory."""
    if isinstance(mask, np.ndarray):
        return mask.view(np.uint8)
    return xp.astype(mask, xp.uint8)


def divide_up(dividend: int, divisor: int) -> int:
    """Divide whole numbers, rounding up."""
    return -(-dividend // divisor)


def even_slices(total: int, max_length: int) -> list[slice]:
    """Cut range(total) into the fewest slices of at most `max_length`, and make them about equally long."""
    if total == 0:
        return []
    n_slices = divide_up(total, max(max_length, 1))
    length = divide_up(total, n_slices)
    return [slice(start, min(start + length, total)) for start in range(0, total, length)]


def argsort_below(xp: Namespace, keys: Array, n_keys: int, device: Device = None) -> Array:
    """Give the stable argsort, along the last axis, of whole numbers from 0 to `n_keys` - 1.

    Knowing that bound makes the sort several times faster than `xp.argsort` alone.
    """
    length = keys.shape[-1]
    position_bits = (length - 1).bit_length()
    if n_keys << position_bits < INT32_END:
        # Sorting plain numbers is fastest, so each key carries its position in its low bits.
        positions = xp.arange(length, dtype=xp.int32, device=device)
        keys_with_positions = (xp.astype(keys, xp.int32, copy=False) << position_bits) | positions
        return xp.sort(keys_with_positions, stable=False) & ((1 << position_bits) - 1)
    if isinstance(keys, np.ndarray) and n_keys <= np.iinfo(np.uint16).max:
        keys = keys.astype(np.uint16)  # NumPy has a radix sort for 16 bits
    return xp.astype(xp.argsort(keys, stable=True), xp.int32)


def stable_order(values: FloatArray) -> IntArray:
    """Give the stable argsort of a vector on the host, several times faster than NumPy's. No value may be NaN."""
    order = np.argsort(values)
    rank = np.asarray(number_runs(NUMPY, values[order]), np.int64)
    # Only equal values can be out of order. So each carries its position in the low bits, and they are sorted again.
    stable: IntArray = np.sort((rank << 32) | order) & 0xFFFF_FFFF
    return stable


def top_indices(xp: Namespace, values: Array, count: int) -> Array:
    """Give the indices of the `count` largest values, largest first. Among equal values the first wins."""
    keys = xp.negative(values)
    if not isinstance(keys, np.ndarray) or len(keys) <= count:
        return xp.argsort(keys, stable=True)[:count]
    # The host sorts only the contenders, which are no worse than the best value that is left out.
    first_left_out = np.partition(keys, count)[count]
    contenders = np.flatnonzero(~(keys > first_left_out))  # `<=` would keep nothing if that value is NaN
    indices: Array = contenders[np.argsort(keys[contenders], stable=True)[:count]]
    return indices


def number_runs(xp: Namespace, *keys: Array) -> Array:
    """Number the runs of equal values from 0, down the first axis. A run ends where any of the keys changes.

    The key 7, 7, 3, 7 gives 0, 0, 1, 2.
    """
    changes = keys[0][1:, ...] != keys[0][:-1, ...]
    for key in keys[1:]:
        changes = changes | (key[1:, ...] != key[:-1, ...])
    return xp.cumulative_sum(xp.astype(changes, xp.int32), axis=0, dtype=xp.int32, include_initial=True)


def renumber(xp: Namespace, *keys: Array) -> Array:
    """Number the distinct combinations of the keys from 0, in sorted order, down the first axis.

    The key 7, 7, 3, 7 gives 1, 1, 0, 1. The keys are sorted and not multiplied, so nothing can overflow.
    """
    # A lexicographic sort: by the last key first, then stably by each earlier one.
    order = xp.argsort(keys[-1], axis=0, stable=True)
    for key in reversed(keys[:-1]):
        reordering = xp.argsort(xp.take_along_axis(key, order, axis=0), axis=0, stable=True)
        order = xp.take_along_axis(order, reordering, axis=0)
    sorted_keys = [xp.take_along_axis(key, order, axis=0) for key in keys]
    sorted_numbers = number_runs(xp, *sorted_keys)
    inverse_order = xp.argsort(order, axis=0)
    return xp.take_along_axis(sorted_numbers, inverse_order, axis=0)


def in_runs(n_items: int, n_wanted: int, run_length: int) -> IntArray:
    """Give the rising indices of a sample that is made of runs of neighbours, evenly spread."""
    if n_items <= n_wanted:
        return np.arange(n_items)
    starts = np.linspace(0, n_items - run_length, n_wanted // run_length).astype(np.intp)
    return (starts[:, None] + np.arange(run_length)).ravel()
