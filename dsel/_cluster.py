"""A source whose columns stay on the workers of a Dask cluster.

Each range of columns becomes a LocalSource on a worker. Every task is a pure function of the array's
graph and the question, so Dask can repeat it elsewhere when a worker is lost.
"""

import uuid
from collections.abc import Sequence
from typing import Any

import dask
import dask.array
import numpy as np

from dsel._backend import Array
from dsel._chunk import Reading
from dsel._input import encode
from dsel._input.frames import as_table
from dsel._input.table import Part, Table, item_size
from dsel._question import Question
from dsel._source import LocalSource, Source


def spread(table: Table, memory: int) -> None:
    """Turn a table's matrices into Dask arrays. Those on disk are then read by the workers."""
    for i, part in enumerate(table.parts):
        if part.transient:
            raise ValueError("A sparse file cannot be sent to a cluster; leave out --scheduler")
        width = max(min(memory // 8 // (table.n_rows * item_size(part.values)), -(-len(part.columns) // 8)), 1)
        meta = np.empty((0, 0), part.values.dtype)
        values = dask.array.from_array(part.values, (-1, width), name=False, meta=meta, inline_array=True)
        table.parts[i] = Part(part.columns, values)


def _settle(values: Any, columns: Array, roles: Array, reading: Reading) -> tuple[Array, LocalSource]:
    return columns, LocalSource(as_table(values).parts, roles, reading)


def _describe(held: tuple[Array, LocalSource]) -> tuple[encode.Survey, str]:
    return held[1].survey, held[1].backend


def _ask(held: tuple[Array, LocalSource], question: Question) -> list[tuple[Array, Array]]:
    columns, source = held
    answers = source.ask(question.seen_from(columns), "")
    return [(np.append(columns, -1)[own].astype(np.int32), vector) for own, vector in answers]


def _take(held: tuple[Array, LocalSource], column: int) -> Array:
    return held[1].take([int(np.searchsorted(held[0], column))])


def _once(value: Any) -> Any:
    """One copy for all tasks, sent as it is."""
    return dask.delayed(value, name=f"dsel-{uuid.uuid4().hex}", traverse=False)


class ClusterSource(Source):
    def __init__(self, parts: Sequence[Part], roles: Array, reading: Reading) -> None:
        self.n_columns, self.columns, sources, shared = len(roles), [], [], _once(reading)
        for part in parts:
            values = part.values
            if values.numblocks[0] > 1:  # a worker needs every row of its columns
                values = values.rechunk({0: -1, 1: "auto"})
            pieces = np.split(part.columns, np.cumsum(values.chunks[1])[:-1])
            for block, columns in zip(values.to_delayed()[0], pieces, strict=True):
                if len(columns):
                    self.columns.append(columns)
                    sources.append(dask.delayed(_settle)(block, columns, roles[columns], shared))
        self.sources = dask.persist(*sources)
        found = dask.compute(*(dask.delayed(_describe)(source) for source in self.sources))
        self.survey = encode.join([survey for survey, _ in found], self.columns, self.n_columns)
        self.backend = found[0][1]

    def ask(self, question: Question, label: str) -> list[tuple[Array, Array]]:
        shared = _once(question)
        asked = dask.compute(*(dask.delayed(_ask)(source, shared) for source in self.sources))
        return [answer for answers in asked for answer in answers]

    def take(self, columns: Sequence[int]) -> Array:
        owners = [next(s for s, own in zip(self.sources, self.columns, strict=True) if j in own) for j in columns]
        tasks = (dask.delayed(_take)(owner, j) for owner, j in zip(owners, columns, strict=True))
        return np.concatenate(dask.compute(*tasks), axis=1)
