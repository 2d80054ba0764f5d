"""Rows of text fields as a Table: where the table starts, its header, and its distinct fields."""

import collections
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dsel._input import spelling
from dsel._input.column_types import type_columns
from dsel._input.hints import Hints
from dsel._input.spelling import Meanings, Numbering, clean
from dsel._input.table import Names, Table, listed
from dsel._kernel import Array

HEAD = 100  # rows looked at to find the header


class Row(NamedTuple):
    line: int
    fields: list[str]


class Rows(NamedTuple):
    """Many rows at once, with no Python object for each field. They may follow the first HEAD rows."""

    line: list[int]
    codes: Array  # (rows, fields) indices into `distinct`
    distinct: list[str]

    def one_by_one(self) -> Iterator[Row]:
        return map(Row, self.line, np.array(self.distinct, object)[self.codes].tolist())

    def are_plain(self, width: int, names: list[str] | None) -> bool:
        """Whether none of them can be ragged, blank or a repeat of the header."""
        ends = [
            (clean(self.distinct[first]), clean(self.distinct[last])) for first, last in self.codes[:, [0, -1]].tolist()
        ]
        return self.codes.shape[1] == width and not any(not (a or z) or (names and z == names[-1]) for a, z in ends)


def is_blank(fields: Sequence[str]) -> bool:
    return not any(map(clean, fields))


def _reach(fields: Sequence[str]) -> int:
    """The length without trailing empty fields."""
    return next((i for i in range(len(fields), 0, -1) if clean(fields[i - 1])), 0)


def read_grid(rows: Iterable[Row | Rows], hints: Hints, semicolons: bool = False) -> Table:
    notes: list[str] = []
    body, skip = iter(rows), hints.skip_rows or 0
    kept = (row for row in body if isinstance(row, Row) and row.line > skip and not is_blank(row.fields))
    head = list(itertools.islice(kept, HEAD))
    if not head:
        raise ValueError("the file has no rows; check that it was saved whole")
    names, width, head = _find_header(head, hints, notes)
    codes, lines, meanings = _number_fields(itertools.chain(head, body), names, width, hints, notes)
    table = type_columns(codes, lines, meanings, Names(width, names), hints, semicolons, notes)
    table.notes = notes
    return table


def _find_header(head: list[Row], hints: Hints, notes: list[str]) -> tuple[list[str] | None, int, list[Row]]:
    """The names if there are any, the number of columns, and the rows of `head` that are data."""
    length = collections.Counter(len(row.fields) for row in reversed(head)).most_common(1)[0][0]
    filled = [len(row.fields) - list(map(str.strip, row.fields)).count("") for row in head]
    half, first = max(filled) / 2, 0
    if hints.skip_rows is None:
        full = next((i for i, row in enumerate(head) if len(row.fields) >= length and filled[i] > half), 0)
        if full and hints.header is not False and _is_header(head[full:], hints):
            first = full
        else:  # with no header below them, only lone remarks count as titles
            while first < full and filled[first] == 1 and clean(head[first].fields[0]):
                if len(head[first].fields) == length and not spelling.is_word(head[first].fields[0]):
                    break
                first += 1
    if first:
        notes.append(f"Skipped as a title: all above line {head[first].line}. Use --skip-rows to change that.")
    top, *rest = head[first:]
    row_names = len(top.fields) == length - 1 and all(_reach(row.fields) == length for row in rest[:3])
    if row_names and len({row.fields[0] for row in rest}) == len(rest) > 1:  # as R writes them
        top = Row(top.line, ["", *top.fields])
        notes.append("The header is one name short, so the first column was read as row names.")
    if not (_is_header([top, *rest], hints) if hints.header is None else hints.header):
        if hints.header is None:
            notes.append(f"Line {top.line} was read as data, and the columns named x0, x1, ... Use --header if not.")
        return None, length, head[first:]
    if hints.header is None and 2 * sum(map(spelling.is_number, map(clean, top.fields))) >= len(top.fields):
        notes.append(f"Line {top.line} was read as the header, though it holds numbers. Use --no-header if not.")
    width = max(_reach(top.fields), *(_reach(row.fields[: len(top.fields)]) for row in rest), 1)
    return [clean(name) or f"x{j}" for j, name in enumerate(top.fields[:width])], width, rest


