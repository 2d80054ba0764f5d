"""AnnData, as an object or a .h5ad: cells are rows, genes are columns, and `obs` lies beside them."""

import contextlib
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from dsel._extras import require
from dsel._input.frames import SparseColumns, as_column, as_table, is_a
from dsel._input.table import ROW_NAMES, Names, Table
from dsel._kernel import Array, even_slices

AT_ONCE = 1 << 18  # stored values that are regrouped at a time, in about 10 MB


def read_h5ad(path: Path) -> Table:
    """Only X, obs and var are opened: anndata's own backed mode would load every layer."""
    anndata, h5py = (require(name, "anndata", "Reading a .h5ad file") for name in ("anndata", "h5py"))
    try:
        file = h5py.File(path, "r")
    except OSError as error:
        raise EOFError(error) from error
    if not {"obs", "var"} <= file.keys():
        raise ValueError("this HDF5 file is not AnnData (it may be 10x, loom or BIOM); convert it to .h5ad or TSV")
    if "encoding-type" not in file.attrs or "X" not in file:  # an old layout
        return from_anndata(anndata.read_h5ad(path, backed="r" if "X" in file else None))
    X = file["X"] if isinstance(file["X"], h5py.Dataset) else anndata.io.sparse_dataset(file["X"])
    return _table(X, anndata.io.read_elem(file["obs"]), anndata.io.read_elem(file["var"]).index)


def from_anndata(data: Any) -> Table:
    if data.X is None:
        raise ValueError("The AnnData has no X; set X to the layer that is to be used")
    return _table(data.X, data.obs, data.var_names)


def _table(X: Any, obs: Any, names: Any) -> Table:
    if is_a(X, "h5py", "Dataset"):
        table = Table.of_matrix(X, transient=True)
    elif hasattr(X, "to_memory"):
        table = Table.of_matrix(
            SparseColumns(X if X.format == "csc" else _by_column(X), in_memory=False), transient=True
        )
    else:
        table = as_table(X)
    table.names = Names(len(names), list(names))
    table.row_labels[ROW_NAMES] = as_column("obs_names", obs.index)
    for name in obs.columns:
        with contextlib.suppress(ValueError):  # one that cannot be levels cannot be named either
            table.row_labels[str(name)] = as_column(name, obs[name])
    return table


def _by_column(X: Any) -> Any:
    """A matrix that is stored by row, regrouped by column in temporary files. Else each block would read it all."""
    (m, p), n_values = X.shape, len(X.group["data"])
    per_column = np.zeros(p, np.int64)
    for some in even_slices(n_values, AT_ONCE) if n_values else ():
        per_column += np.bincount(X.group["indices"][some], minlength=p)
    index_type = np.int32 if max(n_values, p) < 1 << 31 else np.int64  # SciPy's own choice, or it would copy
    starts: Array = np.append(0, np.cumsum(per_column)).astype(index_type)
    data, rows, free = _on_disk(n_values, X.dtype), _on_disk(n_values, index_type), starts[:-1].copy()
    for some in even_slices(m, max(AT_ONCE * m // max(n_values, 1), 1)):
        piece = X[some].tocsc()
        counts = np.diff(piece.indptr)
        places = np.repeat(free - piece.indptr[:-1], counts) + np.arange(piece.nnz)
        data[places], rows[places] = piece.data, piece.indices + some.start
        free += counts
    return require("scipy.sparse", "anndata", "Reading AnnData").csc_array((data, rows, starts), shape=(m, p))


def _on_disk(length: int, dtype: Any) -> Array:
    with tempfile.TemporaryFile() as file:  # it lasts as long as the map
        return np.memmap(file, dtype, "w+", shape=max(length, 1))[:length]
