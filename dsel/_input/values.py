"""The values of a table, wherever they are stored: in an array of any library, or in a file that is read on demand."""

from collections.abc import Iterable
from typing import Any, Protocol, TypeAlias, cast

import array_api_compat
import numpy as np

from dsel._input.library_types import is_a
from dsel._kernel.arrays import library_of
from dsel._kernel.registry import load_backend
from dsel._typing import Array, DType, HostArray, IntArray

MAX_GAP_IN_READ = 2  # Columns that lie so close are read in one range, with any that lie between them.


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


def adopted(array: Array) -> Array:
    """Give a user's array, of any library, in a form that dsel can work on."""
    if library_of(array) in (None, "numpy"):
        return array
    return load_backend(None, array).adopt(array)


def as_host_array(values: object) -> HostArray:
    """Give values as a NumPy array. An array on a device is copied to the host."""
    if library_of(values) is None:
        return np.asarray(values)
    array = adopted(cast(Array, values))  # it has a library
    return load_backend(None, array).to_host(array)


def columns_on_host(values: MatrixValues, positions: IntArray) -> Iterable[HostArray]:
    """Give some columns of a matrix, each as a NumPy vector. A device is waited for only once."""
    if library_of(values) in (None, "numpy"):
        return [range_on_host(values, slice(position, position + 1))[:, 0] for position in positions.tolist()]
    array = cast(Array, values)  # it has a library
    backend = load_backend(None, array)
    with backend.on_device():
        return backend.to_host(backend.take(array, positions, 1)).T


def part_on_host(values: MatrixValues, rows: IntArray, columns: IntArray) -> HostArray:
    """Give some rising rows and columns of a matrix. Neighbouring columns are read together."""
    if isinstance(values, np.ndarray) and len(rows) < values.shape[0]:
        return np.asarray(values[np.ix_(rows, columns)])
    if is_a(values, "dask.array", "Array"):  # each read would compute a chunk again
        return range_on_host(cast(Any, values)[rows][:, columns], slice(None))
    if library_of(values) in (None, "numpy"):
        runs = np.split(columns, np.flatnonzero(np.diff(columns) > MAX_GAP_IN_READ) + 1)
        every_row = len(rows) == values.shape[0]
        parts = []
        for run in runs:
            in_range = range_on_host(values, slice(int(run[0]), int(run[-1]) + 1))
            compact = in_range.copy("K") if every_row else in_range[rows]  # so the wide matrix is swept only once
            by_column = np.ascontiguousarray(compact.T)
            parts.append(by_column[run - run[0]])
        return np.concatenate(parts).T
    array = cast(Array, values)  # it has a library
    backend = load_backend(None, array)
    with backend.on_device():
        part = backend.take(array, columns, 1)
        on_host = backend.to_host(part if len(rows) == values.shape[0] else backend.take(part, rows, 0))
    return on_host if on_host.dtype.kind in "biuf" else on_host.astype(np.float32)  # such as JAX's bfloat16


def range_on_host(values: MatrixValues, columns: slice) -> HostArray:
    """Give a range of columns of a matrix that is on no device. The chunks of a Dask array may be sparse."""
    part: Any = values[:, columns]
    if hasattr(part, "compute"):
        part = part.compute()
    return np.asarray(part.toarray() if hasattr(part, "toarray") else part)


def bytes_per_value(values: MatrixValues) -> int:
    """Give the size of one value. The dtypes of the array API standard do not state it, so their library is asked."""
    if hasattr(values.dtype, "itemsize"):
        return int(values.dtype.itemsize)
    xp = array_api_compat.array_namespace(values)
    if values.dtype == xp.bool:
        return 1
    limits = xp.iinfo(values.dtype) if xp.isdtype(values.dtype, "integral") else xp.finfo(values.dtype)
    return int(limits.bits // 8)
