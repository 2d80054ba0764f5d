"""One step: allow for the picks, test the candidates against shuffles, and pick the best if it passes."""

from dsel._kernel.entropy import confidence, k_value
from dsel._kernel.scatter import with_entries
from dsel._options import DEFAULT_MIN_K
from dsel._rule import paper, products
from dsel._rule.engine import Engine
from dsel._rule.evidence import Evidence, Threshold, best_few, best_of, no_evidence, threshold_of, weigh
from dsel._rule.given import Given, given_picks
from dsel._rule.picks import NONE
from dsel._rule.state import WORKING_SET_SIZE, Memory, Outcome, State, add_pick, entropies_of_winner
from dsel._rule.stops import StopReason, first_stop
from dsel._rule.tests import Test, TestPass
from dsel._typing import Array, FloatScalar

# With no more columns than this, a working set would save too little, and every step is a full pass.
MAX_NARROW_COLUMNS = 4 * WORKING_SET_SIZE


def step(engine: Engine, state: State) -> tuple[State, Outcome]:
    """Add one column, or stop."""
    if engine.options.calibrated:
        outcome, memory = _choose(engine, state)
        state = state._replace(memory=memory)
    else:
        outcome = paper.choose(engine, state)

    def with_winner() -> State:
        only_by_entropy = outcome.evidence.test[outcome.winner] == Test.ENTROPY.value
        return add_pick(engine, state, outcome.winner, outcome.partner, only_by_entropy & (state.n_picks > 0))

    return engine.cond(outcome.is_picked, with_winner, lambda: state._replace(stop=outcome.stop)), outcome


def _choose(engine: Engine, state: State) -> tuple[Outcome, Memory]:
    """Try the working set, then all columns, and then their products with the picks. Only a full pass can fail."""
    xp = engine.xp
    given = given_picks(engine, state.picks, state.picks.in_use)
    has_products = products.can_test_products(engine, state.picks, state.eligible)
    clear = _try_working_set(engine, given, state)

    def try_all_columns() -> tuple[Evidence, Memory]:
        evidence, threshold = full_pass(engine, given, state.eligible, 1 - products.SHARE_OF_ALPHA * has_products)
        working_set = best_few(xp, evidence.score, WORKING_SET_SIZE)
        return evidence, Memory(threshold, working_set, xp.maximum(state.memory.best_score, evidence.score))

    alone, memory = engine.cond(xp.any(clear.is_admitted), lambda: (clear, state.memory), try_all_columns)
    evidence, partners = engine.cond(
        has_products & xp.logical_not(xp.any(alone.is_admitted)),
        lambda: products.weigh_products(engine, given, state.picks, state.eligible),
        lambda: (alone, xp.full(state.eligible.shape, NONE, dtype=xp.int32)),
    )
    outcome = outcome_of(engine, given, evidence)
    return outcome._replace(partner=partners[outcome.winner]), memory


def full_pass(
    engine: Engine, given: Given, eligible: Array, share_of_alpha: FloatScalar = 1
) -> tuple[Evidence, Threshold]:
    """Test the columns of a mask against the shuffles of them all."""
    scores = engine.score(TestPass(given, engine.sampler), eligible)
    threshold = threshold_of(engine.xp, scores)
    return weigh(engine.xp, engine.options, given, scores, eligible, threshold, share_of_alpha), threshold


def quick_pass(engine: Engine, given: Given, memory: Memory, eligible: Array, among: Array | None) -> Evidence:
    """Test some columns without shuffles. Only one that beats all those of the latest full pass is admitted."""
    xp = engine.xp
    if among is not None:
        eligible = eligible & with_entries(xp.zeros_like(eligible), among, True)
    scores = engine.score(TestPass(given, sampler=None), eligible, among)
    return weigh(xp, engine.options, given, scores, eligible, memory.threshold, share_of_alpha=0)


def _try_working_set(engine: Engine, given: Given, state: State) -> Evidence:
    xp = engine.xp
    memory = state.memory
    nothing = no_evidence(xp, state.eligible.shape[0])
    if state.eligible.shape[0] <= MAX_NARROW_COLUMNS:
        return nothing
    is_wide = xp.count_nonzero(memory.best_score > -xp.inf) > MAX_NARROW_COLUMNS  # false before the first full pass
    return engine.cond(
        is_wide, lambda: quick_pass(engine, given, memory, state.eligible, memory.working_set), lambda: nothing
    )


def outcome_of(engine: Engine, given: Given, evidence: Evidence) -> Outcome:
    """Take the column with the highest score, if it is admitted and reaches any limit that the user has set on k."""
    xp = engine.xp
    options = engine.options
    winner = best_of(xp, xp.where(evidence.is_admitted, evidence.score, -xp.inf))
    failures = [(xp.logical_not(evidence.is_admitted[winner]), StopReason.NOT_SIGNIFICANT)]
    outcome = Outcome(winner, first_stop(xp, *failures), evidence, given.cells_of_h, given.is_merged, given)
    if options.min_k <= DEFAULT_MIN_K and not options.min_confidence:
        return outcome

    k = k_value(xp, evidence.gain, entropies_of_winner(engine, outcome).spread)[winner]
    if options.min_k > DEFAULT_MIN_K:
        failures.append((k < options.min_k, StopReason.MIN_K))
    if options.min_confidence:
        failures.append((confidence(xp, k) < options.min_confidence, StopReason.MIN_CONFIDENCE))
    return outcome._replace(stop=first_stop(xp, *failures))
