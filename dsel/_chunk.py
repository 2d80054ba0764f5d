"""A range of columns: read, encoded, and cut into blocks by their number of levels."""

import collections
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dsel._backend import Array, Backend, library_of, load, spans
from dsel._input import encode
from dsel._input.table import Part, item_size
from dsel._options import DEFAULT_MEMORY
from dsel._question import Block, Question


class Reading(NamedTuple):
    """How to turn a table's values into blocks."""

    backend: str | None
    memory: int = DEFAULT_MEMORY
    bins: int = 4
    rows: Array | None = None  # the rows to keep, if not all
    batch: int = 128  # counts per level of a column: draws x classes


class Chunk:
    """Neighbouring columns that are read and scored together, by one thread."""

    def __init__(self, part: Part, span: slice, roles: Array, ops: Backend, reading: Reading) -> None:
        self.values, self.span, self.columns, self.roles = part.values, span, part.columns[span], roles[span]
        self.ops, self.reading = ops, reading
        # Wide values are encoded a piece at a time, so that they take no more room than their codes.
        width = max(len(self.columns) // item_size(part.values), (1 << 13) // part.values.shape[0])
        self.pieces = list(spans(len(self.columns), width))
        self.kept: list[Block] | None = None

    def _read(self, piece: slice) -> tuple[Backend, Array]:
        raw = self.values[:, self.span.start + piece.start : self.span.start + piece.stop]
        home = self.ops if library_of(raw) == self.ops.name else load(None, raw)
        rows = self.reading.rows
        return home, raw if rows is None else home.take_rows(raw, home.put(rows))

    def fit(self, keep: bool) -> encode.Survey:
        self.codings, codes = [], []
        with self.ops.active():
            for piece in self.pieces:
                home, raw = self._read(piece)
                self.codings.append(encode.fit(home, raw, self.roles[piece], self.reading.bins))
                if keep:
                    codes.append(encode.apply(home, raw, self.codings[-1]))
            self.survey = encode.join([coding.survey for coding in self.codings], self.pieces, len(self.columns))
            if keep:
                self.kept = list(self._blocks(home, codes))
        return self.survey

    def blocks(self) -> list[Block]:
        if self.kept is not None:
            return self.kept
        codes = []
        for piece, coding in zip(self.pieces, self.codings, strict=True):
            home, raw = self._read(piece)
            codes.append(encode.apply(home, raw, coding))
        return list(self._blocks(home, codes))

    def _blocks(self, home: Backend, pieces: list[Array]) -> Iterator[Block]:
        xp, ops = home.xp, self.ops
        if len(pieces) > 1:
            kind = encode.code_type(xp, int(self.survey.levels.max()))
            pieces = [xp.concat([xp.astype(piece, kind, copy=False) for piece in pieces], axis=1)]
        (codes,) = pieces
        for n_levels, members in level_groups(ops, self.survey.levels, codes.shape[0]):
            for span in spans(len(members), 3 * ops.table_size // (2 * self.reading.batch * min(n_levels, 256))):
                chosen = members[span]
                if chosen[-1] - chosen[0] == len(chosen) - 1:
                    block = codes[:, int(chosen[0]) : int(chosen[-1]) + 1]
                else:
                    block = home.take_columns(codes, chosen)
                if item_size(block) > 1:
                    block = xp.astype(block, encode.code_type(xp, n_levels), copy=False)
                if spare := ops.padded(len(chosen)) - len(chosen):
                    zeros = xp.zeros((block.shape[0], spare), dtype=block.dtype, device=home.device)
                    block = xp.concat([block, zeros], axis=1)
                yield Block(self.columns[chosen], ops.put(block if home is ops else home.get(block)), n_levels)

    def ask(self, question: Question) -> list[tuple[Array, Array]]:
        answers = []
        with self.ops.active():
            for block in self.blocks():
                usable = self.survey.levels[np.searchsorted(self.columns, block.columns)] > 1
                answers += question.ask(self.ops, block, usable)
        return answers

    def locate(self, columns: Array) -> Iterator[tuple[Block, Array]]:
        """The blocks that hold some of these columns, and where in them."""
        if np.any((self.columns[0] <= columns) & (columns <= self.columns[-1])):
            for block in self.blocks():
                if len(found := np.flatnonzero((block.columns[:, None] == columns).any(axis=1))):
                    yield block, found


def level_groups(ops: Backend, levels: Array, n_rows: int) -> list[tuple[int, Array]]:
    """Group columns so that few levels never pay much for many: (the group's levels, its columns)."""
    groups: list[list[int]] = []  # most levels, fewest levels, cost
    # In columns x levels: less than another block would cost, or another compilation.
    small_change = min((1 << 24 if ops.fixed_shapes else 1 << 20) // n_rows, 400)
    for value, count in sorted(collections.Counter(levels.tolist()).items(), reverse=True):
        if groups and count * (groups[-1][0] - value) <= max(small_change, (groups[-1][2] + count * value) // 4):
            groups[-1][1:] = value, groups[-1][2] + count * value
        elif value > 1:  # a constant needs no block
            groups.append([value, value, count * value])
    return [(most, np.flatnonzero((levels >= fewest) & (levels <= most))) for most, fewest, _ in groups]
