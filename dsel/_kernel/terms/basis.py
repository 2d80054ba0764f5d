"""The basis of the picks' own terms, which a score test removes from both the candidate and the response."""

from dsel._kernel.backend import Backend
from dsel._kernel.cells import Cells
from dsel._kernel.rounding import TINY
from dsel._kernel.scatter import sum_by_key
from dsel._typing import Array

# A combination of terms is left out if the cells leave it less than this share of a term's sum of squares. It may then
# be nothing but rounding.
MIN_SHARE_WITHIN_CELLS = 1e-4


def orthonormal_basis(backend: Backend, cells: Cells, pick_terms: Array, is_informative: Array) -> Array:
    """Give an orthonormal basis (rows, terms) of what the terms (terms, rows) vary by within the informative cells.

    Its rows are sorted by cell. It keeps its shape: where terms repeat each other or the cells, it has zeros.
    """
    xp = backend.cells_xp
    in_informative_cell = xp.astype(is_informative, xp.float32)[cells.cell_of_row]
    terms = pick_terms * in_informative_cell
    lengths = xp.sqrt(xp.sum(terms * terms, axis=1, keepdims=True))
    sizes = xp.astype(xp.maximum(cells.cell_sizes, 1), xp.float32)
    cell_means = sum_by_key(xp, cells.cell_of_row, terms, cells.n_cells) / sizes
    within_cells = (terms - cell_means[:, cells.cell_of_row]) / (lengths + TINY)

    shares, combinations = backend.eigh(within_cells @ within_cells.T)
    to_unit_length = (shares > MIN_SHARE_WITHIN_CELLS) / xp.sqrt(xp.maximum(shares, MIN_SHARE_WITHIN_CELLS))
    return within_cells.T[cells.row_order] @ (combinations * to_unit_length)
