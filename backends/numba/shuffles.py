"""A counting sort for the shuffles, where NumPy would look up, sort, and look up again."""

import numpy as np

from dsel._typing import IntArray

from .jit import compiled


@compiled
def sorted_by_cell(orders: IntArray, cell_of_row: IntArray, n_cells: int) -> IntArray:
    """Do as `Backend.sort_by_cell`."""
    sizes = np.zeros(n_cells, np.int64)
    for cell in cell_of_row:
        sizes[np.uint32(cell)] += 1
    cell_starts = np.cumsum(sizes) - sizes

    by_cell = np.empty_like(orders)
    for shuffle in range(len(orders)):
        next_place = cell_starts.copy()
        for row in orders[shuffle]:
            its_cell = np.uint32(cell_of_row[np.uint32(row)])
            by_cell[shuffle, np.uint32(next_place[its_cell])] = row
            next_place[its_cell] += 1
    return by_cell
