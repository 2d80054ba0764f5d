"""The sums behind the score tests: matrix products of some series with the terms of a block's columns.

A *term* is a function of a column's magnitudes. The trend's is the magnitude itself, and the bend's is its distance
from the column's knot. Each is centred, and a missing value counts as the mean. The rows are taken a tile at a time,
so no block is ever held as floats.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from dsel._kernel.arrays import even_slices
from dsel._kernel.backend import Backend
from dsel._kernel.passes import ScoredBlock
from dsel._kernel.scales import NO_MISSING
from dsel._typing import Array, IntScalar

MIN_TILE_ROWS = 384  # with fewer, adding up the tiles would cost a good part of their products

# read(first row, number of rows) gives those rows of a matrix.
TileReader: TypeAlias = Callable[[IntScalar, int], Array]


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


def sum_over_rows(backend: Backend, series: TileReader, weights: Array, terms: TileReader) -> TermSums:
    """Multiply the terms with some series, and their squares with some weights (rows, weights)."""
    xp = backend.xp
    n_rows = weights.shape[0]
    n_series = series(0, 1).shape[1]
    n_terms = terms(0, 1).shape[1]
    tiles = even_slices(n_rows, max(backend.tile_size // max(n_series, n_terms), MIN_TILE_ROWS))
    tile_rows = tiles[0].stop

    def add_tile(tile: IntScalar, sums: TermSums) -> TermSums:
        first_row = tile * tile_rows
        values = terms(first_row, tile_rows)
        products = sums.products + backend.matmul(series(first_row, tile_rows).T, values)
        tile_of_weights = backend.window(weights, first_row, tile_rows)
        return TermSums(products, sums.squares + backend.matmul(tile_of_weights.T, values * values))

    def zeros(length: int) -> Array:
        return xp.zeros((length, n_terms), dtype=xp.float32, device=backend.device)

    return backend.loop(len(tiles), add_tile, TermSums(zeros(n_series), zeros(weights.shape[1])))
