"""One step: admit the candidates that beat chance, and pick the one that lowers the entropy with most confidence."""

from typing import Any, NamedTuple

from dsel._kernel import Array, Cells, Estimate, Purpose, p_values
from dsel._method.choice import Decision, Evidence, decide
from dsel._method.driver import Driver
from dsel._method.evidence import combined, is_split, is_thin, may_merge, share_of_alpha
from dsel._method.merged import cells_to_test
from dsel._method.picks import Picks
from dsel._method.stops import StopReason, first_of
from dsel._options import Options

# The cells that a step is tried in.
EXACT, MERGED_ONCE, MERGED_FOR_GOOD = range(3)


class Trial(NamedTuple):
    """A pass against the shuffles."""

    evidence: Evidence
    by_pool: Array  # (B,) whether the candidate's T is the pooled test's
    interaction: Array  # (B,) whether it shows only together with other columns
    found: Estimate | Any  # None unless the draws were taken in the same read


class Outcome(NamedTuple):
    decision: Decision  # its stop is RUNNING also where the step is to be tried again
    added: Array  # whether the decision's column is to be added
    found: Estimate  # h_current and sigma_current are the baseline of k
    evidence: Evidence
    picks: Picks  # with what the step has learnt, but without the new column
    mode: Array  # for the next try


def stop_before_step(xp: Any, options: Options, cells: Cells, picks: Picks, eligible: Array) -> Array:
    """The stops that need no scores. Thin cells may be pure for want of rows alone."""
    doubtful = is_thin(xp, cells, picks) & options.calibrated
    determined = ~xp.any(cells.is_mixed)
    full = options.max_features is not None and picks.count >= options.max_features
    return first_of(
        xp,
        (determined & ~doubtful, StopReason.CLASS_DETERMINED),
        (full, StopReason.MAX_FEATURES),
        (~xp.any(eligible), StopReason.NO_COLUMNS_LEFT),
    )


def step(
    driver: Driver, exact: Cells, picks: Picks, eligible: Array, mode: Array, tested: Cells | None = None
) -> Outcome:
    """Try the eligible columns once. Pairs and triples come with `tested`: the cells of the rows that test them.

    Thin exact cells are kept for what only they can see, interactions. If the pooled test leads there, the step is
    tried again in merged cells, which tell a cause from its neighbours better. If nothing is admitted there, all
    further steps use merged cells: each try with so little power would be one more chance for noise.
    """
    xp, options, merged = driver.xp, driver.options, mode != EXACT
    zeros, never = xp.zeros(eligible.shape), xp.zeros(eligible.shape, bool)
    cells, may_retry = exact, never[0]
    trial = Trial(Evidence(eligible, zeros + 1, zeros, never), never, never, None)
    if options.calibrated:
        may_retry = may_merge(xp, exact, picks) & (mode == EXACT) & (tested is None)
        cells, weights = cells_to_test(driver, exact, picks, xp.arange(len(picks.features)) < picks.count, merged)
        picks = picks._replace(weights=weights)
        trial = _try(driver, cells, picks, eligible, merged, share_of_alpha(xp, may_retry, merged), tested)

    admitted = trial.evidence.admitted
    leader = xp.argmax(xp.where(admitted, trial.evidence.score, -xp.inf))
    hand_over = may_retry & admitted[leader] & trial.by_pool[leader]
    found = trial.found or driver.when(
        xp.any(admitted) & ~hand_over,
        lambda: driver.score(cells, eligible, None, draws=True).estimate,
        lambda: Estimate(zeros, zeros, zeros, zeros[0], zeros[0]),
    )
    found = with_baseline(xp, options, cells, picks, found)
    decision = decide(xp, options, found, trial.evidence)

    failed = (decision.stop == StopReason.NOT_SIGNIFICANT.value) | (decision.stop == StopReason.NO_GAIN.value)
    again = hand_over | (may_retry & failed)
    added = (decision.stop == StopReason.RUNNING.value) & ~again
    decision = decision._replace(stop=xp.where(again, StopReason.RUNNING.value, decision.stop))
    mode = xp.where(hand_over, MERGED_ONCE, xp.where(again | (mode == MERGED_FOR_GOOD), MERGED_FOR_GOOD, EXACT))
    picks = picks._replace(
        n_entangled=xp.where(added & trial.interaction[decision.index], picks.count + 1, picks.n_entangled)
    )
    return Outcome(decision, added, found, trial.evidence, picks, mode)


def _try(
    driver: Driver, cells: Cells, picks: Picks, eligible: Array, merged: Array, share: Array, tested: Cells | None
) -> Trial:
    xp, options = driver.xp, driver.options
    tag = Purpose.PAIRS if tested else Purpose.STEP, picks.count
    # The draws are wasted if nothing is admitted, but a second read of streamed columns would cost more.
    scores = driver.score(tested or cells, eligible, tag, draws=driver.streams and not tested)
    chance, shifts = combined(xp, scores, cells, picks, merged)
    p, by_pool = p_values(xp, chance, options.order), scores.pooled.score + shifts[1] >= chance.score
    evidence = Evidence(eligible & options.significant(p, share), p, chance.score, by_pool | is_thin(xp, cells, picks))
    unseen_by_pool = ~options.significant(p_values(xp, scores.pooled, options.order)) & is_split(xp, cells)
    return Trial(evidence, by_pool, unseen_by_pool | (tested is not None), scores.estimate)


def with_baseline(xp: Any, options: Options, cells: Cells, picks: Picks, found: Estimate) -> Estimate:
    """The paper starts from log2(classes), with no sigma: equation 10."""
    if options.calibrated or picks.strata is not None:
        return found
    n_classes, first = xp.sum(xp.any(cells.class_sizes > 0, axis=0), dtype=found.h.dtype), picks.count == 0
    h, sigma = xp.where(first, xp.log2(n_classes), found.h_current), xp.where(first, 0, found.sigma_current)
    return found._replace(h_current=h, sigma_current=sigma)
