"""The residual that is shuffled, and the score test of a term against it.

With the residual r, each row's variance W, and a basis Q of the picks' terms for which Q'WQ = I, a term x has

    rest = x - Q Q'W x,        z² = (r' rest)² / (rest' W rest).

The z² of several responses are added up.
"""

from typing import NamedTuple

from dsel._kernel.rounding import TINY
from dsel._rule.engine import Control
from dsel._rule.regression import Rows, orthonormal_basis, stratum_sums
from dsel._rule.target import Target
from dsel._typing import Array, BoolScalar, Namespace

# A term counts as having at least this share of its variance left beside the picks. Otherwise a near copy of a pick
# would magnify the little that the pick's own terms fail to fit.
MIN_UNEXPLAINED_SHARE = 0.01

MIN_FREE_SHARE = 0.05  # of the rows. A model that has used up more of them leaves nothing to test


class Residual(NamedTuple):
    values: Array  # (rows, responses) what the cells and the picks' terms leave of each response
    weights: Array  # (rows,) W. Its mean is 1 in the rows that count
    basis: Array  # (rows, terms) Q
    variances: Array  # (responses,) in a row of weight 1
    # (responses,) what each z² counts. Weights of 1 - share make the sum over the classes about a chi-square.
    class_weights: Array
    row_variance: Array  # () what one extreme row brings: the square of the residual of the rarest class
    free_share: Array  # () of the residual's degrees of freedom that the terms leave
    n_rows: Array  # () in use


def residual_of(
    control: Control, target: Target, residuals: Array, terms: Array, rows: Rows, cells_hold_terms: BoolScalar = False
) -> Residual:
    """Make residuals (responses, rows) ready for the tests. The weights of `rows` are their variances, in any unit.

    If the `cells_hold_terms`, those are constant in each cell, and cost no further rows.
    """
    xp = control.xp
    n_counted = xp.sum(rows.weights > 0, dtype=xp.float32)
    weights = rows.weights / (xp.sum(rows.weights) + TINY) * n_counted
    if rows.strata is not None:  # a column loses one row in each stratum, when it is centred there
        sizes = stratum_sums(xp, xp.astype(target.rows, xp.float32)[None, :], rows.strata)[0]
        weights = weights * sizes / xp.maximum(sizes - 1, 1)

    basis = orthonormal_basis(control, terms, Rows(weights, rows.strata))
    return residual_beside(xp, target, residuals, weights, basis, cells_hold_terms)


def residual_beside(
    xp: Namespace, target: Target, residuals: Array, weights: Array, basis: Array, cells_hold_terms: BoolScalar = False
) -> Residual:
    """Do the same, with W and Q at hand."""
    n_counted = xp.sum(weights > 0, dtype=xp.float32)
    residuals = residuals - (residuals @ basis) @ basis.T * weights
    leverages = weights * xp.vecdot(basis, basis)
    used_share = xp.where(cells_hold_terms, 0, xp.sum(weights * leverages) / (n_counted + TINY))
    free_share = xp.maximum(1 - used_share, MIN_FREE_SHARE)
    variances = xp.sum(residuals * residuals, axis=1) / (n_counted * free_share + TINY)

    n_rows = xp.sum(target.rows, dtype=xp.float32)
    class_shares = xp.sum(target.responses * target.rows, axis=1) / n_rows
    return Residual(
        values=residuals.T,
        weights=weights,
        basis=basis,
        variances=variances,
        class_weights=1 - class_shares if residuals.shape[0] > 1 else xp.ones_like(class_shares),
        row_variance=xp.where(
            target.is_measured, variances[0] + TINY, xp.max(xp.maximum(class_shares, 1 - class_shares)) ** 2
        ),
        free_share=free_share,
        n_rows=n_rows,
    )


class Statistic(NamedTuple):
    """A test of some columns, on the scale of a chi-square. It is not made where `by_chance` is 0."""

    values: Array  # (members, columns) for the real target, and then for each shuffle
    by_chance: Array  # (columns,) their mean over the shuffles


def score_statistic(xp: Namespace, residual: Residual, sums: Array, variances: Array, half_range: Array) -> Statistic:
    """Add up z², from the sums r' rest (members, responses, columns) and their variances (responses, columns).

    When a rare value meets a rare class, z can be huge by chance, and a few such columns would set a threshold that no
    other can reach. So each variance gains what one more row with an extreme value would bring.
    """
    weights = residual.class_weights[:, None] / (variances + residual.row_variance * half_range**2)
    values = xp.sum(sums * sums * weights, axis=1)
    # A shuffle loses the share that lies along the picks' terms, where the real residual has none.
    values = xp.concat([values[:1, :], values[1:, :] / residual.free_share])
    return Statistic(values, xp.sum(variances * weights, axis=0))
