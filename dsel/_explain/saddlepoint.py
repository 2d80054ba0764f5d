"""The tail of a logistic score test, where rare values or a rare class make it far from normal.

The score is S = sum(term x (class - probability)). Tilting each row's log-odds by t x term moves its mean, and the tilt
that moves it to S tells how unlikely S is (the saddlepoint approximation, as in SAIGE). The number of cases is held
fixed, as in Fisher's exact test. With w² as the likelihood ratio statistic of that tilt, S has the normal deviate

    w + ln(u / w) / w,        u = 2 sinh(t gap / 2) / gap x the standard deviation of S under the tilt,

where S is first lowered by half the gap between the term's values (Skovgaard, 1987). The tilt is also the log odds
ratio. All functions take many terms (terms, rows) at once.
"""

import math
from typing import NamedTuple

import numpy as np

from dsel._kernel.rounding import TINY
from dsel._rule.regression import MAX_LOG_ODDS_CHANGE
from dsel._typing import FloatArray

MIN_Z = 2.0  # below this the normal distribution is close enough, and the formula divides by nearly 0

# A tilt is found once a step would gain less than this chi-square. One that is cut off gives too large a p.
CONVERGED_CHI_SQUARE = 1e-4
MAX_ITERATIONS = 50


class Saddlepoints(NamedTuple):
    """Each field has the shape (terms,)."""

    factor: FloatArray  # z times this has the right p-value in the normal distribution
    log_odds_ratio: FloatArray
    standard_error: FloatArray


class _Tilts(NamedTuple):
    tilt: FloatArray
    variance: FloatArray  # of S under the tilt
    deviate: FloatArray


def saddlepoints(terms: FloatArray, is_case: FloatArray, log_odds: FloatArray, z: FloatArray) -> Saddlepoints:
    """Work out the two-sided tail of each term's score, for a model with some log-odds (rows,).

    `z` is what the test gave. A kinship or groups can make that less than this model does, and then it counts.
    """
    from scipy import special  # late, since it is slow to import

    probabilities = _probabilities(log_odds)
    variances = probabilities * (1 - probabilities)
    terms = terms - (terms @ variances / variances.sum())[:, None]
    signs = np.where(terms @ (is_case - probabilities) < 0, np.float32(-1), np.float32(1))
    terms *= signs[:, None]
    means = terms @ probabilities
    spread = np.sqrt((terms * terms) @ variances + TINY)
    score = np.minimum(terms @ is_case - means, np.abs(z) * spread)

    rising = np.sort(terms, axis=1)
    gap = np.minimum(np.diff(rising, axis=1).max(axis=1), score) + TINY
    n_cases = round(float(is_case.sum()))
    lowered = score - gap / 2
    found = _find_tilts(terms, log_odds, n_cases, means + lowered, gap)
    log_p = special.log_ndtr(-found.deviate)

    can_fall_as_far = rising[:, :n_cases].sum(axis=1) < means - lowered
    if can_fall_as_far.any():
        goals = (lowered - means)[can_fall_as_far]
        opposite = _find_tilts(-terms[can_fall_as_far], log_odds, n_cases, goals, gap[can_fall_as_far])
        log_p[can_fall_as_far] = np.logaddexp(log_p[can_fall_as_far], special.log_ndtr(-opposite.deviate))

    deviate = -special.ndtri_exp(np.minimum(log_p, 0) - math.log(2))
    # One more step makes up for the half gap. It stays finite if the term separates the classes, as Firth's fit does.
    tilt = found.tilt + _safe_step(gap / 2, found.variance, reach=gap)
    return Saddlepoints(
        factor=np.where(score > spread, deviate * spread / (score + TINY), 1),
        log_odds_ratio=signs * tilt,
        standard_error=1 / np.sqrt(found.variance),
    )


def _probabilities(log_odds: FloatArray) -> FloatArray:
    """Do as `probability_of`, but faster, since tanh needs no guard against overflow."""
    probabilities: FloatArray = 0.5 + 0.5 * np.tanh(0.5 * log_odds)
    return probabilities


def _safe_step(shortfall: FloatArray, variance: FloatArray, reach: FloatArray) -> FloatArray:
    """Shorten Newton's step so that it cannot overshoot. No row's term lies further than `reach` from the mean."""
    step: FloatArray = np.sign(shortfall) * np.log1p(reach * np.abs(shortfall) / variance) / reach
    return step


def _find_tilts(terms: FloatArray, log_odds: FloatArray, n_cases: int, goals: FloatArray, gap: FloatArray) -> _Tilts:
    """Find the tilt and the intercept under which each term is expected to sum to its goal over so many cases."""
    tilt, intercept, variance, size = np.zeros((4, len(terms)), np.float32)
    reach = np.abs(terms).max(axis=1) + TINY
    left = np.arange(len(terms))
    for _ in range(MAX_ITERATIONS):
        some = terms[left]
        probabilities = _probabilities(log_odds + tilt[left, None] * some + intercept[left, None])
        weights = probabilities * (1 - probabilities)
        size[left] = weights.sum(axis=1) + TINY
        centre = np.vecdot(weights, some) / size[left]
        deviations = some - centre[:, None]
        variance[left] = np.vecdot(weights * deviations, deviations) + TINY

        lacking_cases = n_cases - probabilities.sum(axis=1)
        shortfall = goals[left] - np.vecdot(probabilities, some) - centre * lacking_cases
        step = _safe_step(shortfall, variance[left], reach[left])
        tilt[left] += step
        intercept[left] += (
            np.clip(lacking_cases / size[left], -MAX_LOG_ODDS_CHANGE, MAX_LOG_ODDS_CHANGE) - centre * step
        )
        left = left[shortfall**2 / variance[left] + lacking_cases**2 / size[left] > CONVERGED_CHI_SQUARE]
        if not len(left):
            break

    tilted = log_odds + tilt[:, None] * terms + intercept[:, None]
    cumulant = (_softplus(tilted) - _softplus(log_odds)).sum(axis=1, dtype=np.float64)
    w = np.sqrt(2 * np.maximum(tilt * goals + intercept * n_cases - cumulant, TINY))
    plain = _probabilities(log_odds)
    half_step = np.clip(tilt * gap / 2, TINY, 10 * MAX_LOG_ODDS_CHANGE)
    u = 2 * np.sinh(half_step) / gap * np.sqrt(variance * size / (plain @ (1 - plain)))
    return _Tilts(tilt, variance, w + np.log(u / w + TINY) / w)


def _softplus(log_odds: FloatArray) -> FloatArray:
    """Give ln(1 + exp(log_odds)), several times as fast as `numpy.logaddexp` does."""
    values: FloatArray = np.maximum(log_odds, 0) + np.log1p(np.exp(-np.abs(log_odds)))
    return values
