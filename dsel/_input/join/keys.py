"""Keys: the columns that might tell the rows of a table apart, in a form that can be compared with another table's."""

import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dsel._input.encoding import identifiers
from dsel._input.encoding.encode import FEW_VALUES
from dsel._input.recognition import declared_columns
from dsel._input.table import ROW_NAMES, Column, Matrix, Table
from dsel._typing import FloatArray

MAX_KEYS_PER_CLUE = 16  # a wide table must not pay much for the search
N_ROWS_SEARCHED = 64  # for the numbers of another table's keys
NEARLY_ALL = 0.9  # of the rows have an ID of their own, even if some are listed twice or have none
NAMES_OF_ROW_NUMBERS = ("index", "idx", "row")

_NUMBER = re.compile(r"[-+]?\d{1,15}(\.\d{0,15})?")  # a float holds 15 digits exactly


@dataclass(frozen=True, eq=False)
class Key:
    """A column or a row label that may be an ID. Its values are compared as text."""

    name: str
    position: int | None  # None for a row label
    column: Column
    has_name: bool  # whether the file gives the name; if not, it is one such as "x0"
    is_row_names: bool

    @functools.cached_property
    def texts(self) -> list[str | None]:
        """The value of each row, or None if it is missing. The number 7.0 is written 7."""
        texts: list[str | None] = []
        for value in self.column.as_list():
            if value is None:
                texts.append(None)
            elif isinstance(value, float):
                texts.append(str(value).removesuffix(".0"))
            else:
                texts.append(str(value))
        return texts

    @functools.cached_property
    def distinct_texts(self) -> set[str]:
        return {text for text in self.texts if text is not None}

    @functools.cached_property
    def as_numbers(self) -> dict[str, str]:
        """Each text as a spreadsheet would leave it, with 7 for 007 and 1.5 for 1.50.

        If that would make two IDs one, all texts stay as they are.
        """
        respelt = {
            text: str(float(text)).removesuffix(".0") if _NUMBER.fullmatch(text) else text
            for text in self.distinct_texts
        }
        if len(set(respelt.values())) < len(respelt):
            return {text: text for text in respelt}
        return respelt

    @functools.cached_property
    def plain_name(self) -> str:
        """The name without its case and punctuation. It is empty if the file gives no name."""
        return re.sub(r"[\W_]", "", self.name.casefold()) if self.has_name else ""

    @functools.cached_property
    def is_text(self) -> bool:
        """Whether any value is not a number."""
        return not all(map(_NUMBER.fullmatch, self.distinct_texts))

    @property
    def is_all_digits(self) -> bool:
        return all(map(str.isdecimal, self.distinct_texts))

    @functools.cached_property
    def is_mostly_unique(self) -> bool:
        """Whether there are over half as many distinct values as rows that have a value."""
        n_present = len(self.texts) - self.texts.count(None)
        return 2 * len(self.distinct_texts) > n_present

    @property
    def is_nearly_unique(self) -> bool:
        """Whether there are nearly as many distinct values as rows."""
        return len(self.distinct_texts) > NEARLY_ALL * len(self.texts)

    @functools.cached_property
    def counts_rows(self) -> bool:
        """Whether it is 0, 1, 2, ... or 1, 2, 3, ..., and so may say no more than the position of a row does."""
        first_text = self.texts[0]
        if first_text not in ("0", "1"):
            return False
        return all(text == str(number) for number, text in enumerate(self.texts, start=int(first_text)))

    @property
    def is_named_as_id(self) -> bool:
        """Whether it is the row names, or has a name such as "sample_id"."""
        return self.is_row_names or (self.has_name and identifiers.names_an_id(self.name))

    @functools.cached_property
    def is_id(self) -> bool:
        """Whether it is an ID on its own evidence, whatever the other table holds."""
        if self._is_mere_row_numbers():
            return False
        has_many_values = len(self.distinct_texts) > FEW_VALUES
        if self.is_named_as_id:
            return self.is_mostly_unique or has_many_values
        if self.column.text:
            return self.is_nearly_unique or (self.is_mostly_unique and has_many_values)
        # A measurement may never repeat either. So numbers must also stand first, or lie as densely as a counter's.
        never_repeats = len(self.distinct_texts) == len(self.texts)
        is_ranks = self.column.labels is not None  # of dates, for example, and ranks are always dense
        if not (has_many_values and never_repeats) or is_ranks:
            return False
        stands_first = self.position == 0 and self.has_name and self.is_all_digits
        return stands_first or identifiers.is_dense(np.sort(self.column.values))

    def _is_mere_row_numbers(self) -> bool:
        """1, 2, 3, ... is an ID only under a name such as "sample", which says that it is one."""
        if not self.counts_rows:
            return False
        return self.is_row_names or not self.is_named_as_id or self.plain_name in NAMES_OF_ROW_NUMBERS


