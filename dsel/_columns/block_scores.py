"""Running the kernel on blocks, and bringing their scores to the host."""

from collections.abc import Iterable, Iterator

import numpy as np

from dsel._columns.blocks import Block, narrowed_block
from dsel._columns.partial_scores import PartialScores
from dsel._columns.request import Request
from dsel._kernel.backend import Backend
from dsel._kernel.scoring import arrays_of, map_scores
from dsel._typing import Array, BoolArray


def wanted_blocks(backend: Backend, blocks: Iterable[Block], is_wanted: BoolArray) -> Iterator[Block]:
    """Leave out the blocks that hold no column of a mask, and narrow those that hold few."""
    for block in blocks:
        is_wanted_in_block = is_wanted[block.columns]
        if is_wanted_in_block.any():
            yield narrowed_block(backend, block, is_wanted_in_block)


def score_block(backend: Backend, block: Block, request: Request, is_wanted: BoolArray) -> PartialScores:
    """Run the kernel on a block. Its padding, and any unwanted columns that it still holds, stay out of the max-T."""
    is_tested = np.zeros(block.codes.shape[1], bool)
    is_tested[: len(block.columns)] = is_wanted[block.columns]
    score = request.scorer_on(backend)
    return PartialScores(block.columns, score(block.codes, block.n_levels, is_tested, block.order, block.unknown_codes))


def copy_to_host(backend: Backend, parts: list[PartialScores]) -> list[PartialScores]:
    """Copy all arrays of some scores with a single wait for the device."""
    device_arrays = []
    for part in parts:
        device_arrays += arrays_of(part.scores)
    with backend.on_device():
        host_arrays = iter(backend.all_to_host(device_arrays))

    def next_host_array(device_array: Array) -> Array:
        return next(host_arrays)

    return [part._replace(scores=map_scores(part.scores, next_host_array, next_host_array)) for part in parts]
