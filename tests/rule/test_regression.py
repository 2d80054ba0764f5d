"""The rule's quick fit of all responses at once, against Newton's method for each."""

import numpy as np
import pytest

from dsel._explain.newton import fit
from dsel._rule.engine import HOST
from dsel._rule.regression import LOGISTIC_RIDGE, Regression, Rows
from dsel._rule.target import indicators_of

N_ROWS = 1500


@pytest.mark.parametrize("n_strata", [None, 30])
@pytest.mark.parametrize(("n_classes", "noise"), [(2, 1), (2, 0), (12, 1)], ids=["two", "separated", "twelve"])
def test_both_fits_agree_with_newtons(n_classes, noise, n_strata):
    random = np.random.default_rng(0)
    lines = random.normal(size=(6, N_ROWS))
    terms = np.vstack([lines, lines[:2], lines > 1.5]).astype(np.float32)  # with copies, and rare levels
    utilities = random.normal(size=(n_classes, 6)) @ lines + noise * random.gumbel(size=(n_classes, N_ROWS))
    responses = indicators_of(np, utilities.argmax(axis=0), n_classes)
    strata = None if n_strata is None else random.integers(n_strata, size=N_ROWS)
    rows = Rows((random.random(N_ROWS) < 0.8).astype(np.float32), strata)
    regression = Regression(HOST, terms, rows)

    def by_newton(is_linear, ridge):
        fits = [fit(terms.astype(float), y.astype(float), rows, is_linear, ridge, 1e-8) for y in responses]
        return np.stack([fitted.predictors for fitted in fits])

    assert np.abs((regression.linear(responses) - by_newton(True, 1e-6)) * rows.weights).max() < 1e-3
    ours, exact = (1 / (1 + np.exp(-z)) for z in (regression.logistic(responses), by_newton(False, LOGISTIC_RIDGE)))
    chi_squares = (ours - exact) ** 2 / (exact * (1 - exact) + 1e-4) @ rows.weights
    assert chi_squares.mean() < 0.1
