"""The kernel: it scores a block of columns over the draws and against the shuffles, with one read of the block."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dsel._kernel.backend import Backend, Batch, BatchKind, BatchRole, Sums
from dsel._kernel.cells import Cells
from dsel._kernel.entropy import Draws, Estimate, estimate_over_draws, f
from dsel._kernel.hypergeometric import hypergeometric_weights
from dsel._kernel.max_t import CountedBlock, FamilyMember, OrderedSums, PermutationTest, Statistic, permutation_test
from dsel._kernel.nominal import Nominal
from dsel._kernel.order import BlockOrder, MeasuredTarget, OrderKind
from dsel._kernel.terms.summing import OrderRequest, TermSummer
from dsel._kernel.unknown import less_gain_of_marks, mark_unknown, pooled_among_known
from dsel._typing import Array, Namespace

# The names of the two families of statistics.
ADDITIVE = "additive"
INTERACTING = "interacting"


def family_of(statistic: Statistic) -> str:
    return ADDITIVE if statistic.is_additive else INTERACTING


class Scope(NamedTuple):
    """Which part of the full tests a pass is to compute."""

    family: str | None = None  # the only family to compute, or None for both
    # A *preview* has only a few shuffles. They stand in for so many, and it gives about the T that those would give.
    previews_shuffles: int | None = None

    def includes(self, statistic: Statistic) -> bool:
        return self.family in (None, family_of(statistic))


class Shuffles(NamedTuple):
    """The shuffles of a pass, and what to compute on them."""

    labels: Array  # (rows in use, 1 + shuffles) the observed class or grade and its shuffles, in `Cells.row_order`
    statistics: tuple[Statistic, ...]
    for_screen: bool = False  # which also needs a histogram of all T, and each column's own test
    order: OrderRequest = OrderRequest(OrderKind.NONE)
    scope: Scope = Scope()


class Scores(NamedTuple):
    """What a pass finds out about some columns."""

    estimate: Estimate | None  # None if the pass had no draws
    tests: dict[str, PermutationTest]  # by the name of the family; empty if the pass had no shuffles
    nominal: Nominal | None = None  # each column's own test, in the passes of a screen
    # (columns,) the chi-square of whether a value is unknown, against the class; None unless it came at no cost
    missingness: Array | None = None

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
        self.names_with_terms: list[str] = []
        self.sum_terms: TermSummer | None = None

        batches = []
        if draws is not None:
            batches.append(draws.as_batch())
        if shuffles is not None:
            batches.append(self._prepare_tests(cells, shuffles))
        self.count = backend.make_counter(cells, batches)
        self.kinds = [batch.kind for batch in batches]

    def _prepare_tests(self, cells: Cells, shuffles: Shuffles) -> Batch:
        """Make each statistic ready, and give the shuffled classes as a batch to count."""
        has_one_cell = cells.n_cells == 1
        self.test_plan = _TestPlan(
            statistics=shuffles.statistics,
            for_screen=shuffles.for_screen,
            n_rows=cells.n_rows,
            has_one_cell=has_one_cell,
            silences_level_tests=bool(cells.rely_on_terms),
            scope=shuffles.scope,
        )
        target = shuffles.order.target
        classes = shuffles.labels if target is None else _classes_of(self.backend, target, shuffles.labels)
        statistics = [statistic for statistic in shuffles.statistics if shuffles.scope.includes(statistic)]
        for statistic in statistics:
            self.prepared[statistic.name] = statistic.prepare(self.backend, cells, classes)

        needs_pooled_counts = not has_one_cell and any(statistic.is_additive for statistic in statistics)
        needs_gain = has_one_cell or any(statistic.uses_gain for statistic in statistics)
        terms = {statistic.name: term for statistic in statistics if (term := statistic.get_term())}
        if terms and shuffles.order.highest_kind != OrderKind.NONE:
            self.names_with_terms = list(terms)
            self.sum_terms = TermSummer(self.backend, tuple(terms.values()), cells, shuffles.labels, shuffles.order)
            needs_pooled_counts |= self.sum_terms.uses_counts
        pool_weights = hypergeometric_weights if needs_pooled_counts else None
        return Batch(BatchKind(BatchRole.SHUFFLES, cells.n_classes, f, pool_weights, needs_gain), classes)

    def __call__(
        self,
        codes: Array,
        n_levels: int,
        is_tested: Array,
        order: BlockOrder | None = None,
        unknown_codes: Array | None = None,
    ) -> Scores:
        """Score a block of codes (rows, columns) below `n_levels`. The mask `is_tested` says which enter the max-T.

        `unknown_codes` (columns,) holds the code of each column that is to be no evidence, if any column has one.
        """
        backend = self.backend
        sums_by_batch = self.count(codes, n_levels)

        unknown = None if unknown_codes is None else _Unknown(unknown_codes, None)
        if unknown_codes is not None and not all(kind.is_only_pooled(n_levels) for kind in self.kinds):
            marks = backend.compile(mark_unknown, n_static=1)(backend.xp, codes, unknown_codes)
            sums_of_marks = self.count(marks, 2)
            sums_by_batch = list(map(less_gain_of_marks, sums_by_batch, sums_of_marks))
            unknown = _Unknown(unknown_codes, sums_of_marks[-1].gain)

        estimate = None
        if self.draws is not None:
            estimate_block = backend.compile(estimate_over_draws, n_static=2)
            estimate = estimate_block(backend.xp, self.draws.size, sums_by_batch[0])

        scores = Scores(None, {})
        if self.test_plan is not None:
            sums = sums_by_batch[-1]
            ordered = self._ordered_sums(codes, n_levels, order, sums)
            test_block = backend.compile(_test_block, n_static=2)
            is_tested = backend.to_device(is_tested)
            scores = test_block(backend, self.test_plan, codes, sums, ordered, self.prepared, is_tested, unknown)
        return scores._replace(estimate=estimate)

    def _ordered_sums(self, codes: Array, n_levels: int, order: BlockOrder | None, sums: Sums) -> OrderedSums | None:
        if order is None or self.sum_terms is None:
            return None
        term_sums = self.sum_terms(codes, n_levels, order, sums.pooled)
        return OrderedSums(dict(zip(self.names_with_terms, term_sums, strict=True)), order.scales, self.sum_terms.shape)


def _classes_of(backend: Backend, target: MeasuredTarget, grades: Array) -> Array:
    """Turn a matrix of grades into their classes, where it lies: on the host or on the device."""
    if isinstance(grades, np.ndarray):
        return np.asarray(target.class_of_grade)[grades]
    xp = backend.xp
    indices = xp.astype(xp.reshape(grades, (-1,)), xp.int32)
    return xp.reshape(backend.take(backend.to_device(target.class_of_grade), indices, axis=0), grades.shape)


class _Unknown(NamedTuple):
    """The unknown values of a block."""

    codes: Array  # (columns,)
    gain_of_marks: Array | None  # (members, columns) if they were counted


class _TestPlan(NamedTuple):
    """The arguments of `_test_block` that are not arrays. Compiled code is specialised for them."""

    statistics: tuple[Statistic, ...]
    for_screen: bool
    n_rows: int
    has_one_cell: bool
    silences_level_tests: bool
    scope: Scope


def _test_block(
    backend: Backend,
    plan: _TestPlan,
    codes: Array,
    sums: Sums,
    ordered: OrderedSums | None,
    prepared: dict[str, tuple[Array, ...]],
    is_tested: Array,
    unknown: _Unknown | None,
) -> Scores:
    """Run the permutation test of each family on one block. A single cell can hold no interaction to test."""
    xp = backend.xp
    if plan.has_one_cell:  # any counts were pooled for the terms alone
        sums = sums._replace(pooled=None)
    missingness = None
    if unknown is not None and sums.pooled is not None:
        pooled, missingness = pooled_among_known(xp, sums.pooled, unknown.codes)
        sums = sums._replace(pooled=pooled)
    elif unknown is not None and unknown.gain_of_marks is not None and plan.has_one_cell:
        missingness = 2 * unknown.gain_of_marks[0, :]
    block = CountedBlock(codes, sums, plan.n_rows, ordered)

    families: dict[str, list[FamilyMember]] = {}
    zeros = xp.zeros(codes.shape[1], dtype=xp.float32, device=backend.device)
    nominal = Nominal(zeros, zeros, zeros) if plan.for_screen else None
    for number, statistic in enumerate(plan.statistics):
        lacks_ordered_columns = statistic.uses_order and ordered is None
        lacks_cells = plan.has_one_cell and not statistic.is_additive
        if lacks_ordered_columns or lacks_cells or not plan.scope.includes(statistic):
            continue
        head_start = xp.full(codes.shape[1], statistic.head_start, dtype=xp.float32, device=backend.device)
        if statistic.uses_order and ordered is not None:
            head_start = xp.where(ordered.scales.kind == OrderKind.NONE.value, -math.inf, head_start)
        if plan.silences_level_tests and not statistic.uses_order:
            values = xp.zeros_like(sums.gain, dtype=xp.float32)
            mean = values[0, :]
        else:
            values = xp.astype(statistic.compute(xp, block, prepared[statistic.name]), xp.float32, copy=False)
            mean = _mean_over_members(xp, plan.scope, statistic, block, values)
        member = FamilyMember(number, values, mean, head_start, statistic.uses_order)
        families.setdefault(family_of(statistic), []).append(member)
        if nominal is not None:
            nominal = statistic.nominal(xp, block, member, nominal)

    def in_common_dtype(array: Array) -> Array:  # all scores are fetched together
        return xp.astype(array, sums.gain.dtype, copy=False)

    tests = {name: permutation_test(backend, family, is_tested, plan.for_screen) for name, family in families.items()}
    return map_scores(Scores(None, tests, nominal, missingness), in_common_dtype, in_common_dtype)


def _mean_over_members(xp: Namespace, scope: Scope, statistic: Statistic, block: CountedBlock, values: Array) -> Array:
    """Give the mean of a statistic's values (1 + shuffles, columns). A preview gives what all shuffles would."""
    n_shuffles = scope.previews_shuffles
    if n_shuffles is None:
        return xp.mean(values, axis=0)
    by_chance = statistic.mean_by_chance(xp, block)
    if by_chance is None:
        by_chance = xp.mean(values[1:, :], axis=0)
    return (values[0, :] + n_shuffles * xp.astype(by_chance, xp.float32)) / (1 + n_shuffles)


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
        tests[name] = PermutationTest(per_column(test.t), overall(test.max_t), per_column(test.leader), histogram)
    nominal = None if scores.nominal is None else Nominal._make(map(per_column, scores.nominal))
    missingness = None if scores.missingness is None else per_column(scores.missingness)
    return Scores(estimate, tests, nominal, missingness)


def arrays_of(scores: Scores) -> list[Array]:
    """List every array of some scores, in the order in which `map_scores` visits them."""
    arrays: list[Array] = []

    def collect(array: Array) -> Array:
        arrays.append(array)
        return array

    map_scores(scores, per_column=collect, overall=collect)
    return arrays
