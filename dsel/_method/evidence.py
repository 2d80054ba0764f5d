"""Which tests count in which cells, and how they share alpha."""

from typing import Any, NamedTuple

from dsel._kernel import Array, Cells, PermutationTest, Scores
from dsel._method.picks import Picks
from dsel._method.stops import rows_in_small_cells

THIN = 1 / 4  # of the rows in small cells; from here on, merged cells have the greater power
# In T. It gives the pooled test about three quarters of alpha, for most causes act the same way in all cells.
POOLED_LEAD = 0.25
MERGED_SHARE = 4 / 5  # of alpha, where a step may try both kinds of cells. The exact ones get the rest


def is_split(xp: Any, cells: Cells) -> Array:
    return xp.sum(cells.cell_sizes > 0) > 1


def is_thin(xp: Any, cells: Cells, picks: Picks) -> Array:
    return (rows_in_small_cells(xp, cells) > THIN) & (picks.count > 0)


def may_merge(xp: Any, cells: Cells, picks: Picks) -> Array:
    """Whether exact cells are a poor guide to these picks."""
    return is_thin(xp, cells, picks) | picks.has_covariates


class Tests(NamedTuple):
    chance: PermutationTest  # of those that count, together
    shifts: tuple[Array, Array]  # added to the per-cell and to the pooled T; minus infinity if it does not count


def combined(xp: Any, scores: Scores, cells: Cells, picks: Picks, merged: Array) -> Tests:
    """The larger of the per-cell and the pooled T, as observed and in each shuffle, so one max-T covers both.

    In one cell they are the same test. Merged cells hold no interaction for the per-cell test to find. In a
    covariate's bins the pooled test would find, all too well, what the bins leave of the covariate's own effect.
    """
    use_pooled = is_split(xp, cells) & (merged | (not picks.has_covariates))
    use_per_cell = ~(use_pooled & merged)
    # In thin cells chance gives the per-cell T far less, so the pooled one would drown it. The medians treat the
    # observed class like any shuffle, which keeps the test exact.
    medians = [xp.median(xp.maximum(test.best, 0)) for test in (scores.pooled, scores.chance)]
    lead = xp.where(use_per_cell, medians[1] - medians[0] + POOLED_LEAD, 0)
    shifts = xp.where(use_per_cell, 0, -xp.inf), xp.where(use_pooled, lead, -xp.inf)
    score = xp.maximum(scores.chance.score + shifts[0], scores.pooled.score + shifts[1])
    best = xp.maximum(scores.chance.best + shifts[0], scores.pooled.best + shifts[1])
    return Tests(PermutationTest(score, best), shifts)


def share_of_alpha(xp: Any, may_retry: Array, merged: Array) -> Array:
    return xp.where(merged, MERGED_SHARE, xp.where(may_retry, 1 - MERGED_SHARE, 1))
