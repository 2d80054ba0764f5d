"""The primitives the kernel is written against, in their standard array API form.

`backends/` holds subclasses that replace a primitive where a library has a better way.
"""

import contextlib
import functools
import importlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

import array_api_compat
import numpy as np

Array: TypeAlias = Any
Formula: TypeAlias = Callable[[Any, Sequence[Array]], Array]
T = TypeVar("T")
U = TypeVar("U")


class Crosstab(NamedTuple):
    """What a count needs to know before any array is touched."""

    left_levels: int
    right_levels: int
    heaviest: int = 1  # above 1, the left side holds multiplicities up to this, not levels


class Backend:
    """Any array API library, on one device."""

    name = "array-api"
    threads = 1
    table_size = 1 << 22  # counts held at once
    tile_size = 1 << 22  # entries of one operand of a matrix product
    fixed_shapes = False  # whether a new shape costs a compilation

    def __init__(self, xp: Any, device: Any) -> None:
        self.xp = xp
        self.device = device
        self.float = xp.float32

    # Device

    def describe(self) -> str:
        return str(self.device)

    @property
    def place(self) -> str:
        """Equal for backends that can use each other's arrays."""
        return f"{self.name} {self.device}"

    def padded(self, width: int) -> int:
        """Round a block's width up to one of a few, where each shape costs a compilation."""
        step = 1 << max(width.bit_length() - 3, 2) if self.fixed_shapes and width > 1 else 1
        return -(-width // step) * step

    def free_memory(self) -> int | None:
        """Bytes free on the device; None where it works in the host's memory."""
        return None

    def fit(self, memory: int) -> None:
        """Shrink or grow tables and tiles to a budget in bytes."""
        # A power of two, so that a small change in the free memory changes no shape.
        size = 1 << max((memory // (128 * self.threads)).bit_length() - 1, 10)
        if self.free_memory() is None:
            self.table_size, self.tile_size = min(self.table_size, size), min(self.tile_size, size)
        else:  # a GPU wants few, large calls; a CPU wants them to fit its cache
            self.table_size = self.tile_size = min(size // 2, 1 << 27)

    def active(self) -> Any:
        """A context in which operations run on this device."""
        return contextlib.nullcontext()

    def put(self, array: Array) -> Array:
        return self.xp.asarray(array, device=self.device)

    def get(self, array: Array) -> Array:
        """Copy to the host. Nothing else waits for the device."""
        return np.from_dlpack(array, device="cpu")

    def get_all(self, vectors: Sequence[Array]) -> list[Array]:
        """Copy vectors of one type to the host, with one wait."""
        ends = np.cumsum([vector.shape[0] for vector in vectors])
        return np.split(self.get(self.xp.concat(list(vectors))), ends[:-1]) if vectors else []

    def shards(self, array: Array) -> list[tuple[slice, Array]]:
        """The columns of a matrix that each device holds."""
        return [(slice(0, array.shape[1]), array)]

    # Control

    def compile(self, function: Callable[..., T], static: tuple[int, ...]) -> Callable[..., T]:
        return function

    def map(self, function: Callable[[T], U], items: Sequence[T]) -> Iterable[U]:
        return map(function, items)

    def loop(self, trips: Array, body: Callable[[Array, T], T], carry: T) -> T:
        for trip in range(trips):
            carry = body(trip, carry)
        return carry

    def window(self, array: Array, first: Array, length: int) -> Array:
        """Up to `length` entries from `first` on. Fixed shapes make up the rest with zeros."""
        return array[first : min(first + length, array.shape[0]), ...]

    # Counting

    def take_rows(self, array: Array, rows: Array) -> Array:
        return self.xp.take(array, rows, axis=0)

    def take_columns(self, array: Array, columns: Array) -> Array:
        """The indices are on the host."""
        return self.xp.take(array, self.put(columns), axis=1)

    def column(self, array: Array, index: int) -> Array:
        """A copy, so that it does not keep the whole block alive."""
        return self.xp.asarray(array[:, index], copy=True)

    def pack(self, codes: Array, n_levels: int, heaviest: int) -> Array:
        """Turn (rows, columns) codes into an operand of `count`."""
        return codes

    def matmul(self, left: Array, right: Array) -> Array:
        return left @ right

    def count(
        self, shape: Crosstab, left: Array, right: Array, start: Array, size: Array, longest: Array
    ) -> tuple[Array, Array]:
        """Cross-tabulate each left column with each right column, in each range of rows.

        left (m, R) and right (m, b) come from `pack`; start and size (g,) are the ranges, and none is
        longer than `longest`. Level 0 is left out on both sides, since subtraction gives it.
        Returns integers: joint (g, A, B, R, b) and the left margin (g, A, R), for A and B levels.
        """
        xp, (m, R), b, g = self.xp, left.shape, right.shape[1], start.shape[0]
        A, B = shape.left_levels - 1, shape.right_levels - 1
        tile = min(m if self.fixed_shapes else int(longest), self.tile_size // (g * max(A * R, B * b)))
        tile = max(tile, 1)
        # Whole numbers to 256 survive a product that rounds its operands to TF32 or bfloat16.
        exact = xp.float32 if shape.heaviest <= 256 else self.float

        def add_tile(index: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
            offset = index * tile + xp.arange(tile, dtype=start.dtype, device=self.device)
            inside = offset < size[:, None]  # (g, tile)
            rows = xp.reshape(xp.where(inside, start[:, None] + offset, xp.zeros_like(offset)), (-1,))
            weights = self.take_rows(left, rows)
            if shape.heaviest == 1:
                weights = self.indicators(weights, A)
            weights = xp.reshape(xp.astype(weights, exact), (g, tile, A * R))
            weights = weights * xp.astype(inside, exact)[..., None]
            one_hot = xp.astype(self.indicators(self.take_rows(right, rows), B), exact)
            product = self.matmul(xp.matrix_transpose(weights), xp.reshape(one_hot, (g, tile, B * b)))
            return sums[0] + product, sums[1] + xp.sum(weights, axis=1)

        zeros = [xp.zeros(s, dtype=exact, device=self.device) for s in ((g, A * R, B * b), (g, A * R))]
        joint, margin = self.loop((longest + tile - 1) // tile, add_tile, (zeros[0], zeros[1]))
        joint = xp.permute_dims(xp.reshape(joint, (g, A, R, B, b)), (0, 1, 3, 2, 4))
        return xp.astype(joint, xp.int32), xp.astype(xp.reshape(margin, (g, A, R)), xp.int32)

    def indicators(self, codes: Array, last: int) -> Array:
        """(..., columns) codes as (..., last, columns) flags for the levels 1 to `last`."""
        levels = self.xp.arange(last, dtype=codes.dtype, device=self.device) + 1
        return codes[..., None, :] == levels[:, None]

    def float_for(self, entries: int, largest_count: int) -> Any:
        """The type for so many entropies of counts up to this size."""
        return self.float

    def evaluate(self, formula: Formula, counts: Sequence[Array], bounds: Sequence[Array]) -> Array:
        """Apply an elementwise formula to counts, none larger than the largest of its bounds."""
        return formula(self.xp, [self.xp.astype(count, self.float) for count in counts])

    def total(self, array: Array, axis: int) -> Array:
        """Sum over a (usually short) axis, keeping the type."""
        return self.xp.sum(array, axis=axis, dtype=array.dtype)

    def largest(self, values: Array, count: int) -> Array:
        """Indices of the largest values; among equals, the first."""
        return self.xp.argsort(-values, stable=True)[:count]


@functools.lru_cache(16)
def look_up_table(formula: Formula, n_classes: int, bits: int, kind: Any) -> Array:
    """The formula at every combination of small counts, `bits` to a class."""
    index = np.arange(1 << bits * n_classes)
    counts = [index >> bits * c & (1 << bits) - 1 for c in reversed(range(n_classes))]
    return formula(np, [count.astype(np.float64) for count in counts]).astype(kind)


def library_of(array: object) -> str | None:
    """The backend that an array belongs to; None for anything that is no array."""
    if isinstance(array, np.ndarray | np.generic):
        return "numpy"
    if array_api_compat.is_jax_array(array):
        return "jax"
    if array_api_compat.is_cupy_array(array):
        return "cupy"
    return Backend.name if hasattr(array, "__array_namespace__") else None


def load(name: str | None, like: Array = None) -> Backend:
    """The named backend, or that of `like`; on the device of `like` where it is of that library."""
    library = library_of(like)
    name = name or library or "numpy"
    if name == Backend.name:
        backend = Backend(array_api_compat.array_namespace(like), array_api_compat.device(like))
        floats = backend.xp.__array_namespace_info__().dtypes(device=backend.device)
        backend.float = floats.get("float64", backend.float)
        return backend
    module = importlib.import_module(f"dsel.backends.{name}")
    backend = module.create(like if library == name else None)
    assert isinstance(backend, Backend)
    return backend


def spans(total: int, width: int) -> Iterator[slice]:
    """Cut range(total) into nearly equal slices of at most `width`."""
    pieces = -(-total // max(width, 1))
    width = -(-total // max(pieces, 1))
    return (slice(first, min(first + width, total)) for first in range(0, total, max(width, 1)))
