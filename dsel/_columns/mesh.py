"""Running traced code on a JAX mesh, which is a named grid of devices.

An axis of a mesh is *Auto* if JAX works out by itself how arrays are spread over it, and *Explicit* if every operation
must say so. Code inside `jax.shard_map` sees one device's share as an ordinary array, and so works on both kinds.
"""

import math
from collections.abc import Callable
from typing import TypeVar

from dsel._columns.traced_columns import TracedColumns, jax

Arguments = TypeVar("Arguments")
Returned = TypeVar("Returned")

WHOLE_ON_EVERY_DEVICE = jax.sharding.PartitionSpec()


def with_columns_of(
    X: jax.Array, n_levels: int, function: Callable[[TracedColumns, Arguments], Returned], arguments: Arguments
) -> Returned:
    """Call `function(columns, arguments)`. If X lies on a mesh, each device does so with its share of the columns."""
    mesh = jax.typeof(X).sharding.mesh
    axes = _axes_that_divide(X)
    if not axes:

        def with_all_columns(X: jax.Array, arguments: Arguments) -> Returned:
            return function(TracedColumns(X, n_levels), arguments)

        return replicated(with_all_columns, X, arguments)

    def with_one_share(share: jax.Array, arguments: Arguments) -> Returned:
        return function(TracedColumns(share, n_levels, axes), arguments)

    on_each_device = jax.shard_map(
        with_one_share,
        mesh=mesh,
        in_specs=(jax.sharding.PartitionSpec(None, axes), WHOLE_ON_EVERY_DEVICE),
        out_specs=WHOLE_ON_EVERY_DEVICE,
        check_vma=False,  # the devices do return equal results, but JAX cannot prove it
    )
    return on_each_device(X, _made_whole(mesh, arguments))


def map_columns(function: Callable[[jax.Array], jax.Array], X: jax.Array) -> jax.Array:
    """Give `function(X)`, for a function that treats each column alone. On a mesh, the result is spread as X is."""
    axes = _axes_that_divide(X)
    if not axes:
        return replicated(function, X)
    by_column = jax.sharding.PartitionSpec(None, axes)
    mesh = jax.typeof(X).sharding.mesh
    return jax.shard_map(function, mesh=mesh, in_specs=by_column, out_specs=by_column, check_vma=False)(X)


def replicated(function: Callable[..., Returned], *arguments: object) -> Returned:
    """Call `function(*arguments)`. On Explicit axes, every device runs all of it, on whole copies of the arguments."""
    for array in jax.tree.leaves(arguments):
        mesh = jax.typeof(array).sharding.mesh
        if mesh.explicit_axes:
            on_each_device = jax.shard_map(
                function, mesh=mesh, in_specs=WHOLE_ON_EVERY_DEVICE, out_specs=WHOLE_ON_EVERY_DEVICE, check_vma=False
            )
            return on_each_device(*_made_whole(mesh, arguments))
    return function(*arguments)


def _axes_that_divide(X: jax.Array) -> tuple[str, ...]:
    """Name the axes over which the columns are spread. There are none without a mesh, or if the shares were uneven."""
    sharding = jax.typeof(X).sharding
    axes = _axes_for_columns(sharding)
    n_devices = math.prod(sharding.mesh.shape[axis] for axis in axes)
    return () if X.shape[1] % n_devices else axes


def _axes_for_columns(sharding: jax.sharding.NamedSharding) -> tuple[str, ...]:
    """Name the axes of the mesh over which the columns of X are to be spread."""
    # A specification may leave out its last entries, which then mean "not spread".
    row_axes, column_axes, *_ = (*sharding.spec, None, None)
    if row_axes:
        raise ValueError("X is sharded by row; shard it by column, with PartitionSpec(None, axis)")
    if isinstance(column_axes, str):
        return (column_axes,)
    # On Auto axes a trace cannot see how X is spread, so all of them are used.
    return tuple(column_axes or sharding.mesh.auto_axes)


def _made_whole(mesh: jax.sharding.AbstractMesh, arrays: Arguments) -> Arguments:
    """Give every device a whole copy of each array. On Auto axes, JAX does that by itself."""
    if not mesh.explicit_axes:
        return arrays
    whole: Arguments = jax.sharding.reshard(arrays, jax.sharding.NamedSharding(mesh, WHOLE_ON_EVERY_DEVICE))
    return whole
