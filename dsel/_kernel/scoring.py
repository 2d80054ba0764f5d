"""The kernel: it scores a block of columns over the draws and against the shuffles, with one read of the block."""

from collections.abc import Callable
from typing import NamedTuple

from dsel._kernel.backend import Backend, Batch, BatchKind, BatchRole, Sums
from dsel._kernel.cells import Cells
from dsel._kernel.entropy import Draws, Estimate, estimate_over_draws, f
from dsel._kernel.hypergeometric import hypergeometric_weights
from dsel._kernel.max_t import CountedBlock, PermutationTest, Statistic, permutation_test
from dsel._typing import Array


class Shuffles(NamedTuple):
    """The shuffles of a pass, and what to compute on them."""

    labels: Array  # (rows in use, 1 + shuffles) the observed class and then its shuffles, in `Cells.row_order`
    statistics: tuple[Statistic, ...]
    with_histogram: bool = False


class Scores(NamedTuple):
    """What a pass finds out about some columns."""

    estimate: Estimate | None  # None if the pass had no draws
    tests: dict[str, PermutationTest]  # by the name of the statistic; empty if the pass had no shuffles

    def entropies(self) -> Estimate:
        """Give the estimate of a pass that is known to have had draws."""
        assert self.estimate is not None
        return self.estimate


class Scorer:
    """The kernel, made ready for one pass on one device. It is then called for each block."""

    def __init__(self, backend: Backend, cells: Cells, draws: Draws | None, shuffles: Shuffles | None) -> None:
        self.backend = backend
        self.draws = draws
        # The shuffles themselves are not kept. They are large, and the counter holds them in a form of its own.
        self.test_plan: _TestPlan | None = None
        self.prepared: dict[str, tuple[Array, ...]] = {}

        batches = []
        if draws is not None:
            batches.append(draws.as_batch())
        if shuffles is not None:
            batches.append(_batch_of_shuffles(cells, shuffles))
            self.test_plan = _TestPlan(shuffles.statistics, shuffles.with_histogram, cells.n_rows)
            for statistic in shuffles.statistics:
                self.prepared[statistic.name] = statistic.prepare(backend, cells, shuffles.labels)
        self.count = backend.make_counter(cells, batches)

    def __call__(self, codes: Array, n_levels: int, is_tested: Array) -> Scores:
        """Score a block of codes (rows, columns) below `n_levels`. The mask `is_tested` says which enter the max-T."""
        backend = self.backend
        sums_by_batch = self.count(codes, n_levels)

        estimate = None
        if self.draws is not None:
            estimate_block = backend.compile(estimate_over_draws, n_static=2)
            estimate = estimate_block(backend.xp, self.draws.size, sums_by_batch[0])

        tests = {}
        if self.test_plan is not None:
            test_block = backend.compile(_test_block, n_static=2)
            is_tested = backend.to_device(is_tested)
            tests = test_block(backend, self.test_plan, codes, sums_by_batch[-1], self.prepared, is_tested)
        return Scores(estimate, tests)


def _batch_of_shuffles(cells: Cells, shuffles: Shuffles) -> Batch:
    # With a single cell there is nothing to pool.
    pool_weights = hypergeometric_weights if cells.n_cells > 1 else None
    return Batch(BatchKind(BatchRole.SHUFFLES, cells.n_classes, f, pool_weights), shuffles.labels)


class _TestPlan(NamedTuple):
    """The arguments of `_test_block` that are not arrays. Compiled code is specialised for them."""

    statistics: tuple[Statistic, ...]
    with_histogram: bool
    n_rows: int


def _test_block(
    backend: Backend,
    plan: _TestPlan,
    codes: Array,
    sums: Sums,
    prepared: dict[str, tuple[Array, ...]],
    is_tested: Array,
) -> dict[str, PermutationTest]:
    """Run the permutation test of each statistic on one block."""
    block = CountedBlock(codes, sums, plan.n_rows)
    stand_in = plan.statistics[0].name
    tests: dict[str, PermutationTest] = {}
    for statistic in plan.statistics:
        values = statistic.compute(backend.xp, block, prepared[statistic.name])
        if values is None:
            tests[statistic.name] = tests[stand_in]
        else:
            values = backend.xp.astype(values, sums.gain.dtype, copy=False)  # all scores are fetched with one dtype
            tests[statistic.name] = permutation_test(backend, values, is_tested, plan.with_histogram)
    return tests


def map_scores(scores: Scores, per_column: Callable[[Array], Array], overall: Callable[[Array], Array]) -> Scores:
    """Transform every array of some scores, always in the same order.

    `per_column` is applied to the arrays that have a value for each column, and `overall` to the others.
    """
    estimate = scores.estimate
    if estimate is not None:
        estimate = Estimate(
            h=per_column(estimate.h),
            sigma=per_column(estimate.sigma),
            gain_sigma=per_column(estimate.gain_sigma),
            h_current=overall(estimate.h_current),
            sigma_current=overall(estimate.sigma_current),
        )
    tests = {}
    for name, test in scores.tests.items():
        histogram = None if test.histogram is None else overall(test.histogram)
        tests[name] = PermutationTest(per_column(test.t), overall(test.max_t), histogram)
    return Scores(estimate, tests)


def arrays_of(scores: Scores) -> list[Array]:
    """List every array of some scores, in the order in which `map_scores` visits them."""
    arrays: list[Array] = []

    def collect(array: Array) -> Array:
        arrays.append(array)
        return array

    map_scores(scores, per_column=collect, overall=collect)
    return arrays
