"""Numbering the distinct values of a sequence, in the order in which they first appear."""

from collections.abc import Hashable, Sequence
from typing import TypeVar

import numpy as np

from dsel._typing import IntArray

Key = TypeVar("Key", bound=Hashable)


class Numbering(dict[Key, int]):
    """A dictionary that gives each key the next number when it is first asked for.

    The values "b", "a", "b" get the codes 0, 1, 0. After that, `list(numbering)` is ["b", "a"].
    """

    def __missing__(self, key: Key) -> int:
        number = len(self)
        self[key] = number
        return number

    def codes(self, values: Sequence[Key]) -> IntArray:
        """Give the number of each value."""
        return np.fromiter(map(self.__getitem__, values), np.int32, len(values))
