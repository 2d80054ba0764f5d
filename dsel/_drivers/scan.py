"""The scan of all pairs or triples.

The batch is a block of columns, so all pairs of two blocks are one count. A longer subset is a pair within the
cells of its first columns.
"""

import functools
import itertools
import logging
import math
import time
from typing import Any, NamedTuple

import numpy as np

from dsel._columns.progress import track
from dsel._columns.reader import level_groups
from dsel._columns.source import COPIES, LocalSource
from dsel._columns.subsets import Subsets
from dsel._drivers.eager import Eager
from dsel._drivers.problem import Problem
from dsel._input.table import listed
from dsel._kernel import (
    SCORE_TOLERANCE,
    Array,
    Backend,
    Batch,
    BatchKind,
    Cells,
    Sums,
    arrange_cells,
    even_slices,
    f,
    split_cells,
)
from dsel._kernel.backend import BatchRole
from dsel._options import MAX_SCANNED_LEVELS, SUBSETS

logger = logging.getLogger("dsel")

LONG_SCAN = 5e9  # subsets x rows
TRIAL_BLOCKS = 5  # that are timed; with one, preparing the task would weigh too much
NO_PAIR = -(1 << 30)  # below any score
# A block is counted whole even if only some of its columns follow a triple's first. So there are several.
FEWEST_BLOCKS, NARROWEST = 6, 64


class Side(NamedTuple):
    """A block as one side of a scan."""

    codes: Array  # (m, b)
    columns: Array  # (b,) -1 for padding
    levels: Array  # (b,) in use


class Parts(NamedTuple):
    """Rows x H, for the subsets that lack a member."""

    no_left: Array  # (b,)
    no_prefix: Array | None  # (a, b)
    chance: Array  # sqrt(expected G) with no prefix, by levels


def candidates(problem: Problem, selected: Array) -> Array:
    """The columns that can be part of a subset."""
    eligible = problem.eligible(selected)
    too_many = eligible & (problem.source.summary.levels > MAX_SCANNED_LEVELS)
    if too_many.any():
        names, what = listed(problem.names.of(np.flatnonzero(too_many))), SUBSETS[problem.options.order]
        problem.preparation.note(f"Not tried in {what}, for having over {MAX_SCANNED_LEVELS} levels: {names}.")
    return np.flatnonzero(eligible & ~too_many)


def all_subsets(columns: Array, order: int) -> Array:
    return np.fromiter(itertools.combinations(columns.tolist(), order), np.dtype((np.intp, order)))


def as_columns(problem: Problem, subsets: Array) -> Eager:
    """A driver with one column for each subset."""
    members, place = np.unique(subsets, return_inverse=True)
    codes = Subsets(problem.source.take(members.tolist()), place.reshape(subsets.shape))
    source = LocalSource.of_codes(codes, problem.reading._replace(backend=problem.host))
    return Eager(problem.options, source, problem.sampler)


def within(cells: Cells, rows: Array, number: Array) -> Cells:
    """Other cells `number` (m,) for the same class, in which only some rows count."""
    some = arrange_cells(np, number[rows], cells.y[rows], cells.n_classes)
    return some._replace(cell_of_row=number, y=cells.y, row_order=rows[some.row_order].astype(np.int32))


def best_subsets(
    problem: Problem, cells: Cells, columns: Array, order: int, count: int, by_extra_gain: bool = False
) -> Array:
    """The subsets (count, order) whose G most exceeds what chance gives their levels, in index order.

    By extra gain, only what each member adds to the others counts, and the least of that.
    """
    assert isinstance(problem.source, LocalSource)
    scan, n_subsets = (
        _Scan(problem.source, cells, columns, order, count, by_extra_gain),
        math.comb(len(columns), order),
    )
    notice = f"Scanning {n_subsets:,} {SUBSETS[order]} of {len(columns):,} columns."
    if order not in problem.announced and n_subsets * len(cells.y) > LONG_SCAN:
        logger.warning("%s That will take about %s.", notice, _roughly(scan.seconds()))
    elif order not in problem.announced:
        logger.info(notice)
    problem.announced.add(order)
    best = np.zeros((0, 1 + order), np.intp)
    for found in track(scan.ops.map(scan.run, scan.tasks), len(scan.tasks), SUBSETS[order].capitalize()):
        best = _best(np.concat([best, found]), count)
    scan.read.cache_clear()
    return best[np.lexsort(best.T[:0:-1]), 1:]


def _roughly(seconds: float) -> str:
    unit, length = next((u, n) for u, n in (("h", 3600), ("min", 60), ("s", 1)) if seconds >= 2 * n or n == 1)
    return f"{max(round(seconds / length), 1):,} {unit}"


