"""Bringing the values of a matrix on the host to an accelerator, which then encodes them.

The host does as little as it can. It *loads* a range of columns, which means that it reads them into one piece of its
memory. That may happen ahead of time, on another thread. Then it sends them as they are: packed calls stay packed.
"""

from collections.abc import Sequence
from concurrent.futures import Executor, Future
from typing import Protocol, runtime_checkable

import numpy as np

from dsel._input.values import MatrixValues, bytes_per_value
from dsel._kernel.backend import Backend
from dsel._typing import Array, HostArray

# The host holds two loads at once. With CuPy each can take twice its size, since it is copied into pinned memory, or
# lies in a pinned buffer whose size is rounded up to a power of two.
LOADS_IN_BUDGET = 4


@runtime_checkable
class PackedColumns(Protocol):
    """A matrix that is stored with several values in each byte, as a PLINK .bed is."""

    def read_packed(self, columns: slice, /) -> HostArray: ...

    def unpack_on(self, backend: Backend, packed: HostArray, /) -> Array:
        """Give the values (rows, columns) on the backend's device."""


def max_values_per_load(values: MatrixValues, host_memory: int) -> int:
    """Give the number of a matrix's values that one reader may load."""
    return host_memory // (LOADS_IN_BUDGET * bytes_per_value(values))


class Feeder:
    """Fetches ranges of one matrix's columns for one accelerator."""

    def __init__(self, values: MatrixValues, backend: Backend) -> None:
        self.values = values
        self.backend = backend
        self._begun: dict[int, Future[HostArray]] = {}  # the loads, by their first column

    def load_ahead(self, executor: Executor, ranges: Sequence[slice]) -> None:
        """Begin to load some ranges, which `fetch` will be asked for next."""
        self._begun = {columns.start: executor.submit(self._load, columns) for columns in ranges}

    def fetch(self, columns: slice) -> Array:
        """Give the values (rows, columns) on the device. They stay on the host if the device lacks their dtype."""
        begun = self._begun.pop(columns.start, None)
        loaded = self._load(columns) if begun is None else begun.result()
        if isinstance(self.values, PackedColumns):
            return self.values.unpack_on(self.backend, loaded)
        return self.backend.to_device(loaded) if self.backend.can_hold(loaded.dtype) else loaded

    def _load(self, columns: slice) -> HostArray:
        if isinstance(self.values, PackedColumns):
            return self.values.read_packed(columns)
        part = self.values[:, columns]
        values = np.asarray(part)
        if values.flags.forc and not isinstance(part, np.memmap):
            return values
        loaded = self.backend.host_buffer(values)
        loaded[...] = values
        return loaded
