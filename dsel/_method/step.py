"""One step: admit the candidates that beat chance, and pick the one that lowers the entropy with most confidence."""

from typing import Any, NamedTuple

from dsel._kernel import TOLERANCE, Array, Cells, Estimate, Tag, confidence, k_value, p_values
from dsel._method.driver import Driver
from dsel._method.stops import StopReason, first_of
from dsel._options import Options


class Decision(NamedTuple):
    index: Array  # the best admitted candidate
    stop: Array  # a StopReason; RUNNING if that candidate is to be added
    k: Array  # (B,)
    contending: Array  # (B,) those among which k decided
    tied: Array  # (B,) includes the best


class Outcome(NamedTuple):
    decision: Decision
    found: Estimate  # h_current and sigma_current are the baseline of k
    p: Array  # (B,) 1 under the paper's rule
    admitted: Array  # (B,)


def step(driver: Driver, cells: Cells, eligible: Array, tag: Tag, tested: Cells | None = None) -> Outcome:
    """The tag ends with the number of selected columns. `tested` holds the rows that test, if not all."""
    xp, options = driver.xp, driver.options
    zeros = xp.zeros(eligible.shape)
    found: Any = None
    admitted, p = eligible, zeros + 1
    if options.calibrated:
        # The draws are wasted if nothing is admitted, but a second read of streamed columns would cost more.
        found, chance = driver.score(tested or cells, eligible, tag, draws=driver.streams and not tested)
        p = p_values(xp, chance, options.order)
        admitted = eligible & options.significant(p)
    found = found or driver.when(
        xp.any(admitted),
        lambda: driver.score(cells, eligible, None, draws=True).estimate,
        lambda: Estimate(zeros, zeros, zeros, zeros[0], zeros[0]),
    )
    found = with_baseline(xp, options, cells, tag[1], found)
    return Outcome(decide(xp, options, found, admitted, p), found, p, admitted)


def with_baseline(xp: Any, options: Options, cells: Cells, n_selected: Array, found: Estimate) -> Estimate:
    """The paper starts from log2(classes), with no sigma: equation 10."""
    if options.calibrated:
        return found
    n_classes, first = xp.sum(xp.any(cells.size > 0, axis=0), dtype=found.h.dtype), n_selected == 0
    h, sigma = xp.where(first, xp.log2(n_classes), found.h_current), xp.where(first, 0, found.sigma_current)
    return found._replace(h_current=h, sigma_current=sigma)


def decide(xp: Any, options: Options, found: Estimate, admitted: Array, p: Array) -> Decision:
    """Take the largest k among the admitted with the lowest p. Ties go to the lower h, then to the lower index.

    All clear candidates share the lowest p, so k ranks them. But in small cells k mostly counts levels, and by k
    alone a column that scraped past alpha could displace one that beat every shuffle.
    """
    gain, spread = found.h_current - found.h, found.sigma_current + found.sigma
    k = k_value(xp, gain, spread)
    positive = admitted & (k > 0)
    large = positive & (k >= options.min_k)
    passing = large & (confidence(xp, k) >= options.min_confidence) if options.min_confidence else large
    stop = first_of(
        xp,
        (~xp.any(admitted), StopReason.NOT_SIGNIFICANT),
        (~xp.any(positive), StopReason.NO_GAIN),
        (~xp.any(large), StopReason.MIN_K),
        (~xp.any(passing), StopReason.MIN_CONFIDENCE),
    )
    contending = passing & (p <= xp.min(xp.where(passing, p, xp.inf)))
    best = xp.max(xp.where(contending, k, -xp.inf))
    tied = contending & (k_value(xp, gain + TOLERANCE, spread - TOLERANCE) >= best)
    index = xp.argmax(tied & (found.h <= xp.min(xp.where(tied, found.h, xp.inf)) + TOLERANCE))
    return Decision(index, stop, k, contending, tied)


def near_ties(xp: Any, n_draws: int, decision: Decision, found: Estimate) -> Array:
    """Candidates whose k is within two standard errors of the pick's: other draws might prefer them.

    The error of k has two parts: that of the mean gain, and that of the candidate's own sigma.
    """
    k = xp.where(xp.isfinite(decision.k), decision.k, 0)
    variance = found.gain_sigma**2 / n_draws + (k * found.sigma) ** 2 / (2 * (n_draws - 1))
    variance = variance / xp.maximum(found.sigma_current + found.sigma, TOLERANCE) ** 2
    margin = 2 * xp.sqrt(variance + variance[decision.index])
    return decision.contending & ~decision.tied & (decision.k[decision.index] - k <= margin)
