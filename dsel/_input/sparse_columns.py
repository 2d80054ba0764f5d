"""A sparse matrix as the values of a table."""

from typing import Any

import numpy as np

from dsel._typing import HostArray

SMALL_COUNT_LIMIT = 16  # Whole numbers below this are never binned, so each can serve as its own code.


class SparseColumns:
    """A sparse matrix that is made dense only a few columns at a time, by `matrix[:, start:stop]`.

    The matrix is one of SciPy's, which is untyped. With `in_memory=False` it may be anything that is indexed like
    one, and it must be stored by column already.
    """

    def __init__(self, matrix: Any, *, in_memory: bool = True) -> None:
        if in_memory:
            matrix = matrix.tocsc()
            if _holds_small_counts(matrix):
                matrix = matrix.astype(np.uint8)  # The dense columns then take one byte for each value.
        self.matrix = matrix
        self.shape: tuple[int, int] = matrix.shape
        self.dtype = matrix.dtype

    def __getitem__(self, key: tuple[slice, slice]) -> HostArray:
        """Give all rows of a range of columns."""
        _, columns = key
        dense: HostArray = self.matrix[:, columns].toarray(order="C")
        return dense


def _holds_small_counts(matrix: Any) -> bool:
    if not matrix.has_canonical_format:  # It may store several values for one place, and their sum may be large.
        return False
    values = matrix.data
    return bool(np.all((values >= 0) & (values < SMALL_COUNT_LIMIT) & (values == np.floor(values))))
