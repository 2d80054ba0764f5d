"""Working out the bins and the magnitudes of a table of floats, inside a JAX trace."""

import numpy as np

from dsel._columns.traced_blocks import EvenBlocks
from dsel._columns.traced_columns import TracedColumns, as_floats, codes_of_floats, jax, jnp, lax
from dsel._input.encoding.column_ranges import measure_ranges
from dsel._input.encoding.fixed_coding import FixedCoding, fit_fixed_coding, fixed_n_levels
from dsel._input.encoding.sorted_columns import as_sorted_columns
from dsel._options import DEFAULT_MEMORY
from dsel.backends.jax import TracedBackend


def with_coding(columns: TracedColumns, bins: int, rows: jax.Array) -> TracedColumns:
    """Take the columns as measurements, in a mask of the rows. Each device fits its own."""
    return columns._replace(coding=_fit_in_blocks(columns.X, bins, columns.n_levels, rows))


def encode_floats(X: jax.Array, bins: int) -> jax.Array:
    """Give the codes (rows, columns) of a table of measurements."""
    coding = _fit_in_blocks(X, bins, fixed_n_levels(bins), rows=jnp.ones(len(X), bool))
    return codes_of_floats(as_floats(X), coding)


def _fit_in_blocks(X: jax.Array, bins: int, n_levels: int, rows: jax.Array) -> FixedCoding:
    """Fit a block of columns at a time, which bounds the memory for sorting. A row outside the mask counts as NaN."""
    backend = TracedBackend(DEFAULT_MEMORY)
    n_rows, n_columns = X.shape
    blocks = EvenBlocks.up_to(backend.block_width(n_rows), n_columns)

    def fit_block(start: jax.Array) -> FixedCoding:
        values = as_floats(lax.dynamic_slice_in_dim(X, start, blocks.width, axis=1))
        values = jnp.where(rows[:, None], values, jnp.nan)
        ranges = measure_ranges(backend, values)
        sorted_columns = as_sorted_columns(backend, _sort_floats(values), ranges)
        in_use = ranges._replace(n_missing=ranges.n_missing - backend.to_host(jnp.count_nonzero(~rows)))
        return fit_fixed_coding(sorted_columns._replace(ranges=in_use), bins, n_levels)

    coding: FixedCoding = jax.tree.map(blocks.join, lax.map(fit_block, jnp.asarray(blocks.starts)))
    return coding


def _sort_floats(values: jax.Array) -> jax.Array:
    """Sort each column, with NaN last. On a CPU, XLA sorts integers four times as fast, so their bits are sorted."""
    integers = np.iinfo(f"int{np.finfo(values.dtype).bits}")

    def with_negatives_reversed(bits: jax.Array) -> jax.Array:
        """The bits of a negative float rise as it falls. Flipping all but the sign turns that round, or back again."""
        return jnp.where(bits < 0, bits ^ integers.max, bits)

    keys = with_negatives_reversed(lax.bitcast_convert_type(values, integers.dtype))
    keys = jnp.where(jnp.isnan(values), integers.max, keys)  # a NaN may have either sign. These bits are a NaN too
    return lax.bitcast_convert_type(with_negatives_reversed(jnp.sort(keys, axis=0, stable=False)), values.dtype)
