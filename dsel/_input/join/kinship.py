"""The user's own kinship: a matrix, a frame or a file, whose rows are matched to those of the table."""

import math
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dsel._input.column_values import from_objects
from dsel._input.frames import as_table
from dsel._input.join.covariates import match_side
from dsel._input.join.keys import holds_labels
from dsel._input.join.matching import Side
from dsel._input.join.sides import join_as_paired, keys_of_side, shows_ids
from dsel._input.library_types import is_a
from dsel._input.notes import explained_by
from dsel._input.read_options import ReadOptions
from dsel._input.table import ROW_NAMES, Column, Names, Table
from dsel._options import MATRIX_IN_SETTINGS
from dsel._typing import FloatArray, IntArray

MAX_ID_COLUMNS = 2  # PLINK's FID and IID
MAX_ASYMMETRY = 1e-3  # as a share of the largest entry. Text rounds both halves alike, so this is generous
MAX_OVER_DIAGONAL = 2  # no entry of a covariance matrix exceeds its diagonal, but one from few calls may a little

GCTA_SUFFIX = ".grm.bin"


class OwnKinship(NamedTuple):
    matrix: FloatArray
    place: Column  # for each row of the table, its row in the matrix. It is missing if there is none

    def of_rows(self, rows: IntArray) -> FloatArray:
        places = self.place.values[rows].astype(np.intp)
        return self.matrix[np.ix_(places, places)].astype(np.float32)


def join_kinship(table: Table, kinship: Any) -> tuple[Table, OwnKinship]:
    """Give the table with the notes on the join, and the kinship."""
    is_file = isinstance(kinship, str | os.PathLike)
    if is_file and kinship == MATRIX_IN_SETTINGS:
        raise ValueError("The settings of a result do not hold its kinship matrix; pass that as kinship again")
    title = os.fspath(kinship) if is_file else "kinship"
    matrix, ids = _read_file(title, table) if is_file else _split(title, _in_memory(kinship, table))
    _check_values(title, matrix)
    matrix = matrix / np.abs(matrix).max()  # so that 32 bits can hold it
    side = Side(title, ids, content="kinship")
    with explained_by(table.notes):
        keys = keys_of_side(table, side)
        pairing = match_side(table, side, keys)
        matching = pairing.matching
        if matching is None and len(matrix) != table.n_rows:
            raise ValueError(
                f"{title} is a matrix of {len(matrix):,} x {len(matrix):,}, but the table has {table.n_rows:,} rows, "
                "and there are no IDs to match them by. Give a row and a column for each row of the table, also for "
                "those without a class, or give both IDs"
            )
        if matching is not None and matching.theirs.repeats and matching.table_ids != matching.side_ids:
            raise ValueError(f"{title} lists an ID more than once; keep one row and one column for each")
        table = join_as_paired(table, pairing, keys)
        return table, OwnKinship(matrix, pairing.bring(Column(np.arange(len(matrix)), name="kinship")))


def _in_memory(kinship: Any, table: Table) -> Table:
    """A frame that has the same labels on both sides has them as IDs, even if they are numbers."""
    if is_a(kinship, "pandas", "DataFrame") and kinship.index.is_unique and set(kinship.index) == set(kinship.columns):
        kinship = kinship[kinship.index]
        if shows_ids(table) and not holds_labels(kinship.index) and list(kinship.index) != list(range(len(kinship))):
            kinship = kinship.rename_axis("ID")
    try:
        return as_table(kinship)
    except (TypeError, ValueError) as error:
        raise ValueError("kinship must be None, True, False, a square matrix of numbers, or a path") from error


