"""The regions of the picked variants: the weight of each alternative, along the chromosome."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dsel._input.table import Loci
from dsel._kernel.arrays import divide_up
from dsel._report.pictures.canvas import Picture
from dsel._report.pictures.genome import set_up_position_axis
from dsel._report.pictures.labeller import Labeller
from dsel._report.pictures.style import BLUE, GREY, PLAIN_TEXT, VERMILION
from dsel._results.findings import Alternatives
from dsel._results.records import SelectionRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

PANELS_PER_ROW = 3
MAX_PANELS = 12  # a printed page
INCHES_PER_ROW = 2.3

# A panel shows so many variants beyond the outermost alternative on each side.
FLANKING_VARIANTS = 10


class Region(NamedTuple):
    """A picked variant with its alternatives."""

    column: int
    name: object
    alternatives: Alternatives
    loci: Loci


def region_pictures(selection: SelectionRecord) -> list[Picture]:
    """Return a picture with a panel for each of the first picks, or no picture if no pick has a place in the genome."""
    regions = []
    for step in selection.steps:
        names = step.scores._names
        has_positions = names.loci is not None and np.ptp(names.loci.position) > 0
        if step.alternatives is not None and names.loci is not None and has_positions and names.locus(step.features[0]):
            regions.append(Region(step.features[0], step.names[0], step.alternatives, names.loci))
    if not regions:
        return []

    caption = (
        "The region of each picked variant. The red diamond is the pick, and the blue dots are its alternatives, at "
        "the height of their weights. The grey marks are the other variants of the region."
    )
    if len(regions) > MAX_PANELS:
        caption += f" These are the first {MAX_PANELS} of {len(regions):,} picked variants."
    shown = regions[:MAX_PANELS]
    return [Picture(caption, functools.partial(_draw_regions, shown), height=INCHES_PER_ROW * _count_rows(shown))]


def _count_rows(regions: list[Region]) -> int:
    return divide_up(len(regions), PANELS_PER_ROW)


def _draw_regions(regions: list[Region], figure: SubFigure, labeller: Labeller) -> None:
    panel_places = figure.add_gridspec(nrows=_count_rows(regions), ncols=PANELS_PER_ROW)
    for index, region in enumerate(regions):
        axes = figure.add_subplot(panel_places[index])
        _draw_region(axes, region, labeller)
        if index % PANELS_PER_ROW == 0:
            axes.set_ylabel("weight")


def _draw_region(axes: Axes, region: Region, labeller: Labeller) -> None:
    loci = region.loci
    chromosome = loci.chromosome[region.column]
    on_chromosome = np.flatnonzero(loci.chromosome == chromosome)
    is_drawn = np.isin(region.alternatives.features, on_chromosome)
    columns = region.alternatives.features[is_drawn]
    weights = region.alternatives.weight[is_drawn]
    positions = loci.position[columns]

    all_positions = np.sort(loci.position[on_chromosome])
    first, last = np.searchsorted(all_positions, [positions.min(), positions.max()])
    in_region = all_positions[max(first - FLANKING_VARIANTS, 0) : last + FLANKING_VARIANTS + 1]
    axes.plot(in_region, np.zeros(len(in_region)), "|", color=GREY, markersize=6)
    axes.vlines(positions, 0, weights, color=BLUE, linewidth=0.8)
    axes.plot(positions, weights, "o", color=BLUE, markersize=4)
    is_pick = columns == region.column
    axes.plot(positions[is_pick], weights[is_pick], "D", color=VERMILION, markersize=6)

    axes.set_ylim(-0.05 * weights.max(), 1.12 * weights.max())
    set_up_position_axis(axes, labeller.label(loci.chromosomes[chromosome], max_length=14), n_ticks=3)
    n_rivals = len(region.alternatives) - 1
    title = labeller.label(region.name, max_length=20) + (f", or one of {n_rivals:,} others" if n_rivals > 1 else "")
    if n_rivals == 1:
        title += ", or one other"
    if not is_drawn.all():
        title += f"\n{np.count_nonzero(~is_drawn):,} not on this chromosome"
    axes.set_title(title, fontsize="medium", **PLAIN_TEXT)
