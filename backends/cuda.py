"""A backend that counts with CUDA kernels, once they have passed a check on the device.

It does not import CuPy, so that the tests can run it on a stand-in. This module has not yet run on a GPU.
"""

import warnings
from collections.abc import Sequence

import numpy as np

from dsel._kernel.backend import Batch, BatchKind, BatchRole, BlockCounter
from dsel._kernel.cells import Cells, arrange_cells
from dsel._kernel.entropy import f, f_miller
from dsel._kernel.hypergeometric import hypergeometric_weights
from dsel._kernel.standard import StandardBackend
from dsel._typing import NUMPY, Device, HostArray, Namespace

from .cuda_kernels import CudaLibrary, KernelCounter

# In the check, the kernels may differ from the standard primitive by so many nats or rows.
CHECK_TOLERANCE = 1e-2

# The levels of the columns in the check.
CHECK_LEVELS = 3

_trusted: dict[str, bool] = {}  # whether the kernels passed the check, by the name of the device


class CudaBackend(StandardBackend):
    """Counts with the kernels of `counting.cu`, or with the standard primitive on a device where they fail."""

    def __init__(self, xp: Namespace, device: Device, cupy: CudaLibrary) -> None:
        super().__init__(xp, device)
        self.cupy = cupy

    def make_counter(self, cells: Cells, batches: Sequence[Batch]) -> BlockCounter:
        if self.device_name not in _trusted:
            _trusted[self.device_name] = self._check_kernels()
        if _trusted[self.device_name]:
            return KernelCounter(self, self.cupy, cells, batches)
        return super().make_counter(cells, batches)

    def _check_kernels(self) -> bool:
        """Tell whether the kernels compile here and agree with the standard primitive. Warn if they do not."""
        cells, batches, codes = _small_problem()
        expected = self._results_on_host(super().make_counter(cells, batches), codes)
        try:
            actual = self._results_on_host(KernelCounter(self, self.cupy, cells, batches), codes)
            pairs = zip(actual, expected, strict=True)
            if all(np.allclose(result, reference, rtol=0, atol=CHECK_TOLERANCE) for result, reference in pairs):
                return True
            fault = "differ from the standard ones"
        except Exception as error:  # a compiler or a driver can fail in any way
            fault = f"failed ({type(error).__name__}: {error})"
        warnings.warn(
            f"dsel's CUDA kernels {fault} on {self.device_name}. It counts with matrix products instead: the results "
            "are the same, but slower. Check that CuPy matches the driver's CUDA version.",
            RuntimeWarning,
            stacklevel=2,
        )
        return False

    def _results_on_host(self, count: BlockCounter, codes: HostArray) -> list[HostArray]:
        """Count a block, and list all the arrays that come of it."""
        arrays = []
        for sums in count(self.to_device(codes), CHECK_LEVELS):
            arrays += [sums.before, sums.gain]
            if sums.pooled is not None:
                arrays += sums.pooled
        return [self.to_host(array) for array in arrays]


def _small_problem() -> tuple[Cells, list[Batch], HostArray]:
    """Make cells of many sizes, a batch of each role and a block of codes, which together use all the kernels."""
    random = np.random.default_rng(0)
    n_rows = 300
    n_classes = 3
    y = random.integers(n_classes, size=n_rows)
    cell_of_row = np.minimum(random.geometric(0.2, n_rows), 15) - 1
    shuffled_orders = [np.lexsort((random.random(n_rows), cell_of_row)) for _ in range(5)]
    shuffles = y[np.stack(shuffled_orders, axis=1)].astype(np.uint8)
    codes = random.integers(CHECK_LEVELS, size=(n_rows, 9), dtype=np.uint8)
    draws = random.integers(2, size=(n_rows, 6), dtype=np.uint8)
    columns = random.integers(4, size=(n_rows, 3), dtype=np.uint8)
    batches = [
        Batch(BatchKind(BatchRole.DRAWS, 2, f_miller), draws),
        Batch(BatchKind(BatchRole.SHUFFLES, n_classes, f, hypergeometric_weights), shuffles),
        Batch(BatchKind(BatchRole.COLUMNS, 4, f), columns),
    ]
    return arrange_cells(NUMPY, cell_of_row, y, n_classes), batches, codes
