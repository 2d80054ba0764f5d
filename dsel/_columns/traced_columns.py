"""The columns of X inside a JAX trace, on one device or several."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from dsel._columns.blocks import COPIES_OF_CODES, MAX_TABULATED_LEVELS
from dsel._extras import require
from dsel._kernel.arrays import even_slices
from dsel._kernel.backend import MAX_POOLED_LEVELS
from dsel._kernel.cells import Cells
from dsel._kernel.entropy import Draws
from dsel._kernel.order import NO_MISSING, BlockOrder, OrderKind, Scales, middle_of_range
from dsel._kernel.scoring import Scorer, Scores, Shuffles, map_scores
from dsel._options import DEFAULT_MEMORY
from dsel._typing import Array, IntScalar, Namespace
from dsel.backends.jax import TracedBackend

if TYPE_CHECKING:
    import jax
    import jax.numpy as jnp
    from jax import lax
else:
    jax = require("jax", "jax", "dsel.jax")
    jnp = jax.numpy
    lax = jax.lax

JAX = cast(Namespace, jnp)  # for the method's code, which is written for any library

GENOTYPE_LEVELS = 3


def kind_of_codes(n_levels: int) -> OrderKind:
    """Give the kind of all ordered columns of a trace, which is fixed before their values are known."""
    if n_levels <= GENOTYPE_LEVELS:
        return OrderKind.THREE_VALUES
    # Beyond the levels that are pooled, the counts cannot give a covariance, just as for a measured column.
    return OrderKind.FEW_VALUES if n_levels <= MAX_POOLED_LEVELS else OrderKind.MEASURED


def score_in_blocks(
    read_codes: Callable[[jax.Array, int], Array],
    n_levels: int,
    cells: Cells,
    is_tested: Array,
    draws: Draws | None,
    shuffles: Shuffles | None,
    scales: Scales | None = None,
) -> Scores:
    """Run the kernel on all columns, a block at a time. `read_codes(start, width)` gives the codes of a block.

    All blocks have one width, so that they share one compiled loop. The last block therefore overlaps the one before.
    """
    backend = TracedBackend(DEFAULT_MEMORY)
    n_columns = is_tested.shape[0]
    n_members = _members_per_batch(draws, shuffles)
    ideal_width = backend.block_width(n_members * cells.n_classes * min(n_levels, MAX_TABULATED_LEVELS))
    width_within_budget = DEFAULT_MEMORY // (COPIES_OF_CODES * cells.y.shape[0])
    width = even_slices(n_columns, min(ideal_width, width_within_budget))[0].stop
    padding = (0, backend.padded_width(width) - width)

    def score_block(start: jax.Array) -> Scores:
        def of_block(by_column: Array) -> jax.Array:
            return jnp.pad(lax.dynamic_slice_in_dim(jnp.asarray(by_column), start, width), padding)

        score = Scorer(backend, cells, draws, shuffles)
        codes = jnp.pad(jnp.asarray(read_codes(start, width)), ((0, 0), padding))
        order = None if scales is None else BlockOrder(kind_of_codes(n_levels), Scales._make(map(of_block, scales)))
        return score(codes, n_levels, of_block(is_tested), order)

    block_starts = np.minimum(np.arange(0, n_columns, width), n_columns - width)
    scores_by_block = lax.map(score_block, jnp.asarray(block_starts, jnp.int32))

    block_of_column = np.arange(n_columns) // width
    position_in_block = np.arange(n_columns) - block_starts[block_of_column]
    return map_scores(
        scores_by_block,
        per_column=lambda by_block: by_block[block_of_column, position_in_block],
        # That gives the max-T over all blocks. The current entropy is the same in each, so its maximum is that value.
        overall=lambda by_block: JAX.max(by_block, axis=0),
    )


def _members_per_batch(draws: Draws | None, shuffles: Shuffles | None) -> int:
    if draws is not None:
        return draws.weights.shape[1]
    assert shuffles is not None  # a pass has one or the other
    return shuffles.labels.shape[1]


class ColumnChecks(NamedTuple):
    """For each column of X:"""

    varies: jax.Array
    is_valid: jax.Array  # whether all its values are whole numbers from 0 to one below the number of levels


class TracedColumns(NamedTuple):
    """One device's share of the columns of X. Each method answers for all columns, and alike on every device."""

    X: jax.Array  # (rows, this device's columns)
    n_levels: int
    mesh_axes: tuple[str, ...] = ()  # over which the columns are spread; none if this device holds them all

    def check(self) -> ColumnChecks:
        """Find the constant columns, and those with a code out of range."""
        lowest = jnp.min(self.X, axis=0)
        highest = jnp.max(self.X, axis=0)
        is_valid = (lowest >= 0) & (highest.astype(jnp.float32) < self.n_levels)  # n_levels may not fit X's dtype
        if jnp.issubdtype(self.X.dtype, jnp.floating):
            is_valid &= jnp.all(jnp.floor(self.X) == self.X, axis=0)
        return ColumnChecks(self._share_mask(lowest < highest), self._share_mask(is_valid))

    def scales(self, is_ordered: jax.Array) -> Scales:
        """Say how the codes are read as magnitudes, in the columns of a mask."""
        lowest = self._share(jnp.min(self.X, axis=0).astype(jnp.float32))
        highest = self._share(jnp.max(self.X, axis=0).astype(jnp.float32))
        knot, half_range = middle_of_range(JAX, lowest, highest)
        kind = jnp.where(is_ordered, kind_of_codes(self.n_levels).value, OrderKind.NONE.value).astype(jnp.int8)
        return Scales(kind, knot, half_range, missing=jnp.full(len(kind), NO_MISSING, jnp.float32))

    def fetch_codes(self, column: IntScalar) -> jax.Array:
        """Give the codes (rows,) of one column. The device that holds it sends them to the others."""
        position = jnp.asarray(column) - self._first_column()
        codes = self._read_codes(position, 1)[:, 0].astype(jnp.int32)
        if not self.mesh_axes:
            return codes
        is_here = (position >= 0) & (position < self.X.shape[1])
        return jnp.asarray(lax.psum(jnp.where(is_here, codes, 0), self.mesh_axes))

    def score(
        self,
        cells: Cells,
        is_tested: Array,
        draws: Draws | None,
        shuffles: Shuffles | None,
        scales: Scales | None = None,
    ) -> Scores:
        """Make a pass. Each device scores its own columns, and only the scores cross between devices."""

        def here(by_column: Array) -> jax.Array:
            return lax.dynamic_slice_in_dim(jnp.asarray(by_column), self._first_column(), self.X.shape[1])

        scales_here = None if scales is None else Scales._make(map(here, scales))
        scores = score_in_blocks(self._read_codes, self.n_levels, cells, here(is_tested), draws, shuffles, scales_here)
        return map_scores(scores, per_column=self._share, overall=self._largest_on_any_device)

    def _first_column(self) -> jax.Array | int:
        """Give the index, among all columns, of this device's first."""
        if not self.mesh_axes:
            return 0
        return lax.axis_index(self.mesh_axes) * self.X.shape[1]

    def _read_codes(self, start: jax.Array, width: int) -> jax.Array:
        """Give some of this device's columns, in an integer dtype that can hold the number of levels."""
        values = lax.dynamic_slice_in_dim(self.X, start, width, axis=1)
        if jnp.issubdtype(values.dtype, jnp.integer) and self.n_levels <= np.iinfo(values.dtype).max:
            return values
        return values.astype(jnp.uint8 if self.n_levels <= np.iinfo(np.uint8).max else jnp.int32)

    def _share(self, of_these_columns: Array) -> jax.Array:
        """Turn each device's values for its own columns into values for all columns, on every device."""
        values = jnp.asarray(of_these_columns)
        if not self.mesh_axes:
            return values
        # Each device writes its values into zeros, so the sum over the devices holds them all.
        zeros = jnp.zeros(values.shape[0] * lax.axis_size(self.mesh_axes), values.dtype)
        placed = lax.dynamic_update_slice_in_dim(zeros, values, self._first_column(), axis=0)
        return jnp.asarray(lax.psum(placed, self.mesh_axes))

    def _share_mask(self, mask: jax.Array) -> jax.Array:
        return self._share(mask.astype(jnp.int32)) > 0

    def _largest_on_any_device(self, value: Array) -> Array:
        """This joins the max-T. It also removes any difference in rounding, for all devices must decide alike."""
        if not self.mesh_axes:
            return value
        return jnp.asarray(lax.pmax(value, self.mesh_axes))
