"""The sums behind a screen's summary statistics: the regression of the target on each column's trend."""

from collections.abc import Callable
from typing import NamedTuple

from dsel._kernel.backend import Backend, PooledCounts
from dsel._kernel.passes import ScoredBlock
from dsel._kernel.rounding import TINY
from dsel._kernel.terms import Amounts, amounts_of, levels_to_sum_by, read_rows, read_terms, sum_over_rows
from dsel._rule.groups import Grouping, group_means
from dsel._rule.residual import MIN_UNEXPLAINED_SHARE
from dsel._rule.tests import on_device
from dsel._typing import Array, IntScalar

# The places of the series. Further residuals may follow the first.
IN_USE, WEIGHTS, THIRD_CUMULANTS, RESIDUALS = range(4)


class Comparison(NamedTuple):
    """One that the rule makes, of the rows within their strata or of the means of the groups."""

    grouping: Grouping
    weights: Array  # (rows or groups,) W
    basis: Array  # (rows or groups, terms) Q


class Moments(NamedTuple):
    """`_rule.residual` gives the formula of the score test. The scores are, for each column,

    - "n" and "mean": the rows that have a value, and their mean magnitude;
    - "sums" (residuals, columns) and "information": r' rest, and rest' W rest;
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


def _moments_of_block(
    backend: Backend, n_levels: int | None, moments: Moments, block: ScoredBlock, pooled: PooledCounts | None
) -> dict[str, Array]:
    series, basis, of_classes, within, between = moments
    amounts = amounts_of(backend, block)
    if n_levels is None:
        mean, powers = _powers_by_rows(backend, amounts, series)
    elif of_classes is not None and pooled is not None:
        mean, powers = _powers_by_levels(backend, amounts, _level_sums_from_counts(backend, of_classes, pooled))
    else:
        # Level 0 is summed like the others. What they leave of the total would be mostly rounding if it is rare.
        level_sums = backend.level_sums(block.codes + 1, n_levels + 1, read_rows(backend, series))
        mean, powers = _powers_by_levels(backend, amounts, level_sums)
    sums = powers[1, RESIDUALS:, :]
    information = powers[2, WEIGHTS, :]
    skew = powers[3, THIRD_CUMULANTS, :] / (information + TINY)
    if basis is not None:
        sums, information = _beside_covariates(backend, amounts, series, basis)
    by_column = {"n": powers[0, IN_USE, :], "mean": mean, "sums": sums, "information": information, "skew": skew}
    if within is None and between is None:
        return by_column

    terms = read_terms(backend, amounts, series[:, IN_USE], n_terms=1)(0, series.shape[0])
    if within is not None:
        means = backend.take(group_means(backend, within.grouping, terms), within.grouping.of_row, axis=0)
        by_column["within"] = _product_with_rest(backend, within, terms - means)
    if between is not None:
        means = group_means(backend, between.grouping, terms)
        centre = backend.matmul(between.weights[None, :], means) / (backend.xp.sum(between.weights) + TINY)
        by_column["between"] = _product_with_rest(backend, between, means - centre)
    return by_column


def _product_with_rest(backend: Backend, comparison: Comparison, terms: Array) -> Array:
    """Give x' rest for some centred terms x. The rule's variances also hold the scatter that an effect itself adds."""
    xp = backend.xp
    _, weights, basis = comparison
    rest = terms - backend.matmul(basis, backend.matmul(basis.T, terms * weights[:, None]))
    return backend.matmul(xp.astype(weights > 0, xp.float32)[None, :], terms * rest)[0, :]


def _level_sums_from_counts(backend: Backend, of_classes: Array, pooled: PooledCounts) -> Array:
    """Give the sums (levels, series, columns) of the series over each level."""
    xp = backend.xp
    sizes = xp.astype(xp.round(xp.sum(pooled.mean, axis=0)), xp.float32)  # (levels, columns)
    class_sizes = xp.astype(xp.round(xp.sum(pooled.mean, axis=1, keepdims=True)), xp.float32)[1:, ...]
    counts = xp.astype(pooled.counts[:, :, 0, :], xp.float32)
    counts = xp.concat([class_sizes - xp.sum(counts, axis=1, keepdims=True), counts], axis=1)
    counts = xp.concat([sizes[None, ...] - xp.sum(counts, axis=0, keepdims=True), counts])  # (classes, levels, columns)
    return xp.sum(counts[:, :, None, :] * of_classes[:, None, :, None], axis=0)


def _powers_by_levels(backend: Backend, amounts: Amounts, sums: Array) -> tuple[Array, Array]:
    """Give each column's mean, and the sums (4, series, columns) of each series times (value - mean) to the 0 to 3."""
    xp = backend.xp
    levels = xp.arange(sums.shape[0], dtype=xp.float32, device=backend.device)[:, None, None]
    sums = sums * xp.astype(levels != amounts.missing, xp.float32)
    sizes = sums[:, IN_USE, :]
    mean = xp.sum(sizes * levels[:, 0, :], axis=0) / (xp.sum(sizes, axis=0) + TINY)
    powers = [sums]
    for _ in range(3):
        powers.append(powers[-1] * (levels - mean))
    return mean, xp.sum(xp.stack(powers), axis=1)


def _powers_by_rows(backend: Backend, amounts: Amounts, series: Array) -> tuple[Array, Array]:
    """Do the same for columns with many magnitudes."""
    xp = backend.xp
    magnitudes, knot, missing = amounts
    means = backend.term_means(magnitudes, knot, missing, series[:, IN_USE], 1)

    def add_tile(first_row: IntScalar, n_rows: int, sums: Array) -> Array:
        tile = backend.window(magnitudes, first_row, n_rows)
        deviations = backend.terms(tile, knot, missing, means)
        squares = deviations * deviations
        powers = [
            xp.astype(xp.astype(tile, xp.float32) != missing, xp.float32),
            deviations,
            squares,
            squares * deviations,
        ]
        return sums + xp.stack([backend.matmul(backend.window(series, first_row, n_rows).T, each) for each in powers])

    zeros = xp.zeros((4, series.shape[1], magnitudes.shape[1]), dtype=xp.float32, device=backend.device)
    return knot + means[0, :], backend.loop_over_rows(magnitudes.shape[0], magnitudes.shape[1], add_tile, zeros)


def _beside_covariates(backend: Backend, amounts: Amounts, series: Array, basis: Array) -> tuple[Array, Array]:
    """A missing value counts as what the covariates predict, which is close to leaving its row out."""
    xp = backend.xp
    weights = series[:, WEIGHTS : WEIGHTS + 1]
    trends = read_terms(backend, amounts, weights[:, 0], n_terms=1)
    on_basis, squares = sum_over_rows(backend, read_rows(backend, basis * weights), weights, trends)

    def read_rest(first_row: IntScalar, n_rows: int) -> Array:
        predicted = backend.matmul(backend.window(basis, first_row, n_rows), on_basis)
        magnitudes = xp.astype(backend.window(amounts.magnitudes, first_row, n_rows), xp.float32)
        return xp.where(magnitudes == amounts.missing, 0.0, trends(first_row, n_rows) - predicted)

    sums, squares_of_rest = sum_over_rows(backend, read_rows(backend, series[:, RESIDUALS:]), weights, read_rest)
    return sums, xp.maximum(squares_of_rest, MIN_UNEXPLAINED_SHARE * squares)[0, :]
