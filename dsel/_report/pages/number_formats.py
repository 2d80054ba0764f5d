"""Turning arrays of numbers into the entries of a table.

A screen can have a million rows, but once its numbers are rounded, few of them are distinct. So each distinct number is
formatted only once.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsel._report.text_table import TextColumn
from dsel._report.words import ENTROPY_DECIMALS

NO_VALUE = "-"  # stands for a number where nothing was tested

# A p-value within this factor of the smallest possible one is that one, apart from a rounding error.
P_ROUNDING_FACTOR = 1.001


def entropy_columns(
    *, h: ArrayLike, sigma: ArrayLike, gain: ArrayLike, k: ArrayLike, confidence: ArrayLike
) -> list[TextColumn]:
    """Return the four columns of numbers that the table of a selection and that of a screen both have."""
    h_texts = _format_rounded(h, ENTROPY_DECIMALS)
    sigma_texts = _format_rounded(sigma, ENTROPY_DECIMALS, prefix=" ± ")
    return [
        TextColumn("H ± sigma (bits)", (h_texts + sigma_texts).tolist()),
        rounded_column("gain", gain, decimals=ENTROPY_DECIMALS),
        rounded_column("k", k, decimals=2),
        rounded_column("confidence", confidence, decimals=3),
    ]


def rounded_column(heading: str, values: ArrayLike, *, decimals: int) -> TextColumn:
    """Return a column of numbers with a fixed number of decimals."""
    return TextColumn(heading, _format_rounded(values, decimals).tolist())


def p_column(p_values: ArrayLike, smallest_p: float) -> TextColumn:
    """Return the column of p-values. `smallest_p` is what a candidate gets if it beats every shuffle."""
    format_p = functools.partial(_format_p, smallest_p=smallest_p)
    return TextColumn("p", _format_each(p_values, format_p).tolist())


def q_column(q_values: ArrayLike) -> TextColumn:
    """Return the column of false discovery rates."""
    return TextColumn("q", _format_each(q_values, _format_q).tolist())


def nominal_p_column(p_values: ArrayLike) -> TextColumn:
    """Return the column of nominal p-values, each with two digits."""
    values = np.asarray(p_values, dtype=float)
    powers_of_ten = 10.0 ** np.floor(np.log10(values))
    return TextColumn(
        "nominal p", _format_each(np.round(values / powers_of_ten, 1) * powers_of_ten, _format_q).tolist()
    )


def _format_p(p: float, smallest_p: float) -> str:
    """Write the smallest possible p-value as a bound, such as "≤0.01", because more shuffles might lower it."""
    if math.isnan(p):
        return NO_VALUE
    if p < P_ROUNDING_FACTOR * smallest_p:
        return f"≤{p:.3g}"
    return f"{p:.3g}"


def _format_q(q: float) -> str:
    if math.isnan(q):
        return NO_VALUE
    return f"{q:.2g}"


def _format_rounded(values: ArrayLike, decimals: int, prefix: str = "") -> NDArray[np.object_]:
    """Return an array of texts with a fixed number of decimals, each after the prefix."""
    rounded = np.round(np.asarray(values, dtype=float), decimals)
    template = prefix + "{:z." + str(decimals) + "f}"  # such as "{:z.2f}", where the z turns -0.00 into 0.00
    return np.where(np.isnan(rounded), np.array(NO_VALUE, object), _format_each(rounded, template.format))


def _format_each(values: ArrayLike, format_number: Callable[[float], str]) -> NDArray[np.object_]:
    """Return an array with the text of each value, calling `format_number` once for each distinct value."""
    distinct_values, distinct_index = np.unique(np.asarray(values, dtype=float), return_inverse=True)
    distinct_texts = np.array(list(map(format_number, distinct_values.tolist())), dtype=object)
    return distinct_texts[distinct_index]
