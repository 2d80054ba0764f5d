"""Cells: the selected set as one number for each row, and the rows arranged by it.

They are worked out on the host or inside a JAX trace, where all shapes must be fixed.
"""

from typing import Any, NamedTuple

import numpy as np

from dsel._kernel.arrays import Array, argsort_below, renumber

KEYS_PER_ROW = 32  # up to here, a table of all (cell, level) is cheaper than sorting the rows


class Cells(NamedTuple):
    """Rows sorted by (cell, class), and where the mixed cells lie in that order, largest first.

    A pure cell adds nothing to any entropy, however it is split, so it has no slot.
    """

    number: Array  # (m,) each row's cell
    y: Array  # (m,) each row's class
    n_rows: Array  # (cells,)
    mixed: Array  # (cells,) whether it holds several classes
    order: Array  # (m,) row indices; fewer if only some rows are used
    start: Array  # (slots, classes) first position in that order
    size: Array  # (slots, classes) rows; zero in unused slots

    @property
    def n_classes(self) -> int:
        return int(self.size.shape[1])


def arrange(xp: Any, number: Array, y: Array, n_classes: int, most: int | None = None) -> Cells:
    """Lay out the rows. Inside a trace there is room for `most` cells, or else for one a row."""
    m = len(number)
    n_cells = bound(number, most or m)
    key = number.astype(xp.int32) * n_classes + y.astype(xp.int32)
    order = argsort_below(xp, key, n_cells * n_classes)
    edges = xp.astype(xp.searchsorted(key[order], xp.arange(n_cells * n_classes + 1, dtype=xp.int32)), xp.int32)
    start = edges[:-1].reshape(n_cells, n_classes)
    size = xp.diff(edges).reshape(n_cells, n_classes)
    n_rows = size.sum(axis=1)
    mixed = size.max(axis=1) < n_rows
    slots = argsort_below(xp, m - n_rows * mixed, m + 1)[: max(m // 2, 1)]  # a mixed cell has two rows or more
    return Cells(number, y, n_rows, mixed, order, start[slots], (size * mixed[:, None])[slots])


def split(xp: Any, number: Array, codes: Array, n_levels: int) -> Array:
    """The cells (m,) once a column of codes is added. They are numbered as they appear, so labels do not matter."""
    m = len(number)
    row = xp.arange(m, dtype=xp.int32)
    n_levels = bound(codes, n_levels)
    n_keys = bound(number, m) * n_levels
    if n_keys <= KEYS_PER_ROW * m:
        key = number * n_levels + codes.astype(xp.int32)
    else:
        key, n_keys = renumber(xp, number, codes), m
    first = _least(xp.full(n_keys, m, dtype=xp.int32), key, row)[key]  # the first row of each row's cell
    return (xp.cumsum(first == row, dtype=xp.int32) - 1)[first]


def bound(values: Array, most: int) -> int:
    """One more than the largest value; inside a trace, the most that it can be."""
    return int(values.max()) + 1 if isinstance(values, np.ndarray) else most


def sum_by(xp: Any, keys: Array, values: Array, n_keys: int) -> Array:
    """Sum values (K, m) over the rows of each key: (K, n_keys)."""
    if not isinstance(keys, np.ndarray):
        return xp.zeros((n_keys, len(values)), values.dtype).at[keys].add(values.T).T
    keys = keys.astype(np.intp)
    return np.array([np.bincount(keys, own, n_keys) for own in values], values.dtype)


def _least(table: Array, keys: Array, values: Array) -> Array:
    """Lower table[key] to the least of its values. The array API has no scatter."""
    if not isinstance(table, np.ndarray):
        return table.at[keys].min(values)
    np.minimum.at(table, keys, values)
    return table
