"""The PyTorch backend: the standard form of the primitive, through array-api-compat.

On a CPU it lends its tensors to NumPy's counter, which is ten times as fast.
"""

import contextlib
import threading
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from dsel._extras import require
from dsel._kernel.arrays import divide_up, even_slices
from dsel._kernel.backend import Backend, Batch, BlockCounter, PooledCounts, Sums
from dsel._kernel.partition import Cells
from dsel._kernel.standard import StandardBackend, side_by_side
from dsel._typing import NUMPY, Array, HostArray

from .numpy import NumpyBackend

torch = require("torch", "torch", "The torch backend")
from array_api_compat import torch as namespace  # noqa: E402

# PyTorch has hardly any operations for these unsigned dtypes. Their values fit the second.
WIDER_INTEGERS = {torch.uint16: torch.int32, torch.uint32: torch.int64}

FLOATS_OF_NUMPY = (torch.float16, torch.float32, torch.float64)  # any others, such as bfloat16, fit float32

# Each has an `fp32_precision`, which lets it round the operands of a float32 product to TF32 or bfloat16.
MATMUL_SETTINGS = (torch.backends.cuda.matmul, torch.backends.mkldnn.matmul)


@contextlib.contextmanager
def _full_precision() -> Iterator[None]:
    """Multiply float32 with all its digits within this context.

    PyTorch has an overall precision and one for each library, and raises an error where it finds them at odds.
    """
    precisions = [settings.fp32_precision for settings in MATMUL_SETTINGS]
    for settings in MATMUL_SETTINGS:
        settings.fp32_precision = "ieee"  # at odds with no overall precision, so that one can now be read
    overall_precision = torch.get_float32_matmul_precision()
    torch.set_float32_matmul_precision("highest")
    try:
        yield
    finally:
        torch.set_float32_matmul_precision(overall_precision)
        for settings, precision in zip(MATMUL_SETTINGS, precisions, strict=True):
            settings.fp32_precision = "none"  # it follows `torch.backends.fp32_precision` again, as it may have done
            if settings.fp32_precision != precision:
                settings.fp32_precision = precision


class _SharedFullPrecision:
    """The precision holds for the whole process. So the first caller to enter sets it, and the last one restores it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._n_callers = 0
        self._context = contextlib.ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if self._n_callers == 0:
                self._context.enter_context(_full_precision())
            self._n_callers += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._n_callers -= 1
            if self._n_callers == 0:
                self._context.close()


_shared_full_precision = _SharedFullPrecision()


def _without_autocast(device_type: str) -> contextlib.AbstractContextManager[object]:
    """Give a context in which this thread's products keep their dtype. Autocast would round them, counts included."""
    if not torch.amp.is_autocast_available(device_type):
        return contextlib.nullcontext()
    context: contextlib.AbstractContextManager[object] = torch.autocast(device_type, enabled=False)
    return context


class TorchBackend(StandardBackend):
    """Counts on one `torch.device`."""

    name = "torch"
    device: Any  # PyTorch is optional, so its types are not checked

    def __init__(self, device: Any) -> None:
        super().__init__(namespace, device)
        self.float_dtype = torch.float64 if device.type == "cpu" else torch.float32
        self.is_accelerator = device.type != "cpu"

    @contextlib.contextmanager
    def on_device(self) -> Iterator[None]:
        with _without_autocast(self.device.type), _shared_full_precision:
            yield

    def free_memory(self) -> int | None:
        if self.device.type != "cuda":
            return None
        free_for_driver, _ = torch.cuda.mem_get_info(self.device)
        # PyTorch keeps freed blocks in its cache, where the driver counts them as used.
        free_in_cache = torch.cuda.memory_reserved(self.device) - torch.cuda.memory_allocated(self.device)
        return int(free_for_driver + free_in_cache)

    def can_hold(self, dtype: np.dtype[np.generic]) -> bool:
        is_wide_unsigned = dtype.kind == "u" and dtype.itemsize > 1
        return not is_wide_unsigned and super().can_hold(dtype)

    def adopt(self, array: Any) -> Array:
        if array.layout != torch.strided:
            raise ValueError("A sparse tensor cannot be used; call its to_dense(), or pass a sparse matrix of SciPy's")
        if array.is_meta:
            raise ValueError("A tensor on the device 'meta' holds no values; pass one on a CPU or a GPU")
        if array.dtype == torch.uint64:  # no dtype is wider
            return self._copy_to_host(array)
        is_unusual_float = array.is_floating_point() and array.dtype not in FLOATS_OF_NUMPY
        dtype = torch.float32 if is_unusual_float else WIDER_INTEGERS.get(array.dtype, array.dtype)
        usable: Array = array.detach().to(dtype)
        return usable

    def to_device(self, array: Array) -> Array:
        # A tensor shares a NumPy array's memory, and can be neither read-only nor reversed.
        if isinstance(array, np.ndarray) and (not array.flags.writeable or min(array.strides, default=0) < 0):
            array = array.copy()
        on_device: Array = torch.as_tensor(array, device=self.device)
        return on_device

    def _copy_to_host(self, array: Any) -> HostArray:
        on_host: HostArray = array.numpy(force=True)
        return on_host


class CpuBackend(TorchBackend):
    """Counts with NumPy, which looks up the logarithms that PyTorch would compute. The two share a tensor's memory."""

    def __init__(self, device: Any) -> None:
        super().__init__(device)
        self.host = NumpyBackend()
        self.table_size = self.host.table_size * self.host.threads  # each thread counts a share of a block
        self.tile_size = self.host.tile_size * self.host.threads

    def fit_budget(self, memory: int, elastic: bool = False) -> int:
        self.host.fit_budget(memory, elastic)
        return super().fit_budget(memory, elastic)

    def make_counter(self, cells: Cells, batches: Sequence[Batch]) -> BlockCounter:
        count = self.host.make_counter(cells, [Batch(kind, np.asarray(members)) for kind, members in batches])

        def count_on_threads(codes: Array, n_levels: int) -> list[Sums]:
            n_columns = codes.shape[1]
            spans = even_slices(n_columns, divide_up(n_columns, self.host.threads))
            by_span = self.host.map(lambda span: count(np.asarray(codes)[:, span], n_levels), spans)
            return [self._as_tensors(side_by_side(NUMPY, parts)) for parts in zip(*by_span, strict=True)]

        return count_on_threads

    def _as_tensors(self, sums: Sums) -> Sums:
        """Give NumPy's sums the dtypes of the standard form. Its own are as narrow as their values allow."""

        def as_tensor(array: Array) -> Array:
            dtype = np.float64 if np.asarray(array).dtype.kind == "f" else np.int32
            return self.to_device(np.asarray(array, dtype))

        pooled = None if sums.pooled is None else PooledCounts._make(map(as_tensor, sums.pooled))
        return Sums(as_tensor(sums.before), as_tensor(sums.gain), pooled)


def create(like: Any) -> Backend:
    """Make the backend on the device of the tensor `like`, or else on PyTorch's default device."""
    device = torch.get_default_device() if like is None else like.device
    return CpuBackend(device) if device.type == "cpu" else TorchBackend(device)
