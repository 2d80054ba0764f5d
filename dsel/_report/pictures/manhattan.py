"""The Manhattan plot: the -log10(p) of every variant along the genome, or the score of every column along the table."""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dsel._input.table import Loci, Names
from dsel._report.pictures.canvas import Picture, keep_text_plain
from dsel._report.pictures.genome import set_up_position_axis
from dsel._report.pictures.labeller import Labeller
from dsel._report.pictures.style import BLUE, GREY, LIGHT_GREY, LOG_P_AXIS_LABEL, PLAIN_TEXT, VERMILION
from dsel._results.labels import counted
from dsel._results.records import SIGNIFICANT_P, GenomeScan, ScreenRecord, SelectionRecord, included_names
from dsel._rule.tails import SMALLEST_P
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

# The highest peaks are named in a row above the plot, where no name can cover a dot. The names stand upright, each in a
# share of the plot's width.
MAX_NAMED_PEAKS = 30
NAME_WIDTH = 0.018
NAME_HEIGHT = 1.06  # as a share of the plot's height
MAX_NAME_LENGTH = 14  # characters
POINTS_FOR_NAMES = 92
POINTS_PER_INCH = 72
# In a screen, a peak must be the highest within this share of the width.
PEAK_WIDTH = 0.02

# The name of a chromosome is left out if it would overlap another. Its room is a share of the width too.
MAX_CHROMOSOME_LENGTH = 10  # characters
SHORT_CHROMOSOME_LENGTH = 2
SHORT_CHROMOSOME_WIDTH = 0.018
N_POSITION_TICKS = 10  # along a single chromosome


class Plot(NamedTuple):
    """What is to be drawn. The arrays have one value for each column of the table."""

    names: Names
    heights: FloatArray  # NaN for a column that has none
    is_log_p: bool  # whether they are -log10 of the nominal p, and not scores
    threshold: float | None  # the score above which p is at most `alpha`
    alpha: float
    is_marked: BoolArray
    picks: list[int] | None = None  # they are named, or else the peaks among the marked columns


class Points(NamedTuple):
    """The columns that have a height, and where they lie in the plot. Each array has one value for each point."""

    column: IntArray
    x: FloatArray
    height: FloatArray
    is_light: BoolArray  # every other chromosome is drawn in a lighter grey
    share_across: FloatArray  # x, scaled to run from 0 to 1
    share_up: FloatArray  # the height, scaled likewise


def manhattan_of_screen(screen: ScreenRecord) -> Picture:
    """Return the plot for a screen of single columns. It shows all of them, whatever `top` kept in the table."""
    scores = _scores_in_column_order(screen)
    is_significant = scores > (math.inf if screen._threshold is None else screen._threshold)
    plot = Plot(screen._names, scores, False, screen._threshold, SIGNIFICANT_P, is_significant)
    caption = "Every column's score: how far it leads what chance gives it."
    if screen._names.loci is not None and screen._all_log_p is not None and len(screen._all_log_p) == len(scores):
        plot = plot._replace(heights=screen._all_log_p, is_log_p=True)
        caption = f"Every variant's nominal p. Those in blue have p ≤ {SIGNIFICANT_P}, allowing for all variants."
    return _picture_of(plot, caption)


def manhattan_of_selection(selection: SelectionRecord, scan: GenomeScan) -> Picture:
    picks = selection.features[len(included_names(selection)) :].tolist()
    is_pick = np.isin(np.arange(len(scan.log_p)), picks)
    caption = (
        "Every variant's nominal p on its own, given only any covariates. The picks are blue. One that lies low has "
        "shown only beside other picks, or has no trend, or is not safe on its own."
    )
    plot = Plot(scan.names, scan.log_p, True, scan.threshold, selection.settings["alpha"], is_pick, picks)
    return _picture_of(plot, caption)


def _picture_of(plot: Plot, caption: str) -> Picture:
    height = HEIGHT + POINTS_FOR_NAMES / POINTS_PER_INCH * bool(plot.is_marked.any())
    return Picture(caption, functools.partial(_draw_manhattan, plot), height)


def _draw_manhattan(plot: Plot, figure: SubFigure, labeller: Labeller) -> None:
    axes = figure.subplots()
    axes.set_ylabel(LOG_P_AXIS_LABEL if plot.is_log_p else "score")
    loci = plot.names.loci
    if loci is None:
        x = _set_up_column_axis(axes, n_columns=len(plot.heights))
        is_light = np.zeros(len(x), dtype=bool)
    else:
        x = _set_up_genome_axis(axes, loci, labeller)
        is_light = loci.chromosome % 2 == 1
    heights = plot.heights[: len(x)]  # any further columns are covariates, which have no place in the genome
    title = f"All {counted(int(np.isfinite(heights).sum()), 'column' if loci is None else 'variant')}"
    axes.set_title(title, pad=POINTS_FOR_NAMES if plot.is_marked.any() else None)
    if not np.isfinite(heights).any():
        return

    points = _points_of(x, heights, is_light)
    is_marked = plot.is_marked[points.column]
    _draw_dots(axes, points, is_marked)
    if plot.threshold is not None:
        _draw_threshold(figure, axes, plot, plot.threshold)
    axes.margins(x=0.02, y=0.04)
    if plot.picks is None:
        named = _peaks_among(points, is_marked)
    else:
        named = np.flatnonzero(np.isin(points.column, plot.picks[:MAX_NAMED_PEAKS]))
    _name_points(axes, points, named, plot.names, labeller)


