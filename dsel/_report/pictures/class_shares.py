"""The pictures of how the picks act: one panel for each pick, with the share of each class by level.

A panel has stacked bars if each class can have a colour of its own, and a heat map otherwise. A small pair gets a grid.
"""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dsel._report.picks import PairGrid, PickCounts
from dsel._report.pictures.canvas import Picture, keep_text_plain
from dsel._report.pictures.labeller import Labeller
from dsel._report.pictures.style import CLASS_COLOURS, PLAIN_TEXT
from dsel._results.labels import class_label, level_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure
    from matplotlib.image import AxesImage
    from matplotlib.patches import Rectangle


class PanelLayout(NamedTuple):
    """How the panels of a picture are arranged."""

    panels_per_row: int
    panels_per_picture: int  # this many fit a printed page
    max_title_length: int  # characters, which the names of a pair or a triple share


NARROW_PANELS = PanelLayout(panels_per_row=3, panels_per_picture=12, max_title_length=30)
# Heat maps, and the long labels of pairs and triples, need more width.
WIDE_PANELS = PanelLayout(panels_per_row=2, panels_per_picture=6, max_title_length=40)

MAX_PICKS = 36  # three printed pages of narrow panels; the report's tables show all picks
MAX_LEVELS_IN_PANEL = 16  # more would make one panel too tall
MAX_LEVELS_IN_GRID = 5  # for each column of a pair; with more, the numbers would not fit into the squares
MAX_CLASS_TICKS = 30  # the names that fit below a heat map

# Heights, in inches.
HEIGHT_PER_LEVEL = 0.24
MIN_PANEL_HEIGHT = 3 * HEIGHT_PER_LEVEL
TEXT_HEIGHT_AROUND_BARS = 0.7  # for the title and the ticks
TEXT_HEIGHT_AROUND_HEAT_MAP = 1.2  # more, because the names of the classes stand upright below it
LEGEND_HEIGHT = 0.7

# Above this share, a square of the grid is too dark for black text.
DARK_SHARE = 0.6
# A line of the legend has room for so many characters, and each class's swatch takes that of a few.
LEGEND_CHARACTERS = 112
CHARACTERS_PER_SWATCH = 8
MAX_CLASS_NAME = 48  # two such names fit a line


def class_share_pictures(picks: list[PickCounts]) -> list[Picture]:
    """Return as many pictures as the panels of the first picks need."""
    if not picks:
        return []
    has_subsets = any(len(pick.names) > 1 for pick in picks)
    layout = WIDE_PANELS if has_subsets or _needs_heat_map(picks[0]) else NARROW_PANELS

    shown_picks = picks[:MAX_PICKS]
    pictures = []
    for start in range(0, len(shown_picks), layout.panels_per_picture):
        picks_in_picture = shown_picks[start : start + layout.panels_per_picture]
        if len(picks_in_picture) == len(picks):
            which_picks = "each pick"
        else:
            which_picks = f"picks {start + 1} to {start + len(picks_in_picture)} of {len(picks)}"
        pictures.append(_picture_of_panels(picks_in_picture, layout, which_picks))
    return pictures


def _needs_heat_map(pick: PickCounts) -> bool:
    """Whether there are more classes than colours. All picks of a selection have the same classes."""
    return len(pick.classes) > len(CLASS_COLOURS)


def _picture_of_panels(picks: list[PickCounts], layout: PanelLayout, which_picks: str) -> Picture:
    row_heights = _row_heights(picks, layout)
    text_height = TEXT_HEIGHT_AROUND_HEAT_MAP if _needs_heat_map(picks[0]) else TEXT_HEIGHT_AROUND_BARS
    return Picture(
        caption=f"The share of each class by level, for {which_picks}, ignoring the other picks. Rows are in brackets.",
        draw=functools.partial(_draw_panels, picks, layout),
        height=sum(row_heights) + text_height * len(row_heights) + LEGEND_HEIGHT,
    )


def _row_heights(picks: list[PickCounts], layout: PanelLayout) -> list[float]:
    """Return the height of each row of panels, which the pick with the most levels decides."""
    heights = []
    for start in range(0, len(picks), layout.panels_per_row):
        picks_in_row = picks[start : start + layout.panels_per_row]
        most_levels = max(len(pick.levels) for pick in picks_in_row)
        n_levels_shown = min(most_levels, MAX_LEVELS_IN_PANEL)
        heights.append(max(HEIGHT_PER_LEVEL * n_levels_shown, MIN_PANEL_HEIGHT))
    return heights


def _draw_panels(picks: list[PickCounts], layout: PanelLayout, figure: SubFigure, labeller: Labeller) -> None:
    """Draw a panel for each pick, and one legend or colour bar for them all."""
    row_heights = _row_heights(picks, layout)
    panel_places = figure.add_gridspec(nrows=len(row_heights), ncols=layout.panels_per_row, height_ratios=row_heights)
    # All heat maps use the same scale, so that they can share a colour bar.
    largest_share = max(pick.cut_to(MAX_LEVELS_IN_PANEL).class_shares.max() for pick in picks)

    class_swatches: list[Rectangle] = []
    heat_maps: list[AxesImage] = []
    panels = []
    for index, pick in enumerate(picks):
        axes = figure.add_subplot(panel_places[index])
        panels.append(axes)
        _set_panel_title(axes, pick, layout, labeller)
        grid = pick.as_grid(MAX_LEVELS_IN_GRID)
        if grid is not None:
            _draw_pair_grid(axes, grid)
            _label_pair_grid(axes, pick, grid, labeller)
            continue
        cut_pick = pick.cut_to(MAX_LEVELS_IN_PANEL)
        if _needs_heat_map(pick):
            heat_maps.append(_draw_heat_map(axes, cut_pick, largest_share, labeller))
        else:
            class_swatches = _draw_stacked_bars(axes, cut_pick)
        _label_levels(axes, cut_pick, labeller)

    if class_swatches:
        _add_class_legend(figure, class_swatches, picks[0], labeller)
    if heat_maps:
        label = "share of the level's rows"
        figure.colorbar(heat_maps[0], ax=panels, format="{x:.0%}", label=label, aspect=40, pad=0.02)


