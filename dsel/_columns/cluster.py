"""A source whose columns stay on the workers of a Dask cluster.

Each range of columns becomes a `LocalSource` on a worker, and only scores travel back. Every task is a pure function of
the array's graph and the request, so Dask can repeat it elsewhere when a worker is lost.

A worker is sent the seed, and each row's cell, residual and terms. It makes the shuffles itself.
"""

import dataclasses
import functools
import uuid
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias, cast

import dask
import dask.array
import numpy as np
from numpy.typing import DTypeLike

from dsel._columns import progress
from dsel._columns.block_scores import PartialScores, Request, join_scores
from dsel._columns.blocks import COPIES_OF_CODES
from dsel._columns.held import FetchedColumns, join_fetched
from dsel._columns.reader import BlockConfig
from dsel._columns.source import LocalSource, Source
from dsel._input.encoding.encode import ColumnSummary, join_summaries
from dsel._input.frames import as_table
from dsel._input.table import Matrix, Table
from dsel._input.values import bytes_per_value
from dsel._kernel.arrays import divide_up
from dsel._kernel.false_alarms import without_false_alarms
from dsel._kernel.passes import Scores
from dsel._typing import BoolArray, HostArray, IntArray

# Dask is an optional library, and mypy does not read its types.
DaskArray: TypeAlias = Any
Delayed: TypeAlias = Any

# A matrix is cut into at least so many ranges, so that every worker of a small cluster has something to do.
MIN_TASKS = 8


def spread(table: Table, memory: int) -> Table:
    """Give the table with its matrices as Dask arrays. Matrices on disk are then read by the workers."""
    matrices = []
    for matrix in table.matrices:
        if matrix.transient:
            raise ValueError("A sparse file cannot be sent to a cluster; leave out --scheduler")
        width_within_budget = memory // (COPIES_OF_CODES * table.n_rows * bytes_per_value(matrix.values))
        width = max(min(width_within_budget, divide_up(len(matrix.columns), MIN_TASKS)), 1)
        array = dask.array.from_array(
            matrix.values,
            chunks=(-1, width),  # all rows
            name=False,  # a random name, since hashing the values would read them all here
            meta=np.empty((0, 0), cast(DTypeLike, matrix.values.dtype)),  # a file always gives a NumPy dtype
            inline_array=True,
        )
        matrices.append(Matrix(matrix.columns, array))
    return dataclasses.replace(table, matrices=matrices)


def open_dask(matrices: Sequence[Matrix], roles: IntArray, config: BlockConfig) -> Source:
    """Make the source for a table that holds a Dask array.

    With no cluster, all chunks would be held in this process. If they do not fit the budget, they are computed a block
    at a time instead.
    """
    arrays = [dask.array.asarray(matrix.values) for matrix in matrices]
    fits_here = sum(array.nbytes for array in arrays) <= config.memory // 2
    if not (_is_on_cluster() or fits_here):
        on_demand = [
            matrix._replace(values=_ComputedOnDemand(array)) for matrix, array in zip(matrices, arrays, strict=True)
        ]
        return LocalSource(on_demand, roles, config)

    shared_config = _shared(config)
    parts = []
    for matrix, array in zip(matrices, arrays, strict=True):
        parts += _parts_of(array, matrix.columns, roles, shared_config)
    return ClusterSource(parts, config, n_columns=len(roles))


class _Part(NamedTuple):
    """A range of columns on a worker."""

    columns: IntArray  # their indices in the table
    source: Delayed  # of the LocalSource that holds them


class _PartDescription(NamedTuple):
    """What a worker reports once it has read its columns."""

    summary: ColumnSummary
    backend_name: str


