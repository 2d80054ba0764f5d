"""Turning arrays of numbers into the entries of a table.

A screen can have a million rows, but once its numbers are rounded, few of them are distinct. So each distinct number is
formatted only once.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsel._report.text_table import TextColumn
from dsel._report.words import ENTROPY_DECIMALS

NO_VALUE = "-"  # stands for a number where nothing was tested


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


def p_column(heading: str, p_values: ArrayLike) -> TextColumn:
    """Return a column of p-values or false discovery rates, each with two digits. None and NaN stand for none."""
    return digits_column(heading, p_values, digits=2, keeps_zeros=False)


def digits_column(heading: str, values: ArrayLike, *, digits: int, keeps_zeros: bool = True) -> TextColumn:
    """Return a column of numbers with so many significant digits."""
    numbers = np.asarray(values, dtype=float)
    has_size = np.isfinite(numbers) & (numbers != 0)
    powers_of_ten = 10.0 ** np.floor(np.log10(np.abs(np.where(has_size, numbers, 1))))
    rounded = np.round(numbers / powers_of_ten, digits - 1) * powers_of_ten

    def format_number(number: float) -> str:
        if math.isnan(number):
            return NO_VALUE
        return f"{number:#.{digits}g}".removesuffix(".") if keeps_zeros else f"{number:.{digits}g}"

    return TextColumn(heading, _format_each(rounded, format_number).tolist())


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
