"""A table: numeric matrices, with the names and kinds of their columns.

Every input becomes a `Table`, whether it was a file, a frame or an array. Text is held as numbers too: as indices
into a list of the column's labels.

Saved results name `Names`, `Loci` and `Alleles` by this module and by the order of their fields. So they may not move,
and a new field goes at the end, with a default.
"""

import collections
import dataclasses
import functools
import itertools
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dsel._input.notes import Note
from dsel._input.read_options import ReadOptions
from dsel._input.values import MatrixValues, columns_on_host, part_on_host
from dsel._typing import BoolArray, FloatArray, HostArray, IntArray

MISSING = "(missing)"  # the label of the level that missing values form
SEX = "SEX"  # the name under which a genotype file's record of sex lies beside its table
SKIPPED_VARIANTS = "variants with a negative position"  # a kind of column that is no candidate
ROW_NAMES = "row names"  # the name of a row label, and a kind of column that is no candidate

Labels: TypeAlias = Sequence[Any] | HostArray  # the user's own values, which may be of any type


class Matrix(NamedTuple):
    """Columns of a table that have one dtype and are stored together."""

    columns: IntArray  # the position of each in the table, rising
    values: MatrixValues  # (rows, columns)
    transient: bool = False  # whether its dense form must never be held whole


class Column(NamedTuple):
    """One value for each row, on the host. There are three kinds:

    - Numbers, with NaN for a missing value.
    - Text, as indices into `labels`, with -1 for a missing value.
    - Ranks, which are numbers that index `labels`. They stand for dates, or for numbers too long for a float.
    """

    values: HostArray
    text: bool = False
    labels: Labels | None = None
    declared: bool = False  # whether its type says that the text is levels, even if it looks like numbers
    ordered: bool = False  # whether the file or the frame gives the labels their order
    name: Hashable = None
    ordinal: bool = False  # whether that order is one of size, as in an ordered categorical, and not only for show
    missing_words: tuple[str, ...] = ()  # words in a file, such as "NA", that may have been read as missing
    word: str | None = None  # a level beside the numbers, such as "Undetermined". Infinity stands for it

    @property
    def absent(self) -> BoolArray:
        """Which rows have a missing value."""
        if self.text:
            return self.values < 0
        # Booleans and integers cannot be NaN. Reading them anyway is slow if they are one column of a wide matrix.
        if self.values.dtype.kind in "biu":
            return np.zeros(self.values.shape, bool)
        is_nan: BoolArray = self.values != self.values
        return is_nan

    def take(self, rows: IntArray) -> "Column":
        """Give the values of some rows. The row -1 gives a missing value."""
        values = self.values[rows]
        if rows.min(initial=0) < 0:
            missing_value = -1 if self.text else np.nan
            values = np.where(rows < 0, missing_value, values)
        return self._replace(values=values)

    def without_unused_labels(self) -> "Column":
        """Renumber a column of text, so that it has only the labels that occur."""
        assert self.labels is not None
        occurs = np.bincount(self.values[self.values >= 0], minlength=len(self.labels)) > 0
        new_code = np.append(np.cumsum(occurs) - 1, -1).astype(self.values.dtype)  # The code -1 takes the last.
        return self._replace(values=new_code[self.values], labels=list(itertools.compress(self.labels, occurs)))

    def as_list(self) -> list[Any]:
        """Give the values as the user knows them, with None for a missing value."""
        labels = self.labels
        rows = zip(self.values.tolist(), self.absent.tolist(), strict=True)
        if labels is None:
            return [None if is_absent else value for value, is_absent in rows]
        return [None if is_absent else labels[int(value)] for value, is_absent in rows]


PLAIN_NUMBERS = Column(np.empty(0))  # as a type; see `Table.types`


class Loci(NamedTuple):
    """Where the columns of a genotype file lie in the genome."""

    chromosomes: list[str]  # their names, in the order in which they first appear
    chromosome: IntArray  # for each column, an index into those names
    position: IntArray  # for each column, its position on the chromosome


