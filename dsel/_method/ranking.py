"""The criteria of `rank`. They condition on one pick at a time, so they never run out of rows.

For a candidate x and a pick s, g_0 = H(C) - H(C | x) and g_s = H(C | s) - H(C | s, x).
"""

from typing import NamedTuple

import numpy as np

from dsel._kernel import Array


class Standing(NamedTuple):
    """Of each candidate, in bits, after some picks."""

    alone: Array  # g_0
    least: Array  # of g_0 and all g_s
    total: Array = 0  # of the g_s; for "mrmr", of the I(x; s)
    n_picks: int = 0

    def after(self, gain: Array) -> "Standing":
        return Standing(self.alone, np.minimum(self.least, gain), self.total + gain, self.n_picks + 1)

    def score(self, criterion: str) -> Array:
        if not self.n_picks:
            return self.alone
        mean = self.total / self.n_picks
        if criterion == "mrmr":
            return self.alone - mean
        return {"jmi": mean, "cmim": self.least, "blend": mean + self.least}[criterion]
