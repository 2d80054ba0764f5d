"""Putting pictures on a Matplotlib figure, and turning the figure into the bytes of a file."""

from __future__ import annotations

import functools
import io
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from dsel._extras import require
from dsel._kernel.false_alarms import without_false_alarms
from dsel._report.pictures.labeller import Labeller
from dsel._report.pictures.style import PLAIN_TEXT
from dsel._typing import FilePath

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure
    from matplotlib.legend import Legend

# At this resolution, a picture of the usual width has 1,320 pixels across, which suits a laptop's display.
PIXELS_PER_INCH = 120
USUAL_WIDTH = 11.0  # inches
MARGIN = 0.07  # inches around each panel, so that no label touches the edge


class Picture(NamedTuple):
    """A picture that has not been drawn yet. Its size is known first, so that a figure can be made to hold it."""

    caption: str
    draw: Callable[[SubFigure, Labeller], None]  # draws it on its part of a figure
    height: float  # inches
    width: float = USUAL_WIDTH


@without_false_alarms()  # Matplotlib multiplies matrices too
def draw_figure(pictures: Sequence[Picture], labeller: Labeller) -> Figure:
    """Return one figure with the pictures from top to bottom.

    The figure is made without pyplot, which would keep it in memory for good.
    """
    heights = [picture.height for picture in pictures]
    width = max(picture.width for picture in pictures)
    figure = _empty_figure(width, sum(heights))

    subfigures = figure.subfigures(nrows=len(pictures), squeeze=False, height_ratios=heights)
    for picture, subfigure in zip(pictures, subfigures.flat, strict=True):
        picture.draw(subfigure, labeller)
    _hide_top_and_right_borders(figure)

    # A notebook shows a figure that pyplot does not know only if it has this method.
    vars(figure)["_repr_png_"] = functools.partial(render, figure, "png")
    return figure


@without_false_alarms()
def render(figure: Figure, file_format: str) -> bytes:
    """Return the figure as the content of a file in a format such as "png"."""
    content = io.BytesIO()
    figure.savefig(content, format=file_format, dpi=PIXELS_PER_INCH)
    return content.getvalue()


def check_picture_format(path: FilePath) -> str:
    """Return the format that the end of the path asks for, such as "png". Refuse one that Matplotlib cannot write."""
    backend_bases = require("matplotlib.backend_bases", "plot", "Plotting")
    file_format = Path(path).suffix.removeprefix(".").lower()
    if file_format not in backend_bases.FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"Cannot draw {os.fspath(path)!r}; end the name with .png, .svg or .pdf")
    return file_format


def keep_text_plain(legend: Legend) -> None:
    """Keep Matplotlib from reading a user's name in a legend as a formula. `legend()` has no argument for that."""
    for text in legend.get_texts():
        text.set(**PLAIN_TEXT)


def _empty_figure(width: float, height: float) -> Figure:
    """Return a figure that arranges its panels so that their labels do not overlap."""
    figure_module = require("matplotlib.figure", "plot", "Plotting")
    layout_engines = require("matplotlib.layout_engine", "plot", "Plotting")
    layout = layout_engines.ConstrainedLayoutEngine(w_pad=MARGIN, h_pad=MARGIN)
    figure: Figure = figure_module.Figure(figsize=(width, height), layout=layout)
    return figure


def _hide_top_and_right_borders(figure: Figure) -> None:
    for axes in figure.axes:
        for side in ("top", "right"):
            if side in axes.spines:
                axes.spines[side].set_visible(False)
