"""A source of column blocks: the one way in which the drivers reach the data.

Arrays, frames, files on disk, sparse matrices and device arrays differ only in how a range of columns is
read. A cluster is a list of these sources on other machines.
"""

import abc
from collections.abc import Sequence
from typing import Any

import numpy as np

from dsel._backend import Array, Backend, library_of, load, spans
from dsel._chunk import Chunk, Reading
from dsel._draws import Sampler, Tag
from dsel._input import encode
from dsel._input.table import Part, item_size
from dsel._kernel import Estimate
from dsel._options import DEFAULT_MEMORY
from dsel._progress import collect
from dsel._question import Block, Cells, Question, gather_chance, gather_estimate
from dsel._subsets import Subsets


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


class LocalSource(Source):
    """Parts of a table on this machine. Codes are kept if they fit the budget, and read again if not."""

    def __init__(self, parts: Sequence[Part], roles: Array, reading: Reading) -> None:
        """roles (p,) says how to treat each column; the parts' column indices point into it."""
        self.parts, self.roles, self.reading, self.n_columns = parts, roles, reading, len(roles)
        self.chunks: list[Chunk] = []
        self.ops, self.memory = self._backend(parts[0].values)
        self.backend, n_rows = self.ops.name, parts[0].values.shape[0]
        self.n_rows = n_rows if reading.rows is None else len(reading.rows)
        keep = n_rows * self.n_columns <= self.memory // 2 and not any(part.transient for part in parts)
        for whole in parts:
            for part in self._shards(whole):
                ops = self.ops if part.values is parts[0].values else self._backend(part.values)[0]
                p = len(part.columns)
                # As wide as a block of genotypes: 3 levels, 2 classes and 64 draws.
                width = max(min(ops.table_size // 384, self.memory // (8 * ops.threads * n_rows)), 1)
                if n_rows * p >= 1 << 18:  # worth sharing out evenly
                    width = -(-p // (-(-p // (width * ops.threads)) * ops.threads))
                own = roles[part.columns]
                self.chunks += [Chunk(part, span, own, ops, reading) for span in spans(p, width)]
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
        with ops.active():
            pieces, place = [ops.put(np.zeros((self.n_rows, 1), np.uint8))], {-1: 0}
            for block, found in (hit for chunk in self.chunks for hit in chunk.locate(columns)):
                place |= {column: len(place) + i for i, column in enumerate(block.columns[found].tolist())}
                pieces.append(ops.put(ops.take_columns(block.codes, found)))
            together = xp.concat([xp.astype(piece, kind, copy=False) for piece in pieces], axis=1)
            return ops.take_columns(together, np.array([place.get(c, 0) for c in columns.tolist()], np.intp))

    def take(self, columns: Sequence[int]) -> Array:
        # Column by column, so that a compiling backend meets no new shape as the selection grows.
        ops, wanted, vectors = self.ops, np.array(columns), dict[int, Array]()
        with ops.active():
            for block, found in (hit for chunk in self.chunks for hit in chunk.locate(wanted)):
                vectors |= {int(block.columns[i]): ops.column(block.codes, i) for i in found.tolist()}
            fetched = dict(zip(vectors, ops.get_all(list(vectors.values())), strict=True))
        return np.stack([fetched[j] if j in fetched else np.zeros(self.n_rows, np.uint8) for j in columns], axis=1)


class OneColumn(Source):
    """Codes that are on the host already. Scoring them there saves a transfer and a compilation."""

    backend, n_columns = "numpy", 1

    def __init__(self, codes: Array) -> None:
        self.block = Block(np.zeros(1, np.intp), codes[:, None], int(codes.max()) + 1)

    def ask(self, question: Question, label: str) -> list[tuple[Array, Array]]:
        return question.ask(load("numpy"), self.block, np.ones(1, bool))

    def take(self, columns: Sequence[int]) -> Array:
        return self.block.codes[:, columns]
