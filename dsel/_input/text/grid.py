"""Rows of text fields as a Table: each distinct field is interpreted once."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dsel._input.notes import Note
from dsel._input.read_options import ReadOptions
from dsel._input.table import ROW_NAMES, Names, Table, listed
from dsel._input.text import spelling
from dsel._input.text.column_types import is_whole, type_columns
from dsel._input.text.header import (
    HEAD,
    JUDGED,
    Header,
    Row,
    below_title,
    count_foreign,
    find_header,
    is_blank,
    usual_length,
)
from dsel._input.text.spelling import Meanings, Numbering, clean
from dsel._kernel import Array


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


def read_grid(rows: Iterable[Row | Rows], hints: ReadOptions, semicolons: bool = False) -> Table:
    notes: list[str] = []
    body, skip = iter(rows), hints.skip_rows or 0
    kept = (row for row in body if isinstance(row, Row) and row.line > skip and not is_blank(row.fields))
    head = list(itertools.islice(kept, HEAD))
    if not head:
        raise ValueError("the file has no rows; check that it was saved whole")
    head = below_title(head, hints, notes)
    names, width, head = Header(None, usual_length(head), head) if hints.transpose else find_header(head, hints, notes)
    codes, numbers, meanings = _number_fields(itertools.chain(head, body), names, width, hints, notes)
    lines = np.broadcast_to(numbers, codes.shape)
    if hints.transpose:
        names, samples = _find_samples(codes, meanings, hints, notes)
        codes, lines = codes[samples].T, lines[samples].T
    given = names and [name or f"x{j}" for j, name in itertools.zip_longest(range(len(codes)), names)]
    table = type_columns(codes, lines, meanings, Names(len(codes), given), hints, semicolons, notes)
    no_candidates = {}
    if names and not names[0] and (0 in table.labels or is_whole(table.column(0).values)):
        no_candidates[0] = ROW_NAMES
    coded = [note if isinstance(note, Note) else Note("text-file", note) for note in notes]
    return dataclasses.replace(table, notes=coded, no_candidates=no_candidates)


def _find_samples(
    codes: Array, meanings: Meanings, hints: ReadOptions, notes: list[str]
) -> tuple[list[str] | None, Array]:
    """In a table that is to be transposed: the names, and which of the file's columns are samples."""

    def as_rows(columns: Array, n_fields: int | None = None) -> list[Row]:
        return [Row(j + 1, meanings.text[codes[j, :n_fields]].tolist()) for j in columns.tolist()]

    filled = np.flatnonzero((meanings.text != "")[codes].any(axis=1))
    head = as_rows(filled[:HEAD])
    names, _, data = find_header(head, hints, notes)
    samples = filled[len(head) - len(data) :]
    if not len(samples):
        raise ValueError("the file has names but no samples beside them; check --transpose and --delimiter")
    if n_last := count_foreign(as_rows(samples[::-1][:HEAD], JUDGED)):
        notes.append(
            f"Read as annotation, not as samples: the file's column {listed((samples[-n_last:] + 1).tolist())}."
        )
    return names, samples[: len(samples) - n_last]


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
    rows: Iterable[Row | Rows], names: list[str] | None, width: int, hints: ReadOptions, notes: list[str]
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
