"""Launches and bytes of one step on CuPy's code path, counted on the tests' stand-in. Nothing here is a time.

Each array operation that makes no view counts as a launch, and std as three. It moves each operand and its result
once. Copies between the host and the device count as launches too.
"""

import functools
import sys
from pathlib import Path

import array_api_strict
import dsel.backends.cuda as cuda
import numpy as np
from measure import header, row
from workloads import screen_workload

import dsel
from dsel._columns import source
from dsel._method.search import Search

sys.path.append(str(Path(__file__).parent.parent / "tests"))
import stand_in

ARRAY = type(stand_in.on_device(0))
OPERATORS = "add sub mul truediv floordiv mod pow matmul and or eq ne lt le gt ge neg invert"
FREE_MEMORY = 16 * 10**9
log, depth = [], 0


def arrays_in(values):
    for value in values:
        if isinstance(value, list | tuple):
            yield from arrays_in(value)
        elif isinstance(value, ARRAY):
            yield value._array


def counted(function, launches=1):
    @functools.wraps(function)
    def call(*arguments, **options):
        global depth
        depth += 1
        result = function(*arguments, **options)
        depth -= 1
        given, made = list(arrays_in(arguments)), list(arrays_in([result]))
        in_place = function.__name__.startswith("__i") and function.__name__ != "__invert__"
        is_view = any(np.may_share_memory(new, old) for new in made for old in given) and not in_place
        if not depth and not is_view and (made or result is None):
            log.append((launches, sum(array.nbytes for array in given + made)))
        return result

    return call


def count_everything():
    for name in set(array_api_strict.__all__) - {"empty"}:
        if isinstance(function := getattr(array_api_strict, name), type(counted)):
            setattr(array_api_strict, name, counted(function, 3 if name == "std" else 1))
    for name in (f"__{side}{name}__" for name in OPERATORS.split() for side in ("", "r", "i")):
        if name in vars(ARRAY):
            setattr(ARRAY, name, counted(getattr(ARRAY, name)))
    stand_in.RawKernel.__call__ = counted(stand_in.RawKernel.__call__)


def one_step(X, y, given, fused):
    """The cells, the launches and the bytes of the step after `given`."""
    ops, step, found = stand_in.backend(), Search.take_step, []
    ops.free_memory = lambda: FREE_MEMORY
    source.load_backend, cuda._trusted[ops.device_name] = lambda name, like: ops, fused

    def noted(search, cells, *others):
        log.clear()
        outcome = step(search, cells, *others)
        found.extend([cells.is_mixed.sum(), *np.sum(log, axis=0)])
        return outcome

    Search.take_step = noted
    assert len(dsel.select(X, y, include=given, max_features=len(given) + 1).steps) == 1
    Search.take_step = step
    return found


if __name__ == "__main__":
    X, y, planted = screen_workload()
    X = stand_in.on_device(X)
    count_everything()
    header("A step of the default rule", "Mixed cells", "Launches", "Bytes moved")
    for title, fused in (("CUDA kernels", True), ("Standard primitive", False)):
        cells, launches, moved = one_step(X, y, planted[:4], fused)
        row(title, cells, f"{launches:,}", f"{moved / 1e9:.1f} GB")
