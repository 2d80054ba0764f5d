"""Draws and shuffles from a seed. They are made on the host, so every backend sees the same ones."""

import enum
import functools
from dataclasses import dataclass
from typing import Any as Array

import numpy as np

from dsel._kernel.arrays import even_slices
from dsel._kernel.cells import Cells
from dsel._kernel.entropy import Draws
from dsel._kernel.registry import load_backend

# These are part of what a seed means: other values give other draws and shuffles.
LARGE_CELL, MOST_DEALT = 512, 16  # a cell of so many rows, and at most so many classes, is dealt and not sorted
TALL = 1 << 16  # rows; from here on the shuffles would be most of a step's work
IN_CACHE = 1 << 17  # random keys made at once
PER_STREAM, FEWEST_COPIES = 1 << 22, 13  # a generator, and so a thread, makes so many values, or so many copies


class Purpose(enum.IntEnum):
    DRAWS, STEP, BACKWARD, HALVES, PAIRS, MERGED = range(6)


Tag = tuple[Purpose, Array]  # what random numbers are for, and the step


@dataclass
class Sampler:
    seed: int
    n_rows: int
    n_draws: int
    n_shuffles: int

    def __reduce__(self) -> tuple[type, tuple[int, ...]]:
        return Sampler, (self.seed, self.n_rows, self.n_draws, self.n_shuffles)  # seeds travel, not draws

    def _fill(self, out: Array, tag: Tag, cell: Array, label: Array, start: Array, size: Array) -> None:
        """Fill each row of out (copies, m) with `label` shuffled within cells, which lie as in `Cells`."""
        large, rest = [], np.ones(len(label), bool)
        for i in np.flatnonzero(size.sum(axis=1) >= LARGE_CELL) if size.shape[1] <= MOST_DEALT else ():
            large.append((slice(start[i], start[i] + size[i].sum()), size[i]))
            rest[large[-1][0]] = False
        small = np.flatnonzero(rest) if large else slice(None)
        # Sorting by (cell, 32 random bits, class) shuffles all the other cells at once.
        keys = cell[small].astype(np.uint64) << 40 | label[small].astype(np.uint64)

        def fill(copies: slice) -> None:
            random, own = generator(self.seed, (*tag, copies.start)), out[copies]
            for where, counts in large:
                for few in even_slices(len(own), IN_CACHE // int(counts.sum())):
                    own[few, where] = _deal(random, few.stop - few.start, counts)
            for few in even_slices(len(own), IN_CACHE // len(keys)) if len(keys) else ():
                noise = random.bit_generator.random_raw((few.stop - few.start, len(keys))) & 0xFFFFFFFF00
                own[few, small] = np.sort(noise | keys).astype(np.uint8)

        # The streams depend on the rows alone, so the number of threads cannot change the result.
        list(load_backend("numpy").map(fill, even_slices(len(out), max(PER_STREAM // out.shape[1], FEWEST_COPIES))))

    def _toss(self, out: Array, tag: Tag, label: Array, size: Array) -> None:
        """`_fill` for two classes in large cells, from a byte for each row: toss a coin with about the cell's odds,
        then turn random rows until the count is right. No row is treated unlike another, so the shuffle is uniform."""
        start = np.cumsum(size) - size
        wanted = np.add.reduceat(label, start, dtype=np.intp)
        odds = np.repeat(np.minimum(np.rint(256 * wanted / size), 255).astype(np.uint8), size)

        def toss(copy: int) -> None:
            random, own = generator(self.seed, (*tag, copy)), out[copy]
            np.less(
                random.bit_generator.random_raw(-(-len(own) // 8)).view(np.uint8)[: len(own)], odds, out=own.view(bool)
            )
            ones = np.array(
                [
                    np.count_nonzero(own[first : first + n])
                    for first, n in zip(start.tolist(), size.tolist(), strict=True)
                ]
            )
            while len(wrong := np.flatnonzero(ones != wanted)):
                surplus = ones > wanted  # the class of which there is too much
                needed = np.abs(ones - wanted)[wrong]
                # A few more than it should take, so that one round is nearly always enough.
                tries = (needed + 3 * np.sqrt(needed) + 3) * size[wrong] / np.where(surplus, ones, size - ones)[wrong]
                tries = tries.astype(np.intp)
                cell = np.repeat(wrong, tries)
                rows = start[cell] + random.integers(size[cell])
                ordered = np.sort(rows << 32 | np.arange(len(rows)))
                turned = own[rows] == surplus[cell]
                turned[ordered[1:][np.diff(ordered >> 32) == 0] & 0xFFFFFFFF] = False  # a row counts when first drawn
                so_far = np.cumsum(turned)
                turned &= so_far <= np.repeat((so_far - turned)[np.cumsum(tries) - tries] + needed, tries)
                own[rows[turned]] ^= 1
                ones += np.bincount(cell[turned], minlength=len(size)) * np.where(surplus, -1, 1)

        list(load_backend("numpy").map(toss, range(len(out))))

    def draws(self) -> Draws:
        return self._draws

    @functools.cached_property
    def _draws(self) -> Draws:
        m, size = self.n_rows, self.n_rows // 2
        out, cell = np.empty((self.n_draws, m), np.uint8), np.zeros(m, np.intp)
        self._fill(out, (Purpose.DRAWS, 0), cell, np.arange(m) < size, cell[:1], np.array([[m - size, size]]))
        return Draws(load_backend("numpy").row_major(out.T), size)

    def shuffles(self, tag: Tag, cells: Cells) -> Array:
        """(m, 1 + shuffles) in the order of the cells: the class, and its shuffles within them."""
        out = np.empty((1 + self.n_shuffles, len(cells.row_order)), np.uint8)
        out[0] = cells.y[cells.row_order]
        if cells.n_classes == 2 and len(cells.row_order) >= max(TALL, LARGE_CELL * len(cells.cell_sizes)):
            self._toss(out[1:], tag, out[0], cells.cell_sizes[cells.cell_sizes > 0])
        else:
            self._fill(
                out[1:], tag, cells.cell_of_row[cells.row_order], out[0], cells.class_starts[:, 0], cells.class_sizes
            )
        return out.T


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


def generator(seed: int, tag: tuple[int, ...]) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=tag)))
