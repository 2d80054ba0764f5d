"""The pass that tests columns: every test, for the real target and for each shuffle, a block at a time.

Each statistic is put on one scale, so that a column has no advantage from having many levels:

    T = sqrt(statistic) - sqrt(its mean by chance) - a handicap
"""

import enum
import math
from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeVar, cast

from dsel._kernel.backend import MAX_POOLED_LEVELS, Backend, Batch, BatchKind, BatchRole, PooledCounts, Sums
from dsel._kernel.entropy import f
from dsel._kernel.hypergeometric import hypergeometric_weights
from dsel._kernel.passes import BlockScorer, ScoredBlock, Scores
from dsel._kernel.scales import OrderKind
from dsel._kernel.shortcuts import may_be_any
from dsel._kernel.shuffles import Sampler, look_up, shuffle_within_cells
from dsel._kernel.terms import levels_to_sum_by
from dsel._kernel.unknown import count_known, pooled_among_known
from dsel._rule.given import Given
from dsel._rule.groups import flipped_residuals
from dsel._rule.levels import entropy_statistic, pooled_statistic
from dsel._rule.residual import Statistic, score_statistic
from dsel._rule.score_sums import (
    Operands,
    counts_less_drift,
    level_sums_among_related,
    level_sums_between,
    series_of,
    term_sums,
    term_sums_between,
    term_sums_from_counts,
    whitened_series,
    without_shuffles,
)
from dsel._typing import Array, Namespace

Tree = TypeVar("Tree")

# A test is not made if chance gives it less than this. The column is then constant wherever the target varies.
MIN_BY_CHANCE = 1e-3

# All other tests start this far behind the trend, since most causes act in one direction.
LEAD_OF_TREND = 0.25

# For its false discovery rates, a screen needs the scores of all columns in all shuffles. It keeps them as a histogram
# from -3 to 13, whose bins are so narrow that each holds at most a few per cent of what lies above it.
HISTOGRAM_START = -3
HISTOGRAM_BINS_PER_UNIT = 128
HISTOGRAM_BINS = 2048

# Where each new shape costs a compilation, the basis is padded to a multiple of so many terms.
BASIS_WIDTH_STEP = 32


class Test(enum.IntEnum):
    """The tests, in the order of their scores. The last three are made only if there are groups."""

    TREND = 0
    BEND = 1
    POOLED = 2
    ENTROPY = 3
    TREND_BETWEEN = 4
    BEND_BETWEEN = 5
    LEVELS_BETWEEN = 6


def handicaps(xp: Namespace, is_made: Array) -> Array:
    """Give what each test (tests, columns) starts behind the column's trend. Without a trend, none is behind."""
    by_test = []
    for test in list(Test)[: is_made.shape[0]]:
        trend = Test.TREND if test < Test.TREND_BETWEEN else Test.TREND_BETWEEN
        by_test.append(is_made[trend.value, :] & (test != trend))
    return LEAD_OF_TREND * xp.astype(xp.stack(by_test), xp.float32)


class Rider(Protocol):
    """Further work in a `TestPass`. It is handed the pooled counts of each block, which may spare it a sweep."""

    def prepare(self, backend: Backend) -> Callable[[ScoredBlock, PooledCounts | None], dict[str, Array]]:
        """Do as `Pass.prepare`, for scores by column."""


class TestPass(NamedTuple):
    """Without a sampler it makes no shuffles, and leaves out the fall in H, whose mean needs them. Its scores are

    - "t", "statistic" and "by_chance" (tests, columns), for the real target. T is -inf where a test is not made;
    - "max_t" (tests, members), the largest T of the wanted columns;
    - "missingness" (columns,), the chi-square of whether a value is unknown, against the class;
    - "z" (responses, columns) of the plain trend, and the "variance" of its sum;
    - for a screen, the "histogram" (bins,) of the shuffles' scores.
    """

    given: Given
    sampler: Sampler | None
    for_screen: bool = False
    rider: Rider | None = None
    title: str = "Tests"

    def prepare(self, backend: Backend) -> BlockScorer:
        given = self.given
        cells = given.cells
        operands = _operands_of(backend, given, self.sampler)
        tests_entropy = self.sampler is not None and may_be_any(given.is_exact)
        kind = BatchKind(BatchRole.SHUFFLES, cells.n_classes, f, hypergeometric_weights, needs_gain=tests_entropy)
        classes = backend.compile(_shuffled_classes, n_static=1)(
            backend, operands.series.sources, backend.to_device(cells.y), backend.to_device(cells.row_order)
        )
        count = backend.make_counter(cells, [Batch(kind, classes)])
        has_terms = given.is_plain and given.residual.basis.shape[1] > 0
        test_block = backend.compile(_test_block, n_static=2)
        ride = None if self.rider is None else self.rider.prepare(backend)

        def score(block: ScoredBlock) -> Scores:
            needs_marks = not kind.is_only_pooled(block.n_levels)
            sums = count_known(
                backend, count, block.codes, block.n_levels, block.unknown_codes if needs_marks else None
            )
            plan = _Plan(
                max(block.n_levels, 2),
                levels_to_sum_by(block),
                tests_entropy,
                given.is_plain,
                has_terms,
                self.for_screen,
            )
            scores = test_block(backend, plan, operands, block, sums)
            return scores if ride is None else scores._replace(by_column=scores.by_column | ride(block, sums.pooled))

        return score


