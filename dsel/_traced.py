"""The kernel over all columns of X inside a JAX trace, on one device or several."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dsel import _kernel, _rules
from dsel._backend import Array, Backend, load, spans
from dsel._cells import Layout, arrange
from dsel._extras import require
from dsel._kernel import Estimate, Spec
from dsel._options import DEFAULT_MEMORY, check_size
from dsel._subsets import combine

if TYPE_CHECKING:
    import jax
else:
    jax = require("jax", "jax", "dsel.jax")
jnp, lax = jax.numpy, jax.lax


def backend() -> Backend:
    """Sized by a fixed budget: a compiled program must not depend on what happened to be free."""
    ops = load("jax")
    ops.fit(DEFAULT_MEMORY)
    return ops


def random_draws(key: Array, n_rows: int, n_draws: int) -> Array:
    """(m, S): 1 in the floor(m / 2) rows that got the smallest random numbers.

    The cut is found bit by bit, because XLA's sort is many times slower on a CPU.
    """
    noise, size = jax.random.bits(jax.random.fold_in(key, 0), (n_rows, n_draws), jnp.uint32), n_rows // 2

    def settle(bit: Array, cut: Array) -> Array:
        higher = cut | jnp.uint32(1 << 31) >> bit.astype(jnp.uint32)
        return jnp.where(jnp.sum(noise < higher, axis=0) < size, higher, cut)

    cut = lax.fori_loop(0, 32, settle, jnp.zeros(n_draws, jnp.uint32))
    below, at = noise < cut, noise == cut
    return (below | (at & (jnp.cumsum(at, axis=0) <= size - jnp.sum(below, axis=0)))).astype(jnp.uint8)


def random_shuffles(key: Array, tag: tuple[int, Array], layout: Layout, n_shuffles: int) -> Array:
    """As `Sampler.shuffles`. Random numbers go with the rows, so the cells' numbering does not matter."""
    key = jax.random.fold_in(jax.random.fold_in(key, tag[0]), tag[1])
    noise = jax.random.bits(key, (n_shuffles, layout.order.shape[0]), jnp.uint32)[:, layout.order]
    label = jnp.asarray(layout.label, jnp.uint8)[None]
    cell, labels = (jnp.broadcast_to(part, noise.shape) for part in (layout.cell, label))
    shuffled = lax.sort((cell, noise, labels), is_stable=False, num_keys=2)[2]
    return jnp.concat([label, shuffled, jnp.ones_like(label)]).T


def _over_blocks(score: Callable[[Array], Any], n_columns: int, width: int) -> tuple[Any, Array]:
    """Map score(first column) over blocks of one width; the last overlaps the one before.

    Returns the stacked results, and where each column is in them once they are flattened.
    """
    firsts = np.minimum(np.arange(0, n_columns, width), n_columns - width)
    block = np.arange(n_columns) // width
    return lax.map(score, jnp.asarray(firsts, jnp.int32)), block * width + np.arange(n_columns) - firsts[block]


