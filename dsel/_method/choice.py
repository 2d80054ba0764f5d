"""The second part of a step: choose one of the admitted candidates.

A candidate's k is its gain in entropy, in units of the spread over the draws. Its T is its score in the tests against
shuffles. The paper's rule takes the largest k. The default rule narrows the field by p and by k, and lets T decide.
"""

from typing import NamedTuple

from dsel._kernel.entropy import Estimate, confidence, k_value
from dsel._kernel.rounding import ENTROPY_TOLERANCE, SCORE_TOLERANCE
from dsel._method.admission import Evidence
from dsel._method.stops import StopReason, first_stop
from dsel._options import DEFAULT_MIN_K, Options
from dsel._typing import Array, Namespace

# A k that is within this many standard errors of the best could have been the best with other draws.
NEAR_TIE_STANDARD_ERRORS = 2

# T has a standard error of about this, so a gap of this size could be reversed in another sample of rows.
NEAR_TIE_T = 1.0


class Choice(NamedTuple):
    """The best candidate, and those that come close to it."""

    winner: Array  # () the index of the best admitted candidate
    stop: Array  # () the number of a StopReason; RUNNING if the winner is to be added
    k: Array  # (candidates,)
    is_tied: Array  # (candidates,) the winner, and the finalists with the same k
    is_near_tie: Array  # (candidates,) the others that the data can hardly tell from the winner


class _Leader(NamedTuple):
    """The largest k among some candidates."""

    winner: Array  # ()
    is_tied: Array  # (candidates,) those of them that share the largest k
    is_close: Array  # (candidates,) all whose k may be as large, for all that the draws can tell


def choose(xp: Namespace, options: Options, estimate: Estimate, evidence: Evidence) -> Choice:
    """Choose the winner, or give the reason to stop."""
    k = k_value(xp, estimate.gain, estimate.spread)
    passes, stop = _apply_thresholds(xp, options, k, evidence)

    # All clear candidates beat every shuffle, and so share the lowest p. In small cells k mostly counts levels, so
    # without this condition a column that scraped past alpha could displace one of them.
    lowest_p = xp.min(xp.where(passes, evidence.p_value, xp.inf))
    contends = passes & (evidence.p_value <= lowest_p)

    # An interaction goes first, even before a stronger candidate. Only the exact cells can show it, and each pick makes
    # them thinner. An additive effect will still be there later.
    is_urgent = contends & evidence.is_clear_interaction
    contends = xp.where(xp.any(is_urgent), is_urgent, contends)

    comparison = _KComparison(xp, options, estimate, k)
    leader = comparison.leader_among(contends)
    is_near_tie = contends & leader.is_close
    if options.calibrated:
        # Where k cannot tell candidates apart, T decides, since it uses all rows and not half of them.
        is_finalist = is_near_tie | (contends & evidence.rank_by_t)
        highest_t = xp.max(xp.where(is_finalist, evidence.t, -xp.inf))
        leader = comparison.leader_among(is_finalist & (evidence.t >= highest_t - SCORE_TOLERANCE))
        is_near_tie = contends & leader.is_close & (evidence.t >= highest_t - NEAR_TIE_T)

    is_near_tie = is_near_tie & xp.logical_not(leader.is_tied)
    return Choice(leader.winner, stop, k, leader.is_tied, is_near_tie)


def _apply_thresholds(xp: Namespace, options: Options, k: Array, evidence: Evidence) -> tuple[Array, Array]:
    """Give the mask of the candidates that pass all thresholds, and a stop for the first one that none passes."""
    is_admitted = evidence.is_admitted
    # k sees only bins and classes, so a clear trend or bend can come with a k of 0 or less. Such a candidate is held to
    # a threshold on k only if the user has asked for more than the default.
    is_exempt = evidence.t_uses_order & (options.min_k <= DEFAULT_MIN_K)
    has_gain = is_admitted & ((k > 0) | evidence.t_uses_order)
    reaches_min_k = has_gain & ((k >= options.min_k) | is_exempt)
    passes = reaches_min_k
    if options.min_confidence:
        passes = passes & (confidence(xp, k) >= options.min_confidence)

    def none_of(mask: Array) -> Array:
        return xp.logical_not(xp.any(mask))

    stop = first_stop(
        xp,
        (none_of(is_admitted), StopReason.NOT_SIGNIFICANT),
        (none_of(has_gain), StopReason.NO_GAIN),
        (none_of(reaches_min_k), StopReason.MIN_K),
        (none_of(passes), StopReason.MIN_CONFIDENCE),
    )
    return passes, stop


class _KComparison:
    """Compares candidates by k, allowing for rounding and for the luck of the draws."""

    def __init__(self, xp: Namespace, options: Options, estimate: Estimate, k: Array) -> None:
        self.xp = xp
        self.h = estimate.h
        self.k = k
        # The largest k that each candidate could have, if rounding has worked against it.
        self.k_ceiling = k_value(xp, estimate.gain + ENTROPY_TOLERANCE, estimate.spread - ENTROPY_TOLERANCE)
        self.k_variance = _variance_of_k(xp, options.n_draws, estimate, k)

    def leader_among(self, candidates: Array) -> _Leader:
        """Find the largest k within a mask. A tie goes to the lower h, and then to the lower index."""
        xp = self.xp
        largest_k = xp.max(xp.where(candidates, self.k, -xp.inf))
        is_tied = candidates & (self.k_ceiling >= largest_k)
        lowest_h = xp.min(xp.where(is_tied, self.h, xp.inf))
        winner = xp.argmax(is_tied & (self.h <= lowest_h + ENTROPY_TOLERANCE))  # argmax takes the first

        standard_error_of_gap = xp.sqrt(self.k_variance + self.k_variance[winner])
        is_close = is_tied | (self.k >= largest_k - NEAR_TIE_STANDARD_ERRORS * standard_error_of_gap)
        return _Leader(winner, is_tied, is_close)


def _variance_of_k(xp: Namespace, n_draws: int, estimate: Estimate, k: Array) -> Array:
    """Estimate how k = gain / spread would vary from one set of draws to another, by the delta method.

        var(k) = (var(gain) + k² var(sigma)) / spread²

    The current sigma is left out, as it is the same for all candidates.
    """
    finite_k = xp.where(xp.isfinite(k), k, 0)
    from_gain = estimate.gain_sigma**2 / n_draws
    from_sigma = (finite_k * estimate.sigma) ** 2 / (2 * (n_draws - 1))
    return (from_gain + from_sigma) / xp.maximum(estimate.spread, ENTROPY_TOLERANCE) ** 2
