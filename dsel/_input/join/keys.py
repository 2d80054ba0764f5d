"""Keys: the labels that might tell the rows of a table apart. Each is an index, row names or a column, as text."""

import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsel._input.column_values import as_column, from_objects
from dsel._input.encoding.encode import FEW_VALUES
from dsel._input.encoding.identifiers import declared_columns, is_dense, names_an_id
from dsel._input.table import ROW_NAMES, Column, Matrix, Table
from dsel._typing import FloatArray

MAX_KEYS_PER_CLUE = 16  # a wide table must not pay much for the search
N_ROWS_SEARCHED = 64  # for the numbers of another table's keys
NEARLY_ALL = 0.9  # of the rows have an ID of their own, even if some are listed twice or have none
PART_SEPARATOR = "_"  # in an ID of several parts. PLINK writes FID_IID into a VCF in the same way

_NUMBER = re.compile(r"[-+]?\d{1,15}(\.\d{0,15})?([eE][-+]\d\d)?")  # a float holds 15 digits exactly
_LABELS_OF_INDEX = ("string", "categorical", "datetime64", "datetime", "date", "period")  # as pandas calls the kinds

# Words by which a name suggests an ID without being sure to, and words that rule that out.
_HINT_AT_ID = re.compile(r"(code|nr|no|num|number|name|tube|label)$")
_HINT_AT_ORDER = re.compile(r"order|rank|run|seq|inject|acqui|position|well|slot|batch|day|time")


@dataclass(frozen=True, eq=False)
class Key:
    """Labels that may be an ID."""

    title: str  # what messages call it
    column: Column
    name: str = ""  # if the user's data gives one
    positions: tuple[int, ...] = ()  # of the columns that it is made of
    is_row_names: bool = False
    is_index: bool = False  # whether it comes from a pandas index
    begins_a_file: bool = False  # as IDs mostly do
    n_parts: int = 1

    @functools.cached_property
    def texts(self) -> list[str | None]:
        """The label of each row, or None if it is missing. The number 7.0 is written 7."""
        return [None if value is None else _as_text(value) for value in self.column.as_list()]

    @functools.cached_property
    def distinct(self) -> set[str]:
        return {text for text in self.texts if text is not None}

    @functools.cached_property
    def n_labelled(self) -> int:
        """The number of rows that have a label."""
        return len(self.texts) - self.texts.count(None)

    @property
    def repeats(self) -> bool:
        return len(self.distinct) < self.n_labelled

    @functools.cached_property
    def respelt(self) -> dict[str, str]:
        """Each label in a form that no spreadsheet or R changes. If that would make two one, all stay as they are."""
        plain_forms = {text: _plain_form(text) if self.column.text else text for text in self.distinct}
        are_still_distinct = len(set(plain_forms.values())) == len(plain_forms)
        return plain_forms if are_still_distinct else {text: text for text in plain_forms}

    @functools.cached_property
    def plain_name(self) -> str:
        """The name without its case and punctuation."""
        return re.sub(r"[\W_]", "", self.name.casefold())

    @functools.cached_property
    def has_words(self) -> bool:
        return self.column.labels is not None and not all(map(_NUMBER.fullmatch, self.distinct))

    @functools.cached_property
    def is_mostly_unique(self) -> bool:
        """Whether there are over half as many distinct labels as rows that have one."""
        return 2 * len(self.distinct) > self.n_labelled

    @property
    def is_nearly_unique(self) -> bool:
        return len(self.distinct) > NEARLY_ALL * len(self.texts)

    @functools.cached_property
    def counts_rows(self) -> bool:
        """Whether it is 0, 1, 2, ... or 1, 2, 3, ..., and so may say no more than the position of a row does."""
        first = self.texts[0]
        return first in ("0", "1") and all(text == str(row) for row, text in enumerate(self.texts, start=int(first)))

    @functools.cached_property
    def holds_small_numbers(self) -> bool:
        """Whether it holds most of the numbers up to some n, as the order of a run or a rank does too."""
        return all(text.isdecimal() and int(text) <= 2 * len(self.distinct) for text in self.distinct)

    @property
    def is_rising(self) -> bool:
        """Whether a key of digits never falls from one row to the next."""
        numbers = [int(text) for text in self.texts if text is not None]
        return numbers == sorted(numbers)

    @functools.cached_property
    def has_fractions(self) -> bool:
        """Whether it is a column of numbers with decimals, whose spelling is lost."""
        return bool(self.positions) and self.column.labels is None and any("." in text for text in self.distinct)

    @property
    def is_bare_index(self) -> bool:
        """Whether it is an index of numbers without a name, which may be left over from filtering or sorting."""
        return self.is_index and not self.name and not self.is_row_names

    @property
    def is_named_as_id(self) -> bool:
        """Whether it is called like "sample_id", or is row names or an index. Row numbers need a name that says so."""
        if self.counts_rows and self.plain_name in ("", "index", "idx", "row"):
            return False
        return self.is_row_names or names_an_id(self.name) or (self.is_index and not self.is_bare_index)

    @property
    def may_be_named_as_id(self) -> bool:
        """Whether it has such a name as "Probe Nr" too, but none such as "run number"."""
        hints_at_id = _HINT_AT_ID.search(self.plain_name) and not _HINT_AT_ORDER.search(self.plain_name)
        return self.is_named_as_id or bool(hints_at_id)

    @functools.cached_property
    def is_id(self) -> bool:
        """Whether it is an ID on its own evidence, whatever the other table holds."""
        has_many_values = len(self.distinct) > FEW_VALUES
        if self.is_named_as_id:
            return self.is_mostly_unique or has_many_values
        if self.counts_rows or self.is_index:
            return False
        if self.column.text:
            return self.is_nearly_unique or (self.is_mostly_unique and has_many_values)
        # A measurement may never repeat either. So numbers must also begin a file, or lie as densely as a counter's.
        if not has_many_values or len(self.distinct) < len(self.texts) or self.column.labels is not None:
            return False
        return (self.begins_a_file and all(map(str.isdecimal, self.distinct))) or is_dense(np.sort(self.column.values))


