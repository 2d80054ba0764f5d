"""Numbers and words that stand for a missing value: those that the user names, and unmistakable ones such as -999."""

import functools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from dsel._input.encoding.column_ranges import SURE_CODES
from dsel._input.library_types import is_a
from dsel._input.notes import Note, quoted_list
from dsel._input.table import Column, Labels, Retyped, Table
from dsel._input.text.spelling import numbers_among
from dsel._input.values import MatrixValues, bytes_per_value
from dsel._kernel.arrays import even_slices, library_of
from dsel._kernel.registry import load_backend
from dsel._typing import Array, FloatArray, HostArray, IntArray

VALUES_SEARCHED_AT_ONCE = 1 << 22
CODES_AMONG_LABELS = frozenset({"-99", "-999", "-9999"})


def with_codes_as_missing(table: Table, spellings: Sequence[str]) -> Table:
    """Make every value missing that equals one of the spellings, as text or as a number. Genotypes stay as they are."""
    if not spellings:
        return table
    matched: set[str] = set()

    def mask(column: Column) -> Column:
        masked, matched_here = column_with_codes_as_missing(column, spellings)
        matched.update(matched_here)
        return masked

    matrices = list(table.matrices)
    single_columns: dict[int, Column] = {}
    for index, matrix in enumerate([] if table.n_variants else table.matrices):
        if not isinstance(matrix.values, np.ndarray):
            numbers = numbers_among(spellings)
            matched.update(numbers)  # it is not read here, so nothing can be said against them
            codes = np.outer(list(numbers.values()), np.ones(len(matrix.columns)))
            matrices[index] = matrix._replace(values=_masked(matrix.values, codes))
        elif table.labels.keys().isdisjoint(matrix.columns.tolist()):
            matrices[index] = matrix._replace(values=mask(Column(matrix.values)).values)
        else:  # its numbers may become floats, but its text must not
            single_columns |= {at: mask(column) for at, column in table.fetch_columns(matrix.columns.tolist()).items()}
    table = table.replace(
        matrices=matrices,
        target=None if table.target is None else mask(table.target),
        row_labels={name: mask(column) for name, column in table.row_labels.items()},
        joined={name: mask(column) for name, column in table.joined.items()},
        retype=table.retype and functools.partial(_retype_and_mask, table.retype, spellings),
    )
    return table.with_columns_replaced(single_columns).replace(matched_missing=frozenset(matched))


def _retype_and_mask(retype: Callable[[IntArray], Retyped], spellings: Sequence[str], rows: IntArray) -> Retyped:
    """Columns are typed again from their first values, which still hold the codes."""
    columns, notes = retype(rows)
    return {at: column_with_codes_as_missing(column, spellings)[0] for at, column in columns.items()}, notes


def column_with_codes_as_missing(column: Column, spellings: Sequence[str]) -> tuple[Column, set[str]]:
    """Do as `with_codes_as_missing` for one column. Also give the spellings that occur in it."""
    values = column.values
    matched = set()
    for spelling in spellings:
        number = _number_spelt(spelling)
        if column.labels is None:
            codes = [] if math.isnan(number) else [number]
        else:
            codes = [code for code, label in enumerate(column.labels) if str(label) == spelling or label == number]
        for code in codes:
            is_code = column.values == code
            if is_code.any():
                matched.add(spelling)
                values = np.where(is_code, -1 if column.text else np.nan, values)
    masked = column._replace(values=values)
    if matched and column.text:
        masked = masked.without_unused_labels()
    return masked, matched


@functools.lru_cache(64)  # every column of a wide table asks
def _number_spelt(spelling: str) -> float:
    return numbers_among([spelling]).get(spelling, math.nan)


def column_without_sure_codes(column: Column, table: Table) -> tuple[Column, list[Note]]:
    """Make the unmistakable codes missing in a target or a covariate of this table."""
    codes = _codes_among_labels(column.labels, table) if column.text else []
    if column.labels is None:
        codes = _find_sure_codes(column.values, table)
    if not codes:
        return column, []
    masked, _ = column_with_codes_as_missing(column, [str(code).removesuffix(".0") for code in codes])
    return masked, [_note_sure_codes({"y" if column.name is None else column.name: codes})]


def text_without_sure_codes(table: Table, positions: Sequence[int]) -> Table:
    """Do the same for some columns of text."""
    codes_by_column = {at: codes for at in positions if (codes := _codes_among_labels(table.labels[at], table))}
    if not codes_by_column:
        return table
    columns = table.fetch_columns(list(codes_by_column))
    masked = {position: column_without_sure_codes(column, table)[0] for position, column in columns.items()}
    note = _note_sure_codes({columns[position].name: codes for position, codes in codes_by_column.items()})
    return table.with_columns_replaced(masked).with_notes([note])