class Alleles(NamedTuple):
    """The two alleles of every variant. Few pairs are distinct, so a variant costs only a byte or two."""

    distinct_pairs: list[tuple[str, str]]  # the allele that a variant's value counts, and the other one
    pair_of_variant: IntArray  # (variants,) indices into `distinct_pairs`


def told_apart(alleles: tuple[str, str]) -> tuple[str, str]:
    """PLINK writes 0 for an unknown allele. The labels must differ all the same."""
    counted, other = alleles
    return ("A1", "A2") if counted == other else alleles


class Names(NamedTuple):
    """The names of a table's columns. They are x0, x1, ... where the data gives none."""

    width: int  # the number of columns
    given: Sequence[Hashable] | None = None
    loci: Loci | None = None  # of the first columns; any columns after those are covariates
    alleles: Alleles | None = None  # likewise

    def of(self, columns: ArrayLike) -> list[Any]:
        """Give the names of some columns. They are the user's own, and need not be text."""
        positions = np.ravel(columns).tolist()
        if self.given is None:
            return list(map("x{}".format, positions))
        return list(map(self.given.__getitem__, positions))

    def of_column(self, column: int) -> Hashable:
        """Give the name of one column."""
        return f"x{column}" if self.given is None else self.given[column]

    def of_all(self) -> list[Any]:
        """Give the names of all columns."""
        return self.of(np.arange(self.width))

    def locus(self, column: int) -> tuple[str, int] | None:
        """Give the chromosome and the position of a column, if it has them."""
        if self.loci is None or column >= len(self.loci.position):
            return None
        return self.loci.chromosomes[self.loci.chromosome[column]], int(self.loci.position[column])

    def alleles_of(self, column: int) -> tuple[str, str] | None:
        """Give the counted allele and the other one, if the column is a variant."""
        if self.alleles is None or column >= len(self.alleles.pair_of_variant):
            return None
        return told_apart(self.alleles.distinct_pairs[self.alleles.pair_of_variant[column]])

    def alleles_of_each(self, columns: IntArray) -> tuple[list[str | None], list[str | None]]:
        """Do the same for many columns at once. A column that is no variant has None in both lists."""
        assert self.alleles is not None
        pairs = np.array([*map(told_apart, self.alleles.distinct_pairs), (None, None)], object)
        pair_of_column = np.full(self.width, len(pairs) - 1)
        pair_of_column[: len(self.alleles.pair_of_variant)] = self.alleles.pair_of_variant
        counted, other = pairs[pair_of_column[columns]].T.tolist()
        return counted, other

    def genotype_labels(self, column: int) -> list[str]:
        """Say what the values 0 to 3 of a variant stand for, such as "G/G", "A/G", "A/A" and missing."""
        alleles = self.alleles_of(column)
        if alleles is None:
            return []
        counted, other = alleles
        return [f"{other}/{other}", f"{counted}/{other}", f"{counted}/{counted}", MISSING]


# What comes of typing a table's columns again, by some of its rows: the columns whose type may have changed, with a
# value for each of those rows, and the new notes on the types.
Retyped: TypeAlias = tuple[Mapping[int, Column], Sequence[Note]]


