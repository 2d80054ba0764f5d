"""The QQ plot: the nominal p-values, against those that chance would give."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

import numpy as np

from dsel._report.pictures.canvas import Picture
from dsel._report.pictures.labeller import Labeller
from dsel._report.pictures.style import BLUE, DARK_GREY
from dsel._typing import FloatArray

if TYPE_CHECKING:
    from matplotlib.figure import SubFigure

HEIGHT = 3.8  # inches
WIDTH = 5.0

# The points are thinned out to so many, evenly along the axis. The smallest p-values are all drawn.
MAX_POINTS = 2000

CAPTION = (
    "The QQ plot of the nominal p-values. Columns that are noise lie on the grey line, and true causes rise above it "
    "at the right. If the points leave the line from the start, most columns are related to the class."
)


def qq_picture(log_p: FloatArray, inflation: float) -> Picture:
    """Return the plot of some values of -log10(p), with NaN for a column that has none."""
    log_p = log_p[~np.isnan(log_p)]
    return Picture(CAPTION, functools.partial(_draw_qq, log_p, inflation), height=HEIGHT, width=WIDTH)


def _draw_qq(log_p: FloatArray, inflation: float, figure: SubFigure, labeller: Labeller) -> None:
    n_columns = len(log_p)
    ranks = np.unique(np.geomspace(1, n_columns, MAX_POINTS).round().astype(np.intp))  # 1 is the smallest p
    observed = np.sort(log_p)[n_columns - ranks]
    expected = -np.log10(ranks / (n_columns + 1))

    axes = figure.subplots()
    axes.plot([0, expected[0]], [0, expected[0]], color=DARK_GREY, linewidth=1)
    axes.plot(expected, observed, "o", color=BLUE, markersize=3, markeredgewidth=0)
    axes.set_box_aspect(0.8)
    axes.set_title(f"QQ plot; inflation {inflation:.2f}")
    axes.set_xlabel("-log10(p) by chance")
    axes.set_ylabel("-log10(nominal p)")
