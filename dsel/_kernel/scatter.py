"""Sums and look-ups by key, in forms that the array API standard lacks.

Cells are worked out either with NumPy on the host or inside a JAX trace, so each function here has these two forms.
"""

from typing import TYPE_CHECKING, cast

import numpy as np

from dsel._kernel.arrays import argsort_below
from dsel._typing import Array, FloatArray, IntArray, Namespace

if TYPE_CHECKING:
    import jax

# From so many series on, it pays to check whether the keys are sorted. All series are then summed in one call.
MIN_SERIES_TO_SUM_IN_RUNS = 4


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
        if len(host_values) >= MIN_SERIES_TO_SUM_IN_RUNS and np.all(indices[1:] >= indices[:-1]):
            return _sum_in_runs(indices, host_values, n_keys)
        sums = [np.bincount(indices, weights=series, minlength=n_keys) for series in host_values]
        return np.array(sums, host_values.dtype)
    zeros = cast("jax.Array", xp.zeros((n_keys, values.shape[0]), dtype=values.dtype))
    return zeros.at[keys].add(values.T).T


def _sum_in_runs(sorted_keys: IntArray, values: FloatArray, n_keys: int) -> FloatArray:
    run_starts = np.flatnonzero(np.diff(sorted_keys, prepend=-1))
    sums = np.zeros((len(values), n_keys), values.dtype)
    sums[:, sorted_keys[run_starts]] = np.add.reduceat(values, run_starts, axis=1)
    return sums


def first_row_by_key(xp: Namespace, keys: Array, n_keys: int) -> Array:
    """Find the first row that holds each key: (n_keys,). A key that no row holds gets the number of rows."""
    n_rows = keys.shape[0]
    rows = xp.arange(n_rows, dtype=xp.int32)
    first_rows = xp.full(n_keys, n_rows, dtype=xp.int32)
    if isinstance(first_rows, np.ndarray):
        np.minimum.at(first_rows, np.asarray(keys), np.asarray(rows))
        return first_rows
    return cast("jax.Array", first_rows).at[keys].min(rows)


def look_up_by_key(table: Array, keys: Array) -> Array:
    """Give each row its key's entries of a table (series, keys): (series, rows). A key out of range is clipped."""
    if isinstance(table, np.ndarray):
        entries: Array = table.take(np.asarray(keys), axis=1, mode="clip")
        return entries
    return cast("jax.Array", table).take(cast("jax.Array", keys), axis=1, mode="clip")


def rows_to_work_on(xp: Namespace, needs_work: Array, keys: Array) -> Array:
    """Give the indices of the rows in a mask, sorted by their keys, which speeds up `sum_by_key`.

    A trace has fixed shapes and sorts slowly, so there they are those of all rows, as they come.
    """
    if isinstance(needs_work, np.ndarray):
        rows = np.flatnonzero(needs_work).astype(np.int32)
        order = argsort_below(xp, keys[rows], count_of_keys(keys, limit=len(needs_work)))
        indices: Array = rows[np.asarray(order)]
        return indices
    return xp.arange(needs_work.shape[0], dtype=xp.int32)


def with_entries(vector: Array, indices: Array, values: Array) -> Array:
    """Give a copy of a vector in which some entries are replaced."""
    if isinstance(vector, np.ndarray):
        copy = vector.copy()
        copy[np.asarray(indices)] = values
        return copy
    return cast("jax.Array", vector).at[indices].set(values)
