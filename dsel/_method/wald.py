"""Wald's test of each pick given all the others, from a single fit of the model. This runs on the host only.

The backward pass would fit the model once for each pick, without that pick. Most picks of a long selection are beyond
doubt, and this finds them all at once.
"""

from typing import NamedTuple

import numpy as np

from dsel._kernel.arrays import even_slices
from dsel._kernel.cells import Cells
from dsel._kernel.registry import load_backend
from dsel._method.design import Design
from dsel._method.driver import Driver
from dsel._method.model import RIDGE, FittedModel, fit_model
from dsel._method.picks import Picks
from dsel._method.response import response_of
from dsel._typing import NUMPY, FloatArray, IntArray

# With more terms, inverting the information matrix would cost more than it saves.
MAX_TERMS = 2000

# Of all pairs of classes, only so many for each class are looked at: those that the model confuses most.
PAIRS_PER_CLASS = 5

# A row that tells less than this about a pair of classes is left out. The most that a row can tell is 1/4.
MIN_ROW_WEIGHT = 1e-3

ROWS_AT_ONCE = 2048  # so that the design is never held in float64


class _Contrast(NamedTuple):
    """A part of the model that is a regression with a single response."""

    weights: FloatArray  # (terms,) the fitted ones
    probabilities: tuple[FloatArray, ...]  # (rows,) of its two classes, or none for a measured target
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
    rows_of_terms = np.ascontiguousarray(design.dense.T)  # (rows, terms)

    def chi_squares_in(contrast: _Contrast) -> FloatArray:
        return _chi_squares(contrast, rows_of_terms, design.position_of_term, n_picks)

    chi_square = np.sum(list(load_backend("numpy").map(chi_squares_in, _contrasts(model))), axis=0)
    chi_square /= float(response.noise_variance(model.predictions))
    n_free_responses = max(model.weights.shape[0] - 1, 1)
    degrees_of_freedom = n_free_responses * np.sum(design.position_of_term[:, None] == np.arange(n_picks), axis=0)
    t: FloatArray = np.sqrt(np.maximum(chi_square, 0)) - np.sqrt(degrees_of_freedom)
    return t


def _chi_squares(contrast: _Contrast, design: FloatArray, position_of_term: IntArray, n_picks: int) -> FloatArray:
    """Give each pick's chi-square in one regression, whose design has the shape (rows, terms)."""
    row_weights = np.ones(len(design), np.float32)
    for probabilities in contrast.probabilities:
        row_weights *= probabilities
    rows = np.flatnonzero(row_weights > MIN_ROW_WEIGHT)
    information = np.zeros((design.shape[1], design.shape[1]))
    for tile in even_slices(len(rows), ROWS_AT_ONCE):
        scaled = design[rows[tile]] * np.sqrt(row_weights[rows[tile], None], dtype=np.float64)
        information += scaled.T @ scaled
    occurs = np.diag(information) > 0
    covariance = np.linalg.inv(information[occurs][:, occurs] + contrast.ridge * np.eye(int(occurs.sum())))

    weights = contrast.weights[occurs]
    chi_squares = np.zeros(n_picks)
    for position in range(n_picks):
        terms = np.flatnonzero(position_of_term[occurs] == position)
        if len(terms):
            span = slice(terms[0], terms[-1] + 1)
            chi_squares[position] = weights[span] @ np.linalg.solve(covariance[span, span], weights[span])
    return chi_squares


def _contrasts(model: FittedModel) -> list[_Contrast]:
    """Split the model into parts whose chi-squares add up to at most its own.

    The information of a multinomial model is a sum over the pairs of classes. Each pair's is that of a regression of
    their log-odds, in which a row has the product of its two probabilities as its weight. To allow for the other picks
    in each pair on its own, and to leave out pairs or rows, can only lower the chi-square. Two classes lose nothing.
    """
    weights = np.asarray(model.weights, np.float64)
    predictions = np.asarray(model.predictions)
    n_responses = len(predictions)
    if n_responses == 1:  # a measured target
        return [_Contrast(weights[0], (), RIDGE)]
    firsts, seconds = np.triu_indices(n_responses, k=1)
    confusion = (predictions @ predictions.T)[firsts, seconds]
    most_confused = np.argsort(-confusion)[: PAIRS_PER_CLASS * n_responses]
    return [
        _Contrast(weights[second] - weights[first], (predictions[first], predictions[second]), RIDGE / n_responses)
        for first, second in zip(firsts[most_confused], seconds[most_confused], strict=True)
    ]
