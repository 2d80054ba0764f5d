"""JAX: compiled loops with dynamic trip counts, and counting by AND and popcount."""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from dsel._backend import Array, Backend, Crosstab, Formula, look_up_table
from dsel._extras import require

from .numpy import cores, map_on_threads

if TYPE_CHECKING:
    import jax
else:
    jax = require("jax", "jax", "The jax backend")
jnp, lax = jax.numpy, jax.lax

T = TypeVar("T")
U = TypeVar("U")

WORD = 32
UNROLL = 8


class JaxBackend(Backend):
    name = "jax"
    fixed_shapes = True
    table_size = 800_000
    tile_size = 1 << 18

    def __init__(self, home: Any) -> None:
        # Inside a compiled function new arrays take no device; they follow the arguments.
        super().__init__(jnp, None)
        self.home = home
        self.float = jnp.result_type(float)
        self.threads = cores() if home.platform == "cpu" else 1

    # The backend is a static argument of compiled functions: equal settings share a compilation.
    def __hash__(self) -> int:
        return hash((self.table_size, self.tile_size, self.float, self.home.platform))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, JaxBackend) and hash(self) == hash(other)

    def describe(self) -> str:
        return f"{self.home.platform}:{self.home.id} ({self.home.device_kind})"

    @property
    def place(self) -> str:
        return self.describe()

    def free_memory(self) -> int | None:
        stats = None if self.home.platform == "cpu" else self.home.memory_stats()
        return int(stats["bytes_limit"] - stats["bytes_in_use"]) if stats else None

    def put(self, array: Array) -> Array:
        return jax.device_put(array, self.home)

    def get(self, array: Array) -> Array:
        return np.asarray(jax.device_get(array))

    def get_all(self, vectors: Sequence[Array]) -> list[Array]:
        return list(jax.device_get(list(vectors)))

    def shards(self, array: Array) -> list[tuple[slice, Array]]:
        m, p = array.shape
        if not array.is_fully_addressable:
            raise ValueError("X is spread over several hosts; use dsel.jax.select for that")
        held = {shard.index[1].indices(p)[:2]: shard.data for shard in reversed(array.addressable_shards)}
        if any(data.shape[0] != m for data in held.values()):
            raise ValueError("X is sharded by row; shard it by column, with PartitionSpec(None, axis)")
        return [(slice(*span), held[span]) for span in sorted(held)]

    def compile(self, function: Callable[..., T], static: tuple[int, ...]) -> Callable[..., T]:
        return _jit(function, static, self.home.platform)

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

    def take_rows(self, array: Array, rows: Array) -> Array:
        return jnp.take(array, rows, axis=0, mode="clip")

    def take_columns(self, array: Array, columns: Array) -> Array:
        return jnp.take(array, columns, axis=1, mode="clip")

    def column(self, array: Array, index: int) -> Array:
        return lax.dynamic_index_in_dim(array, index, axis=1, keepdims=False)  # one compilation for all indices

    def matmul(self, left: Array, right: Array) -> Array:
        return jnp.matmul(left, right, precision=lax.Precision.HIGHEST)

    def pack(self, codes: Array, n_levels: int, heaviest: int) -> Array:
        """(words, levels - 1, columns): a bit for each row."""
        if heaviest > 1:
            return codes
        m, columns = codes.shape
        codes = jnp.pad(codes, ((0, -m % WORD), (0, 0))).reshape(-1, WORD, columns)
        words = [self.indicators(codes[:, bit], n_levels - 1).astype(jnp.uint32) << bit for bit in range(WORD)]
        return functools.reduce(jnp.bitwise_or, words)

    def count(
        self, shape: Crosstab, left: Array, right: Array, start: Array, size: Array, longest: Array
    ) -> tuple[Array, Array]:
        if shape.heaviest > 1:
            return super().count(shape, left, right, start, size, longest)
        (_, A, R), (_, B, b), g = left.shape, right.shape, start.shape[0]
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
            ours = self.take_rows(left, word) & inside[..., None, None]  # (g, length, A, R)
            theirs = self.take_rows(right, word)  # (g, length, B, b)
            ours, theirs = lax.optimization_barrier((ours, theirs))
            for i in range(length):
                both = ours[:, i, :, None, :, None] & theirs[:, i, None, :, None, :]
                joint += lax.population_count(both).astype(jnp.int32)
                margin += lax.population_count(ours[:, i]).astype(jnp.int32)
            return joint, margin

        sums = jnp.zeros((g, A, B, R, b), jnp.int32), jnp.zeros((g, A, R), jnp.int32)
        done: Array = 0
        if left.shape[0] >= UNROLL and right.size >= 1 << 17:  # or compiling it would take longer than it saves
            sums = self.loop(n_words // UNROLL, lambda i, s: add_words(i * UNROLL, UNROLL, s), sums)
            done = n_words // UNROLL * UNROLL
        return self.loop((n_words - done + 1) // 2, lambda i, s: add_words(done + 2 * i, 2, s), sums)

    def evaluate(self, formula: Formula, counts: Sequence[Array], bounds: Sequence[Array]) -> Array:
        """On a CPU, looking up small counts of two classes beats their logarithms."""
        direct = functools.partial(super().evaluate, formula, counts, bounds)
        if len(counts) > 2 or counts[0].size < 1 << 16 or self.home.platform != "cpu":
            return direct()

        def look_up() -> Array:
            table = jnp.asarray(look_up_table(formula, 2, 8, self.float))
            # Out of bounds only under vmap, which computes both branches and discards this one.
            index = (counts[0] << 8 | counts[1]) & 0xFFFF
            return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)

        return lax.cond(jnp.maximum(bounds[0].max(), bounds[1].max()) < 256, look_up, direct)

    def largest(self, values: Array, count: int) -> Array:
        return lax.top_k(values, count)[1]

    def total(self, array: Array, axis: int) -> Array:
        if array.shape[axis] > 16:
            return super().total(array, axis)
        # XLA fuses a written-out sum with what feeds it; it does not fuse a reduction.
        return functools.reduce(jnp.add, jnp.unstack(array, axis=axis))


@functools.cache
def _jit(function: Callable[..., T], static: tuple[int, ...], platform: str) -> Callable[..., T]:
    return jax.jit(function, static_argnums=static, compiler_options=_wide_vectors() if platform == "cpu" else None)


@functools.cache
def _wide_vectors() -> dict[str, Any] | None:
    """XLA keeps to 256-bit vectors unless asked. The option is not a stable one, so it is tried first."""
    options = {"xla_cpu_prefer_vector_width": 512}
    try:
        jax.jit(lambda: 0, compiler_options=options).lower().compile()
    except RuntimeError:
        return None
    return options


def create(like: Array) -> Backend:
    if like is None or isinstance(like, jax.core.Tracer):
        default = jax.config.jax_default_device  # type: ignore[attr-defined]
        return JaxBackend(default if isinstance(default, jax.Device) else jax.local_devices(backend=default)[0])
    return JaxBackend(min(like.devices(), key=lambda device: device.id))
