"""A source of column blocks: the one way in which the drivers reach the data.

Arrays, frames, files on disk, sparse matrices and device arrays differ only in how a range of columns is
read. A cluster is a list of these sources on other machines.
"""

import abc
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from dsel._backend import Array, Backend, library_of, load, spans
from dsel._cells import renumber
from dsel._draws import Sampler, Tag
from dsel._input import encode
from dsel._input.table import Part, item_size
from dsel._kernel import Estimate
from dsel._options import DEFAULT_MEMORY
from dsel._progress import collect
from dsel._question import Block, Cells, Question, gather_chance, gather_estimate


class Reading(NamedTuple):
    """How to turn a table's values into blocks."""

    backend: str | None
    memory: int = DEFAULT_MEMORY
    bins: int = 4
    rows: Array | None = None  # the rows to keep, if not all
    batch: int = 128  # counts per level of a column: draws x classes


class Source(abc.ABC):
    backend: str
    n_columns: int
    survey: encode.Survey

    @abc.abstractmethod
    def ask(self, question: Question, label: str) -> list[tuple[Array, Array]]:
        """Every block's answers, on the host."""

    @abc.abstractmethod
    def take(self, columns: Sequence[int]) -> Array:
        """The codes (m, len(columns)) of a few columns, on the host."""

    def estimate(self, cells: Cells, sampler: Sampler, miller: bool = True) -> Estimate:
        return gather_estimate(self.ask(Question(cells, sampler, miller=miller), "Draws"), self.n_columns)

    def chance(self, cells: Cells, sampler: Sampler, tag: Tag, closed: Sequence[int] = ()) -> tuple[Array, Array]:
        """T of each column, and each shuffle's largest T over the usable columns that are not closed."""
        question = Question(cells, sampler, tag, np.array(closed, np.intp))
        return gather_chance(self.ask(question, "Shuffles"), self.n_columns)


