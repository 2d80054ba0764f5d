"""The shape of a kept pick's effect: whether it depends on another column, and whether it is a straight line.

The test that admitted a pick says neither for certain. These checks only decide how its effect is described, so they
look at small tables of counts, and ignore the other picks. They run on the host only.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsel._input.encoding.levels import count_by_level_and_class, distinct_of
from dsel._kernel.order import MeasuredTarget
from dsel._kernel.rounding import TINY
from dsel._method.net_gain import MAX_COMMON_DEGREES_OF_FREEDOM, common_gain, whole_gain
from dsel._typing import FloatArray, IntArray

# A departure from the simpler shape must have this T, which chance reaches less than once in a thousand times.
MIN_T_OF_INTERACTION = 2.5
MIN_T_OF_CURVE = 3.0

# It must also be this share of the pick's whole effect, because very many rows make any trifle significant.
MIN_SHARE_OF_INTERACTION = 1 / 4
MIN_SHARE_OF_CURVE = 1 / 20

MAX_CELLS_OF_PARTNER = 32  # with more, the table would be too sparse to judge


class _ChiSquares(NamedTuple):
    """What a column's levels explain within the levels of another, which are the cells."""

    whole: float
    interaction: float  # the part of it that differs between the cells


def find_partner(codes: IntArray, y: IntArray, target: MeasuredTarget | None, others: Sequence[IntArray]) -> int | None:
    """Give the index among some other columns of the one on which a column's effect depends most, or None."""
    levels = distinct_of(codes)
    n_levels = len(levels.values)
    n_responses = int(y.max()) if target is None else 1
    per_cell = (n_levels - 1) * n_responses  # degrees of freedom
    if per_cell > MAX_COMMON_DEGREES_OF_FREEDOM:
        return None

    t_by_other = np.zeros(len(others))
    for index, other in enumerate(others):
        cells = distinct_of(other)
        n_cells = len(cells.values)
        if n_cells > MAX_CELLS_OF_PARTNER:
            continue
        part_of_row = cells.index_of_row * n_levels + levels.index_of_row
        shape = (n_cells, n_levels)
        found = _of_classes(part_of_row, shape, y) if target is None else _of_means(part_of_row, shape, target.scores)
        by_chance = (n_cells - 1) * per_cell
        if found.interaction - by_chance >= MIN_SHARE_OF_INTERACTION * (found.whole - n_cells * per_cell):
            t_by_other[index] = math.sqrt(max(found.interaction, 0)) - math.sqrt(by_chance)
    return int(t_by_other.argmax()) if np.any(t_by_other > MIN_T_OF_INTERACTION) else None


def _of_classes(part_of_row: IntArray, shape: tuple[int, int], y: IntArray) -> _ChiSquares:
    """Compare a log-linear model with and without the interaction. `shape` is (cells, levels)."""
    n_classes = int(y.max()) + 1
    counts = np.bincount(part_of_row * n_classes + y, minlength=math.prod(shape) * n_classes).reshape(*shape, n_classes)
    whole = 2 * whole_gain(counts)
    return _ChiSquares(whole, whole - 2 * common_gain(counts))


def _of_means(part_of_row: IntArray, shape: tuple[int, int], scores: FloatArray) -> _ChiSquares:
    """Do the same by an analysis of variance. Its classes could hide that a measured target's effect changes sign."""
    n_cells, n_levels = shape
    sizes = np.bincount(part_of_row, minlength=n_cells * n_levels)
    means = np.bincount(part_of_row, weights=scores, minlength=len(sizes)) / np.maximum(sizes, 1)
    roots = np.sqrt(sizes / (np.var(scores - means[part_of_row]) + TINY))

    def unexplained_by(terms: FloatArray) -> float:
        weighted_terms = terms * roots[:, None]
        fitted = weighted_terms @ np.linalg.lstsq(weighted_terms, means * roots)[0]
        return float(np.sum((means * roots - fitted) ** 2))

    of_cells = np.repeat(np.eye(n_cells), n_levels, axis=0)
    of_levels = np.tile(np.eye(n_levels), (n_cells, 1))
    return _ChiSquares(unexplained_by(of_cells), unexplained_by(np.hstack([of_cells, of_levels])))


def is_curved(codes: IntArray, values: FloatArray, y: IntArray, target: MeasuredTarget | None) -> bool:
    """Say whether the levels of a column lie clearly off a straight line, as those of a recessive allele do.

    `values` are the column's magnitudes. What has to lie on the line is a measured target's mean, or else the log-odds
    of each class against the largest.
    """
    codes = codes.astype(np.intp)  # each count would otherwise convert them again
    sizes = np.bincount(codes)
    occurs = sizes > 0
    if np.count_nonzero(occurs) < 3:
        return False
    x = np.bincount(codes, weights=values)[occurs] / sizes[occurs]

    if target is None:
        counts = count_by_level_and_class(codes, y, n_classes=int(y.max()) + 1)
        by_class = counts[occurs].T + 0.5  # half a row more, so that no logarithm is infinite
        largest = int(by_class.sum(axis=1).argmax())
        others = np.delete(by_class, largest, axis=0)
        heights = np.log(others / by_class[largest])
        weights = 1 / (1 / others + 1 / by_class[largest])
    else:
        means = np.bincount(codes, weights=target.scores) / np.maximum(sizes, 1)
        heights = means[None, occurs]
        weights = sizes[None, occurs] / (np.var(target.scores - means[codes]) + TINY)

    def centred(series: FloatArray) -> FloatArray:
        means: FloatArray = np.sum(weights * series, axis=1, keepdims=True) / np.sum(weights, axis=1, keepdims=True)
        return series - means

    whole = np.sum(weights * centred(heights) ** 2)
    x_by_response = centred(x[None, :])
    on_line = np.sum(weights * x_by_response * heights, axis=1) ** 2 / (
        np.sum(weights * x_by_response**2, axis=1) + TINY
    )
    off_line = max(float(whole - on_line.sum()), 0)
    by_chance = len(heights) * (len(x) - 2)
    return math.sqrt(off_line) - math.sqrt(by_chance) > MIN_T_OF_CURVE and bool(off_line > MIN_SHARE_OF_CURVE * whole)
