"""The sums of a term from matrix products, for any ordered column and any response.

With the responses Y of all shuffles, the terms X of a block, and the basis Q of the picks' own terms:

    covariance = Y'X - (what the cells' means give) - (Y'Q)(Q'X)

The rows are sorted by cell, and are taken a tile at a time. So no block is ever held as floats, and a tile meets only a
few neighbouring cells, whose sums are one more small product.
"""

from typing import NamedTuple

import numpy as np

from dsel._kernel.arrays import divide_up
from dsel._kernel.backend import Backend
from dsel._kernel.order import Scales
from dsel._kernel.rounding import TINY
from dsel._kernel.terms.sums import Term, TermSums
from dsel._typing import Array, IntScalar

# A tile has at least so many rows. With fewer, adding up the tiles would cost more than their products.
MIN_TILE_ROWS = 128

# Each tile's product is added to the totals, which costs as much as reading so many rows again. So a tile has several
# times as many rows, even if it then leaves the cache, but no more than the second number for that reason.
TILE_ROWS_PER_SUM = 4
MAX_ROWS_FOR_SUMS = 512

# A tile meets at most so many cells, so that summing them costs about as much as the product with the shuffles.
MAX_CELLS_PER_TILE = MIN_TILE_ROWS

# But a tile takes some fifty launches, and in that time a GPU does about so many multiplications. So there a tile may
# meet more cells, until summing them costs that much.
PRODUCTS_WORTH_A_TILE = 1 << 31

# A column counts as having at least this share of its variance left beside the picks. Otherwise a near copy of a pick
# would magnify the little that the pick's own terms fail to fit.
MIN_UNEXPLAINED_SHARE = 0.01


class RowOperands(NamedTuple):
    """What the products need besides a block. All is on the device, and the rows are sorted by cell."""

    row_order: Array  # (rows,) the table's row for each
    cell_of_row: Array  # (rows,)
    is_informative: Array  # (rows,) 1 or 0
    cell_sizes: Array  # (cells,) and at least 1
    cell_ends: Array  # (cells,) the number of rows up to the end of each
    cell_means: Array  # (cells, responses)
    # (cells, 1 + responses) first 1 if the cell is informative, and then the variance of each response. A shuffle gives
    # the covariance a variance of: the sum over the cells of that variance x the term's sum of squares in the cell.
    cell_weights: Array
    labels: Array | None = None  # (rows, 1 + shuffles) classes or grades; None if the counts give the covariance
    label_values: Array | None = None  # (responses,) the indicated classes, or else (grades,) their scores
    basis: Array | None = None  # (rows, terms) Q: orthonormal, and centred in each cell
    response_on_basis: Array | None = None  # (responses x (1 + shuffles), terms) Y'Q
    rescaling: Array | None = None  # (responses, 1 + shuffles, 1) the spread of each response before Q, over that after


class Tiling(NamedTuple):
    """The sizes of the loop over the rows. Compiled code is specialised for them."""

    n_rows: int  # in a tile
    n_cells: int  # the most that a tile meets
    is_measured: bool  # whether the labels are grades, and not classes


class Totals(NamedTuple):
    """Sums over the tiles so far. The last axis has the first term of every column, then the second, and so on."""

    products: Array  # (responses x (1 + shuffles), width) Y'X
    on_basis: Array  # (terms of the basis, width) Q'X
    from_cell_means: Array  # (responses, width) Y'X, if each response were its cell's mean
    squares: Array  # (1 + responses, width) the sum of term², under each of the cell weights
    between_cells: Array  # likewise, if each term were its cell's mean
    cubes: Array  # (width,)
    open_cell: Array  # (1, width) the sum so far of a cell that goes on in the next tile


class TileCells(NamedTuple):
    """The cells that a tile of rows meets. Any beyond the last cell of all hold no row, and add nothing."""

    holds_row: Array  # (cells, rows) 1 or 0
    goes_on: Array  # (cells,) 1 for a cell that goes on in the next tile, and else 0
    per_row_if_ended: Array  # (cells,) 1 / the cell's size, or 0 if it goes on
    weights: Array  # (1 + responses, cells)
    means: Array  # (responses, cells)


