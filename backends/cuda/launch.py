"""Compiling and launching dsel's CUDA kernels."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from dsel._kernel.arrays import divide_up
from dsel._typing import Array

COMPILER_OPTIONS = ("--std=c++17",)

# Four warps: few enough to leave each of them its registers.
THREADS_PER_BLOCK = 128


class CudaLibrary(Protocol):
    """What the kernels need of CuPy beyond the array API. The tests supply a stand-in that runs on the host."""

    RawKernel: Callable[..., Any]
    ascontiguousarray: Callable[[Array], Array]


def launch(
    cupy: CudaLibrary, source: Path, name: str, n_threads: int, arrays: Sequence[Array], numbers: Sequence[int]
) -> None:
    """Run a kernel on at least so many threads. Its arguments are contiguous arrays, and then ints."""
    if n_threads == 0:  # CUDA refuses an empty grid
        return
    kernel = _compile_kernel(cupy.RawKernel, source, name)
    n_blocks = divide_up(n_threads, THREADS_PER_BLOCK)
    kernel((n_blocks,), (THREADS_PER_BLOCK,), (*arrays, *map(np.int32, numbers)))


@functools.cache
def _compile_kernel(raw_kernel: Callable[..., Any], source: Path, name: str) -> Any:
    return raw_kernel(source.read_text(encoding="utf-8"), name, options=COMPILER_OPTIONS)
