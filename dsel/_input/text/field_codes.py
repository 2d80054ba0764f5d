"""From rows of text to a grid of integer codes, so that each distinct field is interpreted only once.

This is also where the rows are checked. Blank rows and repeats of the header are skipped, and ragged rows are refused.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from dsel._input.notes import Note, note_listing
from dsel._input.text.numbering import Numbering
from dsel._input.text.rows import CodedBatch, TextRow, is_blank
from dsel._input.text.spelling import WORD, Meanings, clean, interpret, is_word
from dsel._typing import BoolArray, IntArray

MAX_WAITING_FIELDS = 1 << 18  # fields are Python strings until they are coded, so this bounds their memory
MAX_REMEMBERED_FIELDS = 1 << 17  # so many distinct fields are measurements, which seldom repeat
MAX_SHARE_OF_HEADERS = 0.1  # of the rows. If more are made of the columns' names, those are data


class FieldGrid(NamedTuple):
    """The data of a table of text, with each field as an index into `meanings`."""

    codes: IntArray  # (columns, rows)
    lines: IntArray  # (columns, rows) the line of the file on which each field stands
    meanings: Meanings
    place: str = "on line"  # what a message puts before one of those numbers

    def quote_first(self, column: int, is_marked: BoolArray) -> str:
        """Point the user to a column's field in the first marked row, as in: 'lost' on line 6."""
        row = is_marked.argmax()
        text = self.meanings.text[self.codes[column, row]]
        return f"{text!r} {self.place} {self.lines[column, row]}"


def code_rows(
    rows: Iterable[TextRow | CodedBatch], names: list[str] | None, n_columns: int, missing: Sequence[str]
) -> tuple[FieldGrid, list[Note]]:
    """Code the rows of data. `missing` holds the user's further spellings of a missing value."""
    # A row of data could look just like a single name, or like names that are all numbers.
    header = names if names and len(names) > 1 and any(map(is_word, names)) else None
    coder = _RowCoder(n_columns, header, missing)
    for row_or_batch in rows:
        if isinstance(row_or_batch, CodedBatch):
            coder.add_batch(row_or_batch)
        else:
            coder.add_row(row_or_batch)
    if not coder.data_lines:
        raise ValueError("the file has a header but no rows below it; if that line is data, use --no-header")

    notes = note_listing("header-repeated", "Lines that repeat the header were skipped", coder.repeated_header_lines)
    grid = coder.finish()
    if header is not None:
        _refuse_other_headers(grid, header)
    return grid, notes


def _refuse_other_headers(grid: FieldGrid, names: list[str]) -> None:
    """Refuse a row that is mostly made of the columns' names, but is no plain repeat of the header.

    It heads a second table, whose columns differ or stand in another order. Names can also be values, as where a
    ticked box holds its own name. But then they occur in ordinary rows too.
    """
    meanings = grid.meanings
    words = np.flatnonzero(meanings.flags == WORD)
    folded_names = {name.casefold() for name in names}
    is_name = np.zeros(len(meanings.flags), bool)
    is_name[words] = [word.casefold() in folded_names for word in meanings.text[words].tolist()]
    if not is_name.any():
        return
    n_names_in_row = np.count_nonzero(is_name[grid.codes], axis=0)
    rows = np.flatnonzero(n_names_in_row)
    min_names = max(sum(map(is_word, names)) / 2, 2)
    if n_names_in_row[rows].min() >= min_names and len(rows) <= MAX_SHARE_OF_HEADERS * len(n_names_in_row):
        raise ValueError(
            f"line {grid.lines[0, rows[0]]} is a second header, whose columns differ from the first's or stand in "
            "another order. Give both parts the same columns in the same order, as pandas.concat does"
        )


