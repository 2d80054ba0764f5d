"""The sums behind a screen's summary statistics: the regression of the target on each column's trend."""

from collections.abc import Callable
from typing import NamedTuple

from dsel._kernel.backend import Backend, PooledCounts
from dsel._kernel.passes import ScoredBlock
from dsel._kernel.rounding import TINY
from dsel._kernel.terms import Amounts, amounts_of, levels_to_sum_by, read_rows, read_terms, sum_terms
from dsel._rule.groups import Grouping, group_means
from dsel._rule.tests import on_device
from dsel._typing import Array, IntScalar

# The places of the series. A measurement has four residuals: in the tests, in its own units, and their squares.
IN_USE, WEIGHTS, THIRD_CUMULANTS, RESIDUALS = range(4)


class Comparison(NamedTuple):
    """One that the rule makes, of the rows within their strata or of the means of the groups."""

    grouping: Grouping
    weights: Array  # (rows or groups,) W
    basis: Array  # (rows or groups, terms) Q


class Moments(NamedTuple):
    """`_rule.residual` gives the formula of the score test. The scores are, for each column,

    - "n" and "mean": the rows that have a value, and their mean magnitude;
    - "sums" (residuals, columns), "information" and "squares": r' rest, rest' W rest, and x'Wx;
    - "totals" (residuals, columns): the plain sums in the rows that have a value;
    - "skew": how fast the logarithm of the information rises with the effect;
    - "within" and "between": by how much an effect of 1 moves the rule's own sums in those comparisons.
    """

    series: Array  # (rows, series)
    basis: Array | None  # (rows, terms) Q
    of_classes: Array | None  # (classes, series) if all rows of a class have the same, and lie in one cell
    within: Comparison | None
    between: Comparison | None

    def prepare(self, backend: Backend) -> Callable[[ScoredBlock, PooledCounts | None], dict[str, Array]]:
        moments = on_device(backend, self)
        moments_of_block = backend.compile(_moments_of_block, n_static=2)
        return lambda block, pooled: moments_of_block(backend, levels_to_sum_by(block), moments, block, pooled)


class _Powers(NamedTuple):
    mean: Array  # (columns,)
    sums: Array  # (4, series, columns) of each series times the centred term to the power 0 to 3
    squares: Array  # (columns,) x'Wx


def _moments_of_block(
    backend: Backend, n_levels: int | None, moments: Moments, block: ScoredBlock, pooled: PooledCounts | None
) -> dict[str, Array]:
    xp = backend.xp
    series, basis, of_classes, within, between = moments
    amounts = amounts_of(backend, block)
    if n_levels is None or basis is not None:
        mean, powers, squares = _powers_by_rows(backend, n_levels, block, series, basis)
    elif of_classes is not None and pooled is not None:
        mean, powers, squares = _powers_by_levels(
            backend, amounts, _level_sums_from_counts(backend, of_classes, pooled)
        )
    else:
        above_level_0 = backend.level_sums(block.codes, n_levels, read_rows(backend, series))
        of_level_0 = xp.sum(series, axis=0)[:, None] - xp.sum(above_level_0, axis=0)
        level_sums = xp.concat([of_level_0[None, ...], above_level_0])
        mean, powers, squares = _powers_by_levels(backend, amounts, level_sums)
    information = powers[2, WEIGHTS, :]
    by_column = {
        "n": powers[0, IN_USE, :],
        "mean": mean,
        "sums": powers[1, RESIDUALS:, :],
        "totals": powers[0, RESIDUALS:, :],
        "information": information,
        "squares": squares,
        "skew": powers[3, THIRD_CUMULANTS, :] / (information + TINY),
    }
    if within is None and between is None:
        return by_column

    terms = read_terms(backend, amounts, series[:, IN_USE], n_terms=1)(0, series.shape[0])
    if within is not None:
        means = backend.take(group_means(backend, within.grouping, terms), within.grouping.of_row, axis=0)
        by_column["within"] = _product_with_rest(backend, within, terms - means)
    if between is not None:
        means = group_means(backend, between.grouping, terms)
        centre = backend.matmul(between.weights[None, :], means) / (xp.sum(between.weights) + TINY)
        by_column["between"] = _product_with_rest(backend, between, means - centre)
    return by_column


