"""Read genotypes from a PLINK .bed file, a block of variants at a time.

After a header, the file holds one variant after another. A variant has a *call* of two bits for each person, packed
four to a byte, with the first person in the lowest bits. dsel's value for a call counts the variant's first allele:

    high bit, low bit     11   10   00   01
    value                  0    1    2    3 (missing)
"""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dsel._kernel.arrays import divide_up, even_slices
from dsel._kernel.backend import Backend
from dsel._typing import Array, BoolArray, HostArray, IntArray

ByteArray = NDArray[np.uint8]

HEADER = b"\x6c\x1b\x01"
HEADER_BYTES = len(HEADER)
CALLS_PER_BYTE = 4
MISSING_VALUE = 3
CALL_OF_VALUE = np.array([0b11, 0b10, 0b00, 0b01], np.uint8)

VALUES_PER_PART = 1 << 20  # So many are copied, or counted for their frequencies, at once.
BYTES_PER_PIECE = 1 << 16  # Variants are searched in pieces of this size, so that a few such arrays fit in the cache.
GLANCE_BYTES = 128  # Most variants show both homozygotes, the values 0 and 2, within so many bytes.
VARIANTS_TRANSPOSED_AT_ONCE = 256  # A cache line of each fits the fastest cache.

# Masks for one byte.
LOW_BITS = 0b01010101
HIGH_BITS = 0b10101010
FIRST_CALL = 0b00000011

BYTES_PER_WORD = 8
EVERY_BYTE = 0x0101010101010101  # a mask times this is that mask for all eight bytes of a word


