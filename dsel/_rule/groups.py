"""Rows that belong together. A column and the residual each split into the group's mean and the rest.

The usual tests compare the rests, and shuffle within the groups. The tests here compare the means between groups, but
only where the others cannot speak. They flip each group's sign, since a mean's scatter depends on its group's size.
"""

from typing import NamedTuple

from dsel._kernel.arrays import argsort_below
from dsel._kernel.backend import Backend
from dsel._kernel.rounding import TINY
from dsel._kernel.scatter import count_by_key, count_of_keys, first_row_by_key, sum_by_key
from dsel._kernel.shuffles import random_words
from dsel._rule.cells import bins_of_prediction, first_cells
from dsel._rule.engine import Control
from dsel._rule.model import Model
from dsel._rule.picks import Terms
from dsel._rule.regression import Rows, centred, stratum_sums
from dsel._rule.residual import MIN_UNEXPLAINED_SHARE, Residual, residual_of
from dsel._rule.target import Target
from dsel._typing import Array, Namespace

# Groups are compared if the target varies within less than this share of them...
MIN_SHARE_OF_VARYING_GROUPS = 1 / 5
# ...or if less than this share of a column's variance lies within them.
MIN_SHARE_WITHIN = 0.02

ROUNDED_ZERO_VARIANCE = 1e-11  # of a response within a stratum


class Grouping(NamedTuple):
    """Where the rows of each group lie, once they are sorted. Inside a trace, many groups are empty."""

    of_row: Array  # (rows,)
    row_order: Array  # (rows,)
    bounds: Array  # (groups + 1,)


def grouping_of(xp: Namespace, group_of_row: Array) -> Grouping:
    n_groups = count_of_keys(group_of_row, limit=group_of_row.shape[0])
    bounds = xp.cumulative_sum(count_by_key(xp, group_of_row, n_groups), dtype=xp.int32, include_initial=True)
    return Grouping(group_of_row, argsort_below(xp, group_of_row, n_groups), bounds)


def group_means(backend: Backend, grouping: Grouping, terms: Array) -> Array:
    """Give the means (groups, terms) of some centred terms (rows, terms) on a device."""
    xp = backend.xp
    totals = xp.cumulative_sum(backend.take(terms, grouping.row_order, axis=0), axis=0, include_initial=True)
    sizes = xp.astype(xp.maximum(xp.diff(grouping.bounds), 1), xp.float32)
    return xp.diff(backend.take(totals, grouping.bounds, axis=0), axis=0) / sizes[:, None]


def varies_within(xp: Namespace, target: Target, strata: Array) -> Array:
    """Mark the rows in whose stratum the target varies. The others can say nothing within it."""
    rows = Rows(xp.astype(target.rows, xp.float32), strata)
    squares = xp.sum(centred(xp, target.responses, rows) ** 2, axis=0) * rows.weights
    sums = stratum_sums(xp, xp.stack([squares, rows.weights]), strata)
    return sums[0] > ROUNDED_ZERO_VARIANCE * sums[1]


def within_can_speak(xp: Namespace, target: Target, group_of_row: Array) -> Array:
    """Say whether the target varies within enough of the groups."""
    sizes = stratum_sums(xp, xp.astype(target.rows, xp.float32)[None, :], group_of_row)[0]
    share_of_group = target.rows / xp.maximum(sizes, 1)
    n_varying = xp.round(xp.sum(share_of_group * varies_within(xp, target, group_of_row)))
    return n_varying >= MIN_SHARE_OF_VARYING_GROUPS * xp.round(xp.sum(share_of_group))


class Between(NamedTuple):
    """The comparison of the groups' means. Each group counts once, whatever its size."""

    grouping: Grouping
    residual: Residual  # with a row for each group
    places: Array  # (groups,) among the random words: that of the group's first row
    is_always_made: Array  # () whether the target varies within too few groups
    rows: Array  # (rows,) 1 for those in use
    weight_of_small_groups: Array  # (responses,) turns a term's squares within the groups into extra variance


