"""From scores to a decision: k, the test against chance, the pick and the stops.

Every function has fixed shapes and no branch on a value, so the eager and the jitted driver share them.
"""

import enum
import math
from typing import Any, NamedTuple

from dsel._backend import Array
from dsel._options import Options

TOLERANCE = 2e-6  # bits; entropies closer than this are equal, in float32 and float64 alike
SCORE_TOLERANCE = 1e-3  # the same for T
FEW_ROWS = 5  # a cell with fewer rows can show no further structure


class StopReason(enum.IntEnum):
    """Why a selection ended. `str(reason)` is a sentence; `dsel.jax` returns the number."""

    RUNNING = 0
    MAX_FEATURES = 1
    NO_COLUMNS_LEFT = 2
    CLASS_DETERMINED = 3
    NOT_SIGNIFICANT = 4
    NO_GAIN = 5
    MIN_K = 6
    MIN_CONFIDENCE = 7
    OUT_OF_ROWS = 8
    INVALID_CODES = 9
    ONE_CLASS = 10
    INVALID_INCLUDE = 11

    def __str__(self) -> str:
        return _SENTENCES[self]

    def __format__(self, spec: str) -> str:
        return format(str(self), spec)


_SENTENCES = {
    StopReason.RUNNING: "The selection has not stopped yet.",
    StopReason.MAX_FEATURES: "The selection reached max_features; raise it to look further.",
    StopReason.NO_COLUMNS_LEFT: "No usable column is left to try.",
    StopReason.CLASS_DETERMINED: "The selected columns determine the class in every row.",
    StopReason.NOT_SIGNIFICANT: "No remaining column lowers the entropy more than chance would.",
    StopReason.NO_GAIN: "No remaining column lowers the entropy.",
    StopReason.MIN_K: "The best remaining column has k below min_k.",
    StopReason.MIN_CONFIDENCE: "The best remaining column has a confidence below min_confidence.",
    StopReason.OUT_OF_ROWS: (
        f"The cells have run out of rows: most rows are in cells of fewer than {FEW_ROWS}. Other columns "
        "may matter too; more rows or fewer levels would show."
    ),
    StopReason.INVALID_CODES: "X or y holds a code out of range; check the codes, n_levels and n_classes.",
    StopReason.ONE_CLASS: "y has only one class, so there is nothing to explain.",
    StopReason.INVALID_INCLUDE: "include overlaps exclude, or holds more than max_features columns.",
}


def baseline(xp: Any, options: Options, n_selected: Array, n_classes: Array, h: Array, sigma: Array) -> Any:
    """The h and sigma that a candidate must beat. The paper starts from log2(classes): equation 10."""
    if options.calibrated:
        return h, sigma
    first = n_selected == 0
    return xp.where(first, xp.log2(xp.asarray(n_classes, dtype=h.dtype)), h), xp.where(first, 0, sigma)


def k_value(xp: Any, gain: Array, spread: Array) -> Array:
    """Equation 9, from the fall in h and the sum of the two sigmas. Never NaN."""
    real, certain = xp.abs(gain) > TOLERANCE, spread <= TOLERANCE
    k = xp.where(certain, xp.where(gain > 0, xp.inf, 0), gain / xp.where(certain, 1, spread))
    return xp.astype(xp.where(real, k, 0), gain.dtype)


def confidence(xp: Any, k: Array) -> Array:
    """Equation 6, Cantelli's bound, in a form that holds at infinity."""
    return xp.where(k > 0, 1 - 1 / (1 + k * k), 0)


def chance_scores(xp: Any, gain: Array, eligible: Array, n_rows: int) -> tuple[Array, Array]:
    """T of each column (b,), and each shuffle's largest T over the eligible columns (shuffles,).

    gain (1 + shuffles + 1, b) is the kernel's: the observed class, the shuffles, and the column of ones.
    """
    g = 2 * gain[:-1, :]
    g = xp.where(g > 4e-7 * n_rows, g, xp.zeros_like(g))  # the root would magnify float32's rounding
    t = xp.sqrt(g) - xp.sqrt(xp.mean(g, axis=0))
    shuffled = t[1:, :]
    return t[0, :], xp.max(xp.where(eligible, shuffled, xp.full_like(shuffled, -math.inf)), axis=1)