def _read_file(path: str, table: Table) -> tuple[FloatArray, Table]:
    """Read a square table, or GCTA's triangle. PLINK and GCTA put the IDs in a file beside it."""
    from dsel._input.files import read_table  # data in memory needs none of the readers
    from dsel._input.join.side_files import read_side_file

    if not os.path.exists(path) and os.path.exists(path + GCTA_SUFFIX):  # GCTA's users name it without its ending
        path += GCTA_SUFFIX
    if path.endswith(GCTA_SUFFIX):
        matrix = _read_triangle(path)
        ids = Table(len(matrix), Names(0), [], file=path)
    else:
        try:
            matrix, ids = _split(path, read_side_file(path, table, class_name=None, may_be_transposed=False))
        except ValueError as error:
            raise ValueError(f"A kinship must be square, as from plink2 --make-rel square. {error}") from error

    id_path = Path(path.removesuffix(".bin").removesuffix(".gz").removesuffix(".zst") + ".id")
    if id_path.exists():
        ids = read_table(id_path, ReadOptions(header=id_path.read_bytes().startswith(b"#")), blanks_may_separate=True)
        if ids.n_rows != len(matrix):
            raise ValueError(
                f"{id_path} lists {ids.n_rows:,} IDs, but {path} has {len(matrix):,} rows; copy both again"
            )
    elif path.endswith(GCTA_SUFFIX):
        raise ValueError(f"{path} needs its IDs; put {id_path.name} beside it")
    return matrix, ids


def _read_triangle(path: str) -> FloatArray:
    """The file holds the lower triangle, row by row, as floats of 32 bits."""
    entries = np.fromfile(path, "<f4")
    n_rows = (math.isqrt(8 * len(entries) + 1) - 1) // 2
    if n_rows * (n_rows + 1) // 2 != len(entries):
        raise ValueError(f"{path} has {len(entries):,} values, which fill no triangle; copy it again")
    matrix = np.zeros((n_rows, n_rows), np.float32)
    is_lower = np.tri(n_rows, dtype=bool)
    matrix[is_lower] = entries
    matrix.T[is_lower] = entries
    return matrix


def _split(title: str, square: Table) -> tuple[FloatArray, Table]:
    """Part a table into its matrix, and the IDs in its index, its first columns or its header."""
    n_rows, width = square.n_rows, square.names.width
    n_ids = width - n_rows
    if not 0 <= n_ids <= MAX_ID_COLUMNS or (n_ids and square.names.given is None and square.file is None):
        raise ValueError(f"{title} has {n_rows:,} rows and {width:,} columns; give a row and a column for each sample")
    if any(column >= n_ids for column in square.text):
        raise ValueError(f"{title} holds text in the column {square.names.of_column(max(square.text))!r}; give numbers")
    matrix = square.fetch_matrix(np.arange(n_ids, width), np.arange(n_rows))
    names = Names(n_ids, None if square.names.given is None else square.names.given[:n_ids])
    ids = Table.of_columns(n_rows, names, square.fetch_columns(range(n_ids)))
    ids = ids.replace(index=square.index, row_labels=square.row_labels, file=square.file)
    header = square.names.given or []
    if n_ids == 0 and not shows_ids(ids) and header and all(isinstance(name, str) for name in header):
        ids = ids.replace(row_labels={ROW_NAMES: from_objects(list(header), categorical=True)})
    return matrix, ids


def _check_values(title: str, matrix: FloatArray) -> None:
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0] + 1
        raise ValueError(f"{title} has no finite number in row {row:,} and column {column:,}; fill in the whole matrix")
    asymmetry = np.abs(matrix - matrix.T)
    if asymmetry.max(initial=0) > MAX_ASYMMETRY * np.abs(matrix).max(initial=0):
        row, column = np.unravel_index(asymmetry.argmax(), matrix.shape)
        raise ValueError(
            f"{title} is not symmetric: row {row + 1:,} has {matrix[column, row]:g} in column {column + 1:,}, but row "
            f"{column + 1:,} has {matrix[row, column]:g} in column {row + 1:,}. Give both halves, with the rows and "
            "the columns in the same order"
        )
    if not np.trace(matrix) > matrix.sum() / max(len(matrix), 1):
        raise ValueError(
            f"In {title}, a sample is no more like itself than like the others; give how alike the samples are, and "
            "not their distances or a constant"
        )
    if np.abs(matrix).max() > MAX_OVER_DIAGONAL * np.abs(matrix.diagonal()).max():
        raise ValueError(
            f"{title} is far from a covariance matrix, as KING's is for inbred lines: some entries dwarf its diagonal. "
            "Make it with plink2 --make-rel square, or with GEMMA or GCTA"
        )