def compare_between(control: Control, target: Target, terms: Terms) -> tuple[Between, Array]:
    """Fit the model to the means of the groups. Also give the bins (rows,) of its prediction."""
    xp = control.xp
    group_of_row = first_cells(xp, target.rows, target.groups)
    n_rows = group_of_row.shape[0]
    n_groups = count_of_keys(group_of_row, limit=n_rows)
    in_use = xp.astype(target.rows, xp.float32)
    sizes = sum_by_key(xp, group_of_row, in_use[None, :], n_groups)[0]

    def means_of(values: Array) -> Array:
        sums = sum_by_key(xp, group_of_row, xp.reshape(values * in_use, (-1, n_rows)), n_groups)
        return xp.reshape(sums / xp.maximum(sizes, 1), (*values.shape[:-1], n_groups))

    of_groups = target._replace(rows=sizes > 0, responses=means_of(target.responses))
    groups = Rows(xp.astype(of_groups.rows, xp.float32))
    model = Model(control, Terms(means_of(terms.plain), means_of(terms.curves)), groups)
    prediction = model.predict(of_groups.responses, target.is_measured)
    residuals = centred(xp, prediction.residuals, groups) * groups.weights

    first_rows = xp.minimum(first_row_by_key(xp, group_of_row, n_groups), n_rows - 1)
    between = Between(
        grouping=grouping_of(xp, group_of_row),
        residual=residual_of(control, of_groups, residuals, prediction.terms, groups),
        places=places_of(xp, target.rows)[first_rows],
        is_always_made=xp.logical_not(within_can_speak(xp, target, group_of_row)),
        rows=in_use,
        weight_of_small_groups=_weight_of_small_groups(xp, residuals, sizes),
    )
    predictors = prediction.predictors[:, group_of_row]
    return between, bins_of_prediction(xp, predictors, target.is_measured, first_cells(xp, target.rows), target.rows)


def _weight_of_small_groups(xp: Namespace, residuals: Array, sizes: Array) -> Array:
    """Give the variance that a term's sum gains for each unit of its squares within the groups.

    The mean of a small group scatters more, which counts if those groups also have the large residuals.
    """
    is_present = xp.astype(sizes > 0, xp.float32)
    inverse_sizes = is_present / xp.maximum(sizes, 1)
    above_average = inverse_sizes - xp.sum(inverse_sizes) / (xp.sum(is_present) + TINY)
    n_free_rows = xp.maximum(xp.sum(sizes - is_present), 1)
    return xp.maximum(xp.sum(residuals**2 * above_average, axis=1), 0) / n_free_rows


def places_of(xp: Namespace, rows: Array) -> Array:
    """Number the rows of a mask from 0, so that their random words are those of a table that holds only them."""
    return xp.cumulative_sum(xp.astype(rows, xp.int32), dtype=xp.int32) - 1


def flipped_residuals(backend: Backend, between: Between, keys: Array | None) -> Array:
    """Give the real residual, and then one with random signs for each key: (members x responses, groups)."""
    xp = backend.xp
    values = between.residual.values.T
    if keys is None:
        return values
    signs = 1 - 2 * xp.astype(random_words(keys, between.places) < 0, xp.float32)
    return xp.concat([values, xp.reshape(signs[:, None, :] * values, (-1, values.shape[1]))])


def sums_between(backend: Backend, between: Between, flipped: Array, terms: Array) -> tuple[Array, Array]:
    """Give the sums and the variances of `score_statistic` for some centred terms (rows, terms).

    Both are 0 for a term that varies enough within the groups to be tested there.
    """
    xp = backend.xp
    residual = between.residual
    means = group_means(backend, between.grouping, terms)
    within = terms - backend.take(means, between.grouping.of_row, axis=0)
    squares_within = _weighted_sum(backend, between.rows, within**2)
    share_within = squares_within / (_weighted_sum(backend, between.rows, terms**2) + TINY)
    is_made = between.is_always_made | (share_within < MIN_SHARE_WITHIN)

    means = means - _weighted_sum(backend, residual.weights, means) / residual.n_rows
    means = means * xp.astype(is_made, xp.float32)
    rest = means - backend.matmul(residual.basis, backend.matmul(residual.basis.T, means))
    squares = xp.maximum(
        _weighted_sum(backend, residual.weights, rest * rest),
        MIN_UNEXPLAINED_SHARE * _weighted_sum(backend, residual.weights, means * means),
    )
    by_model = residual.variances[:, None] * squares + between.weight_of_small_groups[:, None] * squares_within
    # The sandwich variance needs no model. Alone, it is too low where a rare value misses a class.
    sandwich = backend.matmul(residual.values.T**2, rest * rest) / residual.free_share
    variances = xp.maximum(sandwich, by_model)
    return xp.reshape(backend.matmul(flipped, rest), (-1, *variances.shape)), variances


def _weighted_sum(backend: Backend, weights: Array, values: Array) -> Array:
    return backend.matmul(weights[None, :], values)[0, :]