class _Chunk:
    """Neighbouring columns that are read and scored together, by one thread."""

    def __init__(self, part: Part, span: slice, roles: Array, ops: Backend, reading: Reading) -> None:
        self.values, self.span, self.columns, self.roles = part.values, span, part.columns[span], roles[span]
        self.ops, self.reading = ops, reading
        # Wide values are encoded a piece at a time, so that they take no more room than their codes.
        self.pieces = list(spans(len(self.columns), len(self.columns) // item_size(part.values)))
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
        for n_levels, members in level_groups(self.survey.levels, codes.shape[0]):
            for span in spans(len(members), ops.table_size // (self.reading.batch * min(n_levels, 256))):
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

    def gather(self, columns: Array) -> Iterator[tuple[Array, Array]]:
        for block in self.blocks():
            if len(found := np.flatnonzero(np.isin(block.columns, columns))):
                yield block.columns[found], self.ops.take_columns(block.codes, found)


def level_groups(levels: Array, n_rows: int) -> list[tuple[int, Array]]:
    """Group columns so that few levels never pay much for many: (the group's levels, its columns)."""
    groups: list[list[int]] = []  # most levels, fewest levels, cost
    small_change = min((1 << 20) // n_rows, 256)  # in columns x levels; less than one more block would cost
    values, counts = np.unique(levels, return_counts=True)
    for value, count in zip(values[::-1].tolist(), counts[::-1].tolist(), strict=True):
        if groups and count * (groups[-1][0] - value) <= max(small_change, (groups[-1][2] + count * value) // 4):
            groups[-1][1:] = value, groups[-1][2] + count * value
        elif value > 1:  # a constant needs no block
            groups.append([value, value, count * value])
    return [(most, np.flatnonzero((levels >= fewest) & (levels <= most))) for most, fewest, _ in groups]


class LocalSource(Source):
    """Parts of a table on this machine. Codes are kept if they fit the budget, and read again if not."""

    def __init__(self, parts: Sequence[Part], roles: Array, reading: Reading) -> None:
        """roles (p,) says how to treat each column; the parts' column indices point into it."""
        self.parts, self.roles, self.reading, self.n_columns = parts, roles, reading, len(roles)
        self.chunks: list[_Chunk] = []
        self.ops, self.memory = self._backend(parts[0].values)
        self.backend, n_rows = self.ops.name, parts[0].values.shape[0]
        keep = n_rows * self.n_columns <= self.memory // 2 and not any(part.transient for part in parts)
        for part in (shard for part in parts for shard in self._shards(part)):
            ops = self.ops if part.values is parts[0].values else self._backend(part.values)[0]
            p = len(part.columns)
            width = max(min(ops.table_size // 384, self.memory // (8 * ops.threads * n_rows)), 1)
            if n_rows * p >= 1 << 17:  # worth sharing out evenly
                width = -(-p // (-(-p // (width * ops.threads)) * ops.threads))
            self.chunks += [_Chunk(part, span, roles[part.columns], ops, reading) for span in spans(p, width)]
        surveys = collect(self.ops.map(lambda chunk: chunk.fit(keep), self.chunks), len(self.chunks), "Reading")
        self.survey = encode.join(surveys, [chunk.columns for chunk in self.chunks], self.n_columns)

    @classmethod
    def of_codes(cls, codes: Any, reading: Reading) -> "LocalSource":
        """A source of columns whose values are levels as they stand."""
        p = codes.shape[1]
        return cls([Part(np.arange(p), codes)], np.full(p, encode.CATEGORICAL), reading._replace(rows=None))

    def _backend(self, values: Any) -> tuple[Backend, int]:
        ops = load(self.reading.backend, values.X if isinstance(values, Subsets) else values)
        free = ops.free_memory()
        memory = self.reading.memory
        if free is not None:
            memory = free * 3 // 4 if memory == DEFAULT_MEMORY else min(memory, free * 3 // 4)
        ops.fit(memory)
        return ops, memory

    @staticmethod
    def _shards(part: Part) -> list[Part]:
        if library_of(part.values) in (None, "numpy"):
            return [part]
        return [Part(part.columns[span], held) for span, held in load(None, part.values).shards(part.values)]

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return LocalSource, (self.parts, self.roles, self.reading)  # device memory does not travel

    def __sizeof__(self) -> int:
        return sum(part.values.shape[0] * len(part.columns) * item_size(part.values) for part in self.parts)

    def ask(self, question: Question, label: str) -> list[tuple[Array, Array]]:
        asked = collect(self.ops.map(lambda chunk: chunk.ask(question), self.chunks), len(self.chunks), label)
        answers = [answer for answers in asked for answer in answers]
        with self.ops.active():
            if not answers:  # all columns are constant, but the current entropy is still wanted
                blank = self.ops.put(np.zeros((len(question.cells.y), 1), np.uint8))
                answers = question.ask(self.ops, Block(np.array([-1]), blank, 2), np.array([False]))
            vectors = self.ops.get_all([vector for _, vector in answers])
        return [(columns, vector) for (columns, _), vector in zip(answers, vectors, strict=True)]

    def gather(self, columns: Array) -> Array:
        """The codes of some columns, on the device. A column that is in no block is constant."""
        ops, xp = self.ops, self.ops.xp
        kind = encode.code_type(xp, int(self.survey.levels[columns].max(initial=1)))
        n_rows = self.parts[0].values.shape[0] if self.reading.rows is None else len(self.reading.rows)
        with ops.active():
            pieces, place = [ops.put(np.zeros((n_rows, 1), np.uint8))], {-1: 0}
            for chunk in self.chunks:
                if np.any((chunk.columns[0] <= columns) & (columns <= chunk.columns[-1])):
                    for found, codes in chunk.gather(columns):
                        place |= {column: len(place) + i for i, column in enumerate(found.tolist())}
                        pieces.append(ops.put(codes))
            together = xp.concat([xp.astype(piece, kind, copy=False) for piece in pieces], axis=1)
            return ops.take_columns(together, np.array([place.get(c, 0) for c in columns.tolist()], np.intp))

    def take(self, columns: Sequence[int]) -> Array:
        return self.ops.get(self.gather(np.array(columns, np.intp)))


class Subsets:
    """A matrix with one column for each subset of X's columns: a number for each combination of values."""

    def __init__(self, X: Array, subsets: Array) -> None:
        self.X, self.subsets = X, subsets
        self.shape = X.shape[0], len(subsets)
        self.dtype = np.dtype(np.int32 if subsets.shape[1] > 1 else f"i{item_size(X)}")

    def __getitem__(self, key: tuple[slice, slice]) -> Array:
        ops = load(None, self.X)
        xp, subsets = ops.xp, self.subsets[key[1]]
        if subsets.shape[1] == 1:
            return ops.take_columns(self.X, subsets[:, 0])
        combined, bound = xp.zeros((self.shape[0], len(subsets)), dtype=xp.int32, device=ops.device), 1
        for columns in subsets.T:
            codes = ops.take_columns(self.X, columns)
            codes = xp.astype(codes, xp.uint8) if codes.dtype == xp.bool else codes
            low, high = ops.get(xp.stack([xp.min(codes), xp.max(codes)])).tolist()
            combined, bound = combine(xp, combined, bound, codes, high + 1 if low >= 0 else 1 << 31)
        return combined


def combine(xp: Any, number: Array, bound: int, codes: Array, n_levels: int) -> tuple[Array, int]:
    """Add codes below n_levels to numbers below bound, both (m, b); also return the new bound."""
    if bound * n_levels < 1 << 31:
        return number * n_levels + xp.astype(codes, xp.int32), bound * n_levels
    return renumber(xp, number, codes), number.shape[0]
