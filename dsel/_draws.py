"""Draws and shuffles from a seed. They are made on the host, so every backend sees the same ones."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from dsel._backend import Array, load, spans
from dsel._cells import Layout

Tag = tuple[int, int]  # what the random numbers are for, and the step
DRAWS, STEP, BACKWARD, HALVES, PAIRS = range(5)
# Both are part of what a seed means: other values give other shuffles.
LARGE_CELL = 512
IN_CACHE = 1 << 17


class Draws(NamedTuple):
    weights: Array  # (m, S) how often each draw holds each row
    size: int
    heaviest: int = 1


class Sampler(Protocol):
    @property
    def draws(self) -> Draws: ...

    def shuffles(self, tag: Tag, layout: Layout) -> Array:
        """(m, 1 + shuffles + 1) in the layout's order: the class, its shuffles within cells, and ones."""


@dataclass
class Seeded:
    seed: int
    n_rows: int
    n_draws: int
    n_shuffles: int

    def __reduce__(self) -> tuple[type, tuple[int, ...]]:
        return Seeded, (self.seed, self.n_rows, self.n_draws, self.n_shuffles)  # seeds travel, not draws

    def _fill(self, out: Array, tag: Tag, cell: Array, label: Array, start: Array, size: Array) -> None:
        """Fill each row of out (copies, m) with `label` shuffled within cells. The rest is as in a Layout."""
        large, rest = [], np.ones(len(label), bool)
        for i in np.flatnonzero(size.sum(axis=1) >= LARGE_CELL) if size.shape[1] <= 16 else ():
            large.append((slice(start[i], start[i] + size[i].sum()), size[i]))
            rest[large[-1][0]] = False
        small = np.flatnonzero(rest) if large else slice(None)
        # Sorting by (cell, 32 random bits, class) shuffles all the other cells at once.
        keys = cell[small].astype(np.uint64) << 40 | label[small].astype(np.uint64)

        def fill(span: slice) -> None:
            random, piece = generator(self.seed, (*tag, span.start)), out[span]
            for where, counts in large:
                for few in spans(len(piece), IN_CACHE // int(counts.sum())):
                    piece[few, where] = _deal(random, few.stop - few.start, counts)
            for few in spans(len(piece), IN_CACHE // len(keys)) if len(keys) else ():
                noise = random.bit_generator.random_raw((few.stop - few.start, len(keys))) & 0xFFFFFFFF00
                piece[few, small] = np.sort(noise | keys).astype(np.uint8)

        # The pieces depend on the rows alone, so the number of threads cannot change the result.
        _in_pieces(fill, len(out), max((1 << 22) // out.shape[1], 13))

    @functools.cached_property
    def draws(self) -> Draws:
        m, size = self.n_rows, self.n_rows // 2
        out, cell = np.empty((self.n_draws, m), np.uint8), np.zeros(m, np.intp)
        self._fill(out, (DRAWS, 0), cell, np.arange(m) < size, cell[:1], np.array([[m - size, size]]))
        return Draws(_by_row(out), size)

    def shuffles(self, tag: Tag, layout: Layout) -> Array:
        out = np.empty((self.n_shuffles + 2, len(layout.label)), np.uint8)
        out[0], out[-1] = layout.label, 1
        self._fill(out[1:-1], tag, layout.cell, layout.label, layout.start[:, 0], layout.size)
        return _by_row(out)


def _deal(random: np.random.Generator, copies: int, counts: Array) -> Array:
    """(copies, rows): each class dealt to `counts` random rows. Faster than sorting or permuting.

    Every row gets a random key, and the classes go by the keys' rank; only the ranks at which the class
    changes are needed.
    """
    n, ends = int(counts.sum()), np.cumsum(counts[:-1])
    inner = ends[(ends > 0) & (ends < n)]
    keys = random.bit_generator.random_raw((copies, (n + 1) // 2)).view(np.uint32)[:, :n]
    ordered = np.partition(keys, inner[0]) if len(inner) == 1 else np.sort(keys)
    labels, tied = np.full((copies, n), np.sum(ends == 0), np.uint8), np.zeros(copies, bool)
    for end in inner:
        labels += (keys >= ordered[:, end, None]).view(np.uint8)
        tied |= ordered[:, :end].max(axis=1) == ordered[:, end]
    if tied.any():  # equal keys across a boundary would change the counts
        labels[tied] = _deal(random, int(tied.sum()), counts)
    return labels


@dataclass
class Given:
    """The caller's own draws."""

    draws: Draws

    @classmethod
    def from_indices(cls, indices: Array, n_rows: int) -> "Given":
        pieces = []
        for span in spans(len(indices), (1 << 22) // n_rows):
            rows = indices[span].astype(np.intp)
            flat = rows + n_rows * np.arange(len(rows))[:, None]
            counts = np.bincount(flat.ravel(), minlength=len(rows) * n_rows).reshape(-1, n_rows)
            pieces.append(counts.astype(np.uint8 if counts.max() < 256 else np.int32))
        weights = _by_row(np.concatenate(pieces))
        return cls(Draws(weights, indices.shape[1], int(weights.max())))

    def shuffles(self, tag: Tag, layout: Layout) -> Array:
        raise TypeError("given draws come with no shuffles")


def generator(seed: int, tag: tuple[int, ...]) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=tag)))


def _in_pieces(work: Callable[[slice], None], total: int, width: int) -> None:
    if total <= width:
        work(slice(0, total))
    else:
        list(load("numpy").map(work, list(spans(total, width))))


def _by_row(batch: Array) -> Array:
    """Transpose (R, m), a cache's worth at a time."""
    out = np.empty(batch.shape[::-1], batch.dtype)

    def copy(span: slice) -> None:
        out[span] = np.ascontiguousarray(batch[:, span]).T

    _in_pieces(copy, len(out), 5000)
    return out
