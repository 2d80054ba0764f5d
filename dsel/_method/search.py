"""The steps of a selection with all that only the host can do: the shortlist, the product test, and leaving the exact
cells early. A trace has fixed shapes, and takes the plain steps of `step`.
"""

from typing import NamedTuple

import numpy as np

from dsel._kernel.cells import Cells
from dsel._method import product
from dsel._method.admission import set_up_attempt
from dsel._method.cell_mode import CellMode
from dsel._method.cell_sizes import are_crowded
from dsel._method.driver import HostDriver
from dsel._method.picks import Picks
from dsel._method.shortlist import Shortlist
from dsel._method.step import StepOutcome, conclude_step, step
from dsel._method.stops import StopReason, found_nothing
from dsel._typing import BoolArray

# Once additive tests have led in so many steps in a row, more interactions are unlikely to need the exact cells.
MIN_ADDITIVE_STEPS_TO_LEAVE = 3

# The product test can take over from the exact cells only if at least this share of the candidates has a trend.
MIN_SHARE_WITH_TREND = 1 / 2


class SearchOutcome(NamedTuple):
    """How a step ended: with a winner to add, or with a stop."""

    outcome: StepOutcome
    cells_were_merged: bool
    partner: int | None = None  # if the product test has admitted the winner, the position of the pick it acts with


class Search:
    """Takes one step after another. It remembers the kind of cells, and the shortlist."""

    def __init__(self, driver: HostDriver, candidates: BoolArray, n_rows: int) -> None:
        self.driver = driver
        self.shortlist = Shortlist(driver, candidates, n_rows)
        self.mode = CellMode.EXACT
        self.n_additive_steps = 0  # the latest ones, in a row

    def take_step(self, exact_cells: Cells, picks: Picks, eligible: BoolArray) -> SearchOutcome:
        """Find one more column among the `eligible`, or the reason to stop."""
        if not self.driver.options.calibrated:
            return SearchOutcome(step(self.driver, exact_cells, picks, eligible, self.mode.value), False)
        if self.mode == CellMode.EXACT and self._should_leave_exact_cells(exact_cells, picks, eligible):
            self.mode = CellMode.MERGED

        found = self._attempt(exact_cells, picks, eligible)
        if self.mode == CellMode.MERGED_RETRY:
            found = self._attempt(exact_cells, found.outcome.picks, eligible)

        outcome = found.outcome
        is_additive = outcome.adds_winner and outcome.evidence.t_is_additive[outcome.choice.winner]
        self.n_additive_steps = self.n_additive_steps + 1 if is_additive else 0
        return found

    def _should_leave_exact_cells(self, exact_cells: Cells, picks: Picks, eligible: BoolArray) -> bool:
        """Crowded cells are slow to count, and inflate the gains. They are left early if that hides nothing likely."""
        return (
            self.n_additive_steps >= MIN_ADDITIVE_STEPS_TO_LEAVE
            and are_crowded(exact_cells)
            and product.can_test_products(self.driver, picks, eligible)
            and float(np.mean(self.driver.has_trend[eligible])) >= MIN_SHARE_WITH_TREND
        )

    def _attempt(self, exact_cells: Cells, picks: Picks, eligible: BoolArray) -> SearchOutcome:
        """Make one attempt in the cells of `mode`, and move `mode` on."""
        driver = self.driver
        mode = self.mode
        setting = set_up_attempt(driver, exact_cells, picks, mode.value)

        attempt = self.shortlist.attempt_on_list(setting, picks, eligible)
        outcome = None if attempt is None else conclude_step(driver, attempt, picks, eligible, mode.value)
        if outcome is None or int(outcome.stop) != StopReason.RUNNING:  # only a full pass can end the selection
            attempt = self.shortlist.full_pass(setting, picks, eligible)
            outcome = conclude_step(driver, attempt, picks, eligible, mode.value)
        self.mode = CellMode(int(outcome.next_mode))

        # After an attempt in exact cells, the step has no share of alpha left for the product test.
        seeks_products = mode == CellMode.MERGED and found_nothing(outcome.stop)
        if seeks_products and product.can_test_products(driver, picks, eligible):
            products = product.test_products(driver, setting.conditioning.cells, outcome.picks, eligible)
            by_product = conclude_step(driver, products.attempt, outcome.picks, eligible, mode.value)
            if by_product.adds_winner:
                return SearchOutcome(by_product, True, partner=int(products.partners[int(by_product.choice.winner)]))
            if not found_nothing(by_product.stop):  # a threshold of the user's has turned it down
                outcome = by_product
        return SearchOutcome(outcome, cells_were_merged=mode != CellMode.EXACT)
