"""Files of arrays: NumPy's .npy and .npz, MATLAB's .mat, and libsvm's text."""

import io
import re
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from dsel._extras import require
from dsel._input import limits
from dsel._input.frames import as_column, as_table, is_a
from dsel._input.read_options import ReadOptions
from dsel._input.table import Column, Names, Table, listed
from dsel._kernel import Array

MATRIX_NAMES = ("X", "x", "data", "fea")
CLASS_NAMES = ("y", "Y", "label", "labels", "gnd", "target")
ARRAY_COST = 2  # bytes of memory for each byte of an array that is unpacked
MAT_HEADER, MAT_COMPRESSED = 128, 15  # bytes; and the type of a variable that is a zlib stream
MAX_FEATURE = 1 << 23  # in libsvm's format; every column up to the highest index gets a name
_LIBSVM_LINE = re.compile(r"[-+]?[\d.,e+-]+(?P<pairs>([ \t]+(qid|\d+):[-+\w.]+)*+)[ \t]*(#.*)?")


class MappedColumns:
    """A matrix that stays on disk, and travels as its path."""

    def __init__(self, path: Path, transposed: bool) -> None:
        self.path, self.transposed, array = path, transposed, np.asarray(np.load(path, mmap_mode="r"))
        self.array = array.T if transposed else array
        self.shape, self.dtype, self.ndim = self.array.shape, array.dtype.newbyteorder("="), array.ndim

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return MappedColumns, (self.path, self.transposed)

    def __getitem__(self, key: tuple[slice, slice]) -> Array:
        return self.array[key].astype(self.dtype, copy=False)


def table_of(array: Array) -> Table:
    """A vector is one column, as in a file of classes."""
    return as_table(array[:, None] if array.ndim == 1 and not array.dtype.names else array)


def read_npy(path: Path, hints: ReadOptions) -> Table:
    try:
        values = MappedColumns(path.resolve(), hints.transpose)
    except ValueError as error:
        raise ValueError(f"{error}; save the array again, whole and with a numeric or text dtype") from error
    return Table.of_matrix(values) if values.ndim == 2 and values.dtype.kind in "biuf" else table_of(values.array)


def read_npz(data: bytes, hints: ReadOptions) -> Table:
    arrays = dict(np.load(io.BytesIO(data)))
    if {"format", "shape", "data"} <= arrays.keys():
        arrays = {"X": require("scipy.sparse", "sklearn", "Reading a sparse matrix").load_npz(io.BytesIO(data))}
    return _from_arrays(arrays, hints)


def read_mat(data: bytes, hints: ReadOptions) -> Table:
    scipy_io = require("scipy.io", "matlab", "Reading a MATLAB file")
    limits.check_unpacked(_unpacked_size(data), len(data), hints, ARRAY_COST)
    try:
        variables = scipy_io.loadmat(io.BytesIO(data))
    except (scipy_io.matlab.MatReadError, OSError, TypeError, IndexError) as error:
        raise EOFError(error) from error
    return _from_arrays({name: _plain(value) for name, value in variables.items() if not name.startswith("__")}, hints)


def _unpacked_size(data: bytes) -> int:
    """Each variable of a .mat starts with its type and size; a compressed one holds another such start."""
    at, total = MAT_HEADER, 0

    def number(four_bytes: bytes) -> int:
        return int.from_bytes(four_bytes, "little" if data[MAT_HEADER - 2 : MAT_HEADER] == b"IM" else "big")

    while at + 8 < len(data):
        kind, size = number(data[at : at + 4]), number(data[at + 4 : at + 8])
        start = data[at + 8 : at + 8 + min(size, 1024)]
        total += number(zlib.decompressobj().decompress(start, 8)[4:]) if kind == MAT_COMPRESSED else size
        at += 8 + size
    return total


def _plain(value: Any) -> Any:
    """MATLAB has no vectors, pads its text, and wraps each item of a cell array."""
    if not isinstance(value, np.ndarray) or value.dtype.names:
        return value
    if value.dtype == object:
        items = [item.item() if getattr(item, "size", 0) == 1 else None for item in value.ravel()]
        value = np.fromiter(items, object, len(items)).reshape(value.shape)
    value = np.strings.rstrip(value) if value.dtype.kind == "U" else value
    return value.ravel() if value.ndim == 2 and 1 in value.shape else value


def _from_arrays(arrays: dict[str, Any], hints: ReadOptions) -> Table:
    target = next((name for name in (hints.target, *CLASS_NAMES) if name in arrays), None)
    matrices = [name for name, array in arrays.items() if array.ndim == 2 and name != target]
    if not matrices:
        if structs := [name for name, array in arrays.items() if array.dtype.names or array.dtype.kind == "V"]:
            raise ValueError(f"{listed(structs)} is a struct or table; save the matrix as X and the classes as Y")
        return as_table(arrays)
    chosen = matrices[0] if len(matrices) == 1 else next((name for name in MATRIX_NAMES if name in matrices), None)
    if chosen is None:
        raise ValueError(f"the file holds several matrices ({listed(matrices)}); name the one to read X")
    table = as_table(arrays.pop(chosen).T if hints.transpose else arrays.pop(chosen))
    if target is not None:
        classes = arrays.pop(target)
        classes = classes.toarray().squeeze() if is_a(classes, "scipy.sparse", "sparray", "spmatrix") else classes
        table.target, table.target_name = as_column(target, classes), target
    for key in ("names", "feature_names", "columns"):
        if key in arrays and arrays[key].shape == (table.names.width,):
            table.names = Names(table.names.width, arrays.pop(key).astype(str).tolist())
    for name, array in arrays.items():
        if array.shape == (table.n_rows,) and not array.dtype.names and array.dtype.kind != "c":
            table.row_labels[name] = as_column(name, array)
    if arrays:
        table.notes.append(f"Arrays in the file that are no candidates: {listed(list(arrays))}.")
    return table


def is_libsvm(start: str) -> bool:
    """Whether the first lines are a class, then index:value pairs. Times of day do not rise along a line."""
    lines = [line.strip() for line in start.splitlines() if line.strip() and not line.startswith("#")]
    lines = lines[:-1] or [line.rpartition(" ")[0] for line in lines]  # the last may be cut short
    matches = [_LIBSVM_LINE.fullmatch(line) for line in lines[:50]]
    indices = [re.findall(r"\s(\d+):", match["pairs"]) for match in matches if match]
    rising = all(own == sorted(set(own), key=int) and not any(re.match(r"0\d", i) for i in own) for own in indices)
    return all(matches) and any(indices) and rising


def read_libsvm(data: bytes) -> Table:
    """The columns are named by the file's own indices."""
    datasets = require("sklearn.datasets", "libsvm", "Reading libsvm's format")
    try:
        X, y = datasets.load_svmlight_file(io.BytesIO(data), zero_based=True)
    except (ValueError, OverflowError) as error:
        raise ValueError(
            f"{error}; each line of libsvm's format needs one class, then rising index:value pairs"
        ) from error
    if X.shape[1] > MAX_FEATURE:
        raise ValueError(f"index {X.shape[1] - 1:,} is over the limit of {MAX_FEATURE:,}; number the features afresh")
    first = int(X.indices.min(initial=1) > 0)
    table = as_table(X[:, first:])
    table.names, table.target = Names(X.shape[1] - first, list(map(str, range(first, X.shape[1])))), Column(y)
    table.target_name = "label"
    return table
