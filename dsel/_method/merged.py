"""Merged cells, for when the exact ones have run out of rows.

A model predicts the target from the picks, and rows with about the same predictions share a cell. Within such a cell
the picks say almost nothing more about the target, just as in an exact cell, but it holds far more rows.

The predictions are compared on a scale where one row's noise has a variance of 1/4. For a probability, that is its
square root.
"""

from typing import NamedTuple

from dsel._kernel.cells import Cells, arrange_cells, split_cells
from dsel._kernel.rounding import TINY
from dsel._kernel.scatter import count_of_keys, look_up_by_key, rows_to_work_on, sum_by_key, with_entries
from dsel._method.driver import Driver
from dsel._method.model import fit_model
from dsel._method.picks import Picks
from dsel._method.response import ClassResponse, MeasuredResponse
from dsel._typing import Array, BoolScalar, Namespace

# In standard errors: what the differences between the predictions within the cells may add to a test statistic.
# A quarter of one hardly changes an error rate. It is an aim and no bound, since small cells are left as they are.
MAX_LEAK = 0.25

# A smaller cell is not halved, since a test loses one row's worth of information in every cell.
MIN_ROWS_TO_HALVE = 10

# Strata such as matched sets are small to begin with, so there any cell with two rows may be halved.
MIN_ROWS_TO_HALVE_IN_STRATA = 2

# The picks count as affecting the spread from this T on, which chance reaches less than one time in ten. Splitting the
# cells by a spread that is only noise would cost power.
MIN_T_OF_SPREAD = 1.0

# Predictions that are closer than this count as equal. Rounding differs between backends, and must not part them.
TIED_PREDICTIONS = 1e-4


def group_by_prediction(
    driver: Driver, cells: Cells, picks: Picks, is_given: Array, start: Array, is_needed: BoolScalar
) -> tuple[Cells, Array]:
    """Fit the model to the picks in the mask `is_given`, and split the cells `start` (rows,) by its predictions.

    `cells` bring the class. The second result is the model's weights, from which the next fit can start. Unless
    `is_needed`, no loop makes any trip.
    """
    xp = driver.xp
    target = driver.measured_target
    is_classes = target is None or target.is_two_classes

    def for_classes() -> tuple[Array, Array]:
        response = ClassResponse(xp, cells.y, cells.n_classes if target is None else 2)
        return _split_for_classes(driver, response, picks, is_given, start, is_needed & is_classes)

    def for_measurement() -> tuple[Array, Array]:
        assert target is not None
        response = MeasuredResponse(xp, target.scores)
        return _split_for_measurement(driver, response, picks, is_given, start, is_needed & xp.logical_not(is_classes))

    cell_of_row, weights = driver.cond(is_classes, for_classes, for_measurement)
    return arrange_cells(xp, cell_of_row, cells.y, cells.n_classes), weights


def _split_for_classes(
    driver: Driver, response: ClassResponse, picks: Picks, is_given: Array, start: Array, is_needed: BoolScalar
) -> tuple[Array, Array]:
    """Give each row's new cell, and the model's weights."""
    model = fit_model(driver, response, picks, is_given, is_needed)
    return _halve_until_even(driver, picks, response.on_even_scale(model.predictions), start, is_needed), model.weights


def _split_for_measurement(
    driver: Driver, response: MeasuredResponse, picks: Picks, is_given: Array, start: Array, is_needed: BoolScalar
) -> tuple[Array, Array]:
    """Do the same for a measured target, whose predicted spread splits the cells too."""
    n_responses = picks.model_weights.shape[0]  # a trace has room for two classes, and here repeats the one response
    picks = picks._replace(model_weights=picks.model_weights[:1])
    model = fit_model(driver, response, picks, is_given, is_needed)
    cell_of_row = _halve_until_even(driver, picks, response.on_even_scale(model.predictions), start, is_needed)
    spread = _predict_spread(driver, picks, is_given, response.observed - model.predictions, cell_of_row, is_needed)
    cell_of_row = _halve_until_even(driver, picks, spread, cell_of_row, is_needed)
    return cell_of_row, driver.xp.concat([model.weights] * n_responses)


def _predict_spread(
    driver: Driver, picks: Picks, is_given: Array, residuals: Array, cell_of_row: Array, is_needed: BoolScalar
) -> Array:
    """Predict the size of a measured target's residuals (1, rows), beyond what their cells say, or else give zeros.

    Where the spread is wide, more rows fall into the lowest and the highest class. A test of levels would credit that
    to any column that follows the pick, so such rows must not share a cell with those of a narrow spread.
    """
    xp = driver.xp
    sizes, _ = _deviations_from_cell_means(xp, xp.abs(residuals), cell_of_row)
    response = MeasuredResponse(xp, sizes[0, :] / (xp.std(sizes) + TINY))
    without_start = picks._replace(model_weights=picks.model_weights[:, :0])  # the target's weights are no guide here
    model = fit_model(driver, response, without_start, is_given, is_needed)
    predictions = response.on_even_scale(model.predictions)
    chi_square = 4 * xp.sum(predictions * predictions)  # on this scale, one row's noise has a variance of 1/4
    n_terms = xp.count_nonzero(model.weights)  # at least its degrees of freedom
    is_significant = xp.sqrt(chi_square) - xp.sqrt(n_terms) > MIN_T_OF_SPREAD
    return xp.where(is_significant, predictions, 0)


class _Halving(NamedTuple):
    """The cells after some rounds of halving. They are numbered from 0 without gaps."""

    cell_of_row: Array  # (rows,)
    open_rows: Array  # the indices of at least the rows in the cells that the last round has made
    deviations: Array  # (responses, open rows) their predictions, less an amount that is the same within each cell
    goes_on: Array  # whether the last round split any cell


