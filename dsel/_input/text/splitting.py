"""From lines of delimited text to rows of fields.

There are three parsers, which give the same fields. Python's `csv` module copes with any line, but makes a string for
each field. The other two are much faster, but are trusted only with plain lines. Arrow's reads large tall tables.
NumPy's is faster if a table is wide, or small, or has short fields as genotypes do.
"""

import csv
import itertools
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import DTypeLike

from dsel._input.text.numbering import Numbering
from dsel._input.text.rows import HEAD_ROWS, CodedBatch, TextRow, is_blank
from dsel._typing import HostArray, IntArray

FIELDS_PER_BATCH = 1 << 19  # bounds the memory that a parser takes at a time
MIN_LINES_FOR_ARROW = 2000  # in a full batch
MAX_SHORT_FIELD = 7  # characters on average, with the separator
LAST_BYTE_SHIFT = 56  # a right shift by so many bits leaves the last of a little-endian integer's eight bytes

NumberedLine = tuple[int, str]  # as `enumerate` gives it: the line's number, counted from 1, and its text
CodedFields = tuple[IntArray, list[str]]  # the `codes` and the `distinct_fields` of a `CodedBatch`


def split_lines(lines: Iterable[str], separator: str, n_skipped: int) -> Iterator[TextRow | CodedBatch]:
    """Split a file's lines into rows: the head one by one, and the rest in batches for as long as the lines allow it.

    The first `n_skipped` lines come out as blank rows, whatever they hold.
    """
    numbered_lines = enumerate(lines, 1)
    unskipped_lines = (line if number > n_skipped else "\n" for number, line in numbered_lines)
    rows = split_one_by_one(unskipped_lines, separator)
    numpy_can_split = separator != " " and separator.isascii()
    if not numpy_can_split:
        yield from rows
        return

    n_head_rows = 0
    for row in rows:
        yield row
        if not is_blank(row.fields):
            n_head_rows += 1
        if n_head_rows == HEAD_ROWS:
            # The csv module does not read ahead, so `numbered_lines` stands at the line after this row.
            yield from _split_in_batches(numbered_lines, separator, n_fields=len(row.fields))
            return


# Python's parser


def split_one_by_one(lines: Iterable[str], separator: str, first_line: int = 1) -> Iterator[TextRow]:
    """Split lines with the `csv` module. The separator " " stands for any run of spaces and tabs."""
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reached_the_end = False

    def watched_lines() -> Iterator[str]:
        nonlocal reached_the_end
        yield from lines
        reached_the_end = True

    reader = csv.reader(watched_lines(), delimiter=separator, skipinitialspace=True)
    line = first_line
    try:
        for fields in reader:
            next_line = first_line + reader.line_num
            spans_lines = next_line > line + 1
            # A quote that is never closed swallows rows, up to the end of the file or the next quote.
            if reached_the_end or (spans_lines and _has_swallowed_rows(fields, separator)):
                raise csv.Error("it runs over the rows below")
            yield TextRow(line, fields)
            line = next_line
    except csv.Error as error:
        raise ValueError(f'line {line} opens a quote (") that is not closed, or has a huge field: {error}') from error


def _has_swallowed_rows(fields: list[str], separator: str) -> bool:
    """Tell whether a quoted field holds a whole line with as many separators as a row has."""
    if separator == " ":
        return False  # any sentence is full of blanks
    separators_in_a_row = max(len(fields) - 1, 1)
    for field in fields:
        whole_lines = field.split("\n")[1:-1]
        if any(line.count(separator) >= separators_in_a_row for line in whole_lines):
            return True
    return False


# The fast parsers


