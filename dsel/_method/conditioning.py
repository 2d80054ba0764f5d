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
from dsel._method.pick_terms import terms_by_pick, with_pick_terms
from dsel._method.picks import Picks, first_cells
from dsel._typing import NUMPY, Array, BoolScalar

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
        """Whether one pass can serve both the entropies and the tests. A trace cannot tell, so it makes two."""
        if not isinstance(self.cells.cell_sizes, np.ndarray):
            return False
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
    has_measurement = picks.has_measurement(xp, is_given)
    needs_model = merge | has_measurement

    def split_by_model() -> tuple[Cells, Array]:
        n_rows = exact_cells.y.shape[0]
        start = driver.cond(merge, lambda: first_cells(xp, picks, n_rows), lambda: exact_cells.cell_of_row)
        # Under `jax.vmap` both branches of a condition run. So the loops are told whether their result will be used.
        return group_by_prediction(driver, exact_cells, picks, is_given, start, is_needed=needs_model)

    test_cells, weights = driver.cond(needs_model, split_by_model, lambda: (exact_cells, picks.model_weights))
    cells = test_cells
    if has_measurement is not False:
        cells = driver.cond(merge, lambda: test_cells, lambda: exact_cells)

    has_positions = is_given.shape[0] > 0
    target = driver.measured_target
    anything_is_measured = has_measurement | (target is not None and xp.logical_not(target.is_two_classes))
    if has_positions and anything_is_measured is not False:
        is_adjusted = is_given & xp.where(merge, anything_is_measured, picks.is_measured(xp))
        test_cells = with_pick_terms(driver, test_cells, picks, is_adjusted)

    whole_strata = None
    if picks.strata is not None and merge:  # a trace has no strata
        whole_strata = _whole_strata(driver, cells, picks, is_given)
    return Conditioning(cells, test_cells, weights, whole_strata)


def _whole_strata(driver: Driver, merged_cells: Cells, picks: Picks, is_given: Array) -> Cells | None:
    """Give the strata as cells with the picks' terms, if merging has cost many rows and every pick has terms."""
    assert picks.strata is not None
    strata = arrange_cells(NUMPY, picks.strata, merged_cells.y, merged_cells.n_classes)
    n_comparisons = strata.n_rows - strata.n_cells  # each cell costs one row
    if merged_cells.n_cells - strata.n_cells <= MAX_SHARE_LOST_IN_STRATA * n_comparisons:
        return None
    if len(terms_by_pick(picks, is_given)) < np.count_nonzero(np.asarray(is_given)):
        return None
    return with_pick_terms(driver, strata, picks, is_given)._replace(rely_on_terms=True)
