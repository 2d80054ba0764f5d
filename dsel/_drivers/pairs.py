"""The scan of all pairs. The batch is a block of columns, so all pairs of two blocks are one count."""

import functools
import logging
import math
from typing import NamedTuple

import numpy as np

from dsel._columns.progress import collect
from dsel._columns.reader import level_groups
from dsel._columns.source import COPIES, LocalSource
from dsel._columns.subsets import Subsets
from dsel._drivers.eager import Eager
from dsel._drivers.problem import Problem
from dsel._input.table import listed
from dsel._kernel import SCORE_TOLERANCE, Array, Backend, Batch, Cells, Kind, Sums, f, slices
from dsel._options import MAX_PAIR_LEVELS

logger = logging.getLogger("dsel")

LONG_SCAN = 5e9  # pairs x rows
NO_PAIR = -(1 << 30)  # below any score


class Side(NamedTuple):
    """A block as one side of a scan."""

    codes: Array  # (m, b)
    columns: Array  # (b,) -1 for padding
    levels: Array  # (b,) in use


def pairable(problem: Problem, selected: Array) -> Array:
    """The columns that can be one half of a pair."""
    eligible = problem.eligible(selected)
    too_many = eligible & (problem.source.survey.levels > MAX_PAIR_LEVELS)
    if too_many.any():
        names = listed(problem.names.of(np.flatnonzero(too_many)))
        problem.preparation.note(f"Not tried in pairs, for having over {MAX_PAIR_LEVELS} levels: {names}.")
    return np.flatnonzero(eligible & ~too_many)


def all_pairs(columns: Array) -> Array:
    return columns[np.stack(np.triu_indices(len(columns), 1), axis=1)]


def as_columns(problem: Problem, pairs: Array) -> Eager:
    """A driver with one column for each pair."""
    members, place = np.unique(pairs, return_inverse=True)
    codes = Subsets(problem.source.take(members.tolist()), place.reshape(-1, 2))
    source = LocalSource.of_codes(codes, problem.reading._replace(backend=problem.host))
    return Eager(problem.options, source, problem.sampler)


def best_pairs(problem: Problem, cells: Cells, columns: Array, count: int) -> Array:
    """The `count` pairs (count, 2) whose G most exceeds what chance gives their levels, in index order."""
    source = problem.source
    assert isinstance(source, LocalSource)
    ops, m, n_pairs = source.ops, len(cells.y), math.comb(len(columns), 2)
    level = logging.WARNING if n_pairs * m > LONG_SCAN else logging.INFO
    logger.log(level, "Scanning %s pairs of %s columns.", f"{n_pairs:,}", f"{len(columns):,}")

    blocks = []
    for n_levels, members in level_groups(ops, source.survey.levels[columns], m):
        width = math.isqrt(2 * ops.width(cells.n_classes)) // n_levels  # one level on each side is not counted
        cuts = slices(len(members), min(width, source.memory // (2 * COPIES * ops.threads * m)))
        blocks += [(n_levels, columns[members[some]], ops.padded(cuts[0].stop)) for some in cuts]

    @functools.lru_cache(max(source.memory // (4 * m * max(width for *_, width in blocks)), 2))
    def read(i: int) -> Side:
        n_levels, members, width = blocks[i]
        indices = np.pad(members, (0, width - len(members)), constant_values=-1)
        codes = source.gather(np.maximum(indices, members[0]))
        return Side(codes, ops.put(indices.astype(np.int32)), ops.compile(_levels_seen, 2)(ops, n_levels, codes))

    current = -float(f(np, cells.size, cells.size.sum(axis=1, keepdims=True)).sum())  # rows x H(C | cell), in nats
    with ops.active():
        chance = ops.put(np.sqrt(expected_g(cells, blocks[0][0] ** 2)).astype(np.float32))

    def scan_from(i: int) -> tuple[Array, Array]:
        with ops.active():
            left, found = read(i), []
            count_pairs = ops.counter(cells, [Batch(Kind("columns", blocks[i][0], f), left.codes)])
            for j in range(i, len(blocks)):
                right, keep = read(j), min(count, blocks[i][2] * blocks[j][2])
                (sums,) = count_pairs(right.codes, blocks[j][0])
                found.append(ops.compile(_best_of_block, 2)(ops, keep, sums, current, chance, left, right, i == j))
            best = np.concatenate(ops.get_all(found), axis=1)
        return _best(best[0], np.sort(best[1:].T, axis=1), count)

    found = collect(ops.map(scan_from, range(len(blocks))), len(blocks), "Pairs")
    scores, pairs = map(np.concatenate, zip(*found, strict=True))
    pairs = _best(scores, pairs, count)[1]
    return pairs[np.lexsort(pairs.T[::-1])].astype(np.intp)


def _best(score: Array, pairs: Array, count: int) -> tuple[Array, Array]:
    order = np.lexsort((pairs[:, 1], pairs[:, 0], -score))[:count]
    order = order[score[order] > NO_PAIR]
    return score[order], pairs[order]


def _levels_seen(ops: Backend, n_levels: int, codes: Array) -> Array:
    xp = ops.xp
    seen = [xp.any(codes == level, axis=0) for level in range(n_levels)]
    return xp.sum(xp.astype(xp.stack(seen), xp.int32), axis=0, dtype=xp.int32)


def _best_of_block(
    ops: Backend, keep: int, sums: Sums, current: float, chance: Array, left: Side, right: Side, diagonal: Array
) -> Array:
    """(3, keep) integers: the score, the left column and the right column of the best pairs."""
    xp, a, b = ops.xp, left.columns, right.columns
    g = xp.reshape(2 * ((current - sums.before)[:, None] + sums.gain), (-1,))  # a, then b given a
    score = xp.sqrt(xp.abs(g)) - xp.take(chance, xp.reshape(left.levels[:, None] * right.levels, (-1,)))
    # Whole steps of the tolerance, so that equal pairs rank by index on every backend.
    score = xp.astype(xp.round(score / SCORE_TOLERANCE), xp.int32)
    valid = (a[:, None] >= 0) & (b >= 0) & ~((a[:, None] >= b) & diagonal)
    score = xp.where(xp.reshape(valid, (-1,)), score, NO_PAIR)
    best = ops.largest(score, keep)
    return xp.stack([xp.take(score, best), xp.take(a, best // b.shape[0]), xp.take(b, best % b.shape[0])])


def expected_g(cells: Cells, most: int) -> Array:
    """The mean G of a column unrelated to the class, for each number of equally common levels to `most`.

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

    size, levels = cells.size, np.unique(np.geomspace(1, max(most, MAX_PAIR_LEVELS**2), 200).round())
    total = 2 * (bias(size.ravel(), levels) - bias(size.sum(axis=1), levels))
    return np.interp(np.arange(most + 1), levels, np.maximum(total - total[0], 0))