def _set_panel_title(axes: Axes, pick: PickCounts, layout: PanelLayout, labeller: Labeller) -> None:
    """Write the pick's names, and below them its place in the genome if it has one."""
    names = labeller.subset_label(pick.names, max_length_each=layout.max_title_length // len(pick.names))
    genome_place = labeller.label(pick.genome_place, max_length=44)
    axes.set_title(f"{names}\n{genome_place}".strip(), fontsize="medium", **PLAIN_TEXT)


def _label_levels(axes: Axes, pick: PickCounts, labeller: Labeller) -> None:
    """Write each level, with its number of rows, down the left side."""
    labels = []
    for level, n_rows in zip(pick.levels, pick.level_sizes, strict=True):
        name = labeller.label(level_label(level), max_length=26)
        labels.append(f"{name} ({n_rows:,})")
    axes.set_yticks(range(len(labels)), labels, fontsize="small", **PLAIN_TEXT)


def _draw_stacked_bars(axes: Axes, pick: PickCounts) -> list[Rectangle]:
    """Draw one bar for each level, divided among the classes. Return one piece of each class, for the legend."""
    n_levels = len(pick.levels)
    shares = pick.class_shares  # (levels, classes)
    left_edges = np.cumsum(shares, axis=1) - shares
    class_swatches = []
    for index in range(len(pick.classes)):
        colour = CLASS_COLOURS[index]
        bars = axes.barh(np.arange(n_levels), shares[:, index], left=left_edges[:, index], color=colour, height=0.75)
        class_swatches.append(bars.patches[0])

    axes.set_xlim(0, 1)
    axes.set_ylim(n_levels - 0.5, -0.5)  # the first level is at the top
    axes.set_xticks([0, 0.5, 1], ["0", "50%", "100%"], fontsize="small")
    return class_swatches


def _add_class_legend(figure: SubFigure, class_swatches: list[Rectangle], pick: PickCounts, labeller: Labeller) -> None:
    names = [labeller.label(class_label(name), MAX_CLASS_NAME) for name in pick.classes]
    names_per_line = min(len(names), LEGEND_CHARACTERS // (max(map(len, names)) + CHARACTERS_PER_SWATCH))
    legend = figure.legend(class_swatches, names, loc="outside lower center", ncols=names_per_line, frameon=False)
    keep_text_plain(legend)


def _draw_heat_map(axes: Axes, pick: PickCounts, largest_share: float, labeller: Labeller) -> AxesImage:
    """Draw the levels down and the classes across, with darker squares for larger shares."""
    n_classes = len(pick.classes)
    classes_per_tick = math.ceil(n_classes / MAX_CLASS_TICKS)
    ticks = range(0, n_classes, classes_per_tick)
    names = [labeller.label(pick.classes[index], max_length=10) for index in ticks]
    are_single_characters = all(len(name) <= 1 for name in names)
    rotation = 0 if are_single_characters else 90
    axes.set_xticks(ticks, names, fontsize="x-small", rotation=rotation, **PLAIN_TEXT)
    axes.set_xlabel("class", fontsize="small")
    shares = pick.class_shares
    return axes.imshow(shares, cmap="Blues", vmin=0, vmax=largest_share, aspect="auto", interpolation="nearest")


def _draw_pair_grid(axes: Axes, grid: PairGrid) -> None:
    """Draw a square for each combination of levels, with the share of the second class and the number of rows."""
    n_rows = grid.counts.sum(axis=2)
    n_in_second_class = grid.counts[:, :, 1]
    has_rows = n_rows > 0
    shares = np.full(n_rows.shape, np.nan)  # NaN leaves a square blank
    shares[has_rows] = n_in_second_class[has_rows] / n_rows[has_rows]
    axes.imshow(shares, cmap="Oranges", vmin=0, vmax=1, aspect="auto", interpolation="nearest")

    for first_level, second_level in np.argwhere(has_rows):
        share = shares[first_level, second_level]
        text = f"{share:.0%}\n({n_rows[first_level, second_level]:,})"
        colour = "white" if share > DARK_SHARE else "black"
        axes.text(x=second_level, y=first_level, s=text, ha="center", va="center", color=colour, fontsize="small")


def _label_pair_grid(axes: Axes, pick: PickCounts, grid: PairGrid, labeller: Labeller) -> None:
    """Name both columns and their levels, and add to the title which class is counted."""
    first_labels = [labeller.label(level, max_length=20) for level in grid.first_levels]
    axes.set_yticks(range(len(first_labels)), first_labels, fontsize="small", **PLAIN_TEXT)

    characters_across = 50  # which the labels below the grid share
    max_length = characters_across // len(grid.second_levels)
    second_labels = [labeller.label(level, max_length) for level in grid.second_levels]
    axes.set_xticks(range(len(second_labels)), second_labels, fontsize="small", **PLAIN_TEXT)

    first_name, second_name = pick.names
    axes.set_ylabel(labeller.label(first_name, max_length=16), **PLAIN_TEXT)
    axes.set_xlabel(labeller.label(second_name), **PLAIN_TEXT)
    counted_class = labeller.label(pick.classes[1], max_length=20)
    axes.set_title(f"{axes.get_title()}\nshare of class {counted_class}", fontsize="medium", **PLAIN_TEXT)
