"""The sums of the score tests for one block, on its device: [S, WQ]' X, where S holds the residual and its shuffles.

`residual` gives the formula. The functions here return its sums (members, responses, terms) and their variances
(responses, terms). The terms are the trends of all columns, followed by their bends.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

from dsel._kernel.backend import Backend, PooledCounts, TileReader
from dsel._kernel.passes import ScoredBlock
from dsel._kernel.rounding import TINY
from dsel._kernel.scales import NO_MISSING, OrderKind
from dsel._kernel.shuffles import look_up
from dsel._kernel.terms import amounts_of, read_rows, read_terms, sum_over_rows, sum_terms, sums_of_levels
from dsel._kernel.unknown import NO_UNKNOWN
from dsel._rule.groups import Between, Grouping, group_means, sums_between
from dsel._rule.levels import excess_of
from dsel._rule.mixed_model import Related, absorbed_shares
from dsel._rule.residual import MIN_UNEXPLAINED_SHARE, Residual, Statistic, score_statistic
from dsel._typing import Array, IntScalar

# [S, WQ] is written out once for all blocks, unless it has more entries than so many of the backend's tables.
MAX_TABLES_OF_SERIES = 16


class Series(NamedTuple):
    """[S, WQ], which has the shape (rows, members x responses + terms)."""

    values: Array  # (rows, responses) the residual
    sources: Array  # (members, rows) the row from which each row takes its residual. The first member moves none
    weighted_basis: Array  # (rows, terms)
    whole: Array | None = None

    def reader(self, backend: Backend) -> TileReader:
        xp = backend.xp

        def read(first_row: IntScalar, n_rows: int) -> Array:
            shuffled = look_up(backend, self.values, backend.window(self.sources.T, first_row, n_rows))
            shuffled = xp.reshape(shuffled, (shuffled.shape[0], -1))
            if backend.fixed_shapes:  # the last tile may overhang
                shuffled = shuffled * backend.window(xp.ones_like(self.values[:, :1]), first_row, n_rows)
            return xp.concat([shuffled, backend.window(self.weighted_basis, first_row, n_rows)], axis=1)

        return read if self.whole is None else read_rows(backend, self.whole)


def series_of(backend: Backend, residual: Residual, sources: Array) -> tuple[Series, Array]:
    """Give the series, and S'Q (members x responses, terms)."""
    n_members, n_rows = sources.shape
    n_responses = residual.values.shape[1]
    n_shuffled = n_members * n_responses
    n_terms = residual.basis.shape[1]
    series = Series(residual.values, sources, residual.basis * residual.weights[:, None])
    if n_rows * (n_shuffled + n_terms) <= MAX_TABLES_OF_SERIES * backend.table_size:
        series = series._replace(whole=series.reader(backend)(0, n_rows))
    read = series.reader(backend)

    def add_tile(first_row: IntScalar, tile_rows: int, total: Array) -> Array:
        shuffled = read(first_row, tile_rows)[:, :n_shuffled]
        return total + backend.matmul(shuffled.T, backend.window(residual.basis, first_row, tile_rows))

    zeros = backend.xp.zeros((n_shuffled, n_terms), dtype=backend.xp.float32, device=backend.device)
    return series, backend.loop_over_rows(n_rows, n_shuffled + n_terms, add_tile, zeros)


def whitened_series(backend: Backend, series: Series, related: Related) -> Series:
    """Whiten [S, Q] once more. Its product with a plain term is then its product with the whitened term."""
    vectors = related.kinship.vectors
    whole = series.reader(backend)(0, vectors.shape[0])
    shrinkage = 1 - backend.xp.sqrt(1 - absorbed_shares(related.kinship, related.ratio))
    shrunk = whole - backend.matmul(vectors, shrinkage[:, None] * backend.matmul(vectors.T, whole))
    return series._replace(whole=related.scale[:, None] * shrunk)


