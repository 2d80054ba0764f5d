"""What a backend supplies: a device, and the one counting primitive."""

import abc
import contextlib
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np

from dsel._kernel.arrays import Array
from dsel._kernel.cells import Cells

T = TypeVar("T")
U = TypeVar("U")

# f(xp, count, unit), elementwise. The unit may be anything that is the same within a cell and level, for it cancels.
Function: TypeAlias = Callable[[Any, Array, Array], Array]

MOST_POOLED = 255  # levels; with more, pooling saves too few degrees of freedom to be worth its table


class Kind(NamedTuple):
    """What the members of a batch are, and what to sum over their counts."""

    role: Literal["draws", "shuffles", "columns"]  # a member gives each row a weight, a class, or a further level
    n_levels: int  # a bound on those values
    f: Function
    # For shuffles: pool(xp, size (cells, classes)) gives two weights of that shape, and asks for `Pooled` as well.
    pool: Callable[[Any, Array], tuple[Array, Array]] | None = None


class Batch(NamedTuple):
    kind: Kind
    members: Array  # (m, R); shuffles are made, and given, in the order of the cells


class Pooled(NamedTuple):
    """Sums over the mixed cells, for C classes and L levels. A cell has N rows, and a of them in the level."""

    counts: Array  # (C - 1, L - 1, R, b) of rows; subtraction gives class 0 and level 0
    mean: Array  # (C, L, b) of a, times the first weight
    variance: Array  # (C, L, b) of a (N - a), times the second


class Sums(NamedTuple):
    """With F(rows) = f(their count) - the sum over classes of f(their count in that class), for each member:"""

    before: Array  # (R,) F summed over the cells
    gain: Array  # (R, b) that, less F summed over the cells and the levels of each column
    pooled: Pooled | Any = None  # if asked for, and if the levels are no more than MOST_POOLED


class Backend(abc.ABC):
    """An array library, on one device."""

    name = "array-api"
    threads = 1
    block_cost = 1 << 20  # in rows x columns x levels: the work that one more block is worth

    def __init__(self, xp: Any, device: Any) -> None:
        self.xp, self.device, self.float = xp, device, xp.float32
        self.place = str(device)  # for people; equal for backends that can use each other's arrays

    @abc.abstractmethod
    def counter(self, cells: Cells, batches: Sequence[Batch]) -> Callable[[Array, int], list[Sums]]:
        """The primitive. Made once for a pass; then count(codes (m, b), n_levels) reads a block for all batches."""

    @abc.abstractmethod
    def fit(self, memory: int, elastic: bool = False) -> int:
        """Keep to a budget in bytes, and return it. A device may lower it, or raise one that is elastic."""

    @abc.abstractmethod
    def width(self, counts: int) -> int:
        """The columns in a block, if each has so many counts in a cell."""

    def padded(self, width: int) -> int:
        """Round a block's width up to one of a few, where each shape costs a compilation."""
        return width

    def active(self) -> Any:
        """A context in which operations run on this device."""
        return contextlib.nullcontext()

    def put(self, array: Array) -> Array:
        return self.xp.asarray(array, device=self.device)

    def get(self, array: Array) -> Array:
        return self.get_all([array])[0]

    def get_all(self, arrays: Sequence[Array]) -> list[Array]:
        """Copy arrays of one type to the host, with one wait. Nothing else waits for the device."""
        flat = self._to_host(self.xp.concat([self.xp.reshape(array, (-1,)) for array in arrays]))
        pieces = np.split(flat, np.cumsum([math.prod(array.shape) for array in arrays])[:-1])
        return [piece.reshape(array.shape) for piece, array in zip(pieces, arrays, strict=True)]

    def _to_host(self, array: Array) -> Array:
        return np.from_dlpack(array, device="cpu")

    def shards(self, array: Array) -> list[tuple[slice, Array]]:
        """The columns of a matrix that each device holds."""
        return [(slice(0, array.shape[1]), array)]

    def take(self, array: Array, indices: Array, axis: int) -> Array:
        """The indices may be on the host."""
        return self.xp.take(array, self.put(indices), axis=axis)

    def by_row(self, array: Array) -> Array:
        """The same matrix, with each row in one piece of memory if the library knows the difference."""
        return array

    def largest(self, values: Array, count: int) -> Array:
        """Indices of the largest values; among equals, the first."""
        return self.xp.argsort(-values, stable=True)[:count]

    def histogram(self, keys: Array, n_keys: int) -> Array:
        """How often each key below `n_keys` occurs in a vector."""
        wanted = self.xp.arange(n_keys + 1, dtype=keys.dtype, device=self.device)
        below = self.xp.searchsorted(self.xp.sort(keys, stable=False), wanted)
        return below[1:] - below[:-1]

    def compile(self, function: Callable[..., T], n_static: int) -> Callable[..., T]:
        """The first `n_static` arguments are no arrays."""
        return function

    def map(self, function: Callable[[T], U], items: Sequence[T]) -> Iterable[U]:
        """On the backend's threads."""
        return map(function, items)
