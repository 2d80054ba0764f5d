"""What the kernel knows of order and magnitude, beyond the mere labels that levels and classes are.

An ordered column has a whole number for each row, its *magnitude*, which rises with the user's value. A column of a few
whole numbers has its codes as magnitudes. Any other has a byte of its own for each row, on a linear scale.
"""

import enum
from typing import NamedTuple

from dsel._typing import Array, Namespace

NO_MISSING = -1  # stands for the magnitude of a missing value, in a column that has none


class OrderKind(enum.IntEnum):
    """How a column is ordered."""

    NONE = 0
    FEW_VALUES = 1  # its codes are its magnitudes
    MEASURED = 2  # its magnitudes are not its codes


class Scales(NamedTuple):
    """How to read the magnitudes of some columns. Each field has the shape (columns,)."""

    kind: Array  # an OrderKind
    knot: Array  # where the bend test bends: a measurement's median, or else the middle of the range
    half_range: Array  # half the distance from the lowest magnitude to the highest, and at least 1
    missing: Array  # the magnitude that stands for a missing value, or NO_MISSING


def middle_of_range(xp: Namespace, lowest: Array, highest: Array) -> tuple[Array, Array]:
    """Give the knot and the half range of columns of a few whole numbers.

    With only two values, the knot lies on the higher one. The bend is then the trend again, and no further chance.
    """
    half_range = xp.maximum((highest - lowest) / 2, 1)
    return lowest + half_range, half_range


class BlockOrder(NamedTuple):
    """The order of the columns of a block."""

    scales: Scales
    magnitudes: Array | None = None  # (rows, columns); None if they are the block's codes
