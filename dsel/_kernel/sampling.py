"""Draws and shuffles from a seed. They are made on the host, so that every backend sees the same ones."""

import functools
from dataclasses import dataclass

import numpy as np

from dsel._kernel.cells import Cells
from dsel._kernel.entropy import Draws
from dsel._kernel.order import MeasuredTarget
from dsel._kernel.permutations import LARGE_CELL_ROWS, SortedLabels, permute_binary, permute_labels
from dsel._kernel.registry import load_backend
from dsel._kernel.streams import Purpose, Stream
from dsel._typing import HostArray

# From this many rows on, the shuffles would be most of a step's work, so two classes get a faster method.
# This is part of what a seed means: another value would give other shuffles.
TALL_TABLE_ROWS = 1 << 16

# A preview needs shuffles only for the mean of G, which has no formula. With so many, T is right to about 0.4.
SHUFFLES_OF_PREVIEW = 3


@dataclass
class Sampler:
    """The source of all draws and shuffles of one run."""

    seed: int
    n_rows: int
    n_draws: int
    n_shuffles: int

    def __reduce__(self) -> tuple[type, tuple[int, ...]]:
        """Pickle without the cached draws. A worker of a cluster makes them again from the seed."""
        return Sampler, (self.seed, self.n_rows, self.n_draws, self.n_shuffles)

    def draws(self) -> Draws:
        """Give the draws, each a random half of the rows. All steps use the same ones."""
        return self._draws

    @functools.cached_property
    def _draws(self) -> Draws:
        # A draw is a permutation of the labels "in" (1) and "out" (0), within a single cell of all rows.
        draw_size = self.n_rows // 2
        in_or_out = SortedLabels(
            labels=np.arange(self.n_rows) < draw_size,
            cell_of_row=np.zeros(self.n_rows, np.intp),
            cell_starts=np.array([0]),
            label_counts=np.array([[self.n_rows - draw_size, draw_size]]),
        )
        weights = np.empty((self.n_draws, self.n_rows), np.uint8)
        permute_labels(weights, in_or_out, functools.partial(generator, self.seed, Stream(Purpose.DRAWS, 0)))
        return Draws(load_backend("numpy").row_major(weights.T), draw_size)

    def shuffles(
        self, stream: Stream, cells: Cells, target: MeasuredTarget | None = None, is_preview: bool = False
    ) -> HostArray:
        """Give the class as observed, followed by its permutations within the cells: (rows, 1 + shuffles).

        The rows are in the order of `cells.row_order`. A measured target has its grades in place of the classes.
        """
        row_order = np.asarray(cells.row_order)
        cell_of_row = np.asarray(cells.cell_of_row)[row_order]
        n_shuffles = SHUFFLES_OF_PREVIEW if is_preview else self.n_shuffles
        members = np.empty((1 + n_shuffles, cells.n_rows), np.uint8)
        members[0] = np.asarray(cells.y if target is None else target.grade_of_row)[row_order]
        make_generator = functools.partial(generator, self.seed, stream)

        is_tall = cells.n_rows >= TALL_TABLE_ROWS
        has_large_cells = cells.n_rows >= LARGE_CELL_ROWS * cells.n_cells  # on average
        if target is not None:
            permute_labels(members[1:], SortedLabels(members[0], cell_of_row), make_generator)
        elif cells.n_classes == 2 and is_tall and has_large_cells:
            cell_sizes = np.asarray(cells.cell_sizes)
            permute_binary(members[1:], members[0], cell_sizes[cell_sizes > 0], make_generator)
        else:
            classes = SortedLabels(
                labels=members[0],
                cell_of_row=cell_of_row,
                cell_starts=np.asarray(cells.class_starts)[:, 0],
                label_counts=np.asarray(cells.class_sizes),
            )
            permute_labels(members[1:], classes, make_generator)
        return members.T


def generator(seed: int, stream: Stream, *substream: int) -> np.random.Generator:
    """Make the generator of one stream of a seed. Further numbers name independent streams within that one."""
    purpose, position = stream
    seeds = np.random.SeedSequence(seed, spawn_key=(int(purpose), int(position), *substream))
    return np.random.Generator(np.random.SFC64(seeds))