class _Plan(NamedTuple):
    """The arguments of `_test_block` that are not arrays. Compiled code is specialised for them."""

    n_levels: int
    levels_to_sum_by: int | None
    tests_entropy: bool
    is_plain: bool
    has_terms: bool  # of picks, although it is plain
    for_screen: bool


def on_device(backend: Backend, tree: Tree) -> Tree:
    """Move an array to the device, or all arrays of some nested named tuples."""
    if tree is None:
        return tree
    if isinstance(tree, tuple):
        return type(tree)(*(on_device(backend, field) for field in tree))
    return cast(Tree, backend.to_device(backend.cells_xp.asarray(tree)))


def _operands_of(backend: Backend, given: Given, sampler: Sampler | None) -> Operands:
    xp = backend.xp
    residual = given.residual
    if backend.pads_shapes:
        n_rows, n_terms = residual.basis.shape
        padding = backend.cells_xp.zeros((n_rows, BASIS_WIDTH_STEP - n_terms % BASIS_WIDTH_STEP), dtype=xp.float32)
        residual = residual._replace(basis=backend.cells_xp.concat([residual.basis, padding], axis=1))
    residual = on_device(backend, residual)
    between = on_device(backend, given.between)

    cells = given.cells
    sources = backend.to_device(backend.cells_xp.arange(cells.n_rows, dtype=backend.cells_xp.int32)[None, :])
    if sampler is not None:
        cell_of_row = backend.to_device(cells.cell_of_row)
        n_cells = cells.n_rows if backend.fixed_shapes else cells.n_cells
        shuffle = backend.compile(shuffle_within_cells, n_static=2)
        sources = xp.concat([sources, shuffle(backend, n_cells, sampler.orders(backend), cell_of_row)])
    series, on_basis = backend.compile(series_of, n_static=1)(backend, residual, sources)
    related = None if given.mixed is None else on_device(backend, given.mixed.related)
    if related is not None:
        series = backend.compile(whitened_series, n_static=1)(backend, series, related)
    keys = None if sampler is None else sampler.keys(backend)
    return Operands(
        residual=residual,
        series=series,
        on_basis=on_basis,
        is_exact=backend.to_device(backend.cells_xp.asarray(given.is_exact)),
        strata=on_device(backend, given.strata),
        drift=on_device(backend, given.drift),
        between=between,
        flipped=None if between is None else flipped_residuals(backend, between, keys),
        related=related,
    )


