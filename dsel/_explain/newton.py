"""A linear or logistic regression by Newton's method, for estimates that are reported.

The rule's own fit is faster, but needs a ridge and stops early. This one is exact, and shows if a term separates the
classes. Its intercepts are as in `_rule.regression`.
"""

from typing import NamedTuple

import numpy as np

from dsel._rule.regression import (
    MAX_LOG_ODDS_CHANGE,
    SETTLED_LOG_ODDS,
    Rows,
    centred,
    information_of,
    log_odds_of,
    probability_of,
    stratum_means,
)
from dsel._typing import NUMPY, Array, FloatArray

MAX_ITERATIONS = 25


class Fit(NamedTuple):
    coefficients: FloatArray  # (terms,)
    predictors: FloatArray  # (rows,) the log-odds, or the prediction itself
    last_step: FloatArray  # (terms,) if it is still large, some terms separate the classes


def fit(terms: FloatArray, response: FloatArray, rows: Rows, is_linear: bool, ridge: float, tolerance: float) -> Fit:
    """Regress a response (rows,) on some terms (terms, rows). Unless it `is_linear`, the response is a share.

    The fit ends once a step has gained a chi-square of less than `tolerance`.
    """
    means = stratum_means(NUMPY, response[None, :], rows)[0] + np.zeros_like(response)
    predictors = means if is_linear else log_odds_of(NUMPY, means)
    coefficients = step = np.zeros(len(terms))
    for _ in range(MAX_ITERATIONS if len(terms) else 0):
        expected = predictors if is_linear else probability_of(NUMPY, predictors)
        variances = 1 if is_linear else expected * probability_of(NUMPY, NUMPY.negative(predictors))
        residuals = response - expected
        weighted = Rows(rows.weights * variances, rows.strata)

        within_strata = np.asarray(centred(NUMPY, terms, weighted))
        gradient = within_strata @ (rows.weights * residuals) - ridge * coefficients
        information = information_of(NUMPY, within_strata, weighted.weights, ridge)
        step = np.linalg.solve(np.asarray(information), np.asarray(gradient))
        change = step @ within_strata + stratum_means(NUMPY, (residuals / variances)[None, :], weighted)[0]

        share = 1 if is_linear else _trusted_share(predictors, change * (rows.weights > 0))
        coefficients = coefficients + share * step
        predictors = predictors + share * change
        if is_linear or np.sum(weighted.weights * change * change) <= tolerance:
            break
    return Fit(coefficients, np.asarray(predictors), step)


def _trusted_share(log_odds: Array, change: Array) -> float:
    """Give the share of a step that may be taken. A settled row may go as far as it likes."""
    stays_settled = (NUMPY.abs(log_odds) >= SETTLED_LOG_ODDS) & (NUMPY.sign(log_odds) * change >= 0)
    largest_change = float(NUMPY.max(NUMPY.where(stays_settled, 0, NUMPY.abs(change))))
    return MAX_LOG_ODDS_CHANGE / max(largest_change, MAX_LOG_ODDS_CHANGE)
