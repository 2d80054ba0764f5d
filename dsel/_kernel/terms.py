"""The sums behind the score tests: matrix products of some series with the terms of a block's columns.

A *term* is a function of a column's magnitudes. The trend's is the magnitude itself, and the bend's is its distance
from the column's knot. Each is centred, and a missing value counts as the mean. The rows are taken a tile at a time,
so no block is ever held as floats. If a column has only a few magnitudes, the series are summed for each of those
first, and no term is written out at all.
"""

from typing import NamedTuple

from dsel._kernel.backend import Backend, TileReader
from dsel._kernel.passes import ScoredBlock
from dsel._kernel.rounding import TINY
from dsel._kernel.scales import NO_MISSING
from dsel._typing import Array, IntScalar, Namespace

MAX_LEVELS_TO_SUM_BY = 4  # genotypes with missing calls. Each further level is another matrix product

# The weight of level 0 is what the others leave. If it is less than this share of all, it is their rounding error.
ROUNDED_ZERO_SHARE = 2e-6


class Amounts(NamedTuple):
    """A block's columns as numbers. One without an order has its codes here, which is of use if it has two levels."""

    magnitudes: Array  # (rows, columns)
    knot: Array  # (columns,)
    missing: Array  # (columns,) the magnitude of a missing value, or NO_MISSING


def amounts_of(backend: Backend, block: ScoredBlock) -> Amounts:
    xp = backend.xp
    if block.order is None:
        knot = xp.zeros(block.codes.shape[1], dtype=xp.float32, device=backend.device)
        amounts = Amounts(block.codes, knot, missing=knot + NO_MISSING)
    else:
        magnitudes = block.codes if block.order.magnitudes is None else block.order.magnitudes
        amounts = Amounts(magnitudes, block.order.scales.knot, block.order.scales.missing)
    if block.unknown_codes is None:
        return amounts
    unknown = xp.astype(block.unknown_codes, xp.float32)
    return amounts._replace(missing=xp.where(amounts.missing == NO_MISSING, unknown, amounts.missing))


def read_rows(backend: Backend, matrix: Array) -> TileReader:
    return lambda first_row, n_rows: backend.window(matrix, first_row, n_rows)


def read_terms(backend: Backend, amounts: Amounts, weights: Array, n_terms: int) -> TileReader:
    """Read the trends of all columns, and then their bends if there are two terms. `weights` are those of the means."""
    magnitudes, knot, missing = amounts
    means = backend.term_means(magnitudes, knot, missing, weights, n_terms)
    return lambda first_row, n_rows: backend.terms(backend.window(magnitudes, first_row, n_rows), knot, missing, means)


class TermSums(NamedTuple):
    products: Array  # (series, terms) the sums of series x term
    squares: Array  # (weights, terms) the sums of weight x term²


def levels_to_sum_by(block: ScoredBlock) -> int | None:
    """Give the number of a block's levels, if they are few and are its magnitudes. Otherwise give None."""
    has_own_magnitudes = block.order is not None and block.order.magnitudes is not None
    return None if has_own_magnitudes or block.n_levels > MAX_LEVELS_TO_SUM_BY else max(block.n_levels, 2)


def sum_terms(
    backend: Backend, n_levels: int | None, block: ScoredBlock, series: TileReader, weights: Array, n_terms: int
) -> TermSums:
    """Do as `sum_over_rows` for a block's terms, and series that sum to 0. The first weights give the means.

    `n_levels` is the block's `levels_to_sum_by`.
    """
    xp = backend.xp
    amounts = amounts_of(backend, block)
    if n_levels is None:
        return sum_over_rows(backend, series, weights, read_terms(backend, amounts, weights[:, 0], n_terms))

    def weights_and_series(first_row: IntScalar, n_rows: int) -> Array:
        return xp.concat([backend.window(weights, first_row, n_rows), series(first_row, n_rows)], axis=1)

    sums = backend.level_sums(block.codes, n_levels, weights_and_series)
    n_weights = weights.shape[1]
    totals = xp.sum(weights, axis=0)[:, None]
    left_over = totals - xp.sum(sums[:, :n_weights, :], axis=0)
    sizes = xp.concat(
        [xp.where(left_over > ROUNDED_ZERO_SHARE * totals, left_over, 0.0)[None, ...], sums[:, :n_weights, :]]
    )
    return sums_of_levels(xp, amounts, sums[:, n_weights:, :], sizes, n_terms)


def sums_of_levels(xp: Namespace, amounts: Amounts, sums: Array, sizes: Array, n_terms: int) -> TermSums:
    """Do the same from the `level_sums` of the series, and those (levels, weights, columns) of all the weights."""
    levels = xp.cumulative_sum(xp.ones_like(sizes[:, 0, :1]), axis=0) - 1  # (levels, 1), on the same device
    is_present = xp.astype(levels != amounts.missing, xp.float32)
    distance = levels - amounts.knot
    values = xp.stack([distance, xp.abs(distance)][:n_terms], axis=1)  # (levels, terms, columns)
    present_sizes = (sizes[:, 0, :] * is_present)[:, None, :]
    means = xp.sum(present_sizes * values, axis=0) / (xp.sum(present_sizes, axis=0) + TINY)
    terms = (values - means) * is_present[:, None, :]

    above_level_0 = terms[1:, ...] - terms[0, ...]  # each series sums to 0, so level 0 needs no sum of its own
    products = sums[0, :, None, :] * above_level_0[0, ...]
    for level in range(1, sums.shape[0]):
        products += sums[level, :, None, :] * above_level_0[level, ...]
    squares = xp.sum(sizes[:, :, None, :] * (terms * terms)[:, None, ...], axis=0)
    width = n_terms * sums.shape[2]
    return TermSums(xp.reshape(products, (sums.shape[1], width)), xp.reshape(squares, (sizes.shape[1], width)))


def sum_over_rows(backend: Backend, series: TileReader, weights: Array, terms: TileReader) -> TermSums:
    """Multiply the terms with some series, and their squares with some weights (rows, weights)."""
    xp = backend.xp
    n_series = series(0, 1).shape[1]
    n_terms = terms(0, 1).shape[1]

    def add_tile(first_row: IntScalar, n_rows: int, sums: TermSums) -> TermSums:
        values = terms(first_row, n_rows)
        products = sums.products + backend.matmul(series(first_row, n_rows).T, values)
        tile_of_weights = backend.window(weights, first_row, n_rows)
        return TermSums(products, sums.squares + backend.matmul(tile_of_weights.T, values * values))

    def zeros(length: int) -> Array:
        return xp.zeros((length, n_terms), dtype=xp.float32, device=backend.device)

    start = TermSums(zeros(n_series), zeros(weights.shape[1]))
    return backend.loop_over_rows(weights.shape[0], max(n_series, n_terms), add_tile, start)
