"""NumPy's .npz file: a zip archive of named arrays, or one sparse matrix that SciPy has saved."""

import io

import numpy as np

from dsel._input.formats.base import Content, Format, Transpose
from dsel._input.formats.named_arrays import table_of_named_arrays
from dsel._input.formats.zip_archive import is_zip, member_names, open_zip
from dsel._input.read_options import ReadOptions
from dsel._input.table import Table

_PARTS_OF_A_SPARSE_MATRIX = {"format", "shape", "data"}  # among the arrays that `scipy.sparse.save_npz` writes


def is_npz(data: bytes, options: ReadOptions) -> bool:
    if not is_zip(data):
        return False
    return all(name.endswith(".npy") for name in member_names(open_zip(data)))


def read_npz(data: bytes, options: ReadOptions) -> Table:
    arrays = dict(np.load(io.BytesIO(data)))
    if _PARTS_OF_A_SPARSE_MATRIX.issubset(arrays):
        import scipy.sparse  # late, since it is slow to import

        arrays = {"X": scipy.sparse.load_npz(io.BytesIO(data))}
    return table_of_named_arrays(arrays, options)


FORMAT = Format(
    name="a .npz file",
    content=Content.BYTES,
    recognise=is_npz,
    read=read_npz,
    transpose=Transpose.BY_READER,
)
