"""Counts what CuPy's code path asks of a GPU, on the tests' stand-in, and times what it leaves to the host.

Each array operation that makes no view counts as a launch, and std as three. It moves each operand and its result once.
A copy to the device is a launch too. A wait is a copy to the host, or a look at a value on the device.

CuPy compiles a kernel at its first use: one for each operation, each combination of dtypes, and each layout of the
operands. `kernel_of` imitates that, so the number of kernels is an estimate.
"""

import contextlib
import dataclasses
import functools
import time
import types

import array_api_strict
import numpy as np

OPERATORS = "add sub mul truediv floordiv mod pow matmul and or xor lshift rshift eq ne lt le gt ge neg abs invert"
WAITS = ("__dlpack__", "__bool__", "__int__", "__float__", "__index__")
# These are copies, or calls of a compiled library: cuBLAS or Thrust.
PRECOMPILED = ("asarray", "zeros", "zeros_like", "matmul", "__matmul__", "sort", "argsort")
ARRAY = type(array_api_strict.asarray(0))


@dataclasses.dataclass
class Traffic:
    launches: int = 0
    device_bytes: int = 0
    sent_bytes: int = 0
    waits: int = 0
    host_seconds: float = 0.0
    kernels: set = dataclasses.field(default_factory=set)


def arrays_in(values):
    for value in values:
        if isinstance(value, list | tuple):
            yield from arrays_in(value)
        elif isinstance(value, ARRAY):
            yield value._array


def kernel_of(name, given, made):
    """Tell kernels apart. If no operand is strided or broadcast, CuPy treats all of them as vectors."""
    if name == "__call__":  # dsel's own kernels are one source
        return name
    arrays = [array for array in given + made if array.ndim > 0]
    is_flat = all(array.flags.c_contiguous and array.size == arrays[0].size for array in arrays)
    n_axes = 1 if is_flat else max(sum(length > 1 for length in array.shape) for array in arrays)
    dtypes = dict.fromkeys(array.dtype.name for array in given + made)
    return " ".join([name, *dtypes, "flat" if is_flat else f"{n_axes}-D"])


class Meter:
    """Wraps every operation of the stand-in, for good. So it belongs in a process of its own."""

    def __init__(self, stand_in):
        self.traffic = Traffic()
        self.is_in_operation = False
        for name in array_api_strict.__all__:
            function = getattr(array_api_strict, name)
            if isinstance(function, types.FunctionType):
                setattr(array_api_strict, name, self.metered(function))
        operators = [f"__{side}{name}__" for name in OPERATORS.split() for side in ("", "r", "i")]
        for name in vars(ARRAY).keys() & {*operators, *WAITS, "__getitem__"}:
            setattr(ARRAY, name, self.metered(getattr(ARRAY, name)))
        stand_in.RawKernel.__call__ = self.metered(stand_in.RawKernel.__call__)
        stand_in.ascontiguousarray = self.metered(stand_in.ascontiguousarray)

    @contextlib.contextmanager
    def measuring(self):
        """Yield the traffic of some work. Its host seconds are its time, less that of all operations on the device."""
        self.traffic = Traffic()
        began = time.perf_counter()
        yield self.traffic
        self.traffic.host_seconds += time.perf_counter() - began

    def metered(self, function):
        @functools.wraps(function)
        def call(*arguments, **options):
            if self.is_in_operation:
                return function(*arguments, **options)
            began = time.perf_counter()
            self.is_in_operation = True
            try:
                result = function(*arguments, **options)
                self.record(function.__name__, arguments, result)
                return result
            finally:
                self.is_in_operation = False
                self.traffic.host_seconds -= time.perf_counter() - began

        return call

    def record(self, name, arguments, result):
        traffic = self.traffic
        if name in WAITS:
            traffic.waits += 1
            return
        given = list(arrays_in(arguments))
        made = list(arrays_in([result]))
        if name == "asarray" and not given:
            traffic.sent_bytes += made[0].nbytes
        is_in_place = name.startswith("__i") and name != "__invert__"
        is_view = not is_in_place and any(np.may_share_memory(new, old) for new in made for old in given)
        is_kernel = name == "__call__"
        if is_kernel or (made and not is_view and name != "empty"):
            traffic.launches += 3 if name == "std" else 1
            traffic.device_bytes += sum(array.nbytes for array in given + made)
            if name not in PRECOMPILED:
                traffic.kernels.add(kernel_of(name, given, made))
