"""From the candidates' scores to a pick."""

from typing import Any, NamedTuple

from dsel._kernel import SCORE_TOLERANCE, TOLERANCE, Array, Estimate, confidence, k_value
from dsel._method.stops import StopReason, first_of
from dsel._options import Options

CLOSE_SCORE = 1.0  # T has a standard error of about this, so other rows could turn such a gap round


class Evidence(NamedTuple):
    """What the tests say of B candidates. Under the paper's rule all are admitted alike."""

    admitted: Array
    p: Array
    score: Array  # T
    beyond_k: Array  # whether k is no guide to it: the cells are thin, or its T is the pooled test's


class Decision(NamedTuple):
    index: Array  # the best admitted candidate
    stop: Array  # a StopReason; RUNNING if that candidate is to be added
    k: Array  # (B,)
    tied: Array  # (B,) includes the best
    near: Array  # (B,) the others that the data can hardly tell from it


def decide(xp: Any, options: Options, found: Estimate, evidence: Evidence) -> Decision:
    """Take the largest k among the admitted with the lowest p; but where k cannot judge, the largest T.

    All clear candidates share the lowest p. In small cells k mostly counts levels, and without that condition a
    column that scraped past alpha could displace one that beat every shuffle. Nor can k judge among near ties,
    or the candidates that are beyond it. Ties go to the lower h, then the lower index.
    """
    gain, spread = found.h_current - found.h, found.sigma_current + found.sigma
    k = k_value(xp, gain, spread)
    positive = evidence.admitted & (k > 0)
    large = positive & (k >= options.min_k)
    passing = large & (confidence(xp, k) >= options.min_confidence) if options.min_confidence else large
    stop = first_of(
        xp,
        (~xp.any(evidence.admitted), StopReason.NOT_SIGNIFICANT),
        (~xp.any(positive), StopReason.NO_GAIN),
        (~xp.any(large), StopReason.MIN_K),
        (~xp.any(passing), StopReason.MIN_CONFIDENCE),
    )
    k_at_best, variance = k_value(xp, gain + TOLERANCE, spread - TOLERANCE), _variance_of_k(xp, options, found, k)

    def best_k(among: Array) -> tuple[Array, Array, Array]:
        """The best, its ties, and all whose k is no more than two standard errors below."""
        best = xp.max(xp.where(among, k, -xp.inf))
        tied = among & (k_at_best >= best)
        index = xp.argmax(tied & (found.h <= xp.min(xp.where(tied, found.h, xp.inf)) + TOLERANCE))
        return index, tied, contending & (tied | (k >= best - 2 * xp.sqrt(variance + variance[index])))

    contending = passing & (evidence.p <= xp.min(xp.where(passing, evidence.p, xp.inf)))
    index, tied, near = best_k(contending)
    if options.calibrated:
        finalists = near | (contending & evidence.beyond_k)
        top = xp.max(xp.where(finalists, evidence.score, -xp.inf))
        index, tied, near = best_k(finalists & (evidence.score >= top - SCORE_TOLERANCE))
        near &= evidence.score >= top - CLOSE_SCORE
    return Decision(index, stop, k, tied, near & ~tied)


def _variance_of_k(xp: Any, options: Options, found: Estimate, k: Array) -> Array:
    """Over sets of draws. It has two parts: that of the mean gain, and that of the candidate's own sigma."""
    k = xp.where(xp.isfinite(k), k, 0)
    variance = found.gain_sigma**2 / options.n_draws + (k * found.sigma) ** 2 / (2 * (options.n_draws - 1))
    return variance / xp.maximum(found.sigma_current + found.sigma, TOLERANCE) ** 2