class ClusterSource:
    """Hands each request to the workers, and joins their scores. See `Source` for its methods."""

    def __init__(self, parts: Sequence[_Part], config: BlockConfig, n_columns: int) -> None:
        self.config = config
        sources = dask.persist(*(part.source for part in parts))
        self.parts = [_Part(part.columns, source) for part, source in zip(parts, sources, strict=True)]
        descriptions = _compute([_task(_describe)(source) for source in sources], "Reading")
        summaries = [description.summary for description in descriptions]
        self.summary = join_summaries(summaries, [part.columns for part in parts], n_columns)
        self.backend_name: str = descriptions[0].backend_name

    def score(self, request: Request, is_wanted: BoolArray) -> Scores:
        parts = [part for part in self.parts if is_wanted[part.columns].any()]
        if not parts:  # one must still give the current entropy
            parts = self.parts[:1]
        shared_request = _shared(request)
        score_part = _task(LocalSource.score)
        tasks = [score_part(part.source, shared_request, is_wanted[part.columns]) for part in parts]
        scores_by_part = zip(parts, _compute(tasks, request.work.title), strict=True)
        return join_scores([PartialScores(part.columns, scores) for part, scores in scores_by_part], len(is_wanted))

    def fetch_codes(self, columns: Sequence[int]) -> IntArray:
        tasks = []
        for column in columns:
            for part in self.parts:
                positions = np.flatnonzero(part.columns == column)
                if len(positions):
                    tasks.append(_task(LocalSource.fetch_codes)(part.source, positions))
        return np.concatenate(dask.compute(*tasks), axis=1)

    def fetch_columns(self, columns: IntArray) -> FetchedColumns:
        parts = [part for part in self.parts if np.isin(part.columns, columns).any()]
        fetch_part = _task(LocalSource.fetch_columns)
        tasks = [fetch_part(part.source, np.flatnonzero(np.isin(part.columns, columns))) for part in parts]
        pieces = []
        for part, piece in zip(parts, dask.compute(*tasks), strict=True):
            pieces.append(piece._replace(columns=part.columns[piece.columns]))  # a worker numbers its columns from 0
        return join_fetched(pieces)


def _parts_of(array: DaskArray, columns: IntArray, roles: IntArray, shared_config: Delayed) -> list[_Part]:
    """Plan a source for each range of columns that the array's chunks form."""
    if array.numblocks[0] > 1:  # a worker needs every row of its columns
        array = array.rechunk({0: -1, 1: "auto"})
    (chunks,) = array.to_delayed()
    chunk_ends = np.cumsum(array.chunks[1])
    parts = []
    for chunk, chunk_columns in zip(chunks, np.split(columns, chunk_ends[:-1]), strict=True):
        if len(chunk_columns):
            source = _task(_open_on_worker)(chunk, roles[chunk_columns], shared_config)
            parts.append(_Part(chunk_columns, source))
    return parts


def _task(function: Callable[..., object]) -> Delayed:
    """Do as `dask.delayed`. The function will run on one of Dask's threads, which has an error state of its own."""

    @functools.wraps(function)  # Dask names the task after it
    def run_on_worker(*arguments: object) -> object:
        with without_false_alarms():
            return function(*arguments)

    return dask.delayed(run_on_worker)


def _open_on_worker(chunk: object, roles: IntArray, config: BlockConfig) -> LocalSource:
    return LocalSource(as_table(chunk).matrices, roles, config)


def _describe(source: LocalSource) -> _PartDescription:
    return _PartDescription(source.summary, source.backend_name)


def _shared(value: object) -> Delayed:
    """Wrap a value so that all tasks share one copy, which Dask neither hashes nor looks into."""
    return dask.delayed(value, name=f"dsel-{uuid.uuid4().hex}", traverse=False)


def _is_on_cluster() -> bool:
    """Say whether a `distributed.Client` is Dask's scheduler, without importing that library."""
    client = getattr(dask.base.get_scheduler(), "__self__", None)  # the scheduler is then a method of the client
    return hasattr(client, "scheduler_info")


def _compute(tasks: Sequence[Delayed], label: str) -> Sequence[Any]:
    """Give the results of some tasks, and show their progress if there is a display."""
    if progress.is_shown() and _is_on_cluster():
        import distributed

        tasks = dask.persist(*tasks)
        completed = distributed.as_completed(distributed.futures_of(tasks))
        for _ in progress.track(completed, len(tasks), label):
            pass
    results: Sequence[Any] = dask.compute(*tasks)
    return results


class _ComputedOnDemand:
    """A Dask array as a matrix whose ranges of columns are computed when they are read."""

    def __init__(self, array: DaskArray) -> None:
        self.array = array
        self.shape = array.shape
        self.dtype = array.dtype

    def __getitem__(self, key: tuple[slice, slice]) -> HostArray:
        chunk = self.array[key].compute(scheduler="synchronous")  # the source already runs a thread for each core
        dense: HostArray = chunk.toarray() if hasattr(chunk, "toarray") else chunk
        return dense
