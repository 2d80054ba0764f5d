"""The Manhattan plot of a screen: the score of every column, along the table or along the genome."""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dsel._input.table import Loci, Names
from dsel._report.pictures.canvas import Picture, keep_text_plain
from dsel._report.pictures.genome import set_up_position_axis
from dsel._report.pictures.labeller import Labeller
from dsel._report.pictures.style import BLUE, GREY, LIGHT_GREY, PLAIN_TEXT, VERMILION
from dsel._results.labels import counted
from dsel._results.records import SIGNIFICANT_P, ScreenRecord
from dsel._typing import BoolArray, FloatArray, IntArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

HEIGHT = 3.8  # inches

# The plot has about this many pixels. Of the points that share one, a single point is drawn, which keeps the plot of a
# million columns quick.
PIXELS_ACROSS = 1300
PIXELS_UP = 250

# From this many points on, a plot is crowded. Its dots are smaller, and an SVG or a PDF holds them as one image.
MANY_POINTS = 2000

# The highest peaks get their names, as far as these do not overlap. The room is a share of the plot's width or height.
MAX_NAMED_PEAKS = 12
SHORT_NAME_LENGTH = 7  # characters; a longer name needs more width in proportion
SHORT_NAME_WIDTH = 0.06
NAME_HEIGHT = 0.09

# Likewise for the names of the chromosomes along the axis.
MAX_CHROMOSOME_LENGTH = 10  # characters
SHORT_CHROMOSOME_LENGTH = 2
SHORT_CHROMOSOME_WIDTH = 0.018
N_POSITION_TICKS = 10  # along a single chromosome


class Points(NamedTuple):
    """The columns that have a score, and where they lie in the plot. Each array has one value for each point."""

    column: IntArray
    x: FloatArray
    score: FloatArray
    is_light: BoolArray  # every other chromosome is drawn in a lighter grey
    share_across: FloatArray  # x, scaled to run from 0 to 1
    share_up: FloatArray  # the score, scaled likewise


def manhattan_picture(screen: ScreenRecord) -> Picture:
    """Return the plot for a screen of single columns. It shows all of them, whatever `top` kept in the table."""
    return Picture(
        caption="Every column's score: how far it leads what chance gives it.",
        draw=functools.partial(_draw_manhattan, screen),
        height=HEIGHT,
    )


def _draw_manhattan(screen: ScreenRecord, figure: SubFigure, labeller: Labeller) -> None:
    axes = figure.subplots()
    scores = _scores_in_column_order(screen)
    axes.set_ylabel("score")

    loci = screen._names.loci
    if loci is None:
        x = _set_up_column_axis(axes, n_columns=len(scores))
        is_light = np.zeros(len(scores), dtype=bool)
    else:
        x = _set_up_genome_axis(axes, loci, labeller)
        is_light = loci.chromosome % 2 == 1
        scores = scores[: len(x)]  # any further columns are covariates, which have no place in the genome
    axes.set_title(f"All {counted(int(np.isfinite(scores).sum()), 'column' if loci is None else 'variant')}")
    if not np.isfinite(scores).any():
        return

    points = _scored_points(x, scores, is_light)
    threshold = math.inf if screen._threshold is None else screen._threshold
    is_significant = points.score > threshold
    _draw_dots(axes, points, is_significant)
    if math.isfinite(threshold):
        _draw_threshold(figure, axes, threshold)
    axes.margins(x=0.05, y=0.12)  # room for the names of the peaks
    _name_peaks(axes, points, is_significant, screen._names, labeller)


def _scores_in_column_order(screen: ScreenRecord) -> FloatArray:
    """Return a score for each column of the table, with NaN for those that have none."""
    if screen._all_scores is not None:
        return screen._all_scores
    # Version 0.1 saved only the scores of the candidates that `top` kept.
    scores = np.full(screen._names.width, np.nan)
    scores[screen.subsets[:, 0]] = screen.score
    return scores


def _scored_points(x: FloatArray, scores: FloatArray, is_light: BoolArray) -> Points:
    """From arrays with a value for each column, keep the columns that have a score."""
    columns = np.flatnonzero(np.isfinite(scores))
    return Points(
        column=columns,
        x=x[columns],
        score=scores[columns],
        is_light=is_light[columns],
        share_across=_scale_from_0_to_1(x[columns]),
        share_up=_scale_from_0_to_1(scores[columns]),
    )


def _scale_from_0_to_1(values: FloatArray) -> FloatArray:
    above_lowest: FloatArray = values - values.min()
    span = np.ptp(values)
    if span == 0:
        return above_lowest
    scaled: FloatArray = above_lowest / span
    return scaled


def _draw_dots(axes: Axes, points: Points, is_significant: BoolArray) -> None:
    """Draw the points in two greys, and the significant ones again in blue on top."""
    visible = _one_point_per_pixel(points)
    dark = visible[~points.is_light[visible]]
    light = visible[points.is_light[visible]]
    significant: IntArray = np.flatnonzero(is_significant)
    if len(significant) >= MANY_POINTS:
        significant = visible[is_significant[visible]]

    dot_size = 4 if len(points.column) < MANY_POINTS else 2
    layers = [(dark, GREY, dot_size), (light, LIGHT_GREY, dot_size), (significant, BLUE, dot_size + 2)]
    for indices, colour, size in layers:
        axes.plot(
            points.x[indices],
            points.score[indices],
            color=colour,
            linestyle="",
            marker="o",
            markersize=size,
            markeredgewidth=0,
            rasterized=len(visible) > MANY_POINTS,
        )


