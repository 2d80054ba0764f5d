"""Draws and shuffles on a CUDA device, through the kernels of `shuffling.cu`. This module has not yet run on a GPU."""

from pathlib import Path

import numpy as np

from dsel._kernel.arrays import divide_up, even_slices
from dsel._kernel.dealing import CELL_BITS, Deal, toss_thresholds
from dsel._kernel.standard import StandardBackend
from dsel._typing import Array, IntArray

from .launch import CudaLibrary, launch

SOURCE = Path(__file__).with_name("shuffling.cu")

# A thread tosses for so many rows, and then adds their counts to those of the other threads. It is whole words.
ROWS_PER_THREAD = 64


class CudaDealer:
    """See `dsel._kernel.dealing` for what its methods must do."""

    def __init__(self, backend: StandardBackend, cupy: CudaLibrary) -> None:
        self.backend = backend
        self.cupy = cupy

    def by_tossing(self, deal: Deal, label_counts: IntArray) -> Array:
        backend = self.backend
        xp = backend.xp
        n_rows = len(deal.labels)
        n_members = 1 + len(deal.seeds)
        n_cells, n_labels = label_counts.shape
        seeds, labels, cell_of_row = self._on_device(deal)
        thresholds = backend.to_device(toss_thresholds(label_counts).astype(np.int32))
        surplus = xp.zeros((n_cells, n_labels, n_members), dtype=xp.int32, device=backend.device)
        surplus -= backend.to_device(label_counts.astype(np.int32))[:, :, None]
        members = xp.empty((n_rows, n_members), dtype=xp.uint8, device=backend.device)
        launch(
            self.cupy,
            SOURCE,
            "toss",
            n_threads=divide_up(n_rows, ROWS_PER_THREAD) * n_members,
            arrays=(seeds, labels, cell_of_row, thresholds, members, surplus),
            numbers=(n_rows, n_members, n_labels, ROWS_PER_THREAD),
        )
        launch(
            self.cupy,
            SOURCE,
            "mend",
            n_threads=n_cells * n_members,
            arrays=(seeds, backend.to_device(deal.cell_starts.astype(np.int32)), members, surplus),
            numbers=(n_cells, n_members, n_labels),
        )
        return members

    def by_sorting(self, deal: Deal) -> Array:
        """Sort as many shuffles at once as the memory allows, and as the keys have bits to number their cells."""
        backend = self.backend
        xp = backend.xp
        n_rows = len(deal.labels)
        n_cells = len(deal.cell_sizes)
        seeds, labels, cell_of_row = self._on_device(deal)
        members = [labels[None, :]]
        for batch in even_slices(len(deal.seeds), min(backend.table_size // n_rows, (1 << CELL_BITS) // n_cells)):
            n_shuffles = batch.stop - batch.start
            keys = xp.empty(n_shuffles * n_rows, dtype=xp.uint64, device=backend.device)
            launch(
                self.cupy,
                SOURCE,
                "make_keys",
                n_threads=n_shuffles * n_rows,
                arrays=(seeds, labels, cell_of_row, keys),
                numbers=(n_rows, n_cells, batch.start, n_shuffles),
            )
            shuffled = xp.astype(xp.sort(keys, stable=False), xp.uint8)  # the lowest byte is the label
            members.append(xp.reshape(shuffled, (n_shuffles, n_rows)))
        return backend.row_major(xp.concat(members).T)

    def _on_device(self, deal: Deal) -> tuple[Array, Array, Array]:
        """Give the seeds, the labels and each row's cell."""
        send = self.backend.to_device
        return send(deal.seeds), send(deal.labels), send(deal.cell_of_row)
