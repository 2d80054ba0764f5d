"""The values of a table, wherever they are stored: in an array of any library, or in a file that is read on demand."""

from collections.abc import Iterable
from typing import Protocol, TypeAlias, cast

import array_api_compat
import numpy as np

from dsel._kernel.arrays import library_of
from dsel._kernel.registry import load_backend
from dsel._typing import Array, DType, HostArray, IntArray


class LazyColumns(Protocol):
    """A matrix that is no array, but gives one for a range of its columns: `matrix[:, start:stop]`.

    Genotypes on disk and sparse matrices are of this kind, so that they need never be unpacked whole.
    """

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> DType: ...
    def __getitem__(self, key: tuple[slice, slice], /) -> Array: ...


MatrixValues: TypeAlias = Array | LazyColumns


def as_host_array(values: object) -> HostArray:
    """Give values as a NumPy array. An array on a device is copied to the host."""
    if library_of(values) is None:
        return np.asarray(values)
    array = cast(Array, values)  # it has a library
    return load_backend(None, array).to_host(array)


def columns_on_host(values: MatrixValues, positions: IntArray) -> Iterable[HostArray]:
    """Give some columns of a matrix, each as a NumPy vector. A device is waited for only once."""
    if library_of(values) in (None, "numpy"):
        return [np.asarray(values[:, position : position + 1])[:, 0] for position in positions.tolist()]
    array = cast(Array, values)  # it has a library
    backend = load_backend(None, array)
    with backend.on_device():
        return backend.to_host(backend.take(array, positions, 1)).T


def bytes_per_value(values: MatrixValues) -> int:
    """Give the size of one value. The dtypes of the array API standard do not state it, so their library is asked."""
    if hasattr(values.dtype, "itemsize"):
        return int(values.dtype.itemsize)
    xp = array_api_compat.array_namespace(values)
    if values.dtype == xp.bool:
        return 1
    limits = xp.iinfo(values.dtype) if xp.isdtype(values.dtype, "integral") else xp.finfo(values.dtype)
    return int(limits.bits // 8)
