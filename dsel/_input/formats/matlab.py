"""MATLAB's .mat file, up to version 7. It holds named variables, of which one matrix becomes the table."""

import io
import struct
import zlib

import numpy as np

from dsel._input import limits
from dsel._input.formats.named_arrays import table_of_named_arrays
from dsel._input.library_types import is_sparse
from dsel._input.read_options import ReadOptions
from dsel._input.table import Table
from dsel._typing import HostArray

VERSION_5_START = b"MATLAB 5.0"  # Versions 5 to 7 all start so.
# Version 4 has no header. Its first variable begins with five numbers of 4 bytes, in either byte order: a kind of at
# most 1052, the rows, the columns, 1 if it is complex or else 0, and the length of the name that follows.
LITTLE_ENDIAN_NUMBERS = rb".[\0-\4]\0\0.{8}[\0\1]\0\0\0.\0\0\0"
BIG_ENDIAN_NUMBERS = rb"\0\0[\0-\4]..{8}\0\0\0[\0\1]\0\0\0."
START = rb"(?s)%b|(%b|%b)[A-Za-z]\w*\0" % (VERSION_5_START, LITTLE_ENDIAN_NUMBERS, BIG_ENDIAN_NUMBERS)

# From version 5 on, the file is a header and then the variables.
# Each variable starts with a tag: its type and its size, in 4 bytes each.
HEADER_BYTES = 128
COMPRESSED_TYPE = 15  # A variable of this type is a zlib stream. That holds the real variable, with a tag of its own.
STREAM_START_BYTES = 1024  # enough of such a stream to unpack that tag


def read_mat(data: bytes, options: ReadOptions) -> Table:
    """Load the file with SciPy, after its tags have shown that it will not unpack to too much."""
    import scipy.io  # late, since it is slow to import

    try:
        if data.startswith(VERSION_5_START):  # Version 4 has no compression.
            limits.check_unpacked_size(_unpacked_size(data), len(data), options, limits.MEMORY_PER_ARRAY_BYTE)
        variables = scipy.io.loadmat(io.BytesIO(data))
    except (scipy.io.matlab.MatReadError, OSError, TypeError, IndexError, struct.error) as error:
        raise EOFError(error) from error
    # SciPy adds entries of its own, such as "__header__".
    arrays = {name: _as_plain_array(value) for name, value in variables.items() if not name.startswith("__")}
    return table_of_named_arrays(arrays, options)


def _unpacked_size(data: bytes) -> int:
    """Add up the sizes that the variables will have when they are unpacked, from their tags alone."""
    byte_order = "<" if data[HEADER_BYTES - 2 : HEADER_BYTES] == b"IM" else ">"
    tag = struct.Struct(f"{byte_order}II")
    total = 0
    position = HEADER_BYTES
    while position + tag.size < len(data):
        variable_type, size = tag.unpack_from(data, position)
        body_start = position + tag.size
        position = body_start + size
        if variable_type == COMPRESSED_TYPE:
            stream_start = data[body_start : body_start + min(size, STREAM_START_BYTES)]
            _, size = tag.unpack(zlib.decompressobj().decompress(stream_start, tag.size))
        total += size
    return total


def _as_plain_array(variable: object) -> object:
    """Undo MATLAB's habits: it wraps each item of a cell array, pads text with blanks, and has no vectors.

    Sparse matrices and structs are returned as they are.
    """
    if not isinstance(variable, np.ndarray) or variable.dtype.names:
        return variable
    array = variable
    if array.dtype == object:
        array = _unwrap_cell_array(array)
    if array.dtype.kind == "U":
        array = np.strings.rstrip(array)
    if array.ndim == 2 and 1 in array.shape:
        array = array.ravel()
    return array


def _unwrap_cell_array(cell_array: HostArray) -> HostArray:
    """Each item is an array itself. One that holds a single value becomes that value, and any other is missing."""
    items = [item.toarray() if is_sparse(item) and item.shape == (1, 1) else item for item in cell_array.ravel()]
    values = [item.item() if isinstance(item, np.ndarray) and item.size == 1 else None for item in items]
    return np.fromiter(values, object, len(values)).reshape(cell_array.shape)
