"""A source whose columns stay on the workers of a Dask cluster.

Each range of columns becomes a LocalSource on a worker. Every task is a pure function of the array's
graph and the question, so Dask can repeat it elsewhere when a worker is lost.
"""

import operator
import uuid
from collections.abc import Sequence
from typing import Any

import dask
import dask.array
import numpy as np

from dsel._columns import progress
from dsel._columns.reader import BlockConfig
from dsel._columns.request import ScoreRequest, join
from dsel._columns.source import COPIES, LocalSource, Source
from dsel._input.encoding import encode
from dsel._input.frames import as_table
from dsel._input.table import Matrix, Table, item_size
from dsel._kernel import Array, Scores

FEWEST_TASKS = 8  # so that a small cluster has work for all


def spread(table: Table, memory: int) -> None:
    """Turn a table's matrices into Dask arrays. Those on disk are then read by the workers."""
    for i, (columns, values, transient) in enumerate(table.matrices):
        if transient:
            raise ValueError("A sparse file cannot be sent to a cluster; leave out --scheduler")
        width = min(memory // (COPIES * table.n_rows * item_size(values)), -(-len(columns) // FEWEST_TASKS))
        settings = {"name": False, "meta": np.empty((0, 0), values.dtype), "inline_array": True}
        table.matrices[i] = Matrix(columns, dask.array.from_array(values, (-1, max(width, 1)), **settings))


def _on_cluster() -> bool:
    return hasattr(getattr(dask.base.get_scheduler(), "__self__", None), "scheduler_info")


def _compute(tasks: Any, label: str) -> Any:
    if progress.is_shown() and _on_cluster():
        import distributed

        tasks = dask.persist(*tasks)
        for _ in progress.track(distributed.as_completed(distributed.futures_of(tasks)), len(tasks), label):
            pass
    return dask.compute(*tasks)


def open_dask(matrices: Sequence[Matrix], roles: Array, reading: BlockConfig) -> Source:
    """With no cluster, an array that does not fit the budget is computed a block at a time."""
    matrices = [own._replace(values=dask.array.asarray(own.values)) for own in matrices]
    if _on_cluster() or sum(own.values.nbytes for own in matrices) <= reading.memory // 2:
        return ClusterSource(matrices, roles, reading)
    return LocalSource([own._replace(values=_Lazy(own.values)) for own in matrices], roles, reading)


class _Lazy:
    def __init__(self, array: Any) -> None:
        self.array, self.shape, self.dtype = array, array.shape, array.dtype

    def __getitem__(self, key: tuple[slice, slice]) -> Array:
        block = self.array[key].compute(scheduler="synchronous")  # the source has the threads
        return block.toarray() if hasattr(block, "toarray") else block


def _settle(values: Any, roles: Array, reading: BlockConfig) -> LocalSource:
    return LocalSource(as_table(values).matrices, roles, reading)


def _once(value: Any) -> Any:
    """One copy for all tasks, sent as it is."""
    return dask.delayed(value, name=f"dsel-{uuid.uuid4().hex}", traverse=False)


class ClusterSource:
    def __init__(self, matrices: Sequence[Matrix], roles: Array, reading: BlockConfig) -> None:
        self.columns, sources, shared = [], [], _once(reading)
        for matrix in matrices:
            values = matrix.values
            if values.numblocks[0] > 1:  # a worker needs every row of its columns
                values = values.rechunk({0: -1, 1: "auto"})
            ends = np.cumsum(values.chunks[1])[:-1]
            for own, columns in zip(values.to_delayed()[0], np.split(matrix.columns, ends), strict=True):
                if len(columns):
                    self.columns.append(columns)
                    sources.append(dask.delayed(_settle)(own, roles[columns], shared))
        self.sources = dask.persist(*sources)
        describe = dask.delayed(operator.attrgetter("summary", "backend", "streams"))
        surveys, backends, streams = zip(*_compute(list(map(describe, self.sources)), "Reading"), strict=True)
        self.summary = encode.join(surveys, self.columns, len(roles))
        self.backend, self.streams = backends[0], any(streams)

    def score(self, question: ScoreRequest, eligible: Array, label: str = "") -> Scores:
        shared, ask = _once(question), dask.delayed(LocalSource.score)
        tasks = (ask(source, shared, eligible[own]) for source, own in zip(self.sources, self.columns, strict=True))
        return join(list(zip(self.columns, _compute(list(tasks), label), strict=True)), len(eligible))

    def take(self, columns: Sequence[int]) -> Array:
        held, take = list(zip(self.sources, self.columns, strict=True)), dask.delayed(LocalSource.take)
        tasks = (take(source, np.flatnonzero(own == j)) for j in columns for source, own in held if j in own)
        return np.concatenate(dask.compute(*tasks), axis=1)
