"""Keys: the columns that might tell the rows of a table apart, in a form that can be compared with another table's."""

import functools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dsel._input.column_values import as_column, from_objects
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
_LABELS_OF_INDEX = ("string", "categorical", "datetime64", "datetime", "date", "period")  # as pandas calls the kinds

# Words by which a name suggests an ID without being sure to, and words that rule that out.
_HINT_AT_ID = re.compile(r"(code|nr|no|num|number|name|tube|label)$")
_HINT_AT_ORDER = re.compile(r"order|rank|run|seq|inject|acqui|position|well|slot|batch|day|time")


class Side(NamedTuple):
    """Values from outside the table, with a row for each sample."""

    title: str  # what messages call it: the path of its file, or the name of its argument
    table: Table
    content: str = "class"  # what a row of the table lacks if it has no partner

    @property
    def other_remedy(self) -> str:
        """What the user can do if the IDs are in doubt."""
        if self.table.file is not None:
            return "name the ID with --id COLUMN, or --id COLUMN=COLUMN if the files call it differently"
        return f"make the ID the index of both X and {self.title}"

    @property
    def way_to_position(self) -> str:
        if self.table.file is not None:
            return f"to match by position, remove the IDs from {self.title}"
        return f"to go by position, pass the values of {self.title} alone, as .to_numpy() gives them"


@dataclass(frozen=True, eq=False)
class Key:
    """A column or a row label that may be an ID. Its values are compared as text."""

    name: str
    position: int | None  # None for a row label
    column: Column
    has_name: bool  # whether the file gives the name; if not, it is one such as "x0"
    is_row_names: bool
    is_index: bool = False  # whether it is a level of a pandas index
    begins_a_file: bool = False  # as IDs mostly do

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
        return self._respelt(_as_number)

    @functools.cached_property
    def as_names_in_r(self) -> dict[str, str]:
        """The same, with what R changes in the name of a column undone. It writes CD.0 for CD-0, and X1 for 1."""
        return self._respelt(_as_name_in_r)

    def _respelt(self, respell: Callable[[str], str]) -> dict[str, str]:
        respelt = {text: respell(text) for text in self.distinct_texts}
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
        return self.is_row_names or self.is_index or (self.has_name and identifiers.names_an_id(self.name))

    @property
    def may_be_named_as_id(self) -> bool:
        """Whether it has such a name as "Probe Nr" too, but none such as "run number"."""
        hints_at_id = _HINT_AT_ID.search(self.plain_name) and not _HINT_AT_ORDER.search(self.plain_name)
        return self.is_named_as_id or bool(hints_at_id)

    @functools.cached_property
    def holds_small_numbers(self) -> bool:
        """Whether it holds most of the numbers from 0 or 1 up to some n, as the order of a run or a rank does too."""
        return self.is_all_digits and max(map(int, self.distinct_texts), default=0) <= 2 * len(self.distinct_texts)

    @property
    def is_rising(self) -> bool:
        """Whether a key of digits never falls from one row to the next."""
        numbers = [int(text) for text in self.texts if text is not None]
        return numbers == sorted(numbers)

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
        stands_first = self.begins_a_file and self.has_name and self.is_all_digits
        return stands_first or identifiers.is_dense(np.sort(self.column.values))

    def _is_mere_row_numbers(self) -> bool:
        """1, 2, 3, ... is an ID only under a name such as "sample", which says that it is one."""
        if not self.counts_rows:
            return False
        return self.is_row_names or not self.is_named_as_id or self.plain_name in NAMES_OF_ROW_NUMBERS


def _as_number(text: str) -> str:
    return str(float(text)).removesuffix(".0") if _NUMBER.fullmatch(text) else text


def _as_name_in_r(text: str) -> str:
    with_full_stops = re.sub(r"\W", ".", text)
    return _as_number(re.sub(r"^X(?=[\d._])", "", with_full_stops))


def find_keys(table: Table, other_keys: Sequence[Key] = ()) -> list[Key]:
    """Give a table's index and row labels as keys, and then its columns: all of a narrow table, or the likeliest.

    `other_keys` are those of the table that it is to be matched with. They help to tell which columns are likely.
    """
    keys = keys_of_index(table)
    index_is_row_names = bool(keys)
    keys += [key_of_row_label(table, name) for name in table.row_labels if name != ROW_NAMES or not index_is_row_names]
    plain_matrices = [matrix for matrix in table.matrices if not matrix.transient]
    is_a_frame = table.names.given is not None and all(isinstance(one.values, np.ndarray) for one in plain_matrices)
    if plain_matrices and not table.n_variants and (table.file or is_a_frame):  # no other matrix holds IDs
        keys += keys_of_columns(table, _likely_columns(table, plain_matrices, other_keys))
    return keys


def holds_labels(index: Any) -> bool:
    """Tell whether a pandas index holds IDs. Numbers without a name may be left over from filtering or shuffling."""
    if index is None:
        return False
    levels = getattr(index, "levels", [index])
    return any(name is not None for name in index.names) or any(map(_holds_text_or_dates, levels))


def _holds_text_or_dates(level: Any) -> bool:
    return level.inferred_type in _LABELS_OF_INDEX


def keys_of_index(table: Table) -> list[Key]:
    """Give a key for each level of a table's pandas index, if that holds IDs."""
    if not holds_labels(table.index):
        return []
    keys = []
    for level, name in enumerate(table.index.names):
        column = as_column("The index", table.index.get_level_values(level))
        has_name = name is not None
        key_name = str(name) if has_name else ROW_NAMES
        keys.append(Key(key_name, None, column, has_name=has_name, is_row_names=not has_name, is_index=True))
    return keys


def pasted_key(table: Table, keys: Sequence[Key], part_names: Sequence[str]) -> list[Key]:
    """Give the parts of a format's ID as one key, if the table has them all. PLINK writes FID_IID into a VCF.

    A file without a header begins with the parts. The key stands in the place of the last.
    """
    parts = [key for name in part_names for key in keys if key.plain_name == name]
    if table.names.given is None and table.file is not None:
        parts = [key for position in range(len(part_names)) for key in keys if key.position == position]
    if len(part_names) < 2 or len(parts) != len(part_names):
        return []
    rows = zip(*(part.texts for part in parts), strict=True)
    column = from_objects([None if None in row else "_".join(row) for row in rows], categorical=True)
    return [Key("_".join(part_names).upper(), parts[-1].position, column, has_name=True, is_row_names=False)]


def key_of_row_label(table: Table, name: str) -> Key:
    is_row_names = name == ROW_NAMES
    return Key(name, None, table.row_labels[name], has_name=not is_row_names, is_row_names=is_row_names)


def keys_of_columns(table: Table, positions: Sequence[int]) -> list[Key]:
    declared = declared_columns(table)
    keys = []
    for position in positions:
        name = str(table.names.of_column(position))
        key = Key(
            name,
            position,
            table.column(position),
            has_name=name != f"x{position}",
            is_row_names=declared.get(position) == ROW_NAMES,
            begins_a_file=position == 0 and table.file is not None,
        )
        keys.append(key)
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
