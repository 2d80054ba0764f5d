"""JAX: compiled loops with dynamic trip counts, and counting by AND and popcount."""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dsel._extras import require
from dsel._kernel import INT32_END, Array, BatchKind, Cells, CountFunction, T, U, even_slices, number_runs
from dsel._kernel.standard import StandardBackend
from dsel._kernel.tables import Ranges, is_weighted

from .numpy import cores, look_up_table, map_on_threads

if TYPE_CHECKING:
    import jax
else:
    jax = require("jax", "jax", "Running on JAX")
jnp, lax = jax.numpy, jax.lax

WORD = 32
UNROLL, WORTH_UNROLLING = 8, 1 << 17  # words in a trip of the loop, for a block of so many; a smaller gains too little
WORTH_LOOKING_UP = 1 << 16  # entries of a table
MOST_FUSED = 16  # terms; XLA fuses a written-out sum with what feeds it, but not a reduction
LANES = 8  # XLA does not vectorise over a few columns, unless they fill its vectors
ROWS_PER_CELL = 64  # assumed in a trace, where the way to count is chosen before the cells are known
IN_BOUNDS: Any = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


class JaxBackend(StandardBackend):
    name = "jax"
    fixed_shapes = True
    block_cost = 1 << 24  # another width is another compilation
    table_size = 800_000  # both as measured fastest on a CPU
    tile_size = 1 << 18

    def __init__(self, home: Any) -> None:
        # Inside a compiled function new arrays take no device; they follow the arguments.
        super().__init__(jnp, None)
        self.home, self.device_name = home, f"{home.platform}:{home.id} ({home.device_kind})"
        self.float_dtype = jnp.result_type(float)
        self.threads = cores() if home.platform == "cpu" else 1

    # The backend is a static argument of compiled functions: equal settings share a compilation.
    def __hash__(self) -> int:
        return hash((self.table_size, self.tile_size, self.float_dtype, self.home.platform))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, JaxBackend) and hash(self) == hash(other)

    def padded_width(self, width: int) -> int:
        step = max(1 << width.bit_length() >> 3, 4) if width > 1 else 1  # four widths to each doubling
        return -(-width // step) * step

    def on_device(self) -> Any:
        return jax.set_mesh(None)  # under the caller's mesh, a call on one device's arrays would raise

    def free_memory(self) -> int | None:
        stats = None if self.home.platform == "cpu" else self.home.memory_stats()
        return int(stats["bytes_limit"] - stats["bytes_in_use"]) if stats else None

    def to_device(self, array: Array) -> Array:
        return jax.device_put(array, self.home)

    def all_to_host(self, arrays: Sequence[Array]) -> list[Array]:
        return list(map(np.asarray, jax.device_get(list(arrays))))

    def column_shards(self, array: Array) -> list[tuple[slice, Array]]:
        m, p = array.shape
        if not array.is_fully_addressable:
            raise ValueError("X is spread over several hosts; use dsel.jax.select for that")
        held = {shard.index[1].indices(p)[:2]: shard.data for shard in reversed(array.addressable_shards)}
        if any(data.shape[0] != m for data in held.values()):
            raise ValueError("X is sharded by row; shard it by column, with PartitionSpec(None, axis)")
        return [(slice(*ends), held[ends]) for ends in sorted(held)]

    def compile(self, function: Callable[..., T], n_static: int) -> Callable[..., T]:
        return _jit(function, n_static, self.home.platform)

    def map(self, function: Callable[[T], U], items: Sequence[T]) -> Iterable[U]:
        if self.threads == 1 or len(items) < 2:
            return map(function, items)
        x64 = jax.config.jax_enable_x64  # type: ignore[attr-defined]

        def run(item: T) -> U:
            with jax.enable_x64(x64):  # the caller's setting may be local to its thread
                result: U = jax.block_until_ready(function(item))
                return result

        return map_on_threads(run, items, self.threads)

    def loop(self, trips: Array, body: Callable[[Array, T], T], carry: T) -> T:
        result: T = lax.fori_loop(jnp.int32(0), jnp.asarray(trips, jnp.int32), body, carry)
        return result

    def window(self, array: Array, first: Array, length: int) -> Array:
        return jnp.take(array, first + jnp.arange(length), axis=0, mode="fill", fill_value=0)

    def take(self, array: Array, indices: Array, axis: int) -> Array:
        if not isinstance(array, jax.core.Tracer) and (mesh := jax.typeof(array).sharding.mesh).explicit_axes:
            # The same shards on automatic axes, where a gather need not name its sharding.
            auto = array.sharding.mesh.update(axis_types=(jax.sharding.AxisType.Auto,) * len(mesh.axis_names))
            array = jax.device_put(array, array.sharding.update(mesh=auto))
        return jnp.take(array, indices, axis=axis, mode="clip")

    def ranges(self, cells: Cells) -> Ranges:
        """One shape for all steps, and so one compilation."""
        unused = (0, max(len(cells.row_order) // 2, 1) - len(cells.class_sizes)), (0, 0)
        start, size = (self.to_device(np.pad(part, unused)) for part in (cells.class_starts, cells.class_sizes))
        return Ranges(start, size, size)

    def mixed(self, cells: Cells) -> tuple[int, int]:
        """The rows come in few shapes too."""
        n_cells, n_rows = super().mixed(cells)
        return n_cells, -(-len(cells.row_order) >> (len(cells.row_order) // n_rows).bit_length() - 1)

    def matmul(self, left: Array, right: Array) -> Array:
        return jnp.matmul(left, right, precision=lax.Precision.HIGHEST)

    def pack(self, codes: Array, n_levels: int) -> Array:
        """(words, levels - 1, columns): a bit for each row."""
        m, columns = codes.shape
        codes = jnp.pad(codes, ((0, -m % WORD), (0, 0))).reshape(-1, WORD, columns)
        words = [self.indicators(codes[:, bit], n_levels - 1).astype(jnp.uint32) << bit for bit in range(WORD)]
        return functools.reduce(jnp.bitwise_or, words)

    def crosstab(
        self, kind: BatchKind, n_levels: int, batch: Array, block: Array, start: Array, size: Array, longest: Array
    ) -> tuple[Array, Array]:
        if is_weighted(kind):
            return super().crosstab(kind, n_levels, batch, block, start, size, longest)
        (_, A, R), (_, B, b), g = batch.shape, block.shape, start.shape[0]
        first = start // WORD
        n_words = jnp.max(jnp.where(size > 0, (start + size + WORD - 1) // WORD - first, 0))

        def below(bit: Array) -> Array:
            ones = (jnp.uint32(1) << jnp.clip(bit, 0, WORD - 1).astype(jnp.uint32)) - 1
            return jnp.where(bit >= WORD, ~jnp.uint32(0), ones)

        def add_words(offset: Array, length: int, sums: tuple[Array, Array]) -> tuple[Array, Array]:
            joint, margin = sums
            word = first[:, None] + offset + jnp.arange(length, dtype=jnp.int32)  # (g, length)
            bit = start[:, None] - word * WORD
            inside = below(bit + size[:, None]) & ~below(bit)
            ours = self.take(batch, word, 0) & inside[..., None, None]  # (g, length, A, R)
            theirs = self.take(block, word, 0)  # (g, length, B, b)
            ours, theirs = lax.optimization_barrier((ours, theirs))
            for i in range(length):
                both = ours[:, i, :, None, :, None] & theirs[:, i, None, :, None, :]
                joint += lax.population_count(both).astype(jnp.int32)
                margin += lax.population_count(ours[:, i]).astype(jnp.int32)
            return joint, margin

        sums = jnp.zeros((g, A, B, R, b), jnp.int32), jnp.zeros((g, A, R), jnp.int32)
        done: Array = 0
        if batch.shape[0] >= UNROLL and block.size >= WORTH_UNROLLING:
            sums = self.loop(n_words // UNROLL, lambda i, s: add_words(i * UNROLL, UNROLL, s), sums)
            done = n_words // UNROLL * UNROLL
        return self.loop((n_words - done + 1) // 2, lambda i, s: add_words(done + 2 * i, 2, s), sums)

    def entropy(self, f: CountFunction, counts: Sequence[Array], bounds: Sequence[Array]) -> Array:
        """On a CPU, looking up small counts of two classes beats their logarithms."""
        direct = functools.partial(super().entropy, f, counts, bounds)
        if len(counts) > 2 or counts[0].size < WORTH_LOOKING_UP or self.home.platform != "cpu":
            return direct()

        def look_up() -> Array:
            # Out of bounds only under vmap, which computes both branches and discards this one.
            index = (counts[0] << 8 | counts[1]) & 0xFFFF
            return jnp.asarray(look_up_table(f, 2, 8, self.float_dtype)).at[index].get(**IN_BOUNDS)

        return lax.cond(jnp.maximum(bounds[0].max(), bounds[1].max()) < 256, look_up, direct)

    def tally(self, keys: Array, weights: Array, room: int) -> Array:
        """XLA scatters many times faster than it sorts."""
        if weights is not None:
            run, zeros = number_runs(jnp, keys[0]), jnp.zeros(weights.shape[::-1], jnp.int32)
            table = zeros.at[run].add(weights.T.astype(jnp.int32), **IN_BOUNDS)
            return lax.optimization_barrier(table.at[run].get(**IN_BOUNDS).T)

        def count(table: Array, own: Array) -> tuple[Array, Array]:
            table = table.at[own].add(1, **IN_BOUNDS)
            found = table.at[own].get(**IN_BOUNDS)
            # The zeros come from `found`, so that XLA clears the table after reading it, and does not copy it.
            return table.at[own].set(jnp.minimum(found, 0), **IN_BOUNDS), found

        return lax.scan(count, jnp.zeros(keys.shape[1] * room, jnp.int32), keys)[1]

    def tiled(self, function: Callable[[Array], Array], array: Array, length: int) -> Array:
        tiles = even_slices(len(array), length)
        padded = jnp.pad(array, ((0, len(tiles) * tiles[0].stop - len(array)), (0, 0)))
        return lax.collapse(lax.map(function, padded.reshape(len(tiles), tiles[0].stop, -1)), 0, 2)[: len(array)]

    def histogram(self, keys: Array, n_keys: int) -> Array:
        return jnp.bincount(keys, length=n_keys)

    def top_indices(self, values: Array, count: int) -> Array:
        return lax.top_k(values, count)[1]

    def total(self, array: Array, axis: int, dtype: Any = None) -> Array:
        array = array.astype(dtype or array.dtype)
        if array.shape[axis] > MOST_FUSED:
            return super().total(array, axis)
        return functools.reduce(jnp.add, jnp.unstack(array, axis=axis))


class TracedBackend(JaxBackend):
    """Inside the caller's trace, where the cells are tracers too."""

    def __init__(self, memory: int) -> None:
        super().__init__(_default_device())
        self.fit_budget(memory)

    def free_memory(self) -> int | None:
        return None if self.home.platform == "cpu" else INT32_END  # a program must not depend on what was free

    def padded_width(self, width: int) -> int:
        return width + (-width % LANES if 2 < width < 4 * LANES else 0)

    def to_device(self, array: Array) -> Array:
        return array

    def compile(self, function: Callable[..., T], n_static: int) -> Callable[..., T]:
        return function

    def ranges(self, cells: Cells) -> Ranges:
        return Ranges(cells.class_starts, cells.class_sizes, cells.class_sizes)

    def mixed(self, cells: Cells) -> tuple[int, int]:
        return min(len(cells.class_sizes), len(cells.row_order) // ROWS_PER_CELL), len(cells.row_order)


@functools.cache
def _jit(function: Callable[..., T], n_static: int, platform: str) -> Callable[..., T]:
    options = _wide_vectors() if platform == "cpu" else None
    return jax.jit(function, static_argnums=range(n_static), compiler_options=options)


@functools.cache
def _wide_vectors() -> dict[str, Any] | None:
    """XLA keeps to 256-bit vectors unless asked. The option is not a stable one, so it is tried first."""
    options = {"xla_cpu_prefer_vector_width": 512}
    try:
        jax.jit(lambda: 0, compiler_options=options).lower().compile()
    except RuntimeError:
        return None
    return options


def _default_device() -> Any:
    default = jax.config.jax_default_device  # type: ignore[attr-defined]
    return default if isinstance(default, jax.Device) else jax.local_devices(backend=default)[0]


def create(like: Array) -> StandardBackend:
    unplaced = like is None or isinstance(like, jax.core.Tracer)
    return JaxBackend(_default_device() if unplaced else min(like.devices(), key=lambda device: device.id))
