"""The mixed model, for rows that are related. Its score test is the usual one, of whitened terms and residuals.

A class has a variance that depends on its predicted share. So its residual is first divided by the root of that
variance, and each term is multiplied by it. The kinship then describes what is left (a quasi-likelihood).
"""

from typing import NamedTuple

from dsel._kernel.kinship import Kinship, whitened
from dsel._kernel.rounding import TINY
from dsel._kernel.shortcuts import indices_to_work_on
from dsel._rule.engine import Control
from dsel._rule.model import Prediction
from dsel._rule.regression import MIN_SQUARES, Rows, centred, information_of, probability_of
from dsel._rule.residual import Residual, residual_beside, residual_of
from dsel._rule.target import Target
from dsel._typing import Array, Namespace

# The ratio of the kinship's variance to the rest is sought between these logarithms: shares of 0.01% and 98%.
LOG_RATIO_RANGE = (-9.0, 4.0)
N_RATIOS_TRIED = 8  # in each round. The next round searches around the best of them
LOG_RATIO_PRECISION = 0.05

# The leading eigenvectors stand for *ancestries*: at most so many, and one for each so many rows.
MAX_ANCESTRIES = 10
ROWS_PER_ANCESTRY = 50
# An ancestry may differ in its target by more than its genes explain, as by its diet. If the whitened residual has
# such a z along it, it becomes a term.
MAX_Z_OF_ANCESTRY = 3

# Added to each row's variance, as a share of the mean. A row that defies a sure prediction would otherwise be huge.
VARIANCE_FLOOR = 0.05


class Related(NamedTuple):
    """How a column's term is whitened: it is multiplied by the scale, and then by V^(-1/2)."""

    kinship: Kinship
    ratio: Array  # ()
    scale: Array  # (rows,)


class MixedFit(NamedTuple):
    related: Related
    residual: Residual  # whitened. So its rows are independent, and can be shuffled
    # The same, whitened once more. Its product with a plain term is that term's score, but its variance is only rough.
    for_plain_terms: Residual


