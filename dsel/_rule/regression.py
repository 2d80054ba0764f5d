"""The regressions of the rule: linear or logistic, for all responses at once.

A regression has an intercept for each stratum, or else one for all rows. These are not among its terms, since taking
each stratum's mean from the terms has the same effect. The arithmetic is in the dtype of the terms.
"""

from typing import NamedTuple

from dsel._kernel.rounding import TINY
from dsel._kernel.scatter import count_of_keys, sum_by_key
from dsel._rule.engine import Control
from dsel._typing import Array, FloatScalar, Namespace

# This equals a prior with a standard deviation of 1 on each log odds ratio. It holds back a level that separates the
# classes, and hardly affects any other. A linear regression needs none.
LOGISTIC_RIDGE = 1.0

# A logistic fit ends once an iteration gains less than this chi-square for an average response.
CONVERGED_CHI_SQUARE = 0.01
MAX_ITERATIONS = 100

# Beyond these log-odds a row's class counts as settled. No iteration moves a row by more than the second number,
# since the curvature is a poor guide that far away.
SETTLED_LOG_ODDS = 14.0
MAX_LOG_ODDS_CHANGE = 4.0

# Each term's sum of squares is raised by so many rounding errors, so that terms may repeat each other.
ROUNDING_ERRORS = 1000

# An orthonormal basis leaves out what has less than this sum of squares. One row of a level has about 1.
MIN_SQUARES = 1e-3


class Rows(NamedTuple):
    weights: Array  # (rows,) 0 for a row that is left out
    strata: Array | None = None  # (rows,)


def stratum_sums(xp: Namespace, values: Array, strata: Array | None) -> Array:
    """Give each row the sums of some series (series, rows) over its stratum. Without strata, give (series, 1)."""
    if strata is None:
        return xp.sum(values, axis=1, keepdims=True)
    return sum_by_key(xp, strata, values, count_of_keys(strata, limit=strata.shape[0]))[:, strata]


def stratum_means(xp: Namespace, values: Array, rows: Rows) -> Array:
    """Do the same for their weighted means."""
    sizes = stratum_sums(xp, rows.weights[None, :], rows.strata) + TINY
    if rows.strata is None:
        return values @ rows.weights[:, None] / sizes
    return stratum_sums(xp, values * rows.weights, rows.strata) / sizes


def centred(xp: Namespace, values: Array, rows: Rows) -> Array:
    return values - stratum_means(xp, values, rows)


def with_ridge(xp: Namespace, gram: Array, squares: Array, ridge: FloatScalar) -> Array:
    """Make sums of products (..., terms, terms) invertible. Their rounding errors stem from `squares` (..., terms)."""
    diagonal = ridge + ROUNDING_ERRORS * xp.finfo(gram.dtype).eps * squares
    return gram + xp.eye(gram.shape[-1], dtype=gram.dtype) * diagonal[..., None]


def information_of(xp: Namespace, terms: Array, weights: Array, ridge: FloatScalar) -> Array:
    scaled = terms * xp.sqrt(weights)
    gram = scaled @ scaled.T
    return with_ridge(xp, gram, xp.linalg.diagonal(gram), ridge)


def orthonormal_basis(control: Control, terms: Array, rows: Rows) -> Array:
    """Give series Q (rows, terms) that span the centred terms, and for which Q'WQ = I. Some may be all zeros."""
    within_strata = centred(control.xp, terms, rows)
    root = control.inverse_root(information_of(control.xp, within_strata, rows.weights, MIN_SQUARES))
    return within_strata.T @ root.T


def probability_of(xp: Namespace, log_odds: Array) -> Array:
    """The logistic function. It is kept from 0 by far less than matters, since subnormal floats are slow."""
    return 1 / (1 + xp.exp(xp.minimum(xp.negative(log_odds), 2 * SETTLED_LOG_ODDS)))


def log_odds_of(xp: Namespace, shares: Array) -> Array:
    log_odds = xp.log((xp.abs(shares) + TINY) / (xp.abs(1 - shares) + TINY))
    return xp.clip(log_odds, -SETTLED_LOG_ODDS, SETTLED_LOG_ODDS)


