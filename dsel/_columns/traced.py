"""The columns of X inside a JAX trace, on one device or several."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dsel._columns.reader import MOST_TABULATED
from dsel._columns.source import COPIES
from dsel._extras import require
from dsel._kernel import Array, Cells, Draws, Estimate, PermutationTest, Scores, even_slices, scorer
from dsel._options import DEFAULT_MEMORY
from dsel.backends.jax import TracedBackend

if TYPE_CHECKING:
    import jax
else:
    jax = require("jax", "jax", "dsel.jax")
jnp, lax = jax.numpy, jax.lax

WHOLE = jax.sharding.PartitionSpec()


def score_blocks(
    read: Callable[[Array, int], Array],
    n_levels: int,
    cells: Cells,
    eligible: Array,
    draws: Draws | None,
    shuffles: Array,
) -> Scores:
    """The kernel on the columns that read(first, width) gives. The last block overlaps the one before."""
    ops, m, p = TracedBackend(DEFAULT_MEMORY), len(cells.y), len(eligible)
    members = (draws.weights if draws else shuffles).shape[1]
    width = ops.block_width(members * cells.n_classes * min(n_levels, MOST_TABULATED))
    width = even_slices(p, min(width, DEFAULT_MEMORY // (COPIES * m)))[0].stop
    firsts, block = np.minimum(np.arange(0, p, width), p - width), np.arange(p) // width

    def score(first: Array) -> Scores:
        spare = 0, ops.padded_width(width) - width
        own = jnp.pad(lax.dynamic_slice_in_dim(eligible, first, width), spare)
        return scorer(ops, cells, draws, shuffles)(jnp.pad(read(first, width), ((0, 0), spare)), n_levels, own)

    estimate, *tests = lax.map(score, jnp.asarray(firsts, jnp.int32))
    place = block, np.arange(p) - firsts[block]
    return Scores(
        estimate and Estimate._make(field[place] if field.ndim == 2 else field[0] for field in estimate),
        *(test and PermutationTest(test.score[place], jnp.max(test.best, axis=0)) for test in tests),
    )


class Columns(NamedTuple):
    """This device's columns of X. Its methods answer for all columns, on every device alike."""

    X: Array  # (m, own columns)
    n_levels: int
    axes: tuple[str, ...] = ()  # of the mesh that X is sharded over

    def _first(self) -> Array:
        return lax.axis_index(self.axes) * self.X.shape[1] if self.axes else 0

    def _read(self, first: Array, width: int) -> Array:
        codes = lax.dynamic_slice_in_dim(self.X, first, width, axis=1)
        fits = jnp.issubdtype(codes.dtype, jnp.integer) and self.n_levels <= np.iinfo(codes.dtype).max
        return codes if fits else codes.astype(jnp.uint8 if self.n_levels < 256 else jnp.int32)

    def _share(self, own: Array) -> Array:
        """A value for each of all columns, from each device's own."""
        if not self.axes:
            return own
        whole = jnp.zeros(own.shape[0] * lax.axis_size(self.axes), own.dtype)
        return lax.psum(lax.dynamic_update_slice_in_dim(whole, own, self._first(), 0), self.axes)

    def _agree(self, value: Array) -> Array:
        """The largest on any device. All must take the same decision, so none may keep its own rounding."""
        return lax.pmax(value, self.axes) if self.axes else value

    def survey(self) -> tuple[Array, Array]:
        """Whether each column varies, and whether its codes are in range."""
        low, high = jnp.min(self.X, axis=0), jnp.max(self.X, axis=0)
        valid = (low >= 0) & (high.astype(jnp.float32) < self.n_levels)
        if jnp.issubdtype(self.X.dtype, jnp.floating):
            valid &= jnp.all(jnp.floor(self.X) == self.X, axis=0)
        return self._share((low < high).astype(jnp.int32)) > 0, self._share(valid.astype(jnp.int32)) > 0

    def take(self, column: Array) -> Array:
        at = column - self._first()
        codes = self._read(at, 1)[:, 0].astype(jnp.int32)
        return lax.psum(jnp.where((at >= 0) & (at < self.X.shape[1]), codes, 0), self.axes) if self.axes else codes

    def score(self, cells: Cells, eligible: Array, draws: Draws | None, shuffles: Array) -> Scores:
        own = lax.dynamic_slice_in_dim(eligible, self._first(), self.X.shape[1])
        estimate, *tests = score_blocks(self._read, self.n_levels, cells, own, draws, shuffles)
        return Scores(
            estimate and Estimate._make(self._share(field) if field.ndim else self._agree(field) for field in estimate),
            *(test and PermutationTest(self._share(test.score), self._agree(test.best)) for test in tests),
        )


def on_each_device(function: Callable[..., Any], X: Array, n_levels: int, *others: Any) -> Any:
    """function(Columns, *others); if X lies on a mesh, each device gets its share of the columns."""
    sharding = jax.typeof(X).sharding
    mesh = sharding.mesh
    by_row, by_column = (*sharding.spec, None, None)[:2]
    if by_row:
        raise ValueError("X is sharded by row; shard it by column, with PartitionSpec(None, axis)")
    axes = (by_column,) if isinstance(by_column, str) else tuple(by_column or mesh.auto_axes)
    if not axes or X.shape[1] % math.prod(mesh.shape[axis] for axis in axes):
        return replicated(lambda X, others: function(Columns(X, n_levels), *others), X, others)
    return jax.shard_map(
        lambda own, others: function(Columns(own, n_levels, axes), *others),
        mesh=mesh,
        in_specs=(jax.sharding.PartitionSpec(None, axes), WHOLE),
        out_specs=WHOLE,
        check_vma=False,
    )(X, _made_whole(mesh, others))


def replicated(function: Callable[..., Any], *arguments: Any) -> Any:
    """function(*arguments) on every device alike. On explicit axes, each gather would have to name its sharding."""
    for mesh in (jax.typeof(leaf).sharding.mesh for leaf in jax.tree.leaves(arguments)):
        if mesh.explicit_axes:
            on_each = jax.shard_map(function, mesh=mesh, in_specs=WHOLE, out_specs=WHOLE, check_vma=False)
            return on_each(*_made_whole(mesh, arguments))
    return function(*arguments)


def _made_whole(mesh: Any, arrays: Any) -> Any:
    return jax.sharding.reshard(arrays, jax.sharding.NamedSharding(mesh, WHOLE)) if mesh.explicit_axes else arrays
