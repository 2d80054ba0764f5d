"""Sums and look-ups by key, in forms that the array API standard lacks.

Cells are worked out either with NumPy on the host or inside a JAX trace, so each function here has these two forms.
"""

from typing import TYPE_CHECKING, cast

import numpy as np

from dsel._typing import Array, IntScalar, Namespace, Operand

if TYPE_CHECKING:
    import jax


def count_of_keys(keys: Array, limit: int) -> int:
    """Give the length of a table that has a place for each of the keys, which lie below `limit`.

    On the host that is the largest key plus one. A trace cannot look at values, so there it is the limit.
    """
    if isinstance(keys, np.ndarray):
        return int(keys.max()) + 1
    return limit


def count_by_key(xp: Namespace, keys: Array, n_keys: int) -> Array:
    """Count the rows that hold each key: (n_keys,)."""
    if isinstance(keys, np.ndarray):
        counts: Array = np.bincount(keys, minlength=n_keys)
        return counts
    return cast("jax.Array", xp.zeros(n_keys, dtype=xp.int32)).at[keys].add(1)


def sum_by_key(xp: Namespace, keys: Array, values: Array, n_keys: int) -> Array:
    """Sum each of some series of values (series, rows) over the rows that share a key (rows,): (series, n_keys)."""
    if isinstance(keys, np.ndarray):
        indices = keys.astype(np.intp)
        host_values = np.asarray(values)
        sums = [np.bincount(indices, weights=series, minlength=n_keys) for series in host_values]
        return np.array(sums, host_values.dtype).reshape(len(host_values), n_keys)
    zeros = cast("jax.Array", xp.zeros((n_keys, values.shape[0]), dtype=values.dtype))
    return zeros.at[keys].add(values.T).T


def first_row_by_key(xp: Namespace, keys: Array, n_keys: int) -> Array:
    """Find the first row that holds each key: (n_keys,). A key that no row holds gets the number of rows."""
    n_rows = keys.shape[0]
    rows = xp.arange(n_rows, dtype=xp.int32)
    first_rows = xp.full(n_keys, n_rows, dtype=xp.int32)
    if isinstance(first_rows, np.ndarray):
        np.minimum.at(first_rows, np.asarray(keys), np.asarray(rows))
        return first_rows
    return cast("jax.Array", first_rows).at[keys].min(rows)


def with_entries(array: Array, indices: IntScalar, values: Operand) -> Array:
    """Give a copy of an array in which some entries along the first axis are replaced."""
    if isinstance(array, np.ndarray):
        copy = array.copy()
        copy[np.asarray(indices)] = values
        return copy
    entries = cast("jax.Array", array)
    return entries.at[indices].set(cast("jax.Array", values), mode="drop")