def _as_text(value: object) -> str:
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _plain_form(text: str) -> str:
    """A spreadsheet writes 7 for 007. In the name of a column, R writes CD.0 for CD-0, and X1 for 1."""
    if not _NUMBER.fullmatch(text):
        text = re.sub(r"^X(?=[\d._])", "", re.sub(r"\W", ".", text))
    parts = text.split(PART_SEPARATOR)
    return PART_SEPARATOR.join(_as_text(float(part)) if _NUMBER.fullmatch(part) else part for part in parts)


def joint_key(parts: Sequence[Key]) -> Key:
    """Make one key of several, such as the subject and the visit. A row that lacks a part has no label."""
    if len(parts) == 1:
        return parts[0]
    rows = zip(*(part.texts for part in parts), strict=True)
    labels = [None if None in row else PART_SEPARATOR.join(row) for row in rows]
    return Key(
        title=" and ".join(part.title for part in parts),
        column=from_objects(labels, categorical=True),
        name=" ".join(part.name for part in parts).strip(),
        positions=tuple(position for part in parts for position in part.positions),
        is_row_names=all(part.is_row_names for part in parts),
        is_index=all(part.is_index for part in parts),
        n_parts=len(parts),
    )


def find_keys(table: Table, other_keys: Sequence[Key] = ()) -> list[Key]:
    """Give a table's index and row labels as keys, and then its columns: all of a narrow table, or the likeliest.

    `other_keys` are those of the table that it is to be matched with. They help to tell which columns are likely.
    """
    keys = keys_of_index(table)
    keys += [key_of_row_label(table, name) for name in table.row_labels if name != ROW_NAMES or table.index is None]
    matrices = [matrix for matrix in table.matrices if not matrix.transient]
    is_a_frame = table.names.given is not None and all(isinstance(one.values, np.ndarray) for one in matrices)
    if matrices and not table.n_variants and (table.file or is_a_frame):  # no other matrix holds IDs
        keys += keys_of_columns(table, _likely_columns(table, matrices, other_keys))
    return _as_plink_means_them([key for key in keys if key.distinct])


