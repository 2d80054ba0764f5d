"""The JAX backend: the standard form of the primitive, compiled by XLA.

Every new shape of an array costs a compilation. So shapes are padded to a few sizes, and loops take their number of
trips at run time. `JaxBackend` serves dsel's own functions, which compile one block's work at a time. `TracedBackend`
serves `dsel.jax`, which runs inside the caller's trace.
"""

import contextlib
import functools
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from dsel._extras import require
from dsel._kernel.arrays import divide_up, even_slices, number_runs, size_of
from dsel._kernel.backend import Backend, BatchKind, Carry, CountFunction, Item, Returned, Shard, TileReader
from dsel._kernel.by_tables import MixedCells
from dsel._kernel.operations import Crosstab, RowRanges, is_weighted
from dsel._kernel.partition import Cells
from dsel._kernel.standard import StandardBackend, Workload
from dsel._typing import Array, DType, HostArray, IntScalar

from ..look_up import entropy_table
from ..threads import map_on_threads, thread_count
from .popcount import JNP, as_jax, crosstab_on_cpu, crosstab_on_gpu, pack_bit_planes

if TYPE_CHECKING:
    import jax
else:
    jax = require("jax", "jax", "Running on JAX")
jnp = jax.numpy
lax = jax.lax

# From this many entries on, an array of counts repays looking up F.
MIN_ENTRIES_TO_LOOK_UP = 1 << 16

# XLA fuses a written-out sum with what feeds it, but not a reduction. So sums of up to so many terms are written out.
MAX_FUSED_TERMS = 16

# XLA does not vectorise over a few columns unless they fill its vectors, which hold so many.
VECTOR_LANES = 8

# A trace must choose its way to count before the cells are known. It assumes that they have so many rows.
ASSUMED_ROWS_PER_CELL = 64

# A trace must not depend on what happens to be free, and some allocators do not tell. A GPU is then taken to have this.
ASSUMED_FREE_BYTES = 1 << 31

COMPILER_OPTIONS: dict[str, dict[str, int]] = {
    "cpu": {"xla_cpu_prefer_vector_width": 512},  # XLA would keep to 256 bits
    # dsel's kernels run for milliseconds, and XLA would spend up to a minute on making them faster.
    "gpu": {
        "xla_gpu_autotune_level": 0,  # do not time several versions of each kernel
        "xla_gpu_enable_triton_gemm": False,  # leave the matrix products to cuBLAS
        "xla_backend_optimization_level": 1,  # skip LLVM's slowest passes
    },
}

# Options for `array.at[index]` that leave out all checks of the index.
UNCHECKED: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


