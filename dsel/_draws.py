"""Draws and shuffles from a seed. They are made on the host, so every backend sees the same ones."""

import functools
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from dsel._backend import Array, load, spans
from dsel._cells import Layout

Tag = tuple[int, int]  # what the random numbers are for, and the step
DRAWS, STEP, BACKWARD, HALVES, PAIRS = range(5)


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

    def _permuted(self, tag: Tag, values: Array, copies: int, groups: list[Array | slice]) -> Array:
        """(copies, m): values, permuted within each group: a slice, or each row of an index matrix."""
        out = np.tile(values, (copies, 1))

        def permute(span: slice) -> None:
            random, rows = generator(self.seed, (*tag, span.start)), out[span]
            for group in groups:
                rows[:, group] = random.permuted(rows[:, group], axis=-1)

        # The pieces depend on the rows alone, so the number of threads cannot change the result.
        list(load("numpy").map(permute, list(spans(copies, max((1 << 22) // len(values), 4)))))
        return out

    @functools.cached_property
    def draws(self) -> Draws:
        size = self.n_rows // 2
        drawn = (np.arange(self.n_rows) < size).astype(np.uint8)
        return Draws(_by_row([self._permuted((DRAWS, 0), drawn, self.n_draws, [slice(None)])]), size)

    def shuffles(self, tag: Tag, layout: Layout) -> Array:
        first, rows = layout.start[:, 0], layout.size.sum(axis=1)
        groups: list[Array | slice] = []
        for size in np.unique(rows[rows > 0]):  # cells of one size are shuffled in one call
            starts = first[rows == size]
            groups.append(starts[:, None] + np.arange(size) if len(starts) > 1 else slice(*starts, *starts + size))
        label = layout.label.astype(np.uint8)[None]
        return _by_row([label, self._permuted(tag, label[0], self.n_shuffles, groups), np.ones_like(label)])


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
        weights = _by_row(pieces)
        return cls(Draws(weights, indices.shape[1], int(weights.max())))

    def shuffles(self, tag: Tag, layout: Layout) -> Array:
        raise TypeError("given draws come with no shuffles")


def generator(seed: int, tag: tuple[int, ...]) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=tag))


def _by_row(pieces: list[Array]) -> Array:
    """Stack (R, m) pieces and transpose them, a cache's worth at a time."""
    out = np.empty((pieces[0].shape[1], sum(map(len, pieces))), np.result_type(*pieces))
    for span in spans(len(out), 2000):
        out[span] = np.concatenate([piece[:, span] for piece in pieces]).T
    return out
