"""How an attempt allows for the picks: the cells of its entropies, the cells of its tests, and the picks' own terms.

    Attempt                        Entropies      Shuffles stay within                Score tests also remove
    exact, no pick is measured     exact cells    the same                            nothing
    exact, with a measured pick    exact cells    these, split by the model's         the broken lines of the
                                                  prediction                          measured picks
    merged                         merged cells   the same                            the terms of all picks, if the
                                                                                      target or any pick is measured

Merged cells leave the picks' terms in place for classes without a measured pick, because the counts then give the score
tests at almost no cost. The model has taken the picks' effects out of the class already. So the only price is that a
column which is correlated with the picks needs somewhat more evidence.
"""

from typing import NamedTuple

import numpy as np

from dsel._kernel.cells import Cells
from dsel._method.driver import Driver
from dsel._method.merged import group_by_prediction
from dsel._method.picks import Picks, first_cells
from dsel._typing import Array, BoolScalar

# The score tests remove an indicator for each level of a pick with up to so many. More would cost too much time, and
# the merged cells allow for such a pick anyway.
MAX_ADJUSTED_LEVELS = 32


class Conditioning(NamedTuple):
    """The cells of one attempt."""

    cells: Cells  # those that the entropies are conditional on
    test_cells: Cells  # the same, or finer ones; they carry the picks' terms
    model_weights: Array  # of the latest model of the picks, from which the next fit can start

    @property
    def shares_cells(self) -> bool:
        """Whether one pass can serve both the entropies and the tests."""
        return self.cells.n_cells == self.test_cells.n_cells


def condition_on(driver: Driver, exact_cells: Cells, picks: Picks, is_given: Array, merge: BoolScalar) -> Conditioning:
    """Allow for the picks in the mask `is_given`: in merged cells if `merge` holds, and else in exact ones."""
    xp = driver.xp
    measured_positions = [position for position in picks.measurements if is_given[position]]

    def merged() -> Conditioning:
        # Under `jax.vmap` both branches of a condition run. So the loops are told whether their result will be used.
        start = first_cells(xp, picks, exact_cells.y.shape[0])
        cells, weights = group_by_prediction(driver, exact_cells, picks, is_given, start, is_needed=merge)
        if not measured_positions and driver.measured_target is None:
            return Conditioning(cells, cells, weights)
        terms = [_terms_of(picks, int(position)) for position in np.flatnonzero(np.asarray(is_given))]
        return Conditioning(cells, _with_terms(cells, terms), weights)

    def exact() -> Conditioning:
        if not measured_positions:
            return Conditioning(exact_cells, exact_cells, picks.model_weights)
        start = exact_cells.cell_of_row
        finer_cells, weights = group_by_prediction(driver, exact_cells, picks, is_given, start, is_needed=True)
        terms = [picks.measurements[position] for position in measured_positions]
        return Conditioning(exact_cells, _with_terms(finer_cells, terms), weights)

    return driver.cond(merge, merged, exact)


def _terms_of(picks: Picks, position: int) -> Array:
    """Give a pick's terms (terms, rows), on the host: its broken line, or an indicator for each level but one."""
    if position in picks.measurements:
        return picks.measurements[position]
    codes = np.asarray(picks.codes[position])
    levels = np.flatnonzero(np.bincount(codes))
    if len(levels) > MAX_ADJUSTED_LEVELS:
        levels = levels[:1]
    indicators: Array = codes == levels[1:, None]
    return indicators


def _with_terms(cells: Cells, terms_by_pick: list[Array]) -> Cells:
    terms = [np.asarray(terms) for terms in terms_by_pick if terms.shape[0]]
    if not terms:
        return cells
    return cells._replace(pick_terms=np.concatenate(terms, dtype=np.float32))
