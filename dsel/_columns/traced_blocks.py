"""Scoring columns a block at a time inside a JAX trace, and joining the scores of the blocks."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, cast

import numpy as np

from dsel._columns.blocks import COPIES_OF_CODES, MAX_TABULATED_LEVELS
from dsel._extras import require
from dsel._kernel.arrays import even_slices
from dsel._kernel.passes import Pass, ScoredBlock, Scores
from dsel._options import DEFAULT_MEMORY
from dsel._typing import Array, IntArray
from dsel.backends.jax import TracedBackend

if TYPE_CHECKING:
    import jax
    import jax.numpy as jnp
    from jax import lax
else:
    jax = require("jax", "jax", "dsel.jax")
    jnp = jax.numpy
    lax = jax.lax

# read(indices, is_wanted) gives those columns as a block.
BlockReader: TypeAlias = Callable[[jax.Array, jax.Array], ScoredBlock]


class EvenBlocks(NamedTuple):
    """Blocks of one width, which share one compiled loop. The last block therefore overlaps the one before."""

    n_columns: int
    width: int

    @classmethod
    def up_to(cls, max_width: int, n_columns: int) -> "EvenBlocks":
        return cls(n_columns, width=even_slices(n_columns, max_width)[0].stop)

    @property
    def starts(self) -> IntArray:
        return np.minimum(np.arange(0, self.n_columns, self.width), self.n_columns - self.width).astype(np.int32)

    def is_new(self, start: jax.Array) -> jax.Array:
        """Mark the columns of a block that no earlier block has."""
        return jnp.arange(self.width) >= -start % self.width

    def join(self, by_block: Array) -> jax.Array:
        """Turn results (blocks, ..., at least width) into results (..., columns)."""
        columns = np.arange(self.n_columns)
        block_of_column = columns // self.width
        position_in_block = columns - self.starts[block_of_column]
        return jnp.moveaxis(jnp.asarray(by_block), 0, -2)[..., block_of_column, position_in_block]


def block_width(n_rows: int, n_levels: int, counts_per_level: int) -> int:
    """Give the most columns for a block. `BlockConfig` explains `counts_per_level`."""
    ideal_width = TracedBackend(DEFAULT_MEMORY).block_width(counts_per_level * min(n_levels, MAX_TABULATED_LEVELS))
    return min(ideal_width, DEFAULT_MEMORY // (COPIES_OF_CODES * n_rows))


def score_in_blocks(work: Pass, read: BlockReader, is_wanted: jax.Array, max_width: int) -> Scores:
    """Make a pass over the columns that a mask has a place for. A block with no wanted column is skipped."""
    backend = TracedBackend(DEFAULT_MEMORY)
    blocks = EvenBlocks.up_to(max_width, n_columns=len(is_wanted))
    padding = (0, backend.padded_width(blocks.width) - blocks.width)
    score = work.prepare(backend)

    @jax.jit  # so that it is traced only once
    def score_columns(columns: jax.Array, is_counted: jax.Array) -> Scores:
        return score(read(jnp.pad(columns, padding), jnp.pad(is_counted, padding)))

    def score_block(start: jax.Array) -> Scores:
        columns = start + jnp.arange(blocks.width)
        is_counted = is_wanted[columns] & blocks.is_new(start)  # once, for the sake of the totals
        if len(blocks.starts) == 1:
            return cast(Scores, score_columns(columns, is_counted))
        zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(score_columns, columns, is_counted))
        skipped = zeros._replace(largest=jax.tree.map(lambda zero: zero - jnp.inf, zeros.largest))
        scores: Scores = lax.cond(jnp.any(is_counted), lambda: score_columns(columns, is_counted), lambda: skipped)
        return scores

    by_block = lax.map(score_block, jnp.asarray(blocks.starts))
    return Scores(
        by_column=jax.tree.map(blocks.join, by_block.by_column),
        largest=jax.tree.map(lambda maxima: jnp.max(maxima, axis=0), by_block.largest),
        total=jax.tree.map(lambda counts: jnp.sum(counts, axis=0), by_block.total),
    )
