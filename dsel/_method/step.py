"""One step: admit the candidates that beat chance, and pick the one that lowers the entropy with most confidence."""

from typing import Any, NamedTuple

from dsel._kernel import Array, Cells, Chance, Estimate, Purpose, p_values
from dsel._method.choice import Decision, Evidence, decide
from dsel._method.driver import Driver
from dsel._method.evidence import combined, is_split, is_thin, may_merge, share_of_alpha
from dsel._method.merged import cells_to_test
from dsel._method.picks import Picks
from dsel._method.stops import StopReason, first_of
from dsel._options import Options

# The cells that a step is tried in.
EXACT, MERGED_ONCE, MERGED_FOR_GOOD = range(3)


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
    determined = ~xp.any(cells.mixed)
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
    """Try the eligible columns once. Pairs come with `tested`: the cells of the rows that test them.

    Thin exact cells are kept for what only they can see, interactions. If the pooled test leads there, the step is
    tried again in merged cells, which tell a cause from its neighbours better. If nothing is admitted there, all
    further steps use merged cells: each try with so little power would be one more chance for noise.
    """
    xp, options, merged = driver.xp, driver.options, mode != EXACT
    zeros, never = xp.zeros(eligible.shape), xp.zeros(eligible.shape, bool)
    cells, evidence = exact, Evidence(eligible, zeros + 1, zeros, never)
    by_pool, interaction, shared = never, never, never[0]
    found: Any = None
    if options.calibrated:
        shared = may_merge(xp, exact, picks) & (tested is None)
        cells, weights = cells_to_test(driver, exact, picks, xp.arange(len(picks.features)) < picks.count, merged)
        picks = picks._replace(weights=weights)
        tag = Purpose.PAIRS if tested else Purpose.STEP, picks.count
        # The draws are wasted if nothing is admitted, but a second read of streamed columns would cost more.
        scores = driver.score(tested or cells, eligible, tag, draws=driver.streams and not tested)
        chance, pooled = combined(xp, scores, cells, picks, merged)
        found = scores.estimate
        p = p_values(xp, chance, options.order)
        admitted = eligible & options.significant(p, share_of_alpha(xp, shared, merged))
        by_pool = pooled >= chance.score
        evidence = Evidence(admitted, p, chance.score, by_pool | is_thin(xp, cells, picks))
        if_pooled = p_values(xp, scores.pooled, options.order)
        interaction = (~options.significant(if_pooled) & is_split(xp, cells)) | (tested is not None)

    leader = xp.argmax(xp.where(evidence.admitted, evidence.score, -xp.inf))
    may_retry = shared & (mode == EXACT)
    hand_over = may_retry & evidence.admitted[leader] & by_pool[leader]
    found = found or driver.when(
        xp.any(evidence.admitted) & ~hand_over,
        lambda: driver.score(cells, eligible, None, draws=True).estimate,
        lambda: Estimate(zeros, zeros, zeros, zeros[0], zeros[0]),
    )
    found = with_baseline(xp, options, cells, picks, found)
    decision = decide(xp, options, found, evidence)
    failed = (decision.stop == StopReason.NOT_SIGNIFICANT.value) | (decision.stop == StopReason.NO_GAIN.value)
    again = hand_over | (may_retry & failed)
    added = (decision.stop == StopReason.RUNNING.value) & ~again
    n_entangled = xp.where(added & interaction[decision.index], picks.count + (2 if tested else 1), picks.n_entangled)
    mode = xp.where(hand_over, MERGED_ONCE, xp.where(again | (mode == MERGED_FOR_GOOD), MERGED_FOR_GOOD, EXACT))
    decision = decision._replace(stop=xp.where(again, StopReason.RUNNING.value, decision.stop))
    return Outcome(decision, added, found, evidence, picks._replace(n_entangled=n_entangled), mode)


def score_all(driver: Driver, cells: Cells, picks: Picks, eligible: Array) -> tuple[Estimate, Chance, bool]:
    """A screen's scores, and whether its entropies are given merged cells. Where a step would try exact cells and
    then merged ones, a screen tries both, and takes the larger T of each column and of each shuffle."""
    xp, tag = driver.xp, (Purpose.STEP, picks.count)
    thin = bool(is_thin(xp, cells, picks))
    scores = driver.score(cells, eligible, tag, draws=not thin)
    chance = combined(xp, scores, cells, picks, False).chance
    if not may_merge(xp, cells, picks):
        return scores.estimate, chance, False
    merged, _ = cells_to_test(driver, cells, picks, xp.ones(picks.count, bool), True)
    again = driver.score(merged, eligible, (Purpose.MERGED, picks.count), draws=thin)
    chance = Chance._make(map(xp.maximum, chance, combined(xp, again, merged, picks, True).chance))
    return scores.estimate or again.estimate, chance, thin


def with_baseline(xp: Any, options: Options, cells: Cells, picks: Picks, found: Estimate) -> Estimate:
    """The paper starts from log2(classes), with no sigma: equation 10."""
    if options.calibrated or picks.strata is not None:
        return found
    n_classes, first = xp.sum(xp.any(cells.size > 0, axis=0), dtype=found.h.dtype), picks.count == 0
    h, sigma = xp.where(first, xp.log2(n_classes), found.h_current), xp.where(first, 0, found.sigma_current)
    return found._replace(h_current=h, sigma_current=sigma)