def _plan(ops: Backend, shape: tuple[int, int], n_levels: int, batch: int) -> tuple[bool, int]:
    """Whether to count by sorting, and the width of a block."""
    m, p = shape
    by_sorting = n_levels > 256
    width = ops.table_size // (4 * m if by_sorting else batch * n_levels)
    return by_sorting, next(spans(p, min(width, DEFAULT_MEMORY // (8 * m)))).stop


def _gains(ops: Backend, spec: Spec, n_levels: int, layout: Layout, batch: Array, codes: Array) -> tuple[Array, Array]:
    """XLA does not vectorise over a few columns, unless they fill its vectors."""
    b = codes.shape[1]
    padded = jnp.pad(codes, ((0, 0), (0, -b % 8 if 2 < b < 32 else 0)))
    entropy, gain = _kernel.gains(ops, spec, n_levels, layout, batch, padded)
    return entropy, gain[:, :b]


def _estimate(
    read: Callable[[Array, int], Array],
    p: int,
    n_levels: int,
    spec: Spec,
    layout: Layout,
    draws: Array,
    size: int,
) -> Estimate:
    ops = backend()
    by_sorting, width = _plan(ops, (draws.shape[0], p), n_levels, draws.shape[1] * layout.size.shape[1])
    spec = spec._replace(by_sorting=by_sorting)
    batch = _kernel.prepare(ops, spec, layout.order, draws)

    def score(first: Array) -> Estimate:
        return _kernel.estimate(jnp, *_gains(ops, spec, n_levels, layout, batch, read(first, width)), size)

    found, place = _over_blocks(score, p, width)
    return Estimate._make([*(part.ravel()[place] for part in found[:3]), found[3][0], found[4][0]])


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

    def estimate(self, layout: Layout, draws: Array) -> Estimate:
        (m, p), spec = self.X.shape, Spec("draws", formula=_kernel.cell_entropy_miller)
        found = _estimate(self._read, p, self.n_levels, spec, layout, draws, m // 2)
        # Every device must take the same decision, so all use one copy of the current entropy.
        current = lax.pmax(found[3:], self.axes) if self.axes else found[3:]
        return Estimate(*map(self._share, found[:3]), *current)

    def chance(self, layout: Layout, shuffles: Array, eligible: Array) -> tuple[Array, Array]:
        ops, (m, p), n_classes = backend(), self.X.shape, layout.size.shape[1]
        by_sorting, width = _plan(ops, (m, p), self.n_levels, shuffles.shape[1] * n_classes)
        spec = Spec("shuffles", n_classes, by_sorting=by_sorting)
        batch = _kernel.prepare(ops, spec, layout.order, shuffles)

        def score(first: Array) -> tuple[Array, Array]:
            gain = _gains(ops, spec, self.n_levels, layout, batch, self._read(first, width))[1]
            return _rules.chance_scores(jnp, gain, lax.dynamic_slice_in_dim(eligible, self._first() + first, width), m)

        (scores, nulls), place = _over_blocks(score, p, width)
        null = jnp.max(nulls, axis=0)
        return self._share(scores.ravel()[place]), lax.pmax(null, self.axes) if self.axes else null


def on_each_device(function: Callable[..., Any], X: Array, n_levels: int, *others: Any) -> Any:
    """function(Columns, *others); if X lies on a mesh, each device gets its share of the columns."""
    sharding = jax.typeof(X).sharding
    mesh, by_column = sharding.mesh, (*sharding.spec, None, None)[1]
    axes = (by_column,) if isinstance(by_column, str) else tuple(by_column or mesh.auto_axes)
    if not axes or X.shape[1] % int(np.prod([mesh.shape[axis] for axis in axes])):
        return replicated(lambda X, others: function(Columns(X, n_levels), *others), X, others)
    whole = jax.sharding.PartitionSpec()
    return jax.shard_map(
        lambda own, others: function(Columns(own, n_levels, axes), *others),
        mesh=mesh,
        in_specs=(jax.sharding.PartitionSpec(None, axes), whole),
        out_specs=whole,
        check_vma=False,
    )(X, others)


def replicated(function: Callable[..., Any], *arguments: Any) -> Any:
    """function(*arguments), for arguments that are whole on every device."""
    mesh, whole = jax.typeof(jax.tree.leaves(arguments)[0]).sharding.mesh, jax.sharding.PartitionSpec()
    if mesh.explicit_axes:  # there, every gather would have to name its sharding
        function = jax.shard_map(function, mesh=mesh, in_specs=whole, out_specs=whole, check_vma=False)
    return function(*arguments)


def entropy_of_subsets(
    X: Array,
    y: Array,
    subsets: Array,
    draws: Array,
    miller: bool,
    n_levels: int | None,
    n_classes: int | None,
) -> tuple[Array, Array]:
    """`dsel.conditional_entropy` on tracers."""
    if n_levels is None or n_classes is None:
        raise ValueError(
            f"Under jit or vmap, give n_levels and n_classes as Python integers; got {n_levels} and {n_classes}"
        )
    X, y, subsets, draws = map(jnp.asarray, (X, y, subsets, draws))
    (m, p), (B, d), (S, n) = X.shape, subsets.shape, draws.shape
    check_size(m, n_classes)
    if not B:
        return jnp.zeros(0), jnp.zeros(0)
    y, subsets, draws = (array.astype(jnp.int32) for array in (y, subsets, draws))

    def inside(array: Array, bound: int) -> Array:
        return (array >= 0) & (array.astype(jnp.int32) < bound)

    def read(first: Array, width: int) -> Array:
        number, bound = jnp.zeros((m, width), jnp.int32), 1
        for columns in lax.dynamic_slice_in_dim(subsets, first, width).T:
            number, bound = combine(jnp, number, bound, jnp.take(X, columns, axis=1, mode="clip"), n_levels)
        return number

    weights = jnp.zeros((m, S), jnp.int32).at[draws, jnp.arange(S)[:, None]].add(1)
    layout = arrange(jnp, jnp.zeros(m, jnp.int32), jnp.clip(y, 0, n_classes - 1), 1, max(n_classes, 2))
    spec = Spec("draws", 2, _kernel.cell_entropy_miller if miller else _kernel.cell_entropy, max(n, 2))
    found = _estimate(read, B, n_levels**d, spec, layout, weights, n)
    valid = jnp.all(inside(y, n_classes)) & jnp.all(inside(draws, m))
    if d:
        valid &= jnp.all(inside(subsets, p) & jnp.all(inside(X, n_levels), axis=0)[subsets], axis=1)
    return jnp.where(valid, found.h, jnp.nan), jnp.where(valid, found.sigma, jnp.nan)
