"""How a step and the backward pass differ for pairs and triples. These run on the host only."""

from collections.abc import Sequence

import numpy as np

from dsel._kernel.cells import Cells
from dsel._kernel.scoring import Scores
from dsel._kernel.streams import Purpose, Stream
from dsel._method.admission import Attempt, admit_all, weigh_evidence
from dsel._method.backward import BackwardPass, Verdicts
from dsel._method.cell_mode import CellMode
from dsel._method.driver import Driver
from dsel._method.picks import Picks
from dsel._method.step import StepOutcome, conclude_step
from dsel._typing import Array, BoolArray, BoolScalar, IntScalar


def subset_step(driver: Driver, exact_cells: Cells, testing_cells: Cells, picks: Picks, n_subsets: int) -> StepOutcome:
    """Try to add one of some subsets. Each column of `driver` stands for one subset.

    The subsets are tested in `testing_cells`, which hold only the rows that had no part in finding them. Their
    entropies use all rows. There is no second attempt in merged cells, as those cannot show an interaction.
    """
    eligible = np.ones(n_subsets, bool)
    if driver.options.calibrated:
        stream = Stream(Purpose.PAIRS, picks.n_picks)
        tests = driver.test_columns(testing_cells, eligible, stream, with_draws=False).tests
        evidence = weigh_evidence(driver, tests, exact_cells, picks, eligible, cells_are_merged=False, alpha_share=1)
        evidence = evidence._replace(is_interaction=eligible, is_clear_interaction=~eligible)
    else:
        evidence = admit_all(driver.xp, eligible)
    attempt = Attempt(exact_cells, evidence, picks.model_weights)
    return conclude_step(driver, attempt, picks, eligible, CellMode.EXACT)


class BackwardPassWithSubsets(BackwardPass):
    """The backward pass of a selection in which some picks may have entered as a pair or a triple."""

    def __init__(
        self, driver: Driver, cells: Cells, picks: Picks, is_subset_member: Sequence[bool], candidates: BoolArray
    ) -> None:
        """`is_subset_member` has a value for each position. `candidates` is the mask of all usable columns."""
        super().__init__(driver, cells, picks)
        self.is_subset_member = is_subset_member
        self.candidates = candidates

    def was_tested_on_entry(self, position: IntScalar, verdicts: Verdicts) -> BoolScalar:
        """A subset's step tested the subset as a whole, and never one member given the others."""
        if self.is_subset_member[int(position)]:
            return False
        return super().was_tested_on_entry(position, verdicts)

    def may_interact(self, position: IntScalar) -> BoolScalar:
        if self.is_subset_member[int(position)]:
            return True
        return super().may_interact(position)

    def test_pick(self, position: IntScalar, others: Array, cells: Cells, stream: Stream) -> Scores:
        """Test a member together with all the columns that could have taken its place.

        A strong partner can carry any column into a subset, and then the luckiest of all columns gets that place. So
        the member's p-value must be corrected for all of them.
        """
        if not self.is_subset_member[int(position)]:
            return super().test_pick(position, others, cells, stream)
        rivals = self.candidates.copy()
        rivals[np.asarray(self.picks.features[others])] = False
        return self.driver.test_columns(cells, rivals, stream, with_draws=False)

    def index_in_tests(self, position: IntScalar) -> IntScalar:
        if self.is_subset_member[int(position)]:
            return self.picks.features[position]
        return super().index_in_tests(position)
