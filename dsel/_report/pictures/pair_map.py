"""The heat map of a screen of pairs: what each pair gains over the better of its two columns."""

from __future__ import annotations

import functools
from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np

from dsel._report.pictures.canvas import Picture
from dsel._report.pictures.labeller import Labeller
from dsel._report.pictures.style import END_AT_TICK, PLAIN_TEXT
from dsel._results.records import ScreenRecord
from dsel._typing import FloatArray, IntArray

if TYPE_CHECKING:
    from matplotlib.figure import SubFigure

# The names of this many columns fit along each side of the map.
MAX_MAPPED_COLUMNS = 20
# The colour scale reaches at least this many bits, so that it has some length even if no pair gains anything.
MIN_SCALE_TOP = 1e-4


def pair_map_picture(screen: ScreenRecord, extra_gain: FloatArray) -> Picture:
    """Return the heat map. `extra_gain` is that of the screen, with one value for each of its pairs."""
    columns = _columns_of_best_pairs(screen.subsets, extra_gain)
    gain_matrix = _gain_matrix(columns, screen.subsets, extra_gain)
    inches_for_text = 2.6  # the title, and the slanted names below the map
    inches_per_column = 0.22
    return Picture(
        caption="What each pair gains over its better member, for the columns of the pairs that gain most.",
        draw=functools.partial(_draw_map, gain_matrix, screen._names.of(columns)),
        height=inches_for_text + inches_per_column * len(columns),
    )


def _columns_of_best_pairs(pairs: IntArray, extra_gain: FloatArray) -> IntArray:
    """Collect columns from the pairs with the most extra gain until the map is full, and return them sorted."""
    enough_pairs = MAX_MAPPED_COLUMNS**2  # this many distinct pairs cannot be made from fewer columns
    best_first = np.argsort(-extra_gain, stable=True)[:enough_pairs]
    members = pairs[best_first].ravel().tolist()
    distinct_columns = list(dict.fromkeys(members))
    return np.sort(distinct_columns[:MAX_MAPPED_COLUMNS])


def _gain_matrix(columns: IntArray, pairs: IntArray, extra_gain: FloatArray) -> FloatArray:
    """Return the extra gain of each two of the sorted `columns`, with NaN for a pair that the screen does not hold."""
    is_on_map = np.isin(pairs, columns).all(axis=1)
    first_places, second_places = np.searchsorted(columns, pairs[is_on_map]).T
    matrix = np.full((len(columns), len(columns)), np.nan)
    matrix[first_places, second_places] = extra_gain[is_on_map]
    matrix[second_places, first_places] = extra_gain[is_on_map]
    return matrix


def _draw_map(gain_matrix: FloatArray, names: list[Hashable], figure: SubFigure, labeller: Labeller) -> None:
    axes = figure.subplots()
    axes.patch.set(hatch="////", edgecolor="0.8")  # the background shows wherever the matrix holds NaN
    scale_top = max(float(np.nanmax(gain_matrix)), MIN_SCALE_TOP)
    image = axes.imshow(gain_matrix, cmap="Purples", vmin=0, vmax=scale_top, interpolation="nearest")

    labels = [labeller.label(name, max_length=18) for name in names]
    axes.set_xticks(range(len(labels)), labels, rotation=45, **END_AT_TICK, **PLAIN_TEXT)
    axes.set_yticks(range(len(labels)), labels, **PLAIN_TEXT)
    axes.set_title("Extra gain; hatched pairs are not in this screen")

    colour_bar_axes = axes.inset_axes((1.04, 0, 0.04, 1))  # left, bottom, width and height, as shares of the map
    figure.colorbar(image, cax=colour_bar_axes, label="gain over the better member, bits")
