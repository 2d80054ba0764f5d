"""The paper's rule, which takes the candidate with the largest k in the exact cells, and tests nothing.

k is a candidate's gain in entropy, in units of the spread over the draws. The rule keeps its picks for a seed.
A spread from 64 draws is itself uncertain by about 9%.
"""

from typing import NamedTuple

from dsel._kernel.entropy import Estimate, confidence, k_value
from dsel._kernel.partition import Cells
from dsel._kernel.passes import estimate_of
from dsel._kernel.rounding import ENTROPY_TOLERANCE
from dsel._rule.engine import Engine
from dsel._rule.evidence import no_evidence
from dsel._rule.state import Outcome, State, entropy_pass
from dsel._rule.stops import StopReason, first_stop
from dsel._typing import Array, Namespace

# A k that is within this many standard errors of the best could have been the best with other draws.
NEAR_TIE_STANDARD_ERRORS = 2


def choose(engine: Engine, state: State, admits_all: bool = False) -> Outcome:
    xp = engine.xp
    options = engine.options
    work = entropy_pass(engine, state.cell_of_row)
    estimate = with_baseline(engine, state, work.cells, estimate_of(xp, engine.score(work, state.eligible)))
    k = k_value(xp, estimate.gain, estimate.spread)

    has_gain = state.eligible & (k > 0)
    reaches_min_k = has_gain & (k >= options.min_k)
    passes = reaches_min_k & (confidence(xp, k) >= (options.min_confidence or 0))
    stop = first_stop(
        xp,
        (xp.logical_not(xp.any(has_gain)), StopReason.NO_GAIN),
        (xp.logical_not(xp.any(reaches_min_k)), StopReason.MIN_K),
        (xp.logical_not(xp.any(passes)), StopReason.MIN_CONFIDENCE),
    )
    if admits_all:
        passes, stop = state.eligible, first_stop(xp)
    winner = xp.astype(leader_by_k(xp, estimate, passes).winner, xp.int32)
    evidence = no_evidence(xp, k.shape[0])._replace(gain=estimate.gain, is_admitted=passes)
    return Outcome(state.n_picks, winner, stop, evidence, state.cell_of_row, is_merged=False, estimate=estimate)


def with_baseline(engine: Engine, state: State, cells: Cells, estimate: Estimate) -> Estimate:
    """Start as the paper does (equation 10): from log2(classes) bits, with a sigma of 0.

    Later steps, and tables that start from several cells, start from the estimated entropy.
    """
    xp = engine.xp
    rows = engine.target.rows
    is_one_cell = xp.all((state.cell_of_row == state.cell_of_row[xp.argmax(rows)]) | xp.logical_not(rows))
    is_first_step = (state.n_picks == 0) & is_one_cell
    n_classes = xp.sum(xp.any(cells.class_sizes > 0, axis=0), dtype=estimate.h.dtype)
    return estimate._replace(
        h_current=xp.where(is_first_step, xp.log2(xp.maximum(n_classes, 1)), estimate.h_current),
        sigma_current=xp.where(is_first_step, 0, estimate.sigma_current),
    )


class Leader(NamedTuple):
    winner: Array  # ()
    is_tied: Array  # (columns,) the candidates that share the largest k


def leader_by_k(xp: Namespace, estimate: Estimate, candidates: Array) -> Leader:
    """Find the largest k within a mask. A tie goes to the lower h, and then to the lower index."""
    largest_k = xp.max(xp.where(candidates, k_value(xp, estimate.gain, estimate.spread), -xp.inf))
    # The largest k that each candidate could have, if rounding has worked against it.
    k_ceiling = k_value(xp, estimate.gain + ENTROPY_TOLERANCE, estimate.spread - ENTROPY_TOLERANCE)
    is_tied = candidates & (k_ceiling >= largest_k)
    lowest_h = xp.min(xp.where(is_tied, estimate.h, xp.inf))
    return Leader(xp.argmax(is_tied & (estimate.h <= lowest_h + ENTROPY_TOLERANCE)), is_tied)


def comes_close(xp: Namespace, n_draws: int, estimate: Estimate, k: Array, winner: int) -> Array:
    """Mark the columns whose k may be as large as the winner's, for all that the draws can tell."""
    variance = _variance_of_k(xp, n_draws, estimate, k)
    return k >= k[winner] - NEAR_TIE_STANDARD_ERRORS * xp.sqrt(variance + variance[winner])


def _variance_of_k(xp: Namespace, n_draws: int, estimate: Estimate, k: Array) -> Array:
    """Estimate how k = gain / spread would vary from one set of draws to another, by the delta method.

        var(k) = (var(gain) + k² var(sigma)) / spread²

    The current sigma is left out, as it is the same for all candidates.
    """
    finite_k = xp.where(xp.isfinite(k), k, 0)
    from_gain = estimate.gain_sigma**2 / n_draws
    from_sigma = (finite_k * estimate.sigma) ** 2 / (2 * (n_draws - 1))
    return (from_gain + from_sigma) / xp.maximum(estimate.spread, ENTROPY_TOLERANCE) ** 2
