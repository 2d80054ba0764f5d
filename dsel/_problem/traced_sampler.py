"""The draws and shuffles of a JAX key."""

from dsel._columns.traced_columns import JAX, jax, jnp, lax
from dsel._kernel.backend import Backend
from dsel._kernel.entropy import Draws
from dsel._kernel.shuffles import random_orders, shuffle_keys
from dsel._options import DEFAULT_MEMORY, Options
from dsel._rule.groups import places_of
from dsel._typing import Array
from dsel.backends.jax import TracedBackend

KEY_BITS = 32  # of the random numbers by which rows are drawn

DRAW_STREAM = 0  # the paper's rule keeps its picks for a key, so this and the way of drawing must never change


class KeyedSampler:
    """See `_kernel.shuffles.Sampler`. All is made at once, so that no loop of the trace makes it again."""

    def __init__(self, key: jax.Array, rows: jax.Array, options: Options) -> None:
        self._draws = _random_draws(key, rows, options.n_draws)
        seed_words = lax.bitcast_convert_type(jax.random.key_data(key), jnp.int32)
        self._keys = shuffle_keys(JAX, seed_words, jnp.arange(options.n_shuffles, dtype=jnp.int32))
        self._orders = random_orders(TracedBackend(DEFAULT_MEMORY), self._keys, places_of(JAX, rows))

    def draws(self, backend: Backend) -> Draws:
        return self._draws

    def keys(self, backend: Backend) -> Array:
        return self._keys

    def orders(self, backend: Backend) -> Array:
        return self._orders


def _random_draws(key: jax.Array, rows: jax.Array, n_draws: int) -> Draws:
    """Each draw holds that half of the rows of a mask which got the smallest random numbers.

    XLA sorts slowly on a CPU. So the number at which a draw is cut off is found by bisection, a bit at a time.
    """
    draw_size = jnp.sum(rows, dtype=jnp.int32) // 2
    noise = jax.random.bits(jax.random.fold_in(key, DRAW_STREAM), (len(rows), n_draws), jnp.uint32)
    noise = jnp.where(rows[:, None], noise, ~jnp.uint32(0))

    def set_next_bit(n_bits_set: jax.Array, cutoff: jax.Array) -> jax.Array:
        """Set the next lower bit, wherever that leaves fewer rows below the cutoff than a draw needs."""
        bit = jnp.uint32(1) << (KEY_BITS - 1 - n_bits_set).astype(jnp.uint32)
        higher_cutoff = cutoff | bit
        n_below = jnp.sum(noise < higher_cutoff, axis=0)
        return jnp.where(n_below < draw_size, higher_cutoff, cutoff)

    cutoff = lax.fori_loop(0, KEY_BITS, set_next_bit, jnp.zeros(n_draws, jnp.uint32))

    # The first of the rows whose number equals the cutoff fill up the draw.
    is_below = noise < cutoff
    is_at_cutoff = noise == cutoff
    n_missing = draw_size - jnp.sum(is_below, axis=0)
    fills_up = is_at_cutoff & (jnp.cumsum(is_at_cutoff, axis=0) <= n_missing)
    return Draws(jnp.asarray(is_below | fills_up, jnp.uint8), size=draw_size)