def _as_plink_means_them(keys: list[Key]) -> list[Key]:
    """An IID need be unique only together with its FID. On their own, FID, PAT and MAT name other people."""
    key_of_name = {key.plain_name: key for key in keys}
    if "iid" not in key_of_name:
        return keys
    own_keys = [key for key in keys if key.plain_name not in ("fid", "pat", "mat")]
    if "fid" in key_of_name:
        own_keys.append(joint_key([key_of_name["fid"], key_of_name["iid"]]))
    return own_keys


def holds_labels(index: Any) -> bool:
    """Tell whether a pandas index has a name, or holds text or dates."""
    if index is None:
        return False
    has_labels = any(level.inferred_type in _LABELS_OF_INDEX for level in getattr(index, "levels", [index]))
    return has_labels or any(name is not None for name in index.names)


def keys_of_index(table: Table) -> list[Key]:
    """Give a key for each level of a table's pandas index, and one for all levels together."""
    if table.index is None:
        return []
    keys = []
    for level, name in enumerate(table.index.names):
        column = as_column("The index", table.index.get_level_values(level))
        if name is None:
            keys.append(Key("the index", column, is_row_names=holds_labels(table.index), is_index=True))
        else:
            keys.append(Key(repr(name), column, str(name), is_index=True))
    if len(keys) > 1:
        keys.append(joint_key(sorted(keys, key=lambda key: key.plain_name)))
    return keys


def key_of_row_label(table: Table, name: str) -> Key:
    if name == ROW_NAMES:
        return Key("the row names", table.row_labels[name], is_row_names=True)
    return Key(repr(name), table.row_labels[name], name)


def keys_of_columns(table: Table, positions: Sequence[int]) -> list[Key]:
    declared = declared_columns(table)
    keys = []
    for position in positions:
        name = str(table.names.of_column(position))
        column = table.column(position)
        if declared.get(position) == ROW_NAMES:
            keys.append(Key("the row names", column, positions=(position,), is_row_names=True))
        elif name == f"x{position}":
            keys.append(Key(f"column {position}", column, positions=(position,)))
        else:
            keys.append(Key(repr(name), column, name, (position,), begins_a_file=position == 0 and bool(table.file)))
    return keys


def _likely_columns(table: Table, matrices: list[Matrix], other_keys: Sequence[Key]) -> list[int]:
    """Follow several clues to where an ID might be, and take the first few columns that each points to."""
    positions_by_name = {} if table.names.given is None else table.positions
    named_as_ids = [positions[0] for name, positions in positions_by_name.items() if names_an_id(name)]
    if other_keys and all(key.is_bare_index for key in other_keys):  # the usual call with a Series must stay quick
        return named_as_ids[:MAX_KEYS_PER_CLUE]

    all_columns = range(table.names.width)
    with_most_labels = sorted(table.labels, key=lambda column: -len(table.labels[column]))
    namesakes = [position for key in other_keys for position in positions_by_name.get(key.name, [])]
    clues: list[Sequence[int]] = [all_columns, all_columns[::-1], with_most_labels, named_as_ids, namesakes]
    numbers = [float(text) for key in other_keys if key.is_mostly_unique and not key.has_words for text in key.distinct]
    if numbers:
        clues += [_columns_that_hold(np.array(numbers), matrix) for matrix in matrices]
    return sorted({column for columns in clues for column in columns[:MAX_KEYS_PER_CLUE]})


def _columns_that_hold(numbers: FloatArray, matrix: Matrix) -> list[int]:
    """List the columns whose first rows hold several of these numbers. Those with the most come first."""
    first_rows = np.sort(np.asarray(matrix.values[:N_ROWS_SEARCHED, :]), axis=0)
    is_new_value = first_rows[1:] != first_rows[:-1]
    n_held = np.sum(np.isin(first_rows[1:], numbers) & is_new_value, axis=0)
    most_first = np.argsort(-n_held, stable=True)
    columns: list[int] = matrix.columns[most_first[: np.count_nonzero(n_held > 1)]].tolist()
    return columns
