"""Subsets of columns as single columns, so that the kernel can score them like any other."""

from typing import Any

import numpy as np

from dsel._input.table import item_size
from dsel._kernel import INT32_END, Array, load_backend, renumber


class Subsets:
    """A matrix with one column for each subset of X's columns: a number for each combination of values."""

    def __init__(self, X: Array, subsets: Array) -> None:
        self.X, self.subsets = X, subsets
        self.shape = X.shape[0], len(subsets)
        self.dtype = np.dtype(np.int32 if subsets.shape[1] > 1 else f"i{item_size(X)}")

    def __getitem__(self, key: tuple[slice, slice]) -> Array:
        ops = load_backend(None, self.X)
        xp, subsets = ops.xp, self.subsets[key[1]]
        if subsets.shape[1] == 1:
            return ops.to_device(ops.take(self.X, subsets[:, 0], 1))  # on one device, even if X is on several
        combined, bound = xp.zeros((self.shape[0], len(subsets)), dtype=xp.int32, device=ops.device), 1
        for columns in subsets.T:
            codes = ops.to_device(ops.take(self.X, columns, 1))
            codes = xp.astype(codes, xp.uint8) if codes.dtype == xp.bool else codes
            low, high = ops.to_host(xp.stack([xp.min(codes), xp.max(codes)])).tolist()
            combined, bound = combine(xp, combined, bound, codes, high + 1 if low >= 0 else INT32_END)
        return combined


def combine(xp: Any, number: Array, bound: int, codes: Array, n_levels: int) -> tuple[Array, int]:
    """Add codes below n_levels to numbers below bound, both (m, b); also return the new bound."""
    if bound * n_levels < INT32_END:
        return number * n_levels + xp.astype(codes, xp.int32), bound * n_levels
    return renumber(xp, number, codes), number.shape[0]
