"""Which earlier pick an interacting column acts with. The exact cells show that there is one, but not which."""

import numpy as np

from dsel._kernel.cells import Cells, cells_from
from dsel._method.net_gain import net_gain
from dsel._method.picks import Picks
from dsel._typing import Array

# One pick is named only if knowing it reveals this share of the column's net gain. Otherwise it takes several picks.
MIN_REVEALED_SHARE = 1 / 4


def find_partner(cells: Cells, picks: Picks, codes: Array) -> int | None:
    """Give the position of the pick beside which a column (rows,) gains most, or None. `cells` are the exact cells."""

    def net_gain_given(columns: list[Array]) -> float:
        return net_gain(cells_from(columns, cells.y, cells.n_classes, picks.strata), [codes])

    if picks.n_picks == 0:
        return None
    beside_each = np.array([net_gain_given([picks.codes[position]]) for position in range(int(picks.n_picks))])
    revealed = beside_each.max() - net_gain_given([])
    if revealed <= MIN_REVEALED_SHARE * max(net_gain(cells, [codes]), 0):
        return None
    return int(beside_each.argmax())
