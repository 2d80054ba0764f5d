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

# What makes CUDA source into plain C++, and a function that runs the grid of one kernel as loops.
PRELUDE = """
#define __global__
#define __device__
#define __popc __builtin_popcount
static thread_local struct { unsigned x; } blockIdx, blockDim, threadIdx;
template <typename Number> static void atomicAdd(Number* sum, Number term) { *sum += term; }
"""
GRID = """
extern "C" void grid_of_{name}(unsigned n_blocks, unsigned n_threads, {parameters}) {{
    blockDim.x = n_threads;
    for (blockIdx.x = 0; blockIdx.x < n_blocks; blockIdx.x++)
        for (threadIdx.x = 0; threadIdx.x < n_threads; threadIdx.x++) {name}({arguments});
}}
"""
KERNEL = re.compile(r"__global__ void (\w+)\((.*?)\)", re.DOTALL)  # its name, and its list of parameters
PARAMETER = re.compile(r"(?:const )?(?P<type>\w[\w ]*?)(?P<pointer>\*?) (?P<name>\w+)\s*(?:,|$)")
DTYPES = {"unsigned char": "u1", "unsigned": "u4", "int": "i4", "int64": "i8", "float": "f4"}


def on_device(array):
    """Put an array on the stand-in device, which has no float64."""
    array = np.asarray(array)
    if array.dtype == float:
        array = array.astype(np.float32)
    return array_api_strict.asarray(array, device=DEVICE)


@functools.cache
def library(code, options):
    """Compile CUDA source for the host, with a function `grid_of_NAME` for each kernel."""
    source = PRELUDE + code
    for name, parameters in KERNEL.findall(code):
        arguments = ", ".join(parameter["name"] for parameter in PARAMETER.finditer(parameters))
        source += GRID.format(name=name, parameters=parameters, arguments=arguments)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "kernels.so")
        command = [COMPILER, *options, "-O2", "-fno-strict-aliasing", "-shared", "-fPIC", "-x", "c++", "-", "-o", path]
        subprocess.run(command, input=source, text=True, check=True, capture_output=True)
        return ctypes.CDLL(path)


class RawKernel:
    """Stands in for CuPy's. That passes whatever it is given; this one checks each argument against the source."""

    def __init__(self, code, name, options):
        self.run_grid = getattr(library(code, options), f"grid_of_{name}")
        parameters_by_kernel = dict(KERNEL.findall(code))
        self.parameters = list(PARAMETER.finditer(parameters_by_kernel[name]))

    def __call__(self, grid, block, arguments):
        assert 0 < grid[0] < 2**31
        c_arguments = []
        for argument, parameter in zip(arguments, self.parameters, strict=True):
            is_pointer = bool(parameter["pointer"])
            value = np.from_dlpack(argument, device="cpu") if is_pointer else argument
            assert value.dtype == DTYPES[parameter["type"]]
            assert value.flags.c_contiguous
            c_arguments.append(ctypes.c_void_p(value.ctypes.data) if is_pointer else ctypes.c_int(value))
        self.run_grid(*grid, *block, *c_arguments)


def ascontiguousarray(array):
    on_host = np.from_dlpack(array, device="cpu")
    return array if on_host.flags.c_contiguous else on_device(np.ascontiguousarray(on_host))


def backend(xp=array_api_strict, raw_kernel=RawKernel, free_memory=None):
    """Make the CUDA backend on the stand-in. With `free_memory` in bytes, it plans as it would for such a GPU."""
    cupy = types.SimpleNamespace(RawKernel=raw_kernel, ascontiguousarray=ascontiguousarray)
    made = cuda.CudaBackend(xp, DEVICE, cupy)
    made.free_memory = lambda: free_memory
    return made


def use(monkeypatch, **options):
    """Make dsel run on the stand-in, wherever the table lies. Give the list that the kernels' launches are added to."""
    launches = []

    def recording_kernel(code, name, options):
        kernel = RawKernel(code, name, options)

        def launch(*arguments):
            launches.append(name)
            kernel(*arguments)

        return launch

    def load_backend(name, like=None):
        return backend(**{"raw_kernel": recording_kernel, **options})

    backend()._trusts_kernels()  # this runs the check of the kernels, whose launches are of no interest
    monkeypatch.setattr("dsel._columns.source.load_backend", load_backend)
    return launches
