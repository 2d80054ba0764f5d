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

Small strata, such as matched pairs or one subject's visits, fall apart into single rows when they are split by a
prediction. There the score tests run a second time, in whole strata, where only the picks' terms allow for the picks.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dsel._kernel.cells import Cells, arrange_cells
from dsel._kernel.max_t import larger_of
from dsel._kernel.nominal import first_where_tested
from dsel._kernel.scoring import ADDITIVE, Scores
from dsel._method.driver import Driver
from dsel._method.merged import group_by_prediction
from dsel._method.picks import Picks, first_cells
from dsel._typing import NUMPY, Array, BoolScalar

# The score tests remove an indicator for each level of a pick with up to so many. More would cost too much time, and
# the merged cells allow for such a pick anyway.
MAX_ADJUSTED_LEVELS = 32

# The second run costs a pass, and gives noise one more chance. It is worth that once the merged cells have lost more
# than this share of the comparisons that whole strata allow.
MAX_SHARE_LOST_IN_STRATA = 0.2


class Conditioning(NamedTuple):
    """The cells of one attempt."""

    cells: Cells  # those that the entropies are conditional on
    test_cells: Cells  # the same, or finer ones; they carry the picks' terms
    model_weights: Array  # of the latest model of the picks, from which the next fit can start
    whole_strata: Cells | None = None  # for a second run of the score tests

    @property
    def shares_cells(self) -> bool:
        """Whether one pass can serve both the entropies and the tests."""
        return self.cells.n_cells == self.test_cells.n_cells

    def run_tests(self, test_in: Callable[[Cells], Scores]) -> Scores:
        """Test in the cells that this attempt calls for. `test_in` makes one pass, and may take the draws in it too."""
        scores = test_in(self.test_cells)
        if self.whole_strata is None:
            return scores
        in_strata = test_in(self.whole_strata)
        additive = larger_of(NUMPY, scores.tests[ADDITIVE], in_strata.tests[ADDITIVE])
        nominal = scores.nominal
        if nominal is not None and in_strata.nominal is not None:
            nominal = first_where_tested(NUMPY, in_strata.nominal, nominal)
        return Scores(scores.estimate, scores.tests | {ADDITIVE: additive}, nominal)


def condition_on(driver: Driver, exact_cells: Cells, picks: Picks, is_given: Array, merge: BoolScalar) -> Conditioning:
    """Allow for the picks in the mask `is_given`: in merged cells if `merge` holds, and else in exact ones."""
    xp = driver.xp
    measured_positions = [position for position in picks.measurements if is_given[position]]

    def merged() -> Conditioning:
        # Under `jax.vmap` both branches of a condition run. So the loops are told whether their result will be used.
        start = first_cells(xp, picks, exact_cells.y.shape[0])
        cells, weights = group_by_prediction(driver, exact_cells, picks, is_given, start, is_needed=merge)
        test_cells = cells
        if measured_positions or driver.measured_target is not None:
            test_cells = _with_terms(cells, terms_by_pick(picks, is_given))
        return Conditioning(cells, test_cells, weights, _whole_strata(cells, picks, is_given))

    def exact() -> Conditioning:
        if not measured_positions:
            return Conditioning(exact_cells, exact_cells, picks.model_weights)
        start = exact_cells.cell_of_row
        finer_cells, weights = group_by_prediction(driver, exact_cells, picks, is_given, start, is_needed=True)
        terms = [picks.measurements[position] for position in measured_positions]
        return Conditioning(exact_cells, _with_terms(finer_cells, terms), weights)

    return driver.cond(merge, merged, exact)


def _whole_strata(merged_cells: Cells, picks: Picks, is_given: Array) -> Cells | None:
    """Give the strata as cells with the picks' terms, if merging has cost many rows and every pick has terms."""
    if picks.strata is None:
        return None
    strata = arrange_cells(NUMPY, picks.strata, merged_cells.y, merged_cells.n_classes)
    n_comparisons = strata.n_rows - strata.n_cells  # each cell costs one row
    if merged_cells.n_cells - strata.n_cells <= MAX_SHARE_LOST_IN_STRATA * n_comparisons:
        return None
    terms = terms_by_pick(picks, is_given)
    if len(terms) < np.count_nonzero(np.asarray(is_given)):
        return None
    return _with_terms(strata, terms)._replace(rely_on_terms=True)


def terms_by_pick(picks: Picks, is_given: Array) -> list[Array]:
    """Give each pick's terms (terms, rows), on the host: its broken line, or an indicator for each level but one.

    A pick with too many levels is left out.
    """
    terms = []
    for position in np.flatnonzero(np.asarray(is_given)).tolist():
        if position in picks.measurements:
            terms.append(picks.measurements[position])
            continue
        codes = np.asarray(picks.codes[position])
        levels = np.flatnonzero(np.bincount(codes))
        if len(levels) <= MAX_ADJUSTED_LEVELS:
            terms.append(codes == levels[1:, None])
    return terms


def _with_terms(cells: Cells, terms_of_picks: list[Array]) -> Cells:
    terms = [np.asarray(terms) for terms in terms_of_picks if terms.shape[0]]
    if not terms:
        return cells
    return cells._replace(pick_terms=np.concatenate(terms, dtype=np.float32))
