"""A backend that counts with CUDA kernels, once they have passed a check on the device.

The host waits for the device only for the encoding, the scores of a pass and the columns that it fetches, and never in
a step on the working set.

It does not import CuPy, so that the tests can run it on a stand-in.
"""

import warnings
from collections.abc import Sequence

from dsel._kernel.backend import Batch, BlockCounter
from dsel._kernel.partition import Cells
from dsel._kernel.standard import StandardBackend
from dsel._typing import Array, Device, Namespace

from .check import find_fault
from .kernels import KernelCounter
from .launch import CudaLibrary

_trusted: dict[str, bool] = {}  # whether the kernels passed the check, by the name of the device


class CudaBackend(StandardBackend):
    """Works with dsel's own kernels, or with the standard code on a device where they fail."""

    is_accelerator = True

    def __init__(self, xp: Namespace, device: Device, cupy: CudaLibrary) -> None:
        super().__init__(xp, device)
        self.cupy = cupy

    def make_counter(self, cells: Cells, batches: Sequence[Batch]) -> BlockCounter:
        if self._trusts_kernels():
            return KernelCounter(self, self.cupy, cells, batches)
        return super().make_counter(cells, batches)

    def row_major(self, array: Array) -> Array:
        return self.cupy.ascontiguousarray(array)

    def _trusts_kernels(self) -> bool:
        """Check the kernels when a device first needs them, and warn if they fail."""
        if self.device_name not in _trusted:
            fault = find_fault(self, self.cupy)
            _trusted[self.device_name] = fault is None
            if fault is not None:
                warnings.warn(
                    f"dsel's CUDA kernels {fault} on {self.device_name}. It counts with matrix products instead: the "
                    "results are the same, but slower. Check that CuPy matches the driver's CUDA version.",
                    RuntimeWarning,
                    stacklevel=2,
                )
        return _trusted[self.device_name]
