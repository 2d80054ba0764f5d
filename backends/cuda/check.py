"""A check of all CUDA kernels against NumPy's counts, on small inputs."""

import copy

import numpy as np

from dsel._kernel.backend import Batch, BatchKind, BatchRole, BlockCounter
from dsel._kernel.entropy import f, f_miller
from dsel._kernel.hypergeometric import hypergeometric_weights
from dsel._kernel.partition import Cells, arrange_cells
from dsel._kernel.standard import StandardBackend
from dsel._options import DEFAULT_MEMORY
from dsel._typing import NUMPY, HostArray

from ..numpy import NumpyBackend
from .kernels import KernelCounter
from .launch import CudaLibrary

# The kernels may differ from the standard primitive by so many nats or rows.
TOLERANCE = 1e-2

N_ROWS = 2500  # enough for the largest cell to be shared by several threads
N_LEVELS = 3
N_SHUFFLES = 5
CLASS_COUNTS = (2, 3)  # two classes are counted in a way of their own


def find_fault(backend: StandardBackend, cupy: CudaLibrary) -> str | None:
    """Say what the kernels did wrong, as the end of a sentence. Give None if they compile and are right."""
    backend = copy.copy(backend)
    backend.memory = DEFAULT_MEMORY  # a user's small budget must not send the check past the kernels
    try:
        if all(_kernels_agree(backend, cupy, n_classes) for n_classes in CLASS_COUNTS):
            return None
        return "differ from the standard ones"
    except Exception as error:  # a compiler or a driver can fail in any way
        return f"failed ({type(error).__name__}: {error})"


def _kernels_agree(backend: StandardBackend, cupy: CudaLibrary, n_classes: int) -> bool:
    random = np.random.default_rng(0)
    cell_of_row = np.minimum(random.geometric(0.6, N_ROWS), 7) - 1  # cells of many sizes
    cells = arrange_cells(NUMPY, cell_of_row, random.integers(n_classes, size=N_ROWS), n_classes)
    labels = np.asarray(cells.y[cells.row_order], np.uint8)
    sorted_cells = np.sort(cell_of_row)[:, None]
    shuffles = labels[np.argsort(sorted_cells + random.random((N_ROWS, N_SHUFFLES)), axis=0)]
    return _counts_agree(backend, cupy, cells, shuffles, random)


def _counts_agree(
    backend: StandardBackend, cupy: CudaLibrary, cells: Cells, shuffles: HostArray, random: np.random.Generator
) -> bool:
    """Count a batch of each role against one block. The host gives the expected sums, which compiles nothing."""
    codes = random.integers(N_LEVELS, size=(N_ROWS, 9), dtype=np.uint8)
    batches = [
        Batch(BatchKind(BatchRole.DRAWS, 2, f_miller), random.integers(2, size=(N_ROWS, 6), dtype=np.uint8)),
        Batch(BatchKind(BatchRole.SHUFFLES, cells.n_classes, f, hypergeometric_weights), shuffles),
        Batch(BatchKind(BatchRole.COLUMNS, 4, f), random.integers(4, size=(N_ROWS, 3), dtype=np.uint8)),
    ]

    def results_of(counted_by: StandardBackend, count: BlockCounter) -> list[HostArray]:
        arrays = []
        for sums in count(counted_by.to_device(codes), N_LEVELS):
            arrays += [sums.before, sums.gain, *(sums.pooled or ())]
        return [counted_by.to_host(array) for array in arrays]

    host = NumpyBackend()
    expected = results_of(host, host.make_counter(cells, batches))
    actual = results_of(backend, KernelCounter(backend, cupy, cells, batches))
    return all(np.allclose(ours, theirs, rtol=0, atol=TOLERANCE) for ours, theirs in zip(actual, expected, strict=True))
