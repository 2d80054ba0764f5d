"""Figures, and users' names on them. Matplotlib is imported when a picture is drawn."""

import functools
import io
import logging
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from dsel._extras import require
from dsel._input.text.spelling import printable
from dsel._report.output import write_whole

logger = logging.getLogger("dsel")

DPI, CSS_DPI = 120, 90  # a page shows a picture a little smaller than it is drawn, which keeps it sharp
WIDTH, MARGIN = 11.0, 0.07  # inches
PLAIN = {"parse_math": False, "usetex": False}
# Okabe and Ito's colours, which stay apart under colour blindness.
COLOURS = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#555555"]
GREY = "0.55"


class Pen:
    """Turns names into text that the font can draw."""

    def __init__(self) -> None:
        fonts = require("matplotlib.font_manager", "plot", "Plotting")
        paths = [fonts.findfont(fonts.FontProperties(family=[name])) for name in fonts.FontProperties().get_family()]
        self.known = {code for path in paths for code in fonts.get_font(path).get_charmap()}
        self.example: str | None = None

    def __call__(self, name: object, most: int = 28) -> str:
        text = printable(name)
        if not self.known.issuperset(map(ord, text)):
            self.example = self.example or text
            text = "".join(c if ord(c) in self.known else ascii(c)[1:-1] for c in text)
        return text if len(text) <= most else f"{text[: most // 2]}…{text[most // 2 + 1 - most :]}"

    def subset(self, names: Sequence[Any], most: int = 28) -> str:
        return " + ".join(self(name, most) for name in names)

    def notes(self) -> list[str]:
        if self.example is None:
            return []
        return [
            f"The pictures' font lacks some characters, as in {self.example!r}, and shows their codes. Name a font "
            "that has them in Matplotlib's font.family."
        ]


class Picture(NamedTuple):
    caption: str
    height: float  # inches
    draw: Callable[[Any, Pen], None]  # on a figure, or on a part of one
    width: float = WIDTH


def check_format(path: str | os.PathLike[str]) -> str:
    formats = require("matplotlib.backend_bases", "plot", "Plotting").FigureCanvasBase.get_supported_filetypes()
    suffix = Path(path).suffix[1:].lower()
    if suffix not in formats:
        raise ValueError(f"Cannot draw {os.fspath(path)!r}; end the name with .png, .svg or .pdf")
    return suffix


def draw(pictures: Sequence[Picture], pen: Pen) -> Any:
    """One figure, with the pictures from top to bottom."""
    heights = [picture.height for picture in pictures]
    size = max(picture.width for picture in pictures), sum(heights)
    figure = require("matplotlib.figure", "plot", "Plotting").Figure(size, layout="constrained")
    figure.get_layout_engine().set(w_pad=MARGIN, h_pad=MARGIN)
    parts = figure.subfigures(len(pictures), squeeze=False, height_ratios=heights)[:, 0]
    for picture, part in zip(pictures, parts, strict=True):
        picture.draw(part, pen)
    for axes in figure.axes:
        for side in {"top", "right"} & set(axes.spines):
            axes.spines[side].set_visible(False)
    # Without pyplot, which would keep every figure alive, a notebook needs this to show it.
    figure._repr_png_ = functools.partial(rendered, figure, "png")
    return figure


def rendered(figure: Any, suffix: str) -> bytes:
    data = io.BytesIO()
    figure.savefig(data, format=suffix, dpi=DPI)
    return data.getvalue()


def plot(pictures: Sequence[Picture], path: str | os.PathLike[str] | None) -> Any:
    figure = draw(pictures, pen := Pen())
    for note in pen.notes():
        logger.warning("Note: %s", note)
    if path is not None:
        write_whole(path, rendered(figure, check_format(path)))
    return figure


def legend(parent: Any, *entries: Any, **options: Any) -> None:
    for text in parent.legend(*entries, frameon=False, **options).get_texts():
        text.set(**PLAIN)
