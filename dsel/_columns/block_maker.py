"""Cutting encoded columns into blocks, and putting those on a device."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dsel._columns.blocks import MAX_TABULATED_LEVELS, Block, groups_for_passes, order_of_block, unknown_codes_of_block
from dsel._input.encoding.encode import code_dtype
from dsel._input.values import bytes_per_value
from dsel._kernel.arrays import even_slices
from dsel._kernel.backend import Backend
from dsel._kernel.scales import OrderKind, Scales
from dsel._typing import Array, DType, IntArray

# A block that is this much wider than the backend's ideal is still cheaper than two blocks.
MAX_WIDTH_FACTOR = 1.5


class Encoded(NamedTuple):
    """Some columns after their encoding, and the backend whose library holds them."""

    holder: Backend
    codes: Array  # (rows, columns)
    magnitudes: Array | None  # None if the codes serve as those


@dataclass
class BlockMaker:
    """Makes the blocks of some columns. The last four fields have a value for each of them, on the host."""

    backend: Backend
    columns: IntArray  # their indices in the table
    n_levels: IntArray
    scales: Scales
    unknown_codes: IntArray

    def cut(self, encoded: Encoded, counts_per_level: int) -> Iterator[Block]:
        """Group the columns by their number of levels. `BlockConfig` explains `counts_per_level`."""
        for group in groups_for_passes(self.backend, self.n_levels, n_rows=encoded.codes.shape[0]):
            counts_per_column = counts_per_level * min(group.n_levels, MAX_TABULATED_LEVELS)
            max_width = int(MAX_WIDTH_FACTOR * self.backend.block_width(counts_per_column))
            for part in even_slices(len(group.positions), max_width):
                yield self._make_block(encoded, group.positions[part], group.n_levels)

    def _make_block(self, encoded: Encoded, positions: IntArray, n_levels: int) -> Block:
        holder = encoded.holder
        codes = self._to_device(holder, encoded.codes, positions, code_dtype(holder.xp, n_levels))
        order = order_of_block(self.backend, self.scales, positions)
        if order is not None and np.any(np.asarray(self.scales.kind)[positions] == OrderKind.MEASURED):
            assert encoded.magnitudes is not None
            order = order._replace(magnitudes=self._to_device(holder, encoded.magnitudes, positions, holder.xp.uint8))
        unknown_codes = unknown_codes_of_block(self.backend, self.unknown_codes, positions)
        return Block(self.columns[positions], codes, n_levels, order, unknown_codes)

    def _to_device(self, holder: Backend, matrix: Array, positions: IntArray, dtype: DType) -> Array:
        """Take some columns of a matrix, make them narrow and padded, and put them on the device."""
        xp = holder.xp
        are_neighbours = positions[-1] - positions[0] == len(positions) - 1
        if are_neighbours:  # a slice needs no copy
            part = matrix[:, int(positions[0]) : int(positions[-1]) + 1]
        else:
            part = holder.take(matrix, positions, axis=1)
        if bytes_per_value(part) > 1:
            part = xp.astype(part, dtype, copy=False)

        n_padding = self.backend.padded_width(len(positions)) - len(positions)
        if n_padding:
            padding = xp.zeros((part.shape[0], n_padding), dtype=part.dtype, device=holder.device)
            part = xp.concat([part, padding], axis=1)
        if holder is not self.backend:
            part = holder.to_host(part)
        on_device = self.backend.to_device(part)
        # An accelerator's kernels read whole rows. A block in any other order would be copied again in every pass.
        return self.backend.row_major(on_device) if self.backend.is_accelerator else on_device
