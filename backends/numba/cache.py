"""Keeping Numba's cache on disk true to everything that is compiled into a loop.

Numba renews a cache only when the one file that defines the loop changes, and pip leaves the cache in place when it
upgrades dsel. But a loop also holds the constants, helpers and records that its file imports. So a *fingerprint* of all
those goes into the names of the loop's cache files.

It has to be in the names, because Numba unpickles a file before it checks whether that is fresh. That fails if the file
names a record that no longer exists. A file with another name is never opened.

A file may also be damaged, as by a full disk or a copy that was cut short. Its loop is then compiled and saved again.
"""

import contextlib
import functools
import hashlib
import io
import pickle
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numba.core import caching, serialize
from numba.core.runtime import rtsys

from dsel._version import VERSION

FINGERPRINT_DIGITS = 16  # 64 bits rule out a chance match, and keep the paths short for Windows

# Numba freezes a global of these types into the machine code, and likewise tuples and arrays.
SCALAR_TYPES = (int, float, complex, str, bytes, np.generic, np.dtype)


class _LoopUnpickler(pickle.Unpickler):
    """Loads a loop without importing the modules of Numba that it was compiled from.

    A loop names the module of each function that it calls, for the sake of its globals, which machine code never reads.
    Those imports are slow: a call of `np.cumsum` would bring in SciPy's linear algebra.
    """

    def find_class(self, module_name: str, name: str) -> Any:
        found = super().find_class(module_name, name)
        if name != "_rebuild_env":
            return found
        return lambda home, *rest: found(home if home in sys.modules else "numba", *rest)


class _CheckedMachineCode(caching.CompileResultCacheImpl):
    """Saves a compiled loop with a checksum. Damaged machine code may well unpickle, and would crash the process."""

    def reduce(self, compiled_loop: object) -> tuple[int, bytes]:
        pickled = serialize.dumps(super().reduce(compiled_loop))
        return zlib.crc32(pickled), pickled

    def rebuild(self, context: object, saved: tuple[int, bytes]) -> object:
        checksum, pickled = saved
        if zlib.crc32(pickled) != checksum:
            raise ValueError("the cached machine code is damaged")
        return super().rebuild(context, _LoopUnpickler(io.BytesIO(pickled)).load())


class RepairingCache(caching.FunctionCache):
    """The cache of one loop. What cannot be loaded counts as absent, and what cannot be saved is used all the same."""

    _impl_class = _CheckedMachineCode

    def load_overload(self, signature: object, context: object) -> object:
        # Numba's own method first imports all of its compiler, which is slow. Machine code needs only the runtime.
        rtsys.initialize(context)
        try:
            return self._load_overload(signature, context)
        except Exception:  # unpickling garbage can raise anything
            self._start_afresh()
            return None

    def save_overload(self, signature: object, compiled_loop: object) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, compiled_loop)

    def _start_afresh(self) -> None:
        """Write an empty index, since saving reads the index first."""
        try:
            self.flush()
        except OSError:
            self.disable()


def fingerprint_of(loop: Callable[..., object]) -> str:
    """Digest dsel's version, and the source and the constants of each module that the loop's module draws on.

    A constant does not tell which module it came from. So it counts by its value, in the module that imported it.
    """
    digest = hashlib.sha256(VERSION.encode())
    for module in _modules_behind(loop.__module__):
        digest.update(_source_digest(module))
        for name, value in _globals_of(module).items():
            if description := _describe_constant(value):
                digest.update(f"{name} = {description}\n".encode())
    return digest.hexdigest()[:FINGERPRINT_DIGITS]


def delete_stale_files(loop: Callable[..., object], fingerprint: str, folder: str) -> None:
    """Delete what was cached for this loop under another fingerprint, or under none, since nothing reads it again."""
    module_name = loop.__module__.rpartition(".")[2]
    with contextlib.suppress(OSError):  # another process may be deleting them too, and they do no harm
        for path in Path(folder).glob(f"{module_name}.{loop.__name__}-*.nb[ic]"):
            if fingerprint not in path.name:
                path.unlink()


def _modules_behind(module_name: str) -> list[ModuleType]:
    """List a module and those of dsel from which it has a function, a class or a module, directly or through others."""
    names = {module_name}
    unvisited = [module_name]
    while unvisited:
        module = sys.modules[unvisited.pop()]
        for value in _globals_of(module).values():
            home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
            if isinstance(home, str) and home.startswith("dsel.") and home not in names:
                names.add(home)
                unvisited.append(home)
    return [sys.modules[name] for name in sorted(names)]


def _globals_of(module: ModuleType) -> dict[str, object]:
    """Leave out Python's own entries, such as `__file__`, which depend on how the module was found."""
    return {name: value for name, value in vars(module).items() if not name.startswith("__")}


@functools.cache
def _source_digest(module: ModuleType) -> bytes:
    """Read a module's file through its loader, which also reaches into a zip archive."""
    loader: Any = module.__loader__
    return hashlib.sha256(loader.get_data(module.__file__)).digest()


def _describe_constant(value: object) -> str:
    """Give a text that changes with the value, or "" if it is not a constant that Numba could compile into a loop."""
    if isinstance(value, SCALAR_TYPES):
        return repr(value)
    if isinstance(value, tuple):
        return repr([_describe_constant(item) for item in value])
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    return ""
