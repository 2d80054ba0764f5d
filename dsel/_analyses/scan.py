"""The scan of all pairs or triples, which finds the few that are worth a test.

The counting primitive takes a block of columns as its batch, so one count covers all pairs of a *left* and a *right*
block. A triple is a pair within the cells of its first column, which is called its *prefix*.
A pair has an empty prefix.
"""

import functools
import itertools
import logging
import math
import time
from typing import NamedTuple, TypeAlias

import numpy as np

from dsel._analyses.scan_scores import NO_PAIR, BlockPair, PartTotals, ScanSide, best_pairs, expected_g
from dsel._columns.blocks import COPIES_OF_CODES, group_by_levels
from dsel._columns.progress import track
from dsel._columns.source import LocalSource
from dsel._kernel.arrays import even_slices
from dsel._kernel.backend import Backend, Batch, BatchKind, BatchRole, BlockCounter
from dsel._kernel.entropy import f
from dsel._kernel.partition import Cells, arrange_cells, split_cells
from dsel._kernel.unknown import NO_UNKNOWN, mark_unknown
from dsel._options import MAX_SCANNED_LEVELS, SUBSET_NAMES
from dsel._problem.problem import Problem
from dsel._typing import NUMPY, Array, IntArray

logger = logging.getLogger("dsel")

# From so many subsets x rows on, the user is warned of the scan, and told how long it will take.
LONG_SCAN = 5e9

# That time is estimated from so many pairs of blocks. With only one, the set-up of a task would weigh too much.
N_TIMED_BLOCKS = 5

# A block is counted whole, even if only some of its columns come after a triple's prefix. So a scan of triples cuts the
# columns into at least this many blocks, unless that would make them narrower than is efficient.
MIN_BLOCKS_FOR_TRIPLES = 6
MIN_WIDTH_FOR_TRIPLES = 64

Prefix: TypeAlias = tuple[int, ...]


class ScoredSubsets(NamedTuple):
    scores: IntArray  # (subsets,) divided by SCORE_TOLERANCE and rounded, so that all backends see the same ties
    subsets: IntArray  # (subsets, order) column indices, rising within each subset


def scan_for_best_subsets(
    problem: Problem, cells: Cells, columns: IntArray, order: int, n_best: int, by_extra_gain: bool = False
) -> IntArray:
    """Find the best subsets of `order` of the columns: (n_best, order), sorted by the columns' indices.

    With G the likelihood-ratio statistic of a subset, and E the G that chance would give it, its score is

        sqrt(G) - sqrt(E).

    `by_extra_gain` is for users who want interactions, and not a strong column with any partner. The score is then

        the least, over the subset's columns c, of sqrt(G - G without c) - sqrt(E - E without c).

    `columns` must be rising, at least `order` in number, and have at most MAX_SCANNED_LEVELS levels each.
    """
    assert isinstance(problem.source, LocalSource)  # `prepare` refuses subsets on a cluster
    scan = _Scan(problem.source, cells, columns, order, n_best, by_extra_gain)
    if order not in problem.announced_orders:
        _announce(scan, len(columns), order, n_rows=len(problem.y))
        problem.announced_orders.add(order)

    best = ScoredSubsets(np.zeros(0, np.intp), np.zeros((0, order), np.intp))
    results = scan.backend.map(scan.run_task, scan.tasks)
    for result in track(results, len(scan.tasks), SUBSET_NAMES[order].capitalize()):
        both = ScoredSubsets(np.concat([best.scores, result.scores]), np.concat([best.subsets, result.subsets]))
        best = _keep_best(both, n_best)
    scan.side.cache_clear()  # frees the device's memory now, and not when the garbage collector gets to it
    return best.subsets[np.lexsort(best.subsets.T[::-1])]


def _keep_best(candidates: ScoredSubsets, n_best: int) -> ScoredSubsets:
    """Keep the highest scores. Among equal scores, the subsets with the lower indices stay."""
    scores, subsets = candidates
    if len(scores) <= n_best:
        return candidates
    # A partition is much faster than a sort, so only the subsets that survive it are sorted.
    survives = scores >= np.partition(scores, -n_best)[-n_best]
    scores = scores[survives]
    subsets = subsets[survives]
    if len(scores) == n_best:
        return ScoredSubsets(scores, subsets)
    best = np.lexsort((*subsets.T[::-1], -scores))[:n_best]  # the last key comes first
    return ScoredSubsets(scores[best], subsets[best])


