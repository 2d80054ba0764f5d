"""One turn of the rule: allow for the other picks, test the candidates for a position, and take the best if it passes.

A *step* fills the next free position, or ends the selection. A *visit* of the review tries a position again.
"""

from dsel._kernel.entropy import confidence, k_value
from dsel._kernel.scatter import with_entries
from dsel._options import DEFAULT_MIN_K
from dsel._rule import paper, products
from dsel._rule.discoveries import allowed_count, at_rate, with_renewed
from dsel._rule.engine import Engine
from dsel._rule.evidence import (
    T_BEYOND_DOUBT,
    Evidence,
    best_few,
    best_of,
    is_significant,
    no_evidence,
    threshold_of,
    weigh,
)
from dsel._rule.gaps import gaps_behind
from dsel._rule.given import Given, given_picks
from dsel._rule.picks import NONE, Picks
from dsel._rule.review import admitted_in_visit, are_due
from dsel._rule.state import WORKING_SET_SIZE, Memory, Outcome, State, entropies_of_winner, with_column_at
from dsel._rule.stops import StopReason, first_stop
from dsel._rule.tests import Test, TestPass
from dsel._typing import Array, BoolScalar, FloatScalar, Namespace

# While the cells are exact, each step makes a full pass if that costs no more than one over a table of this size with
# two classes. Fewer rows save little.
MAX_NARROW_COLUMNS = 4 * WORKING_SET_SIZE
MAX_NARROW_ROWS = 8192
MAX_SHARE_OF_LABELS = 1 / 2  # among the candidates, for a working set in exact cells

# If no column comes within so many times alpha by the latest shuffles, new ones would not admit any either.
CLOSE_CALL_FACTOR = 5

LOWEST_SCORE = -1e6  # for a pick that is kept although no test could be made of it


def take_turn(engine: Engine, state: State, is_visit: BoolScalar) -> tuple[State, Outcome]:
    """Take a step, or visit the oldest pick that is due. If the turn only finds gaps that matter, it is still due."""
    xp = engine.xp
    picks = state.picks
    is_owed = xp.zeros_like(picks.gaps_matter)
    if engine.options.calibrated:
        position = xp.astype(xp.where(is_visit, xp.argmax(are_due(engine, state)), state.n_picks), xp.int32)
        outcome, memory = _choose(engine, state, position, is_visit)
        if engine.has_unknown:
            outcome, is_owed = _unless_owed_to_gaps(engine, picks, outcome)
        state = state._replace(memory=memory)
    else:
        outcome = paper.choose(engine, state)
    position = outcome.position

    def with_winner() -> State:
        is_interaction = (outcome.evidence.test[outcome.winner] == Test.ENTROPY.value) & (position > 0)
        placed = with_column_at(engine, state, position, outcome.winner, outcome.partner, is_interaction)
        if engine.options.fdr is None:
            return placed
        return placed._replace(memory=with_renewed(engine, state.memory, outcome))

    def without_winner() -> State:
        column = xp.where(outcome.found_nothing, NONE, picks.column[position])
        return state._replace(
            picks=picks._replace(column=with_entries(picks.column, position, column)),
            stop=xp.where(is_visit, state.stop, outcome.stop),
        )

    after = engine.cond(outcome.is_picked, with_winner, without_winner)
    is_visited = with_entries(picks.is_visited, position, is_visit & xp.logical_not(xp.any(is_owed)))
    gaps_matter = after.picks.gaps_matter | is_owed
    return after._replace(picks=after.picks._replace(is_visited=is_visited, gaps_matter=gaps_matter)), outcome


def _unless_owed_to_gaps(engine: Engine, picks: Picks, outcome: Outcome) -> tuple[Outcome, Array]:
    """Mark the picks to whose gaps the winner owes its evidence. If there are any, the turn changes no column."""
    xp = engine.xp
    given = outcome.given
    assert given is not None
    is_owed = engine.cond(
        outcome.stop == StopReason.RUNNING.value,
        lambda: gaps_behind(engine, given, picks, outcome.position, outcome.winner),
        lambda: xp.zeros_like(picks.gaps_matter),
    )
    return outcome._replace(winner=xp.where(xp.any(is_owed), outcome.holder, outcome.winner)), is_owed