class _RowCoder:
    """Takes the rows in their order, and collects the codes of those that are data."""

    def __init__(self, n_columns: int, header: list[str] | None, missing: Sequence[str]) -> None:
        self.data_lines: list[int] = []
        self.repeated_header_lines: list[int] = []
        self._n_columns = n_columns
        self._header = header
        self._vocabulary = _Vocabulary(missing)
        self._coded_parts: list[IntArray] = []  # each (rows, columns)
        self._waiting_fields: list[str] = []  # of the rows that are not coded yet, row after row

    def add_row(self, row: TextRow) -> None:
        line, fields = row
        if is_blank(fields):
            return
        if len(fields) != self._n_columns:
            fields = self._drop_empty_surplus(row)
        header = self._header
        # One field is compared first, because that settles nearly every row.
        if header and clean(fields[-1]) == header[-1] and list(map(clean, fields)) == header:
            self.repeated_header_lines.append(line)
            return
        self.data_lines.append(line)
        self._waiting_fields += fields
        if len(self._waiting_fields) > MAX_WAITING_FIELDS:
            self._code_waiting_fields()

    def add_batch(self, batch: CodedBatch) -> None:
        if not self._is_all_data(batch):
            for row in batch.text_rows():
                self.add_row(row)
            return
        self._code_waiting_fields()  # they come first
        code_of_distinct_field = self._vocabulary.codes_of_distinct(batch.distinct_fields)
        self._coded_parts.append(code_of_distinct_field[batch.codes])
        self.data_lines += batch.lines

    def finish(self) -> FieldGrid:
        self._code_waiting_fields()
        codes = np.concatenate(self._coded_parts).T
        return FieldGrid(codes, np.broadcast_to(self.data_lines, codes.shape), self._vocabulary.meanings())

    def _drop_empty_surplus(self, row: TextRow) -> list[str]:
        """Cut a row to the table's width. Refuse it if it is too short, or if a value would be lost."""
        if len(row.fields) < self._n_columns or not is_blank(row.fields[self._n_columns :]):
            raise ValueError(
                f"line {row.line} has {len(row.fields)} fields, but the table has {self._n_columns} columns. Mend or "
                "remove the line (a field that holds the separator needs quotes), or set --delimiter or --skip-rows"
            )
        return row.fields[: self._n_columns]

    def _is_all_data(self, batch: CodedBatch) -> bool:
        """Tell from the rows' first and last fields alone that none is ragged, blank or a repeat of the header."""
        if batch.codes.shape[1] != self._n_columns:
            return False
        last_name = self._header[-1] if self._header else None
        for first_code, last_code in batch.codes[:, [0, -1]].tolist():
            last_field = clean(batch.distinct_fields[last_code])
            may_be_blank = not last_field and not clean(batch.distinct_fields[first_code])
            if may_be_blank or last_field == last_name:
                return False
        return True

    def _code_waiting_fields(self) -> None:
        codes = self._vocabulary.codes(self._waiting_fields)
        self._coded_parts.append(codes.reshape(-1, self._n_columns))
        self._waiting_fields.clear()


class _Vocabulary:
    """Gives each distinct field a code, and works out what the fields mean.

    When it remembers too many fields, it interprets them and starts afresh. A field that comes again after that gets a
    second code. So equal codes mean equal fields, but in a large table equal fields may have different codes.
    """

    def __init__(self, missing: Sequence[str]) -> None:
        self._missing = missing
        self._remembered = Numbering[str]()
        self._interpreted: list[Meanings] = []
        self._n_interpreted = 0

    def codes(self, fields: list[str]) -> IntArray:
        """Give the code of each field, in the smallest dtype that holds all codes so far."""
        if len(self._remembered) > MAX_REMEMBERED_FIELDS:
            self._interpret_and_forget()
        recent_codes = self._remembered.codes(fields)
        dtype = np.min_scalar_type(self._n_interpreted + len(self._remembered))
        codes: IntArray = recent_codes.astype(dtype) + self._n_interpreted
        return codes

    def codes_of_distinct(self, fields: list[str]) -> IntArray:
        """Do the same for fields that all differ. If they are too many to remember, they are not looked up."""
        if len(fields) <= MAX_REMEMBERED_FIELDS:
            return self.codes(fields)
        self._interpret_and_forget()
        self._interpreted.append(interpret(fields, self._missing))
        self._n_interpreted += len(fields)
        return np.arange(self._n_interpreted - len(fields), self._n_interpreted, dtype=np.uint32)

    def meanings(self) -> Meanings:
        """Give the meanings of all codes so far."""
        self._interpret_and_forget()
        return Meanings(
            text=np.concatenate([part.text for part in self._interpreted]),
            flags=np.concatenate([part.flags for part in self._interpreted]),
            value=np.concatenate([part.value for part in self._interpreted]),
            matched_missing=frozenset().union(*(part.matched_missing for part in self._interpreted)),
        )

    def _interpret_and_forget(self) -> None:
        if self._remembered:
            self._interpreted.append(interpret(list(self._remembered), self._missing))
            self._n_interpreted += len(self._remembered)
            self._remembered.clear()