def _announce(scan: "_Scan", n_columns: int, order: int, n_rows: int) -> None:
    n_subsets = math.comb(n_columns, order)
    notice = f"Scanning {n_subsets:,} {SUBSET_NAMES[order]} of {n_columns:,} columns."
    if n_subsets * n_rows > LONG_SCAN:
        logger.warning("%s That will take about %s.", notice, _rough_duration(scan.estimate_seconds()))
    else:
        logger.info(notice)


def _rough_duration(seconds: float) -> str:
    """Write a duration in the largest unit of which it holds at least two."""
    for unit, unit_seconds in (("h", 3600), ("min", 60)):
        if seconds >= 2 * unit_seconds:
            return f"{round(seconds / unit_seconds):,} {unit}"
    return f"{max(round(seconds), 1):,} s"


class _PlannedBlock(NamedTuple):
    """The columns of a block. Their codes are gathered only when they are needed."""

    columns: IntArray  # rising
    n_levels: int
    padded_width: int


class _Task(NamedTuple):
    """One thread's unit of work: a left block against itself and all later blocks, in the cells of a prefix."""

    prefix: Prefix
    left: int  # the index of the block


class _Counting(NamedTuple):
    """What a task prepares once, and uses for all of its right blocks."""

    counter: BlockCounter
    left_side: ScanSide
    root_expected_g: Array


class _PrefixCells(NamedTuple):
    cells: Cells
    n_levels: int  # the combinations of the levels of the prefix's columns