def _split_in_batches(
    numbered_lines: Iterator[NumberedLine], separator: str, n_fields: int
) -> Iterator[TextRow | CodedBatch]:
    """Split lines a batch at a time. From the first batch that is not plain, all lines are split one by one."""
    lines_per_batch = max(FIELDS_PER_BATCH // n_fields, 1)
    while batch_lines := list(itertools.islice(numbered_lines, lines_per_batch)):
        batch = _split_batch(batch_lines, separator)
        if batch is None:
            first_line, _ = batch_lines[0]
            remaining_lines = (line for _, line in itertools.chain(batch_lines, numbered_lines))
            yield from split_one_by_one(remaining_lines, separator, first_line)
            return
        yield batch


def _split_batch(numbered_lines: list[NumberedLine], separator: str) -> CodedBatch | None:
    """Split lines with a fast parser. Give None unless they are plain rows of one length, one to a line."""
    line_numbers = [number for number, line in numbered_lines if not line.isspace()]
    lines = [line for _, line in numbered_lines if not line.isspace()]
    if not lines or any(_has_awkward_quotes(line) for line in lines if '"' in line):
        return None
    n_fields = lines[0].count(separator) + 1  # or fewer, if some separators stand in quotes
    is_large_and_tall = len(lines) >= max(MIN_LINES_FOR_ARROW, FIELDS_PER_BATCH / 2 / n_fields)
    has_long_fields = len(lines[0]) > MAX_SHORT_FIELD * n_fields
    parse = _parse_with_arrow if is_large_and_tall and has_long_fields else _parse_with_numpy
    try:
        codes, distinct_fields = parse(lines, separator)
    except ValueError:  # the rows differ in length
        return None
    if len(codes) != len(lines) or "\n" in "".join(distinct_fields):  # a quoted field runs past the end of its line
        return None
    return CodedBatch(line_numbers, codes, distinct_fields)


def _has_awkward_quotes(line: str) -> bool:
    """Tell whether a quote stays open, or follows a blank. The two parsers would read such a line differently."""
    return line.count('"') % 2 == 1 or ' "' in line


def _parse_with_arrow(lines: list[str], separator: str) -> CodedFields:
    import pyarrow
    import pyarrow.csv

    names = [str(column) for column, _ in enumerate(next(csv.reader(lines, delimiter=separator)))]
    data = "".join(lines).encode()
    table = pyarrow.csv.read_csv(
        pyarrow.BufferReader(data),
        pyarrow.csv.ReadOptions(use_threads=False, block_size=len(data), column_names=names),
        pyarrow.csv.ParseOptions(delimiter=separator),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pyarrow.string())),
    )
    fields = pyarrow.concat_arrays([chunk for column in table.columns for chunk in column.chunks]).dictionary_encode()
    codes = np.asarray(np.from_dlpack(fields.indices), np.int32)  # `to_numpy` would import pandas
    return codes.reshape(len(names), -1).T, fields.dictionary.to_pylist()


def _parse_with_numpy(lines: list[str], separator: str) -> CodedFields:
    """Take the first eight bytes of each field as one integer, its *key*, and number the keys. Integers sort fast.

    A key that uses all eight bytes may stand for a longer field. Columns with such a key are parsed again, as strings.
    """
    # NumPy turns text into bytes as Latin-1. After this detour, those bytes are the field's UTF-8.
    keys = _parse([line.encode().decode("latin-1") for line in lines], separator, "S8").view("<u8")
    long_columns = np.flatnonzero(keys.max(axis=0) >> LAST_BYTE_SHIFT)
    keys[:, long_columns] = 0
    sorted_keys = np.sort(keys, axis=None)
    is_new_key = np.append(True, sorted_keys[1:] != sorted_keys[:-1])
    distinct_keys = sorted_keys[is_new_key]
    codes = np.searchsorted(distinct_keys, keys)
    short_fields = [field.decode() for field in distinct_keys.view("S8").tolist()]

    long_fields = Numbering[str]()
    if len(long_columns):
        fields = _parse(lines, separator, object, long_columns.tolist()).ravel().tolist()
        long_codes = long_fields.codes(fields).reshape(len(keys), -1)
        codes[:, long_columns] = len(short_fields) + long_codes
    return codes, short_fields + list(long_fields)


def _parse(lines: list[str], separator: str, dtype: DTypeLike, columns: list[int] | None = None) -> HostArray:
    return np.loadtxt(lines, dtype, delimiter=separator, quotechar='"', comments=None, ndmin=2, usecols=columns)
