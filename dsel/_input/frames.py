"""Arrays, lists, frames and sparse matrices as a Table. No frame library is imported for the purpose."""

import collections
import dataclasses
import datetime
import decimal
import numbers
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import array_api_compat
import numpy as np

from dsel._input.encoding.encode import FEW_VALUES
from dsel._input.notes import Note
from dsel._input.table import ROW_NAMES, Column, Matrix, Names, Table, listed, on_host
from dsel._input.text import spelling
from dsel._input.text.spelling import Numbering
from dsel._input.with_notes import with_notes
from dsel._kernel import Array, library_of

NUMBER_KINDS = "biuf"
NESTED = "nested"
MANY_COLUMNS = 3  # of numbers as text; fewer may well be codes


def is_a(value: object, module: str, *names: str) -> bool:
    """isinstance, for a library that the caller has imported if the value is one of its types."""
    library = sys.modules.get(module)
    return library is not None and isinstance(value, tuple(getattr(library, name) for name in names))


def is_sparse(value: object) -> bool:
    return is_a(value, "scipy.sparse", "sparray", "spmatrix")


def as_table(X: Any) -> Table:
    table = _convert(X)
    if not table.names.width:
        raise ValueError(f"X has shape ({table.n_rows}, 0); it needs at least one column")
    return table


def _convert(X: Any) -> Table:
    if isinstance(X, Table):
        return X
    if is_a(X, "pandas", "DataFrame"):
        return _pandas_table(X)
    if is_a(X, "polars", "LazyFrame"):
        X = X.collect()
    if is_a(X, "polars", "DataFrame"):
        return _named_columns(X.columns, X.get_columns(), [dtype.is_nested() for dtype in X.dtypes])
    if is_a(X, "pyarrow", "Table", "RecordBatch"):
        return _arrow_table(X)
    sparse = is_a(X, "scipy.sparse", "sparray", "spmatrix")
    if isinstance(X, Mapping) and not sparse:
        return _named_columns(list(X), list(X.values()))
    if isinstance(X, list) and X and all(isinstance(row, Mapping) for row in X):
        keys = list({key: None for row in X for key in row})
        return _named_columns(keys, [[row.get(key) for row in X] for key in keys])
    if is_a(X, "jax.core", "Tracer"):
        raise ValueError("X is being traced by JAX; inside jit or vmap, use dsel.jax.select")
    if isinstance(X, np.ndarray) and X.dtype.names:
        return _named_columns(X.dtype.names, [X[name] for name in X.dtype.names])
    if is_a(X, "dask.dataframe", "DataFrame"):
        raise ValueError("X is a Dask frame; pass a numeric Dask array, such as X.to_dask_array(lengths=True)")
    if not (sparse or is_a(X, "dask.array", "Array") or library_of(X) not in (None, "numpy")):
        X = as_numpy("X", X)
    if len(X.shape) != 2:
        raise ValueError(f"X must have two dimensions, rows and columns; got shape {X.shape}")
    if any(size != size for size in X.shape):
        raise ValueError(f"X has the unknown shape {X.shape}; call X.compute_chunk_sizes() first")
    if isinstance(X, np.ndarray) and X.dtype.kind not in "biuf":
        return _named_columns(None, list(X.T))
    xp = np if isinstance(X.dtype, np.dtype) and library_of(X) != "jax" else array_api_compat.array_namespace(X)
    if X.dtype == object or not xp.isdtype(X.dtype, ("bool", "integral", "real floating")):
        raise ValueError(f"X has dtype {X.dtype}; this kind of array must hold booleans, integers or floats")
    return Table.of_matrix(SparseColumns(X), transient=True) if sparse else Table.of_matrix(X)


class SparseColumns:
    """A sparse matrix that is made dense a few columns at a time."""

    def __init__(self, matrix: Any, in_memory: bool = True) -> None:
        self.matrix = matrix.tocsc() if in_memory else matrix
        data = self.matrix.data if in_memory else None
        if (
            data is not None
            and self.matrix.has_canonical_format
            and np.all((data >= 0) & (data < 16) & (data == np.floor(data)))
        ):
            self.matrix = self.matrix.astype(np.uint8)
        self.shape, self.dtype = self.matrix.shape, self.matrix.dtype

    def __getitem__(self, key: tuple[slice, slice]) -> Array:
        return self.matrix[:, key[1]].toarray(order="C")


