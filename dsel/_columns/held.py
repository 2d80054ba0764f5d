"""A few columns that are copied out of their source, so that many passes over them need no file and no cluster."""

from typing import NamedTuple

import numpy as np

from dsel._columns.block_maker import BlockMaker, Encoded
from dsel._columns.block_scores import copy_to_host, score_block, wanted_blocks
from dsel._columns.blocks import Block
from dsel._columns.partial_scores import PartialScores, join_scores
from dsel._columns.request import Request
from dsel._input.encoding.encode import ColumnSummary
from dsel._kernel.backend import Backend
from dsel._kernel.order import Scales
from dsel._kernel.registry import load_backend
from dsel._kernel.scoring import Scores
from dsel._typing import Array, BoolArray, IntArray


class FetchedColumns(NamedTuple):
    """Some encoded columns, on the host."""

    columns: IntArray  # their indices in the table
    codes: IntArray  # (rows, columns)
    magnitudes: IntArray | None  # (rows, columns); None if the codes serve as those

    @property
    def magnitudes_or_codes(self) -> IntArray:
        return self.codes if self.magnitudes is None else self.magnitudes


def fetch_from_block(backend: Backend, block: Block, is_wanted: BoolArray) -> FetchedColumns:
    """Copy those columns of a block to the host that are in a mask of all columns."""
    positions = np.flatnonzero(is_wanted[block.columns])
    # Where each new shape costs a compilation, it is cheaper to take some columns twice.
    n_taken = 1 << (len(positions) - 1).bit_length() if backend.fixed_shapes else len(positions)

    def fetch(matrix: Array) -> IntArray:
        taken = backend.take(matrix, np.resize(positions, n_taken), axis=1)
        return backend.to_host(taken)[:, : len(positions)]

    magnitudes = None
    if block.order is not None and block.order.magnitudes is not None:
        magnitudes = fetch(block.order.magnitudes)
    return FetchedColumns(block.columns[positions], fetch(block.codes), magnitudes)


def join_fetched(pieces: list[FetchedColumns]) -> FetchedColumns:
    """Put one or more pieces side by side, in the order of the table."""
    columns = np.concatenate([piece.columns for piece in pieces])
    order = np.argsort(columns)

    def join(matrices: list[IntArray]) -> IntArray:
        # Codes are never negative, whatever their dtype. So the widest unsigned one can hold them all.
        dtype = np.dtype(f"u{max(matrix.itemsize for matrix in matrices)}")
        return np.concatenate(matrices, axis=1, dtype=dtype, casting="unsafe").take(order, axis=1)

    magnitudes = None
    if any(piece.magnitudes is not None for piece in pieces):
        magnitudes = join([piece.magnitudes_or_codes for piece in pieces])
    return FetchedColumns(columns[order], join([piece.codes for piece in pieces]), magnitudes)


class HeldColumns:
    """Fetched columns as blocks of their own. They get the same scores as in their source."""

    def __init__(
        self, backend: Backend, fetched: FetchedColumns, summary: ColumnSummary, counts_per_level: int
    ) -> None:
        """`summary` is that of all columns."""
        self.backend = backend
        self.is_held = np.zeros(len(summary.n_levels), bool)
        self.is_held[fetched.columns] = True
        scales = Scales._make(field[fetched.columns] for field in summary.scales)
        n_levels = summary.n_levels[fetched.columns]
        maker = BlockMaker(backend, fetched.columns, n_levels, scales, summary.unknown_code[fetched.columns])
        encoded = Encoded(load_backend("numpy"), fetched.codes, fetched.magnitudes)
        with backend.on_device():
            self.blocks = list(maker.cut(encoded, counts_per_level))

    def can_score(self, is_wanted: BoolArray) -> bool:
        return bool(is_wanted.any() and self.is_held[is_wanted].all())

    def score(self, request: Request, is_wanted: BoolArray) -> Scores:
        """Do as `Source.score`."""
        backend = self.backend

        def score(block: Block) -> PartialScores:
            with backend.on_device():
                return score_block(backend, block, request, is_wanted)

        with backend.on_device():
            blocks = list(wanted_blocks(backend, self.blocks, is_wanted))
        return join_scores(copy_to_host(backend, list(backend.map(score, blocks))), len(is_wanted))