class JaxBackend(StandardBackend):
    """Counts on one of JAX's devices, its `home`."""

    name = "jax"
    fixed_shapes = True
    pads_shapes = True
    plan_xp = JNP  # the loops are part of the compiled code
    block_cost = 1 << 24  # a block of another width is another compilation
    # Both were measured as the fastest on a CPU. On a GPU, `fit_budget` makes them as large as the memory allows.
    table_size = 800_000
    tile_size = 1 << 20
    max_threads_for_gpu = 8  # they encode the blocks on the host. With more, a GPU would get many small blocks

    def __init__(self, home: Any) -> None:
        # Inside a compiled function, new arrays are given no device. They follow the function's arguments.
        super().__init__(JNP, device=None)
        self.home = home
        self.is_on_cpu: bool = home.platform == "cpu"
        self.device_name = f"{home.platform}:{home.id} ({home.device_kind})"
        self.float_dtype = jnp.result_type(float)
        self.threads = thread_count() if self.is_on_cpu else min(thread_count(), self.max_threads_for_gpu)

    # The backend is a static argument of compiled functions. Backends with equal settings share their compilations.

    def __hash__(self) -> int:
        return hash((self.table_size, self.tile_size, self.float_dtype, self.is_on_cpu))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, JaxBackend) and hash(self) == hash(other)

    # Keeping to a few shapes

    def padded_width(self, width: int) -> int:
        """Round up to one of four widths for each doubling, such as 40, 48, 56 and 64."""
        if width <= 1:
            return width
        next_power_of_two = 1 << width.bit_length()
        step = max(next_power_of_two // 8, 4)
        return divide_up(width, step) * step

    def mixed_cells(self, cells: Cells) -> MixedCells:
        """Pad to the most mixed cells that there can be, so that all steps share one compilation."""
        max_slots = max(cells.n_rows // 2, 1)
        padding = ((0, max_slots - cells.class_sizes.shape[0]), (0, 0))
        class_starts = self.to_device(np.pad(np.asarray(cells.class_starts), padding))
        class_sizes = self.to_device(np.pad(np.asarray(cells.class_sizes), padding))
        return MixedCells(class_starts, class_sizes, plan_sizes=class_sizes)

    def workload(self, cells: Cells) -> Workload:
        """Round the rows up to all of the table's, or a half of them, or a quarter, and so on."""
        exact = super().workload(cells)
        n_halvings = (cells.n_rows // exact.n_rows).bit_length() - 1
        return exact._replace(n_rows=divide_up(cells.n_rows, 1 << n_halvings))

    # The device and its arrays

    def on_device(self) -> contextlib.AbstractContextManager[object]:
        return jax.set_mesh(None)  # under the caller's mesh, a call on one device's arrays would raise

    def free_memory(self) -> int | None:
        if self.is_on_cpu:
            return None
        stats = self.home.memory_stats()
        if not stats:
            return ASSUMED_FREE_BYTES
        return int(stats["bytes_limit"] - stats["bytes_in_use"])

    def to_device(self, array: Array) -> Array:
        on_device: Array = jax.device_put(array, self.home)
        return on_device

    def all_to_host(self, arrays: Sequence[Array]) -> list[HostArray]:
        return [np.asarray(array) for array in jax.device_get(list(arrays))]

    def column_shards(self, array: Array) -> list[Shard]:
        matrix = as_jax(array)
        n_rows, n_columns = matrix.shape
        if not matrix.is_fully_addressable:
            raise ValueError("X is spread over several hosts; use dsel.jax.select for that")
        shards: dict[tuple[int, int], Shard] = {}
        for shard in matrix.addressable_shards:
            if shard.data.shape[0] != n_rows:
                raise ValueError("X is sharded by row; shard it by column, with PartitionSpec(None, axis)")
            start, stop, _ = shard.index[1].indices(n_columns)
            # Several devices may hold the same columns. The first of them is used.
            shards.setdefault((start, stop), Shard(slice(start, stop), shard.data))
        return [shards[bounds] for bounds in sorted(shards)]

    def take(self, array: Array, indices: Array, axis: int) -> Array:
        return jnp.take(_on_automatic_axes(as_jax(array)), as_jax(indices), axis=axis, mode="clip")

    def histogram(self, keys: Array, n_keys: int) -> Array:
        return jnp.bincount(as_jax(keys), length=n_keys)

    def top_indices(self, values: Array, count: int) -> Array:
        _, indices = lax.top_k(as_jax(values), count)
        return indices

    # Running

    def compile(self, function: Callable[..., Returned], n_static: int) -> Callable[..., Returned]:
        return _jit(function, n_static, self.home.platform)

    def map(self, function: Callable[[Item], Returned], items: Sequence[Item]) -> Iterable[Returned]:
        if self.threads == 1 or len(items) < 2:
            return map(function, items)
        uses_x64 = jax.config.jax_enable_x64  # type: ignore[attr-defined]

        def run_to_the_end(item: Item) -> Returned:
            with jax.enable_x64(uses_x64):  # the caller's setting may be local to its thread
                result: Returned = jax.block_until_ready(function(item))
                return result

        return map_on_threads(run_to_the_end, items, self.threads)

    def loop(self, n_trips: IntScalar, body: Callable[[IntScalar, Carry], Carry], carry: Carry) -> Carry:
        result: Carry = lax.fori_loop(jnp.int32(0), jnp.asarray(n_trips, jnp.int32), body, carry)
        return result

    def window(self, array: Array, first: IntScalar, length: int) -> Array:
        indices = as_jax(first + JNP.arange(length))
        return jnp.take(as_jax(array), indices, axis=0, mode="fill", fill_value=0)

    def map_tiles(self, function: Callable[[Array], Array], matrix: Array, max_length: int) -> Array:
        """Pad the last tile to the length of the others, so that `function` is compiled once."""
        length = matrix.shape[0]
        tiles = even_slices(length, max_length)
        tile_length = tiles[0].stop
        padded = jnp.pad(as_jax(matrix), ((0, len(tiles) * tile_length - length), (0, 0)))
        results = lax.map(function, padded.reshape(len(tiles), tile_length, -1))
        return lax.collapse(results, 0, 2)[:length]

    # The sums of the score tests

    def level_sums(self, codes: Array, n_levels: int, series: TileReader) -> Array:
        """Take a level at a time. To write the indicators of all levels at once takes XLA longer than the product."""
        n_rows, n_columns = codes.shape
        n_series = series(0, 1).shape[1]
        levels = jnp.arange(1, n_levels).astype(as_jax(codes).dtype)

        def add_tile(first_row: IntScalar, tile_rows: int, sums: Array) -> Array:
            left = series(first_row, tile_rows).T
            tile = self.window(codes, first_row, tile_rows)
            of_tile: Array = lax.map(lambda level: self.matmul(left, JNP.astype(tile == level, jnp.float32)), levels)
            return sums + of_tile

        zeros: Array = jnp.zeros((n_levels - 1, n_series, n_columns), jnp.float32)
        return self.loop_over_rows(n_rows, max(n_series, n_columns), add_tile, zeros)

    # Counting by tables

    def pack(self, codes: Array, n_levels: int) -> Array:
        return pack_bit_planes(self, codes, n_levels)

    def crosstab(self, kind: BatchKind, n_levels: int, members: Array, block: Array, ranges: RowRanges) -> Crosstab:
        if is_weighted(kind):
            return super().crosstab(kind, n_levels, members, block, ranges)
        count = crosstab_on_cpu if self.is_on_cpu else crosstab_on_gpu
        return count(self, members, block, ranges)

    def matmul(self, left: Array, right: Array) -> Array:
        if self.is_on_cpu:  # XLA would fold a transposition into the product, which then takes a slower library
            left = lax.optimization_barrier(left)
        return jnp.matmul(as_jax(left), as_jax(right), precision=lax.Precision.HIGHEST)

    def entropy_of_counts(self, f: CountFunction, counts: Sequence[Array], bounds: Sequence[Array]) -> Array:
        """Treat many classes as one array, since a logarithm for each would take long to compile.

        Look up F if there are two classes whose counts fit a byte. On a CPU that beats the logarithms.
        """
        if len(counts) > MAX_FUSED_TERMS:
            stacked = JNP.astype(lax.optimization_barrier(JNP.stack(counts)), self.float_dtype)
            n_rows = JNP.sum(stacked, axis=0)
            return f(JNP, n_rows, n_rows) - JNP.sum(f(JNP, stacked, n_rows), axis=0)
        compute = functools.partial(super().entropy_of_counts, f, counts, bounds)
        if len(counts) > 2 or size_of(counts[0]) < MIN_ENTRIES_TO_LOOK_UP or not self.is_on_cpu:
            return compute()

        def look_up() -> Array:
            # The mask matters only under vmap, which computes both branches even if the counts are too large.
            index = ((counts[0] << 8) | counts[1]) & 0xFFFF
            table = jnp.asarray(entropy_table(f, 2, 8, self.float_dtype))
            return table.at[index].get(**UNCHECKED)

        max_count = JNP.maximum(JNP.max(bounds[0]), JNP.max(bounds[1]))
        entropy: Array = lax.cond(max_count < 256, look_up, compute)
        return entropy

    def sum_axis(self, array: Array, axis: int, dtype: DType = None) -> Array:
        if dtype is not None:
            array = JNP.astype(array, dtype, copy=False)
        if array.shape[axis] > MAX_FUSED_TERMS:
            return super().sum_axis(array, axis)
        return functools.reduce(jnp.add, jnp.unstack(as_jax(array), axis=axis))

    # Counting by rows

    def tally(self, keys: Array, weights: Array | None, keys_per_row: int) -> Array:
        """Count into a table with a place for each key, since on a CPU XLA scatters far faster than it sorts."""
        if weights is None and not self.is_on_cpu:  # a GPU sorts all members at once, and would scatter them in turn
            return super().tally(keys, weights, keys_per_row)
        if weights is None:
            return _tally_rows(keys, n_keys=keys.shape[1] * keys_per_row)
        return _tally_weights(keys[0], weights)


class TracedBackend(JaxBackend):
    """Counts inside the caller's trace, where the cells are tracers too and the caller does the compiling."""

    cells_xp = JNP
    pads_shapes = False
    max_levels_at_once = 5  # four bins, and missing values
    max_threads_for_gpu = 1  # the host has nothing to encode

    def __init__(self, memory: int) -> None:
        super().__init__(_default_device())
        self.fit_budget(memory)

    def free_memory(self) -> int | None:
        return None if self.is_on_cpu else ASSUMED_FREE_BYTES

    def padded_width(self, width: int) -> int:
        """Pad only a narrow block, to whole vectors. All blocks of a trace have one width anyway."""
        if 2 < width < 4 * VECTOR_LANES:
            return divide_up(width, VECTOR_LANES) * VECTOR_LANES
        return width

    def to_device(self, array: Array) -> Array:
        return array

    def to_host(self, array: Array) -> HostArray:
        """A trace has no host, so its own arrays stand in for the host's."""
        return cast(HostArray, array)

    def compile(self, function: Callable[..., Returned], n_static: int) -> Callable[..., Returned]:
        return function

    def mixed_cells(self, cells: Cells) -> MixedCells:
        return MixedCells(cells.class_starts, cells.class_sizes, plan_sizes=cells.class_sizes)

    def workload(self, cells: Cells) -> Workload:
        n_slots = cells.class_sizes.shape[0]
        return Workload(n_cells=min(n_slots, cells.n_rows // ASSUMED_ROWS_PER_CELL), n_rows=cells.n_rows)


def _tally_rows(keys: Array, n_keys: int) -> Array:
    """Give each row the number of rows with its key: (members, rows). The members use one table in turn."""

    def tally_member(table: jax.Array, member_keys: jax.Array) -> tuple[jax.Array, jax.Array]:
        table = table.at[member_keys].add(1, **UNCHECKED)
        counts = table.at[member_keys].get(**UNCHECKED)
        # These zeros depend on the counts, so that XLA clears the table after reading it, and does not copy it.
        zeros = jnp.minimum(counts, 0)
        return table.at[member_keys].set(zeros, **UNCHECKED), counts

    _, counts = lax.scan(tally_member, jnp.zeros(n_keys, jnp.int32), as_jax(keys))
    return counts


def _tally_weights(sorted_keys: Array, weights: Array) -> Array:
    """Give each row the total weight of the rows with its key: (members, rows). All members share the keys (rows,)."""
    n_members, n_rows = weights.shape
    run = number_runs(JNP, sorted_keys)
    zeros = jnp.zeros((n_rows, n_members), jnp.int32)
    run_weights = zeros.at[run].add(as_jax(weights).T.astype(jnp.int32), **UNCHECKED)
    row_weights: Array = lax.optimization_barrier(run_weights.at[run].get(**UNCHECKED).T)
    return row_weights


def _on_automatic_axes(array: jax.Array) -> jax.Array:
    """Give the same shards on a mesh with automatic axes. On explicit ones, a gather must name its sharding."""
    if isinstance(array, jax.core.Tracer) or not jax.typeof(array).sharding.mesh.explicit_axes:
        return array
    sharding = cast(jax.sharding.NamedSharding, array.sharding)  # no other kind has a mesh
    axis_types = (jax.sharding.AxisType.Auto,) * len(sharding.mesh.axis_names)
    automatic_mesh = sharding.mesh.update(axis_types=axis_types)
    moved: jax.Array = jax.device_put(array, sharding.update(mesh=automatic_mesh))
    return moved


@functools.cache
def _jit(function: Callable[..., Returned], n_static: int, platform: str) -> Callable[..., Returned]:
    return jax.jit(function, static_argnums=range(n_static), compiler_options=_compiler_options(platform))


@functools.cache
def _compiler_options(platform: str) -> dict[str, int] | None:
    """XLA's options change between its releases, so they are tried first."""
    options = COMPILER_OPTIONS.get(platform)
    try:
        jax.jit(lambda: 0, compiler_options=options).lower().compile()
    except RuntimeError:
        return None
    return options


def _default_device() -> Any:
    default = jax.config.jax_default_device  # type: ignore[attr-defined]
    if isinstance(default, jax.Device):
        return default
    return jax.local_devices(backend=default)[0]  # the setting is the name of a platform, or None


def create(like: Array | None) -> Backend:
    """Make the backend on the first device of the array `like`, or else on JAX's default device."""
    if like is None or isinstance(like, jax.core.Tracer):
        return JaxBackend(_default_device())
    return JaxBackend(min(as_jax(like).devices(), key=lambda device: device.id))
