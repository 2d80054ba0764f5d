"""Looking for a better column in the place of a measured pick, once all picks are known. This runs on the host only.

Among correlated measurements, an early pick is often a compromise: it follows several causes a little, and so beats
each of them. The cause itself may then add too little to be admitted later. But given the other picks, it wins.
"""

from typing import NamedTuple

import numpy as np

from dsel._kernel.cells import Cells
from dsel._kernel.max_t import p_values
from dsel._kernel.rounding import SCORE_TOLERANCE
from dsel._kernel.scoring import ADDITIVE
from dsel._kernel.streams import Purpose, Stream
from dsel._method.admission import Setting
from dsel._method.cell_mode import CellMode
from dsel._method.conditioning import condition_on
from dsel._method.driver import Driver
from dsel._method.picks import Picks
from dsel._method.shortlist import Shortlist
from dsel._method.step import StepOutcome, conclude_step
from dsel._typing import Array, BoolArray


class Rival(NamedTuple):
    """A column that has won a pick's step."""

    outcome: StepOutcome
    max_t: Array  # (1 + shuffles,) of all candidates in that step


def may_have_better_rival(picks: Picks, is_kept: BoolArray, position: int) -> bool:
    """Say whether a pick is a measurement, and its own step did not already compare it given just the other picks."""
    others_are_as_at_its_step = is_kept[:position].all() and not is_kept[position + 1 :].any()
    return position in picks.measurements and bool(is_kept[position]) and not others_are_as_at_its_step


def find_better_rival(
    shortlist: Shortlist, cells: Cells, picks: Picks, is_kept: BoolArray, position: int, candidates: BoolArray
) -> Rival | None:
    """Take a pick's step again, in the merged cells of the other kept picks. Give None unless a rival wins it.

    The mask `candidates` holds the pick and its rivals. As in any step, the winner has to beat the shuffles of all.
    """
    driver = shortlist.driver
    others = is_kept & (np.arange(len(is_kept)) != position)
    setting = Setting(
        conditioning=condition_on(driver, cells, picks, others, merge=True),
        stream=Stream(Purpose.REPLACEMENT, position),
        cells_are_merged=True,
        may_retry_merged=False,
        alpha_share=1,
    )
    attempt = shortlist.attempt_on_new_list(setting, picks, candidates)
    if attempt is None:
        attempt = shortlist.full_pass(setting, picks, candidates)

    evidence = attempt.evidence
    pick = picks.features[position]
    # A pick that is not on the new list has lost to all that are, whether or not it was scored for the record.
    t_of_pick = evidence.t[pick] if attempt.may_win is None or shortlist.is_listed[int(pick)] else -np.inf
    beats_the_pick = evidence.t > t_of_pick + SCORE_TOLERANCE
    attempt = attempt._replace(evidence=evidence._replace(is_admitted=evidence.is_admitted & beats_the_pick))
    outcome = conclude_step(driver, attempt, picks, candidates, CellMode.MERGED)
    assert attempt.additive_max_t is not None
    return Rival(outcome, attempt.additive_max_t) if outcome.adds_winner else None


def p_value_beside_rival(
    driver: Driver, cells: Cells, picks: Picks, others: BoolArray, position: int, rival: Rival
) -> float:
    """Test a pick given the mask `others`, which holds its rival. The p-value is corrected for all columns.

    The rival has taken the place that the pick had earned. So to stay beside it, the pick must do as well as a new one.
    """
    conditioning = condition_on(driver, cells, picks, others, merge=True)
    stream = Stream(Purpose.REPLACEMENT, position)
    tests = conditioning.run_tests(lambda tested: driver.test_pick(tested, picks.column_at(position), stream)).tests
    return float(p_values(driver.xp, tests[ADDITIVE].t, rival.max_t, n_searches=driver.options.order)[0])
