"""The sums of a term from matrix products, for columns of very few levels whose codes are their magnitudes.

Any function of such a column is a weighted sum of the indicators of its levels. So the rows are gone through only once,
with those indicators, and the terms, their means and their powers are worked out from the totals. For genotypes that is
several times faster than `by_products`, and it gives the same sums.
"""

from typing import NamedTuple

from dsel._kernel.arrays import divide_up
from dsel._kernel.backend import Backend
from dsel._kernel.order import Scales
from dsel._kernel.terms.by_products import (
    RowOperands,
    Tiling,
    Totals,
    cells_of_tile,
    count_series,
    responses_of_tile,
    sums_from_totals,
)
from dsel._kernel.terms.sums import Term, TermSums
from dsel._typing import Array, IntScalar, Namespace

MAX_LEVELS = 4  # three genotypes and a missing call. Each further level costs as much as one more term


class _LevelTotals(NamedTuple):
    """Sums over the tiles so far. The last two axes are the levels after 0, and the columns."""

    products: Array  # (series of Y, then terms of Q, ...) their sums over the rows of each level
    from_cell_means: Array  # (responses, ...) the same, if each response were its cell's mean
    counts: Array  # (1 + responses, ...) the rows of each level, under each of the cell weights
    between_cells: Array  # (1 + responses, levels - 1, ...) the sum of weight x count x count / size, for two levels
    open_cell: Array  # (1, ...) the counts so far of a cell that goes on in the next tile


def sums_by_levels(
    backend: Backend,
    tiling: Tiling,
    terms: tuple[Term, ...],
    n_levels: int,
    operands: RowOperands,
    codes: Array,
    scales: Scales,
) -> list[TermSums]:
    """Give the sums of each term, for codes below `n_levels`."""
    xp = backend.xp
    of_levels = _sum_over_rows(backend, tiling, n_levels, operands, codes)

    later_sizes = of_levels.counts[0, ...]
    size_of_level_0 = xp.sum(operands.is_informative) - xp.sum(later_sizes, axis=0, keepdims=True)
    level_sizes = xp.concat([size_of_level_0, later_sizes])  # (levels, columns) in the informative cells
    levels = xp.arange(n_levels, dtype=xp.float32, device=backend.device)[:, None]
    is_present = xp.astype(levels != scales.missing, xp.float32)
    level_shares = level_sizes * is_present / xp.maximum(xp.sum(level_sizes * is_present, axis=0), 1.0)

    sums = []
    for term in terms:
        values = term(xp, levels - scales.knot)
        centred = (values - xp.sum(level_shares * values, axis=0)) * is_present
        totals = _totals_of_term(xp, of_levels, centred, level_sizes, count_series(operands))
        (term_sums,) = sums_from_totals(backend, operands, totals, n_columns=codes.shape[1])
        sums.append(term_sums._replace(squares=xp.sum(level_sizes * centred**2, axis=0)))
    return sums


def _totals_of_term(xp: Namespace, of_levels: _LevelTotals, term: Array, level_sizes: Array, n_series: int) -> Totals:
    """Weight the levels by a term (levels, columns).

    Level 0 has no totals, so its value is subtracted from all. That changes no sum within the cells.
    """
    weights = term[1:, :] - term[:1, :]

    def weighted(by_level: Array) -> Array:
        return xp.sum(by_level * weights, axis=-2)

    products = weighted(of_levels.products)
    return Totals(
        products=products[:n_series, :],
        on_basis=products[n_series:, :],
        from_cell_means=weighted(of_levels.from_cell_means),
        squares=weighted(of_levels.counts * weights),
        between_cells=weighted(weighted(of_levels.between_cells)),
        cubes=xp.sum(level_sizes * term * term * term, axis=0),
        open_cell=weighted(of_levels.open_cell),
    )


def _sum_over_rows(
    backend: Backend, tiling: Tiling, n_levels: int, operands: RowOperands, codes: Array
) -> _LevelTotals:
    xp = backend.xp
    n_products = count_series(operands) + (0 if operands.basis is None else operands.basis.shape[1])
    n_weights = operands.cell_weights.shape[1]
    by_level = (n_levels - 1, codes.shape[1])
    later_levels = xp.astype(xp.arange(n_levels, device=backend.device)[1:], codes.dtype)[:, None]

    def times(left: Array, right: Array) -> Array:
        """Multiply a matrix with the first axis of an array that has more."""
        product = backend.matmul(left, xp.reshape(right, (right.shape[0], -1)))
        return xp.reshape(product, (left.shape[0], *right.shape[1:]))

    def add_tile(tile: IntScalar, totals: _LevelTotals) -> _LevelTotals:
        first_row = tile * tiling.n_rows
        cells = cells_of_tile(backend, tiling, operands, first_row)
        factors = [responses_of_tile(backend, tiling, operands, first_row)]
        if operands.basis is not None:
            factors.append(backend.window(operands.basis, first_row, tiling.n_rows))
        is_informative = backend.window(operands.is_informative, first_row, tiling.n_rows)
        all_factors = xp.concat([*factors, cells.holds_row.T], axis=1) * is_informative[:, None]

        tile_of_codes = backend.take(codes, backend.window(operands.row_order, first_row, tiling.n_rows), 0)
        indicators = xp.astype(tile_of_codes[:, None, :] == later_levels, xp.float32)
        sums = times(all_factors.T, indicators)  # in one product, since most of its time goes into reading them
        counts_in_tile = sums[n_products:, ...]
        counts = xp.concat([counts_in_tile[:1, ...] + totals.open_cell, counts_in_tile[1:, ...]])
        of_two_levels = counts[:, :, None, :] * counts[:, None, :, :]
        return _LevelTotals(
            products=totals.products + sums[:n_products, ...],
            from_cell_means=totals.from_cell_means + times(cells.means, counts_in_tile),
            counts=totals.counts + times(cells.weights, counts_in_tile),
            between_cells=totals.between_cells + times(cells.weights * cells.per_row_if_ended, of_two_levels),
            open_cell=times(cells.goes_on[None, :], counts),
        )

    def zeros(*shape: int) -> Array:
        return xp.zeros((*shape, *by_level), dtype=xp.float32, device=backend.device)

    start = _LevelTotals(
        products=zeros(n_products),
        from_cell_means=zeros(n_weights - 1),
        counts=zeros(n_weights),
        between_cells=zeros(n_weights, n_levels - 1),
        open_cell=zeros(1),
    )
    return backend.loop(divide_up(operands.row_order.shape[0], tiling.n_rows), add_tile, start)
