"""CuPy: a CUDA device, its memory and its copies. This module has not yet run on a GPU."""

from typing import Any

from dsel._kernel import Array
from dsel._kernel.standard import StandardBackend

from .cuda import CudaBackend

try:
    import cupy
    from array_api_compat import cupy as namespace
except ImportError as error:
    raise ImportError(
        f"The cupy backend needs CuPy, which could not be imported ({error}). In the dsel checkout, run: "
        'pip install ".[cuda12]" or pip install ".[cuda13]", to match the CUDA version of your driver'
    ) from error


class CupyBackend(CudaBackend):
    name = "cupy"

    def __init__(self, device: Any) -> None:
        super().__init__(namespace, device, cupy)
        self.device_name = f"cuda:{device.id} ({cupy.cuda.runtime.getDeviceProperties(device.id)['name'].decode()})"

    def free_memory(self) -> int | None:
        with self.device:
            # CuPy keeps freed blocks in its pool, where the driver counts them as used.
            return int(cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes())

    def on_device(self) -> Any:
        return self.device

    def to_device(self, array: Array) -> Array:
        with self.device:
            return cupy.asarray(array)

    def _copy_to_host(self, array: Array) -> Array:
        return cupy.asnumpy(array)


def create(like: Array) -> StandardBackend:
    try:
        reason = "" if cupy.cuda.runtime.getDeviceCount() else "no CUDA device is visible"
    except RuntimeError as error:  # CUDARuntimeError: no driver, or one that is too old
        reason = str(error)
    if reason:
        raise RuntimeError(
            f"The cupy backend found no GPU ({reason}). Check the driver with nvidia-smi, "
            "or choose the backend numpy or jax"
        )
    return CupyBackend(cupy.cuda.Device() if like is None else like.device)
