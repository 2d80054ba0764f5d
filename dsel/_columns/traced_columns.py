"""The columns of X inside a JAX trace, on one device or several."""

import functools
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from dsel._columns.traced_blocks import BlockReader, join_parts, score_in_blocks
from dsel._extras import require
from dsel._input.encoding.fixed_shapes import FixedCoding, apply_fixed_coding
from dsel._input.encoding.magnitudes import magnitudes_of_block
from dsel._kernel.backend import MAX_POOLED_LEVELS
from dsel._kernel.cells import Cells
from dsel._kernel.entropy import Draws
from dsel._kernel.order import NO_MISSING, OrderKind, Scales, middle_of_range
from dsel._kernel.scoring import Scores, Shuffles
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


def coding_of_range(coding: FixedCoding, start: jax.Array | int, width: int) -> FixedCoding:
    """Narrow a coding to some neighbouring columns."""
    narrowed: FixedCoding = jax.tree.map(lambda field: lax.dynamic_slice_in_dim(field, start, width, axis=-1), coding)
    return narrowed


def codes_of_floats(values: jax.Array, coding: FixedCoding) -> jax.Array:
    return jnp.asarray(apply_fixed_coding(TracedBackend(DEFAULT_MEMORY), values, coding))


def magnitudes_of_floats(values: jax.Array, coding: FixedCoding) -> jax.Array:
    codes = codes_of_floats(values, coding)
    return jnp.asarray(magnitudes_of_block(TracedBackend(DEFAULT_MEMORY), values, codes, coding.limits))


def as_floats(values: jax.Array) -> jax.Array:
    """Give measurements as floats of at least 32 bits. Fewer could not hold a count of rows."""
    if jnp.issubdtype(values.dtype, jnp.floating):
        return values if JAX.finfo(values.dtype).bits >= 32 else values.astype(jnp.float32)
    return values.astype(float)


class ColumnChecks(NamedTuple):
    """For each column of X:"""

    varies: jax.Array
    is_valid: jax.Array  # whether all its values are whole numbers from 0 to one below the number of levels


class FetchedFloats(NamedTuple):
    """One column of a table of floats. Each field has the shape (rows,)."""

    values: jax.Array
    codes: jax.Array
    magnitudes: jax.Array


