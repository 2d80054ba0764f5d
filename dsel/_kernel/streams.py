"""Names for the independent streams of random numbers that one seed gives."""

import enum
from typing import NamedTuple

from dsel._typing import IntScalar


class Purpose(enum.IntEnum):
    """What random numbers are used for. These values are part of what a seed means, so they must never change."""

    DRAWS = 0  # the half-size subsamples
    STEP = 1  # the shuffles that test single columns
    BACKWARD = 2  # the shuffles of the backward pass
    HALVES = 3  # the split of the rows into a half that finds pairs or triples, and a half that tests them
    PAIRS = 4  # the shuffles that test pairs or triples
    MERGED = 5  # the shuffles of a screen's second pass, in merged cells
    REPLACEMENT = 6  # the shuffles that test the rivals of a measured pick


class Stream(NamedTuple):
    """One stream of random numbers. The same seed and stream always give the same numbers."""

    purpose: Purpose
    position: IntScalar  # tells apart the streams of one purpose; usually it is the number of picks so far
