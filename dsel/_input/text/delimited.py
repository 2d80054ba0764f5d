"""Delimited text: its encoding, its separator and its rows."""

import codecs
import collections
import contextlib
import csv
import functools
import io
import itertools
import re
from collections.abc import Iterable, Iterator

import numpy as np

from dsel._input import limits
from dsel._input.notes import Note
from dsel._input.read_options import ReadOptions
from dsel._input.table import Table
from dsel._input.text.grid import Rows, read_grid
from dsel._input.text.header import HEAD, Row, is_blank
from dsel._input.text.spelling import Numbering

# UTF-32's little-endian mark begins like UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1257",
    "cp932",
    "gbk",
    "mac-roman",
    "cp850",
)
_SEPARATORS = "\t;|,"  # in order of preference: commas also turn up inside numbers


def decode(data: bytes, hints: ReadOptions) -> tuple[str, list[Note]]:
    """The text, and a note if its encoding was a guess."""
    encoding = hints.encoding or next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and 4 * (start := data[:400]).count(0) > len(start):
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    notes = []
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError as error:
        raise ValueError(f"--encoding {encoding!r} is unknown; try utf-8, cp1252 or utf-16") from error
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if encoding:
            raise ValueError(f"line {line} is not valid {encoding}; name the right one with --encoding") from error
        if re.search(rb"[\xc2\xc3][\x80-\xbf]", data) and not data[: error.start].isascii():
            raise ValueError(
                f"line {line} is not UTF-8, but earlier lines are; save the file in one encoding, or set --encoding"
            ) from error
        encoding = _code_page(data, hints.target)
        text = data.decode(encoding)
        guess = f"The file is not UTF-8 (line {line}) and was read as {encoding}. Use --encoding to change that."
        notes.append(Note("encoding-guessed", guess))
    if text.count("\0") == 1:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(f"line {line} holds a NUL character; remove it")
    if "\0" in text:
        raise ValueError("this is no text file, and in no format that dsel knows; save the table as CSV or Parquet")
    return text.lstrip("\ufeff").rstrip("\x1a"), notes


def _code_page(data: bytes, target: str | None) -> str:
    """Windows-1252, unless only another code page spells the name of the target."""
    for wanted in (target or "", ""):
        for page in _CODE_PAGES if wanted else _CODE_PAGES[:1]:
            with contextlib.suppress(UnicodeError):
                if wanted.encode(page) in data and data.decode(page):
                    return page
    return "latin-1"


def _lines(text: str) -> Iterator[str]:
    """Lines with their ends. StringIO would hold a second copy at four bytes a character."""
    return io.TextIOWrapper(io.BytesIO(text.encode(errors="surrogatepass")), "utf-8", "replace", newline=None)


def _rows(lines: Iterable[str], separator: str, before: int = 0) -> Iterator[Row]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    ended = False

    def feed() -> Iterator[str]:
        nonlocal ended
        yield from lines
        ended = True

    reader, line = csv.reader(feed(), delimiter=separator, skipinitialspace=True), before + 1
    try:
        for fields in reader:
            # A quote that is never closed swallows rows, up to the next quote or the end.
            swallowed = before + reader.line_num > line and any(
                part.count(separator) >= max(len(fields) - 1, 1) and separator != " " and field.count("\n") > 1
                for field in fields
                for part in field.split("\n")[1:-1]
            )
            if ended or swallowed:
                raise csv.Error("it runs over the rows below")
            yield Row(line, fields)
            line = before + reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f'line {line} opens a quote (") that is not closed, or has a huge field: {error}') from error


def _all_rows(lines: Iterator[str], separator: str, skip: int) -> Iterator[Row | Rows]:
    """The head row by row; then in bulk, for as long as the lines allow it."""
    numbered, taken = enumerate(lines, 1), 0

    def counted() -> Iterator[str]:
        nonlocal taken
        for taken, line in numbered:
            yield line if taken > skip else "\n"

    wanted = HEAD if separator != " " and separator.isascii() else -1
    for row in _rows(counted(), separator):
        yield row
        if not (wanted := wanted - (not is_blank(row.fields))):
            break
    else:
        return
    while batch := list(itertools.islice(numbered, max((1 << 19) // len(row.fields), 1))):
        if (rows := _in_bulk(batch, separator)) is None:
            rest = (line for _, line in itertools.chain(batch, numbered))
            yield from _rows(rest, separator, batch[0][0] - 1)
            return
        yield rows


def _in_bulk(batch: list[tuple[int, str]], separator: str) -> Rows | None:
    """NumPy's parser, with each short field as one integer. None if the lines are not plain rows of one length."""
    batch = [(number, line) for number, line in batch if not line.isspace()]
    if not batch or any(line.count('"') % 2 or ' "' in line for _, line in batch if '"' in line):
        return None
    lines = [line for _, line in batch]
    parse = functools.partial(np.loadtxt, delimiter=separator, quotechar='"', comments=None, ndmin=2)
    try:
        keys = parse([line.encode().decode("latin-1") for line in lines], "S8").view("<u8")
    except ValueError:
        return None
    if len(keys) != len(lines):
        return None
    cut_short = np.flatnonzero(keys.max(axis=0) >> 56)  # columns with a field that fills its eight bytes
    keys[:, cut_short] = 0
    ordered = np.sort(keys, axis=None)
    short = ordered[np.append(True, ordered[1:] != ordered[:-1])]
    codes, long = np.searchsorted(short, keys), Numbering()
    if len(cut_short):
        fields = parse(lines, object, usecols=cut_short).ravel().tolist()
        codes[:, cut_short] = len(short) + long.codes(fields).reshape(len(lines), -1)
    distinct = [field.decode() for field in short.view("S8").tolist()] + list(long)
    return None if "\n" in "".join(distinct) else Rows([number for number, _ in batch], codes, distinct)


def _separator(lines: list[str], spaces: bool) -> str:
    """The one that gives the most lines the same number of fields."""

    def agreement(separator: str) -> float:
        lengths: list[int] = []
        with contextlib.suppress(ValueError):  # the sample may end inside a quote
            lengths.extend(len(row.fields) for row in _rows(lines, separator) if row.fields)
        counts = collections.Counter(length for length in lengths if length > 1)
        return max(counts.values(), default=0) / max(len(lengths), 1)

    best = max(_SEPARATORS, key=agreement)
    return " " if spaces and agreement(best) < 0.5 < agreement(" ") else best if agreement(best) else ","


def read_delimited(text: str, hints: ReadOptions, spaces: bool) -> Table:
    """`spaces` allows runs of blanks as the separator."""
    limits.check_lines(text)
    lines = _lines(text)
    head = list(itertools.islice(lines, (hints.skip_rows or 0) + 40))
    separator = {"\\t": "\t", "tab": "\t", "space": " "}.get(hints.delimiter or "", hints.delimiter)
    if head and (declared := re.fullmatch(r'"?sep=(.)"?\n?', head[0], re.IGNORECASE)):  # Excel's convention
        separator, head[0] = separator or declared[1], "\n"
    if separator is None:
        separator = _separator([line for line in head[hints.skip_rows or 0 :] if line.strip()], spaces)
    if len(separator) != 1 or separator in '"\r\n':
        raise ValueError(f"--delimiter must be one character, 'tab' or 'space'; got {separator!r}")
    return read_grid(
        _all_rows(itertools.chain(head, lines), separator, hints.skip_rows or 0), hints, semicolons=separator == ";"
    )
