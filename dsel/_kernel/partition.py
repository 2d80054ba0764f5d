"""Cells: the groups of rows that agree in all selected columns.

However many columns are selected, the kernel sees them as one number for each row: the number of its cell.
Cells are worked out on the host, or inside a JAX trace. In a trace all shapes are fixed in advance, so there some
cells are empty and some slots are unused.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from dsel._kernel.arrays import argsort_below, renumber
from dsel._kernel.scatter import count_by_key, count_of_keys, first_row_by_key
from dsel._options import MAX_LEVELS
from dsel._typing import NUMPY, Array, Namespace

# Up to this many combinations of cell and level for each row, a table of them all is cheaper than sorting the rows.
MAX_KEYS_PER_ROW = 32

# With so many rows for each combination, ranking the combinations is cheaper than going through the rows twice more.
MIN_ROWS_PER_KEY_TO_RANK = 16


class Cells(NamedTuple):
    """The rows, sorted by cell and then by class, and where each mixed cell lies in that order.

    A cell is *mixed* if it holds several classes, and *pure* otherwise. A pure cell adds nothing to any entropy,
    however it is split. So only the mixed cells get a *slot* in `class_starts` and `class_sizes`, the largest first.
    """

    cell_of_row: Array  # (rows,)
    y: Array  # (rows,) the class of each row
    cell_sizes: Array  # (cells,) the number of rows in each cell
    is_mixed: Array  # (cells,)
    row_order: Array  # (rows,) row indices, sorted by cell and class
    class_starts: Array  # (slots, classes) the position in `row_order` where each class of the cell begins
    class_sizes: Array  # (slots, classes) the number of rows; zero in unused slots

    @property
    def n_rows(self) -> int:
        return self.row_order.shape[0]

    @property
    def n_cells(self) -> int:
        return self.cell_sizes.shape[0]

    @property
    def n_classes(self) -> int:
        return self.class_sizes.shape[1]


def arrange_cells(xp: Namespace, cell_of_row: Array, y: Array, n_classes: int, max_cells: int | None = None) -> Cells:
    """Sort the rows by cell and class. A trace makes room for `max_cells`, or else for one cell for each row."""
    n_rows = cell_of_row.shape[0]
    n_cells = count_of_keys(cell_of_row, max_cells or n_rows)
    n_keys = n_cells * n_classes
    keys = xp.astype(cell_of_row, xp.int32, copy=False) * n_classes + xp.astype(y, xp.int32)
    row_order = argsort_below(xp, keys, n_keys)

    boundaries = xp.cumulative_sum(count_by_key(xp, keys, n_keys), dtype=xp.int32, include_initial=True)
    class_starts = xp.reshape(boundaries[:-1], (n_cells, n_classes))
    class_sizes = xp.reshape(xp.diff(boundaries), (n_cells, n_classes))
    cell_sizes = xp.sum(class_sizes, axis=1)
    is_mixed = xp.max(class_sizes, axis=1) < cell_sizes

    mixed_largest_first = argsort_below(xp, n_rows - cell_sizes * is_mixed, n_rows + 1)
    max_slots = max(n_rows // 2, 1)  # a mixed cell has at least two rows
    cell_of_slot = mixed_largest_first[:max_slots]
    mixed_class_sizes = class_sizes * is_mixed[:, None]
    return Cells(
        cell_of_row=cell_of_row,
        y=y,
        cell_sizes=cell_sizes,
        is_mixed=is_mixed,
        row_order=row_order,
        class_starts=class_starts[cell_of_slot],
        class_sizes=mixed_class_sizes[cell_of_slot],
    )


def split_cells(xp: Namespace, cell_of_row: Array, codes: Array, n_levels: int) -> Array:
    """Split each cell by the levels of one more column, and give each row's new cell: (rows,).

    The new cells are numbered in the order of their first rows. So it makes no difference which code a level has.
    """
    n_rows = cell_of_row.shape[0]
    n_levels = count_of_keys(codes, n_levels)
    n_keys = count_of_keys(cell_of_row, n_rows) * n_levels
    if n_keys <= MAX_KEYS_PER_ROW * n_rows:
        keys = cell_of_row * n_levels + xp.astype(codes, xp.int32)
    else:
        keys = renumber(xp, cell_of_row, codes)
        n_keys = n_rows
    first_row_of_key = first_row_by_key(xp, keys, n_keys)
    if n_keys * MIN_ROWS_PER_KEY_TO_RANK <= n_rows:
        cell_of_key = xp.astype(xp.argsort(xp.argsort(first_row_of_key)), xp.int32)
        return xp.take(cell_of_key, keys)
    first_row_of_cell = first_row_of_key[keys]  # (rows,)
    opens_a_cell = first_row_of_cell == xp.arange(n_rows, dtype=xp.int32)
    cells_opened = xp.cumulative_sum(opens_a_cell, dtype=xp.int32)
    return (cells_opened - 1)[first_row_of_cell]


def split_by_all(cell_of_row: Array, columns: Iterable[Array]) -> Array:
    """Do as `split_cells` for several columns of codes, on the host."""
    for codes in columns:
        cell_of_row = split_cells(NUMPY, cell_of_row, codes, MAX_LEVELS)
    return cell_of_row


def cells_from(columns: Iterable[Array], y: Array, n_classes: int, cell_of_row: Array | None = None) -> Cells:
    """Make the cells of some columns of codes, on the host. They split `cell_of_row`, or else the whole table."""
    if cell_of_row is None:
        cell_of_row = np.zeros(y.shape[0], np.int32)
    return arrange_cells(NUMPY, split_by_all(cell_of_row, columns), y, n_classes)
