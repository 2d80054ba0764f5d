"""The model of the picks: a logistic regression of the class, or a linear one of a measured target, with a ridge.

It is fitted by preconditioned nonlinear conjugate gradients, which needs only products with the design matrix. The fit
maximises

    log-likelihood - RIDGE / 2 x (sum of the squared weights).

At the optimum, no term of any pick says more about the target than the predictions do. That is what keeps
the picks' correlated neighbours from being admitted in merged cells.
"""

from typing import NamedTuple

from dsel._kernel.rounding import TINY
from dsel._method.design import NO_PICK, Design
from dsel._method.driver import Driver
from dsel._method.picks import Picks
from dsel._method.response import Response
from dsel._typing import Array, BoolScalar

# This equals a prior with a standard deviation of 1 on each weight. It holds back a level that separates the classes
# perfectly, and hardly affects any other.
RIDGE = 1.0

# The fit has converged when no term's gradient exceeds this many standard errors. What is left of a pick's effect could
# be taken for an effect of its neighbours.
CONVERGED_Z = 0.2

# When the backward pass leaves a pick out in order to test it, a rougher fit will do. What is left of the others'
# effects cannot explain that pick if it is under this share of the pick's own gradient.
CONVERGED_SHARE_OF_LEFT_OUT = 0.1

# With so many classes, inverting the terms' correlations costs about one iteration, and saves a third of them.
MIN_RESPONSES_TO_DECORRELATE = 8

# A guard, for a fit that rounding keeps from converging.
MAX_ITERATIONS = 500


class FittedModel(NamedTuple):
    predictions: Array  # (responses, rows)
    weights: Array  # (responses, terms)


class _Iterate(NamedTuple):
    """The state of the fit between two iterations."""

    weights: Array  # (responses, terms)
    predictors: Array  # (responses, rows)
    gradient: Array  # (responses, terms) before the last move
    direction: Array  # (responses, terms) of the last move
    preconditioned_norm: Array  # () the inner product of that gradient with its preconditioned form
    summed_variances: Array  # (responses, terms) the rows' variances, summed over each term
    goes_on: Array  # () whether that gradient was still too large
    n_iterations: Array  # ()


def fit_model(driver: Driver, response: Response, picks: Picks, is_given: Array, is_needed: BoolScalar) -> FittedModel:
    """Fit the model to the picks in the mask `is_given`. Unless `is_needed`, no iteration is made."""
    fit = _Fit(driver, Design(driver, picks, response.observed.shape[1]), response, is_given)

    def goes_on(iterate: _Iterate) -> Array:
        return iterate.goes_on & (iterate.n_iterations < MAX_ITERATIONS)

    last = driver.while_loop(goes_on, fit.improve, fit.start(picks.model_weights, is_needed))
    return FittedModel(response.predict(last.predictors), last.weights)


