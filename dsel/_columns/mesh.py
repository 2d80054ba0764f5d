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
    sharding = jax.typeof(X).sharding
    mesh = sharding.mesh
    axes = _axes_for_columns(sharding)
    n_devices = math.prod(mesh.shape[axis] for axis in axes)

    if not axes or X.shape[1] % n_devices:  # there is no mesh, or the columns do not divide evenly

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
