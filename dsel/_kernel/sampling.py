"""Draws and shuffles from a seed. Every backend sees the same ones, whether the host makes them or its device does."""

import functools
from dataclasses import dataclass, field

import numpy as np

from dsel._kernel.backend import Backend
from dsel._kernel.cells import Cells
from dsel._kernel.dealing import Deal, Dealer, HostDealer, Words
from dsel._kernel.entropy import Draws
from dsel._kernel.order import MeasuredTarget
from dsel._kernel.permutations import SortedLabels, permute_labels
from dsel._kernel.registry import load_backend
from dsel._kernel.streams import Purpose, Stream
from dsel._typing import Array, HostArray

# The next three are part of what a seed means: other values would give other draws and shuffles.

# From this many rows on, the host would keep a GPU waiting. Draws and shuffles are then made as `dealing` defines.
LARGE_TABLE_ROWS = 1 << 12

# Tossing beats sorting if there are few classes, and an average cell has at least so many rows for each.
MAX_TOSSED_CLASSES = 16
MIN_ROWS_PER_TOSSED_CLASS = 256

# A preview needs shuffles only for the mean of G, which has no formula. With so many, T is right to about 0.4.
SHUFFLES_OF_PREVIEW = 3


@dataclass
class Sampler:
    """The source of all draws and shuffles of one run."""

    seed: int
    n_rows: int
    n_draws: int
    n_shuffles: int
    # The paper's rule keeps its picks for a seed for good. So its draws are always made as those of a small table are.
    has_papers_draws: bool = False
    _draws_by_device: dict[str | None, Draws] = field(default_factory=dict, repr=False, compare=False)

    def __reduce__(self) -> tuple[type, tuple[int, ...]]:
        """Pickle without the cached draws. A worker of a cluster makes them again from the seed."""
        return Sampler, (self.seed, self.n_rows, self.n_draws, self.n_shuffles, self.has_papers_draws)

    def draws(self, backend: Backend | None = None) -> Draws:
        """Give the draws, each a random half of the rows. All steps use the same ones, so an accelerator keeps them."""
        accelerator = backend if backend is not None and backend.is_accelerator else None
        device_name = None if accelerator is None else accelerator.device_name
        if device_name not in self._draws_by_device:
            holder = accelerator or load_backend("numpy")
            weights = holder.row_major(holder.to_device(self._make_weights(accelerator)))
            self._draws_by_device[device_name] = Draws(weights, size=self.n_rows // 2)
        return self._draws_by_device[device_name]

    def _make_weights(self, backend: Backend | None) -> Array:
        """A draw is a permutation of the labels "in" (1) and "out" (0), within a single cell of all rows."""
        stream = Stream(Purpose.DRAWS, 0)
        draw_size = self.n_rows // 2
        labels = np.zeros(self.n_rows, np.uint8)
        labels[:draw_size] = 1
        label_counts = np.array([[self.n_rows - draw_size, draw_size]])
        if self.n_rows >= LARGE_TABLE_ROWS and not self.has_papers_draws:
            deal = Deal(self._seeds(stream, self.n_draws), labels, cell_sizes=np.array([self.n_rows]))
            return _dealer_of(backend).by_tossing(deal, label_counts)[:, 1:]

        in_or_out = SortedLabels(labels, np.zeros(self.n_rows, np.intp), np.array([0]), label_counts)
        weights = np.empty((self.n_draws, self.n_rows), np.uint8)
        permute_labels(weights, in_or_out, functools.partial(generator, self.seed, stream))
        return weights.T

    def _seeds(self, stream: Stream, count: int) -> Words:
        return np.asarray(_seed_sequence(self.seed, stream).generate_state(count, np.uint64), np.uint64)

    def shuffles(
        self,
        stream: Stream,
        cells: Cells,
        backend: Backend | None = None,
        target: MeasuredTarget | None = None,
        is_preview: bool = False,
    ) -> Array:
        """Give the class as observed, followed by its permutations within the cells: (rows, 1 + shuffles).

        The rows are in the order of `cells.row_order`. A measured target has its grades in place of the classes.
        The result is on the host, unless the backend has made it.
        """
        label_of_row = np.asarray(cells.y if target is None else target.grade_of_row)
        labels = label_of_row.take(np.asarray(cells.row_order)).astype(np.uint8, copy=False)
        n_shuffles = SHUFFLES_OF_PREVIEW if is_preview else self.n_shuffles
        if cells.n_rows < LARGE_TABLE_ROWS:
            return self._shuffle_small_table(stream, cells, labels, n_shuffles, are_classes=target is None)

        dealer = _dealer_of(backend)
        cell_sizes = np.asarray(cells.cell_sizes)
        deal = Deal(self._seeds(stream, n_shuffles), labels, cell_sizes[cell_sizes > 0])
        has_large_cells = cells.n_rows >= MIN_ROWS_PER_TOSSED_CLASS * cells.n_classes * len(deal.cell_sizes)
        if target is None and cells.n_classes <= MAX_TOSSED_CLASSES and has_large_cells:
            return dealer.by_tossing(deal, deal.count_labels(cells.n_classes))
        return dealer.by_sorting(deal)

    def _shuffle_small_table(
        self, stream: Stream, cells: Cells, labels: HostArray, n_shuffles: int, are_classes: bool
    ) -> HostArray:
        source = SortedLabels(labels, np.asarray(cells.cell_of_row)[np.asarray(cells.row_order)])
        if are_classes:
            cell_starts = np.asarray(cells.class_starts)[:, 0]
            source = source._replace(cell_starts=cell_starts, label_counts=np.asarray(cells.class_sizes))
        members = np.empty((1 + n_shuffles, cells.n_rows), np.uint8)
        members[0] = labels
        permute_labels(members[1:], source, functools.partial(generator, self.seed, stream))
        return members.T


def _dealer_of(backend: Backend | None) -> Dealer:
    dealer = None if backend is None else backend.make_dealer()
    return dealer or HostDealer(load_backend("numpy").map)


def generator(seed: int, stream: Stream, *substream: int) -> np.random.Generator:
    """Make the generator of one stream of a seed. Further numbers name independent streams within that one."""
    return np.random.Generator(np.random.SFC64(_seed_sequence(seed, stream, *substream)))


def _seed_sequence(seed: int, stream: Stream, *substream: int) -> np.random.SeedSequence:
    purpose, position = stream
    return np.random.SeedSequence(seed, spawn_key=(int(purpose), int(position), *substream))
