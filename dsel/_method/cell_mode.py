"""Which cells a step is attempted in.

*Exact* cells hold the rows that agree in all picks. Only they can show an interaction, but they soon become thin.
*Merged* cells hold the rows to which a model of the picks gives about the same class probabilities.
They stay large.

Once the exact cells are thin, a step still tries them first, and may then be attempted again in merged cells:

    Mode             Outcome of the attempt                  Next mode
    EXACT            an additive test leads in thin cells    MERGED_ONCE, for the same step
    EXACT            thin cells admit nothing                MERGED_FOR_GOOD, for the same step
    EXACT            anything else                           EXACT
    MERGED_ONCE      any                                     EXACT
    MERGED_FOR_GOOD  any                                     MERGED_FOR_GOOD

An attempt in merged cells always ends the step, with a winner or with a stop. So a step has at most two attempts.
With a measured pick, the first two lines hold sooner: see `cell_sizes.merging_may_help`.
"""

import enum

from dsel._typing import Array, BoolScalar, IntScalar, Namespace

# Where a step may be attempted in both kinds of cells, the merged ones get this share of alpha and the exact ones the
# rest. Most causes act alike in all cells, and merged cells find those best.
MERGED_SHARE_OF_ALPHA = 4 / 5


class CellMode(enum.IntEnum):
    """The cells of the next attempt at a step."""

    EXACT = 0
    MERGED_ONCE = 1  # for this step; the next one starts in exact cells again
    MERGED_FOR_GOOD = 2  # for this step and all later ones


def next_mode(xp: Namespace, mode: IntScalar, additive_test_leads: Array, exact_cells_failed: Array) -> Array:
    """Choose the cells for the next attempt.

    If an additive test leads in thin exact cells, the step is repeated in merged cells, which tell a cause from its
    neighbours better. If thin exact cells admit nothing, the selection stays in merged cells from then on: exact cells
    have little power left, and each further attempt in them is one more chance for noise.
    """
    stays_merged = exact_cells_failed | (mode == CellMode.MERGED_FOR_GOOD.value)
    usual_mode = xp.where(stays_merged, CellMode.MERGED_FOR_GOOD.value, CellMode.EXACT.value)
    return xp.where(additive_test_leads, CellMode.MERGED_ONCE.value, usual_mode)


def share_of_alpha(xp: Namespace, cells_are_merged: BoolScalar, may_retry_merged: BoolScalar) -> Array:
    """Give the share of alpha that one attempt may spend, so that a step's two attempts together spend alpha."""
    share_of_exact_cells = xp.where(may_retry_merged, 1 - MERGED_SHARE_OF_ALPHA, 1)
    return xp.where(cells_are_merged, MERGED_SHARE_OF_ALPHA, share_of_exact_cells)
