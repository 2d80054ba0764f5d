"""The regressions for the effects among related rows: generalised least squares, with the ratio estimated by REML.

Each gives the coefficients of some centred series (series, rows), and their covariance.
"""

import numpy as np

from dsel._explain.newton import Fit
from dsel._kernel.kinship import Kinship, whitened
from dsel._kernel.rounding import TINY
from dsel._rule.engine import HOST
from dsel._rule.mixed_model import estimate_ratio
from dsel._rule.regression import MAX_LOG_ODDS_CHANGE, probability_of
from dsel._typing import NUMPY, Array, BoolArray, FloatArray

N_LOGISTIC_STEPS = 6  # the plain fit is a close start
LEAST_VARIANCE = 1e-6  # of a row whose class is certain


def kinship_within(kinship: Kinship, rows: BoolArray) -> Kinship:
    """Give the kinship of the rows of a mask alone."""
    if rows.all():
        return kinship
    factor = np.asarray(kinship.vectors)[rows] * np.sqrt(np.asarray(kinship.sizes))
    vectors, lengths, _ = np.linalg.svd(factor - factor.mean(axis=0), full_matrices=False)
    return Kinship(vectors, lengths**2, np.ones(len(vectors), bool))


def linear(kinship: Kinship, series: FloatArray, target: FloatArray) -> tuple[FloatArray, FloatArray]:
    design = _with_intercept(series)
    ratio = _ratio_of(kinship, design, target - target.mean())
    coefficients, covariance = _least_squares(kinship, ratio, design, target - target.mean())
    return coefficients[1:], covariance[1:, 1:]


def logistic(kinship: Kinship, series: FloatArray, shares: FloatArray, start: Fit) -> tuple[FloatArray, FloatArray]:
    """Fit the quasi-likelihood of `_rule.mixed_model`. Its odds ratios hold on average over families and ancestries."""
    design = _with_intercept(series)

    def scaled(log_odds: FloatArray) -> tuple[FloatArray, FloatArray]:
        probabilities = np.asarray(probability_of(NUMPY, log_odds))
        spread = np.sqrt(np.maximum(probabilities * (1 - probabilities), LEAST_VARIANCE))
        return design * spread, (shares - probabilities) / spread

    log_odds = start.predictors
    terms, residuals = scaled(log_odds)
    ratio = _ratio_of(kinship, terms, residuals)
    held_back = np.linalg.lstsq(terms.T, residuals)[0]  # by Firth's penalty, if the start has one
    coefficients = start.coefficients
    for _ in range(N_LOGISTIC_STEPS):
        step, covariance = _least_squares(kinship, ratio, terms, residuals)
        step -= held_back
        step *= MAX_LOG_ODDS_CHANGE / max(np.abs(step @ design).max(), MAX_LOG_ODDS_CHANGE)
        coefficients = coefficients + step[1:]
        log_odds = log_odds + step @ design
        terms, residuals = scaled(log_odds)
    return coefficients, covariance[1:, 1:]


def _with_intercept(series: FloatArray) -> FloatArray:
    return np.concatenate([np.ones((1, series.shape[1])), series])


def _ratio_of(kinship: Kinship, design: FloatArray, response: FloatArray) -> Array:
    """The rule's estimate expects values of about 1."""
    both = np.concatenate([design, response[None, :]])
    both = (both / (np.sqrt(np.mean(both**2, axis=1, keepdims=True)) + TINY)).astype(np.float32)
    return estimate_ratio(HOST, kinship, both[-1:], both[:-1])


def _least_squares(
    kinship: Kinship, ratio: Array, design: FloatArray, response: FloatArray
) -> tuple[FloatArray, FloatArray]:
    both = np.concatenate([design, response[None, :]]).astype(np.float32)  # or NumPy would copy the vectors to doubles
    white = np.asarray(whitened(NUMPY, kinship, ratio, both), np.float64)
    inverse = np.linalg.pinv(white[:-1].T)
    coefficients = inverse @ white[-1]
    residuals = white[-1] - coefficients @ white[:-1]
    return coefficients, residuals @ residuals / max(len(response) - len(design), 1) * inverse @ inverse.T
