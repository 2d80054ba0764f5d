"""A column's levels under the user's own labels, in the order in which they are shown."""

import itertools
import numbers
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from dsel._input.encoding.clusters import BETWEEN_CALLS
from dsel._input.encoding.ordered import MISSING_GENOTYPE
from dsel._input.table import MISSING, Column
from dsel._typing import HostArray, IntArray

Label: TypeAlias = str | int | float  # a plain Python value, which prints well and fits into JSON. A bool is an int

MIN_DIGITS = 4  # significant digits of a bin's edge in its label
MAX_DIGITS = 17  # so many tell any two floats apart
EXACT_FLOAT_END = 1 << 53  # from here on, a float is whole only because it has no digits left for a fraction


class Levels(NamedTuple):
    """The levels that occur in a column."""

    level_of_row: IntArray  # indices into `labels`
    labels: list[Label]


class DistinctValues(NamedTuple):
    """The distinct values of a vector."""

    values: HostArray  # rising
    index_of_row: IntArray  # where each entry of the vector stands among them


def levels_of(column: Column, edges: Sequence[float] | None = None) -> Levels:
    """Give each row's level, and the labels of the levels that occur. With `edges`, the levels are bins.

    Numbers and ordered text keep their order, other text is sorted, and the level for missing values comes last.
    """
    column = column._replace(values=np.ascontiguousarray(column.values))
    extra_levels = {MISSING: column.absent}
    if column.word is not None:
        extra_levels = {column.word: np.isinf(column.values), **extra_levels}
    is_present = ~np.any(list(extra_levels.values()), axis=0)
    is_complete = is_present.all()
    distinct = distinct_of(column.values if is_complete else column.values[is_present])
    if edges:
        levels = _bin_levels(column, distinct, edges)
    else:
        levels = Levels(distinct.index_of_row, [_label_of(column, value) for value in distinct.values])
    if column.text and not column.ordered:
        levels = _sort_by_label(levels)

    if is_complete:
        return levels
    labels = list(levels.labels)
    level_of_row = np.empty(len(column.values), np.intp)
    level_of_row[is_present] = levels.level_of_row
    for label, has_it in extra_levels.items():
        if has_it.any():
            level_of_row[has_it] = len(labels)
            labels.append(label)
    return Levels(level_of_row, labels)


def nearest_calls(genotypes: HostArray) -> IntArray:
    """Turn the calls or the dosages of a genotype file into calls."""
    calls = np.digitize(genotypes, BETWEEN_CALLS, right=True)
    return np.where(genotypes < MISSING_GENOTYPE, calls, MISSING_GENOTYPE)  # NaN is not less


def distinct_of(values: HostArray) -> DistinctValues:
    """Do as `np.unique` with `return_inverse`, but without a sort if the values are small whole numbers."""
    if not _are_small_whole_numbers(values):
        distinct_values, index_of_row = np.unique(values, return_inverse=True)
        return DistinctValues(distinct_values, index_of_row)
    indices = values.astype(np.intp, copy=False)
    occurs = np.bincount(indices) > 0
    if occurs.all():
        return DistinctValues(np.arange(len(occurs), dtype=values.dtype), indices)
    index_of_value = np.cumsum(occurs) - 1
    return DistinctValues(np.flatnonzero(occurs).astype(values.dtype), index_of_value.take(indices))


def _are_small_whole_numbers(values: HostArray) -> bool:
    """Tell whether the values could index a table that is no longer than they are."""
    if values.dtype.kind not in "iu" or len(values) == 0:
        return False
    return bool(values.min() >= 0 and values.max() < len(values))


def _bin_levels(column: Column, distinct: DistinctValues, edges: Sequence[float]) -> Levels:
    """Make a level of each bin that holds a value. It is labelled by its range, or by its value if it has only one."""
    typed_edges = np.array(edges, distinct.values.dtype)
    range_labels = _label_ranges([_label_of(column, edge) for edge in typed_edges])
    bin_of_value = np.searchsorted(typed_edges, distinct.values)
    used_bins = np.unique_all(bin_of_value)
    lowest_values = distinct.values[used_bins.indices]

    labels: list[Label] = []
    for bin_index, lowest_value, n_values in zip(used_bins.values, lowest_values, used_bins.counts, strict=True):
        if n_values > 1:
            labels.append(range_labels[bin_index])
        else:
            labels.append(str(_label_of(column, lowest_value)))
    return Levels(used_bins.inverse_indices[distinct.index_of_row], labels)


def _sort_by_label(levels: Levels) -> Levels:
    """Renumber the levels in the order of their labels, with numbers before text."""

    def sort_key(level: int) -> tuple[bool, Label]:
        label = levels.labels[level]
        return not isinstance(label, numbers.Real), label

    order = sorted(range(len(levels.labels)), key=sort_key)
    new_level_of_old = np.argsort(order)
    return Levels(new_level_of_old[levels.level_of_row], [levels.labels[level] for level in order])


def _label_of(column: Column, value: float | np.number) -> Label:
    """Give one of a column's values as the user knows it."""
    if column.labels is not None:
        return _plain_label(column.labels[int(value)])
    if isinstance(value, np.float32 | np.float16):
        return _plain_label(float(str(value)))  # 0.1, and not 0.10000000149
    return _plain_label(value)


def _plain_label(label: object) -> Label:
    """Give a number, a boolean or text. A whole number loses the ".0" that a missing value gave its column."""
    # NumPy counts a duration as a number, but as a Python value it may lose its unit.
    if isinstance(label, np.number | np.bool_ | np.str_) and not isinstance(label, np.timedelta64):
        label = label.item()
    if isinstance(label, float) and label.is_integer() and abs(label) < EXACT_FLOAT_END:
        return int(label)
    if isinstance(label, str | int | float):
        return label
    return str(label).removesuffix(" 00:00:00")  # a date needs no time


def _label_ranges(edges: Sequence[Label]) -> list[str]:
    """Label the bins that these edges part. The edges 1 and 5 give "≤ 1", "> 1, ≤ 5" and "> 5"."""
    texts = _format_edges(edges)
    inner_labels = [f"> {low}, ≤ {high}" for low, high in itertools.pairwise(texts)]
    return [f"≤ {texts[0]}", *inner_labels, f"> {texts[-1]}"]


def _format_edges(edges: Sequence[Label]) -> list[str]:
    """Write the edges with as few digits as keep them apart."""
    for digits in range(MIN_DIGITS, MAX_DIGITS + 1):
        texts = [_format_edge(edge, digits) for edge in edges]
        if len(set(texts)) == len(texts):
            break
    return texts


def _format_edge(edge: Label, digits: int) -> str:
    if not isinstance(edge, float):
        return str(edge)
    whole_digits = len(f"{edge:.0f}")  # with fewer, 12345.6 would be written as 1.235e+04
    return f"{edge:.{max(digits, whole_digits)}g}"


def count_by_level_and_class(codes: IntArray, y: IntArray, n_classes: int) -> IntArray:
    """Count the rows of each level and class: (levels, classes). The last level is the highest of the codes."""
    n_levels = int(codes.max()) + 1
    keys = np.multiply(codes, n_classes, dtype=np.intp, casting="unsafe")
    keys += y
    counts = np.bincount(keys, minlength=n_levels * n_classes)
    return counts.reshape(n_levels, n_classes)