def without_sure_codes(table: Table, suspects: IntArray, rows: IntArray | None) -> Table:
    """Do the same for some columns of a table, to judge by some of its rows. If none has any, give the same table."""
    rows = np.arange(table.n_rows) if rows is None else rows
    codes_by_column = {}
    for part in even_slices(len(suspects), VALUES_SEARCHED_AT_ONCE // len(rows)):
        for column, values in zip(suspects[part].tolist(), table.fetch_matrix(suspects[part], rows), strict=True):
            if column not in table.labels and (codes := _find_sure_codes(values, table)):
                codes_by_column[column] = codes
    if not codes_by_column:
        return table

    all_codes = np.full((max(map(len, codes_by_column.values())), table.names.width), np.nan)
    for column, codes in codes_by_column.items():
        all_codes[: len(codes), column] = codes
    matrices = [
        matrix._replace(values=_masked(matrix.values, all_codes[:, matrix.columns])) for matrix in table.matrices
    ]
    note = _note_sure_codes({table.names.of_column(column): codes for column, codes in codes_by_column.items()})
    return table.replace(matrices=matrices).with_notes([note])


def _codes_among_labels(labels: Labels | None, table: Table) -> list[float]:
    """Among words, 999 may be the number of a clinic, but -999 can hardly be anything else."""
    spellings = CODES_AMONG_LABELS.intersection(map(str, () if labels is None else labels))
    return [float(spelling) for spelling in spellings.difference(table.read_options.not_missing)]


def _find_sure_codes(values: HostArray, table: Table) -> list[float]:
    """Find the usual codes that lie beyond all other values by more than their range, or are the only negative ones.

    A positive one must repeat, since a count can have a long tail. One that fills most rows may well mean "never".
    """
    with np.errstate(over="ignore"):
        is_code = np.isin(values.astype(np.float32), SURE_CODES)
    if not is_code.any():
        return []
    others = values[~is_code & np.isfinite(values)].astype(np.float64)
    if len(others) < np.count_nonzero(is_code) or others.min() == others.max():
        return []
    codes, n_rows = np.unique(values[is_code], return_counts=True)
    is_low = (codes < others.min() - np.ptp(others)) | ((codes < 0) & (others.min() >= 0))
    is_high = (codes > others.max() + np.ptp(others)) & (n_rows > 1)
    kept = np.array(list(numbers_among(table.read_options.not_missing).values()), np.float32)
    sure_codes: list[float] = codes[(is_low | is_high) & ~np.isin(codes.astype(np.float32), kept)].tolist()
    return sure_codes


def _note_sure_codes(codes_by_name: Mapping[Hashable, list[float]]) -> Note:
    spellings = sorted({f"{round(code, 2):.15g}" for codes in codes_by_name.values() for code in codes})
    sentence = (
        f"Read as a code for a missing value: {' and '.join(spellings)} in "
        f"{quoted_list(list(codes_by_name))}. If it is a real value, keep it with not_missing in dsel.read "
        f"(--not-missing={spellings[0]})."
    )
    return Note("codes-as-missing", sentence)


def _masked(values: MatrixValues, codes: FloatArray) -> MatrixValues:
    """Give a matrix with NaN in the place of its columns' codes (codes, columns). One on the host is not copied."""
    if np.isnan(codes).all():
        return values
    if is_a(values, "dask.array", "Array"):
        return _masked_with_numpy(values, codes)
    if library_of(values) in (None, "numpy"):
        return _MaskedColumns(values, codes)
    array: Any = values  # it has a library
    backend = load_backend(None, array)
    xp = backend.xp
    with backend.on_device():
        numbers: Array = array if xp.isdtype(array.dtype, "real floating") else xp.astype(array, backend.float_dtype)
        for row in codes.astype(np.float64 if bytes_per_value(numbers) == 8 else np.float32):
            numbers = xp.where(numbers == backend.to_device(row), xp.nan, numbers)
    return numbers


def _masked_with_numpy(values: Any, codes: FloatArray) -> HostArray:
    """Dask answers these calls of NumPy too, and its array stays lazy."""
    numbers: HostArray = values.astype(np.result_type(values.dtype, np.float32))
    for row in codes.astype(numbers.dtype):
        numbers = np.where(numbers == row, np.nan, numbers)
    return numbers


class _MaskedColumns:
    """A matrix that is masked as it is read."""

    ndim = 2

    def __init__(self, values: MatrixValues, codes: FloatArray) -> None:
        self.values = values
        self.codes = codes
        self.shape = values.shape
        self.dtype = np.result_type(np.empty(0, values.dtype), np.float32)  # type: ignore[call-overload]

    def __getitem__(self, key: tuple[slice, slice]) -> HostArray:
        _, columns = key
        return _masked_with_numpy(self.values[key], self.codes[:, columns])
