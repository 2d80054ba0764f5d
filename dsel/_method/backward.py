"""The backward pass, which drops the picks that later ones have made needless."""

from typing import NamedTuple

from dsel._kernel.cells import Cells
from dsel._kernel.max_t import p_values
from dsel._kernel.scoring import Scores
from dsel._kernel.streams import Purpose, Stream
from dsel._method.cell_sizes import are_out_of_rows, merging_may_help
from dsel._method.conditioning import condition_on
from dsel._method.driver import Driver
from dsel._method.picks import Picks, exact_cells_of
from dsel._method.significance.combined import combine_tests, is_significant
from dsel._typing import Array, BoolScalar, IntScalar


class Verdicts(NamedTuple):
    """What the backward pass decides, for each position of the picks."""

    is_kept: Array
    p_value: Array  # given the other kept picks; 0 where the pass did not look at the pick


class _Attempts(NamedTuple):
    """The tests of one pick so far: in exact cells, and perhaps in merged ones."""

    n_made: IntScalar
    lowest_p: Array


class BackwardPass:
    """Tests each pick again, given all the other picks that remain, and drops it unless it is still significant."""

    def __init__(self, driver: Driver, cells: Cells, picks: Picks) -> None:
        self.driver = driver
        self.y = cells.y
        self.n_classes = cells.n_classes
        self.picks = picks
        self.positions = driver.xp.arange(picks.features.shape[0])

    def run(self) -> Verdicts:
        """Visit the picks one at a time, oldest first, so that of two copies one stays.

        Included columns are never dropped, and the paper's rule drops nothing.
        """
        xp = self.driver.xp
        verdicts = Verdicts(is_kept=self.picks.in_use(xp), p_value=xp.zeros(self.positions.shape))
        if not self.driver.options.calibrated:
            return verdicts
        return self.driver.fori_loop(self.picks.n_included, self.picks.n_picks, self._visit, verdicts)

    def _visit(self, position: IntScalar, verdicts: Verdicts) -> Verdicts:
        is_settled = self.was_tested_on_entry(position, verdicts)
        return self.driver.cond(is_settled, lambda: verdicts, lambda: self.judge(position, verdicts))

    def judge(self, position: IntScalar, verdicts: Verdicts) -> Verdicts:
        """Test one pick given the others, and record the result."""
        xp = self.driver.xp
        is_this_pick = self.positions == position
        others = verdicts.is_kept & xp.logical_not(is_this_pick)
        exact_cells = exact_cells_of(self.driver, self.y, self.n_classes, self.picks, others)

        # Merged cells cannot show an interaction. So a pick that may take part in one is spared the test, and kept,
        # where the exact cells have too few rows to show it either.
        is_spared = self.may_interact(position) & are_out_of_rows(xp, exact_cells)
        attempts_if_tested = xp.where(merging_may_help(xp, exact_cells, self.picks), 2, 1)
        max_attempts = xp.where(is_spared, 0, attempts_if_tested)
        p_value = self._lowest_p_value(position, others, exact_cells, max_attempts)

        stays = is_spared | is_significant(self.driver.options, p_value)
        return Verdicts(
            is_kept=xp.where(stays, verdicts.is_kept, others),
            p_value=xp.where(is_this_pick, p_value, verdicts.p_value),
        )

    def _lowest_p_value(self, position: IntScalar, others: Array, exact_cells: Cells, max_attempts: Array) -> Array:
        """Test a pick in the others' exact cells. If two attempts are allowed, it may pass in their merged cells."""
        driver = self.driver
        xp = driver.xp
        # The order changes no verdict. So the attempt that is likelier to pass comes first, and may spare the other.
        merged_attempt = xp.where((max_attempts == 2) & are_out_of_rows(xp, exact_cells), 0, 1)

        def goes_on(attempts: _Attempts) -> Array:
            has_passed = is_significant(driver.options, attempts.lowest_p)
            return (max_attempts > attempts.n_made) & xp.logical_not(has_passed)

        def attempt_once(attempts: _Attempts) -> _Attempts:
            cells_are_merged = merged_attempt == attempts.n_made
            conditioning = condition_on(driver, exact_cells, self.picks, others, cells_are_merged)
            stream = Stream(Purpose.BACKWARD, position)
            tests = conditioning.run_tests(lambda cells: self.test_pick(position, others, cells, stream)).tests
            combined = combine_tests(xp, tests, conditioning.test_cells, cells_are_merged).test
            p_value = p_values(xp, combined.t, combined.max_t)[self.index_in_tests(position)]
            return _Attempts(attempts.n_made + 1, xp.minimum(attempts.lowest_p, p_value))

        return driver.while_loop(goes_on, attempt_once, _Attempts(n_made=0, lowest_p=xp.ones(()))).lowest_p

    # The rules below hold for a pick that entered alone. `host_backward` changes them for a member of a pair or triple.

    def was_tested_on_entry(self, position: IntScalar, verdicts: Verdicts) -> BoolScalar:
        """Unless something was dropped, the last pick's own step was this very test, and a stricter one."""
        is_last = position == self.picks.n_picks - 1
        none_was_dropped: Array = self.driver.xp.sum(verdicts.is_kept) == self.picks.n_picks
        return none_was_dropped & is_last

    def may_interact(self, position: IntScalar) -> BoolScalar:
        """Say whether the pick may be part of an interaction that the selection has found."""
        return position < self.picks.n_protected

    def test_pick(self, position: IntScalar, others: Array, cells: Cells, stream: Stream) -> Scores:
        """Test the pick in the cells of the others.

        It is tested alone, because its p-value was already corrected for all columns when it was picked.
        """
        return self.driver.test_pick(cells, self.picks.column_at(position), stream)

    def index_in_tests(self, position: IntScalar) -> IntScalar:
        """Say where the pick stands among the columns that `test_pick` has tested."""
        return 0