def as_numpy(argument: str, values: Any) -> Array:
    if isinstance(values, np.ma.MaskedArray):
        exact = values.dtype.kind == "f" or (values.dtype.kind in "biu" and values.itemsize < 8)
        data = values.data.astype(np.result_type(values.dtype, np.float32) if exact else object)
        data[np.ma.getmaskarray(values)] = np.nan
        return np.asarray(data)
    if isinstance(values, np.ndarray):
        return np.asarray(values, dtype=None if values.dtype.isnative else values.dtype.newbyteorder("="))
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"The rows of {argument} differ in length; give each row as many values") from error
    # NumPy would turn the numbers and NaN of a mixed list into text.
    return np.array(values, dtype=object) if array.dtype.kind in "US" else array


def _pandas_table(frame: Any) -> Table:
    names = Names(frame.shape[1], list(frame.columns))
    by_type, others, nested = collections.defaultdict(list), {}, []
    for j, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
            by_type[dtype].append(j)
        else:
            others[j] = frame.iloc[:, j]
            nested += [j] * bool(hasattr(dtype, "pyarrow_dtype") and _is_nested(dtype.pyarrow_dtype))
    matrices = [
        Matrix(np.array(members), (frame if len(members) == names.width else frame.iloc[:, members]).to_numpy())
        for members in by_type.values()
    ]
    table = _table(len(frame), names, others, nested, matrices)
    if frame.index.inferred_type == "string":
        return dataclasses.replace(table, row_labels={ROW_NAMES: as_column("The index", frame.index)})
    return table


def _is_nested(arrow_type: Any) -> bool:
    return bool(sys.modules["pyarrow"].types.is_nested(getattr(arrow_type, "storage_type", arrow_type)))


def _arrow_table(arrow: Any) -> Table:
    """pandas notes in the schema which columns were its index, and which were categorical."""
    pandas = arrow.schema.pandas_metadata or {}
    levels = {own["field_name"] for own in pandas.get("columns", ()) if own["pandas_type"] == "categorical"}
    named = zip(arrow.column_names, arrow.columns, strict=True)
    columns = [column.dictionary_encode() if name in levels else column for name, column in named]
    table = _named_columns(arrow.column_names, columns, list(map(_is_nested, arrow.schema.types)))
    index = pandas.get("index_columns", ())
    stored = {j: ROW_NAMES for j, name in enumerate(arrow.column_names) if name in index}
    return dataclasses.replace(table, no_candidates=table.no_candidates | stored)


def _named_columns(given: Sequence[Any] | None, values: Sequence[Any], nested: Sequence[bool] = ()) -> Table:
    return _table(None, Names(len(values), given), dict(enumerate(values)), np.flatnonzero(nested).tolist())


def _table(
    n_rows: int | None, names: Names, values: dict[int, Any], nested: list[int], matrices: Sequence[Matrix] = ()
) -> Table:
    columns = {j: Column(np.full(len(values[j]), np.nan)) for j in nested}
    columns |= {j: as_column(f"Column {names.of(j)[0]!r}", own) for j, own in values.items() if j not in columns}
    restored = _restore_numbers(columns, all_text=not matrices and all(own.text for own in columns.values()))
    n_rows = n_rows or (len(columns[0].values) if 0 in columns else 0)
    table = Table.of_columns(n_rows, names, columns | restored, matrices)
    table = dataclasses.replace(table, no_candidates=dict.fromkeys(nested, NESTED))
    if restored:
        return with_notes(
            table, (Note("text-as-numbers", f"Text that was read as numbers: {listed(names.of(sorted(restored)))}."),)
        )
    return table


def _restore_numbers(columns: dict[int, Column], all_text: bool) -> dict[int, Column]:
    """Numbers that have become text, as all do when a frame with a row of words is transposed.

    Text is also how users mark codes. So in other frames, only fractions that seldom repeat count as numbers.
    """
    found, measured = {}, []
    for j, column in columns.items():
        first = column.labels[0] if column.text and not column.declared and column.labels else None
        if first is None or spelling.is_word(str(first)):
            continue
        _, flags, value = spelling.interpret(list(map(str, column.labels)), ())
        numbers, kinds = value[value[:, 0] == value[:, 0], 0], np.bitwise_or.reduce(flags)
        if not kinds & (spelling.NOT_POINT | spelling.LEADING_ZERO) and len(np.unique(numbers)) == len(numbers):
            found[j] = Column(np.append(value[:, 0], np.nan)[column.values])
            measured += [j] * bool(2 * len(numbers) > len(column.values) and np.any(numbers != np.floor(numbers)))
    chosen = found if all_text and len(found) >= max(MANY_COLUMNS, len(columns) / 2) else measured
    return {j: found[j] for j in chosen if len(columns[j].labels) > FEW_VALUES}


