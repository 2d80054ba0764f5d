"""Merged cells, for when the exact ones have run out of rows.

A model predicts the class from the picks, and rows with about the same predicted probabilities share a cell. Within
such a cell the picks say almost nothing more about the class, just as in an exact cell, but it holds far more rows.
"""

from typing import NamedTuple

from dsel._kernel.cells import Cells, arrange_cells, split_cells
from dsel._kernel.rounding import TINY
from dsel._kernel.scatter import count_of_keys, sum_by_key
from dsel._method.driver import Driver
from dsel._method.model import fit_model
from dsel._method.picks import Picks, first_cells
from dsel._typing import Array, BoolScalar, Namespace

# In standard errors: what the differences between the probabilities within the cells may add to a test statistic.
# A quarter of one hardly changes an error rate. It is an aim and no bound, since small cells are left as they are.
MAX_LEAK = 0.25

# A smaller cell is not halved, since a test loses one row's worth of information in every cell.
MIN_ROWS_TO_HALVE = 10

# Strata such as matched sets are small to begin with, so there any cell with two rows may be halved.
MIN_ROWS_TO_HALVE_IN_STRATA = 2


def exact_or_merged_cells(
    driver: Driver, exact_cells: Cells, picks: Picks, is_given: Array, merge: BoolScalar
) -> tuple[Cells, Array]:
    """Give the merged cells of the picks in the mask `is_given` if `merge` holds, and else the exact cells.

    The second result is the weights of the latest model, from which the next fit can start.
    """

    def merged() -> tuple[Cells, Array]:
        # Under `jax.vmap` both branches of a condition run. So the loops are told whether their result will be used.
        model = fit_model(driver, exact_cells, picks, is_given, is_needed=merge)
        cell_of_row = _group_by_probability(driver, picks, model.probabilities, is_needed=merge)
        return arrange_cells(driver.xp, cell_of_row, exact_cells.y, exact_cells.n_classes), model.weights

    def exact() -> tuple[Cells, Array]:
        return exact_cells, picks.model_weights

    return driver.cond(merge, merged, exact)


class _Halving(NamedTuple):
    """The cells after some rounds of halving."""

    cell_of_row: Array
    goes_on: Array  # whether the last round split any cell


def _group_by_probability(driver: Driver, picks: Picks, probabilities: Array, is_needed: BoolScalar) -> Array:
    """Halve the cells again and again, until the probabilities (classes, rows) are nearly equal within each.

    Rows that agree in all picks have equal probabilities, so they stay together. No cell crosses a stratum.
    """
    xp = driver.xp
    n_rows = probabilities.shape[1]
    roots = xp.sqrt(probabilities)  # on this scale, a difference weighs the same at any probability
    min_rows = MIN_ROWS_TO_HALVE if picks.strata is None else MIN_ROWS_TO_HALVE_IN_STRATA
    start = first_cells(xp, picks, n_rows)
    max_variance = _allowed_variance(xp, roots, start)

    def halve(halving: _Halving) -> _Halving:
        """In each loose cell, find the class whose probability varies most. Split at that probability's mean."""
        cell_of_row = halving.cell_of_row
        deviations, cell_sizes = _deviations_from_cell_means(xp, roots, cell_of_row)
        sums_of_squares = sum_by_key(xp, cell_of_row, deviations * deviations, cell_sizes.shape[0])  # (classes, cells)
        is_loose = (xp.sum(sums_of_squares, axis=0) > max_variance * cell_sizes) & (cell_sizes >= min_rows)
        most_varied_class = xp.argmax(sums_of_squares, axis=0)
        is_above_mean = deviations[most_varied_class[cell_of_row], xp.arange(n_rows)] > 0
        halved = split_cells(xp, cell_of_row, is_loose[cell_of_row] & is_above_mean, n_levels=2)
        has_more_cells = xp.max(halved) > xp.max(cell_of_row)  # cells are numbered from 0 without gaps
        return _Halving(halved, goes_on=has_more_cells)

    return driver.while_loop(lambda halving: halving.goes_on, halve, _Halving(start, xp.asarray(is_needed))).cell_of_row


def _allowed_variance(xp: Namespace, roots: Array, start: Array) -> Array:
    """Give the variance of the root probabilities that may remain within a cell.

    The danger is a candidate that is correlated with the picks, and so with the model's predictions, but adds nothing.
    Let S be the sum of squares of the root probabilities before any halving. One row's noise on that scale has a
    variance of 1/4, so the pooled test could give such a candidate up to z = 2 sqrt(S).

    Cells with a variance v leave it the share v x rows / S of its covariance with the class. A real column varies
    mostly for other reasons than the prediction, so its standard error hardly shrinks, and z falls to that share too.
    Setting what is left of z to MAX_LEAK gives

        v = MAX_LEAK x sqrt(S / 4) / rows.
    """
    deviations, _ = _deviations_from_cell_means(xp, roots, start)
    total_sum_of_squares = xp.sum(deviations**2)
    return MAX_LEAK * xp.sqrt(total_sum_of_squares / 4) / start.shape[0] + TINY


def _deviations_from_cell_means(xp: Namespace, roots: Array, cell_of_row: Array) -> tuple[Array, Array]:
    """Give the values (classes, rows) less the mean of their cell, and the number of rows in each cell."""
    n_cells = count_of_keys(cell_of_row, limit=cell_of_row.shape[0])
    ones = xp.ones_like(roots[:1])
    cell_sizes = sum_by_key(xp, cell_of_row, ones, n_cells)[0]
    cell_means = sum_by_key(xp, cell_of_row, roots, n_cells) / xp.maximum(cell_sizes, 1)
    return roots - cell_means[:, cell_of_row], cell_sizes