def plan_tiles(backend: Backend, cell_of_row: Array, width: int, n_sums: int, is_measured: bool) -> Tiling:
    """Size the tiles for operands of some `width`, whose product has `n_sums` rows.

    `cell_of_row` is sorted. Fixed shapes do not look at it.
    """
    n_rows = cell_of_row.shape[0]
    if backend.fixed_shapes:
        tile_rows = min(MIN_TILE_ROWS, n_rows)
        return Tiling(tile_rows, tile_rows, is_measured)
    tile_rows = max(backend.tile_size // width, MIN_TILE_ROWS, min(TILE_ROWS_PER_SUM * n_sums, MAX_ROWS_FOR_SUMS))
    cells = np.asarray(cell_of_row)
    while True:
        starts = np.arange(0, n_rows, tile_rows)
        last_rows = np.minimum(starts + tile_rows, n_rows) - 1
        n_cells = int(np.max(cells[last_rows] - cells[starts])) + 1
        if n_cells <= MAX_CELLS_PER_TILE or _is_cheaper_than_more_tiles(backend, n_cells * tile_rows, width):
            return Tiling(tile_rows, n_cells, is_measured)
        tile_rows = max(min(tile_rows, n_rows) // 2, MIN_TILE_ROWS)


def _is_cheaper_than_more_tiles(backend: Backend, cells_times_rows: int, width: int) -> bool:
    fits = cells_times_rows <= backend.tile_size
    return backend.is_accelerator and fits and cells_times_rows * width <= PRODUCTS_WORTH_A_TILE


def responses_times(backend: Backend, tiling: Tiling, operands: RowOperands, matrix: Array) -> Array:
    """Give Y' matrix, for a matrix (rows, columns) whose rows are sorted by cell."""
    xp = backend.xp

    def add_tile(tile: IntScalar, total: Array) -> Array:
        first_row = tile * tiling.n_rows
        responses = responses_of_tile(backend, tiling, operands, first_row)
        return total + backend.matmul(responses.T, backend.window(matrix, first_row, tiling.n_rows))

    zeros = xp.zeros((count_series(operands), matrix.shape[1]), dtype=xp.float32, device=backend.device)
    return backend.loop(divide_up(matrix.shape[0], tiling.n_rows), add_tile, zeros)


def sums_by_products(
    backend: Backend, tiling: Tiling, terms: tuple[Term, ...], operands: RowOperands, magnitudes: Array, scales: Scales
) -> list[TermSums]:
    """Give the sums of each term. Without `operands.labels`, their `covariance` is empty."""
    totals = _BlockInTiles(backend, tiling, terms, operands, magnitudes, scales).sum_over_rows()
    return sums_from_totals(backend, operands, totals, n_columns=magnitudes.shape[1])


def sums_from_totals(backend: Backend, operands: RowOperands, totals: Totals, n_columns: int) -> list[TermSums]:
    """Remove the cells and the basis from the totals, and part those by term."""
    xp = backend.xp
    within_cells = xp.maximum(totals.squares - totals.between_cells, 0.0)
    variance = within_cells[1:, :]

    covariance = totals.products
    if operands.response_on_basis is not None:
        covariance = covariance - backend.matmul(operands.response_on_basis, totals.on_basis)
        explained_share = xp.sum(totals.on_basis**2, axis=0) / (within_cells[0, :] + TINY)
        variance = variance * xp.maximum(1 - explained_share, MIN_UNEXPLAINED_SHARE)
    n_responses, width = variance.shape
    covariance = xp.reshape(covariance, (n_responses, count_series(operands) // n_responses, width))
    covariance = covariance - totals.from_cell_means[:, None, :]
    if operands.rescaling is not None:
        covariance = covariance * operands.rescaling

    spans = [slice(start, start + n_columns) for start in range(0, width, n_columns)]
    return [
        TermSums(covariance[..., span], variance[:, span], totals.squares[0, span], totals.cubes[span])
        for span in spans
    ]


class _BlockInTiles:
    """The terms of a block, made for one tile of rows at a time."""

    def __init__(
        self,
        backend: Backend,
        tiling: Tiling,
        terms: tuple[Term, ...],
        operands: RowOperands,
        magnitudes: Array,
        scales: Scales,
    ) -> None:
        self.backend = backend
        self.tiling = tiling
        self.terms = terms
        self.operands = operands
        self.magnitudes = magnitudes
        self.scales = scales
        self.n_tiles = divide_up(operands.row_order.shape[0], tiling.n_rows)
        self.term_means = self._find_term_means()

    def sum_over_rows(self) -> Totals:
        operands = self.operands
        n_weights = operands.cell_weights.shape[1]
        start = Totals(
            products=self._zeros(count_series(operands)),
            on_basis=self._zeros(0 if operands.basis is None else operands.basis.shape[1]),
            from_cell_means=self._zeros(n_weights - 1),
            squares=self._zeros(n_weights),
            between_cells=self._zeros(n_weights),
            cubes=self._zeros(1)[0, :],
            open_cell=self._zeros(1),
        )
        return self.backend.loop(self.n_tiles, self._add_tile, start)

    def _zeros(self, length: int) -> Array:
        xp = self.backend.xp
        width = len(self.terms) * self.magnitudes.shape[1]
        return xp.zeros((length, width), dtype=xp.float32, device=self.backend.device)

    def _read_tile(self, first_row: IntScalar) -> tuple[Array, Array]:
        """Give the distances to the knots (rows, columns), and 1 where a value counts or else 0."""
        backend = self.backend
        xp = backend.xp
        rows = backend.window(self.operands.row_order, first_row, self.tiling.n_rows)
        is_informative = backend.window(self.operands.is_informative, first_row, self.tiling.n_rows)
        magnitudes = xp.astype(backend.take(self.magnitudes, rows, 0), xp.float32)
        counts = xp.astype(magnitudes != self.scales.missing, xp.float32)
        counts *= is_informative[:, None]
        magnitudes -= self.scales.knot
        return magnitudes, counts

    def _find_term_means(self) -> Array:
        """Give the mean of each term: (terms, columns). Centring is also what keeps float32 precise enough."""
        backend = self.backend
        xp = backend.xp

        def add_tile(tile: IntScalar, totals: Array) -> Array:
            distance, counts = self._read_tile(tile * self.tiling.n_rows)
            summands = [counts, *(term(xp, distance) * counts for term in self.terms)]
            return totals + xp.stack([xp.sum(summand, axis=0) for summand in summands])

        shape = (1 + len(self.terms), self.magnitudes.shape[1])
        totals = backend.loop(self.n_tiles, add_tile, xp.zeros(shape, dtype=xp.float32, device=backend.device))
        return totals[1:, :] / xp.maximum(totals[0, :], 1.0)

    def _add_tile(self, tile: IntScalar, totals: Totals) -> Totals:
        backend = self.backend
        xp = backend.xp
        operands = self.operands
        first_row = tile * self.tiling.n_rows
        distance, counts = self._read_tile(first_row)
        centred = [(term(xp, distance) - self.term_means[index, :]) * counts for index, term in enumerate(self.terms)]
        values = xp.concat(centred, axis=1)  # (rows, width)

        if operands.labels is not None:
            responses = responses_of_tile(backend, self.tiling, operands, first_row)
            totals = totals._replace(products=totals.products + backend.matmul(responses.T, values))
        if operands.basis is not None:
            basis = backend.window(operands.basis, first_row, self.tiling.n_rows)
            totals = totals._replace(on_basis=totals.on_basis + backend.matmul(basis.T, values))

        cell_of_row = backend.window(operands.cell_of_row, first_row, self.tiling.n_rows)
        row_weights = backend.take(operands.cell_weights, cell_of_row, 0).T
        powers = values * values
        squares = totals.squares + backend.matmul(row_weights, powers)
        powers *= values
        totals = totals._replace(squares=squares, cubes=totals.cubes + xp.sum(powers, axis=0))
        return self._add_cells(totals, values, cells_of_tile(backend, self.tiling, operands, first_row))

    def _add_cells(self, totals: Totals, values: Array, cells: TileCells) -> Totals:
        """Sum the terms in each cell of a tile. A cell's sum is squared only in the tile where the cell ends."""
        backend = self.backend
        sums_in_tile = backend.matmul(cells.holds_row, values)  # (cells, width)
        sums = backend.xp.concat([sums_in_tile[:1, :] + totals.open_cell, sums_in_tile[1:, :]])
        return totals._replace(
            from_cell_means=totals.from_cell_means + backend.matmul(cells.means, sums_in_tile),
            between_cells=totals.between_cells + backend.matmul(cells.weights * cells.per_row_if_ended, sums * sums),
            open_cell=backend.matmul(cells.goes_on[None, :], sums),
        )


def cells_of_tile(backend: Backend, tiling: Tiling, operands: RowOperands, first_row: IntScalar) -> TileCells:
    xp = backend.xp
    cell_of_row = backend.window(operands.cell_of_row, first_row, tiling.n_rows)
    cells = cell_of_row[0] + xp.arange(tiling.n_cells, dtype=xp.int32, device=backend.device)
    holds_row = xp.astype(cells[:, None] == cell_of_row, xp.float32)
    cells = xp.minimum(cells, operands.cell_ends.shape[0] - 1)
    goes_on = xp.astype(backend.take(operands.cell_ends, cells, 0) > first_row + tiling.n_rows, xp.float32)
    return TileCells(
        holds_row=holds_row,
        goes_on=goes_on,
        per_row_if_ended=(1 - goes_on) / backend.take(operands.cell_sizes, cells, 0),
        weights=backend.take(operands.cell_weights, cells, 0).T,
        means=backend.take(operands.cell_means, cells, 0).T,
    )


def count_series(operands: RowOperands) -> int:
    """Give the number of columns of Y: one for each response, as observed and in each shuffle."""
    if operands.labels is None:
        return 0
    return operands.cell_means.shape[1] * operands.labels.shape[1]


def responses_of_tile(backend: Backend, tiling: Tiling, operands: RowOperands, first_row: IntScalar) -> Array:
    """Turn a tile of labels into its rows of Y. The whole of Y would be too large to keep."""
    xp = backend.xp
    assert operands.labels is not None and operands.label_values is not None
    labels = backend.window(operands.labels, first_row, tiling.n_rows)
    if tiling.is_measured:
        grades = xp.astype(xp.reshape(labels, (-1,)), xp.int32)
        responses = backend.take(operands.label_values, grades, 0)
    else:
        responses = xp.astype(labels[:, None, :] == operands.label_values[:, None], xp.float32)
    return xp.reshape(responses, (labels.shape[0], -1))