def as_column(argument: str, values: Any) -> Column:
    """One value a row, from any container; shape (m, 1) will do."""
    try:
        return _column(argument, values)
    except TypeError as error:  # unhashable values
        raise ValueError(
            f"{argument} holds values that cannot be levels ({error}); convert them to text, or drop the column"
        ) from error


def _column(argument: str, values: Any) -> Column:
    if isinstance(values, Column):
        return values
    if is_a(values, "pandas", "DataFrame") and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if is_a(values, "pandas", "Series", "Index", "Categorical") or is_a(
        values, "pandas.api.extensions", "ExtensionArray"
    ):
        if not (isinstance(values.dtype, np.dtype) and values.dtype.kind in "biufc"):
            ordered = str(values.dtype) == "category"
            codes, labels = sys.modules["pandas"].factorize(values, sort=ordered)
            column = from_labels(codes, list(labels), ordered or str(values.dtype).startswith("dictionary"))
            return column._replace(ordered=ordered)
    elif is_a(values, "polars", "Series"):
        polars = sys.modules["polars"]
        if values.dtype.is_nested():
            raise TypeError(f"type {values.dtype}")
        fits_numpy = values.dtype.is_integer() and not values.null_count() and "128" not in str(values.dtype)
        if not (values.dtype.is_float() or fits_numpy):
            return from_objects(values.to_list(), values.dtype in (polars.Categorical, polars.Enum))
    elif is_a(values, "pyarrow", "Array", "ChunkedArray"):
        types = sys.modules["pyarrow"].types
        if types.is_floating(values.type) or (types.is_integer(values.type) and not values.null_count):
            return Column(values.to_numpy(zero_copy_only=False))
        return from_objects(values.to_pylist(), types.is_dictionary(values.type))
    array = as_numpy(argument, values if library_of(values) in (None, "numpy") else on_host(values))
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise ValueError(f"{argument} must have one dimension, a value for each row; got shape {array.shape}")
    if array.dtype.kind == "c":
        raise ValueError(f"{argument} is complex; pass its real part or its modulus")
    if array.dtype.kind in "biuf":
        return Column(array)
    if array.dtype.kind in "mM":
        labels, codes = np.unique(array, return_inverse=True)
        return Column(np.where(np.isnat(array), np.nan, codes), labels=labels)
    return from_objects(array.tolist(), False)


def from_objects(values: Sequence[Any], categorical: bool) -> Column:
    numbering = Numbering()
    codes = numbering.codes(values)
    absent = sys.modules["pandas"].NA if "pandas" in sys.modules else None
    present = np.array([not (v is None or v is absent or v != v) for v in numbering], bool)
    labels = [label for label, keep in zip(numbering, present, strict=True) if keep]
    return from_labels(np.where(present, np.cumsum(present) - 1, -1)[codes], labels, categorical)


def from_labels(codes: Array, labels: list[Any], categorical: bool = False) -> Column:
    """A column from indices into its distinct values, with -1 for missing."""
    kinds = set(map(type, labels))

    def all_are(*types: type) -> bool:
        return not categorical and all(issubclass(kind, types) for kind in kinds)

    numeric = all_are(numbers.Real, decimal.Decimal, np.bool_) and np.timedelta64 not in kinds
    if numeric and not (kinds and kinds <= {bool, np.bool_}) and all(abs(label) <= 1 << 53 for label in labels):
        return Column(np.array([*labels, np.nan], np.float64)[codes])
    if numeric or all_are(datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64):
        try:
            order = sorted(range(len(labels)), key=labels.__getitem__)
        except TypeError as error:
            raise TypeError(f"its dates or times cannot be put in order: {error}") from error
        return Column(np.append(np.argsort(order), np.nan)[codes], labels=[labels[i] for i in order])
    return Column(codes.astype(np.int8 if len(labels) < 128 else np.int32), True, labels, categorical)