def _scores_in_column_order(screen: ScreenRecord) -> FloatArray:
    """Return a score for each column of the table, with NaN for those that have none."""
    if screen._all_scores is not None:
        return screen._all_scores
    # Version 0.1 saved only the scores of the candidates that `top` kept.
    scores = np.full(screen._names.width, np.nan)
    scores[screen.subsets[:, 0]] = screen.score
    return scores


def _points_of(x: FloatArray, heights: FloatArray, is_light: BoolArray) -> Points:
    """From arrays with a value for each column, keep the columns that have a height."""
    columns = np.flatnonzero(np.isfinite(heights))
    return Points(
        column=columns,
        x=x[columns],
        height=heights[columns],
        is_light=is_light[columns],
        share_across=_scale_from_0_to_1(x[columns]),
        share_up=_scale_from_0_to_1(heights[columns]),
    )


def _scale_from_0_to_1(values: FloatArray) -> FloatArray:
    above_lowest: FloatArray = values - values.min()
    span = np.ptp(values)
    if span == 0:
        return above_lowest
    scaled: FloatArray = above_lowest / span
    return scaled


def _draw_dots(axes: Axes, points: Points, is_marked: BoolArray) -> None:
    """Draw the points in two greys, and the marked ones again in blue on top."""
    visible = _one_point_per_pixel(points)
    dark = visible[~points.is_light[visible]]
    light = visible[points.is_light[visible]]
    marked: IntArray = np.flatnonzero(is_marked)
    if len(marked) >= MANY_POINTS:
        marked = visible[is_marked[visible]]

    dot_size = 4 if len(points.column) < MANY_POINTS else 2
    layers = [(dark, GREY, dot_size), (light, LIGHT_GREY, dot_size), (marked, BLUE, dot_size + 2)]
    for indices, colour, size in layers:
        axes.plot(
            points.x[indices],
            points.height[indices],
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


def _draw_threshold(figure: SubFigure, axes: Axes, plot: Plot, score: float) -> None:
    """Draw a dashed line at the score above which a column is significant, or at the p of a trend with that score."""
    height = -math.log10(math.erfc(max(score + 1, 0) / math.sqrt(2)) + SMALLEST_P) if plot.is_log_p else score
    line = axes.axhline(height, color=VERMILION, linewidth=1, linestyle="--", gid="significance")
    label = f"p = {plot.alpha:g}, allowing for all columns"
    keep_text_plain(figure.legend([line], [label], loc="outside lower center", frameon=False))


def _peaks_among(points: Points, is_marked: BoolArray) -> IntArray:
    """Return the highest marked point, then the highest that is clear of it, and so on."""
    left = np.flatnonzero(is_marked)
    peaks: list[int] = []
    while len(left) and len(peaks) < MAX_NAMED_PEAKS:
        peaks.append(int(left[np.argmax(points.height[left])]))
        left = left[np.abs(points.share_across[left] - points.share_across[peaks[-1]]) > PEAK_WIDTH]
    return np.array(peaks, np.intp)


def _name_points(axes: Axes, points: Points, named: IntArray, names: Names, labeller: Labeller) -> None:
    """Write each name above the plot, as near to its point as the other names allow, and join the two by a line."""
    named = named[np.argsort(points.x[named], stable=True)]
    first_x, last_x = axes.get_xlim()
    room = NAME_WIDTH * np.arange(len(named))
    wanted = (points.x[named] - first_x) / (last_x - first_x) - room
    pushed_right = np.maximum.accumulate(wanted)
    pushed_left = np.minimum.accumulate(wanted[::-1])[::-1]
    shares = np.clip((pushed_left + pushed_right) / 2, 0, 1 - room.max(initial=0)) + room
    for point, share in zip(named.tolist(), shares.tolist(), strict=True):
        axes.annotate(
            labeller.label(names.of_column(points.column[point]), MAX_NAME_LENGTH),
            xy=(points.x[point], points.height[point]),
            xytext=(share, NAME_HEIGHT),
            textcoords="axes fraction",
            arrowprops={"arrowstyle": "-", "color": LIGHT_GREY, "linewidth": 0.6, "relpos": (0.5, 0), "shrinkB": 4},
            rotation=90,
            horizontalalignment="center",
            verticalalignment="bottom",
            fontsize="small",
            **PLAIN_TEXT,
        )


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
