"""One step of a selection, in three parts: test the candidates, choose one, and decide on the next cells.

A *cell* holds the rows that agree in all picks so far. When such *exact* cells get too small to show much, a step may
be attempted a second time in fewer and larger *merged* cells. `cell_mode` says when, and what follows.

All of that belongs to the default rule, which the options call "calibrated". The other rule is that of the paper by
Romero, del Fresno and Clausse. It tests nothing, and always uses exact cells.
"""

from typing import NamedTuple

from dsel._kernel.cells import Cells
from dsel._kernel.entropy import Estimate
from dsel._method.admission import Attempt, Evidence, best_candidates, test_candidates
from dsel._method.cell_mode import next_mode
from dsel._method.choice import Choice, choose
from dsel._method.driver import Driver
from dsel._method.picks import Picks
from dsel._method.stops import StopReason, found_nothing
from dsel._options import Options
from dsel._typing import Array, IntScalar, Namespace

# The runners-up of a step are chosen by k. Those with the largest k are nearly always among so many by T.
N_ALWAYS_SCORED = 32


class StepOutcome(NamedTuple):
    """How one attempt at a step ended: with a winner to add, with a stop, or with neither.

    With neither, the driver attempts the step again, in the cells of `next_mode`.
    """

    adds_winner: Array  # ()
    stop: Array  # () the number of a StopReason; RUNNING unless the selection ends here
    choice: Choice
    cells: Cells  # those of the entropies
    estimate: Estimate
    evidence: Evidence
    is_scored: Array  # (candidates,) those that `estimate` holds the entropies of
    picks: Picks  # with `model_weights` and `n_protected` brought up to date. The driver adds the winner
    next_mode: Array  # () the number of a CellMode


def step(driver: Driver, exact_cells: Cells, picks: Picks, eligible: Array, mode: IntScalar) -> StepOutcome:
    """Make one attempt to add one of the `eligible` columns, in the cells that `mode` names."""
    attempt = test_candidates(driver, exact_cells, picks, eligible, mode)
    return conclude_step(driver, attempt, picks, eligible, mode)


def conclude_step(driver: Driver, attempt: Attempt, picks: Picks, eligible: Array, mode: IntScalar) -> StepOutcome:
    """Choose among the candidates that an attempt has tested, and decide on the next cells."""
    xp = driver.xp
    evidence = attempt.evidence
    if attempt.may_win is not None:
        evidence = evidence._replace(is_admitted=evidence.is_admitted & attempt.may_win)

    # Choose.
    additive_test_leads = _additive_test_leads(xp, evidence) & attempt.may_retry_merged
    needs_entropies = xp.any(evidence.is_admitted) & xp.logical_not(additive_test_leads)
    is_scored = eligible if driver.options.keep_scores else _finalists(evidence, eligible)
    estimate = _entropies(driver, attempt, is_scored, needs_entropies)
    estimate = with_papers_baseline(xp, driver.options, attempt.cells, picks, estimate)
    choice = choose(xp, driver.options, estimate, evidence)

    # Decide on the next cells. If an additive test leads, the effect is alike in all cells, and merged cells are better
    # at telling its cause from a correlated neighbour. So their verdict replaces this one, even if they admit nothing.
    exact_cells_failed = found_nothing(choice.stop) & attempt.may_retry_merged
    retries_merged = additive_test_leads | exact_cells_failed
    adds_winner = (choice.stop == StopReason.RUNNING.value) & xp.logical_not(retries_merged)

    # The backward pass might drop an interaction for want of rows to see it again. Its partner is unknown, so the
    # winner and all picks before it are protected from that. `subsets` protects the rest of a pair or triple.
    adds_interaction = adds_winner & evidence.is_interaction[choice.winner]
    n_protected = xp.where(adds_interaction, picks.n_picks + 1, picks.n_protected)
    return StepOutcome(
        adds_winner=adds_winner,
        stop=xp.where(retries_merged, StopReason.RUNNING.value, choice.stop),
        choice=choice,
        cells=attempt.cells,
        estimate=estimate,
        evidence=attempt.evidence,
        is_scored=is_scored,
        picks=picks._replace(model_weights=attempt.model_weights, n_protected=n_protected),
        next_mode=next_mode(xp, mode, retries_merged),
    )


def _additive_test_leads(xp: Namespace, evidence: Evidence) -> Array:
    """Say whether the admitted candidate with the highest T owes that T to an additive test.

    A clear interaction goes before it all the same.
    """
    leader = xp.argmax(xp.where(evidence.is_admitted, evidence.t, -xp.inf))
    is_additive = evidence.is_admitted[leader] & evidence.t_is_additive[leader]
    return is_additive & xp.logical_not(xp.any(evidence.is_clear_interaction))


def _finalists(evidence: Evidence, eligible: Array) -> Array:
    """Mark the candidates whose entropies are needed without `keep_scores`: all that can win, and the next best."""
    return evidence.is_admitted | best_candidates(evidence.t, eligible, N_ALWAYS_SCORED)


def _entropies(driver: Driver, attempt: Attempt, columns: Array, is_needed: Array) -> Estimate:
    """Give the candidates' entropies. If they would cost a pass and nothing will be chosen, zeros stand in for them.

    Zeros give every candidate a k of 0, so `choose` finds no winner among them.
    """
    if attempt.estimate is not None:
        return attempt.estimate

    def from_a_pass() -> Estimate:
        return driver.estimate_entropies(attempt.cells, columns)

    def placeholder() -> Estimate:
        zeros = driver.xp.zeros(columns.shape)
        return Estimate(h=zeros, sigma=zeros, gain_sigma=zeros, h_current=zeros[0], sigma_current=zeros[0])

    return driver.cond(is_needed, from_a_pass, placeholder)


def with_papers_baseline(xp: Namespace, options: Options, cells: Cells, picks: Picks, estimate: Estimate) -> Estimate:
    """Start the paper's rule as the paper does (equation 10): from log2(classes) bits, with a sigma of 0.

    Later steps, the default rule and tables with strata all start from the estimated entropy.
    """
    if options.calibrated or picks.strata is not None:
        return estimate
    class_occurs = xp.any(cells.class_sizes > 0, axis=0)
    n_classes = xp.sum(class_occurs, dtype=estimate.h.dtype)
    is_first_step = picks.n_picks == 0
    return estimate._replace(
        h_current=xp.where(is_first_step, xp.log2(n_classes), estimate.h_current),
        sigma_current=xp.where(is_first_step, 0, estimate.sigma_current),
    )
