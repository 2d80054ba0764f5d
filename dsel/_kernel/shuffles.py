"""The shuffles of a seed. They are computed on the array API, so every backend and a JAX trace get the same ones.

Each shuffle gives every row a random word, and so puts all rows in a random order. That is done once for a run. To
shuffle within some cells, a pass sorts that order by cell, which leaves the rows of each cell in a random order.

The words are of 32 bits with a sign, since that is the one width whose arithmetic wraps round alike in all libraries.
"""

from typing import Protocol

from dsel._kernel.backend import Backend
from dsel._kernel.entropy import Draws
from dsel._typing import Array, Namespace

# The shifts and the factors with which MurmurHash3 scrambles a word. The factors are written with a sign.
SCRAMBLING_ROUNDS = ((16, 0x85EB_CA6B - (1 << 32)), (13, 0xC2B2_AE35 - (1 << 32)), (16, 1))


class Sampler(Protocol):
    """The random numbers of one run. Each method gives arrays that the backend can take."""

    def draws(self, backend: Backend) -> Draws: ...

    def keys(self, backend: Backend) -> Array:
        """Give the `shuffle_keys`."""

    def orders(self, backend: Backend) -> Array:
        """Give the `random_orders`."""


def shuffle_keys(xp: Namespace, seed_words: Array, shuffles: Array) -> Array:
    """Give two words (shuffles, 2) for each of some numbered shuffles. They depend on all the words of the seed."""
    keys = xp.stack([2 * shuffles + 1, 2 * shuffles + 2], axis=1)
    for index in range(seed_words.shape[0]):
        keys = scrambled(scrambled(keys) ^ seed_words[index])
    return keys


def random_words(keys: Array, places: Array) -> Array:
    """Give each shuffle's words at some places: (shuffles, places). No two places of a shuffle have the same word."""
    return scrambled(scrambled(places + keys[:, :1]) ^ keys[:, 1:])


def scrambled(words: Array) -> Array:
    for shift, factor in SCRAMBLING_ROUNDS:
        high_bits = (words >> shift) & ((1 << (32 - shift)) - 1)  # the mask removes the copies of the sign
        words = (words ^ high_bits) * factor
    return words


def random_orders(backend: Backend, keys: Array, places: Array) -> Array:
    """Sort the rows by the words at their places (rows,), for each shuffle: (shuffles, rows)."""

    def order_rows(some_keys: Array) -> Array:
        return backend.order_of_words(random_words(some_keys, places))

    return backend.map_tiles(order_rows, keys, backend.table_size // places.shape[0])


def shuffle_within_cells(backend: Backend, n_cells: int, orders: Array, cell_of_row: Array) -> Array:
    """Say from which row of its cell each row takes its target: (shuffles, rows)."""
    xp = backend.xp
    n_rows = cell_of_row.shape[0]
    place_among_sorted = xp.argsort(xp.argsort(cell_of_row, stable=True), stable=False)

    def shuffle(some_orders: Array) -> Array:
        return backend.take(backend.sort_by_cell(some_orders, cell_of_row, n_cells), place_among_sorted, axis=1)

    return backend.map_tiles(shuffle, orders, backend.table_size // n_rows)


def look_up(backend: Backend, table: Array, indices: Array) -> Array:
    """Give `table[indices]`, for indices of any shape."""
    xp = backend.xp
    entries = backend.take(table, xp.reshape(indices, (-1,)), axis=0)
    return xp.reshape(entries, (*indices.shape, *table.shape[1:]))