def _choose(engine: Engine, state: State, position: Array, is_visit: BoolScalar) -> tuple[Outcome, Memory]:
    """Try a working set, then all columns, and then products with the picks, until a column is admitted."""
    xp = engine.xp
    picks = state.picks
    is_given = picks.in_use & (xp.arange(picks.column.shape[0]) != position)
    ahead = None
    if engine.target.kinship is not None:
        ahead = engine.cond(
            is_visit,
            lambda: picks.trend[position],
            lambda: products.best_trend(engine, given_picks(engine, picks, is_given), state.eligible),
        )
    given = given_picks(engine, picks, is_given, ahead)
    is_visited = xp.arange(state.eligible.shape[0]) == picks.column[position]
    has_products = products.can_test_products(engine, picks, state.eligible) & xp.logical_not(is_visit)
    share_of_products = products.SHARE_OF_ALPHA * has_products
    allowed = allowed_count(engine, state) - share_of_products * engine.options.strictest_rate

    def try_working_set() -> Evidence:
        few = xp.where(is_visit, state.memory.rivals, state.memory.working_set)
        among = xp.concat([few, xp.where(picks.in_use, picks.column, few[0])])
        quick = quick_pass(engine, given, state.memory, state.eligible | is_visited, among)
        return engine.cond(
            is_visit,
            lambda: admitted_in_visit(engine, given, picks, position, quick),
            lambda: at_rate(engine, quick, allowed),
        )

    def try_all_columns() -> tuple[Evidence, Memory]:
        """A pick meets only its own shuffles, since its p-value was corrected for all columns when it was picked."""
        tested = xp.where(is_visit, is_visited, state.eligible)
        needs_shuffles = given.is_exact | is_visit | _is_close_call(engine, clear, allowed)
        may_be_hopeless = has_working_set & xp.logical_not(needs_shuffles)
        quick = clear
        if tested.shape[0] > WORKING_SET_SIZE:
            quick = engine.cond(
                may_be_hopeless, lambda: quick_pass(engine, given, state.memory, tested, among=None), lambda: clear
            )
        evidence, threshold = engine.cond(
            may_be_hopeless & xp.logical_not(_is_close_call(engine, quick, allowed)),
            lambda: (quick, state.memory.threshold),
            lambda: full_pass(engine, given, tested, 1 - share_of_products),
        )
        return engine.cond(
            is_visit,
            lambda: (evidence, state.memory),
            lambda: (at_rate(engine, evidence, allowed), _remember(engine, state, evidence, threshold)),
        )

    has_working_set = _has_working_set(engine, given, state)
    nothing = no_evidence(xp, state.eligible.shape[0])
    clear = engine.cond(is_visit | has_working_set, try_working_set, lambda: nothing)
    alone, memory = engine.cond(xp.any(clear.is_admitted), lambda: (clear, state.memory), try_all_columns)
    evidence, partners = engine.cond(
        has_products & xp.logical_not(xp.any(alone.is_admitted)),
        lambda: products.weigh_products(engine, given, picks, state.eligible),
        lambda: (alone, xp.full(state.eligible.shape, NONE, dtype=xp.int32)),
    )
    outcome = outcome_of(engine, given, evidence, position)
    return outcome._replace(partner=partners[outcome.winner], holder=picks.column[position]), memory


def _has_working_set(engine: Engine, given: Given, state: State) -> BoolScalar:
    """Say whether a step may try a working set, which forgoes the fall in H. Labels have no products instead."""
    xp = engine.xp
    n_scored = xp.count_nonzero(state.memory.best_score > -xp.inf)  # 0 before any full pass
    labels = state.eligible & xp.logical_not(engine.has_trend)
    has_mostly_labels = xp.count_nonzero(labels) > MAX_SHARE_OF_LABELS * xp.count_nonzero(state.eligible)
    cost_of_column = engine.target.responses.shape[0] * xp.maximum(given.residual.n_rows / MAX_NARROW_ROWS, 1)
    is_narrow = n_scored * cost_of_column <= MAX_NARROW_COLUMNS
    needs_entropy = given.is_exact & (has_mostly_labels | is_narrow)
    return (n_scored > 0) & xp.logical_not(needs_entropy)


