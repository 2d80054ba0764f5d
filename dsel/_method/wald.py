"""Wald's test of each pick given all the others, from a single fit of the model. This runs on the host only.

The backward pass would fit the model once for each pick, without that pick. Most picks of a long selection are beyond
doubt, and this finds them all at once.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dsel._kernel.cells import Cells
from dsel._method.design import Design
from dsel._method.driver import Driver
from dsel._method.model import RIDGE, FittedModel, fit_model
from dsel._method.picks import Picks
from dsel._method.response import response_of
from dsel._typing import NUMPY, FloatArray

# With more terms, inverting the information matrix would cost more than it saves.
MAX_TERMS = 2000

# Of all pairs of classes, only so many for each class are looked at: those that the model confuses most.
PAIRS_PER_CLASS = 2

# A row that tells less than this about a pair of classes is left out. The most that a row can tell is 1/4.
MIN_ROW_WEIGHT = 1e-3


class _Contrast(NamedTuple):
    """A part of the model that is a regression with a single response."""

    weights: FloatArray  # (terms,) the fitted ones
    row_weights: FloatArray  # (rows,) the information that each row gives
    ridge: float


def wald_scores(driver: Driver, cells: Cells, picks: Picks) -> FloatArray:
    """Give at most T = sqrt(chi-square) - sqrt(degrees of freedom) for each position, or 0 where that is not known.

    The test is not made with strata, since a term for each small stratum biases the model.
    """
    n_picks = int(picks.n_picks)
    if picks.strata is not None:
        return np.zeros(n_picks)
    design = Design(driver, picks, cells.n_rows)
    if design.dense is None or design.n_terms > MAX_TERMS:
        return np.zeros(n_picks)

    response = response_of(driver, cells)
    model = fit_model(driver, response, picks, picks.in_use(NUMPY), is_needed=True)
    terms_of_pick = [np.flatnonzero(design.position_of_term == position) for position in range(n_picks)]
    chi_square = np.zeros(n_picks)
    for contrast in _contrasts(model):
        rows = np.flatnonzero(contrast.row_weights > MIN_ROW_WEIGHT)
        scaled_terms = np.asarray(design.dense)[:, rows] * np.sqrt(contrast.row_weights[rows])
        covariance = np.linalg.inv(scaled_terms @ scaled_terms.T + contrast.ridge * np.eye(design.n_terms))
        for position, terms in enumerate(terms_of_pick):
            weights = contrast.weights[terms]
            chi_square[position] += weights @ np.linalg.solve(covariance[np.ix_(terms, terms)], weights)

    chi_square /= float(response.noise_variance(model.predictions))
    n_free_responses = max(model.weights.shape[0] - 1, 1)
    degrees_of_freedom = n_free_responses * np.array([len(terms) for terms in terms_of_pick])
    t: FloatArray = np.sqrt(np.maximum(chi_square, 0)) - np.sqrt(degrees_of_freedom)
    return t


def _contrasts(model: FittedModel) -> Iterator[_Contrast]:
    """Split the model into parts whose chi-squares add up to at most its own.

    The information of a multinomial model is a sum over the pairs of classes. Each pair's is that of a regression of
    their log-odds, in which a row has the product of its two probabilities as its weight. To allow for the other picks
    in each pair on its own, and to leave out pairs or rows, can only lower the chi-square. Two classes lose nothing.
    """
    weights = np.asarray(model.weights, np.float64)
    predictions = np.asarray(model.predictions, np.float64)
    n_responses, n_rows = predictions.shape
    if n_responses == 1:  # a measured target
        yield _Contrast(weights[0], np.ones(n_rows), RIDGE)
        return
    first, second = np.triu_indices(n_responses, k=1)
    confusion = (predictions @ predictions.T)[first, second]
    for pair in np.argsort(-confusion)[: PAIRS_PER_CLASS * n_responses]:
        row_weights = predictions[first[pair]] * predictions[second[pair]]
        yield _Contrast(weights[second[pair]] - weights[first[pair]], row_weights, RIDGE / n_responses)