@dataclass(frozen=True)
class Table:
    """The values of a table, and all that its file or frame says about them. A column is known by its position."""

    n_rows: int
    names: Names
    matrices: Sequence[Matrix]  # each column is in exactly one of them
    # The type of each column that is more than plain numbers: a `Column` without its values, which a matrix holds.
    types: Mapping[int, Column] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    file: str | None = None
    n_variants: int = 0  # so many of the first columns are variants: calls with 3 for a missing one, or dosages
    # A class that came with the file and is no column, its name, and the notes that hold only if it is used.
    target: Column | None = None
    target_name: str | None = None
    class_notes: tuple[Note, ...] = ()
    replicates: Column | None = None  # the values of a class from outside, if each row has got the mean of several
    # Values that lie beside the table, such as the IDs of its rows. They become columns only if the user names them.
    row_labels: Mapping[str, Column] = field(default_factory=dict)
    # The columns that are no candidates by the file's own account, and what each is instead, such as ROW_NAMES.
    no_candidates: Mapping[int, str] = field(default_factory=dict)
    # Further values beside the table that are never IDs: a .fam's sex, or the other columns of a class file.
    joined: Mapping[str, Column] = field(default_factory=dict)
    covariates: Mapping[Hashable, Column] = field(default_factory=dict)  # likewise; they are all to be included
    index: Any = None  # the pandas index of the rows, if they came with one
    counted_alleles: Mapping[int, str] = field(default_factory=dict)  # of the columns of genotypes that are text

    # How the file was read.
    read_options: ReadOptions = field(default_factory=ReadOptions)
    target_file: str | None = None  # if the class came from another file
    matched_missing: Set[str] = frozenset()  # those of `read_options.missing` that occur
    missing_words: Mapping[int, tuple[str, ...]] = field(default_factory=dict)  # see `Column`
    as_classes: Mapping[int, Column] = field(default_factory=dict)  # columns with a word of `not_missing`, as text
    retype: Callable[[IntArray], Retyped] | None = None  # None if no type can depend on which rows are used
    type_notes: Sequence[Note] = ()  # those of the notes that it replaces

    @classmethod
    def of_matrix(
        cls, values: MatrixValues, names: Sequence[Hashable] | None = None, transient: bool = False
    ) -> "Table":
        """Make a table of one matrix of numbers."""
        n_rows, n_columns = values.shape
        return cls(n_rows, Names(n_columns, names), [Matrix(np.arange(n_columns), values, transient)])

    @classmethod
    def of_columns(
        cls, n_rows: int, names: Names, columns: Mapping[int, Column], matrices: Sequence[Matrix] = ()
    ) -> "Table":
        """Make a table of single columns, by their positions. `matrices` holds any others that are stacked already."""
        in_order = dict(sorted(columns.items()))
        for position, column in in_order.items():
            if column.values.shape != (n_rows,):
                raise ValueError(
                    f"Column {names.of_column(position)!r} has shape {column.values.shape}, but X has {n_rows} rows; "
                    "give each column one value a row"
                )
        types = {
            position: Column(PLAIN_NUMBERS.values, *column[1:])  # `_replace` would slow a wide table down
            for position, column in in_order.items()
            if column.labels is not None or column.word
        }
        return cls(n_rows, names, [*matrices, *_stack_by_dtype(in_order)], types)

    @functools.cached_property
    def text(self) -> set[int]:
        """The columns that hold text."""
        return {position for position, column in self.types.items() if column.text}

    @functools.cached_property
    def labels(self) -> dict[int, Labels]:
        """The labels of the columns that hold text or ranks."""
        return {position: column.labels for position, column in self.types.items() if column.labels is not None}

    @functools.cached_property
    def positions(self) -> dict[str, list[int]]:
        """The positions of the columns that have each name. This is slow for a wide table, so ask only if need be."""
        positions = collections.defaultdict(list)
        for position, name in enumerate(self.names.of_all()):
            positions[str(name)].append(position)
        return dict(positions)

    def column(self, position: int) -> Column:
        """Fetch one column to the host, with its name."""
        return self.fetch_columns([position])[position]

    def fetch_columns(self, positions: Sequence[int]) -> dict[int, Column]:
        """Fetch some columns to the host, with one copy from each matrix that holds any of them."""
        columns = {}
        for matrix in self.matrices:
            _, in_matrix = _locate(matrix, positions)
            if len(in_matrix) == 0:
                continue
            in_table = matrix.columns[in_matrix].tolist()
            for position, values in zip(in_table, columns_on_host(matrix.values, in_matrix), strict=True):
                columns[position] = self.types.get(position, PLAIN_NUMBERS)._replace(
                    values=values,
                    name=self.names.of_column(position),
                    missing_words=self.missing_words.get(position, ()),
                )
        return columns

    def fetch_matrix(self, positions: IntArray, rows: IntArray) -> FloatArray:
        """Fetch some rows of some columns to the host, as floats that hold them exactly: (columns, rows).

        Both must rise. Text stays the numbers of its labels.
        """
        parts = []
        for matrix in self.matrices:
            is_here, in_matrix = _locate(matrix, positions)
            if is_here.any():
                parts.append((is_here, part_on_host(matrix.values, rows, in_matrix)))
        values = np.empty((len(positions), len(rows)), np.result_type(np.float32, *(part for _, part in parts)))
        for is_here, part in parts:
            values[is_here] = part.T
        return values

    @property
    def names_beside(self) -> list[str]:
        """The names of all values that lie beside the table."""
        return list(dict.fromkeys([*self.row_labels, *self.joined]))

    def beside(self, name: object) -> Column | None:
        """Give the values of that name that lie beside the table, if there are any."""
        if not isinstance(name, str):
            return None
        return self.joined[name] if name in self.joined else self.row_labels.get(name)

    def row_label(self, name: object) -> Column | None:
        """Do as `beside`, except that a column of the same name hides the values."""
        return None if name not in self.names_beside or name in self.positions else self.beside(name)

    def typed_on(self, rows: IntArray) -> "Table":
        """Give the table with the types that its columns have in some rows. The other rows must not be used again."""
        if self.retype is None or len(rows) in (0, self.n_rows):
            return self
        columns, new_notes = self.retype(rows)
        place_of_row = np.full(self.n_rows, -1)
        place_of_row[rows] = np.arange(len(rows))
        changed = {position: column.take(place_of_row) for position, column in columns.items()}
        notes = [note for note in self.notes if note not in self.type_notes]
        return self.with_columns_replaced(changed).replace(notes=(*notes, *new_notes), retype=None)

    def with_columns_replaced(self, columns: Mapping[int, Column]) -> "Table":
        """Give a table with other values at some positions. Any old ones must be in NumPy's arrays."""
        if not columns:
            return self
        matrices = []
        for matrix in self.matrices:
            stays = ~np.isin(matrix.columns, list(columns))
            if stays.all():
                matrices.append(matrix)
            elif stays.any():
                matrices.append(Matrix(matrix.columns[stays], np.asarray(matrix.values)[:, stays]))
        addition = Table.of_columns(self.n_rows, self.names, columns, matrices)
        types = {position: column for position, column in self.types.items() if position not in columns}
        return self.replace(matrices=addition.matrices, types=types | dict(addition.types))

    def with_columns_added(self, columns: Mapping[Hashable, Column]) -> "Table":
        """Give a table that has some more columns at its end, by their names."""
        if not columns:
            return self
        width = self.names.width
        names = self.names._replace(width=width + len(columns), given=[*self.names.of_all(), *columns])
        return self.replace(names=names).with_columns_replaced(dict(enumerate(columns.values(), start=width)))

    def with_notes(self, notes: Iterable[Note]) -> "Table":
        """Give a table that has these notes after its own."""
        return self.replace(notes=(*self.notes, *notes))

    def replace(self, **changes: Any) -> "Table":
        """Do as `dataclasses.replace`, but spare the new table from working out its cached properties again."""
        table = dataclasses.replace(self, **changes)
        for cached, source in (("positions", "names"), ("text", "types"), ("labels", "types")):
            if cached in vars(self) and source not in changes:
                vars(table)[cached] = vars(self)[cached]
        return table


def _locate(matrix: Matrix, positions: Sequence[int] | IntArray) -> tuple[BoolArray, IntArray]:
    """Mark those of some columns of the table that a matrix holds, and give their indices in it."""
    nearest = np.minimum(np.searchsorted(matrix.columns, positions), len(matrix.columns) - 1)
    is_here = matrix.columns[nearest] == positions
    return is_here, nearest[is_here]


def _stack_by_dtype(columns: Mapping[int, Column]) -> list[Matrix]:
    """Make one matrix of the columns of each dtype. The columns come in the order of their positions."""
    positions_by_dtype = collections.defaultdict(list)
    for position, column in columns.items():
        positions_by_dtype[column.values.dtype].append(position)
    matrices = []
    for positions in positions_by_dtype.values():
        values = np.stack([columns[position].values for position in positions]).T
        matrices.append(Matrix(np.array(positions), values))
    return matrices
