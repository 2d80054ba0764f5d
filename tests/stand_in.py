"""A GPU's stand-in: array-api-strict's device without float64, and the CUDA source compiled for the host."""

import ctypes
import functools
import re
import shutil
import subprocess
import tempfile
import types
from pathlib import Path

import array_api_strict
import dsel.backends.cuda as cuda
import numpy as np

DEVICE = array_api_strict.Device("no_float64")  # which, like any but the first, refuses a stray copy to the host
COMPILER = shutil.which("c++") or shutil.which("g++") or shutil.which("clang++")
PRELUDE = """
#define __global__
#define __device__
#define __popc __builtin_popcount
static struct { int x; } blockIdx, blockDim, threadIdx;
"""
GRID = """
extern "C" void grid_of_{name}(int n_blocks, int n_threads, {parameters}) {{
    blockDim.x = n_threads;
    for (blockIdx.x = 0; blockIdx.x < n_blocks; blockIdx.x++)
        for (threadIdx.x = 0; threadIdx.x < n_threads; threadIdx.x++) {name}({arguments});
}}
"""
KERNEL = re.compile(r"__global__ void (\w+)\((.*?)\)", re.DOTALL)
DTYPES = {"unsigned char": "u1", "unsigned": "u4", "int": "i4", "int64": "i8", "float": "f4"}


def on_device(array):
    array = np.asarray(array)
    return array_api_strict.asarray(array.astype(np.float32) if array.dtype == float else array, device=DEVICE)


@functools.cache
def library(code, options):
    grids = (
        GRID.format(name=name, parameters=parameters, arguments=", ".join(re.findall(r"(\w+)\s*(?:,|$)", parameters)))
        for name, parameters in KERNEL.findall(code)
    )
    with tempfile.TemporaryDirectory() as folder:
        command = [COMPILER, *options, "-O2", "-shared", "-fPIC", "-x", "c++", "-", "-o", Path(folder, "kernels.so")]
        subprocess.run(command, input=PRELUDE + code + "".join(grids), text=True, check=True, capture_output=True)
        return ctypes.CDLL(command[-1])


class RawKernel:
    """As CuPy's. That passes whatever it is given; this one checks each argument against the source."""

    def __init__(self, code, name, options):
        self.grid = getattr(library(code, options), f"grid_of_{name}")
        self.parameters = re.findall(r"(?:const )?(\w[\w ]*?)(\*?) \w+\s*(?:,|$)", dict(KERNEL.findall(code))[name])

    def __call__(self, grid, block, arguments):
        assert grid[0] > 0
        passed = []
        for argument, (kind, is_pointer) in zip(arguments, self.parameters, strict=True):
            value = np.from_dlpack(argument, device="cpu") if is_pointer else argument
            assert value.dtype == DTYPES[kind]
            assert value.flags.c_contiguous
            passed.append(ctypes.c_void_p(value.ctypes.data) if is_pointer else ctypes.c_int(value))
        self.grid(*grid, *block, *passed)


def ascontiguousarray(array):
    held = np.from_dlpack(array, device="cpu")
    return array if held.flags.c_contiguous else on_device(np.ascontiguousarray(held))


def backend(xp=array_api_strict, raw_kernel=RawKernel):
    return cuda.CudaBackend(
        xp, DEVICE, types.SimpleNamespace(RawKernel=raw_kernel, ascontiguousarray=ascontiguousarray)
    )
