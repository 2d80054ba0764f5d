"""The regressions for the effects among related rows: generalised least squares, with the ratio estimated by REML.

Each gives the coefficients of some centred series (series, rows), and their covariance.
"""

import numpy as np

from dsel._explain.newton import Fit
from dsel._kernel.kinship import Kinship, whitened
from dsel._kernel.rounding import TINY
from dsel._rule.engine import HOST
from dsel._rule.mixed_model import estimate_ratio, outlying_ancestries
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
    deviations = target - target.mean()
    design, ratio = _design_and_ratio(kinship, series, deviations, spread=np.ones(len(target)))
    coefficients, covariance = _least_squares(kinship, ratio, design, deviations)
    own = slice(len(series))
    return coefficients[own], covariance[own, own]


def logistic(kinship: Kinship, series: FloatArray, shares: FloatArray, start: Fit) -> tuple[FloatArray, FloatArray]:
    """Fit the quasi-likelihood of `_rule.mixed_model`. Its odds ratios hold on average over the families."""

    def residuals_and_spread(log_odds: FloatArray) -> tuple[FloatArray, FloatArray]:
        probabilities = np.asarray(probability_of(NUMPY, log_odds))
        spread = np.sqrt(np.maximum(probabilities * (1 - probabilities), LEAST_VARIANCE))
        return (shares - probabilities) / spread, spread

    log_odds = start.predictors
    residuals, spread = residuals_and_spread(log_odds)
    design, ratio = _design_and_ratio(kinship, series, residuals, spread)
    n_plain = len(series) + 1
    held_back = np.zeros(len(design))  # by Firth's penalty, if the start has one
    held_back[:n_plain] = np.linalg.lstsq((design[:n_plain] * spread).T, residuals)[0]

    own = slice(len(series))
    coefficients = start.coefficients
    for _ in range(N_LOGISTIC_STEPS):
        step, covariance = _least_squares(kinship, ratio, design * spread, residuals)
        step -= held_back
        step *= MAX_LOG_ODDS_CHANGE / max(np.abs(step @ design).max(), MAX_LOG_ODDS_CHANGE)
        coefficients = coefficients + step[own]
        log_odds = log_odds + step @ design
        residuals, spread = residuals_and_spread(log_odds)
    return coefficients, covariance[own, own]


def _design_and_ratio(
    kinship: Kinship, series: FloatArray, response: FloatArray, spread: FloatArray
) -> tuple[FloatArray, Array]:
    """Add the intercept and any outlying ancestries to the series, and estimate the ratio."""

    def as_in_rule(values: FloatArray) -> FloatArray:
        sizes = np.sqrt(np.mean(values**2, axis=1, keepdims=True))
        about_one: FloatArray = (values / (sizes + TINY)).astype(np.float32)
        return about_one

    responses = as_in_rule(response[None, :])
    design = np.concatenate([series, np.ones((1, len(response)))])
    outlying = outlying_ancestries(HOST, kinship, responses, as_in_rule(design * spread))
    design = np.concatenate([design, np.asarray(outlying)])
    return design, estimate_ratio(HOST, kinship, responses, as_in_rule(design * spread))


def _least_squares(
    kinship: Kinship, ratio: Array, design: FloatArray, response: FloatArray
) -> tuple[FloatArray, FloatArray]:
    both = np.concatenate([design, response[None, :]]).astype(np.float32)  # or NumPy would copy the vectors to doubles
    white = np.asarray(whitened(NUMPY, kinship, ratio, both), np.float64)
    inverse = np.linalg.pinv(white[:-1].T)
    coefficients = inverse @ white[-1]
    residuals = white[-1] - coefficients @ white[:-1]
    return coefficients, residuals @ residuals / max(len(response) - len(design), 1) * inverse @ inverse.T
