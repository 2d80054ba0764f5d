"""How the Numba backend's loops are compiled.

The loops release the GIL and start no threads of their own. So they are safe under concurrent callers and after a fork.

Compiled loops are cached on disk. `cache` renews a cache when anything that is compiled into the loop changes.

The loops often write `np.uint32(index)`. An unsigned index spares Numba's test for a negative one.
"""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numba.extending

from .cache import RepairingCache, delete_stale_files, fingerprint_of

Function = TypeVar("Function", bound=Callable[..., object])

# Numba's decorator, with a type. `lanes` explains what an intrinsic is.
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = numba.extending.intrinsic


def compiled(function: Function) -> Function:
    """Compile a loop that Python calls, and cache it on disk."""
    loop = numba.njit(nogil=True, error_model="numpy")(function)  # that model does not test divisors for zero
    # If a source cannot be read, or no folder can be written to, each process compiles the loop.
    with contextlib.suppress(OSError, RuntimeError):
        fingerprint = fingerprint_of(function)
        function.__qualname__ += f"-{fingerprint}"  # Numba names the files of the cache after this
        loop._cache = RepairingCache(function)  # where `cache=True` would put Numba's own
        delete_stale_files(function, fingerprint, loop.stats.cache_path)
    return cast(Function, loop)


def inlined(function: Function) -> Function:
    """Compile a helper into the loops that call it, so that the call costs nothing. It must not make arrays.

    Without its runtime (`_nrt`), Numba does not count references to the helper's arrays, which would be slow.
    """
    jit = numba.njit(forceinline=True, _nrt=False, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)
    return cast(Function, jit(function))
