"""Cells: the selected set as one number per row, and the rows arranged by it.

All shapes here are fixed, so the same code runs on NumPy for the eager driver and under `jit`.
"""

from typing import Any, NamedTuple

from dsel._backend import Array


class Layout(NamedTuple):
    """Rows sorted by (cell, class), and where the mixed cells lie in that order, largest first.

    A pure cell adds nothing to any entropy, however it is split, so it has no entry.
    """

    order: Array  # (m,) row indices
    cell: Array  # (m,) in that order
    label: Array  # (m,) the class, in that order
    start: Array  # (slots, classes) first position
    size: Array  # (slots, classes) rows; zero in unused slots
    plan: Array  # `size` again, but it stays where loops are decided: on the host, unless compiled


def arrange(xp: Any, cell: Array, y: Array, n_cells: int, n_classes: int) -> Layout:
    """Lay out the rows; cell (m,) is below `n_cells` and y (m,) below `n_classes`."""
    m = cell.shape[0]
    key = xp.astype(cell, xp.int32) * n_classes + xp.astype(y, xp.int32)
    order = _argsort(xp, key, n_cells * n_classes)
    key = key[order]
    edges = xp.astype(xp.searchsorted(key, xp.arange(n_cells * n_classes + 1, dtype=xp.int32)), xp.int32)
    start = xp.reshape(edges[:-1], (n_cells, n_classes))
    size = xp.reshape(edges[1:] - edges[:-1], (n_cells, n_classes))
    rows = xp.sum(size, axis=1)
    mixed = xp.max(size, axis=1) < rows
    slots = _argsort(xp, m - rows * mixed, m + 1)[: max(m // 2, 1)]  # a mixed cell has two rows or more
    size = (size * mixed[:, None])[slots]
    return Layout(order, key // n_classes, key % n_classes, start[slots], size, size)


def _argsort(xp: Any, keys: Array, bound: int) -> Array:
    """A stable argsort of keys below `bound`. Sorting plain numbers, or narrow keys, is several times faster."""
    n = keys.shape[0]
    if bound * n < 1 << 31:
        return xp.sort(xp.astype(keys, xp.int32) * n + xp.arange(n, dtype=xp.int32), stable=False) % n
    return xp.astype(xp.argsort(xp.astype(keys, xp.uint16) if bound <= 1 << 16 else keys, stable=True), xp.int32)


def changes(xp: Any, *keys: Array) -> Array:
    """For sorted keys (m, ...): whether a new combination of them starts at each position."""
    differs = keys[0][1:, ...] != keys[0][:-1, ...]
    for key in keys[1:]:
        differs = differs | (key[1:, ...] != key[:-1, ...])
    return xp.concat([xp.ones_like(keys[0][:1, ...], dtype=xp.bool), differs])


def renumber(xp: Any, *keys: Array) -> Array:
    """Number the combinations of keys (m, ...) from 0, down each column. No product of keys can overflow."""
    order = xp.argsort(keys[-1], axis=0, stable=True)
    for key in keys[-2::-1]:
        within = xp.argsort(xp.take_along_axis(key, order, axis=0), axis=0, stable=True)
        order = xp.take_along_axis(order, within, axis=0)
    new = changes(xp, *(xp.take_along_axis(key, order, axis=0) for key in keys))
    number = xp.cumulative_sum(xp.astype(new, xp.int32), axis=0, dtype=xp.int32) - 1
    return xp.take_along_axis(number, xp.argsort(order, axis=0), axis=0)
