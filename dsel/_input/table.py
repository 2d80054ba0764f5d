"""A table: numeric matrices, with the names and kinds of their columns."""

import collections
import difflib
import functools
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import array_api_compat
import numpy as np

from dsel._input.text.spelling import clean
from dsel._kernel import Array, library_of, load_backend

MISSING = "(missing)"  # as a level
ROW_NAMES = "row names"  # as a row label, and as a kind of column that is no candidate
TRANSPOSE = "If the samples run across the table, use --transpose, or pass X.T"


class Matrix(NamedTuple):
    columns: Array  # (w,) rising positions in the table
    values: Any  # (m, w): an array, or anything with shape and dtype that gives one for [:, a:b]
    transient: bool = False  # whether its dense form must never be held whole


class Column(NamedTuple):
    """Numbers with NaN for missing; or text, as indices into `labels` with -1 for missing.

    Numbers that come with `labels` are ranks: they stand for dates, or for numbers too long for a float.
    """

    values: Array
    text: bool = False
    labels: Any = None
    declared: bool = False  # whether its text is levels by its type, whatever it looks like
    ordered: bool = False  # whether the file or the frame gives the labels their order
    name: Any = None  # of a class

    @property
    def absent(self) -> Array:
        return self.values < 0 if self.text else self.values != self.values

    def take(self, rows: Array) -> "Column":
        """Row -1 is missing."""
        values = self.values[rows]
        return self._replace(
            values=np.where(rows < 0, -1 if self.text else np.nan, values) if rows.min() < 0 else values
        )

    def as_list(self) -> list[Any]:
        """The values as the user knows them, with None for missing."""
        values = zip(self.values.tolist(), self.absent.tolist(), strict=True)
        return [None if absent else v if self.labels is None else self.labels[int(v)] for v, absent in values]


class Loci(NamedTuple):
    """Where the columns of a .bed lie in the genome."""

    chromosomes: list[str]  # as they first appear
    chromosome: Array  # (p,) indices into those
    position: Array  # (p,)

    def of(self, j: int) -> tuple[str, int]:
        return self.chromosomes[self.chromosome[j]], int(self.position[j])


class Names(NamedTuple):
    """Column names by position; x0, x1, ... where the data has none."""

    width: int
    given: Sequence[Hashable] | None = None
    loci: Loci | None = None  # of the first columns; any others are covariates

    def locus(self, j: int) -> tuple[str, int] | None:
        return self.loci.of(j) if self.loci and j < len(self.loci.position) else None

    def of(self, columns: Any) -> list[Any]:
        return list(map("x{}".format if self.given is None else self.given.__getitem__, np.ravel(columns).tolist()))


