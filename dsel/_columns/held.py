"""A few columns that are copied out of their source, so that many passes over them need no file and no cluster."""

from typing import NamedTuple

import numpy as np

from dsel._columns.block_maker import BlockMaker, Encoded
from dsel._columns.block_scores import PartialScores, Request, copy_to_host, join_scores, wanted_blocks
from dsel._columns.blocks import Block
from dsel._input.encoding.encode import ColumnSummary
from dsel._input.values import bytes_per_value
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


class TakenColumns(NamedTuple):
    """Some columns of one block, on its device. With fixed shapes, the arrays may end with further columns."""

    columns: IntArray
    codes: Array
    magnitudes: Array | None


def take_from_block(backend: Backend, block: Block, is_wanted: BoolArray) -> TakenColumns:
    """Copy those columns of a block that are in a mask of all columns."""
    positions = np.flatnonzero(is_wanted[block.columns])
    # Where each new shape costs a compilation, it is cheaper to take some columns twice.
    n_taken = 1 << (len(positions) - 1).bit_length() if backend.fixed_shapes else len(positions)
    taken_positions = np.resize(positions, n_taken)
    magnitudes = None
    if block.order is not None and block.order.magnitudes is not None:
        magnitudes = backend.take(block.order.magnitudes, taken_positions, axis=1)
    return TakenColumns(block.columns[positions], backend.take(block.codes, taken_positions, axis=1), magnitudes)


def fetch_from_block(backend: Backend, block: Block, is_wanted: BoolArray) -> FetchedColumns:
    """Do the same, and bring them to the host."""
    columns, codes, magnitudes = take_from_block(backend, block, is_wanted)

    def fetch(matrix: Array) -> IntArray:
        return backend.to_host(matrix)[:, : len(columns)]

    return FetchedColumns(columns, fetch(codes), None if magnitudes is None else fetch(magnitudes))


def join_on_device(backend: Backend, pieces: list[TakenColumns]) -> Encoded:
    """Do as `join_fetched`, on a device whose shapes are not fixed."""
    xp = backend.xp
    order = np.argsort(np.concatenate([piece.columns for piece in pieces]))

    def join(matrices: list[Array]) -> Array:
        dtype = xp.uint8 if all(bytes_per_value(matrix) == 1 for matrix in matrices) else xp.int32
        joined = xp.concat([xp.astype(matrix, dtype, copy=False) for matrix in matrices], axis=1)
        return backend.take(joined, order, axis=1)

    magnitudes = None
    if any(piece.magnitudes is not None for piece in pieces):
        magnitudes = join([piece.codes if piece.magnitudes is None else piece.magnitudes for piece in pieces])
    return Encoded(backend, join([piece.codes for piece in pieces]), magnitudes)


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
    """Some columns as blocks of their own. They get the same scores as in their source."""

    def __init__(
        self, backend: Backend, columns: IntArray, encoded: Encoded, summary: ColumnSummary, counts_per_level: int
    ) -> None:
        """`summary` is that of all columns."""
        self.backend = backend
        self.is_held = np.zeros(len(summary.n_levels), bool)
        self.is_held[columns] = True
        scales = Scales._make(field[columns] for field in summary.scales)
        n_levels = summary.n_levels[columns]
        maker = BlockMaker(backend, columns, n_levels, scales, summary.unknown_code[columns])
        with backend.on_device():
            self.blocks = list(maker.cut(encoded, counts_per_level))

    def can_score(self, is_wanted: BoolArray) -> bool:
        return bool(is_wanted.any() and not (is_wanted & ~self.is_held).any())

    def fetch_columns(self, columns: IntArray) -> FetchedColumns:
        """Do as `Source.fetch_columns`."""
        is_wanted = np.zeros(len(self.is_held), bool)
        is_wanted[columns] = True
        with self.backend.on_device():
            blocks = [block for block in self.blocks if is_wanted[block.columns].any()]
            return join_fetched([fetch_from_block(self.backend, block, is_wanted) for block in blocks])

    def score(self, request: Request, is_wanted: BoolArray) -> Scores:
        """Do as `Source.score`."""
        backend = self.backend

        def score(block: Block) -> PartialScores:
            with backend.on_device():
                return request.score_block(backend, block, is_wanted)

        with backend.on_device():
            blocks = list(wanted_blocks(backend, self.blocks, is_wanted))
        return join_scores(copy_to_host(backend, list(backend.map(score, blocks))), len(is_wanted))