def _one_point_per_pixel(points: Points) -> IntArray:
    """Return the index of the first point in each pixel that holds any."""
    pixel_across = (points.share_across * PIXELS_ACROSS).astype(np.int32)
    pixel_up = (points.share_up * PIXELS_UP).astype(np.int32)  # from 0 to PIXELS_UP inclusive
    pixel_numbers = pixel_across * (PIXELS_UP + 1) + pixel_up
    _, first_points = np.unique(pixel_numbers, return_index=True)
    return first_points


def _draw_threshold(figure: SubFigure, axes: Axes, threshold: float) -> None:
    """Draw a dashed line at the score above which a column is significant."""
    line = axes.axhline(threshold, color=VERMILION, linewidth=1, linestyle="--", gid="significance")
    label = f"p = {SIGNIFICANT_P}, allowing for all columns"
    keep_text_plain(figure.legend([line], [label], loc="outside lower center", frameon=False))


def _name_peaks(axes: Axes, points: Points, is_significant: BoolArray, names: Names, labeller: Labeller) -> None:
    """Write names above the significant points, highest first, but skip a name that would overlap an earlier one."""
    significant = np.flatnonzero(is_significant)
    highest_first = significant[np.argsort(-points.score[significant], stable=True)]
    named_points: list[int] = []
    for point in highest_first[:MANY_POINTS].tolist():
        label = labeller.label(names.of_column(points.column[point]), max_length=14)
        if len(named_points) < MAX_NAMED_PEAKS and _has_room(label, point, named_points, points):
            named_points.append(point)
            axes.annotate(
                label,
                xy=(points.x[point], points.score[point]),
                xytext=(0, 4),
                textcoords="offset points",
                horizontalalignment="center",
                verticalalignment="bottom",
                fontsize="small",
                **PLAIN_TEXT,
            )


def _has_room(label: str, point: int, named_points: list[int], points: Points) -> bool:
    """Whether a label at this point would be beside, above or below each of the labels that are already there."""
    label_width = SHORT_NAME_WIDTH * max(len(label) / SHORT_NAME_LENGTH, 1)
    distances_across = np.abs(points.share_across[named_points] - points.share_across[point])
    distances_up = np.abs(points.share_up[named_points] - points.share_up[point])
    is_clear = (distances_across > label_width) | (distances_up > NAME_HEIGHT)
    return bool(is_clear.all())


def _set_up_column_axis(axes: Axes, n_columns: int) -> FloatArray:
    """Number the axis by columns, and return the x of each column."""
    axes.set_xlabel("column")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.locator_params(axis="x", integer=True)
    return np.arange(n_columns, dtype=float)


def _set_up_genome_axis(axes: Axes, loci: Loci, labeller: Labeller) -> FloatArray:
    """Lay the chromosomes end to end along the axis, and return the x of each variant."""
    positions = loci.position.astype(float)
    if np.ptp(positions) == 0:
        # All positions are equal, which means that they are unknown. The order in the file stands in for them.
        positions = np.arange(len(positions), dtype=float)
    elif len(loci.chromosomes) == 1:
        set_up_position_axis(axes, labeller.label(loci.chromosomes[0], MAX_CHROMOSOME_LENGTH), n_ticks=N_POSITION_TICKS)
        return positions

    n_chromosomes = len(loci.chromosomes)
    first_positions = np.full(n_chromosomes, np.inf)
    last_positions = np.full(n_chromosomes, -np.inf)
    np.minimum.at(first_positions, loci.chromosome, positions)
    np.maximum.at(last_positions, loci.chromosome, positions)
    lengths = last_positions - first_positions + 1
    starts = np.cumsum(lengths) - lengths

    _name_chromosomes(axes, loci.chromosomes, starts + lengths / 2, lengths.sum(), labeller)
    axes.set_xlabel("chromosome")
    shifts = starts - first_positions
    x: FloatArray = positions + shifts[loci.chromosome]
    return x


def _name_chromosomes(
    axes: Axes, chromosomes: list[str], middles: FloatArray, axis_length: float, labeller: Labeller
) -> None:
    """Put each chromosome's name at its middle, unless it would run into the name before it."""
    ticks: list[float] = []
    labels = []
    for chromosome, middle in zip(chromosomes, middles, strict=True):
        name = chromosome.removeprefix("chr")
        n_characters = min(len(name), MAX_CHROMOSOME_LENGTH)
        name_width = SHORT_CHROMOSOME_WIDTH * axis_length * max(n_characters / SHORT_CHROMOSOME_LENGTH, 1)
        if not ticks or middle - ticks[-1] > name_width:
            ticks.append(middle)
            labels.append(labeller.label(name, MAX_CHROMOSOME_LENGTH))
    axes.set_xticks(ticks, labels, fontsize="small", **PLAIN_TEXT)