def _is_header(rows: list[Row], hints: Hints) -> bool:
    """Whether the first row is unlike the rows below it."""
    top = [clean(field) for field in rows[0].fields]
    if len(rows) == 1:
        return True
    numbered = top[1:] if top[0] == "" else top  # pandas names columns 0, 1, 2, ...
    if len(numbered) > 2 and any(numbered == [str(j + s) for j in range(len(numbered))] for s in (0, 1)):
        return top[-1] not in [clean(row.fields[-1]) for row in rows[1:]]
    unlike = alike = numbers = 0
    for j in sorted({*range(min(len(top), 200)), len(top) - 1, top.index(hints.target) if hints.target in top else 0}):
        below = [clean(row.fields[j]) for row in rows[1:] if j < len(row.fields)]
        if not spelling.is_word(top[j]):
            numbers += spelling.is_number(top[j])
        elif top[j] in below[:1] or below.count(top[j]) > 1:
            alike += 1
        elif top[j] == hints.target:
            return True
        elif 2 * sum(map(spelling.is_word, below)) < len(below) or 2 * len(set(below)) <= len(below):
            unlike += 1  # a word above numbers, or above a few levels of which it is none
    return unlike > alike or not (alike or numbers)


class _Vocabulary:
    """Numbers fields, so that each distinct one is interpreted only once."""

    def __init__(self, missing: Sequence[str]) -> None:
        self.missing, self.numbering, self.settled, self.parts = missing, Numbering(), 0, list[Meanings]()

    def codes(self, fields: list[str]) -> Array:
        if len(self.numbering) > 1 << 17:  # measurements seldom repeat: start afresh
            self._settle()
        codes = self.numbering.codes(fields)
        return codes.astype(np.min_scalar_type(self.settled + len(self.numbering))) + self.settled

    def _settle(self) -> None:
        if self.numbering:
            self.parts.append(spelling.interpret(list(self.numbering), self.missing))
            self.settled += len(self.numbering)
            self.numbering.clear()

    def meanings(self) -> Meanings:
        self._settle()
        return Meanings(*map(np.concatenate, zip(*self.parts, strict=True)))


def _number_fields(
    rows: Iterable[Row | Rows], names: list[str] | None, width: int, hints: Hints, notes: list[str]
) -> tuple[Array, list[int], Meanings]:
    """Each field's index (columns, rows) into a vocabulary, each row's line, and what the vocabulary means."""
    vocabulary, batches, lines, repeats, fields = _Vocabulary(hints.missing), [], [], [], list[str]()
    if not (names and width > 1 and any(map(spelling.is_word, names))):
        names = None  # a row of data could look the same as this header

    def flush() -> None:
        batches.append(vocabulary.codes(fields).reshape(-1, width))
        fields.clear()

    for item in rows:
        if isinstance(item, Rows) and item.are_plain(width, names):
            flush()
            batches.append(vocabulary.codes(item.distinct)[item.codes])
            lines += item.line
            continue
        for line, row in item.one_by_one() if isinstance(item, Rows) else [item]:
            if is_blank(row):
                continue
            if len(row) < width or not is_blank(row[width:]):
                raise ValueError(
                    f"line {line} has {len(row)} fields, but the table has {width} columns. Mend or remove the "
                    "line (a field that holds the separator needs quotes), or set --delimiter or --skip-rows"
                )
            if names and clean(row[width - 1]) == names[-1] and list(map(clean, row[:width])) == names:
                repeats.append(line)
                continue
            fields += row[:width]
            lines.append(line)
        if len(fields) > 1 << 18:
            flush()
    if not lines:
        raise ValueError("the file has a header but no rows below it; if that line is data, use --no-header")
    flush()
    if repeats:
        notes.append(f"Lines that repeat the header were skipped: {listed(repeats)}.")
    return np.concatenate(batches).T, lines, vocabulary.meanings()
