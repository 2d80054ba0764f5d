"""The region of each picked variant: the -log10(p) of its neighbours, coloured by their r² with it."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

import numpy as np

from dsel._kernel.arrays import divide_up
from dsel._report.pictures.canvas import Picture
from dsel._report.pictures.genome import set_up_position_axis
from dsel._report.pictures.labeller import Labeller
from dsel._report.pictures.style import LOG_P_AXIS_LABEL, PLAIN_TEXT, VERMILION
from dsel._results.findings import Alternatives
from dsel._results.records import GenomeScan, SelectionRecord, StepRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import PathCollection
    from matplotlib.figure import SubFigure

PANELS_PER_ROW = 3
INCHES_PER_ROW = 2.6
DOT_AREA = 22  # square points


def region_pictures(selection: SelectionRecord) -> list[Picture]:
    """Return a picture with a panel for each of the first picks, or no picture if no pick has a place in the genome."""
    scan = selection._scan
    if scan is None or not scan.regions:
        return []
    with_alternatives = [step for step in selection.steps if step.alternatives is not None]
    shown = [step for step in with_alternatives if step.features[0] in scan.regions]
    caption = (
        "The region of each picked variant, with each variant's nominal p on its own. The red diamond is the pick. "
        "The colour of a dot is its r² with the pick, and the pick's alternatives have a black edge."
    )
    if len(shown) < len(with_alternatives):
        caption += f" These are the first {len(shown)} of {len(with_alternatives):,} picks."
    height = INCHES_PER_ROW * divide_up(len(shown), PANELS_PER_ROW)
    return [Picture(caption, functools.partial(_draw_regions, scan, shown), height)]


def _draw_regions(scan: GenomeScan, steps: list[StepRecord], figure: SubFigure, labeller: Labeller) -> None:
    n_across = min(len(steps), PANELS_PER_ROW)
    panel_places = figure.add_gridspec(nrows=divide_up(len(steps), n_across), ncols=n_across)
    panels = [figure.add_subplot(panel_places[index]) for index in range(len(steps))]
    dots = [_draw_region(axes, scan, step, labeller) for axes, step in zip(panels, steps, strict=True)]
    for axes in panels[::n_across]:
        axes.set_ylabel(LOG_P_AXIS_LABEL)
    figure.colorbar(dots[0], ax=panels[:n_across], label="r² with the pick", pad=0.01)


def _draw_region(axes: Axes, scan: GenomeScan, step: StepRecord, labeller: Labeller) -> PathCollection:
    loci, alternatives = scan.names.loci, step.alternatives
    assert loci is not None and alternatives is not None
    pick = step.features[0]
    region = scan.regions[pick]
    closest_last = np.argsort(region.r_squared, stable=True)
    columns = region.columns[closest_last]
    is_alternative = np.isin(columns, alternatives.features) & alternatives.placed
    dots = axes.scatter(
        loci.position[columns],
        scan.log_p[columns],
        s=DOT_AREA,
        c=region.r_squared[closest_last],
        cmap="viridis",
        vmin=0,
        vmax=1,
        edgecolors="black",
        linewidths=np.where(is_alternative, 0.8, 0).tolist(),
    )
    axes.plot(loci.position[pick], scan.log_p[pick], "D", color=VERMILION, markeredgecolor="white", markersize=8)
    axes.margins(y=0.08)
    set_up_position_axis(axes, labeller.label(loci.chromosomes[loci.chromosome[pick]], max_length=14), n_ticks=3)
    title = labeller.label(step.names[0], max_length=20) + _on_rivals(alternatives, int(is_alternative.sum()))
    axes.set_title(title, fontsize="medium", **PLAIN_TEXT)
    return dots


def _on_rivals(alternatives: Alternatives, n_drawn: int) -> str:
    if not alternatives.placed:
        return ", which cannot be placed"
    n_rivals = len(alternatives) - 1
    text = {0: "", 1: ", or one other"}.get(n_rivals, f", or one of {n_rivals:,} others")
    return text if n_drawn == len(alternatives) else f"{text}\n{len(alternatives) - n_drawn:,} outside this region"