def _product_with_rest(backend: Backend, comparison: Comparison, terms: Array) -> Array:
    """Give x' rest for some centred terms x. The rule's variances also hold the scatter that an effect itself adds."""
    xp = backend.xp
    _, weights, basis = comparison
    rest = terms - backend.matmul(basis, backend.matmul(basis.T, terms * weights[:, None]))
    return backend.matmul(xp.astype(weights > 0, xp.float32)[None, :], terms * rest)[0, :]


def _level_sums_from_counts(backend: Backend, of_classes: Array, pooled: PooledCounts) -> Array:
    """Give the sums (levels, series, columns) of the series over each level. Counts have no rounding errors."""
    xp = backend.xp
    sizes = xp.astype(xp.round(xp.sum(pooled.mean, axis=0)), xp.float32)  # (levels, columns)
    class_sizes = xp.astype(xp.round(xp.sum(pooled.mean, axis=1, keepdims=True)), xp.float32)[1:, ...]
    counts = xp.astype(pooled.counts[:, :, 0, :], xp.float32)
    counts = xp.concat([class_sizes - xp.sum(counts, axis=1, keepdims=True), counts], axis=1)
    counts = xp.concat([sizes[None, ...] - xp.sum(counts, axis=0, keepdims=True), counts])  # (classes, levels, columns)
    return xp.sum(counts[:, :, None, :] * of_classes[:, None, :, None], axis=0)


def _powers_by_levels(backend: Backend, amounts: Amounts, sums: Array) -> _Powers:
    xp = backend.xp
    levels = xp.arange(sums.shape[0], dtype=xp.float32, device=backend.device)[:, None, None]
    sums = sums * xp.astype(levels != amounts.missing, xp.float32)
    sizes = sums[:, IN_USE, :]
    mean = xp.sum(sizes * levels[:, 0, :], axis=0) / (xp.sum(sizes, axis=0) + TINY)
    powers = [sums]
    for _ in range(3):
        powers.append(powers[-1] * (levels - mean))
    totals = xp.sum(xp.stack(powers), axis=1)
    return _Powers(mean, totals, totals[2, WEIGHTS, :])


def _powers_by_rows(
    backend: Backend, n_levels: int | None, block: ScoredBlock, series: Array, basis: Array | None
) -> _Powers:
    """Sum over the rows: of columns with many magnitudes, or of what some covariates leave of any columns.

    A missing value counts as what the covariates predict, which is close to leaving its row out.
    """
    xp = backend.xp
    magnitudes, knot, missing = amounts_of(backend, block)
    weights = series[:, WEIGHTS : WEIGHTS + 1]
    centres = backend.term_means(magnitudes, knot, missing, weights[:, 0], 1)
    if basis is not None:
        on_basis, squares = sum_terms(backend, n_levels, block, read_rows(backend, basis * weights), weights, 1)

    def add_tile(first_row: IntScalar, n_rows: int, sums: Array) -> Array:
        tile = backend.window(magnitudes, first_row, n_rows)
        of_rows = backend.window(series, first_row, n_rows).T
        power = xp.astype(xp.astype(tile, xp.float32) != missing, xp.float32)
        rest = backend.terms(tile, knot, missing, centres)
        if basis is not None:
            rest -= backend.matmul(backend.window(basis, first_row, n_rows), on_basis)
        of_tile = [backend.matmul(of_rows, power)]
        for _ in range(3):
            power *= rest  # in place, since fresh memory costs the host more than the arithmetic
            of_tile.append(backend.matmul(of_rows, power))
        return sums + xp.stack(of_tile)

    zeros = xp.zeros((4, series.shape[1], magnitudes.shape[1]), dtype=xp.float32, device=backend.device)
    sums = backend.loop_over_rows(magnitudes.shape[0], magnitudes.shape[1], add_tile, zeros)
    if basis is None:
        return _Powers(knot + centres[0, :], sums, sums[2, WEIGHTS, :])
    means = backend.term_means(magnitudes, knot, missing, series[:, IN_USE], 1)
    return _Powers(knot + means[0, :], sums, squares[0, :])