def find_keys(table: Table, other_keys: Sequence[Key] = ()) -> list[Key]:
    """Give the row labels of a table as keys, and then its columns: all of a narrow table, or the likeliest.

    `other_keys` are those of the table that it is to be matched with. They help to tell which columns are likely.
    """
    label_keys = [key_of_row_label(table, name) for name in table.row_labels]
    plain_matrices = [matrix for matrix in table.matrices if not matrix.transient]
    if table.n_variants or not plain_matrices:  # genotypes and sparse matrices hold no IDs
        return label_keys
    return [*label_keys, *keys_of_columns(table, _likely_columns(table, plain_matrices, other_keys))]


def key_of_row_label(table: Table, name: str) -> Key:
    is_row_names = name == ROW_NAMES
    return Key(name, None, table.row_labels[name], has_name=not is_row_names, is_row_names=is_row_names)


def keys_of_columns(table: Table, positions: Sequence[int]) -> list[Key]:
    declared = declared_columns(table)
    keys = []
    for position in positions:
        name = str(table.names.of_column(position))
        has_name = name != f"x{position}"
        is_row_names = declared.get(position) == ROW_NAMES
        keys.append(Key(name, position, table.column(position), has_name=has_name, is_row_names=is_row_names))
    return keys


def _likely_columns(table: Table, plain_matrices: list[Matrix], other_keys: Sequence[Key]) -> list[int]:
    """Follow several clues to where an ID might be, and take the first few columns that each points to."""
    all_columns = range(table.names.width)
    positions_by_name = {} if table.names.given is None else table.positions
    with_most_labels = sorted(table.labels, key=lambda column: -len(table.labels[column]))
    named_as_ids = [positions[0] for name, positions in positions_by_name.items() if identifiers.names_an_id(name)]

    named_as_other_keys = []
    other_numbers: list[float] = []
    for key in other_keys:
        if key.has_name:
            named_as_other_keys += positions_by_name.get(key.name, [])
        if key.is_mostly_unique and not key.is_text:
            other_numbers += map(float, key.distinct_texts)

    clues: list[Sequence[int]] = [all_columns, all_columns[::-1], with_most_labels, named_as_ids, named_as_other_keys]
    if other_numbers:
        clues += [_columns_that_hold(np.array(other_numbers), matrix) for matrix in plain_matrices]
    likely_columns: set[int] = set()
    for columns in clues:
        likely_columns.update(columns[:MAX_KEYS_PER_CLUE])
    return sorted(likely_columns)


def _columns_that_hold(numbers: FloatArray, matrix: Matrix) -> list[int]:
    """List the columns whose first rows hold several of these numbers. Those with the most come first."""
    first_rows = np.sort(np.asarray(matrix.values[:N_ROWS_SEARCHED, :]), axis=0)
    is_new_value = first_rows[1:] != first_rows[:-1]
    n_held = np.sum(np.isin(first_rows[1:], numbers) & is_new_value, axis=0)
    most_first = np.argsort(-n_held, stable=True)
    columns: list[int] = matrix.columns[most_first[: np.count_nonzero(n_held > 1)]].tolist()
    return columns