def _shuffled_classes(backend: Backend, sources: Array, classes: Array, row_order: Array) -> Array:
    """Give the batch for the counting primitive: (rows, members), with the rows in the order of the cells."""
    classes = backend.xp.astype(classes, backend.xp.uint8)

    def shuffle(some_sources: Array) -> Array:
        return backend.take(look_up(backend, classes, some_sources), row_order, axis=1)

    return backend.map_tiles(shuffle, sources, backend.table_size // sources.shape[1]).T


def _test_block(backend: Backend, plan: _Plan, operands: Operands, block: ScoredBlock, sums: Sums) -> Scores:
    xp = backend.xp
    n_rows, n_columns = block.codes.shape
    zeros = xp.zeros((operands.series.sources.shape[0], n_columns), dtype=xp.float32, device=backend.device)
    not_made = Statistic(zeros, zeros[0, :])

    trend, bend, plain = _tests_of_order(backend, plan, operands, block, sums.pooled, not_made)
    entropy = not_made
    if plan.tests_entropy:
        entropy = entropy_statistic(xp, sums, n_rows)
        entropy = entropy._replace(by_chance=xp.where(operands.is_exact, entropy.by_chance, 0.0))

    missingness = zeros[0, :]
    if sums.pooled is None:  # the levels are too many to pool
        pooled = entropy_statistic(xp, sums, n_rows)
    else:
        counts = counts_less_drift(backend, operands, block.codes, sums.pooled)
        if block.unknown_codes is not None:
            counts, missingness = pooled_among_known(xp, counts, block.unknown_codes)
        pooled = pooled_statistic(xp, counts)
    if operands.related is not None:  # counts cannot be whitened
        pooled = level_sums_among_related(backend, operands, block, min(plan.n_levels, MAX_POOLED_LEVELS))

    statistics = [trend, bend, pooled, entropy]
    if operands.between is not None:
        trend_between, bend_between, between = _tests_of_order(backend, plan, operands, block, None, not_made, True)
        levels_between = level_sums_between(backend, operands, block, min(plan.n_levels, MAX_POOLED_LEVELS))
        statistics += [trend_between, bend_between, levels_between]
        plain = xp.where(trend_between.by_chance > MIN_BY_CHANCE, between, plain)

    scores = _scores_of(backend, statistics, block.is_wanted, plan.for_screen)
    scores.by_column.update(missingness=missingness, z=plain[0, ...], variance=plain[1, ...])
    return scores


def _tests_of_order(
    backend: Backend,
    plan: _Plan,
    operands: Operands,
    block: ScoredBlock,
    pooled: PooledCounts | None,
    not_made: Statistic,
    between_groups: bool = False,
) -> tuple[Statistic, Statistic, Array]:
    """Give the trend and the bend. Also give the trend's z and variance (2, responses, columns) as they stand."""
    xp = backend.xp
    n_columns = block.codes.shape[1]
    residual = operands.residual
    if block.order is None:
        return not_made, not_made, xp.stack([residual.variances[:, None] * not_made.by_chance] * 2)

    scales = block.order.scales
    if between_groups and operands.between is not None:
        residual = operands.between.residual
        sums, variances = term_sums_between(backend, operands, block)
    elif plan.is_plain and pooled is not None and block.order.magnitudes is None:
        sums, variances = term_sums_from_counts(backend, residual, pooled, block)
        if plan.has_terms:  # the counts cannot tell how much of a column the picks explain
            _, variances = term_sums(backend, plan.levels_to_sum_by, without_shuffles(operands), block)
    else:
        sums, variances = term_sums(backend, plan.levels_to_sum_by, operands, block)

    def test_of(term: slice) -> Statistic:
        statistic = score_statistic(xp, residual, sums[..., term], variances[:, term], scales.half_range)
        return statistic._replace(by_chance=xp.where(scales.kind == OrderKind.NONE.value, 0.0, statistic.by_chance))

    trends = slice(0, n_columns)
    z = sums[0, :, trends] / xp.sqrt(variances[:, trends] + MIN_BY_CHANCE * residual.row_variance)
    return test_of(trends), test_of(slice(n_columns, 2 * n_columns)), xp.stack([z, variances[:, trends]])


def _scores_of(backend: Backend, statistics: list[Statistic], is_wanted: Array, with_histogram: bool) -> Scores:
    xp = backend.xp
    values = xp.stack([statistic.values for statistic in statistics])  # (tests, members, columns)
    by_chance = xp.stack([statistic.by_chance for statistic in statistics])
    is_made = (by_chance > MIN_BY_CHANCE) & is_wanted  # the sums of any other column may be anything, even NaN
    values = xp.where(is_made[:, None, :], values, 0.0)
    by_chance = xp.where(is_made, by_chance, 0.0)
    t = xp.sqrt(values) - xp.where(is_made, xp.sqrt(by_chance) + handicaps(xp, is_made), math.inf)[:, None, :]
    return Scores(
        by_column={"t": t[:, 0, :], "statistic": values[:, 0, :], "by_chance": by_chance},
        largest={"max_t": xp.max(t, axis=2)},
        total={"histogram": _histogram(backend, t[:, 1:, :])} if with_histogram and t.shape[1] > 1 else {},
    )


def _histogram(backend: Backend, t: Array) -> Array:
    """Count each column's score in each shuffle. The bin after the last takes those that were not tested."""
    xp = backend.xp
    scores = xp.max(t, axis=0)
    keys = xp.where(scores > -math.inf, histogram_bin(xp, scores), HISTOGRAM_BINS)
    return xp.astype(backend.histogram(xp.reshape(keys, (-1,)), HISTOGRAM_BINS), xp.float32)


def histogram_bin(xp: Namespace, t: Array) -> Array:
    """Give the bin of each score. Values beyond either end fall into the bin at that end."""
    position = (t - HISTOGRAM_START) * HISTOGRAM_BINS_PER_UNIT
    # On CuPy, `xp.clip` would wait for the device.
    return xp.astype(xp.minimum(xp.maximum(position, 0.0), HISTOGRAM_BINS - 1.0), xp.int32)