class Operands(NamedTuple):
    """What all blocks of a pass share. See `Given` for the fields that it has too."""

    residual: Residual
    series: Series
    on_basis: Array  # (members x responses, terms) S'Q
    is_exact: Array
    strata: Grouping | None
    drift: Array | None
    between: Between | None
    flipped: Array | None  # (members x responses, groups)
    related: Related | None


def term_sums(backend: Backend, n_levels: int | None, operands: Operands, block: ScoredBlock) -> tuple[Array, Array]:
    residual = operands.residual
    series = operands.series.reader(backend)
    weights = residual.weights[:, None]
    if operands.strata is None and operands.related is None:
        return _beside_picks(backend, operands, *sum_terms(backend, n_levels, block, series, weights, n_terms=2))

    terms = read_terms(backend, amounts_of(backend, block), residual.weights, n_terms=2)(0, block.codes.shape[0])
    if operands.strata is None:
        return _sums_among_related(backend, operands, terms)
    means = backend.take(group_means(backend, operands.strata, terms), operands.strata.of_row, axis=0)
    return _beside_picks(backend, operands, *sum_over_rows(backend, series, weights, read_rows(backend, terms - means)))


def _sums_among_related(backend: Backend, operands: Operands, terms: Array) -> tuple[Array, Array]:
    """Test some terms (rows, terms) as if they were whitened. Only their squares need the eigenvectors."""
    related = operands.related
    assert related is not None and operands.series.whole is not None
    scaled = terms * related.scale[:, None]
    rotated = backend.matmul(related.kinship.vectors.T, scaled)
    absorbed = backend.matmul(absorbed_shares(related.kinship, related.ratio)[None, :], rotated * rotated)
    squares = backend.xp.maximum(backend.xp.sum(scaled * scaled, axis=0) - absorbed, 0.0)
    return _beside_picks(backend, operands, backend.matmul(operands.series.whole.T, terms), squares)


def _beside_picks(backend: Backend, operands: Operands, products: Array, squares: Array) -> tuple[Array, Array]:
    """Take the picks' share out of the products with [S, WQ], and out of the terms' squares (1, terms)."""
    xp = backend.xp
    n_series = operands.on_basis.shape[0]
    on_basis = products[n_series:, :] if products.shape[0] > n_series else products[:0, :]
    sums = products[:n_series, :] - backend.matmul(operands.on_basis, on_basis)
    unexplained = xp.maximum(squares - xp.sum(on_basis * on_basis, axis=0), MIN_UNEXPLAINED_SHARE * squares)
    variances = operands.residual.variances[:, None] * unexplained
    return xp.reshape(sums, (-1, *variances.shape)), variances


def term_sums_from_counts(
    backend: Backend, residual: Residual, pooled: PooledCounts, block: ScoredBlock
) -> tuple[Array, Array]:
    """Give the same at next to no cost, if the residual `is_plain` and the codes are the magnitudes."""
    xp = backend.xp
    excess = excess_of(xp, pooled)
    if excess.shape[0] > 1:  # class 0 is a response too
        excess = xp.concat([xp.negative(xp.sum(excess, axis=0, keepdims=True)), excess])
    excess = xp.permute_dims(excess, (1, 2, 0, 3))  # (levels - 1, members, responses, columns)
    sums = xp.reshape(excess, (excess.shape[0], -1, excess.shape[3]))
    sizes = xp.astype(xp.sum(pooled.mean, axis=0), xp.float32)[:, None, :]
    products, squares = sums_of_levels(xp, amounts_of(backend, block), sums, sizes, n_terms=2)
    variances = residual.variances[:, None] * squares
    return xp.reshape(products, (-1, *variances.shape)), variances


def without_shuffles(operands: Operands) -> Operands:
    values, sources, weighted_basis, _ = operands.series
    on_basis = operands.on_basis[: values.shape[1], :]
    return operands._replace(series=Series(values, sources[:1, :], weighted_basis), on_basis=on_basis)


