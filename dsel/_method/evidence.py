"""Which tests count in which cells, and how they share alpha."""

from typing import Any

from dsel._kernel import Array, Cells, Chance, Scores
from dsel._method.picks import Picks
from dsel._method.stops import rows_in_small_cells

THIN = 1 / 4  # of the rows in small cells; from here on, merged cells have the greater power
MERGED_SHARE = 4 / 5  # of alpha, where a step may try both kinds of cells. The exact ones get the rest


def is_split(xp: Any, cells: Cells) -> Array:
    return xp.sum(cells.n_rows > 0) > 1


def is_thin(xp: Any, cells: Cells, picks: Picks) -> Array:
    return (rows_in_small_cells(xp, cells) > THIN) & (picks.count > 0)


def may_merge(xp: Any, cells: Cells, picks: Picks) -> Array:
    """Whether exact cells are a poor guide to these picks."""
    return is_thin(xp, cells, picks) | picks.has_covariates


def combined(xp: Any, scores: Scores, cells: Cells, picks: Picks, merged: Array) -> Chance:
    """The larger of the per-cell and the pooled T, as observed and in each shuffle, so one max-T covers both.

    In one cell they are the same test. Merged cells hold no interaction for the per-cell test to find. In a
    covariate's bins the pooled test would find, all too well, what the bins leave of the covariate's own effect.
    """
    several = is_split(xp, cells)
    only_pooled, pooled = several & merged, several & (not picks.has_covariates)
    return Chance._make(
        xp.where(only_pooled, q, xp.where(pooled, xp.maximum(g, q), g))
        for g, q in zip(scores.chance, scores.pooled, strict=True)
    )


def share_of_alpha(xp: Any, shared: Array, merged: Array) -> Array:
    return xp.where(merged, MERGED_SHARE, xp.where(shared, 1 - MERGED_SHARE, 1))
