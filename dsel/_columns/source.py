"""Sources of blocks: the one way in which the plain Python driver reaches the data.

Arrays, frames, files on disk, sparse matrices and device arrays differ only in how a range of their columns is read, so
one class serves them all. A cluster is a list of such sources on other machines.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol, cast

import numpy as np

from dsel._columns.automatic import host_backend
from dsel._columns.block_scores import PartialScores, Request, copy_to_host, join_scores, wanted_blocks
from dsel._columns.blocks import COPIES_OF_CODES, Block
from dsel._columns.feeding import max_values_per_load
from dsel._columns.held import FetchedColumns, fetch_from_block, join_fetched
from dsel._columns.progress import track
from dsel._columns.reader import BlockConfig, Reader, is_fed
from dsel._columns.subset_matrix import array_behind
from dsel._input.encoding.column_role import ColumnRole
from dsel._input.encoding.encode import ColumnSummary, code_dtype, join_summaries
from dsel._input.table import Matrix
from dsel._input.values import MatrixValues, bytes_per_value
from dsel._kernel.arrays import divide_up, even_slices, library_of
from dsel._kernel.backend import Backend, Returned
from dsel._kernel.passes import Scores
from dsel._kernel.registry import load_backend
from dsel._options import DEFAULT_MEMORY
from dsel._typing import NUMPY, Array, BoolArray, IntArray

# A reader's width is fixed before the levels are known, so it assumes genotypes: 3 levels x 2 classes x 64 draws.
TYPICAL_COUNTS_PER_COLUMN = 3 * 2 * 64

# The scores of so many blocks are fetched together. Then a device is seldom waited for, and yet few scores pile up.
# The host has nothing to wait for, and its scores may be views that keep all shuffles of a block in memory.
BLOCKS_PER_FETCH = 64

# A wider reader would not make a GPU any busier, and some of CuPy's operations slow down beyond 2^31 entries.
MAX_VALUES_PER_READER = 1 << 30

# A matrix with at least so many values is shared out evenly among the threads.
MIN_VALUES_TO_SHARE = 1 << 18


class Source(Protocol):
    """The columns of a table, ready to be scored."""

    backend_name: str
    config: BlockConfig
    summary: ColumnSummary

    def score(self, request: Request, is_wanted: BoolArray) -> Scores:
        """Make one pass over the columns of a mask. The scores of other columns mean nothing."""

    def fetch_codes(self, columns: Sequence[int]) -> IntArray:
        """Copy the codes of a few columns to the host: (rows, columns)."""

    def fetch_columns(self, columns: IntArray) -> FetchedColumns:
        """Copy some columns to the host, with their magnitudes. The indices must rise, and no column be constant."""


class LocalSource:
    """Matrices on this machine. Their blocks are kept if they fit half the budget, or else read in each pass."""

    def __init__(self, matrices: Sequence[Matrix], roles: IntArray, config: BlockConfig) -> None:
        """`roles` holds the `ColumnRole` of each column of the table that the matrices make up."""
        self.matrices = matrices
        self.roles = roles
        self.config = config
        self.backend, self.memory = _backend_and_budget(matrices[0].values, config)
        self.backend_name = self.backend.name
        self.n_rows = config.n_rows_of_blocks(matrices[0].values.shape[0])
        is_transient = any(matrix.transient for matrix in matrices)
        bytes_to_keep = 0 if is_transient else self.memory // 2 // (self.n_rows * len(roles))  # for each value

        self.readers: list[Reader] = []
        for matrix in matrices:
            for shard in _shards_of(matrix):
                self.readers += self._readers_of(shard)
        self.summary = self._fit_readers(bytes_to_keep)

    @classmethod
    def of_codes(cls, codes: MatrixValues, config: BlockConfig) -> "LocalSource":
        """Make a source of columns whose values are levels as they stand, and whose rows are all in use.

        A value of -1 is missing.
        """
        n_columns = codes.shape[1]
        roles = np.full(n_columns, ColumnRole.CATEGORICAL_TEXT, np.int8)
        as_they_stand = config._replace(kept_rows=None, group_of_row=None, keeps_blanks_of_ticks=False)
        return cls([Matrix(np.arange(n_columns), codes)], roles, as_they_stand)

    def _readers_of(self, matrix: Matrix) -> list[Reader]:
        backend = self.backend
        if matrix.values is not self.matrices[0].values:  # it may lie on another device
            backend, _ = _backend_and_budget(matrix.values, self.config)
        spans = spans_of_readers(matrix.values, backend, self.memory, self.config)
        return [Reader(matrix, span, self.roles, backend, self.config) for span in spans]

    def _fit_readers(self, bytes_to_keep: int) -> ColumnSummary:
        def fit(reader: Reader) -> ColumnSummary:
            return reader.fit(bytes_to_keep)

        summaries = list(track(self._map_readers(fit, self.readers), len(self.readers), "Reading"))
        return join_summaries(summaries, [reader.columns for reader in self.readers], len(self.roles))

    def _map_readers(self, function: Callable[[Reader], Returned], readers: list[Reader]) -> Iterator[Returned]:
        """Do as `Backend.map`. While an accelerator works on one reader's columns, a thread reads those of the next."""
        if not self.backend.is_accelerator:
            yield from self.backend.map(function, readers)
            return
        with ThreadPoolExecutor(max_workers=1) as executor:
            for index, reader in enumerate(readers):
                if index + 1 < len(readers):
                    readers[index + 1].read_ahead(executor)
                yield function(reader)

    # Scoring

    def score(self, request: Request, is_wanted: BoolArray) -> Scores:
        """Make one pass. A reader or a block that holds no wanted column is not read or counted at all."""
        readers = self._readers_with(is_wanted)
        if readers:
            return join_scores(self._score_readers(readers, request, is_wanted), len(is_wanted))

        # No wanted column varies. But the current entropy is needed all the same, and any block gives that.
        with self.backend.on_device():
            no_columns = Block(np.zeros(0, np.intp), self._constant_column(), n_levels=2)
            part = request.score_block(self.backend, no_columns, is_wanted)
        return join_scores(copy_to_host(self.backend, [part]), len(is_wanted))

    def _score_readers(self, readers: list[Reader], request: Request, is_wanted: BoolArray) -> Iterator[PartialScores]:
        """Score the readers' blocks on the backend's threads, and yield the scores as they reach the host."""

        def score_reader(reader: Reader) -> list[PartialScores]:
            with reader.backend.on_device():
                blocks = wanted_blocks(reader.backend, reader.blocks_with(is_wanted), is_wanted)
                return [request.score_block(reader.backend, block, is_wanted) for block in blocks]

        parts_by_reader = track(self._map_readers(score_reader, readers), len(readers), request.work.title)
        parts = itertools.chain.from_iterable(parts_by_reader)
        runs_ahead = self.backend.xp is not NUMPY
        while next_parts := list(itertools.islice(parts, BLOCKS_PER_FETCH if runs_ahead else 1)):
            yield from copy_to_host(self.backend, next_parts)

    # Fetching codes

    def fetch_codes(self, columns: Sequence[int]) -> IntArray:
        return self.backend.to_host(self.gather_codes(np.array(columns)))

    def fetch_columns(self, columns: IntArray) -> FetchedColumns:
        is_wanted = self._mask_of(columns)

        def fetch_from(reader: Reader) -> list[FetchedColumns]:
            with reader.backend.on_device():
                blocks = [block for block in reader.blocks_with(is_wanted) if is_wanted[block.columns].any()]
                return [fetch_from_block(reader.backend, block, is_wanted) for block in blocks]

        pieces_by_reader = self._map_readers(fetch_from, self._readers_with(is_wanted))
        return join_fetched(list(itertools.chain.from_iterable(pieces_by_reader)))

    def gather_codes(self, columns: IntArray) -> Array:
        """Give the codes of some columns, on the device: (rows, columns). A column may be named more than once."""
        xp = self.backend.xp
        with self.backend.on_device():
            gathered_columns, pieces = self._take_from_blocks(columns)
            if len(pieces) == 1 and gathered_columns == columns.tolist():
                return pieces[0]

            # A column that is in no block is constant. It gets the zeros that are added at the end.
            pieces.append(self._constant_column())
            dtype = code_dtype(xp, int(self.summary.n_levels[columns].max()))
            joined = xp.concat([xp.astype(piece, dtype, copy=False) for piece in pieces], axis=1)
            position_of_column = {column: position for position, column in enumerate(gathered_columns)}
            position_of_zeros = len(gathered_columns)
            positions = [position_of_column.get(column, position_of_zeros) for column in columns.tolist()]
            return self.backend.take(joined, np.array(positions), axis=1)

    def _take_from_blocks(self, columns: IntArray) -> tuple[list[int], list[Array]]:
        """Take the columns out of the blocks that hold them. Return those that were found, and each block's piece."""
        gathered_columns: list[int] = []
        pieces = []
        is_wanted = self._mask_of(columns)
        for reader in self._readers_with(is_wanted):
            for block in reader.blocks_with(is_wanted):
                positions = np.flatnonzero(is_wanted[block.columns])
                if len(positions):
                    gathered_columns += block.columns[positions].tolist()
                    pieces.append(self.backend.to_device(reader.backend.take(block.codes, positions, axis=1)))
        return gathered_columns, pieces

    def _mask_of(self, columns: IntArray) -> BoolArray:
        is_wanted = np.zeros(len(self.roles), bool)
        is_wanted[columns] = True
        return is_wanted

    def _readers_with(self, is_wanted: BoolArray) -> list[Reader]:
        """Give the readers that hold a wanted column which is not constant."""
        needs_reading = is_wanted & (self.summary.n_levels > 1)
        return [reader for reader in self.readers if needs_reading[reader.columns].any()]

    def _constant_column(self) -> Array:
        return self.backend.to_device(np.zeros((self.n_rows, 1), np.uint8))

    # For Dask, which may move a source to another worker

    def __reduce__(self) -> tuple[type["LocalSource"], tuple[object, ...]]:
        """Pickle the values alone. The blocks may lie on a device, so they are made again."""
        return LocalSource, (self.matrices, self.roles, self.config)

    def __sizeof__(self) -> int:
        """Tell Dask how costly a move would be."""
        n_rows = self.matrices[0].values.shape[0]
        return n_rows * sum(len(matrix.columns) * bytes_per_value(matrix.values) for matrix in self.matrices)