def counts_less_drift(backend: Backend, operands: Operands, codes: Array, pooled: PooledCounts) -> PooledCounts:
    """Take from the real counts what the model expects beyond the cells, so that no column is credited with that."""
    xp = backend.xp
    if operands.drift is None:
        return pooled
    drift = backend.level_sums(codes, pooled.mean.shape[1], read_rows(backend, operands.drift))
    counts = xp.astype(pooled.counts, xp.float32, copy=False)
    real = counts[:, :, :1, :] - xp.permute_dims(drift, (1, 0, 2))[:, :, None, :]
    return pooled._replace(counts=xp.concat([real, counts[:, :, 1:, :]], axis=2) if counts.shape[2] > 1 else real)


def term_sums_between(backend: Backend, operands: Operands, block: ScoredBlock) -> tuple[Array, Array]:
    between = operands.between
    assert between is not None and operands.flipped is not None
    terms = read_terms(backend, amounts_of(backend, block), between.rows, n_terms=2)
    return sums_between(backend, between, operands.flipped, terms(0, block.codes.shape[0]))


def level_sums_between(backend: Backend, operands: Operands, block: ScoredBlock, n_levels: int) -> Statistic:
    """Test each level's share of a group."""
    between = operands.between
    flipped = operands.flipped
    assert between is not None and flipped is not None
    sums_of = functools.partial(sums_between, backend, between, flipped)
    return _test_levels(backend, operands, block, n_levels, between.rows, between.residual, sums_of)


def level_sums_among_related(backend: Backend, operands: Operands, block: ScoredBlock, max_levels: int) -> Statistic:
    """Test the levels of the columns that the trend and the bend do not cover. Each level costs as much as a trend."""
    xp = backend.xp
    is_made = block.is_wanted
    if block.order is not None:
        scales = block.order.scales
        has_missing_level = scales.missing != NO_MISSING
        if block.unknown_codes is not None:
            has_missing_level &= block.unknown_codes == NO_UNKNOWN
        is_made = is_made & ((scales.kind == OrderKind.NONE.value) | has_missing_level)
    highest_codes = xp.astype(xp.max(block.codes, axis=0), xp.int32)
    n_levels = xp.max(xp.minimum(highest_codes + 1, max_levels) * xp.astype(is_made, xp.int32))

    residual = operands.residual
    sums_of = functools.partial(_sums_among_related, backend, operands)
    statistic = _test_levels(backend, operands, block, n_levels, residual.weights, residual, sums_of)
    return statistic._replace(by_chance=xp.where(is_made, statistic.by_chance, 0.0))


def _test_levels(
    backend: Backend,
    operands: Operands,
    block: ScoredBlock,
    n_levels: IntScalar,
    rows: Array,
    residual: Residual,
    sums_of: Callable[[Array], tuple[Array, Array]],
) -> Statistic:
    """Make the score test of each level's indicator, and add up the z² with the weights 1 - (the level's share)."""
    xp = backend.xp
    codes = xp.astype(block.codes, xp.int32)
    is_known = rows[:, None] * xp.ones_like(codes, dtype=xp.float32)
    if block.unknown_codes is not None:
        is_known = is_known * xp.astype(codes != block.unknown_codes, xp.float32)
    n_known = xp.sum(is_known, axis=0) + TINY

    def add_level(level: IntScalar, total: Statistic) -> Statistic:
        has_level = xp.astype(codes == level, xp.float32) * is_known
        share = xp.sum(has_level, axis=0) / n_known
        sums, variances = sums_of(has_level - share * is_known)
        values, by_chance = score_statistic(xp, residual, sums, variances, half_range=xp.ones_like(share))
        return Statistic(total.values + (1 - share) * values, total.by_chance + (1 - share) * by_chance)

    zeros = xp.zeros((operands.series.sources.shape[0], block.codes.shape[1]), dtype=xp.float32, device=backend.device)
    return backend.loop(n_levels, add_level, Statistic(zeros, zeros[0, :]))
