"""The picture of how the picks act: the share of each class, by level."""

import functools
import math
from typing import Any

import numpy as np

from dsel._report.canvas import COLOURS, PLAIN, Pen, Picture, legend
from dsel._report.picks import Pick
from dsel._report.words import class_label, level_label

MOST_PICKS, MOST_LEVELS, MOST_GRID = 36, 16, 5
PICKS_PER_PICTURE = {3: 12, 2: 6}  # by the panels in a row; so many fit a printed page
CLASS_TICKS = 30  # that fit below a panel
INCHES_PER_LEVEL = 0.24


def level_pictures(picks: list[Pick]) -> list[Picture]:
    if not picks:
        return []
    many_classes = len(picks[0].classes) > len(COLOURS)
    across = 2 if many_classes or any(len(pick.names) > 1 for pick in picks) else 3
    shown, pictures = picks[:MOST_PICKS], []
    for first in range(0, len(shown), PICKS_PER_PICTURE[across]):
        own = shown[first : first + PICKS_PER_PICTURE[across]]
        rows = [own[i : i + across] for i in range(0, len(own), across)]
        levels = [max(min(len(pick.levels), MOST_LEVELS) for pick in row) for row in rows]
        heights = [INCHES_PER_LEVEL * max(n, 3) for n in levels]
        which = "each pick" if len(own) == len(picks) else f"picks {first + 1} to {first + len(own)} of {len(picks)}"
        caption = f"The share of each class by level, for {which}, ignoring the other picks. Rows are in brackets."
        height = sum(heights) + (1.2 if many_classes else 0.7) * len(rows) + 0.5
        pictures.append(Picture(caption, height, functools.partial(_draw, own, across, heights)))
    return pictures


def _draw(picks: list[Pick], across: int, heights: list[float], figure: Any, pen: Pen) -> None:
    layout, bars, images, panels = figure.add_gridspec(len(heights), across, height_ratios=heights), [], [], []
    many_classes, top = len(picks[0].classes) > len(COLOURS), max(pick.cut(MOST_LEVELS).shares.max() for pick in picks)
    for i, pick in enumerate(picks):
        panels.append(axes := figure.add_subplot(layout[divmod(i, across)]))
        title = pen.subset(pick.names, 30 // len(pick.names) if across == 3 else 40 // len(pick.names))
        axes.set_title(f"{title}\n{pen(pick.place, 44)}".strip(), fontsize="medium", **PLAIN)
        if grid := pick.grid(MOST_GRID):
            _draw_grid(axes, pick, grid, pen)
            continue
        pick = pick.cut(MOST_LEVELS)
        if many_classes:
            images.append(_draw_shades(axes, pick, top, pen))
        else:
            bars = _draw_bars(axes, pick)
        rows = zip(pick.levels, pick.counts.sum(axis=1), strict=True)
        labels = [f"{pen(level_label(level), 26)} ({n:,})" for level, n in rows]
        axes.set_yticks(range(len(labels)), labels, fontsize="small", **PLAIN)
    if bars:
        names = [pen(class_label(name), 20) for name in picks[0].classes]
        legend(
            figure, bars, names, loc="outside lower center", ncols=min(len(names), 4 if max(map(len, names)) > 8 else 8)
        )
    if images:
        figure.colorbar(images[0], ax=panels, format="{x:.0%}", label="share of the level's rows", aspect=40, pad=0.02)


def _draw_bars(axes: Any, pick: Pick) -> list[Any]:
    level, starts = np.arange(len(pick.levels)), np.cumsum(pick.shares, axis=1) - pick.shares
    parts = zip(pick.shares.T, starts.T, COLOURS, strict=False)
    bars = [axes.barh(level, share, left=start, color=colour, height=0.75) for share, start, colour in parts]
    axes.set(xlim=(0, 1), ylim=(len(level) - 0.5, -0.5))
    axes.set_xticks([0, 0.5, 1], ["0", "50%", "100%"], fontsize="small")
    return bars


def _draw_shades(axes: Any, pick: Pick, top: float, pen: Pen) -> Any:
    ticks = range(0, len(pick.classes), math.ceil(len(pick.classes) / CLASS_TICKS))
    names = [pen(pick.classes[c], 10) for c in ticks]
    axes.set_xticks(ticks, names, fontsize="x-small", rotation=90 * (max(map(len, names)) > 1), **PLAIN)
    axes.set_xlabel("class", fontsize="small")
    return axes.imshow(pick.shares, cmap="Blues", vmin=0, vmax=top, aspect="auto", interpolation="nearest")


def _draw_grid(axes: Any, pick: Pick, grid: Any, pen: Pen) -> None:
    first, second, counts = grid
    rows = counts.sum(axis=2)
    share = np.where(rows > 0, counts[..., 1] / np.maximum(rows, 1), np.nan)
    axes.imshow(share, cmap="Oranges", vmin=0, vmax=1, aspect="auto", interpolation="nearest")
    for a, b in np.argwhere(rows):
        colour = "white" if share[a, b] > 0.6 else "black"
        axes.text(
            b, a, f"{share[a, b]:.0%}\n({rows[a, b]:,})", ha="center", va="center", color=colour, fontsize="small"
        )
    axes.set_yticks(range(len(first)), [pen(level, 20) for level in first], fontsize="small", **PLAIN)
    axes.set_xticks(range(len(second)), [pen(level, 50 // len(second)) for level in second], fontsize="small", **PLAIN)
    axes.set_ylabel(pen(pick.names[0], 16), **PLAIN)
    axes.set_xlabel(pen(pick.names[1]), **PLAIN)
    axes.set_title(f"{axes.get_title()}\nshare of class {pen(pick.classes[1], 20)}", fontsize="medium", **PLAIN)
