"""The columns of a table that could tell its rows apart, in a form that can be compared with another table's."""

import functools
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dsel._input.encoding import identifiers
from dsel._input.encoding.encode import FEW_VALUES
from dsel._input.formats.arrays import MappedColumns
from dsel._input.table import ROW_NAMES, Column, Table
from dsel._kernel import Array

MOST_KEYS = 16  # of each kind; a wide table must not pay much for the search
SAMPLED_ROWS = 64
NEARLY_ALL = 0.9  # of the rows have an ID of their own, even if some are listed twice or have none
_NUMBER = re.compile(r"[-+]?\d{1,15}(\.\d{0,15})?")


@dataclass(eq=False)
class Key:
    name: str
    index: int | None  # None for a row label
    column: Column
    named: bool  # whether the name is the file's own
    row_names: bool

    @functools.cached_property
    def texts(self) -> list[str | None]:
        values = self.column.as_list()
        return [v if v is None else str(v).removesuffix(".0") if isinstance(v, float) else str(v) for v in values]

    @functools.cached_property
    def distinct(self) -> set[str]:
        return {text for text in self.texts if text is not None}

    @functools.cached_property
    def as_numbers(self) -> dict[str, str]:
        """007 as 7 and 1.50 as 1.5, as a spreadsheet leaves them; unless that would make two IDs one."""
        plain = {
            text: str(float(text)).removesuffix(".0") if _NUMBER.fullmatch(text) else text for text in self.distinct
        }
        return plain if len(set(plain.values())) == len(plain) else {text: text for text in plain}

    @functools.cached_property
    def is_text(self) -> bool:
        return not all(map(_NUMBER.fullmatch, self.distinct))

    @functools.cached_property
    def word(self) -> str:
        """The name, without its case and punctuation."""
        return re.sub(r"[\W_]", "", self.name.casefold()) if self.named else ""

    @functools.cached_property
    def seldom_repeats(self) -> bool:
        return 2 * len(self.distinct) > len(self.texts) - self.texts.count(None)

    @property
    def hardly_repeats(self) -> bool:
        return len(self.distinct) > NEARLY_ALL * len(self.texts)

    @functools.cached_property
    def counts_rows(self) -> bool:
        """Whether it is 0, 1, 2, ... or 1, 2, 3, ..., and so may say no more than the position does."""
        return self.texts[0] in ("0", "1") and all(
            text == str(i) for i, text in enumerate(self.texts, self.texts[0] == "1")
        )

    @property
    def says_id(self) -> bool:
        return self.row_names or (self.named and identifiers.names_an_id(self.name))

    @property
    def is_id(self) -> bool:
        """Whether it is an ID on its own evidence. A measurement may fail to repeat too."""
        if self.counts_rows and (self.row_names or not self.says_id or self.word in ("index", "idx", "row")):
            return False
        if self.says_id:
            return self.seldom_repeats or len(self.distinct) > FEW_VALUES
        if self.column.text:
            return self.hardly_repeats or (self.seldom_repeats and len(self.distinct) > FEW_VALUES)
        unique = len(self.distinct) == len(self.texts) > FEW_VALUES and self.column.labels is None
        leads = self.index == 0 and self.named and all(map(str.isdecimal, self.distinct))
        return unique and (leads or identifiers.is_dense(np.sort(self.column.values)))


def key_of(table: Table, where: int | str) -> Key:
    """From a column's position, or a row label's name."""
    if isinstance(where, str):
        return Key(where, None, table.row_labels[where], where != ROW_NAMES, where == ROW_NAMES)
    name, row_names = str(table.names.of(where)[0]), identifiers.declared(table).get(where) == ROW_NAMES
    return Key(name, where, table.column(where), name != f"x{where}", row_names)


def keys_of(table: Table, other: Iterable[Key] = ()) -> list[Key]:
    """All columns of a narrow table. Of a wide one, the likeliest, to judge also by the keys of the other table."""
    width, readable = table.names.width, [m for m in table.matrices if isinstance(m.values, np.ndarray | MappedColumns)]
    if not readable:  # genotypes, or a sparse matrix
        return [key_of(table, name) for name in table.row_labels]
    other = list(other)
    names = table.positions if table.names.given is not None else {}
    numbers = np.array(
        [float(text) for key in other if key.seldom_repeats and not key.is_text for text in key.distinct]
    )
    kinds = [
        range(width),
        range(width)[::-1],
        sorted(table.labels, key=lambda j: -len(table.labels[j])),
        [j for key in other if key.named for j in names.get(key.name, ())],
        [own[0] for name, own in names.items() if identifiers.names_an_id(name)],
        *(matrix.columns[_holding(matrix.values, numbers)].tolist() for matrix in readable if len(numbers)),
    ]
    columns = sorted({j for kind in kinds for j in kind[:MOST_KEYS]})
    return [key_of(table, where) for where in (*table.row_labels, *columns)]


def _holding(values: Array, numbers: Array) -> Array:
    """The columns whose first rows hold the most distinct ones of some numbers."""
    start = np.sort(values[:SAMPLED_ROWS, :], axis=0)
    found = np.sum(np.isin(start[1:], numbers) & (start[1:] != start[:-1]), axis=0)
    return np.argsort(-found, stable=True)[: np.count_nonzero(found > 1)]
