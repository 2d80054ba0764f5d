"""The test against chance: each column's T, and the best T that each shuffle of the class gives."""

import math
from typing import Any, NamedTuple

from dsel._kernel.arrays import Array
from dsel._kernel.backend import Sums
from dsel._kernel.rounding import G_PER_ROW, SCORE_TOLERANCE


class Chance(NamedTuple):
    score: Array  # (b,) T
    null: Array  # (shuffles,) the largest T over the eligible columns


def against_shuffles(xp: Any, n_rows: int, sums: Sums, eligible: Array) -> Chance:
    """The batch's first member is the class as observed."""
    g = 2 * sums.gain  # the likelihood-ratio statistic
    g = xp.where(g > G_PER_ROW * n_rows, g, xp.zeros_like(g))
    t = xp.sqrt(g) - xp.sqrt(xp.mean(g, axis=0))
    shuffled = t[1:, :]
    return Chance(t[0, :], xp.max(xp.where(eligible, shuffled, xp.full_like(shuffled, -math.inf)), axis=1))


def p_values(xp: Any, chance: Chance, searches: int = 1) -> Array:
    """The share of shuffles whose best T reaches each score, times the searches that share alpha."""
    n_shuffles = chance.null.shape[0]
    reached = n_shuffles - xp.searchsorted(xp.sort(chance.null), chance.score - SCORE_TOLERANCE)
    return xp.minimum(searches * (1 + reached) / (1 + n_shuffles), 1)
