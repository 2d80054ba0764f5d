"""Convert the X that a user passes in memory into a Table: an array, a list, a dict, a frame or a sparse matrix.

The frame libraries are untyped, so their objects are `Any` here. None of them is imported for the purpose.
"""

import collections
import functools
import sys
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import array_api_compat
import numpy as np

from dsel._input.column_values import as_column, as_numpy, from_labels
from dsel._input.library_types import NUMBER_KINDS, is_a, is_sparse
from dsel._input.numbers_in_text import restore_numbers
from dsel._input.sparse_columns import SparseColumns
from dsel._input.table import ROW_NAMES, Column, Matrix, Names, Retyped, Table
from dsel._input.values import adopted
from dsel._kernel.arrays import library_of
from dsel._typing import IntArray

NESTED = "nested"  # a kind of column that is no candidate: its values are lists or records


def as_table(X: object) -> Table:
    """Convert X. An array of numbers is not copied, and stays on its device."""
    table = _convert(X)
    if table.names.width == 0:
        raise ValueError(f"X has shape ({table.n_rows}, 0); it needs at least one column")
    return table


def _convert(X: Any) -> Table:
    """Choose the conversion by the type of X."""
    if isinstance(X, Table):
        return X
    if is_a(X, "pandas", "DataFrame"):
        return _from_pandas(X)
    if is_a(X, "polars", "LazyFrame"):
        return _from_polars(X.collect())
    if is_a(X, "polars", "DataFrame"):
        return _from_polars(X)
    if is_a(X, "pyarrow", "Table", "RecordBatch"):
        return _from_arrow(X)
    if is_sparse(X):  # This comes before the dicts, because one of SciPy's sparse types is a dict.
        return _from_sparse(X)
    if isinstance(X, Mapping):
        return _from_columns(list(X), list(X.values()))
    if isinstance(X, list) and X and all(isinstance(row, Mapping) for row in X):
        return _from_records(X)
    if isinstance(X, np.ndarray) and X.dtype.names:
        return _from_columns(X.dtype.names, [X[name] for name in X.dtype.names])
    if is_a(X, "jax.core", "Tracer"):
        raise ValueError("X is being traced by JAX; inside jit or vmap, use dsel.jax.select, screen or rank")
    if is_a(X, "dask.dataframe", "DataFrame"):
        raise ValueError("X is a Dask frame; pass a numeric Dask array, such as X.to_dask_array(lengths=True)")
    return _from_array(X)


def _from_array(X: Any) -> Table:
    """Convert an array of any library, or anything else that NumPy can make an array of, such as a list of rows."""
    belongs_to_another_library = is_a(X, "dask.array", "Array") or library_of(X) not in (None, "numpy")
    if not belongs_to_another_library:
        X = as_numpy("X", X)
    elif isinstance(getattr(X, "_meta", None), np.ma.MaskedArray):  # Dask's example of its chunks
        X = X.map_blocks(functools.partial(as_numpy, "X"), meta=as_numpy("X", X._meta))
    _check_shape(tuple(X.shape))
    if isinstance(X, np.ndarray) and X.dtype.kind not in NUMBER_KINDS:
        return _from_columns(None, list(X.T))  # Each column may hold another type of value.
    _check_dtype(X)
    return Table.of_matrix(adopted(X))


def _from_sparse(X: Any) -> Table:
    _check_shape(X.shape)
    _check_dtype(X)
    return Table.of_matrix(SparseColumns(X), transient=True)


def _check_shape(shape: tuple[float, ...]) -> None:
    if len(shape) != 2:
        raise ValueError(f"X must have two dimensions, rows and columns; got shape {shape}")
    if any(size != size for size in shape):  # Dask gives NaN for a size that it has not computed.
        raise ValueError(f"X has the unknown shape {shape}; call X.compute_chunk_sizes() first")


def _check_dtype(X: Any) -> None:
    """Refuse an array, of any library, that holds anything but booleans, integers or floats."""
    # JAX's dtypes are NumPy's too, but only JAX knows that its bfloat16 is a float.
    numpy_can_judge = isinstance(X.dtype, np.dtype) and library_of(X) != "jax"
    xp = np if numpy_can_judge else array_api_compat.array_namespace(X)
    if X.dtype == object or not xp.isdtype(X.dtype, ("bool", "integral", "real floating")):
        raise ValueError(f"X has dtype {X.dtype}; this kind of array must hold booleans, integers or floats")


def _from_records(rows: list[Mapping[Hashable, object]]) -> Table:
    """Convert a list with a dict for each row. A key that a row lacks is a missing value."""
    names = list(dict.fromkeys(name for row in rows for name in row))
    columns = []
    for name in names:
        columns.append([row.get(name) for row in rows])
    return _from_columns(names, columns)