class _Scan:
    """A task is a prefix, which is empty for pairs, and a left block; it meets that and all later blocks."""

    def __init__(
        self, source: LocalSource, cells: Cells, columns: Array, order: int, count: int, by_extra_gain: bool
    ) -> None:
        self.source, self.ops, self.cells, self.count = source, source.ops, cells, count
        self.by_extra_gain = by_extra_gain
        ops, m = self.ops, len(cells.y)
        widest = source.memory // (2 * COPIES * ops.threads * m)
        widest = min(widest, max(len(columns) // FEWEST_BLOCKS, NARROWEST)) if order > 2 else widest
        self.blocks = []  # levels, columns, padded width
        for n_levels, members in level_groups(ops, source.summary.levels[columns], m):
            width = (
                math.isqrt(2 * ops.block_width(cells.n_classes)) // n_levels
            )  # one level on each side is not counted
            cuts = even_slices(len(members), min(width, widest))
            self.blocks += [(n_levels, columns[members[some]], ops.padded_width(cuts[0].stop)) for some in cuts]
        prefixes = itertools.combinations(columns[:-2].tolist(), order - 2)
        self.tasks = [(prefix, i) for prefix in prefixes for i in self._after(prefix, 0)]
        self.current = -float(
            f(np, cells.class_sizes, cells.class_sizes.sum(axis=1, keepdims=True)).sum()
        )  # rows x H, in nats
        widest_block = max(width for *_, width in self.blocks)
        held = source.memory // (4 * m * widest_block)  # each of two caches gets a quarter of the budget
        self.read = functools.lru_cache(max(held, 2))(self._read)
        self.given, self.chance = functools.lru_cache(ops.threads)(self._given), functools.cache(self._chance)
        self.alone = functools.lru_cache(ops.threads * len(self.blocks))(self._alone)
        self.without_prefix = functools.lru_cache(max(held * m // (8 * widest_block), 1))(self._without_prefix)

    def _after(self, prefix: tuple[int, ...], first: int) -> list[int]:
        return [i for i in range(first, len(self.blocks)) if self.blocks[i][1][-1] > max(prefix, default=-1)]

    def _read(self, i: int) -> Side:
        ops, (n_levels, members, width) = self.ops, self.blocks[i]
        indices = np.pad(members, (0, width - len(members)), constant_values=-1)
        codes = self.source.gather(np.maximum(indices, members[0]))
        return Side(codes, ops.to_device(indices.astype(np.int32)), ops.compile(_levels_seen, 2)(ops, n_levels, codes))

    def _given(self, prefix: tuple[int, ...]) -> tuple[Cells, int]:
        """The cells once a prefix is added, and its number of levels."""
        number, n_levels = self.cells.cell_of_row, 1
        for codes in self.source.take(prefix).T if prefix else ():
            number, n_levels = split_cells(np, number, codes, MAX_SCANNED_LEVELS), n_levels * len(np.unique(codes))
        return within(self.cells, self.cells.row_order, number) if prefix else self.cells, n_levels

    def _chance(self, prefix_levels: int) -> Array:
        """sqrt(expected G), by the levels of a pair."""
        levels = prefix_levels * np.arange(self.blocks[0][0] ** 2 + 1)
        return self.ops.to_device(np.sqrt(expected_g(self.cells, levels)).astype(np.float32))

    def _counter(self, cells: Cells, i: int) -> Any:
        return self.ops.make_counter(
            cells, [Batch(BatchKind(BatchRole.COLUMNS, self.blocks[i][0], f), self.read(i).codes)]
        )

    def _alone(self, prefix: tuple[int, ...], i: int) -> Array:
        """Rows x H, given a prefix and each column of a block."""
        return self._counter(self.given(prefix)[0], i)(self.read(i).codes[:, :1], self.blocks[i][0])[0].before

    def _without_prefix(self, i: int, j: int) -> Array:
        """Rows x H, given each pair of two blocks."""
        (sums,) = self._counter(self.cells, i)(self.read(j).codes, self.blocks[j][0])
        return sums.before[:, None] - sums.gain

    def run(self, task: tuple[tuple[int, ...], int], most_blocks: int | None = None) -> Array:
        """The task's best, a row for each: the score, then the columns."""
        ops, (prefix, i), found = self.ops, task, []
        with ops.on_device():
            left, (cells, prefix_levels) = self.read(i), self.given(prefix)
            count = self._counter(cells, i)
            shared = self.current, self.chance(prefix_levels), max(prefix, default=-1), left
            for j in self._after(prefix, i)[:most_blocks]:
                right, keep = self.read(j), min(self.count, self.blocks[i][2] * self.blocks[j][2])
                (sums,) = count(right.codes, self.blocks[j][0])
                parts = None
                if self.by_extra_gain:
                    parts = Parts(self.alone(prefix, j), self.without_prefix(i, j) if prefix else None, self.chance(1))
                found.append(ops.compile(_best_of_block, 2)(ops, keep, sums, *shared, right, i == j, parts))
            score, *pair = np.concatenate(ops.all_to_host(found), axis=1)
        members = [np.full_like(score, column) for column in prefix] + list(np.sort(pair, axis=0))
        return np.column_stack([score, *members])[score > NO_PAIR]

    def seconds(self) -> float:
        """For all tasks, from the time of a few pairs of blocks once they are compiled."""
        prefix, i = max(self.tasks, key=lambda task: self.blocks[task[1]][2])
        for _ in range(2):
            began = time.perf_counter()
            self.run((prefix, i), most_blocks=TRIAL_BLOCKS)
        took = time.perf_counter() - began
        cost = np.array([(n_levels - 1) * width for n_levels, _, width in self.blocks], float)
        total = sum(cost[left] * cost[self._after(own, left)].sum() for own, left in self.tasks)
        timed = cost[i] * cost[self._after(prefix, i)[:TRIAL_BLOCKS]].sum()
        return float(took * total / timed / self.ops.threads)


def _best(found: Array, count: int) -> Array:
    """The rows with the highest score, which is their first entry; among equals, by their columns."""
    if len(found) > count:
        found = found[found[:, 0] >= np.partition(found[:, 0], -count)[-count]]
    return found if len(found) <= count else found[np.lexsort((*found.T[:0:-1], -found[:, 0]))[:count]]


def _levels_seen(ops: Backend, n_levels: int, codes: Array) -> Array:
    xp = ops.xp
    seen = [xp.any(codes == level, axis=0) for level in range(n_levels)]
    return xp.sum(xp.astype(xp.stack(seen), xp.int32), axis=0, dtype=xp.int32)


def _best_of_block(
    ops: Backend,
    keep: int,
    sums: Sums,
    current: float,
    chance: Array,
    after: int,
    left: Side,
    right: Side,
    diagonal: Array,
    parts: Parts | None,
) -> Array:
    """(3, keep) integers: the score, the left column and the right column of the best pairs beyond `after`."""
    xp, a, b = ops.xp, left.columns, right.columns
    g = xp.reshape(2 * ((current - sums.before)[:, None] + sums.gain), (-1,))  # a, then b given a
    both = xp.reshape(left.levels[:, None] * right.levels, (-1,))
    expected = xp.take(chance, both)

    def beyond(rest: Array, of_rest: Array) -> Array:
        """As T, what a subset adds to a part of it, which leaves `rest` and gets `of_rest` by chance."""
        added = xp.reshape(2 * (rest - sums.before[:, None] + sums.gain), (-1,))
        by_chance = xp.reshape(xp.reshape(expected, sums.gain.shape) ** 2 - of_rest**2, (-1,))
        return xp.sqrt(xp.abs(added)) - xp.sqrt(xp.abs(by_chance))

    if parts is None:
        score = xp.sqrt(xp.abs(g)) - expected
    else:
        no_right = beyond(sums.before[:, None], xp.take(chance, left.levels)[:, None])
        score = xp.minimum(no_right, beyond(parts.no_left, xp.take(chance, right.levels)))
        if parts.no_prefix is not None:
            score = xp.minimum(score, beyond(parts.no_prefix, xp.reshape(xp.take(parts.chance, both), sums.gain.shape)))
    # Whole steps of the tolerance, so that equal pairs rank by index on every backend.
    score = xp.astype(xp.round(score / SCORE_TOLERANCE), xp.int32)
    valid = (a[:, None] > after) & (b > after) & ~((a[:, None] >= b) & diagonal)
    score = xp.where(xp.reshape(valid, (-1,)), score, NO_PAIR)
    best = ops.top_indices(score, keep)
    return xp.stack([xp.take(score, best), xp.take(a, best // b.shape[0]), xp.take(b, best % b.shape[0])])


def expected_g(cells: Cells, n_levels: Array) -> Array:
    """The mean G of a column unrelated to the class, for some numbers of equally common levels.

    With many rows a level it is the degrees of freedom; with few it is first above that and then far
    below. Taking the counts as Poisson covers the whole range.
    """
    means = np.geomspace(1e-9, 30, 400)
    k = np.arange(1, 100)[:, None]
    poisson = np.exp(k * np.log(means) - means - np.cumsum(np.log(k), axis=0))
    excess = (poisson * k * np.log(k / means)).sum(axis=0)  # E[N log(N / mean)]

    def bias(counts: Array, levels: Array) -> Array:
        sizes, times = np.unique(counts[counts > 0], return_counts=True)
        return levels * (np.interp(np.log(sizes / levels[:, None]), np.log(means), excess) @ times)

    size, levels = (
        cells.class_sizes,
        np.unique(np.geomspace(1, max(n_levels.max(), MAX_SCANNED_LEVELS**2), 200).round()),
    )
    total = 2 * (bias(size.ravel(), levels) - bias(size.sum(axis=1), levels))
    return np.interp(n_levels, levels, np.maximum(total - total[0], 0))
