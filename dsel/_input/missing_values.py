"""The user's further codes for a missing value, among values that have their types already, as a frame's do."""

import math
from collections.abc import Sequence

import numpy as np

from dsel._input.table import Column, Matrix, Table
from dsel._input.text.spelling import numbers_among
from dsel._input.values import MatrixValues
from dsel._typing import HostArray


def with_codes_as_missing(table: Table, spellings: Sequence[str]) -> Table:
    """Make every value missing that equals one of the spellings, as text or as a number. Genotypes stay as they are."""
    if not spellings:
        return table
    masker = _Masker(spellings)
    masked = table.replace(
        matrices=table.matrices if table.n_variants else [masker.matrix(table, matrix) for matrix in table.matrices],
        target=None if table.target is None else masker.column(table.target),
        row_labels={name: masker.column(column) for name, column in table.row_labels.items()},
        joined={name: masker.column(column) for name, column in table.joined.items()},
    )
    return masked.replace(matched_missing=frozenset(masker.matched))


def column_with_codes_as_missing(column: Column, spellings: Sequence[str]) -> tuple[Column, set[str]]:
    """Do the same for one column. Also give the spellings that occur in it."""
    if not spellings:
        return column, set()
    masker = _Masker(spellings)
    return masker.column(column), masker.matched


class _Masker:
    """Masks values, and remembers which of the spellings it has met."""

    def __init__(self, spellings: Sequence[str]) -> None:
        self.spellings = spellings
        self.number_of_spelling = numbers_among(spellings)
        self.matched: set[str] = set()

    def column(self, column: Column) -> Column:
        if column.labels is None:
            return column._replace(values=self._numbers(column.values))
        values = column.values.copy()
        for spelling in self.spellings:
            number = self.number_of_spelling.get(spelling, math.nan)
            codes = [code for code, label in enumerate(column.labels) if str(label) == spelling or label == number]
            if codes:
                self.matched.add(spelling)
                values[np.isin(values, codes)] = -1 if column.text else np.nan
        return column._replace(values=values)

    def matrix(self, table: Table, matrix: Matrix) -> Matrix:
        if not isinstance(matrix.values, np.ndarray):
            self.matched.update(self.number_of_spelling)  # it stays on disk, so nothing can be said against them
            return matrix._replace(values=_MaskedColumns(matrix.values, list(self.number_of_spelling.values())))
        if table.labels.keys().isdisjoint(matrix.columns.tolist()):
            return matrix._replace(values=self._numbers(matrix.values))
        columns = table.fetch_columns(matrix.columns.tolist()).values()
        return matrix._replace(values=np.stack([self.column(column).values for column in columns]).T)

    def _numbers(self, values: HostArray) -> HostArray:
        for spelling, number in self.number_of_spelling.items():
            is_code = values == number
            if is_code.any():
                self.matched.add(spelling)
                values = np.where(is_code, np.nan, values)
        return values


class _MaskedColumns:
    """A matrix that is read on demand, with NaN in the place of some numbers."""

    def __init__(self, values: MatrixValues, codes: list[float]) -> None:
        self.values = values
        self.codes = codes
        self.shape = values.shape
        self.dtype = np.result_type(np.empty(0, values.dtype), np.float32)  # type: ignore[call-overload]

    def __getitem__(self, key: tuple[slice, slice]) -> HostArray:
        numbers: HostArray = np.array(self.values[key], self.dtype)
        numbers[np.isin(numbers, np.array(self.codes, self.dtype))] = np.nan
        return numbers
