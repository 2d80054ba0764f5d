"""The review, which visits each pick once all are known, and allows for all the others.

It drops a pick that then fails, and swaps a pick for a column that does better in its place. An early pick is often a
compromise: it follows several causes a little, and so beats each of them. Only a working set is read, not the table.
"""

from typing import NamedTuple

from dsel._kernel.rounding import SCORE_TOLERANCE
from dsel._kernel.scatter import with_entries
from dsel._rule.engine import Engine
from dsel._rule.evidence import best_few, is_significant, p_values, threshold_of
from dsel._rule.given import Given, given_picks
from dsel._rule.picks import NONE, Picks, with_pick
from dsel._rule.state import WORKING_SET_SIZE, Memory, Outcome, State
from dsel._rule.step import outcome_of, quick_pass
from dsel._rule.tests import TestPass
from dsel._typing import Array


class Review(NamedTuple):
    picks: Picks
    memory: Memory
    eligible: Array  # (columns,) the possible rivals
    columns: Array  # the indices of the working set and the picks. No other column is read
    is_open: Array  # (positions,) the picks that may be dropped or swapped
    is_due: Array  # (positions,) those of them that are still to be visited


class Verdict(NamedTuple):
    position: Array  # ()
    is_dropped: Array  # () without a rival in its place
    p_value: Array  # () the pick's own, given the others; 0 if it was beyond doubt
    swap: Outcome  # its winner has taken the pick's place, if it `is_picked`


def columns_to_review(engine: Engine, state: State) -> Array:
    """List the picks, and the candidates that have come closest in any full pass. A pick's rivals did so in its own."""
    xp = engine.xp
    rivals = best_few(xp, xp.where(state.eligible, state.memory.best_score, -xp.inf), WORKING_SET_SIZE)
    return xp.concat([xp.where(state.picks.in_use, state.picks.column, rivals[0]), rivals])


def begin_review(engine: Engine, state: State, columns: Array) -> Review:
    """Included columns are always kept, and so are both members of a product. The paper's rule keeps every pick."""
    xp = engine.xp
    picks = state.picks
    positions = xp.arange(picks.column.shape[0])
    is_in_product = (picks.partner != NONE) | xp.any(picks.partner == positions[:, None], axis=1)
    is_open = picks.in_use & (positions >= state.n_included) & xp.logical_not(is_in_product) & engine.options.calibrated
    return Review(picks, state.memory, state.eligible, columns, is_open, is_due=is_open)


def visit(engine: Engine, review: Review) -> tuple[Review, Verdict]:
    """Judge the oldest pick that is due. After a swap, all others are due again."""
    xp = engine.xp
    picks = review.picks
    position = xp.argmax(review.is_due)
    column = picks.column[position]
    is_other = xp.arange(picks.column.shape[0]) != position
    given = given_picks(engine, picks, picks.in_use & is_other)
    evidence = quick_pass(engine, given, review.memory, with_entries(review.eligible, column, True), review.columns)

    # A quick pass cannot see an interaction. Nor can the shuffles, once the cells are no longer exact.
    is_interaction = picks.is_interaction[position]
    does_better = (evidence.score > evidence.score[column] + SCORE_TOLERANCE) & xp.logical_not(is_interaction)
    is_rival = does_better & is_significant(engine.options, evidence.p_value)
    swap = outcome_of(engine, given, evidence._replace(is_admitted=is_rival))

    needs_no_test = swap.is_picked | evidence.is_admitted[column] | (is_interaction & xp.logical_not(given.is_exact))
    p_value = engine.cond(needs_no_test, lambda: xp.zeros(()), lambda: _own_p_value(engine, given, review, column))
    is_dropped = xp.logical_not(is_significant(engine.options, p_value))

    picks = engine.cond(
        swap.is_picked,
        lambda: with_pick(engine, picks, position, swap.winner),
        lambda: picks._replace(column=xp.where(is_other | xp.logical_not(is_dropped), picks.column, NONE)),
    )
    is_open = review.is_open & picks.in_use
    is_new_pick = swap.is_picked & (xp.arange(review.eligible.shape[0]) == swap.winner)
    after = review._replace(
        picks=picks,
        eligible=review.eligible & xp.logical_not(is_new_pick),
        is_open=is_open,
        is_due=xp.where(swap.is_picked, is_open, review.is_due) & is_other,
    )
    return after, Verdict(position, is_dropped, p_value, swap)


def _own_p_value(engine: Engine, given: Given, review: Review, column: Array) -> Array:
    """Test a pick against its own shuffles alone. Its p-value was corrected for all columns when it was picked."""
    xp = engine.xp
    scores = engine.score(TestPass(given, engine.sampler), xp.arange(review.eligible.shape[0]) == column, column[None])
    threshold = threshold_of(xp, scores)
    return p_values(xp, xp.max(scores.by_column["t"][:, column] + threshold.offsets), threshold)
