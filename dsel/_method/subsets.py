"""How a step differs for pairs and triples. This runs on the host only."""

import numpy as np

from dsel._kernel.cells import Cells
from dsel._kernel.streams import Purpose, Stream
from dsel._method.admission import Attempt, admit_all, weigh_evidence
from dsel._method.cell_mode import CellMode
from dsel._method.driver import Driver
from dsel._method.picks import Picks
from dsel._method.step import StepOutcome, conclude_step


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
