"""Which cells a step is attempted in.

*Exact* cells hold the rows that agree in all picks. They can show any interaction, but they soon become thin.
*Merged* cells hold the rows to which a model of the picks gives about the same class probabilities.
They stay large.

A selection starts in exact cells, and once it has left them it does not go back:

    Mode            Outcome of the attempt                  Next mode
    EXACT           an additive test leads in thin cells    MERGED_RETRY, for the same step
    EXACT           thin cells admit nothing                MERGED_RETRY, for the same step
    EXACT           anything else                           EXACT
    MERGED_RETRY    any                                     MERGED
    MERGED          any                                     MERGED

An attempt in merged cells always ends the step, with a winner or with a stop. So a step has at most two attempts.
With a measured pick, the first two lines hold sooner: see `cell_sizes.merging_may_help`. Outside a trace, a run of
additive picks may also lead straight from EXACT to MERGED: see `search`.
"""

import enum

from dsel._typing import Array, BoolScalar, IntScalar, Namespace

# Merged cells get this share of alpha. Most causes act alike in all cells, and merged cells find those best. The rest
# goes to the search for interactions: to thin exact cells if the step tries those, and else to the product test.
MERGED_SHARE_OF_ALPHA = 4 / 5


class CellMode(enum.IntEnum):
    """The cells of the next attempt at a step."""

    EXACT = 0
    MERGED_RETRY = 1  # for a step that has been attempted in exact cells
    MERGED = 2


def next_mode(xp: Namespace, mode: IntScalar, retries_merged: Array) -> Array:
    """Choose the cells for the next attempt.

    Thin exact cells have little power, and each further attempt in them costs a pass and is one more chance for noise.
    """
    usual_mode = xp.where(mode == CellMode.EXACT.value, CellMode.EXACT.value, CellMode.MERGED.value)
    return xp.where(retries_merged, CellMode.MERGED_RETRY.value, usual_mode)


def share_of_alpha(xp: Namespace, cells_are_merged: BoolScalar, may_retry_merged: BoolScalar) -> Array:
    """Give the share of alpha that one attempt may spend, so that a step's two attempts together spend alpha."""
    share_of_exact_cells = xp.where(may_retry_merged, 1 - MERGED_SHARE_OF_ALPHA, 1)
    return xp.where(cells_are_merged, MERGED_SHARE_OF_ALPHA, share_of_exact_cells)