@dataclass
class Table:
    n_rows: int
    names: Names
    matrices: list[Matrix]
    text: set[int] = field(default_factory=set)
    labels: dict[int, Sequence[Any]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    ordered: set[int] = field(default_factory=set)
    file: str | None = None
    genotypes: Callable[[int], list[str]] | None = None  # of a .bed: what a column's values stand for
    target: Column | None = None  # a class that came with the file, and is no column
    target_name: str | None = None
    class_notes: list[str] = field(default_factory=list)  # that hold if `target` is used
    row_labels: dict[str, Column] = field(default_factory=dict)  # from beside the table; no candidates unless named
    no_candidates: dict[int, str] = field(default_factory=dict)  # what such columns are, by the file's own account

    @classmethod
    def of_matrix(cls, values: Any, names: Sequence[Hashable] | None = None, transient: bool = False) -> "Table":
        m, p = values.shape
        return cls(m, Names(p, names), [Matrix(np.arange(p), values, transient)])

    @classmethod
    def of_columns(
        cls, n_rows: int, names: Names, columns: dict[int, Column], matrices: Sequence[Matrix] = ()
    ) -> "Table":
        """Stack columns of one type into a matrix; `matrices` holds any that are matrices already."""
        table = cls(n_rows, names, list(matrices))
        by_type = collections.defaultdict(list)
        for j, column in sorted(columns.items()):
            if column.values.shape != (n_rows,):
                raise ValueError(
                    f"Column {names.of(j)[0]!r} has shape {column.values.shape}, but X has {n_rows} rows; "
                    "give each column one value a row"
                )
            by_type[column.values.dtype].append(j)
            if column.text:
                table.text.add(j)
            if column.ordered:
                table.ordered.add(j)
            if column.labels is not None:
                table.labels[j] = column.labels
        for members in by_type.values():
            table.matrices.append(Matrix(np.array(members), np.stack([columns[j].values for j in members]).T))
        return table

    def column(self, j: int) -> Column:
        return self.columns([j])[j]

    def columns(self, wanted: Sequence[int]) -> dict[int, Column]:
        """On the host, with one copy from each matrix."""
        found = {}
        for columns, values, _ in self.matrices:
            places = np.minimum(np.searchsorted(columns, wanted), len(columns) - 1)
            if len(places := places[columns[places] == wanted]):
                for j, own in zip(columns[places].tolist(), _columns_on_host(values, places), strict=True):
                    found[j] = Column(own, j in self.text, self.labels.get(j), ordered=j in self.ordered)
        return found

    def beside(self, key: Any) -> Column | None:
        """The row label of that name, unless a column has it."""
        known = isinstance(key, str) and key in self.row_labels and key not in self.positions
        return self.row_labels[key] if known else None

    def adopt(self, keys: Sequence[Any]) -> None:
        """Make the row labels that are named into further columns."""
        for key in keys:
            if column := self.beside(key):
                j = self.names.width
                self.names = Names(j + 1, [*self.names.of(np.arange(j)), key], self.names.loci)
                self.matrices.append(Matrix(np.array([j]), column.values[:, None]))
                self.positions[key] = [j]
                self.text |= {j} if column.text else set()
                self.ordered |= {j} if column.ordered else set()
                self.labels |= {} if column.labels is None else {j: column.labels}

    @functools.cached_property
    def positions(self) -> dict[str, list[int]]:
        positions = collections.defaultdict(list)
        for j, name in enumerate(self.names.of(np.arange(self.names.width))):
            positions[str(name)].append(j)
        return dict(positions)

    def find(self, argument: str, key: Any) -> int:
        """The position of a column, from its name or its index."""
        p = self.names.width
        if isinstance(key, int):
            named = self.positions.get(str(key), []) if self.names.given is not None else []
            if not -p <= key < p:
                if named:
                    return self.find(argument, str(key))
                raise ValueError(f"{argument}: index {key} is out of range for {p} columns (counted from 0)")
            if named and key % p not in named and not isinstance(self.names.of(named[0])[0], str):
                raise ValueError(
                    f"{argument}: {key} is the index of one column and the name of another; "
                    f"give the name as text, such as '{key}'"
                )
            return key % p
        found = self.positions.get(str(key), [])
        if len(found) > 1:
            raise ValueError(f"{argument}: columns {found} are all named {key!r}; give the index instead")
        if not found:
            if any(key in labels for labels in self._row_names()):
                raise ValueError(f"{argument}: {key!r} names a row, not a column. {TRANSPOSE}")
            folded = {name.casefold(): name for name in (*self.positions, *self.row_labels)}
            close = [folded[name] for name in difflib.get_close_matches(str(key).casefold(), folded, 1)]
            hint = f"did you mean {close[0]!r}?" if close else f"the columns are {listed(list(self.positions))}"
            hint += f"; beside them are {listed(list(self.row_labels))}" if self.row_labels and not close else ""
            raise ValueError(f"{argument}: no column is named {key!r}; {hint}")
        return found[0]

    def _row_names(self) -> list[Sequence[Any]]:
        index = self.row_labels.get(ROW_NAMES)
        found = [self.labels.get(0), index.labels if index else None]
        return [labels for labels in found if labels is not None and 2 * len(labels) > self.n_rows]

    def find_typed(self, argument: str, text: str) -> int:
        """From the command line, where a number is an index unless a column has that name."""
        text = text if text in self.positions else clean(text)
        is_index = text not in self.positions and text.removeprefix("-").isdecimal()
        return self.find(argument, int(text) if is_index else text)

    def find_all(self, argument: str, keys: Sequence[Any]) -> list[int]:
        return list(dict.fromkeys(self.find(argument, key) for key in keys))


def on_host(values: Any) -> Array:
    return np.asarray(values) if library_of(values) is None else load_backend(None, values).to_host(values)


def _columns_on_host(values: Any, places: Array) -> Any:
    if library_of(values) in (None, "numpy"):
        return [np.asarray(values[:, at : at + 1])[:, 0] for at in places.tolist()]
    ops = load_backend(None, values)
    with ops.on_device():
        return ops.to_host(ops.take(values, places, 1)).T


def item_size(values: Any) -> int:
    """Bytes per value. The standard's dtypes do not say, so ask their namespace."""
    if hasattr(values.dtype, "itemsize"):
        return int(values.dtype.itemsize)
    xp = array_api_compat.array_namespace(values)
    if values.dtype == xp.bool:
        return 1
    return int((xp.iinfo if xp.isdtype(values.dtype, "integral") else xp.finfo)(values.dtype).bits // 8)


def listed(items: Sequence[Any], most: int = 6) -> str:
    """'a', 'b' and 3 more"""
    shown = ", ".join(map(repr, items[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"