class _Search(NamedTuple):
    """The state of a logistic fit. The first three fields have the shape (responses, terms)."""

    coefficients: Array
    gradient: Array  # where the latest iteration began
    direction: Array
    steepness: Array  # (responses, 1) that gradient's squared length, as the preconditioner measures it
    log_odds: Array  # (responses, rows)
    gain: Array  # () of the latest iteration
    n_iterations: Array  # ()


class Regression:
    """Some terms (terms, rows), ready to be fitted to any responses (responses, rows). The rows weigh 0 or 1."""

    def __init__(self, control: Control, terms: Array, rows: Rows) -> None:
        self.control = control
        self.xp = control.xp
        self.terms = terms
        self.rows = rows
        self.centred = centred(self.xp, terms, rows)
        self.centred *= rows.weights
        self.gram = self.centred @ self.centred.T
        self.root = self._inverse_root(MIN_SQUARES)  # it turns the centred terms into an orthonormal basis

    def _inverse_root(self, ridge: FloatScalar) -> Array:
        return self.control.inverse_root(with_ridge(self.xp, self.gram, self.xp.linalg.diagonal(self.gram), ridge))

    def linear(self, responses: Array) -> Array:
        """Give the fitted values."""
        means = stratum_means(self.xp, responses, self.rows)
        coefficients = (responses - means) @ self.centred.T @ self.root.T @ self.root
        return means + coefficients @ self.centred

    def logistic(self, responses: Array) -> Array:
        """Give the log-odds of some shares, by conjugate gradients (Polak and Ribière).

        Newton's method would multiply all terms with each other again for each class and iteration. Here that is done
        once, and serves as the preconditioner.
        """
        xp = self.xp
        weights, strata = self.rows
        shares = stratum_means(xp, responses, self.rows) + xp.zeros_like(responses)
        usual_variance = xp.mean(xp.abs(shares * (1 - shares)) @ weights) / (xp.sum(weights) + TINY)
        root = self._inverse_root(LOGISTIC_RIDGE / xp.maximum(usual_variance, MIN_SQUARES))
        preconditioner = root.T @ root

        def dot(left: Array, right: Array) -> Array:
            return xp.vecdot(left, right)[:, None]

        def improve(before: _Search) -> _Search:
            probabilities = probability_of(xp, before.log_odds)
            variances = probabilities * (1 - probabilities) * weights
            residuals = (responses - probabilities) * weights
            sizes = stratum_sums(xp, variances, strata) + MIN_SQUARES
            of_intercepts = stratum_sums(xp, residuals, strata) / sizes

            gradient = (residuals - variances * of_intercepts) @ self.centred.T - LOGISTIC_RIDGE * before.coefficients
            uphill = gradient @ preconditioner
            momentum = xp.maximum(dot(uphill, gradient - before.gradient), 0) / (before.steepness + TINY)
            direction = uphill + momentum * (before.n_iterations > 0) * before.direction

            change = direction @ self.centred
            change -= stratum_sums(xp, variances * change, strata) / sizes
            slope = dot(gradient, direction)
            length = slope / (dot(variances * change, change) + LOGISTIC_RIDGE * dot(direction, direction) + TINY)
            change = length * change + of_intercepts
            largest_change = xp.max(xp.abs(change), axis=1, keepdims=True)
            share = MAX_LOG_ODDS_CHANGE / xp.maximum(largest_change, MAX_LOG_ODDS_CHANGE)
            return _Search(
                coefficients=before.coefficients + share * length * direction,
                gradient=gradient,
                direction=direction,
                steepness=dot(uphill, gradient),
                log_odds=before.log_odds + share * change,
                gain=xp.mean(length * slope + xp.sum(residuals * of_intercepts, axis=1, keepdims=True)),
                n_iterations=before.n_iterations + 1,
            )

        def goes_on(so_far: _Search) -> Array:
            return (so_far.gain > CONVERGED_CHI_SQUARE) & (so_far.n_iterations < MAX_ITERATIONS)

        zeros = xp.zeros((responses.shape[0], self.terms.shape[0]), dtype=responses.dtype)
        gain = xp.asarray(self.terms.shape[0], dtype=responses.dtype)
        steepness = xp.ones_like(responses[:, :1])
        start = _Search(zeros, zeros, zeros, steepness, log_odds_of(xp, shares), gain, xp.asarray(0))
        return self.control.while_loop(goes_on, improve, start).log_odds
