"""The shortlist, which spares most steps on a wide table their full pass. This runs on the host only.

A *full pass* tests all candidates against all shuffles. It gives the largest T of each shuffle, which is the
*threshold* that corrects a p-value for all columns, and it shows which candidates come next. Those are the shortlist.
The next steps test only these, and take one only if it clears that threshold beyond doubt.

A *preview* renews the list. It scores all candidates for the class as observed, with next to no shuffles, and so costs
a fraction of a full pass. Whatever the list cannot settle is left to a full pass. That includes every borderline pick,
every interaction, and the end of the selection.
"""

from typing import NamedTuple

import numpy as np

from dsel._kernel.max_t import PermutationTest, larger_of, p_values
from dsel._kernel.rounding import SCORE_TOLERANCE
from dsel._kernel.scoring import ADDITIVE, INTERACTING, Scores
from dsel._method.admission import CLEAR_MARGIN, Attempt, Setting, attempt_from, best_candidates, run_tests
from dsel._method.driver import HostDriver
from dsel._method.picks import Picks
from dsel._method.significance.combined import bonferroni_z, is_significant
from dsel._method.significance.registry import TESTS
from dsel._typing import NUMPY, Array, BoolArray, FloatArray

# The list holds one in so many candidates, within the next two limits. The shorter it is, the more often it runs dry.
CANDIDATES_PER_LISTED = 256
MIN_LISTED = 64  # fewer would save nothing, since the rest of a step then costs more than its counts
MAX_LISTED = 256  # room for dozens of causes, each with its correlated neighbours

# A table with no more candidates is *narrow*. To leave some of them out would save too little.
MAX_CANDIDATES_IF_NARROW = 8 * MIN_LISTED

# With so many rows, making the shuffles takes long. A narrow table then has all its candidates on the list, so that its
# clear steps in merged cells need no shuffles. With fewer rows, each of its steps is a full pass.
MIN_ROWS_TO_LIST_ALL = 10_000

# A column that acts only with a pick is not among the best additive ones. So while the cells are exact, the per-cell
# test previews all candidates whenever the cells have multiplied by the first number. So many of its best are watched.
CELL_GROWTH_BEFORE_LOOKING = 16
N_WATCHED_FOR_INTERACTIONS = 16

# Where the cells allow few comparisons between rows, chance gives the tests low values. So a threshold holds only for
# cells that allow at most this many times as many as its own did. Thin exact cells say nothing about merged ones.
MAX_GROWTH_OF_COMPARISONS = 1.25

# A full pass that may stop early looks at its result after these shares of the candidates. If the best of them is as
# good as the best in a typical shuffle, the first share is mostly enough to show that it cannot be admitted.
SHARES_BEFORE_A_LOOK = (1 / 8, 3 / 8)


class _Threshold(NamedTuple):
    """What chance gave the additive tests in the latest full pass."""

    max_t: FloatArray  # (shuffles,) the largest T of all candidates
    # In a single cell, G stands in for the pooled test. With rare levels and rare classes, chance gives G far less.
    includes_pooled_test: bool
    n_comparisons: int  # that the cells of the pass allowed


class _Preview(NamedTuple):
    """The latest preview of all candidates. It is of use only to the attempt that it was made for."""

    setting: Setting
    scores: Scores


