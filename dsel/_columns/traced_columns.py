"""The columns of X inside a JAX trace, on one device or several."""

import functools
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from dsel._columns.traced_blocks import block_width, score_in_blocks
from dsel._extras import require
from dsel._input.encoding.fixed_coding import FixedCoding, apply_fixed_coding
from dsel._input.encoding.ordered import magnitudes_of_block
from dsel._kernel.passes import Pass, ScoredBlock, Scores
from dsel._kernel.scales import NO_MISSING, BlockOrder, OrderKind, Scales, middle_of_range
from dsel._kernel.shuffles import random_words, scrambled
from dsel._options import DEFAULT_MEMORY
from dsel._typing import Array, Namespace
from dsel.backends.jax import TracedBackend

if TYPE_CHECKING:
    import jax
    import jax.numpy as jnp
    from jax import lax
else:
    jax = require("jax", "jax", "dsel.jax")
    jnp = jax.numpy
    lax = jax.lax

JAX = cast(Namespace, jnp)  # for the rule's code, which is written for any library


def codes_of_floats(values: jax.Array, coding: FixedCoding) -> jax.Array:
    return jnp.asarray(apply_fixed_coding(TracedBackend(DEFAULT_MEMORY), values, coding))


def as_floats(values: jax.Array) -> jax.Array:
    """Give measurements as floats of at least 32 bits. Fewer could not hold a count of rows."""
    if jnp.issubdtype(values.dtype, jnp.floating):
        return values if JAX.finfo(values.dtype).bits >= 32 else values.astype(jnp.float32)
    return values.astype(float)


class CodeRanges(NamedTuple):
    """For each column of codes, in a mask of the rows:"""

    lowest: jax.Array
    highest: jax.Array
    is_valid: jax.Array  # whether all its values are whole numbers from 0 to one below the number of levels


def ranges_of_codes(codes: jax.Array, n_levels: int, rows: jax.Array) -> CodeRanges:
    in_use = jnp.where(rows[:, None], codes, codes[jnp.argmax(rows)])  # any row in use stands in for the others
    lowest = jnp.min(in_use, axis=0).astype(jnp.float32)
    highest = jnp.max(in_use, axis=0).astype(jnp.float32)
    is_valid = (lowest >= 0) & (highest < n_levels)
    if jnp.issubdtype(codes.dtype, jnp.floating):
        is_valid &= jnp.all(jnp.floor(in_use) == in_use, axis=0)
    return CodeRanges(lowest, highest, is_valid)


