"""Make a table from a file of several named arrays, such as a .npz or a .mat.

Such a file does not say what its arrays are for. That is told from their shapes and from the names in common use.
The arrays are NumPy's or SciPy's sparse ones. SciPy is untyped, so they are `Any` here.
"""

from collections.abc import Container, Iterable, Mapping
from typing import Any

from dsel._input.column_values import as_column
from dsel._input.frames import as_table
from dsel._input.library_types import is_sparse
from dsel._input.notes import Note, quoted_list
from dsel._input.read_options import ReadOptions
from dsel._input.table import Column, Names, Table

# Each in order of preference.
NAMES_FOR_THE_MATRIX = ("X", "x", "data", "fea")
NAMES_FOR_THE_CLASS = ("y", "Y", "label", "labels", "gnd", "target")
NAMES_FOR_THE_COLUMN_NAMES = ("names", "feature_names", "columns")


def table_of_named_arrays(arrays: Mapping[str, Any], options: ReadOptions) -> Table:
    """Take one matrix as the table, and give it the class, the column names and the row labels that lie beside it.

    If there is no matrix, each array is a column.
    """
    target_name = _first_present((options.target, *NAMES_FOR_THE_CLASS), arrays)
    matrix_name = _choose_matrix(arrays, target_name)
    if matrix_name is None:
        _refuse_structs(arrays)
        return as_table(arrays)

    unused = dict(arrays)
    matrix = unused.pop(matrix_name)
    table = as_table(matrix.T if options.transpose else matrix)

    target = None
    if target_name is not None:
        target = _class_column(target_name, unused.pop(target_name))

    names = table.names
    for key in NAMES_FOR_THE_COLUMN_NAMES:
        if key in unused and unused[key].shape == (names.width,):
            names = Names(names.width, unused.pop(key).astype(str).tolist())

    if unused:
        text = f"Arrays in the file that are no candidates: {quoted_list(list(unused))}."
        table = table.with_notes([Note("unused-arrays", text)])
    row_labels = _row_labels(unused, table.n_rows)
    return table.replace(names=names, target=target, target_name=target_name, row_labels=row_labels)


def _first_present(wanted: Iterable[str | None], present: Container[str | None]) -> str | None:
    return next((name for name in wanted if name in present), None)


def _choose_matrix(arrays: Mapping[str, Any], target_name: str | None) -> str | None:
    """Name the array that is the table: the only matrix, or else one with a usual name. None if there is no matrix."""
    matrix_names = [name for name, array in arrays.items() if _is_matrix(array) and name != target_name]
    if not matrix_names:
        return None
    if len(matrix_names) == 1:
        return matrix_names[0]
    usual_name = _first_present(NAMES_FOR_THE_MATRIX, matrix_names)
    if usual_name is None:
        raise ValueError(f"the file holds several matrices ({quoted_list(matrix_names)}); name the one to read X")
    return usual_name


def _is_matrix(array: Any) -> bool:
    """MATLAB gives two dimensions to a struct and to the empty [] too."""
    return bool(array.ndim == 2 and 0 not in array.shape and not array.dtype.names and array.dtype.kind != "V")


def _refuse_structs(arrays: Mapping[str, Any]) -> None:
    """MATLAB's structs and tables are loaded as arrays of records, which NumPy gives the kind "V"."""
    structs = [name for name, array in arrays.items() if array.dtype.names or array.dtype.kind == "V"]
    if structs:
        raise ValueError(f"{quoted_list(structs)} is a struct or table; save the matrix as X and the classes as Y")


def _class_column(name: str, classes: Any) -> Column:
    if is_sparse(classes):
        classes = classes.toarray().squeeze()
    return as_column(name, classes)


def _row_labels(arrays: Mapping[str, Any], n_rows: int) -> dict[str, Column]:
    """Keep the arrays that have one plain value for each row. The user may name one as the groups or a covariate."""
    row_labels = {}
    for name, array in arrays.items():
        is_complex = array.dtype.kind == "c"
        if array.shape == (n_rows,) and not array.dtype.names and not is_complex:
            row_labels[name] = as_column(name, array)
    return row_labels