def spans_of_readers(values: MatrixValues, backend: Backend, memory: int, config: BlockConfig) -> list[slice]:
    """Cut a matrix into ranges that are about one block wide, and that fit the budget when all threads hold one."""
    n_rows, n_columns = values.shape
    max_values = min(memory // (COPIES_OF_CODES * backend.threads), MAX_VALUES_PER_READER)
    if is_fed(values, backend, config):  # then the host's memory counts too
        max_values = min(max_values, max_values_per_load(values, config.memory))
    width = max(min(backend.block_width(TYPICAL_COUNTS_PER_COLUMN), max_values // n_rows), 1)
    if n_rows * n_columns >= MIN_VALUES_TO_SHARE:
        readers_per_thread = divide_up(n_columns, width * backend.threads)
        width = divide_up(n_columns, readers_per_thread * backend.threads)
    return even_slices(n_columns, width)


def _backend_and_budget(values: MatrixValues, config: BlockConfig) -> tuple[Backend, int]:
    """Choose the backend for a matrix, and size it for the memory. Return it with the budget that holds on it."""
    array = array_behind(values)
    name = config.backend
    if name is None and library_of(array) in (None, "numpy"):
        name = host_backend(config.work, config.memory)
    backend = load_backend(name, array)
    # If the user has set no budget, a device may use all that it has free.
    return backend, backend.fit_budget(config.memory, elastic=config.memory == DEFAULT_MEMORY)


def _shards_of(matrix: Matrix) -> list[Matrix]:
    """Cut a matrix that is spread over several devices into one matrix for each device."""
    if library_of(matrix.values) in (None, "numpy"):
        return [matrix]
    array = cast(Array, matrix.values)  # it has a library
    shards = load_backend(None, array).column_shards(array)
    return [Matrix(matrix.columns[span], values) for span, values in shards]