def _is_close_call(engine: Engine, quick: Evidence, allowed: Array) -> Array:
    if engine.options.fdr is not None:
        return engine.xp.min(quick.n_by_chance) <= CLOSE_CALL_FACTOR * allowed
    return is_significant(engine.options, engine.xp.min(quick.p_value), CLOSE_CALL_FACTOR)


def _remember(engine: Engine, state: State, evidence: Evidence, threshold: Array) -> Memory:
    xp = engine.xp
    best_score = xp.where(state.eligible, xp.maximum(state.memory.best_score, evidence.score), -xp.inf)
    working_set, rivals = (best_few(xp, score, WORKING_SET_SIZE) for score in (evidence.score, best_score))
    return Memory(threshold, working_set, rivals, best_score, state.memory.n_renewed)


def full_pass(engine: Engine, given: Given, eligible: Array, share_of_alpha: FloatScalar = 1) -> tuple[Evidence, Array]:
    """Test the columns of a mask against the shuffles of them all. Also give the threshold for quick passes."""
    xp = engine.xp
    scores = engine.score(TestPass(given, engine.sampler), eligible)
    evidence = weigh(xp, engine.options, given, scores, eligible, threshold_of(xp, scores), share_of_alpha)
    return evidence, threshold_of(xp, scores, with_entropy=False)


def quick_pass(engine: Engine, given: Given, memory: Memory, eligible: Array, among: Array | None) -> Evidence:
    """Test some columns without shuffles. Only one that beats all those of the latest full pass is admitted."""
    xp = engine.xp
    columns = xp.arange(eligible.shape[0]) if among is None else among
    is_tested = eligible & with_entries(xp.zeros_like(eligible), columns, True)
    scores = engine.score(TestPass(given, sampler=None), is_tested, among)
    scores = scores._replace(by_column={name: values[..., columns] for name, values in scores.by_column.items()})
    of_columns = weigh(xp, engine.options, given, scores, is_tested[columns], memory.threshold, share_of_alpha=0)
    fields = zip(no_evidence(xp, eligible.shape[0]), of_columns, strict=True)
    return Evidence._make(with_entries(field, columns, values) for field, values in fields)


def winner_of(xp: Namespace, evidence: Evidence) -> Array:
    """Give the best admitted column. A clear interaction goes first, since merged cells could not show it."""
    is_urgent = evidence.is_admitted & (evidence.test == Test.ENTROPY.value) & (evidence.score >= T_BEYOND_DOUBT)
    is_next_in_line = xp.where(xp.any(is_urgent), is_urgent, evidence.is_admitted)
    return best_of(xp, xp.where(is_next_in_line, xp.maximum(evidence.score, LOWEST_SCORE), -xp.inf))


def outcome_of(engine: Engine, given: Given, evidence: Evidence, position: Array) -> Outcome:
    """Take the winner, if it reaches any limit that the user has set on k."""
    xp = engine.xp
    options = engine.options
    winner = winner_of(xp, evidence)
    failures = [(xp.logical_not(evidence.is_admitted[winner]), StopReason.NOT_SIGNIFICANT)]
    outcome = Outcome(position, winner, first_stop(xp, *failures), evidence, given.cells_of_h, given.is_merged, given)
    if options.min_k <= DEFAULT_MIN_K and not options.min_confidence:
        return outcome

    k = k_value(xp, evidence.gain, entropies_of_winner(engine, outcome).spread)[winner]
    if options.min_k > DEFAULT_MIN_K:
        failures.append((k < options.min_k, StopReason.MIN_K))
    if options.min_confidence:
        failures.append((confidence(xp, k) < options.min_confidence, StopReason.MIN_CONFIDENCE))
    return outcome._replace(stop=first_stop(xp, *failures))