class StoredGenotypes:
    """The genotypes of a file, as a matrix (people, variants) that is read when it is indexed.

    It holds only the path, so a cluster's workers read the file themselves. Calls are bytes, with 3 for a missing one.
    Dosages are floats, with NaN.
    """

    dtype: np.dtype[np.uint8 | np.float32] = np.dtype(np.uint8)
    ndim = 2

    def __init__(self, path: Path, shape: tuple[int, int]) -> None:
        self.path = path
        self.shape = shape
        self._kept: IntArray | None = None

    def __getitem__(self, key: tuple[slice, slice]) -> HostArray:
        raise NotImplementedError

    def places_of(self, columns: slice) -> IntArray:
        """Give the places of some columns among all variants of the file."""
        return np.arange(*columns.indices(self.shape[1])) if self._kept is None else self._kept[columns]

    def keep_only(self, is_kept: BoolArray) -> None:
        """Drop the other columns. They are never read again."""
        self._kept = self.places_of(slice(None))[is_kept]
        self.shape = self.shape[0], len(self._kept)

    def parts(self) -> Iterator[HostArray]:
        """Read all columns, a few at a time."""
        for columns in even_slices(self.shape[1], VALUES_PER_PART // self.shape[0]):
            yield self[:, columns]

    def read_records(self, columns: slice, record_bytes: int, header_bytes: int) -> ByteArray:
        """Read some columns from a file in which all variants take the same room: (variants, bytes)."""
        places = self.places_of(columns)
        records = np.empty((len(places), record_bytes), np.uint8)
        starts_of_runs = np.flatnonzero(np.diff(places, prepend=-2) > 1).tolist()
        with self.path.open("rb") as file:
            for start, stop in itertools.pairwise([*starts_of_runs, len(places)]):
                file.seek(header_bytes + int(places[start]) * record_bytes)
                if file.readinto(records[start:stop].data) < records[start:stop].size:
                    raise ValueError(f"{self.path} has become shorter since it was opened; read it again")
        return records


class BedColumns(StoredGenotypes):
    """The calls of a .bed file."""

    @property
    def bytes_per_variant(self) -> int:
        return divide_up(self.shape[0], CALLS_PER_BYTE)

    def __getitem__(self, key: tuple[slice, slice]) -> ByteArray:
        rows, columns = key
        values = unpack(self.read_packed(columns))
        without_padding = values[: self.shape[0]]
        return without_padding[rows]

    def unpack_on(self, backend: Backend, packed: ByteArray) -> Array:
        """Send what `read_packed` gave to a device, and unpack it there. That sends a quarter as many bytes."""
        xp = backend.xp
        calls = backend.row_major(backend.to_device(packed).T)  # (bytes, variants)
        four_values = _values_of_calls(calls, every_byte=1)
        shifts = 2 * xp.arange(CALLS_PER_BYTE, dtype=xp.uint8, device=backend.device)
        values = (four_values[:, None, :] >> shifts[:, None]) & FIRST_CALL
        return xp.reshape(values, (-1, len(packed)))[: self.shape[0], :]

    def extremes(self, columns: slice, rows: IntArray | None) -> ByteArray:
        """Give the least and the greatest value of each column, (2, columns), among some rows or else among all.

        A missing call counts as the greatest value, since the caller wants a bound on the codes.

        This is much cheaper than unpacking the calls. A glance at the first people, and a search of all people for
        missing calls, settle most variants. Only the others are searched for every value.
        """
        packed = self.read_packed(columns)
        row_mask = self._mask_of_rows(rows)
        variants_per_piece = BYTES_PER_PIECE // len(row_mask)  # if this is 0, `even_slices` takes one at a time

        occurs = _which_values_occur(packed[:, :GLANCE_BYTES], row_mask[:GLANCE_BYTES])  # (4 values, columns)
        seem_complete = np.flatnonzero(~occurs[MISSING_VALUE])
        for piece in even_slices(len(seem_complete), variants_per_piece):
            variants = seem_complete[piece]
            occurs[MISSING_VALUE, variants] = _has_missing_call(packed[variants], row_mask)

        least_is_known = occurs[0]
        greatest_is_known = occurs[2] | occurs[MISSING_VALUE]
        unsettled = np.flatnonzero(~(least_is_known & greatest_is_known))
        for piece in even_slices(len(unsettled), variants_per_piece):
            variants = unsettled[piece]
            occurs[:, variants] = _which_values_occur(packed[variants], row_mask)

        least = occurs.argmax(axis=0)  # argmax finds the first True
        greatest = MISSING_VALUE - occurs[::-1].argmax(axis=0)
        return np.array([least, greatest], np.uint8)

    def read_packed(self, columns: slice) -> ByteArray:
        """Read some variants as they lie in the file: (variants, bytes)."""
        return self.read_records(columns, self.bytes_per_variant, HEADER_BYTES)

    def _mask_of_rows(self, rows: IntArray | None) -> ByteArray:
        """Make the bytes of one variant in which the low bit of each wanted person's call is set, and no other bit."""
        bits = np.zeros((self.bytes_per_variant * CALLS_PER_BYTE, 2), bool)  # (calls, low and high bit)
        if rows is None:
            bits[: self.shape[0], 0] = True
        else:
            bits[rows, 0] = True
        return np.packbits(bits, bitorder="little")


def pack(values: ByteArray) -> ByteArray:
    """Turn values (variants, people) into packed calls (variants, bytes), as they lie in a file."""
    n_variants, n_people = values.shape
    calls = np.zeros((n_variants, divide_up(n_people, CALLS_PER_BYTE) * CALLS_PER_BYTE), np.uint8)
    calls[:, :n_people] = CALL_OF_VALUE[values]
    packed = calls[:, ::CALLS_PER_BYTE].copy()
    for call in range(1, CALLS_PER_BYTE):
        packed |= calls[:, call::CALLS_PER_BYTE] << 2 * call
    return packed


def unpack(packed: ByteArray) -> ByteArray:
    """Turn packed calls (variants, bytes) into values (4 * bytes, variants).

    The bytes are transposed while they are still packed, when there are only a quarter as many to move.
    Eight neighbouring variants then share a word of 64 bits, so each operation handles eight at once.
    """
    n_variants, n_bytes = packed.shape
    n_words = divide_up(n_variants, BYTES_PER_WORD)
    words = np.zeros((n_bytes, n_words), np.uint64)
    for variants in even_slices(n_variants, VARIANTS_TRANSPOSED_AT_ONCE):
        words.view(np.uint8)[:, variants] = packed[variants].T
    words = np.asarray(_values_of_calls(words, EVERY_BYTE))

    value_words = np.empty((n_bytes, CALLS_PER_BYTE, n_words), np.uint64)
    for call in range(CALLS_PER_BYTE):
        np.bitwise_and(words, FIRST_CALL * EVERY_BYTE, out=value_words[:, call])
        words >>= 2
    values = value_words.view(np.uint8).reshape(CALLS_PER_BYTE * n_bytes, -1)
    return values[:, :n_variants]


def _values_of_calls(calls: Array, every_byte: int) -> Array:
    """Turn each call of some bytes or words into its value, in the same two bits."""
    # The first line makes 11, 10, 00, 01 into 10, 11, 00, 01, and the second makes those into 00, 01, 10, 11.
    values = calls ^ ((calls >> 1) & (LOW_BITS * every_byte))
    values ^= HIGH_BITS * every_byte
    return values


def _which_values_occur(packed: ByteArray, row_mask: ByteArray) -> BoolArray:
    """Tell whether each of the four values occurs among the masked people of each variant: (4 values, variants)."""
    low = packed & row_mask
    high = _high_bits_moved_down(packed) & row_mask
    both = low & high
    only_high = high ^ both
    neither = (low | high) ^ row_mask
    only_low = low ^ both
    calls_by_value = (both, only_high, neither, only_low)
    return np.array([calls.max(axis=1) for calls in calls_by_value], bool)


def _has_missing_call(packed: ByteArray, row_mask: ByteArray) -> BoolArray:
    """Tell whether any of the masked people has a missing call, for each variant: (variants,)."""
    only_low = packed & row_mask & ~_high_bits_moved_down(packed)
    has_missing_call: BoolArray = only_low.max(axis=1) > 0
    return has_missing_call


def _high_bits_moved_down(packed: ByteArray) -> ByteArray:
    """Halve each byte. That shifts it right by one bit, and puts each call's high bit where its low bit was.

    NumPy divides bytes faster than it shifts them.
    """
    return packed // 2
