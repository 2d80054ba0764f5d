"""The responses of a pass, and their moments in each cell. They are worked out where the cells are."""

from typing import NamedTuple

from dsel._kernel.cells import Cells
from dsel._kernel.order import MeasuredTarget
from dsel._kernel.rounding import TINY
from dsel._kernel.scatter import sum_by_key
from dsel._kernel.terms.sums import ResponseShape
from dsel._typing import Array, BoolScalar, Namespace

MAX_INDICATOR_VARIANCE = 1 / 4  # that of a class with half of the rows

# A cell with no more variance than this holds a single score. Two neighbouring grades differ by far more.
ROUNDED_ZERO_VARIANCE = 1e-10


class CellMoments(NamedTuple):
    """The moments of the responses in each cell. Each field but the first has the shape (cells, responses)."""

    sizes: Array  # (cells, 1)
    mean: Array
    squares: Array  # the sum of (response - mean)²
    cubes: Array  # the sum of (response - mean)³


def indicated_classes(n_classes: int) -> range:
    """List the classes whose indicators are the responses. Of two classes, one says all."""
    return range(1, 2) if n_classes == 2 else range(n_classes)


def moments_of_classes(xp: Namespace, class_sizes: Array) -> CellMoments:
    """Give the moments of the classes' indicators, from the numbers of rows (cells, classes)."""
    counts = xp.astype(class_sizes, xp.float32)
    sizes = xp.sum(counts, axis=1, keepdims=True)
    shares = counts[:, indicated_classes(counts.shape[1]).start :] / xp.maximum(sizes, 1)
    squares = sizes * shares * (1 - shares)
    return CellMoments(sizes, shares, squares, cubes=squares * (1 - 2 * shares))


def moments_by_cell(xp: Namespace, cells: Cells, target: MeasuredTarget | None) -> CellMoments:
    """Give the moments in every cell, in the order of the cells' numbers."""
    ones = xp.ones((1, cells.y.shape[0]), dtype=xp.float32)
    if target is None:
        keys = xp.astype(cells.cell_of_row, xp.int32) * cells.n_classes + xp.astype(cells.y, xp.int32)
        class_sizes = sum_by_key(xp, keys, ones, cells.n_cells * cells.n_classes)
        return moments_of_classes(xp, xp.reshape(class_sizes, (cells.n_cells, cells.n_classes)))

    def sum_in_cells(values: Array) -> Array:
        return sum_by_key(xp, cells.cell_of_row, values, cells.n_cells).T

    scores = xp.asarray(target.scores)[None, :]
    sizes = sum_in_cells(ones)
    mean = sum_in_cells(scores) / xp.maximum(sizes, 1)
    deviations = scores - mean[cells.cell_of_row, 0]
    squares = sum_in_cells(deviations**2)
    squares = xp.where(squares > ROUNDED_ZERO_VARIANCE * sizes, squares, 0)
    return CellMoments(sizes, mean, squares, sum_in_cells(deviations**2 * deviations))


def is_informative(xp: Namespace, moments: CellMoments) -> Array:
    """Mark the cells in which a response varies: (cells,)."""
    return xp.any(moments.squares > 0, axis=1)


def response_shape(xp: Namespace, moments: CellMoments, are_indicators: BoolScalar) -> ResponseShape:
    """Pool the moments of the informative cells."""
    sizes = moments.sizes * is_informative(xp, moments)[:, None]
    n_rows = xp.maximum(xp.sum(sizes), 1)
    variance = xp.sum(moments.squares, axis=0) / n_rows
    third_moment = xp.sum(moments.cubes, axis=0) / n_rows
    share = xp.sum(sizes * moments.mean, axis=0) / n_rows
    has_one_response = variance.shape[0] == 1
    shape = ResponseShape(
        weight=xp.ones_like(share) if has_one_response else 1 - share,
        skewness=xp.abs(third_moment) / (variance * xp.sqrt(variance) + TINY),
        row_variance=xp.where(are_indicators, MAX_INDICATOR_VARIANCE, variance + TINY),
    )
    return ResponseShape._make(xp.astype(field, xp.float32) for field in shape)