def p_values(xp: Any, score: Array, null: Array, searches: int = 1) -> Array:
    """The share of shuffles whose best T reaches each score, times the searches that share alpha."""
    reached = null.shape[0] - xp.searchsorted(xp.sort(null), score - SCORE_TOLERANCE)
    return xp.minimum(searches * (1 + reached) / (1 + null.shape[0]), 1)


def significant(options: Options, p: Array) -> Array:
    return p <= options.alpha * (1 + 1e-6)  # 5 / 100 must pass 0.05 in float32 too


class Decision(NamedTuple):
    index: Array  # the best admitted candidate
    stop: Array  # a StopReason; RUNNING if that candidate is to be added
    k: Array  # (B,)
    contending: Array  # (B,) those among which k decided
    tied: Array  # (B,) includes the best


def decide(xp: Any, options: Options, before: Any, h: Array, sigma: Array, admitted: Array, p: Array) -> Decision:
    """Take the largest k among the admitted with the lowest p. Ties go to the lower h, then to the lower index.

    All clear candidates share the lowest p, so k ranks them. But in small cells k mostly counts levels, and by k
    alone a column that scraped past alpha could displace one that beat every shuffle.
    """
    gain, spread = before[0] - h, before[1] + sigma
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
    index = xp.argmax(tied & (h <= xp.min(xp.where(tied, h, xp.inf)) + TOLERANCE))
    return Decision(index, stop, k, contending, tied)


def stop_before_step(xp: Any, options: Options, n_selected: Array, n_eligible: Array, n_mixed: Array) -> Array:
    """The stops that need no scores; n_mixed counts the cells that hold several classes."""
    return first_of(
        xp,
        (n_mixed == 0, StopReason.CLASS_DETERMINED),
        (options.max_features is not None and n_selected >= options.max_features, StopReason.MAX_FEATURES),
        (n_eligible == 0, StopReason.NO_COLUMNS_LEFT),
    )


def out_of_rows(xp: Any, cell_rows: Array) -> Array:
    """Whether most rows are in cells too small to show anything; cell_rows holds each cell's size."""
    return (2 * xp.sum(xp.where(cell_rows < FEW_ROWS, cell_rows, 0)) > xp.sum(cell_rows)) & (xp.sum(cell_rows > 0) > 1)


def stays(xp: Any, options: Options, p: Array, cell_rows: Array) -> Array:
    """The backward pass's verdict. In cells that have run out of rows even the best pick fails a test."""
    return significant(options, p) | out_of_rows(xp, cell_rows)


def explain_stop(xp: Any, stop: Array, cell_rows: Array) -> Array:
    """Tell "nothing more there" from "too few rows to see it"."""
    nothing_more = (
        (stop == StopReason.CLASS_DETERMINED.value)
        | (stop == StopReason.NOT_SIGNIFICANT.value)
        | (stop == StopReason.NO_GAIN.value)
    )
    return xp.where(nothing_more & out_of_rows(xp, cell_rows), StopReason.OUT_OF_ROWS.value, stop)


def first_of(xp: Any, *stops: tuple[Array, StopReason]) -> Array:
    code = xp.asarray(StopReason.RUNNING.value, dtype=xp.int32)
    for holds, reason in reversed(stops):
        code = xp.where(holds, reason.value, code)
    return code


def near_ties(xp: Any, n_draws: int, decision: Decision, spread: Array, sigma: Array, gain_sigma: Array) -> Array:
    """Candidates whose k is within two standard errors of the pick's: other draws might prefer them.

    The error of k has two parts: that of the mean gain, and that of the candidate's own sigma.
    """
    k = xp.where(xp.isfinite(decision.k), decision.k, 0)
    variance = gain_sigma**2 / n_draws + (k * sigma) ** 2 / (2 * (n_draws - 1))
    variance = variance / xp.maximum(spread, TOLERANCE) ** 2
    margin = 2 * xp.sqrt(variance + variance[decision.index])
    return decision.contending & ~decision.tied & (decision.k[decision.index] - k <= margin)