def _plan_blocks(source: LocalSource, cells: Cells, columns: IntArray, order: int) -> list[_PlannedBlock]:
    """Cut the columns into blocks, so that the counts of two fit the backend's table. The most levels come first."""
    backend = source.backend
    n_rows = cells.y.shape[0]
    max_width = source.memory // (2 * COPIES_OF_CODES * backend.threads * n_rows)  # each thread holds two blocks
    if order > 2:
        max_width = min(max_width, max(len(columns) // MIN_BLOCKS_FOR_TRIPLES, MIN_WIDTH_FOR_TRIPLES))

    # The table has (width x levels)² entries for each class. One level on each side comes by subtraction and is not
    # counted, which with three levels leaves room for about twice as many.
    entries_per_class = backend.block_width(cells.n_classes)  # the size of the backend's table, divided by the classes
    side_of_table = math.isqrt(2 * entries_per_class)
    blocks = []
    for group in group_by_levels(backend, source.summary.n_levels[columns], n_rows):
        spans = even_slices(len(group.positions), min(side_of_table // group.n_levels, max_width))
        padded_width = backend.padded_width(spans[0].stop)  # one width for the group, and so one compilation
        for span in spans:
            blocks.append(_PlannedBlock(columns[group.positions[span]], group.n_levels, padded_width))
    return blocks


class _Scan:
    """The tasks of a scan, and caches for what several of them need."""

    def __init__(
        self, source: LocalSource, cells: Cells, columns: IntArray, order: int, n_best: int, by_extra_gain: bool
    ) -> None:
        self.source = source
        self.backend = source.backend
        self.cells = cells
        self.n_best = n_best
        self.by_extra_gain = by_extra_gain
        self.blocks = _plan_blocks(source, cells, columns, order)

        self.tasks: list[_Task] = []
        possible_prefixes = columns[:-2].tolist()  # two columns must come after a prefix
        for prefix in itertools.combinations(possible_prefixes, order - 2):
            self.tasks += [_Task(prefix, left) for left in self._blocks_after(prefix, first=0)]

        class_sizes = np.asarray(cells.class_sizes)
        terms = f(NUMPY, class_sizes, class_sizes.sum(axis=1, keepdims=True))
        self.total_before = -float(NUMPY.sum(terms))  # rows x H(class | cells), in nats

        # The two large caches each get a quarter of the budget. A code takes one byte, and a total eight.
        n_rows = cells.y.shape[0]
        widest = max(block.padded_width for block in self.blocks)
        cache_bytes = source.memory // 4
        n_sides_held = cache_bytes // (n_rows * widest)
        n_totals_held = cache_bytes // (8 * widest * widest)
        n_threads = self.backend.threads
        self.side = functools.lru_cache(max(n_sides_held, 2))(self._side)
        self.totals_without_prefix = functools.lru_cache(max(n_totals_held, 1))(self._totals_without_prefix)
        self.totals_of_block = functools.lru_cache(n_threads * len(self.blocks))(self._totals_of_block)
        self.prefix_cells = functools.lru_cache(n_threads)(self._prefix_cells)
        self.root_expected_g = functools.cache(self._root_expected_g)

    def run_task(self, task: _Task, max_blocks: int | None = None) -> ScoredSubsets:
        """Give the best subsets of a task, from each of its pairs of blocks."""
        backend = self.backend
        with backend.on_device():
            prefix_cells = self.prefix_cells(task.prefix)
            counting = _Counting(
                counter=self._counter(prefix_cells.cells, task.left),
                left_side=self.side(task.left),
                root_expected_g=self.root_expected_g(prefix_cells.n_levels),
            )
            rights = self._blocks_after(task.prefix, first=task.left)[:max_blocks]
            best_by_block = [self._best_of_two_blocks(task, counting, right) for right in rights]
            scores, left_columns, right_columns = np.concatenate(backend.all_to_host(best_by_block), axis=1)

        members = [np.full_like(scores, column) for column in task.prefix]
        members.append(np.minimum(left_columns, right_columns))
        members.append(np.maximum(left_columns, right_columns))
        is_subset = scores > NO_PAIR
        return ScoredSubsets(scores[is_subset], np.column_stack(members)[is_subset])

    def _best_of_two_blocks(self, task: _Task, counting: _Counting, right: int) -> Array:
        right_side = self.side(right)
        (sums,) = counting.counter(right_side.codes, self.blocks[right].n_levels)
        pair = BlockPair(
            left=counting.left_side,
            right=right_side,
            sums=sums,
            is_same_block=task.left == right,
            last_of_prefix=max(task.prefix, default=-1),
            total_before=self.total_before,
            root_expected_g=counting.root_expected_g,
        )
        parts = None
        if self.by_extra_gain:
            parts = PartTotals(  # the totals without the right column are in the pair already, as `sums.before`
                without_left=self.totals_of_block(task.prefix, right),
                without_prefix=self.totals_without_prefix(task.left, right) if task.prefix else None,
                root_expected_g_without_prefix=self.root_expected_g(1),
            )
        n_pairs = self.blocks[task.left].padded_width * self.blocks[right].padded_width
        return self.backend.compile(best_pairs, n_static=2)(self.backend, min(self.n_best, n_pairs), pair, parts)

    def estimate_seconds(self) -> float:
        """Estimate the time of all tasks from that of a few pairs of blocks."""
        timed_task = max(self.tasks, key=lambda task: self.blocks[task.left].padded_width)
        self.run_task(timed_task, N_TIMED_BLOCKS)  # the first run compiles, and fills the caches
        start = time.perf_counter()
        self.run_task(timed_task, N_TIMED_BLOCKS)
        seconds = time.perf_counter() - start

        counted_levels = np.array([(block.n_levels - 1) * block.padded_width for block in self.blocks], float)

        def work_of(task: _Task, max_blocks: int | None = None) -> float:
            rights = self._blocks_after(task.prefix, first=task.left)[:max_blocks]
            return float(counted_levels[task.left] * counted_levels[rights].sum())

        total_work = sum(work_of(task) for task in self.tasks)
        return seconds * total_work / work_of(timed_task, N_TIMED_BLOCKS) / self.backend.threads

    def _blocks_after(self, prefix: Prefix, first: int) -> list[int]:
        """List the blocks from `first` on that hold a column with a higher index than the prefix."""
        last_of_prefix = max(prefix, default=-1)
        return [index for index in range(first, len(self.blocks)) if self.blocks[index].columns[-1] > last_of_prefix]

    def _counter(self, cells: Cells, left: int) -> BlockCounter:
        """Prepare the primitive with the columns of a block as its batch."""
        kind = BatchKind(BatchRole.COLUMNS, self.blocks[left].n_levels, f)
        return self.backend.make_counter(cells, [Batch(kind, self.side(left).codes)])

    def _with_unknown_filled_in(self, codes: Array, columns: IntArray) -> Array:
        """Give each unknown value that of another row. The scan cannot leave them out, as the final test does.

        Otherwise all pairs of a column that is missing more often in one class would crowd out the others.
        """
        backend = self.backend
        unknown_codes = self.source.summary.unknown_code[columns]
        if np.all(unknown_codes == NO_UNKNOWN):
            return codes
        is_unknown = mark_unknown(backend.xp, codes, backend.to_device(unknown_codes)) > 0
        other_rows = np.random.default_rng(0).permutation(codes.shape[0])
        return backend.xp.where(is_unknown, backend.take(codes, other_rows, axis=0), codes)

    def _codes_of_prefix(self, prefix: Prefix) -> IntArray:
        columns = np.array(prefix)
        return self.backend.to_host(self._with_unknown_filled_in(self.source.gather_codes(columns), columns))

    # Each of the following is called through the cache of the same name without the underscore.

    def _side(self, index: int) -> ScanSide:
        """Gather a block on the device. Its padding repeats its first column."""
        backend = self.backend
        block = self.blocks[index]
        padding = (0, block.padded_width - len(block.columns))
        gathered_columns = np.pad(block.columns, padding, constant_values=block.columns[0])
        codes = self._with_unknown_filled_in(self.source.gather_codes(gathered_columns), gathered_columns)
        columns = np.pad(block.columns, padding, constant_values=-1).astype(np.int32)
        n_levels = backend.compile(_count_levels_that_occur, n_static=2)(backend, block.n_levels, codes)
        return ScanSide(codes, backend.to_device(columns), n_levels)

    def _prefix_cells(self, prefix: Prefix) -> _PrefixCells:
        """Split the cells by the columns of a prefix."""
        cells = self.cells
        if not prefix:
            return _PrefixCells(cells, n_levels=1)
        cell_of_row = cells.cell_of_row
        n_levels = 1
        for codes in self._codes_of_prefix(prefix).T:
            cell_of_row = split_cells(NUMPY, cell_of_row, codes, MAX_SCANNED_LEVELS)
            n_levels *= len(np.unique(codes))
        return _PrefixCells(arrange_cells(NUMPY, cell_of_row, cells.y, cells.n_classes), n_levels)

    def _root_expected_g(self, prefix_levels: int) -> Array:
        """Tabulate sqrt(expected G) of a subset, for each number of levels that the pair after its prefix can have."""
        most_pair_levels = self.blocks[0].n_levels ** 2
        g = expected_g(self.cells, prefix_levels * np.arange(most_pair_levels + 1))
        return self.backend.to_device(np.sqrt(g).astype(np.float32))

    def _totals_of_block(self, prefix: Prefix, index: int) -> Array:
        """Give rows x H, given the prefix and each column of a block in turn."""
        count = self._counter(self.prefix_cells(prefix).cells, index)
        any_one_column = self.side(index).codes[:, :1]  # the sums before a split do not depend on it
        (sums,) = count(any_one_column, self.blocks[index].n_levels)
        return sums.before

    def _totals_without_prefix(self, left: int, right: int) -> Array:
        """Give rows x H, given each pair of two blocks: (left columns, right columns)."""
        count = self._counter(self.cells, left)
        (sums,) = count(self.side(right).codes, self.blocks[right].n_levels)
        return sums.before[:, None] - sums.gain


def _count_levels_that_occur(backend: Backend, n_levels: int, codes: Array) -> Array:
    xp = backend.xp
    occurs = xp.stack([xp.any(codes == level, axis=0) for level in range(n_levels)])
    return xp.sum(xp.astype(occurs, xp.int32), axis=0, dtype=xp.int32)
