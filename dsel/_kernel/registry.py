"""Finding the backend for a name, or for an array."""

import importlib

import array_api_compat

from dsel._kernel.arrays import library_of
from dsel._kernel.backend import Backend
from dsel._kernel.standard import StandardBackend


def load_backend(name: str | None, like: object = None) -> Backend:
    """Make the named backend. With no name, make that of the array `like`, or else NumPy's.

    If `like` belongs to the backend's library, the backend works on the device of `like`.
    """
    library = library_of(like)
    name = name or library or "numpy"
    if name == StandardBackend.name:
        return _backend_for_other_library(like)
    module = importlib.import_module(f"dsel.backends.{name}")
    backend: Backend = module.create(like if library == name else None)
    return backend


def _backend_for_other_library(array: object) -> Backend:
    """Serve a library that has no module in `backends/`, through the array API standard alone."""
    xp = array_api_compat.array_namespace(array)
    device = array_api_compat.device(array)
    backend = StandardBackend(xp, device)
    dtypes = xp.__array_namespace_info__().dtypes(device=device)
    backend.float_dtype = dtypes.get("float64", xp.float32)
    return backend
