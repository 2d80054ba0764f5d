"""Subsets of columns as single columns, so that the kernel can score them like any other."""

from typing import NamedTuple

import numpy as np

from dsel._input.values import MatrixValues, bytes_per_value
from dsel._kernel.arrays import INT32_END, renumber
from dsel._kernel.registry import load_backend
from dsel._typing import Array, BoolArray, IntArray, Namespace


class BoundedCodes(NamedTuple):
    codes: Array  # (rows, columns)
    n_levels: int  # all codes lie from 0 to one below this


class SubsetMatrix:
    """A matrix with one column for each subset. Each combination of the members' values has a number of its own.

    The columns are made on demand, when a range of them is asked for.
    """

    def __init__(self, codes: Array, subsets: IntArray, is_unknown: BoolArray | None = None) -> None:
        """`subsets` (subsets, members) holds indices of the columns of `codes`, which may be any whole numbers.

        `is_unknown` has the shape of `codes`, which must then be on the host. A subset gets the value -1 in the rows
        where any member is unknown.
        """
        self.is_unknown = is_unknown
        self.codes = codes
        self.subsets = subsets
        self.shape = (codes.shape[0], len(subsets))
        n_members = subsets.shape[1]
        # A reader uses the dtype only to plan its memory.
        self.dtype = np.dtype(np.int32 if n_members > 1 else f"i{bytes_per_value(codes)}")

    def __getitem__(self, key: tuple[slice, slice]) -> Array:
        """Give `matrix[:, start:stop]`."""
        _, span = key
        subsets = self.subsets[span]
        combined = self._combine(subsets)
        if self.is_unknown is None:
            return combined
        any_is_unknown = self.is_unknown[:, subsets].any(axis=2)
        return np.where(any_is_unknown, np.int32(-1), np.asarray(combined))

    def _combine(self, subsets: IntArray) -> Array:
        backend = load_backend(None, self.codes)
        xp = backend.xp

        def take(columns: IntArray) -> Array:
            # The result is put on one device, even if the codes are spread over several.
            return backend.to_device(backend.take(self.codes, columns, axis=1))

        if subsets.shape[1] == 1:
            return take(subsets[:, 0])
        combined = BoundedCodes(xp.zeros((self.shape[0], len(subsets)), dtype=xp.int32, device=backend.device), 1)
        for columns in subsets.T:  # the first member of each subset, then the second, and so on
            member = take(columns)
            if member.dtype == xp.bool:
                member = xp.astype(member, xp.uint8)
            lowest, highest = backend.to_host(xp.stack([xp.min(member), xp.max(member)])).tolist()
            # Negative values have no bound of this kind. The largest possible one sends them the safe way.
            n_levels = highest + 1 if lowest >= 0 else INT32_END
            combined = combine_codes(xp, combined, BoundedCodes(member, n_levels))
        return combined.codes


def array_behind(values: MatrixValues) -> MatrixValues:
    """Give the matrix that tells which library and device some values belong to."""
    return values.codes if isinstance(values, SubsetMatrix) else values


def combine_codes(xp: Namespace, first: BoundedCodes, second: BoundedCodes) -> BoundedCodes:
    """Give each combination of two codes a code of its own: by arithmetic if that fits int32, and else by sorting."""
    n_combinations = first.n_levels * second.n_levels
    if n_combinations < INT32_END:
        return BoundedCodes(first.codes * second.n_levels + xp.astype(second.codes, xp.int32), n_combinations)
    n_rows = first.codes.shape[0]
    return BoundedCodes(renumber(xp, first.codes, second.codes), n_rows)
