"""The one fitting routine: a linear or logistic regression, by Newton's method.

A regression has an intercept for each stratum, or else one for all rows. These are not among its terms, since taking
each stratum's mean from the terms has the same effect. The arithmetic is in the dtype of the terms.
"""

from typing import NamedTuple

from dsel._kernel.rounding import TINY
from dsel._kernel.scatter import count_of_keys, sum_by_key
from dsel._rule.engine import Control
from dsel._typing import Array, BoolScalar, FloatScalar, Namespace

MAX_ITERATIONS = 25

# Beyond these log-odds a row's class counts as settled. No iteration moves any other row by more than the second
# number, since the curvature is a poor guide that far away.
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


def _information_of(xp: Namespace, terms: Array, weights: Array, ridge: FloatScalar) -> Array:
    scaled = terms * xp.sqrt(weights)
    gram = scaled @ scaled.T
    return with_ridge(xp, gram, xp.linalg.diagonal(gram), ridge)


def orthonormal_basis(control: Control, terms: Array, rows: Rows) -> Array:
    """Give series Q (terms, rows) that span the centred terms, and for which Q W Q' = I. Some may be all zeros."""
    within_strata = centred(control.xp, terms, rows)
    return control.inverse_root(_information_of(control.xp, within_strata, rows.weights, MIN_SQUARES)) @ within_strata


class Fit(NamedTuple):
    coefficients: Array  # (terms,)
    predictors: Array  # (rows,) the log-odds, or the prediction itself
    last_step: Array  # (terms,) if it is still large, some terms separate the classes
    goes_on: Array  # ()
    n_iterations: Array  # ()


def probability_of(xp: Namespace, log_odds: Array) -> Array:
    """The logistic function. It is kept from 0 by far less than matters, since subnormal floats are slow."""
    return 1 / (1 + xp.exp(xp.minimum(xp.negative(log_odds), 2 * SETTLED_LOG_ODDS)))


def fit(
    control: Control,
    terms: Array,
    response: Array,
    rows: Rows,
    is_linear: BoolScalar,
    ridge: FloatScalar,
    tolerance: float,
) -> Fit:
    """Regress a response (rows,) on some terms (terms, rows). Unless it `is_linear`, the response is a share.

    The fit ends once a step has gained a chi-square of less than `tolerance`.
    """
    xp = control.xp

    def improve(before: Fit) -> Fit:
        probabilities = probability_of(xp, before.predictors)
        variances = xp.where(is_linear, 1, probabilities * probability_of(xp, xp.negative(before.predictors)))
        residuals = response - xp.where(is_linear, before.predictors, probabilities)
        weighted = Rows(rows.weights * variances, rows.strata)

        within_strata = centred(xp, terms, weighted)
        gradient = within_strata @ (rows.weights * residuals) - ridge * before.coefficients
        step = control.solve(_information_of(xp, within_strata, weighted.weights, ridge), gradient)
        change = step @ within_strata + stratum_means(xp, (residuals / variances)[None, :], weighted)[0]

        share = xp.where(is_linear, 1, _trusted_share(xp, before.predictors, change * (rows.weights > 0)))
        has_gained = xp.sum(weighted.weights * change * change) > tolerance
        return Fit(
            coefficients=before.coefficients + share * step,
            predictors=before.predictors + share * change,
            last_step=step,
            goes_on=has_gained & xp.logical_not(is_linear) & (before.n_iterations < MAX_ITERATIONS),
            n_iterations=before.n_iterations + 1,
        )

    means = stratum_means(xp, response[None, :], rows)[0] + xp.zeros_like(response)
    log_odds = xp.log((xp.abs(means) + TINY) / (xp.abs(1 - means) + TINY))
    zeros = xp.zeros(terms.shape[0], dtype=terms.dtype)
    start = Fit(
        coefficients=zeros,
        predictors=xp.where(is_linear, means, xp.clip(log_odds, -SETTLED_LOG_ODDS, SETTLED_LOG_ODDS)),
        last_step=zeros,
        goes_on=xp.asarray(terms.shape[0] > 0),
        n_iterations=xp.asarray(1),
    )
    return control.while_loop(lambda so_far: so_far.goes_on, improve, start)


def _trusted_share(xp: Namespace, log_odds: Array, change: Array) -> Array:
    """Give the share of a step that may be taken."""
    stays_settled = (xp.abs(log_odds) >= SETTLED_LOG_ODDS) & (xp.sign(log_odds) * change >= 0)
    largest_change = xp.max(xp.where(stays_settled, 0, xp.abs(change)))
    return MAX_LOG_ODDS_CHANGE / xp.maximum(largest_change, MAX_LOG_ODDS_CHANGE)
