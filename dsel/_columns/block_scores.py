"""Running a pass on blocks, and bringing their scores to the host."""

import threading
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from dsel._columns.blocks import Block, narrowed_block
from dsel._kernel.backend import Backend
from dsel._kernel.passes import BlockScorer, Pass, ScoredBlock, Scores
from dsel._typing import Array, BoolArray, HostArray, IntArray


class PartialScores(NamedTuple):
    """The scores of some columns. The arrays may end with the scores of padding, which belong to no column."""

    columns: IntArray
    scores: Scores


class Request:
    """A pass, which is prepared once for each device by the first thread that needs it there."""

    def __init__(self, work: Pass) -> None:
        self.work = work
        self._scorer_by_device: dict[str, BlockScorer] = {}
        self._lock = threading.Lock()

    def score_block(self, backend: Backend, block: Block, is_wanted: BoolArray) -> PartialScores:
        """Score those columns of a block that are in a mask of all columns."""
        with self._lock:
            if backend.device_name not in self._scorer_by_device:
                self._scorer_by_device[backend.device_name] = self.work.prepare(backend)
        is_wanted_here = np.zeros(block.codes.shape[1], bool)
        is_wanted_here[: len(block.columns)] = is_wanted[block.columns]
        scored = ScoredBlock(
            block.codes, block.n_levels, backend.to_device(is_wanted_here), block.order, block.unknown_codes
        )
        return PartialScores(block.columns, self._scorer_by_device[backend.device_name](scored))

    def __reduce__(self) -> tuple[type["Request"], tuple[Pass]]:
        """A worker of a cluster prepares it for its own device."""
        return Request, (self.work,)


def wanted_blocks(backend: Backend, blocks: Iterable[Block], is_wanted: BoolArray) -> Iterator[Block]:
    """Leave out the blocks that hold no column of a mask, and narrow those that hold few."""
    for block in blocks:
        is_wanted_in_block = is_wanted[block.columns]
        if is_wanted_in_block.any():
            yield narrowed_block(backend, block, is_wanted_in_block)


def copy_to_host(backend: Backend, parts: list[PartialScores]) -> list[PartialScores]:
    """Copy all arrays of some scores with a single wait for the device."""
    device_arrays = [array for part in parts for named in part.scores for array in named.values()]
    with backend.on_device():
        host_arrays = iter(backend.all_to_host(device_arrays))

    def on_host(named: dict[str, Array]) -> dict[str, Array]:
        return {name: next(host_arrays) for name in named}

    return [part._replace(scores=Scores._make(map(on_host, part.scores))) for part in parts]


def join_scores(parts: Iterable[PartialScores], n_columns: int) -> Scores:
    """Join one or more parts that are on the host, as `Scores` says. Only one is held at a time."""
    by_column: dict[str, HostArray] = {}
    largest: dict[str, Array] = {}
    total: dict[str, Array] = {}
    for columns, scores in parts:
        for name, padded in scores.by_column.items():
            values = np.asarray(padded)[..., : len(columns)]
            if name not in by_column:
                by_column[name] = np.zeros((*values.shape[:-1], n_columns), values.dtype)
            by_column[name][..., columns] = values
        for name, maxima in scores.largest.items():
            largest[name] = np.maximum(np.asarray(largest.get(name, maxima)), np.asarray(maxima))
        for name, counts in scores.total.items():
            total[name] = total.get(name, 0) + np.asarray(counts, np.float64)
    return Scores(dict(by_column), largest, total)
