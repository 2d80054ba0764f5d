"""NumPy's files.

A .npy holds one array. If that is a matrix of numbers, it stays on disk, and is read in blocks.
A .npz is a zip archive of named arrays, or of the parts of one sparse matrix that SciPy has saved.
"""

import io
from pathlib import Path

import numpy as np

from dsel._input.formats.base import is_zip, member_names
from dsel._input.formats.named_arrays import table_of_named_arrays
from dsel._input.frames import as_table
from dsel._input.library_types import NUMBER_KINDS
from dsel._input.read_options import ReadOptions
from dsel._input.table import Table
from dsel._typing import HostArray

START = rb"\x93NUMPY"
_PARTS_OF_A_SPARSE_MATRIX = {"format", "shape", "data"}  # among the arrays that `scipy.sparse.save_npz` writes


def read_npy(path: Path, options: ReadOptions) -> Table:
    """Map the file into memory. Only an array that is no matrix of numbers is converted, and so loaded."""
    try:
        mapped = MappedColumns(path.resolve(), transposed=options.transpose)
    except ValueError as error:
        raise ValueError(f"{error}; save the array again, whole and with a numeric or text dtype") from error
    if mapped.ndim == 2 and mapped.dtype.kind in NUMBER_KINDS:
        return Table.of_matrix(mapped)
    return _table_of_array(mapped.array)


def read_npy_bytes(data: bytes, options: ReadOptions) -> Table:
    """Read a file that was compressed or piped in. It cannot be mapped, so it is loaded whole."""
    array = np.load(io.BytesIO(data))
    return _table_of_array(array.T if options.transpose else array)


def is_npz(data: bytes, options: ReadOptions) -> bool:
    return is_zip(data) and all(name.endswith(".npy") for name in member_names(data))


def read_npz(data: bytes, options: ReadOptions) -> Table:
    arrays = dict(np.load(io.BytesIO(data)))
    if _PARTS_OF_A_SPARSE_MATRIX.issubset(arrays):
        import scipy.sparse  # late, since it is slow to import

        arrays = {"X": scipy.sparse.load_npz(io.BytesIO(data))}
    return table_of_named_arrays(arrays, options)


def _table_of_array(array: HostArray) -> Table:
    """A plain vector becomes one column, as in a file of classes. A vector of records has a column for each field."""
    has_named_fields = bool(array.dtype.names)
    if array.ndim == 1 and not has_named_fields:
        array = array[:, None]
    return as_table(array)


class MappedColumns:
    """The array of a .npy file, mapped into memory. Only the parts that are indexed are read from the disk."""

    def __init__(self, path: Path, transposed: bool) -> None:
        self.path = path
        self.transposed = transposed
        stored = np.asarray(np.load(path, mmap_mode="r"))
        self.array = stored.T if transposed else stored
        self.shape = self.array.shape
        self.ndim = self.array.ndim
        self.dtype = stored.dtype.newbyteorder("=")  # this machine's byte order, whichever the file has

    def __getitem__(self, key: tuple[slice, slice]) -> HostArray:
        return self.array[key].astype(self.dtype, copy=False)

    def __reduce__(self) -> tuple[type["MappedColumns"], tuple[Path, bool]]:
        """Pickle the path and not the values, so that a cluster's workers read the file themselves."""
        return MappedColumns, (self.path, self.transposed)
