"""The picture of a cross-validation: its first metric in each fold, and how often each column was picked."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

import numpy as np

from dsel._report.pictures.canvas import Picture, keep_text_plain
from dsel._report.pictures.dot_plots import label_lines_from_top
from dsel._report.pictures.labeller import Labeller
from dsel._report.pictures.style import BLUE, DARK_GREY
from dsel._report.words import METRIC_NAMES
from dsel._results.records import ValidationRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

MAX_LINES = 40  # as many as the table has
MIN_LINES = 8  # the panel of the folds needs their height
INCHES_FOR_TEXT = 1.5
INCHES_PER_LINE = 0.22


def folds_picture(validation: ValidationRecord) -> Picture:
    """Return the picture in two panels."""
    n_lines = min(len(validation.frequency), MAX_LINES)
    return Picture(
        caption="How well each fold was predicted, and in how many of the folds each column was picked.",
        draw=functools.partial(_draw_both_panels, validation, n_lines),
        height=INCHES_FOR_TEXT + INCHES_PER_LINE * max(n_lines, MIN_LINES),
    )


def _draw_both_panels(validation: ValidationRecord, n_lines: int, figure: SubFigure, labeller: Labeller) -> None:
    metric_axes, frequency_axes = figure.subplots(nrows=1, ncols=2)
    _draw_metric(metric_axes, validation)

    shown = list(validation.frequency.items())[:n_lines]
    frequency_axes.barh(np.arange(n_lines), [share for _, share in shown], color=BLUE, height=0.6)
    label_lines_from_top(frequency_axes, [labeller.label(name) for name, _ in shown])
    frequency_axes.set_xlim(0, 1)
    frequency_axes.xaxis.set_major_formatter("{x:.0%}")
    frequency_axes.set_xlabel("share of the folds")
    frequency_axes.set_title("How often each column was picked" if shown else "No column was picked")


def _draw_metric(axes: Axes, validation: ValidationRecord) -> None:
    metric = next(iter(validation.metrics))
    values = [fold[metric] for fold in validation.fold_metrics]
    axes.plot(np.arange(1, len(values) + 1), values, "o", color=BLUE)
    axes.axhline(validation.metrics[metric], color=BLUE, linewidth=1, label="mean with the picks")
    axes.axhline(validation.baseline[metric], color=DARK_GREY, linewidth=1, linestyle="--", label="baseline")
    axes.locator_params(axis="x", integer=True)
    axes.margins(x=0.1, y=0.2)
    axes.set_xlabel("fold")
    axes.set_title(f"{METRIC_NAMES[metric]} on the held-out rows")
    keep_text_plain(axes.legend(frameon=False))