def _halve_until_even(driver: Driver, picks: Picks, predictions: Array, start: Array, is_needed: BoolScalar) -> Array:
    """Halve the cells again and again, until the predictions (responses, rows) are nearly equal within each.

    Rows that agree in all picks have equal predictions, so they stay together. No cell crosses one of `start`.
    """
    xp = driver.xp
    n_rows = predictions.shape[1]
    min_rows = MIN_ROWS_TO_HALVE if picks.strata is None else MIN_ROWS_TO_HALVE_IN_STRATA
    squares_by_cell, start_sizes = _sums_of_squares(xp, predictions, start)
    max_variance = _allowed_variance(xp, xp.sum(squares_by_cell), n_rows)

    def halve(halving: _Halving) -> _Halving:
        """In each loose cell, find the response whose prediction varies most. Split at that prediction's mean."""
        cell = halving.cell_of_row[halving.open_rows]  # (open rows,)
        deviations, cell_sizes = _deviations_from_cell_means(xp, halving.deviations, cell)
        n_cells = cell_sizes.shape[0]
        sums_of_squares = sum_by_key(xp, cell, deviations * deviations, n_cells)  # (responses, cells)
        is_loose = (xp.sum(sums_of_squares, axis=0) > max_variance * cell_sizes) & (cell_sizes >= min_rows)
        most_varied = xp.argmax(sums_of_squares, axis=0)
        is_above_mean = deviations[most_varied[cell], xp.arange(cell.shape[0])] > 0

        n_above_mean = sum_by_key(xp, cell, xp.astype(is_above_mean, xp.float32)[None, :], n_cells)[0]
        is_split = is_loose & (n_above_mean > 0) & (n_above_mean < cell_sizes)
        upper_half = xp.max(halving.cell_of_row) + xp.cumulative_sum(is_split, dtype=xp.int32)  # its new number
        new_cell = xp.where(is_split[cell] & is_above_mean, upper_half[cell], cell)
        still_open = rows_to_work_on(xp, is_split[cell], new_cell)  # a cell that is left whole stays whole
        return _Halving(
            cell_of_row=with_entries(halving.cell_of_row, halving.open_rows, new_cell),
            open_rows=halving.open_rows[still_open],
            deviations=look_up_by_key(deviations, still_open),
            goes_on=xp.any(is_split),
        )

    all_rows = xp.arange(n_rows, dtype=xp.int32)
    by_class = _split_by_likeliest_class(xp, predictions, start, is_loose=squares_by_cell > max_variance * start_sizes)
    order = rows_to_work_on(xp, xp.ones(n_rows, dtype=xp.bool), by_class)
    first = _Halving(by_class, order, look_up_by_key(predictions, order), goes_on=xp.asarray(is_needed))
    last = driver.while_loop(lambda halving: halving.goes_on, halve, first)
    return split_cells(xp, last.cell_of_row, xp.zeros_like(all_rows), n_levels=1)  # numbers them by their first rows


def _split_by_likeliest_class(xp: Namespace, predictions: Array, cell_of_row: Array, is_loose: Array) -> Array:
    """Split the cells of a mask by the class that the model predicts, however small they are.

    Halving would peel off one class in each round. And it would end with small cells that lie across the boundary of
    two classes which the picks tell apart. Any column that follows the picks would be picked for doing the same.
    """
    n_responses = predictions.shape[0]
    if n_responses == 1:
        return xp.astype(cell_of_row, xp.int32)
    is_likeliest = predictions >= xp.max(predictions, axis=0) - TIED_PREDICTIONS
    return split_cells(xp, cell_of_row, xp.argmax(is_likeliest, axis=0) * is_loose[cell_of_row], n_responses)


def _allowed_variance(xp: Namespace, total_sum_of_squares: Array, n_rows: int) -> Array:
    """Give the variance of the predictions that may remain within a cell.

    The danger is a candidate that is correlated with the picks, and so with the model's predictions, but adds nothing.
    Let S be the sum of squares of the predictions before any halving. One row's noise has a variance of 1/4,
    so the pooled test could give such a candidate up to z = 2 sqrt(S).

    Cells with a variance v leave it the share v x rows / S of its covariance with the class. A real column varies
    mostly for other reasons than the prediction, so its standard error hardly shrinks, and z falls to that share too.
    Setting what is left of z to MAX_LEAK gives

        v = MAX_LEAK x sqrt(S / 4) / rows.
    """
    return MAX_LEAK * xp.sqrt(total_sum_of_squares / 4) / n_rows + TINY


def _sums_of_squares(xp: Namespace, predictions: Array, cell_of_row: Array) -> tuple[Array, Array]:
    """Give each cell's sum of squared deviations over all responses, and its number of rows."""
    deviations, cell_sizes = _deviations_from_cell_means(xp, predictions, cell_of_row)
    squares = xp.sum(deviations * deviations, axis=0, keepdims=True)
    return sum_by_key(xp, cell_of_row, squares, cell_sizes.shape[0])[0], cell_sizes


def _deviations_from_cell_means(xp: Namespace, predictions: Array, cell_of_row: Array) -> tuple[Array, Array]:
    """Give the values (responses, rows) less the mean of their cell, and the number of rows in each cell."""
    n_cells = count_of_keys(cell_of_row, limit=cell_of_row.shape[0])
    ones = xp.ones_like(predictions[:1])
    cell_sizes = sum_by_key(xp, cell_of_row, ones, n_cells)[0]
    cell_means = sum_by_key(xp, cell_of_row, predictions, n_cells) / xp.maximum(cell_sizes, 1)
    return predictions - look_up_by_key(cell_means, cell_of_row), cell_sizes
