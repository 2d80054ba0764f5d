"""Products: the test for a column that acts only together with a pick.

It is the score test of the column's values times the pick's values:

    z = sum(residual x pick x column) / sqrt(sum(variance x pick² x column²))

It needs no shuffles. Its p-value comes from the normal distribution, times the number of products (Bonferroni).
"""

import math
from typing import NamedTuple

from dsel._kernel.backend import Backend
from dsel._kernel.passes import BlockScorer, ScoredBlock, Scores
from dsel._kernel.rounding import TINY
from dsel._kernel.shortcuts import indices_to_work_on
from dsel._kernel.terms import levels_to_sum_by, read_rows, sum_terms
from dsel._rule.engine import Engine
from dsel._rule.evidence import Evidence, best_of
from dsel._rule.given import Given
from dsel._rule.normal import minus_log_tail
from dsel._rule.picks import Picks, as_only_pick
from dsel._rule.tails import p_of_minus_log
from dsel._rule.tests import BASIS_WIDTH_STEP, Test
from dsel._typing import Array

SHARE_OF_ALPHA = 1 / 5  # the shuffles get the rest, since most causes have an effect of their own

PRODUCT = len(Test)  # the number by which `Evidence.test` names it


class SeriesPass(NamedTuple):
    """The score test of each column's trend against each of some series. Its scores are

    - "z" (columns,), the largest |z| of each column;
    - "series" (columns,), the index of the series that gives it.
    """

    series: Array  # (rows, series)
    variances: Array  # (series,) in an average row
    rows: Array  # (rows,) 1 for those in use
    # (rows, series) each row's own variance. Where these give a column's sum the larger variance, that is used.
    row_variances: Array | None = None
    title: str = "Products"

    def prepare(self, backend: Backend) -> BlockScorer:
        xp = backend.cells_xp
        n_padding = -self.variances.shape[0] % BASIS_WIDTH_STEP if backend.pads_shapes else 0

        def padded(array: Array) -> Array:
            return xp.concat([array, xp.zeros((*array.shape[:-1], n_padding), dtype=array.dtype)], axis=-1)

        weights = self.rows[:, None]
        if self.row_variances is not None:
            weights = xp.concat([weights, padded(self.row_variances)], axis=1)
        series = (self.series - self.rows @ self.series / (xp.sum(self.rows) + TINY)) * self.rows[:, None]
        operands = [backend.to_device(array) for array in (padded(series), padded(self.variances), weights)]
        best_series = backend.compile(_best_series, n_static=2)
        return lambda block: best_series(backend, levels_to_sum_by(block), block, *operands)


def _best_series(
    backend: Backend, n_levels: int | None, block: ScoredBlock, series: Array, variances: Array, weights: Array
) -> Scores:
    xp = backend.xp
    products, squares = sum_terms(backend, n_levels, block, read_rows(backend, series), weights, n_terms=1)
    variance = variances[:, None] * (squares[:1, :] + 1)  # one more row's worth, for a column that is constant
    if weights.shape[1] > 1:
        variance = xp.maximum(variance, squares[1:, :])
    z = xp.abs(products) / xp.sqrt(variance + TINY)
    return Scores({"z": xp.max(z, axis=0), "series": xp.astype(xp.argmax(z, axis=0), xp.float32)}, {}, {})


def can_test_products(engine: Engine, picks: Picks, eligible: Array) -> Array:
    return engine.xp.any(_partners(engine, picks)) & engine.xp.any(eligible & engine.has_trend)


def _partners(engine: Engine, picks: Picks) -> Array:
    """Mark the picks that have a trend. Rows within a group are not independent, as the test would assume."""
    return picks.in_use & engine.has_trend[picks.column] & (engine.target.groups is None)


def product_pass(engine: Engine, given: Given, trends: Array) -> SeriesPass:
    """Test the products with some picks (picks, rows). Each has a series for each response."""
    xp = engine.xp
    residual = given.for_plain_terms
    n_rows = residual.weights.shape[0]
    series = xp.reshape(trends.T[:, :, None] * residual.values[:, None, :], (n_rows, -1))
    variances = (trends**2 @ residual.weights)[:, None] * residual.variances / residual.n_rows
    return SeriesPass(
        # If two picks interact, the neighbours of one must not be credited with that. So their terms are taken out.
        series=series - residual.weights[:, None] * (residual.basis @ (residual.basis.T @ series)),
        variances=xp.reshape(variances, (-1,)),
        rows=xp.astype(engine.target.rows, xp.float32),
        # The model's variance is too low where the scatter is uneven, and this one where a rare value misses a class.
        row_variances=series * series / residual.free_share,
    )


def best_trend(engine: Engine, given: Given, eligible: Array) -> Array:
    """Find the column of a mask with the best trend, by a rough test. Give its values (rows,), as a pick has them."""
    xp = engine.xp
    residual = given.for_plain_terms
    work = SeriesPass(residual.values, residual.variances, residual.weights, title="Kinship")
    best = best_of(xp, xp.where(eligible & engine.has_trend, engine.score(work, eligible).by_column["z"], 0))
    return as_only_pick(engine, best).trend[0]


def weigh_products(engine: Engine, given: Given, picks: Picks, eligible: Array) -> tuple[Evidence, Array]:
    """Test each column's product with each pick. Also give the position of each column's best partner."""
    xp = engine.xp
    options = engine.options
    is_partner = _partners(engine, picks)
    partners = indices_to_work_on(xp, is_partner)
    candidates = eligible & engine.has_trend
    work = product_pass(engine, given, picks.trend[partners] * is_partner[partners, None])
    by_column = engine.score(work, candidates).by_column

    n_responses = given.residual.variances.shape[0]
    n_products = xp.sum(candidates, dtype=xp.float32) * xp.sum(is_partner, dtype=xp.float32) * n_responses
    z = xp.where(candidates, by_column["z"], 0)
    p_value = options.order * n_products * 2 * p_of_minus_log(xp, minus_log_tail(xp, z))
    evidence = Evidence(
        score=xp.where(candidates, z - 1, -math.inf),
        p_value=xp.minimum(p_value, 1),
        gain=(z * z - 1) / (2 * math.log(2) * given.residual.n_rows),
        test=xp.full(z.shape, PRODUCT, dtype=xp.int32),
        is_admitted=candidates & (p_value <= SHARE_OF_ALPHA * options.strictest_rate),
        n_by_chance=xp.astype(p_value, xp.float32),
        chi_square=z * z,
        degrees_of_freedom=xp.ones_like(z),
    )
    return evidence, xp.astype(partners[xp.astype(by_column["series"], xp.int32) // n_responses], xp.int32)
