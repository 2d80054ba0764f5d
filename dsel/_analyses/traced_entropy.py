"""Conditional entropies for any batch of subsets and draws, inside a JAX trace."""

import functools

from dsel._columns.mesh import replicated
from dsel._columns.subset_matrix import BoundedCodes, combine_codes
from dsel._columns.traced_blocks import block_width, score_in_blocks
from dsel._columns.traced_columns import JAX, jax, jnp
from dsel._kernel.entropy import Draws
from dsel._kernel.partition import arrange_cells
from dsel._kernel.passes import EntropyPass, ScoredBlock, estimate_of
from dsel._options import check_size
from dsel._typing import Array


def entropies_traced(
    X: Array, y: Array, subsets: Array, draws: Array, *, miller: bool, n_levels: int, n_classes: int
) -> tuple[Array, Array]:
    """Give h and sigma for each subset. A trace cannot raise an error for a value, so one out of range gives NaN."""
    check_size(X.shape[0], n_classes)
    entropies = functools.partial(_entropies, miller=miller, n_levels=n_levels, n_classes=n_classes)
    return replicated(entropies, jnp.asarray(X), jnp.asarray(y), jnp.asarray(subsets), jnp.asarray(draws))


def _entropies(
    X: jax.Array, y: jax.Array, subsets: jax.Array, draws: jax.Array, *, miller: bool, n_levels: int, n_classes: int
) -> tuple[jax.Array, jax.Array]:
    n_rows, n_columns = X.shape
    n_subsets, n_members = subsets.shape
    if n_subsets == 0:
        return jnp.zeros(0), jnp.zeros(0)
    y = y.astype(jnp.int32)
    subsets = subsets.astype(jnp.int32)
    draws = draws.astype(jnp.int32)

    def read(some: jax.Array, is_wanted: jax.Array) -> ScoredBlock:
        """Turn each of some subsets into one column of codes."""
        combined = BoundedCodes(jnp.zeros((n_rows, len(some)), jnp.int32), n_levels=1)
        for columns in subsets[some].T:
            member = BoundedCodes(jnp.take(X, columns, axis=1, mode="clip"), n_levels)
            combined = combine_codes(JAX, combined, member)
        return ScoredBlock(combined.codes, n_levels**n_members, is_wanted)

    one_cell = jnp.zeros(n_rows, jnp.int32)
    cells = arrange_cells(JAX, one_cell, jnp.clip(y, 0, n_classes - 1), max(n_classes, 2), max_cells=1)
    weighted_draws = _as_weights(draws, n_rows, miller)
    max_width = block_width(n_rows, n_levels**n_members, counts_per_level=len(draws) * cells.n_classes)
    work = EntropyPass(cells, lambda backend: weighted_draws)
    estimate = estimate_of(JAX, score_in_blocks(work, read, jnp.ones(n_subsets, bool), max_width))

    is_valid = jnp.all(_is_in_range(y, n_classes)) & jnp.all(_is_in_range(draws, n_rows))
    if n_members > 0:
        column_is_valid = jnp.all(_is_in_range(X, n_levels), axis=0)
        is_valid &= jnp.all(_is_in_range(subsets, n_columns) & column_is_valid[subsets], axis=1)
    h = jnp.where(is_valid, jnp.asarray(estimate.h), jnp.nan)
    sigma = jnp.where(is_valid, jnp.asarray(estimate.sigma), jnp.nan)
    return h, sigma


def _as_weights(draws: jax.Array, n_rows: int, miller: bool) -> Draws:
    """Turn draws of row indices (draws, rows in a draw) into how often each draw holds each row."""
    n_draws, draw_size = draws.shape
    draw_of_entry = jnp.arange(n_draws)[:, None]
    weights = jnp.zeros((n_rows, n_draws), jnp.int32).at[draws, draw_of_entry].add(1)
    return Draws(weights, size=draw_size, max_weight=draw_size, miller=miller)


def _is_in_range(values: jax.Array, bound: int) -> jax.Array:
    return (values >= 0) & (values.astype(jnp.int32) < bound)  # the bound may not fit the values' own dtype
