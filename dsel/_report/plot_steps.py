"""The picture of a selection's steps: the entropy's fall, and the paper's bounds."""

import functools
from typing import Any

import numpy as np

from dsel._records import SelectionRecord
from dsel._report.canvas import PLAIN, WIDTH, Pen, Picture, legend

ENTROPY = "H(class | columns), bits"
MOST_BOUNDS = 10  # steps; each has a colour of its own
STEPS_BESIDE, STEPS_ALONE = 10, 45  # whose names fit side by side, with the bounds and without


def steps_picture(result: SelectionRecord) -> Picture:
    caption = "How much uncertainty about the class is left after each step. Lower is better."
    wide = len(result.steps) > STEPS_BESIDE
    width = WIDTH * max(1, len(result.steps) / STEPS_ALONE)
    return Picture(caption, 8.0 if wide else 4.2, functools.partial(_draw, result, wide), width)


def _draw(result: SelectionRecord, wide: bool, figure: Any, pen: Pen) -> None:
    dropped = {drop.feature for drop in result.dropped}
    fall, bounds = (part.subplots() for part in figure.subfigures(2)) if wide else figure.subplots(1, 2)
    names = [pen.subset(s.names, 22) + " (dropped)" * bool(dropped & set(s.features)) for s in result.steps]
    _draw_fall(fall, result, ["(start)", *names])
    _draw_bounds(bounds, result, ["(start)", *names])
    if wide:
        bounds.set(ylabel=ENTROPY, ylim=(max(bounds.get_ylim()[0], 0), None))
    else:
        bounds.set(ylim=fall.get_ylim())


def _colour(number: int) -> str:
    return f"C{number - 1}" if number else "0.35"


def _draw_fall(axes: Any, result: SelectionRecord, names: list[str]) -> None:
    """A step in merged cells is joined to a baseline of its own, and not to the step before."""
    steps = result.steps
    h, sigma = np.array([result.baseline, *((step.h, step.sigma) for step in steps)]).T
    for number, step in enumerate(steps, 1):
        apart = step.merged or (number > 1 and steps[number - 2].merged)
        start = {"marker": "_", "markevery": [0]} if apart else {}
        axes.plot([number - 1 + apart / 2, number], [step.baseline[0], step.h], color="0.6", gid="fall", **start)
    for number in (number for number, step in enumerate(steps, 1) if step.merged):
        axes.axvspan(number - 0.6, number + 0.4, color="0.93", zorder=0)
        axes.set_xlabel("shaded: merged cells, with a baseline of their own")
    for number in range(len(h)):
        style = {"fmt": "o", "color": _colour(number), "capsize": 5, "markersize": 5, "clip_on": False}
        axes.errorbar(number, h[number], sigma[number], **style)
    axes.set_xticks(range(len(h)), names, rotation=40, ha="right", rotation_mode="anchor", **PLAIN)
    axes.set(ylabel=ENTROPY, title="Entropy after each step, ± sigma" if steps else "No column was added")
    top = max((h + sigma).max(), 0.01, *(step.baseline[0] for step in steps))
    axes.set(xlim=(-0.5, len(h) - 0.5), ylim=(0, 1.08 * top))


def _draw_bounds(axes: Any, result: SelectionRecord, names: list[str]) -> None:
    """The paper's Figure 1: each step's upper bound meets the lower bound of the step before at its k."""
    exact = {number: step for number, step in enumerate(result.steps, 1) if not step.merged}
    exact = dict(list(exact.items())[:MOST_BOUNDS])
    finite = [step.k for step in exact.values() if np.isfinite(step.k)]
    reach = 1.15 * max(finite, default=1)
    k = np.linspace(0, reach, 400)
    if finite and max(finite) > 10 * min(finite) and max(finite) > 2:
        axes.set_xscale("symlog", linthresh=max(min(finite), 1), linscale=1)
        axes.xaxis.set_major_formatter("{x:g}")
        k, reach = np.concatenate([[0], np.geomspace(0.01, 1.5 * reach, 400)]), 1.5 * reach
    for number, (h, sigma) in ({n: step.baseline for n, step in exact.items()} or {1: result.baseline}).items():
        axes.plot(k, h - k * sigma, "--", color=_colour(number - 1), linewidth=1)
    for number, step in exact.items():
        axes.plot(k, step.h + k * step.sigma, color=_colour(number), label=f"{number}. {names[number]}")
        if np.isfinite(step.k):
            axes.plot(step.k, step.h + step.k * step.sigma, "o", color="black", fillstyle="none", clip_on=False)
    axes.plot([], [], "-", color="0.35", label="H + k sigma, after a step")
    axes.plot([], [], "--", color="0.35", linewidth=1, label="H - k sigma, before it")
    legend(axes, loc="upper left", bbox_to_anchor=(1, 1))
    which = "" if len(exact) == len(result.steps) else f" (the first {len(exact)} in exact cells)"
    axes.set(xlabel=f"k{which}", title="The bounds cross at each pick's k", xlim=(0, reach))
