"""How the Numba backend's loops are compiled.

The loops release the GIL and start no threads of their own. So they are safe under concurrent callers and after a fork.

Compiled loops are cached on disk, and Numba renews a cache only when the one file that defines the loop changes.
So each loop shares its file with its helpers, records and tuning constants. After a change to anything that those files
import, delete `backends/__pycache__`. Do the same after renaming a record that a loop takes: the cache names its class.

The loops often write `np.uint32(index)`. An unsigned index spares Numba's test for a negative one.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numba.extending

Function = TypeVar("Function", bound=Callable[..., object])

# Numba's decorator, with a type. `numba_lanes` explains what an intrinsic is.
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = numba.extending.intrinsic


def compiled(function: Function) -> Function:
    """Compile a loop that Python calls, and cache it on disk."""
    options = {"nogil": True, "error_model": "numpy"}  # that model does not test divisors for zero
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no folder can be written to, so each process compiles for itself
        return cast(Function, numba.njit(**options)(function))


def inlined(function: Function) -> Function:
    """Compile a helper into the loops that call it, so that the call costs nothing. It must not make arrays.

    Without its runtime (`_nrt`), Numba does not count references to the helper's arrays, which would be slow.
    """
    jit = numba.njit(forceinline=True, _nrt=False, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)
    return cast(Function, jit(function))