class TracedColumns(NamedTuple):
    """One device's share of the columns of X. Each method answers for all columns, and alike on every device."""

    X: jax.Array  # (rows, this device's columns)
    n_levels: int
    mesh_axes: tuple[str, ...] = ()  # over which the columns are spread; none if this device holds them all
    # Of all columns, if X holds measurements. A block is coded when it is read, so no copy of the table is kept.
    coding: FixedCoding | None = None

    def check(self) -> ColumnChecks:
        """Find the constant columns, and those with a code out of range."""
        if self.coding is not None:
            varies = jnp.asarray(self.coding.varies)
            return ColumnChecks(varies, is_valid=jnp.ones_like(varies))
        lowest = jnp.min(self.X, axis=0)
        highest = jnp.max(self.X, axis=0)
        is_valid = (lowest >= 0) & (highest.astype(jnp.float32) < self.n_levels)  # n_levels may not fit X's dtype
        if jnp.issubdtype(self.X.dtype, jnp.floating):
            is_valid &= jnp.all(jnp.floor(self.X) == self.X, axis=0)
        return ColumnChecks(self.share(lowest < highest), self.share(is_valid))

    def scales(self, is_ordered: jax.Array) -> Scales:
        """Say how the magnitudes are read, in the columns of a mask."""
        scales = self._scales_of_codes() if self.coding is None else self.coding.scales
        kind = jnp.where(is_ordered, jnp.asarray(scales.kind), OrderKind.NONE.value)
        return scales._replace(kind=kind.astype(jnp.int8))

    def _scales_of_codes(self) -> Scales:
        lowest = self.share(jnp.min(self.X, axis=0).astype(jnp.float32))
        highest = self.share(jnp.max(self.X, axis=0).astype(jnp.float32))
        knot, half_range = middle_of_range(JAX, lowest, highest)
        kind = jnp.full(len(lowest), kind_of_codes(self.n_levels).value)
        return Scales(kind, knot, half_range, missing=jnp.full(len(kind), NO_MISSING, jnp.float32))

    def fetch_codes(self, column: IntScalar) -> jax.Array:
        """Give the codes (rows,) of one column."""
        return self._fetch(column, lambda start, width: self._read_codes(start, width).astype(jnp.int32))

    def fetch_floats(self, column: IntScalar) -> FetchedFloats:
        """Give one column of a table of measurements."""
        assert self.coding is not None
        values = self._fetch(column, self._read_floats)[:, None]
        coding = coding_of_range(self.coding, jnp.asarray(column), width=1)
        codes = codes_of_floats(values, coding).astype(jnp.int32)
        return FetchedFloats(values[:, 0], codes[:, 0], magnitudes_of_floats(values, coding)[:, 0])

    def _fetch(self, column: IntScalar, read: BlockReader) -> jax.Array:
        """Read one column. The device that holds it sends it to the others."""
        position = jnp.asarray(column) - self._first_column()
        vector = jnp.asarray(read(position, 1))[:, 0]
        if not self.mesh_axes:
            return vector
        is_here = (position >= 0) & (position < self.X.shape[1])
        return jnp.asarray(lax.psum(jnp.where(is_here, vector, 0), self.mesh_axes))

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
        read_magnitudes = None if self.coding is None else self._read_magnitudes
        scores = score_in_blocks(
            self._read_codes, self.n_levels, cells, here(is_tested), draws, shuffles, scales_here, read_magnitudes
        )
        if not self.mesh_axes:
            return scores
        # Taking the largest also removes any difference in rounding, for all devices must decide alike.
        largest = functools.partial(lax.pmax, axis_name=self.mesh_axes)
        total = functools.partial(lax.psum, axis_name=self.mesh_axes)
        return join_parts(scores, self.share, largest, total)

    def share(self, of_these_columns: Array) -> jax.Array:
        """Turn each device's values (..., its own columns) into values for all columns, on every device."""
        values = jnp.asarray(of_these_columns)
        if not self.mesh_axes:
            return values
        if values.dtype == bool:
            return self.share(values.astype(jnp.int32)) > 0
        # Each device writes its values into zeros, so the sum over the devices holds them all.
        n_columns = values.shape[-1] * lax.axis_size(self.mesh_axes)
        zeros = jnp.zeros((*values.shape[:-1], n_columns), values.dtype)
        placed = lax.dynamic_update_slice_in_dim(zeros, values, self._first_column(), axis=-1)
        return jnp.asarray(lax.psum(placed, self.mesh_axes))

    def _first_column(self) -> jax.Array | int:
        """Give the index, among all columns, of this device's first."""
        if not self.mesh_axes:
            return 0
        return lax.axis_index(self.mesh_axes) * self.X.shape[1]

    def _read_codes(self, start: jax.Array, width: int) -> jax.Array:
        """Give some of this device's columns, in an integer dtype that can hold the number of levels."""
        if self.coding is not None:
            return codes_of_floats(self._read_floats(start, width), self._read_coding(start, width))
        values = lax.dynamic_slice_in_dim(self.X, start, width, axis=1)
        if jnp.issubdtype(values.dtype, jnp.integer) and self.n_levels <= np.iinfo(values.dtype).max:
            return values
        return values.astype(jnp.uint8 if self.n_levels <= np.iinfo(np.uint8).max else jnp.int32)

    def _read_magnitudes(self, start: jax.Array, width: int) -> jax.Array:
        return magnitudes_of_floats(self._read_floats(start, width), self._read_coding(start, width))

    def _read_floats(self, start: jax.Array, width: int) -> jax.Array:
        return as_floats(lax.dynamic_slice_in_dim(self.X, start, width, axis=1))

    def _read_coding(self, start: jax.Array, width: int) -> FixedCoding:
        assert self.coding is not None
        return coding_of_range(self.coding, self._first_column() + start, width)