class Shortlist:
    """The state that the steps of one selection share."""

    def __init__(self, driver: HostDriver, candidates: BoolArray, n_rows: int) -> None:
        n_candidates = int(np.count_nonzero(candidates))
        self.driver = driver
        self.is_wide = n_candidates > MAX_CANDIDATES_IF_NARROW
        self.is_used = self.is_wide or n_rows >= MIN_ROWS_TO_LIST_ALL
        self.length = n_candidates
        if self.is_wide:
            self.length = min(max(n_candidates // CANDIDATES_PER_LISTED, MIN_LISTED), MAX_LISTED)
        self.threshold: _Threshold | None = None
        # Whatever the threshold is, a pick from the list must also pass Bonferroni's bound for a z. Its T is z - 1.
        self.least_t_to_beat = bonferroni_z(driver.options.alpha, max(n_candidates, 1)) - 1
        self.is_listed = np.zeros(len(candidates), bool)
        self.best_unlisted_t = -np.inf  # when the list was made
        self.may_interact = np.zeros(len(candidates), bool)  # the candidates that the per-cell test watches
        self.n_cells_at_last_look = 1
        self._listed_for: Setting | None = None  # the attempt in which the list was made
        self._preview: _Preview | None = None

    def attempt_on_list(self, setting: Setting, picks: Picks, eligible: BoolArray) -> Attempt | None:
        """Test the listed candidates. Give None unless the best of them is clearly admitted by an additive test."""
        if self.threshold is None or not self._threshold_holds(setting):
            return None
        if not self.is_wide:
            return self.attempt_on_new_list(setting, picks, eligible) if setting.cells_are_merged else None
        n_cells = setting.conditioning.cells.n_cells
        if not setting.cells_are_merged and n_cells >= CELL_GROWTH_BEFORE_LOOKING * self.n_cells_at_last_look:
            self._look_for_interactions(setting, eligible)

        listed = self.is_listed & eligible
        if listed.any():
            scores = self._preview_of(setting, listed, ADDITIVE)
            attempt = self._attempt_if_clear(setting, picks, eligible, scores, must_beat=self.best_unlisted_t)
            if attempt is not None:
                return attempt

        # The list has run dry, or better candidates may lie beyond it. But in exact cells a full pass cannot stop
        # early, so a preview would only add to its cost, unless it is likely to bring a pick.
        if setting.cells_are_merged or self.best_unlisted_t > self.threshold.max_t.max():
            return self.attempt_on_new_list(setting, picks, eligible)
        return None

    def attempt_on_new_list(self, setting: Setting, picks: Picks, eligible: BoolArray) -> Attempt | None:
        """Do the same after a preview has renewed the list."""
        if not self._threshold_holds(setting):
            return None
        scores = self._preview_of_all(setting, eligible)
        self._make_list(setting, scores, eligible)
        return self._attempt_if_clear(setting, picks, eligible, scores, must_beat=-np.inf)

    def full_pass(self, setting: Setting, picks: Picks, eligible: BoolArray) -> Attempt:
        """Test all candidates, and keep the threshold and the best of them for the next steps."""
        if self.is_wide and setting.cells_are_merged and self._listed_for is setting:
            scores, is_complete = self._test_while_there_is_hope(setting, eligible)
        else:
            scores = run_tests(self.driver, setting, eligible)
            is_complete = True
        attempt = attempt_from(self.driver, setting, picks, scores, eligible)
        if self.is_used and is_complete:
            max_t = np.asarray(scores.tests[ADDITIVE].max_t[1:])
            has_several_cells = setting.conditioning.test_cells.n_cells > 1
            self.threshold = _Threshold(max_t, has_several_cells, _count_comparisons(setting))
            if NUMPY.any(attempt.evidence.is_admitted):
                self._make_list(setting, scores, eligible)
        return attempt

    def _threshold_holds(self, setting: Setting) -> bool:
        if self.threshold is None:
            return False
        return _count_comparisons(setting) <= MAX_GROWTH_OF_COMPARISONS * self.threshold.n_comparisons

    # The list

    def _make_list(self, setting: Setting, scores: Scores, eligible: BoolArray) -> None:
        additive_t = np.asarray(scores.tests[ADDITIVE].t)
        self.is_listed = best_candidates(additive_t, eligible, self.length)
        # Copies of a column that may be picked are listed all together, or its step could not report them as ties.
        assert self.threshold is not None
        lowest_t = additive_t[self.is_listed].min(initial=np.inf)
        if lowest_t > self.threshold.max_t.min():
            self.is_listed |= eligible & (additive_t >= lowest_t - SCORE_TOLERANCE)
        self.best_unlisted_t = additive_t[eligible & ~self.is_listed].max(initial=-np.inf)
        self._listed_for = setting
        if INTERACTING in scores.tests:
            self._note_interactions(setting, scores, eligible)
        self._hold(eligible)

    def _look_for_interactions(self, setting: Setting, eligible: BoolArray) -> None:
        self._note_interactions(setting, self._preview_of(setting, eligible, INTERACTING), eligible)
        self._hold(eligible)

    def _note_interactions(self, setting: Setting, scores: Scores, eligible: BoolArray) -> None:
        self.may_interact = best_candidates(scores.tests[INTERACTING].t, eligible, N_WATCHED_FOR_INTERACTIONS)
        self.n_cells_at_last_look = setting.conditioning.cells.n_cells

    def _hold(self, eligible: BoolArray) -> None:
        if self.is_wide:
            self.driver.hold(np.flatnonzero((self.is_listed | self.may_interact) & eligible))

    def _preview_of_all(self, setting: Setting, eligible: BoolArray) -> Scores:
        if self._preview is None or self._preview.setting is not setting:
            self._preview = _Preview(setting, self._preview_of(setting, eligible, ADDITIVE))
        return self._preview.scores

    def _preview_of(self, setting: Setting, columns: BoolArray, family: str) -> Scores:
        return setting.conditioning.run_tests(
            lambda cells: self.driver.preview_columns(cells, columns, setting.stream, family)
        )

    # A step on the list

    def _attempt_if_clear(
        self, setting: Setting, picks: Picks, eligible: BoolArray, scores: Scores, must_beat: float
    ) -> Attempt | None:
        """Give the attempt, if the best listed candidate is clear and has a T of at least `must_beat`."""
        assert self.threshold is not None
        listed = self.is_listed & eligible
        test = scores.tests[ADDITIVE]
        t = np.where(listed, np.asarray(test.t), -np.inf)
        is_clear = self._is_clear(t, test.leader)
        if not is_clear[t.argmax()] or t.max() < must_beat - SCORE_TOLERANCE:
            return None
        if not setting.cells_are_merged and self._hints_at_interaction(setting, picks, eligible):
            return None

        leader = test.leader
        if self.driver.options.keep_scores:  # the others are scored for the record alone, and cannot win
            of_all = self._preview_of_all(setting, eligible).tests[ADDITIVE]
            t = np.where(listed, t, np.asarray(of_all.t))
            leader = NUMPY.where(listed, leader, of_all.leader)
        corrected = PermutationTest(t, max_t=np.append(t.max(), self.threshold.max_t), leader=leader)
        attempt = attempt_from(self.driver, setting, picks, Scores(None, {ADDITIVE: corrected}), eligible)
        return attempt._replace(may_win=is_clear)

    def _is_clear(self, t: FloatArray, leader: Array) -> BoolArray:
        """Mark the candidates that would have been admitted by a full pass too, as far as one can tell.

        The trend and bend tests allow for rare values, so chance gives them much the same in any cells, and to beat
        every shuffle is enough. What it gives the pooled test can grow as the cells change, so that needs a margin.
        """
        assert self.threshold is not None
        margin_of_levels = CLEAR_MARGIN if self.threshold.includes_pooled_test else np.inf
        margins = np.array([SCORE_TOLERANCE if test.uses_order else margin_of_levels for test in TESTS])
        t_to_beat = max(self.threshold.max_t.max(), self.least_t_to_beat)
        is_clear: BoolArray = t > t_to_beat + margins[np.asarray(leader, np.intp)]
        return is_clear

    def _hints_at_interaction(self, setting: Setting, picks: Picks, eligible: BoolArray) -> bool:
        """Say whether the per-cell test would decide the step. There is no threshold for it but that of a full pass."""
        listed = (self.is_listed | self.may_interact) & eligible
        scores = run_tests(self.driver, setting, listed, may_take_draws=False)
        evidence = attempt_from(self.driver, setting, picks, scores, listed).evidence
        leader = NUMPY.argmax(NUMPY.where(listed, evidence.t, -np.inf))
        return bool(NUMPY.any(evidence.is_clear_interaction) or not evidence.t_is_additive[leader])

    # A full pass that may stop early

    def _test_while_there_is_hope(self, setting: Setting, eligible: BoolArray) -> tuple[Scores, bool]:
        """Test the candidates part by part. Give the scores, and whether they are those of all candidates.

        A preview has just put the best candidates on the list. Each further column can only raise the maxima of the
        shuffles. So once too many of those beat the best candidate, nothing can be admitted (Besag and Clifford).
        """
        options = self.driver.options
        test = run_tests(self.driver, setting, self.is_listed, may_take_draws=False).tests[ADDITIVE]
        unlisted = np.flatnonzero(eligible & ~self.is_listed)
        for part in np.split(unlisted, [int(share * len(unlisted)) for share in SHARES_BEFORE_A_LOOK]):
            lowest_p = p_values(NUMPY, test.max_t[:1], test.max_t, n_searches=options.order)
            if not is_significant(options, lowest_p, setting.alpha_share)[0]:
                return Scores(None, {ADDITIVE: test}), False
            is_in_part = np.zeros(len(eligible), bool)
            is_in_part[part] = True
            of_part = run_tests(self.driver, setting, is_in_part, may_take_draws=False).tests[ADDITIVE]
            test = larger_of(NUMPY, test, of_part)
        return Scores(None, {ADDITIVE: test}), True


def _count_comparisons(setting: Setting) -> int:
    """Count the rows of the mixed cells, less one for each cell. That is how many the shuffles are free to move."""
    conditioning = setting.conditioning
    cells = conditioning.test_cells if conditioning.whole_strata is None else conditioning.whole_strata
    return int(NUMPY.sum((cells.cell_sizes - 1) * cells.is_mixed))
