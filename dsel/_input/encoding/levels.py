"""A column's levels under the user's own labels, in the order in which they are shown."""

import itertools
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from dsel._input.table import MISSING, Column
from dsel._kernel import Array

FEWEST_DIGITS = 4


def plain(label: Any) -> Any:
    """A number, a boolean or text. Whole numbers lose the ".0" that a missing value gave their column."""
    label = (
        label.item()
        if isinstance(label, np.number | np.bool_ | np.str_) and not isinstance(label, np.timedelta64)
        else label
    )
    if isinstance(label, float) and label.is_integer() and abs(label) < 1 << 53:
        return int(label)
    return label if isinstance(label, str | int | float) else str(label).removesuffix(" 00:00:00")


def label_of(column: Column, value: Any) -> Any:
    if column.labels is not None:
        return plain(column.labels[int(value)])
    return plain(float(str(value)) if isinstance(value, np.float32 | np.float16) else value)  # 0.1, not 0.10000000149


def ranges(edges: Sequence[Any]) -> list[str]:
    """Names for the bins that these edges close, with as few digits as keep the edges apart."""
    for digits in range(FEWEST_DIGITS, 18):
        texts = [
            f"{edge:.{max(digits, len(f'{edge:.0f}'))}g}" if isinstance(edge, float) else str(edge) for edge in edges
        ]
        if len(set(texts)) == len(texts):
            break
    return [f"≤ {texts[0]}", *(f"> {low}, ≤ {high}" for low, high in itertools.pairwise(texts)), f"> {texts[-1]}"]


def distinct_of(values: Array) -> tuple[Array, Array]:
    """The distinct values, rising, and each value's place among them. Small whole numbers need no sort."""
    if values.dtype.kind not in "iu" or not len(values) or values.min() < 0 or values.max() >= len(values):
        distinct, place = np.unique(values, return_inverse=True)
        return distinct, place
    seen = np.bincount(small := values.astype(np.intp, copy=False)) > 0
    return np.flatnonzero(seen).astype(values.dtype), (np.cumsum(seen) - 1).take(small)


def levels_of(column: Column, edges: Sequence[Any] | None = None) -> tuple[Array, list[Any]]:
    """Each row's level, and the labels of those that occur. Missing comes last."""
    column = column._replace(values=np.ascontiguousarray(column.values))
    present = column.values[~column.absent]
    distinct, codes = distinct_of(present)
    if edges:
        bins = np.searchsorted(np.array(edges, present.dtype), distinct)
        names = ranges([label_of(column, edge) for edge in np.array(edges, present.dtype)])
        used, first, place, sizes = np.unique(bins, return_index=True, return_inverse=True, return_counts=True)
        own = zip(used, distinct[first], sizes, strict=True)
        codes, labels = place[codes], [names[b] if size > 1 else str(label_of(column, value)) for b, value, size in own]
    else:
        labels = [label_of(column, value) for value in distinct]
    if column.text and not column.ordered:
        order = sorted(range(len(labels)), key=lambda i: (not isinstance(labels[i], numbers.Real), labels[i]))
        codes, labels = np.argsort(order)[codes], [labels[i] for i in order]
    level = np.full(len(column.values), len(labels))
    level[~column.absent] = codes
    return level, labels + [MISSING] * (len(present) < len(level))
