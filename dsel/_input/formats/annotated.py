"""AnnData, the format of single-cell studies, as an object or as a .h5ad file.

Its matrix `X` has a row for each observation and a column for each gene. The frame `obs` describes the rows, and
becomes the table's row labels. The frame `var` describes the columns, and gives them their names.
The libraries that hold these objects are untyped, so they are `Any` here.
"""

import contextlib
import tempfile
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from numpy.typing import DTypeLike

from dsel._extras import require
from dsel._input.column_values import as_column
from dsel._input.formats.base import refuse_transpose
from dsel._input.frames import as_table
from dsel._input.library_types import is_a
from dsel._input.notes import quoted_list
from dsel._input.read_options import ReadOptions
from dsel._input.sparse_columns import SparseColumns
from dsel._input.table import ROW_NAMES, Names, Table
from dsel._kernel.arrays import even_slices
from dsel._typing import HostArray, IntArray

START = rb"\x89HDF\r\n"  # Every HDF5 file starts so. `read_h5ad` refuses those of other kinds.
RAW = "raw"  # as a layer, it stands for the matrix that was put aside before the genes were filtered
VALUES_PER_PIECE = 1 << 18  # A sparse matrix on disk is regrouped in pieces of this many values, each in about 10 MB.


def read_h5ad(path: Path, options: ReadOptions) -> Table:
    """Open only one matrix, obs and var, and leave it on disk. anndata's backed mode would load every other layer."""
    refuse_transpose(options)
    anndata = require("anndata", "anndata", "Reading a .h5ad file")
    h5py = require("h5py", "anndata", "Reading a .h5ad file")
    try:
        file = h5py.File(path, "r")
    except OSError as error:
        raise EOFError(error) from error
    if "obs" not in file or "var" not in file:
        raise ValueError("this HDF5 file is not AnnData (it may be 10x, loom or BIOM); convert it to .h5ad or TSV")
    has_old_layout = "encoding-type" not in file.attrs
    place = {None: "X", RAW: "raw/X"}.get(options.layer, f"layers/{options.layer}")
    if place not in file:
        _refuse_layer(options.layer, [*file.get("layers", ()), *([RAW] if "raw/X" in file else [])])
    if has_old_layout:
        return from_anndata(anndata.read_h5ad(path, backed="r"), options.layer)

    is_dense = isinstance(file[place], h5py.Dataset)
    X = file[place] if is_dense else anndata.io.sparse_dataset(file[place])
    obs = anndata.io.read_elem(file["obs"])
    var = anndata.io.read_elem(file["raw/var" if options.layer == RAW else "var"])
    return _annotated_table(X, obs, var.index)


def from_anndata(data: Any, layer: str | None = None) -> Table:
    """Convert an AnnData object or its `raw`, whether the matrix is in memory or on disk."""
    if is_a(data, "anndata", "Raw"):
        if layer is not None:
            _refuse_layer(layer, [])
        if data.X.shape != data.shape:  # On disk, anndata slices the names of the genes, but not the matrix.
            raise ValueError("the raw of a backed AnnData cannot be sliced by gene; pass it whole, or load it first")
        # Only `to_adata` gives its `obs` publicly, but that copies the matrix, and fails if the matrix is on disk.
        return _annotated_table(data.X, data._adata.obs, data.var_names)
    if layer == RAW and data.raw is not None:
        return _annotated_table(data.raw.X, data.obs, data.raw.var_names)
    X = data.X if layer is None else data.layers.get(layer)
    if X is None:
        _refuse_layer(layer, [*data.layers, *([] if data.raw is None else [RAW])])
    return _annotated_table(X, data.obs, data.var_names)


def _refuse_layer(layer: str | None, layers: list[str]) -> NoReturn:
    cause = "the AnnData has no X" if layer is None else f"the AnnData has no layer {layer!r}"
    if not layers:
        raise ValueError(f"{cause}, and no layers; {'set X to the table' if layer is None else 'leave out layer'}")
    raise ValueError(f"{cause}; name one of {quoted_list(layers)} as the layer in dsel.read (--layer)")


def _annotated_table(X: Any, obs: Any, column_names: Any) -> Table:
    """Make a table of X, with the index and the columns of `obs` as its row labels."""
    table = _table_of_matrix(X)
    row_labels = {**table.row_labels, ROW_NAMES: as_column("obs_names", obs.index)}
    for name in obs.columns:
        # A column whose values cannot be levels is of no use as a class or a covariate, so it is left out.
        with contextlib.suppress(ValueError):
            row_labels[str(name)] = as_column(name, obs[name])
    return table.replace(names=Names(len(column_names), list(column_names)), row_labels=row_labels, index=obs.index)


def _table_of_matrix(X: Any) -> Table:
    """Wrap X so that a matrix on disk is never loaded whole."""
    is_dense_on_disk = is_a(X, "h5py", "Dataset")
    if is_dense_on_disk:
        return Table.of_matrix(X, transient=True)
    is_sparse_on_disk = hasattr(X, "to_memory")
    if is_sparse_on_disk:
        by_column = X if X.format == "csc" else _regroup_by_column(X)
        return Table.of_matrix(SparseColumns(by_column, in_memory=False), transient=True)
    return as_table(X)


def _regroup_by_column(X: Any) -> Any:
    """Copy a sparse matrix that is stored by row (CSR) into temporary files, stored by column (CSC).

    dsel reads a block of columns at a time. If the matrix stayed stored by row, each block would read all of it.
    This is a counting sort: one pass counts the values of each column, and a second puts each value in its place.
    """
    import scipy.sparse  # late, since it is slow to import

    n_rows, n_columns = X.shape
    column_of_value = X.group["indices"]  # on disk
    n_values = len(column_of_value)
    counts = np.zeros(n_columns, np.int64)
    for span in even_slices(n_values, VALUES_PER_PIECE):
        counts += np.bincount(column_of_value[span], minlength=n_columns)
    # This is the type that SciPy would choose. Given another, it would copy the indices into memory.
    index_type = np.int32 if max(n_values, n_columns) < 1 << 31 else np.int64
    column_starts: IntArray = np.append(0, np.cumsum(counts)).astype(index_type)  # (columns + 1,)

    values = _temporary_array(n_values, X.dtype)
    row_of_value = _temporary_array(n_values, index_type)
    next_free_place = column_starts[:-1].copy()  # (columns,)
    rows_per_piece = max(VALUES_PER_PIECE * n_rows // max(n_values, 1), 1)
    for rows in even_slices(n_rows, rows_per_piece):
        piece = X[rows].tocsc()
        n_values_by_column = np.diff(piece.indptr)
        # A column's values lie together in the piece, and all move by the same distance.
        shift_by_column = next_free_place - piece.indptr[:-1]
        places = np.arange(piece.nnz) + np.repeat(shift_by_column, n_values_by_column)
        values[places] = piece.data
        row_of_value[places] = piece.indices + rows.start
        next_free_place += n_values_by_column

    return scipy.sparse.csc_array((values, row_of_value, column_starts), shape=(n_rows, n_columns))


def _temporary_array(length: int, dtype: DTypeLike) -> HostArray:
    """Make a vector in a temporary file. Though the file is closed here, it lasts as long as the vector does."""
    with tempfile.TemporaryFile() as file:
        mapped: HostArray = np.memmap(file, dtype, "w+", shape=max(length, 1))  # An empty file cannot be mapped.
    return mapped[:length]