class _Fit:
    """The parts of an iteration. A term is *active* unless its pick is left out; other terms keep a weight of 0."""

    def __init__(self, driver: Driver, design: Design, response: Response, is_given: Array) -> None:
        xp = driver.xp
        self.driver = driver
        self.xp = xp
        self.design = design
        self.is_active = is_given[design.position_of_term] | (design.position_of_term == NO_PICK)  # (terms,)
        self.is_intercept = xp.arange(design.n_terms) == 0  # (terms,)
        self.response = response
        self.n_responses = response.observed.shape[0]
        self.decorrelation = None  # (terms, terms)
        if self.n_responses >= MIN_RESPONSES_TO_DECORRELATE:
            self.decorrelation = design.inverse_correlations(self.is_active)

    def start(self, earlier_weights: Array, is_needed: BoolScalar) -> _Iterate:
        """Start from the weights of an earlier fit, with 0 for the terms that have been added since."""
        xp = self.xp
        n_new_terms = self.design.n_terms - earlier_weights.shape[1]
        new_weights = xp.zeros((self.n_responses, n_new_terms), dtype=earlier_weights.dtype)
        weights = xp.concat([earlier_weights, new_weights], axis=1) * self.is_active
        return _Iterate(
            weights=weights,
            predictors=self.design.predictors(weights),
            gradient=xp.zeros_like(weights),
            direction=xp.zeros_like(weights),
            preconditioned_norm=xp.ones((), dtype=xp.float32),
            summed_variances=xp.zeros_like(weights),
            goes_on=xp.asarray(is_needed),
            n_iterations=xp.zeros((), dtype=xp.int32),
        )

    def improve(self, iterate: _Iterate) -> _Iterate:
        """Make one iteration: find the gradient, then a conjugate direction, then how far to go along it."""
        xp = self.xp
        predictions = self.response.predict(iterate.predictors)
        residuals = self.response.observed - predictions
        gradient = self.design.sum_over_rows(residuals) - RIDGE * iterate.weights

        # The variances only scale the steps, and change less and less. So they are summed in iterations 0, 1, 3, 7, ...
        renews_variances = iterate.n_iterations & (iterate.n_iterations + 1) == 0
        summed_variances = self.driver.cond(
            renews_variances,
            lambda: self.design.sum_over_rows(self.response.row_variances(predictions)),
            lambda: iterate.summed_variances,
        )

        # The diagonal of the information matrix is the sum of variance x term². An indicator equals its own square. The
        # others have a mean square of 1, so the intercept's sum stands in for theirs.
        information = xp.where(self.design.is_indicator, summed_variances, summed_variances[:, :1]) + RIDGE
        goes_on = self._is_far_from_optimum(gradient, information * self.response.noise_variance(predictions))

        gradient = gradient * self.is_active
        preconditioned = self._precondition(gradient, summed_variances, information)
        # Polak and Ribière's beta. If it is negative, the search starts afresh from the gradient.
        beta = xp.sum(preconditioned * (gradient - iterate.gradient)) / (iterate.preconditioned_norm + TINY)
        direction = preconditioned + xp.maximum(beta, 0) * iterate.direction

        predictor_change = self.design.predictors(direction)
        step_length = self._step_length(predictions, gradient, direction, predictor_change)
        return _Iterate(
            weights=iterate.weights + step_length * direction,
            predictors=iterate.predictors + step_length * predictor_change,
            gradient=gradient,
            direction=direction,
            preconditioned_norm=xp.sum(gradient * preconditioned),
            summed_variances=summed_variances,
            goes_on=goes_on,
            n_iterations=iterate.n_iterations + 1,
        )

    def _is_far_from_optimum(self, gradient: Array, information: Array) -> Array:
        """Say whether a score test would still see an effect of any active term."""
        xp = self.xp
        z = xp.abs(gradient) / xp.sqrt(information)
        largest_active_z = xp.max(z * self.is_active)
        largest_left_out_z = xp.max(z * xp.logical_not(self.is_active))
        # A test adds up the z² of all classes. The spread of that sum grows with their square root, and so may each z².
        converged_z = CONVERGED_Z * max(self.n_responses - 1, 1) ** (1 / 4)
        return largest_active_z > xp.maximum(converged_z, CONVERGED_SHARE_OF_LEFT_OUT * largest_left_out_z)

    def _precondition(self, gradient: Array, summed_variances: Array, information: Array) -> Array:
        """Give the Newton step that each term would take if it were centred, and were the only term.

        Indicators are strongly correlated with the intercept, which slows the fit. Centring them removes that. With
        many classes, the steps also allow for the correlations between the picks.
        """
        xp = self.xp
        term_means = summed_variances / information[:, :1] * (self.is_active & self.design.is_indicator)
        centred_gradient = gradient - term_means * gradient[:, :1]
        centred_information = information - term_means * summed_variances
        if self.decorrelation is None:
            steps = centred_gradient / centred_information
        else:
            standard_errors = 1 / xp.sqrt(centred_information)
            steps = (centred_gradient * standard_errors) @ self.decorrelation * standard_errors
        # A step in a centred term is the same step in the term itself, less its mean times that step in the intercept.
        intercept_correction = xp.sum(term_means * steps, axis=1, keepdims=True)
        return xp.where(self.is_intercept, steps - intercept_correction, steps)

    def _step_length(self, predictions: Array, gradient: Array, direction: Array, predictor_change: Array) -> Array:
        """Give Newton's step along the direction, slope / curvature, but no longer than can be trusted."""
        xp = self.xp
        curvature, max_length = self.response.along(predictions, predictor_change)
        newton_length = xp.sum(gradient * direction) / (curvature + RIDGE * xp.sum(direction * direction) + TINY)
        return xp.clip(newton_length, xp.negative(max_length), max_length)
