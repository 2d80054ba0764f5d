"""Scoring columns a block at a time inside a JAX trace, and joining the scores of the blocks."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from dsel._columns.blocks import COPIES_OF_CODES, MAX_TABULATED_LEVELS
from dsel._extras import require
from dsel._kernel.arrays import even_slices
from dsel._kernel.cells import Cells
from dsel._kernel.entropy import Draws
from dsel._kernel.order import BlockOrder, Scales
from dsel._kernel.scoring import Scorer, Scores, Shuffles, map_scores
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

# read(start, width) gives that range of columns (rows, width).
BlockReader: TypeAlias = Callable[[jax.Array, int], Array]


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


def score_in_blocks(
    read_codes: BlockReader,
    n_levels: int,
    cells: Cells,
    is_tested: Array,
    draws: Draws | None,
    shuffles: Shuffles | None,
    scales: Scales | None = None,
    read_magnitudes: BlockReader | None = None,
) -> Scores:
    """Run the kernel on all columns, a block at a time. Without `read_magnitudes`, the codes serve as those."""
    backend = TracedBackend(DEFAULT_MEMORY)
    n_members = _members_per_batch(draws, shuffles)
    ideal_width = backend.block_width(n_members * cells.n_classes * min(n_levels, MAX_TABULATED_LEVELS))
    width_within_budget = DEFAULT_MEMORY // (COPIES_OF_CODES * cells.y.shape[0])
    blocks = EvenBlocks.up_to(min(ideal_width, width_within_budget), n_columns=is_tested.shape[0])
    padding = (0, backend.padded_width(blocks.width) - blocks.width)

    def score_block(start: jax.Array) -> Scores:
        def of_block(by_column: Array) -> jax.Array:
            return jnp.pad(lax.dynamic_slice_in_dim(jnp.asarray(by_column), start, blocks.width), padding)

        def read_padded(read: BlockReader) -> jax.Array:
            return jnp.pad(jnp.asarray(read(start, blocks.width)), ((0, 0), padding))

        order = None
        if scales is not None and shuffles is not None:
            magnitudes = None if read_magnitudes is None else read_padded(read_magnitudes)
            order = BlockOrder(shuffles.order.highest_kind, Scales._make(map(of_block, scales)), magnitudes)
        is_counted = of_block(is_tested) & jnp.pad(blocks.is_new(start), padding)  # once, for the histograms' sake
        score = Scorer(backend, cells, draws, shuffles)
        return score(read_padded(read_codes), n_levels, is_counted, order)

    return join_parts(
        lax.map(score_block, jnp.asarray(blocks.starts)),
        per_column=blocks.join,
        largest=lambda by_block: jnp.max(jnp.asarray(by_block), axis=0),
        total=lambda by_block: jnp.sum(jnp.asarray(by_block), axis=0),
    )


def join_parts(
    parts: Scores,
    per_column: Callable[[Array], Array],
    largest: Callable[[Array], Array],
    total: Callable[[Array], Array],
) -> Scores:
    """Join the scores of blocks, or of devices, by three functions for the three kinds of arrays.

    The largest value gives the max-T. It also gives the current entropy, which is the same in each part. Histograms
    count columns, so they are added up.
    """
    joined = map_scores(parts, per_column, overall=largest)
    tests = dict(joined.tests)
    for name, test in parts.tests.items():
        if test.histogram is not None:
            tests[name] = tests[name]._replace(histogram=total(test.histogram))
    return joined._replace(tests=tests)


def _members_per_batch(draws: Draws | None, shuffles: Shuffles | None) -> int:
    if draws is not None:
        return draws.weights.shape[1]
    assert shuffles is not None  # a pass has one or the other
    return shuffles.labels.shape[1]
