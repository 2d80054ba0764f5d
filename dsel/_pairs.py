"""The scan of all pairs. The batch is a tile of columns, so all pairs of two tiles are one product."""

import functools
import logging
import math

import numpy as np

from dsel import _kernel
from dsel._backend import Array, Backend, spans
from dsel._cells import Layout
from dsel._chunk import level_groups
from dsel._input.table import listed
from dsel._kernel import Spec
from dsel._options import MAX_PAIR_LEVELS
from dsel._problem import Problem
from dsel._progress import collect
from dsel._question import Cells
from dsel._rules import SCORE_TOLERANCE
from dsel._source import LocalSource, Source
from dsel._subsets import Subsets

logger = logging.getLogger("dsel")

LONG_SCAN = 5e9  # pairs x rows
_NO_PAIR = -(1 << 30)


def pairable(problem: Problem, selected: list[int]) -> Array:
    """The columns that can be one half of a pair."""
    eligible = problem.eligible(selected)
    too_many = eligible & (problem.source.survey.levels > MAX_PAIR_LEVELS)
    if too_many.any():
        names = listed(problem.names.of(np.flatnonzero(too_many)))
        problem.preparation.note(f"Not tried in pairs, for having over {MAX_PAIR_LEVELS} levels: {names}.")
    return np.flatnonzero(eligible & ~too_many)


def all_pairs(columns: Array) -> Array:
    return columns[np.stack(np.triu_indices(len(columns), 1), axis=1)]


def as_source(problem: Problem, pairs: Array) -> Source:
    """A source with one column for each pair."""
    members, place = np.unique(pairs, return_inverse=True)
    codes = Subsets(problem.source.take(members.tolist()), place.reshape(-1, 2))
    return LocalSource.of_codes(codes, problem.reading._replace(backend="numpy"))


def best_pairs(problem: Problem, cells: Cells, columns: Array, count: int) -> Array:
    """The `count` pairs (count, 2) whose G most exceeds what chance gives their levels, in index order."""
    source = problem.source
    assert isinstance(source, LocalSource)
    ops, m, n_pairs = source.ops, len(cells.y), math.comb(len(columns), 2)
    level = logging.WARNING if n_pairs * m > LONG_SCAN else logging.INFO
    logger.log(level, "Scanning %s pairs of %s columns.", f"{n_pairs:,}", f"{len(columns):,}")

    tiles = []
    widest = max(source.memory // (16 * ops.threads * m), 1)
    for n_levels, members in level_groups(ops, source.survey.levels[columns], m):
        width = min(math.isqrt(2 * ops.table_size // cells.n_classes) // n_levels, widest)
        pieces = [columns[members[span]] for span in spans(len(members), width)]
        tiles += [(n_levels, piece, ops.padded(len(pieces[0]))) for piece in pieces]

    @functools.lru_cache(max(source.memory // (4 * m * max(tile[2] for tile in tiles)), 2))
    def read(i: int) -> tuple[Array, Array, Array]:
        """A tile's codes, column indices (-1 for padding) and numbers of levels in use."""
        n_levels, members, width = tiles[i]
        indices = np.pad(members, (0, width - len(members)), constant_values=-1)
        codes = source.gather(np.maximum(indices, members[0]))
        return (
            codes,
            ops.put(indices.astype(np.int32)),
            ops.compile(_levels_seen, (0, 1))(ops, n_levels, codes),
        )

    with ops.active():
        layout = cells.layout_on(ops)
        chance = ops.put(np.sqrt(expected_g(cells, tiles[0][0] ** 2)).astype(np.float32))

    def scan_row(i: int) -> tuple[Array, Array]:
        with ops.active():
            spec, left = Spec("pairs", tiles[i][0]), read(i)
            batch = ops.compile(_prepare, (0, 1))(ops, spec, layout.order, left[0])
            run, found = ops.compile(_best_of_tile, (0, 1, 2, 3)), []
            for j in range(i, len(tiles)):
                right = read(j)
                keep = min(count, left[0].shape[1] * right[0].shape[1])
                found.append(run(ops, spec, tiles[j][0], keep, layout, batch, left[1:], right, chance, i == j))
            best = np.concatenate([vector.reshape(3, -1) for vector in ops.get_all(found)], axis=1)
        return _best(best[0], np.sort(best[1:].T, axis=1), count)

    rows = collect(ops.map(scan_row, range(len(tiles))), len(tiles), "Pairs")
    scores, pairs = map(np.concatenate, zip(*rows, strict=True))
    pairs = _best(scores, pairs, count)[1]
    return pairs[np.lexsort(pairs.T[::-1])].astype(np.intp)


def _best(score: Array, pairs: Array, count: int) -> tuple[Array, Array]:
    order = np.lexsort((pairs[:, 1], pairs[:, 0], -score))[:count]
    order = order[score[order] > _NO_PAIR]
    return score[order], pairs[order]


def _levels_seen(ops: Backend, n_levels: int, codes: Array) -> Array:
    xp = ops.xp
    seen = [xp.any(codes == level, axis=0) for level in range(n_levels)]
    return xp.sum(xp.astype(xp.stack(seen), xp.int32), axis=0, dtype=xp.int32)


def _prepare(ops: Backend, spec: Spec, order: Array, codes: Array) -> Array:
    return _kernel.prepare(ops, spec, order, ops.xp.concat([codes, ops.xp.ones_like(codes[:, :1])], axis=1))


def _best_of_tile(
    ops: Backend,
    spec: Spec,
    n_levels: int,
    keep: int,
    layout: Layout,
    batch: Array,
    left: tuple[Array, Array],
    right: tuple[Array, Array, Array],
    chance: Array,
    diagonal: Array,
) -> Array:
    """The scores, left columns and right columns of the best pairs, as one vector of integers."""
    xp, (a, a_levels), (codes, b, b_levels) = ops.xp, left, right
    entropy, gain = _kernel.gains(ops, spec, n_levels, layout, batch, codes)
    g = xp.reshape(2 * ((entropy[-1] - entropy[:-1])[:, None] + gain[:-1, :]), (-1,))  # a, then b given a
    score = xp.sqrt(xp.abs(g)) - xp.take(chance, xp.reshape(a_levels[:, None] * b_levels, (-1,)))
    # Whole steps of the tolerance, so that equal pairs rank by index on every backend.
    score = xp.astype(xp.round(score / SCORE_TOLERANCE), xp.int32)
    valid = (a[:, None] >= 0) & (b >= 0) & ~((a[:, None] >= b) & diagonal)
    score = xp.where(xp.reshape(valid, (-1,)), score, _NO_PAIR)
    best = ops.largest(score, keep)
    return xp.concat([xp.take(score, best), xp.take(a, best // b.shape[0]), xp.take(b, best % b.shape[0])])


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

    size, levels = cells.layout.size, np.unique(np.geomspace(1, max(most, 1 << 16), 200).round())
    total = 2 * (bias(size.ravel(), levels) - bias(size.sum(axis=1), levels))
    return np.interp(np.arange(most + 1), levels, np.maximum(total - total[0], 0))
