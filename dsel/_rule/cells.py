"""The cells of a step: exact ones while they hold enough rows, and after that bins of the model's prediction."""

from dsel._kernel.arrays import argsort_below, number_runs
from dsel._kernel.partition import split_cells
from dsel._kernel.scatter import count_by_key, count_of_keys, first_row_by_key, with_entries
from dsel._typing import Array, IntScalar, Namespace

# Cells that hold fewer rows on average can show no further structure, and each of them costs the tests a row.
MIN_ROWS_PER_CELL = 8

# If the picks interact, bins of their prediction would lose that. The exact cells are then kept down to this size,
# or to a row for each class.
MIN_ROWS_WITH_INTERACTIONS = 2

# Within so many bins the prediction hardly varies. Fewer are made if each would hold less than the second number.
MAX_BINS = 24
MIN_ROWS_PER_BIN = 25

# Predictions are rounded to this, so that rows which agree in all picks share a bin in spite of rounding errors.
PREDICTION_STEP = 2.0**-10


def first_cells(xp: Namespace, rows: Array, strata: Array | None = None) -> Array:
    """Give the cells before any pick. The rows outside the mask have one of their own."""
    one_cell = xp.zeros(rows.shape, dtype=xp.int32)
    keys = xp.astype(rows, xp.int32) if strata is None else xp.where(rows, strata + 1, 0)
    return split_cells(xp, one_cell, keys, n_levels=2 if strata is None else rows.shape[0] + 1)


def max_cells_of(xp: Namespace, rows: Array, min_rows: IntScalar = MIN_ROWS_PER_CELL) -> Array:
    """Give the most cells that hold enough rows. That of the rows outside the mask is among them."""
    return xp.maximum(xp.count_nonzero(rows) // min_rows, 1) + xp.logical_not(xp.all(rows))


def hold_enough_rows(xp: Namespace, cell_of_row: Array, rows: Array) -> Array:
    return xp.max(cell_of_row) < max_cells_of(xp, rows)


def are_pure(xp: Namespace, cell_of_row: Array, classes: Array) -> Array:
    """Say whether no cell holds more than one class."""
    first_rows = first_row_by_key(xp, cell_of_row, count_of_keys(cell_of_row, limit=cell_of_row.shape[0]))
    return xp.all(classes == classes[first_rows[cell_of_row]])


def bins_of_prediction(xp: Namespace, predictors: Array, is_linear: Array | bool, start: Array, rows: Array) -> Array:
    """Split some cells by the predicted class, and then into equal bins of how sure that prediction is.

    `predictors` has the shape (responses, rows). A measurement is binned by its prediction. Small cells stay whole.
    """
    n_responses, n_rows = predictors.shape
    rounded = xp.round(predictors / PREDICTION_STEP) * rows
    if n_responses == 1:
        likeliest = (rounded[0] > 0) & xp.logical_not(is_linear)
        index = xp.where(is_linear, rounded[0], xp.abs(rounded[0]))
    else:
        likeliest = xp.argmax(rounded, axis=0)
        index = xp.max(rounded, axis=0)

    may_split = _cell_sizes(xp, start) >= MIN_ROWS_PER_BIN
    by_class = split_cells(xp, start, xp.astype(likeliest, xp.int32) * may_split, max(n_responses, 2))
    sizes = _cell_sizes(xp, by_class)
    rows_per_bin = xp.maximum((xp.count_nonzero(rows) + MAX_BINS - 1) // MAX_BINS, MIN_ROWS_PER_BIN)
    n_bins = xp.clip((sizes + rows_per_bin // 2) // rows_per_bin, 1, MAX_BINS)
    return split_cells(xp, by_class, _ranks_within(xp, by_class, index) * n_bins // sizes, min(MAX_BINS, n_rows))


def _cell_sizes(xp: Namespace, cell_of_row: Array) -> Array:
    """Give each row the size of its cell."""
    return count_by_key(xp, cell_of_row, count_of_keys(cell_of_row, limit=cell_of_row.shape[0]))[cell_of_row]


def _ranks_within(xp: Namespace, cell_of_row: Array, values: Array) -> Array:
    """Give each row the number of rows in its cell that have a lower value."""
    n_rows = values.shape[0]
    by_value = xp.argsort(values, stable=False)
    order = by_value[argsort_below(xp, cell_of_row[by_value], count_of_keys(cell_of_row, limit=n_rows))]
    cell = cell_of_row[order]
    run = number_runs(xp, cell, values[order])
    ranks = first_row_by_key(xp, run, n_rows)[run] - first_row_by_key(xp, cell, n_rows)[cell]
    return with_entries(ranks, order, ranks)
