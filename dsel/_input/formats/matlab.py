"""MATLAB's .mat file, up to version 7. It holds named variables, of which one matrix becomes the table."""

import io
import re
import struct
import zlib
from typing import Literal

import numpy as np

from dsel._input import limits
from dsel._input.formats.base import Content, Format, Transpose
from dsel._input.formats.named_arrays import table_of_named_arrays
from dsel._input.library_types import is_sparse
from dsel._input.read_options import ReadOptions
from dsel._input.table import Table
from dsel._typing import HostArray

VERSION_5_START = b"MATLAB 5.0"  # Versions 5 to 7 all start so.
VERSION_4_NUMBERS_BYTES = 20
HIGHEST_VERSION_4_KIND = 1052  # Its digits give the byte order, the type of number, and whether the matrix is sparse.
MAX_NAME_BYTES = 64

# From version 5 on, the file is a header and then the variables.
# Each variable starts with a tag: its type and its size, in 4 bytes each.
HEADER_BYTES = 128
TAG_BYTES = 8
COMPRESSED_TYPE = 15  # A variable of this type is a zlib stream. That holds the real variable, with a tag of its own.
STREAM_START_BYTES = 1024  # enough of such a stream to unpack that tag


def is_mat(data: bytes, options: ReadOptions) -> bool:
    """Version 4 has no header. Its first variable begins with five numbers, and then comes its name."""
    if data.startswith(VERSION_5_START):
        return True
    if len(data) <= VERSION_4_NUMBERS_BYTES:
        return False
    for byte_order in "<>":
        kind, _, _, is_complex, name_length = struct.unpack_from(f"{byte_order}5I", data)
        name = data[VERSION_4_NUMBERS_BYTES : VERSION_4_NUMBERS_BYTES + min(name_length, MAX_NAME_BYTES)]
        if kind <= HIGHEST_VERSION_4_KIND and is_complex <= 1 and re.fullmatch(rb"[A-Za-z]\w*\0+", name):
            return True
    return False


def read_mat(data: bytes, options: ReadOptions) -> Table:
    """Load the file with SciPy, after its tags have shown that it will not unpack to too much."""
    import scipy.io  # late, since it is slow to import

    if data.startswith(VERSION_5_START):  # Version 4 has no compression.
        limits.check_unpacked_size(_unpacked_size(data), len(data), options, limits.MEMORY_PER_ARRAY_BYTE)
    try:
        variables = scipy.io.loadmat(io.BytesIO(data))
    except (scipy.io.matlab.MatReadError, OSError, TypeError, IndexError) as error:
        raise EOFError(error) from error
    # SciPy adds entries of its own, such as "__header__".
    arrays = {name: _as_plain_array(value) for name, value in variables.items() if not name.startswith("__")}
    return table_of_named_arrays(arrays, options)


def _unpacked_size(data: bytes) -> int:
    """Add up the sizes that the variables will have when they are unpacked, from their tags alone."""
    byte_order_mark = data[HEADER_BYTES - 2 : HEADER_BYTES]
    byte_order: Literal["little", "big"] = "little" if byte_order_mark == b"IM" else "big"
    total = 0
    position = HEADER_BYTES
    while position + TAG_BYTES < len(data):
        body_start = position + TAG_BYTES
        tag = data[position:body_start]
        variable_type = int.from_bytes(tag[:4], byte_order)
        stored_size = int.from_bytes(tag[4:], byte_order)
        if variable_type == COMPRESSED_TYPE:
            stream_start = data[body_start : body_start + min(stored_size, STREAM_START_BYTES)]
            inner_tag = zlib.decompressobj().decompress(stream_start, TAG_BYTES)
            total += int.from_bytes(inner_tag[4:], byte_order)
        else:
            total += stored_size
        position = body_start + stored_size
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


FORMAT = Format(
    name="a MATLAB file",
    content=Content.BYTES,
    recognise=is_mat,
    read=read_mat,
    transpose=Transpose.BY_READER,
)