class TracedColumns(NamedTuple):
    """One device's share of the columns of X. The indices and the results of its methods are those of all columns."""

    X: jax.Array  # (rows, this device's columns)
    n_levels: int
    mesh_axes: tuple[str, ...] = ()  # over which the columns are spread; none if this device holds them all
    # Of this device's columns, if X holds measurements. A block is coded when it is read, so no copy is kept.
    coding: FixedCoding | None = None
    scales: Scales | None = None  # likewise; None if no test uses the order of any column
    unknown_codes: jax.Array | None = None  # likewise; None if no value is unknown

    def with_order(self, is_ordered: jax.Array, ranges: CodeRanges | None) -> "TracedColumns":
        """Say how the magnitudes are read, in the columns of a mask. A table of codes needs their `ranges`."""
        if ranges is None:
            assert self.coding is not None
            scales = self.coding.scales
        else:
            knot, half_range = middle_of_range(JAX, ranges.lowest, ranges.highest)
            kind = jnp.full(len(ranges.lowest), OrderKind.FEW_VALUES.value)
            scales = Scales(kind, knot, half_range, missing=JAX.full_like(knot, NO_MISSING))
        is_ordered_here = self.own_share(is_ordered)
        kind = jnp.where(is_ordered_here, jnp.asarray(scales.kind), OrderKind.NONE.value)
        return self._replace(scales=scales._replace(kind=kind.astype(jnp.int8)))

    def score(self, work: Pass, is_wanted: jax.Array, among: jax.Array | None, counts_per_level: int) -> Scores:
        """Make a pass. Each device scores its own columns, and only the scores cross between devices."""
        n_rows, n_here = self.X.shape
        max_width = block_width(n_rows, self.n_levels, counts_per_level)
        is_wanted_here = self.own_share(is_wanted)
        if among is None or len(among) >= n_here:
            scores = score_in_blocks(work, self.read, is_wanted_here, max_width)
        else:
            places, is_here = self._places_of(among)
            scores = score_in_blocks(
                work, lambda some, mask: self.read(places[some], mask), is_here & is_wanted_here[places], max_width
            )

            def put_in_place(values: jax.Array) -> jax.Array:
                zeros = jnp.zeros((*values.shape[:-1], n_here), values.dtype)
                return zeros.at[..., jnp.where(is_here, places, n_here)].set(values, mode="drop")

            scores = scores._replace(by_column=jax.tree.map(put_in_place, scores.by_column))
        if not self.mesh_axes:
            return scores
        # Taking the largest also removes any difference in rounding, for all devices must decide alike.
        largest = jax.tree.map(functools.partial(lax.pmax, axis_name=self.mesh_axes), scores.largest)
        total = jax.tree.map(functools.partial(lax.psum, axis_name=self.mesh_axes), scores.total)
        return Scores(jax.tree.map(self.share, scores.by_column), largest, total)

    def read(self, places: jax.Array, is_wanted: jax.Array) -> ScoredBlock:
        """Give some of this device's columns as a block."""
        # `take` would lay the block out by columns. Without the barrier, XLA would gather it again for each use.
        values = lax.optimization_barrier(self.X.at[jnp.arange(len(self.X))[:, None], places].get(mode="clip"))
        magnitudes = None
        if self.coding is None:
            holds_levels = jnp.issubdtype(values.dtype, jnp.integer) and self.n_levels <= np.iinfo(values.dtype).max
            codes = values if holds_levels else values.astype(jnp.uint8 if self.n_levels < 256 else jnp.int32)
        else:
            coding = jax.tree.map(lambda field: field[..., places], self.coding)
            codes = codes_of_floats(as_floats(values), coding)
            magnitudes = magnitudes_of_block(TracedBackend(DEFAULT_MEMORY), as_floats(values), codes, coding.limits)
        order = None
        if self.scales is not None:
            order = BlockOrder(Scales._make(field[places] for field in self.scales), magnitudes)
        unknown_codes = None if self.unknown_codes is None else self.unknown_codes[places]
        return ScoredBlock(codes, self.n_levels, is_wanted, order, unknown_codes)

    def fetch(self, columns: jax.Array) -> tuple[ScoredBlock, jax.Array]:
        """Give a few columns as a block, and their values. The device that holds each sends it to the others."""
        places, is_here = self._places_of(columns)

        def from_its_device(array: jax.Array) -> jax.Array:
            if not self.mesh_axes:
                return array
            wide = array if jnp.issubdtype(array.dtype, jnp.floating) else array.astype(jnp.int32)
            return jnp.asarray(lax.psum(jnp.where(is_here, wide, 0), self.mesh_axes)).astype(array.dtype)

        block = self.read(places, is_here)
        arrays = (block.codes, block.order, block.unknown_codes, self.X[:, places])
        codes, order, unknown_codes, values = jax.tree.map(from_its_device, arrays)
        return block._replace(codes=codes, order=order, unknown_codes=unknown_codes), values

    def hashes(self, is_hashed: jax.Array) -> list[Array]:
        """Give two words for each row, from its values in the columns of a mask."""
        bits = self.X.astype(jnp.int32)
        if jnp.issubdtype(self.X.dtype, jnp.floating):  # a product would lose the highest bits, where floats differ
            values = jnp.where(self.X == 0, 0, self.X).astype(jnp.float32)  # there are two zeros, and many NaNs
            bits = jnp.asarray(scrambled(jnp.where(jnp.isnan(values), -1, lax.bitcast_convert_type(values, jnp.int32))))
        columns = self._first_column() + jnp.arange(self.X.shape[1], dtype=jnp.int32)
        factors = (random_words(jnp.array([[1, 2], [3, 4]], jnp.int32), columns) | 1) * is_hashed[columns]
        return [self.total(JAX.sum(factors[word] * bits, axis=1, dtype=jnp.int32)) for word in range(2)]

    def total(self, of_this_device: Array) -> Array:
        """Add up the arrays of all devices."""
        return jnp.asarray(lax.psum(of_this_device, self.mesh_axes)) if self.mesh_axes else of_this_device

    def own_share(self, of_all_columns: jax.Array) -> jax.Array:
        return lax.dynamic_slice_in_dim(of_all_columns, self._first_column(), self.X.shape[1])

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

    def _places_of(self, columns: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Give the places of some columns in this device's share, and whether it holds them at all."""
        places = columns - self._first_column()
        inside = jnp.clip(places, 0, self.X.shape[1] - 1)
        return inside, places == inside

    def _first_column(self) -> jax.Array | int:
        """Give the index, among all columns, of this device's first."""
        if not self.mesh_axes:
            return 0
        return lax.axis_index(self.mesh_axes) * self.X.shape[1]
