"""A few columns that are copied out of their source, so that many passes over them need no file and no cluster."""

from typing import NamedTuple

import numpy as np

from dsel._columns.block_maker import BlockMaker, Encoded
from dsel._columns.block_scores import Request, join_scores, wanted_blocks
from dsel._columns.blocks import Block
from dsel._input.encoding.encode import ColumnSummary
from dsel._kernel.backend import Backend
from dsel._kernel.passes import Scores
from dsel._kernel.scales import Scales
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
    """Copy those columns of a block that are in a mask of all columns."""
    positions = np.flatnonzero(is_wanted[block.columns])
    # Where each new shape costs a compilation, it is cheaper to take some columns twice.
    n_taken = 1 << (len(positions) - 1).bit_length() if backend.fixed_shapes else len(positions)

    def fetch(matrix: Array) -> IntArray:
        return backend.to_host(backend.take(matrix, np.resize(positions, n_taken), axis=1))[:, : len(positions)]

    magnitudes = None if block.order is None else block.order.magnitudes
    return FetchedColumns(
        block.columns[positions], fetch(block.codes), None if magnitudes is None else fetch(magnitudes)
    )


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
    """Some columns as blocks of their own, on the host. They get the same scores as in their source.

    A pass over so few would be hundreds of tiny launches on a GPU, and costs the host no more than the model does.
    """

    def __init__(
        self, backend: Backend, fetched: FetchedColumns, summary: ColumnSummary, counts_per_level: int
    ) -> None:
        """`summary` is that of all columns."""
        columns = fetched.columns
        self.backend = backend
        self.is_held = np.zeros(len(summary.n_levels), bool)
        self.is_held[columns] = True
        scales = Scales._make(field[columns] for field in summary.scales)
        maker = BlockMaker(backend, columns, summary.n_levels[columns], scales, summary.unknown_code[columns])
        self.blocks = list(maker.cut(Encoded(backend, fetched.codes, fetched.magnitudes), counts_per_level))

    def can_score(self, is_wanted: BoolArray) -> bool:
        return bool(is_wanted.any() and not (is_wanted & ~self.is_held).any())

    def fetch_columns(self, columns: IntArray) -> FetchedColumns:
        """Do as `Source.fetch_columns`."""
        is_wanted = np.zeros(len(self.is_held), bool)
        is_wanted[columns] = True
        blocks = [block for block in self.blocks if is_wanted[block.columns].any()]
        return join_fetched([fetch_from_block(self.backend, block, is_wanted) for block in blocks])

    def score(self, request: Request, is_wanted: BoolArray) -> Scores:
        """Do as `Source.score`."""
        blocks = list(wanted_blocks(self.backend, self.blocks, is_wanted))
        parts = self.backend.map(lambda block: request.score_block(self.backend, block, is_wanted), blocks)
        return join_scores(parts, len(is_wanted))