def _from_pandas(frame: Any) -> Table:
    """Take the plain numbers of each dtype as one matrix, and convert only the other columns one by one.

    An index of text gives the row names.
    """
    n_rows, n_columns = frame.shape
    positions_by_dtype = collections.defaultdict(list)
    other_columns = {}
    nested = []
    for position, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, np.dtype) and dtype.kind in NUMBER_KINDS:
            positions_by_dtype[dtype].append(position)
            continue
        other_columns[position] = frame.iloc[:, position]
        if hasattr(dtype, "pyarrow_dtype") and _is_nested(dtype.pyarrow_dtype):
            nested.append(position)

    matrices = []
    for positions in positions_by_dtype.values():
        is_whole_frame = len(positions) == n_columns
        part = frame if is_whole_frame else frame.iloc[:, positions]  # Choosing columns may copy them.
        matrices.append(Matrix(np.array(positions), part.to_numpy()))

    names = Names(n_columns, list(frame.columns))
    table = _assemble(names, other_columns, nested=nested, matrices=matrices, n_rows=n_rows).replace(index=frame.index)
    if frame.index.inferred_type == "string":
        return table.replace(row_labels={ROW_NAMES: as_column("The index", frame.index)})
    return table


def _from_polars(frame: Any) -> Table:
    nested = [position for position, dtype in enumerate(frame.dtypes) if dtype.is_nested()]
    return _from_columns(frame.columns, frame.get_columns(), nested=nested)


def _from_arrow(arrow_table: Any) -> Table:
    """If pandas made the table, its schema says which columns were categorical, and which were the index."""
    pandas_metadata = arrow_table.schema.pandas_metadata or {}
    descriptions = pandas_metadata.get("columns", ())
    categorical_names = {entry["field_name"] for entry in descriptions if entry["pandas_type"] == "categorical"}
    index_names = pandas_metadata.get("index_columns", ())

    names = arrow_table.column_names
    columns = []
    for name, column in zip(names, arrow_table.columns, strict=True):
        columns.append(column.dictionary_encode() if name in categorical_names else column)
    nested = [position for position, arrow_type in enumerate(arrow_table.schema.types) if _is_nested(arrow_type)]
    table = _from_columns(names, columns, nested=nested)

    index_columns = {position: ROW_NAMES for position, name in enumerate(names) if name in index_names}
    return table.replace(no_candidates={**table.no_candidates, **index_columns})


def _is_nested(arrow_type: object) -> bool:
    storage_type = getattr(arrow_type, "storage_type", arrow_type)  # An extension type wraps a plain one.
    return bool(sys.modules["pyarrow"].types.is_nested(storage_type))


def _from_columns(names: Sequence[Hashable] | None, columns: Sequence[object], *, nested: Sequence[int] = ()) -> Table:
    """Convert a table that is given column by column. `nested` holds the positions of the nested columns."""
    return _assemble(Names(len(columns), names), dict(enumerate(columns)), nested=nested)


def _assemble(
    names: Names,
    unconverted: Mapping[int, Any],
    *,
    nested: Sequence[int],
    matrices: Sequence[Matrix] = (),
    n_rows: int | None = None,
) -> Table:
    """Convert the user's columns, given by their positions, and make a table of them and of the ready `matrices`.

    A nested column cannot be used. It keeps its place, as a column of missing values that is no candidate.
    Without `n_rows`, the first column tells the number of rows.
    """
    columns = {position: Column(np.full(len(unconverted[position]), np.nan)) for position in nested}
    for position, values in unconverted.items():
        if position not in columns:
            columns[position] = as_column(f"Column {names.of_column(position)!r}", values)
    if n_rows is None:
        n_rows = len(columns[0].values) if columns else 0

    restored, notes = restore_numbers(columns, names, n_other_columns=names.width - len(columns))
    table = Table.of_columns(n_rows, names, {**columns, **restored}, matrices)
    undeclared_text = {position: column for position, column in columns.items() if column.text and not column.declared}
    return table.replace(
        notes=tuple(notes),
        type_notes=notes,
        no_candidates=dict.fromkeys(nested, NESTED),
        retype=functools.partial(_retype, undeclared_text, names) if undeclared_text else None,
    )


def _retype(columns: Mapping[int, Column], names: Names, rows: IntArray) -> Retyped:
    """Type the columns of text again. Without the other rows, they may hold only numbers, or text that spells them."""
    in_rows = {}
    for position, column in columns.items():
        remaining = column.take(rows).without_unused_labels()
        if remaining.labels:
            in_rows[position] = from_labels(remaining.values, list(remaining.labels))
    restored, notes = restore_numbers(in_rows, names, n_other_columns=names.width - len(columns))
    return {position: column for position, column in {**in_rows, **restored}.items() if not column.text}, notes
