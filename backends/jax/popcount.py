"""Contingency tables in JAX, by AND and popcount.

A *bit plane* has a bit for each row, which is set if the row has one level of one column. The rows that have a level
of one column and a level of another are then popcount(plane & plane), for 32 rows at a time.

The planes of a matrix have the shape (words, levels - 1, columns), since level 0 gets none. Row r is bit r % 32 of word
r // 32. So a range of rows may begin and end inside a word, and the bits outside it are masked off.
"""

import functools
from typing import TYPE_CHECKING, cast

from dsel._extras import require
from dsel._kernel.arrays import divide_up, size_of
from dsel._kernel.operations import CountingOperations, Crosstab, RowRanges
from dsel._typing import Array, IntScalar, Namespace

if TYPE_CHECKING:
    import jax
else:
    jax = require("jax", "jax", "Running on JAX")
jnp = jax.numpy
lax = jax.lax

JNP = cast(Namespace, jnp)  # JAX's own stubs take only JAX's arrays, so mypy has to be told that it fits

WORD_BITS = 32

# The words that one trip of a CPU's loop counts: many as long as that many are left, and then few.
WORDS_PER_LONG_TRIP = 8
WORDS_PER_SHORT_TRIP = 2

# A block with fewer words than this in all its planes gains too little from the long trips to repay compiling them.
MIN_WORDS_FOR_LONG_TRIPS = 1 << 17

# A GPU waits between trips, so it takes only this many for all rows. With fewer, short ranges would be padded much.
TRIPS_ON_GPU = 16


def as_jax(array: Array) -> jax.Array:
    """Tell the type checker that an array may be given to JAX. This does nothing at run time."""
    return cast(jax.Array, array)


def pack_bit_planes(backend: CountingOperations, codes: Array, n_levels: int) -> Array:
    """Turn codes (rows, columns) into bit planes."""
    n_rows, n_columns = codes.shape
    padded = jnp.pad(as_jax(codes), ((0, -n_rows % WORD_BITS), (0, 0)))
    by_word = padded.reshape(-1, WORD_BITS, n_columns)
    bits = []
    for bit in range(WORD_BITS):
        has_level = as_jax(backend.indicators(by_word[:, bit], last_level=n_levels - 1))
        bits.append(has_level.astype(jnp.uint32) << bit)
    return functools.reduce(jnp.bitwise_or, bits)


def crosstab_on_cpu(backend: CountingOperations, members: Array, block: Array, ranges: RowRanges) -> Crosstab:
    """Do as `CountingOperations.crosstab`, for members and a block that are bit planes."""
    max_words = _max_words(ranges)

    def add_words(sums: Crosstab, offset: IntScalar, length: int) -> Crosstab:
        """XLA fuses this sum on a CPU only if it is written out."""
        left, right = _words_of_ranges(backend, members, block, ranges, offset, length)
        joint, margin = sums
        for word in range(length):
            joint += _popcount(left[:, word, :, None, :, None] & right[:, word, None, :, None, :])
            margin += _popcount(left[:, word])
        return Crosstab(joint, margin)

    def long_trip(trip: IntScalar, sums: Crosstab) -> Crosstab:
        return add_words(sums, trip * WORDS_PER_LONG_TRIP, WORDS_PER_LONG_TRIP)

    sums = _empty_tables(members, block, ranges)
    n_counted: IntScalar = 0
    if members.shape[0] >= WORDS_PER_LONG_TRIP and size_of(block) >= MIN_WORDS_FOR_LONG_TRIPS:
        n_long_trips = max_words // WORDS_PER_LONG_TRIP
        sums = backend.loop(n_long_trips, long_trip, sums)
        n_counted = n_long_trips * WORDS_PER_LONG_TRIP

    def short_trip(trip: IntScalar, sums: Crosstab) -> Crosstab:
        return add_words(sums, n_counted + trip * WORDS_PER_SHORT_TRIP, WORDS_PER_SHORT_TRIP)

    n_short_trips = (max_words - n_counted + WORDS_PER_SHORT_TRIP - 1) // WORDS_PER_SHORT_TRIP
    return backend.loop(n_short_trips, short_trip, sums)


def crosstab_on_gpu(backend: CountingOperations, members: Array, block: Array, ranges: RowRanges) -> Crosstab:
    """Do the same in a few long trips, each of which is one reduction."""
    length = max(divide_up(members.shape[0], TRIPS_ON_GPU * ranges.starts.shape[0]), WORDS_PER_LONG_TRIP)

    def add_words(trip: IntScalar, sums: Crosstab) -> Crosstab:
        left, right = _words_of_ranges(backend, members, block, ranges, trip * length, length)
        in_both = left[:, :, :, None, :, None] & right[:, :, None, :, None, :]
        joint = sums.joint + _popcount(in_both).sum(axis=1, dtype=jnp.int32)
        return Crosstab(joint, sums.margin + _popcount(left).sum(axis=1, dtype=jnp.int32))

    n_trips = (_max_words(ranges) + length - 1) // length
    return backend.loop(n_trips, add_words, _empty_tables(members, block, ranges))


def _popcount(words: jax.Array) -> jax.Array:
    return lax.population_count(words).astype(jnp.int32)


def _empty_tables(members: Array, block: Array, ranges: RowRanges) -> Crosstab:
    _, n_values, n_members = members.shape
    _, n_planes, n_columns = block.shape
    n_ranges = ranges.starts.shape[0]
    return Crosstab(
        joint=jnp.zeros((n_ranges, n_values, n_planes, n_members, n_columns), jnp.int32),
        margin=jnp.zeros((n_ranges, n_values, n_members), jnp.int32),
    )


def _max_words(ranges: RowRanges) -> Array:
    """Give the most words that any range touches."""
    end_words = (ranges.starts + ranges.sizes + WORD_BITS - 1) // WORD_BITS
    return JNP.max(JNP.where(ranges.sizes > 0, end_words - ranges.starts // WORD_BITS, 0))


def _words_of_ranges(
    backend: CountingOperations, members: Array, block: Array, ranges: RowRanges, offset: IntScalar, length: int
) -> tuple[jax.Array, jax.Array]:
    """Take some words of each range, from an offset on: (ranges, words, planes, members), and the same for columns."""
    words = ranges.starts[:, None] // WORD_BITS + offset + JNP.arange(length, dtype=jnp.int32)
    is_inside = _bits_inside(ranges, words)  # `take` clips an index beyond the last word, and this masks it off
    member_words = backend.take(members, words, 0) & is_inside[..., None, None]
    # The barrier has XLA gather the words once, and not again inside the much larger computation that follows.
    left, right = lax.optimization_barrier((member_words, backend.take(block, words, 0)))
    return as_jax(left), as_jax(right)


def _bits_inside(ranges: RowRanges, words: Array) -> jax.Array:
    """Give masks (ranges, words) in which the bits of the range's own rows are set."""
    first_bit = ranges.starts[:, None] - words * WORD_BITS  # negative if the range began in an earlier word
    end_bit = first_bit + ranges.sizes[:, None]
    return _lowest_bits(as_jax(end_bit)) & ~_lowest_bits(as_jax(first_bit))


def _lowest_bits(n_bits: jax.Array) -> jax.Array:
    """Give words with so many of their lowest bits set: none up to 0, and all from WORD_BITS on."""
    shift = jnp.clip(n_bits, 0, WORD_BITS - 1).astype(jnp.uint32)  # a shift by a whole word is not portable
    some_bits = (jnp.uint32(1) << shift) - 1
    return jnp.where(n_bits >= WORD_BITS, ~jnp.uint32(0), some_bits)
