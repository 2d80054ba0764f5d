"""A source of blocks: the one way in which the eager drivers reach the data.

Arrays, frames, files on disk, sparse matrices and device arrays differ only in how a range of columns is
read. A cluster is a list of these sources on other machines.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, Protocol

import numpy as np

from dsel._columns.automatic import host_backend
from dsel._columns.progress import track
from dsel._columns.reader import Block, BlockConfig, Reader
from dsel._columns.request import Answer, ScoreRequest, join
from dsel._columns.subsets import Subsets
from dsel._input.encoding import encode
from dsel._input.table import Matrix, item_size
from dsel._kernel import Array, Backend, Scores, even_slices, library_of, load_backend
from dsel._options import DEFAULT_MEMORY

GENOTYPE_COUNTS = 3 * 2 * 64  # levels x classes x draws: a reader is as wide as a block of genotypes
COPIES = 8  # of its codes that a thread may hold at once, while it encodes, orders and packs them
ANSWERS_PER_WAIT = 64  # blocks whose scores are fetched together: a device is waited for seldom, and few pile up
WORTH_SHARING = 1 << 18  # values; a larger matrix is shared out evenly among the threads


class Source(Protocol):
    backend: str
    summary: encode.ColumnSummary
    streams: bool  # whether every pass must read the columns anew

    def score(self, question: ScoreRequest, eligible: Array, label: str = "") -> Scores:
        """One pass over all columns. The label is for a progress bar."""

    def take(self, columns: Sequence[int]) -> Array:
        """The codes (m, len(columns)) of a few columns, on the host."""


class LocalSource:
    """Matrices on this machine. Codes are kept if they fit half the budget, and read again if not."""

    def __init__(self, matrices: Sequence[Matrix], roles: Array, reading: BlockConfig) -> None:
        """roles (p,) says how to treat each column; the matrices' column indices point into it."""
        self.matrices, self.roles, self.reading = matrices, roles, reading
        self.ops, self.memory = self._backend(matrices[0].values)
        self.backend = self.ops.name
        m = matrices[0].values.shape[0]
        self.n_rows = reading.n_rows(m)
        self.streams = self.n_rows * len(roles) > self.memory // 2 or any(matrix.transient for matrix in matrices)
        self.readers: list[Reader] = []
        for matrix in (shard for whole in matrices for shard in _shards(whole)):
            ops = self.ops if matrix.values is matrices[0].values else self._backend(matrix.values)[0]
            p = len(matrix.columns)
            width = max(min(ops.block_width(GENOTYPE_COUNTS), self.memory // (COPIES * ops.threads * m)), 1)
            if m * p >= WORTH_SHARING:
                width = -(-p // (len(even_slices(p, width * ops.threads)) * ops.threads))
            self.readers += [Reader(matrix, own, roles, ops, reading) for own in even_slices(p, width)]
        fitted = self.ops.map(lambda reader: reader.fit(keep=not self.streams), self.readers)
        surveys = list(track(fitted, len(self.readers), "Reading"))
        self.summary = encode.join(surveys, [reader.columns for reader in self.readers], len(roles))

    @classmethod
    def of_codes(cls, codes: Any, reading: BlockConfig) -> "LocalSource":
        """A source of columns whose values are levels as they stand."""
        p = codes.shape[1]
        return cls(
            [Matrix(np.arange(p), codes)], np.full(p, encode.CATEGORICAL), reading._replace(rows=None, units=None)
        )

    def _backend(self, values: Any) -> tuple[Backend, int]:
        like, name = values.X if isinstance(values, Subsets) else values, self.reading.backend
        if name is None and library_of(like) in (None, "numpy"):
            name = host_backend(self.reading.work, self.reading.memory)
        ops = load_backend(name, like)
        return ops, ops.fit_budget(self.reading.memory, elastic=self.reading.memory == DEFAULT_MEMORY)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return LocalSource, (self.matrices, self.roles, self.reading)  # device memory does not travel

    def __sizeof__(self) -> int:
        return sum(values.shape[0] * len(columns) * item_size(values) for columns, values, _ in self.matrices)

    def score(self, question: ScoreRequest, eligible: Array, label: str = "") -> Scores:
        def ask(ops: Backend, block: Block) -> Answer:
            own = np.zeros(block.codes.shape[1], bool)
            own[: len(block.columns)] = eligible[block.columns]
            return block.columns, question.on(ops)(block.codes, block.n_levels, own)

        def ask_reader(reader: Reader) -> list[Answer]:
            with reader.ops.on_device():
                return [ask(reader.ops, block) for block in reader.blocks()]

        def on_host() -> Iterator[Answer]:
            by_reader = track(self.ops.map(ask_reader, self.readers), len(self.readers), label)
            answers = itertools.chain.from_iterable(by_reader)
            while some := list(itertools.islice(answers, ANSWERS_PER_WAIT)):
                yield from self._fetch(some)

        if any(reader.summary.levels.max() > 1 for reader in self.readers):
            return join(on_host(), len(eligible))
        with self.ops.on_device():  # all columns are constant, but the current entropy is still wanted
            return join(self._fetch([ask(self.ops, Block(np.zeros(0, int), self._constant(), 2))]), len(eligible))

    def _fetch(self, answers: list[Any]) -> list[Answer]:
        fields = [field for _, scores in answers for record in scores for field in record or ()]
        with self.ops.on_device():
            fetched = iter(self.ops.all_to_host([field for field in fields if field is not None]))
        on_host = (None if field is None else next(fetched) for field in fields)
        return [
            (columns, Scores._make(own and own._make(next(on_host) for _ in own) for own in scores))
            for columns, scores in answers
        ]

    def _constant(self) -> Array:
        return self.ops.to_device(np.zeros((self.n_rows, 1), np.uint8))

    def gather(self, columns: Array) -> Array:
        """The codes of some columns, on the device. A column that is in no block is constant."""
        ops, xp = self.ops, self.ops.xp
        held = []
        place: dict[int, int] = {}
        with ops.on_device():
            for reader in self.readers:
                wanted = columns[(reader.columns[0] <= columns) & (columns <= reader.columns[-1])]
                for block in reader.blocks() if len(wanted) else ():
                    if len(found := np.flatnonzero((block.columns[:, None] == wanted).any(axis=1))):
                        place |= {column: len(place) + i for i, column in enumerate(block.columns[found].tolist())}
                        held.append(ops.to_device(reader.ops.take(block.codes, found, 1)))
            if len(held) == 1 and list(place) == columns.tolist():
                return held[0]
            kind = encode.code_type(xp, int(self.summary.levels[columns].max()))
            together = xp.concat([xp.astype(codes, kind, copy=False) for codes in (*held, self._constant())], axis=1)
            return ops.take(together, np.array([place.get(j, len(place)) for j in columns.tolist()]), 1)

    def take(self, columns: Sequence[int]) -> Array:
        return self.ops.to_host(self.gather(np.array(columns)))


def _shards(matrix: Matrix) -> list[Matrix]:
    if library_of(matrix.values) in (None, "numpy"):
        return [matrix]
    return [
        Matrix(matrix.columns[own], held)
        for own, held in load_backend(None, matrix.values).column_shards(matrix.values)
    ]
