"""The CuPy backend: a CUDA device, its memory, and copies to and from it. The rest is in `cuda`."""

import contextlib
from typing import Any

from dsel._kernel.backend import Backend
from dsel._typing import Array, HostArray

from .cuda import CudaBackend

try:
    import cupy
    import cupyx
    from array_api_compat import cupy as namespace
except ImportError as error:
    raise ImportError(
        f"The cupy backend needs CuPy, which could not be imported ({error}). In the dsel checkout, run: "
        'pip install ".[cuda12]" or pip install ".[cuda13]", to match the CUDA version of your driver'
    ) from error


class CupyBackend(CudaBackend):
    """Counts on one `cupy.cuda.Device`."""

    name = "cupy"
    device: Any  # CuPy is untyped

    def __init__(self, device: Any) -> None:
        super().__init__(namespace, device, cupy)
        properties = cupy.cuda.runtime.getDeviceProperties(device.id)
        model = properties["name"].decode()
        self.device_name = f"cuda:{device.id} ({model})"

    def free_memory(self) -> int | None:
        with self.device:
            free_for_driver, _ = cupy.cuda.runtime.memGetInfo()
            pool = cupy.get_default_memory_pool()
            # CuPy keeps freed blocks in its pool, where the driver counts them as used.
            free = free_for_driver + pool.free_bytes()
            limit = pool.get_limit()  # as set by CUPY_GPU_MEMORY_LIMIT; 0 stands for none
            if limit:
                free = min(free, max(limit - pool.used_bytes(), 0))
        return int(free)

    def on_device(self) -> contextlib.AbstractContextManager[object]:
        context: contextlib.AbstractContextManager[object] = self.device
        return context

    def to_device(self, array: Array) -> Array:
        with self.device:
            on_device: Array = cupy.asarray(array)
        return on_device

    def host_buffer(self, like: HostArray) -> HostArray:
        """The device reads only pinned memory. CuPy would first copy any other array there."""
        with self.device:
            pinned: HostArray = cupyx.empty_like_pinned(like)
        return pinned

    def _copy_to_host(self, array: Array) -> HostArray:
        on_host: HostArray = cupy.asnumpy(array)
        return on_host


def create(like: Any) -> Backend:
    """Make the backend on the device of the CuPy array `like`, or on the current device if that is None."""
    reason = _why_no_gpu()
    if reason:
        raise RuntimeError(
            f"The cupy backend found no GPU ({reason}). Check the driver with nvidia-smi, "
            "or choose the backend numpy or jax"
        )
    return CupyBackend(cupy.cuda.Device() if like is None else like.device)


def _why_no_gpu() -> str | None:
    """Say why no GPU can be used, or give None if one can."""
    try:
        n_devices = cupy.cuda.runtime.getDeviceCount()
    except RuntimeError as error:  # CUDARuntimeError: there is no driver, or it is too old
        return str(error)
    return None if n_devices else "no CUDA device is visible"