def ancestries_of(xp: Namespace, kinship: Kinship) -> Array:
    """Give them as terms (ancestries, rows) with a variance of 1. Some may be all zeros."""
    n_rows = xp.sum(kinship.rows, dtype=xp.float32)
    leading = kinship.vectors[:, :MAX_ANCESTRIES].T
    is_used = (xp.arange(leading.shape[0]) < n_rows // ROWS_PER_ANCESTRY) & (kinship.sizes[:MAX_ANCESTRIES] > 1)
    return leading * xp.sqrt(n_rows) * is_used[:, None]


def outlying_ancestries(control: Control, kinship: Kinship, responses: Array, terms: Array) -> Array:
    """Give those that the mixed model of `estimate_ratio` does not explain."""
    xp = control.xp
    ratio = estimate_ratio(control, kinship, responses, terms)
    residuals, _ = _whitened_fit(control, kinship, ratio, responses, terms)
    ancestries = ancestries_of(xp, kinship)
    z = residuals @ ancestries.T / xp.sqrt(xp.vecdot(residuals, residuals) + TINY)[:, None]
    is_outlying = xp.max(xp.abs(z), axis=0) > MAX_Z_OF_ANCESTRY
    return (ancestries * is_outlying[:, None])[indices_to_work_on(xp, is_outlying)]


def _whitened_fit(
    control: Control, kinship: Kinship, ratio: Array, responses: Array, terms: Array
) -> tuple[Array, Array]:
    """Give the whitened residuals (responses, rows), and a basis (rows, terms) of the whitened terms."""
    white = whitened(control.xp, kinship, ratio, control.xp.concat([responses, terms]))
    n_responses = responses.shape[0]
    basis = _basis_of(control, white[n_responses:])
    return white[:n_responses] - white[:n_responses] @ basis @ basis.T, basis


def fit_mixed_model(
    control: Control, target: Target, kinship: Kinship, prediction: Prediction, log_odds: Array, ahead: Array | None
) -> MixedFit:
    """Whiten what a regression on all the kinship's rows has left. Only the target's rows keep their residual.

    `log_odds` (responses, rows) set the variances of classes. The term `ahead` (rows,) joins the others while the
    ratio is estimated, so that the kinship cannot absorb it.
    """
    xp = control.xp
    rows = Rows(xp.astype(kinship.rows, xp.float32))
    n_rows = xp.sum(rows.weights)
    probabilities = probability_of(xp, log_odds)
    variances = xp.sum(probabilities * (1 - probabilities), axis=0)
    variances = variances + VARIANCE_FLOOR * (variances @ rows.weights) / n_rows + TINY
    spread = xp.where(target.is_measured, 1, xp.sqrt(variances))
    scale = spread * rows.weights
    residuals = prediction.residuals / spread
    terms = xp.concat([rows.weights[None, :], centred(xp, prediction.terms, rows)]) * scale

    terms = xp.concat([terms, outlying_ancestries(control, kinship, residuals, terms) * scale])
    with_ahead = terms if ahead is None else xp.concat([terms, (ahead * scale)[None, :]])
    ratio = estimate_ratio(control, kinship, residuals, with_ahead)
    # With this factor, whitening leaves the weight of an average row as it was.
    factor = xp.sqrt(n_rows / (n_rows - xp.sum(absorbed_shares(kinship, ratio))))
    white_residuals, basis = _whitened_fit(control, kinship, ratio, factor * residuals, terms)
    residual = residual_beside(xp, target, white_residuals * target.rows, rows.weights, basis)

    in_use = Rows(xp.astype(target.rows, xp.float32))
    twice = factor * scale * whitened(xp, kinship, ratio, residual.values.T)
    for_plain_terms = residual_of(control, target, centred(xp, twice, in_use) * target.rows, prediction.terms, in_use)
    return MixedFit(Related(kinship, ratio, factor * scale), residual, for_plain_terms)


def absorbed_shares(kinship: Kinship, ratio: Array) -> Array:
    """Give the share of a series's squares along each eigenvector that whitening takes away."""
    return 1 - 1 / (1 + ratio * kinship.sizes)


def estimate_ratio(control: Control, kinship: Kinship, responses: Array, terms: Array) -> Array:
    """Estimate the ratio by restricted maximum likelihood (REML). It is the same for all responses (responses, rows).

    The terms (terms, rows) must include the intercept. With X as their basis, the log-likelihood is

        -(ln |V| + ln |X'V⁻¹X| + (rows - terms) ln(the squares of the whitened residual)) / 2.
    """
    xp = control.xp
    basis = _basis_of(control, terms)
    residuals = responses - responses @ basis @ basis.T
    squares = xp.vecdot(residuals, residuals)
    n_free_rows = xp.sum(kinship.rows, dtype=basis.dtype) - xp.sum(basis * basis)
    rotated_basis = basis.T @ kinship.vectors
    rotated_residuals = residuals @ kinship.vectors
    steps = xp.arange(N_RATIOS_TRIED, dtype=basis.dtype) / (N_RATIOS_TRIED - 1)

    def narrowed(bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        lowest, highest = bounds
        log_ratios = lowest + (highest - lowest) * steps
        absorbed = absorbed_shares(kinship, xp.exp(log_ratios)[:, None])  # (ratios, rank)
        lost = rotated_basis * absorbed[:, None, :]
        roots = control.inverse_root(xp.eye(basis.shape[1], dtype=basis.dtype) - lost @ rotated_basis.T)
        explained = xp.sum((roots @ (lost @ rotated_residuals.T)) ** 2, axis=1)  # (ratios, responses)
        share_left = 1 - (absorbed @ rotated_residuals.T**2 + explained) / (squares + TINY)
        log_squares = xp.sum(xp.log(xp.maximum(share_left, TINY)), axis=1) / xp.maximum(xp.sum(squares > 0), 1)
        log_determinants = xp.sum(xp.log(1 - absorbed), axis=1) + 2 * xp.sum(xp.log(xp.linalg.diagonal(roots)), axis=1)
        best = xp.argmax(log_determinants - n_free_rows * log_squares)
        return log_ratios[xp.maximum(best - 1, 0)], log_ratios[xp.minimum(best + 1, N_RATIOS_TRIED - 1)]

    whole_range = xp.asarray(LOG_RATIO_RANGE, dtype=basis.dtype)
    lowest, highest = control.while_loop(
        lambda bounds: bounds[1] - bounds[0] > LOG_RATIO_PRECISION, narrowed, (whole_range[0], whole_range[1])
    )
    return xp.exp((lowest + highest) / 2)


def _basis_of(control: Control, terms: Array) -> Array:
    """Give orthonormal series (rows, terms) that span some terms as they are, with no further intercept."""
    xp = control.xp
    return terms.T @ control.inverse_root(information_of(xp, terms, xp.ones_like(terms[0]), MIN_SQUARES)).T
