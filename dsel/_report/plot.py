"""Pictures of a selection and of a screen."""

import io
import os
from pathlib import Path
from typing import Any

import numpy as np

from dsel._extras import require
from dsel._records import Ranked, Screened, Selected
from dsel._report.output import write_whole
from dsel._report.page import label

SCREEN_ROWS, RANKING_ROWS = 25, 50
STEPS_PER_PANEL = 14  # whose names fit side by side
ENTROPY = "H(class | columns), bits"


def check_format(path: str | os.PathLike[str]) -> str:
    formats = require("matplotlib.backend_bases", "plot", "Plotting").FigureCanvasBase.get_supported_filetypes()
    suffix = Path(path).suffix[1:].lower()
    if suffix not in formats:
        raise ValueError(f"Cannot draw {os.fspath(path)!r}; end the name with .png, .svg or .pdf")
    return suffix


def _figure(width: float, height: float) -> Any:
    figure = require("matplotlib.figure", "plot", "Plotting").Figure((width, height), layout="constrained")
    # Without pyplot, which would keep every figure alive, a notebook needs this to show it.
    figure._repr_png_ = _Picture(figure)
    return figure


class _Picture:
    def __init__(self, figure: Any) -> None:
        self.figure = figure

    def __call__(self, suffix: str = "png") -> bytes:
        data = io.BytesIO()
        self.figure.savefig(data, format=suffix, dpi=120)
        return data.getvalue()


def _finish(figure: Any, path: str | os.PathLike[str] | None) -> Any:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    if path is not None:
        write_whole(path, _Picture(figure)(check_format(path)))
    return figure


def _short(names: Any) -> str:
    return label(name if len(name) <= 28 else f"{name[:14]}…{name[-13:]}" for name in map(str, names))


_PLAIN = {"parse_math": False, "usetex": False}


def plot_result(result: Selected, path: str | os.PathLike[str] | None) -> Any:
    steps, dropped = result.steps, {drop.feature for drop in result.dropped}
    room = max(1, len(steps) / STEPS_PER_PANEL)
    figure = _figure(7 + 5 * room, 4.4)
    fall, bounds = figure.subplots(1, 2, width_ratios=[room, 1])
    names = ["(start)"] + [_short(s.names) + " (dropped)" * bool(dropped & set(s.features)) for s in steps]
    _draw_fall(fall, result, names)
    _draw_bounds(bounds, result, names)
    bounds.set(ylim=fall.get_ylim())
    return _finish(figure, path)


def _colour(number: int) -> str:
    return f"C{number - 1}" if number else "0.35"


def _draw_fall(axes: Any, result: Selected, names: list[str]) -> None:
    """A step in merged cells is joined to a baseline of its own, and not to the step before."""
    steps = result.steps
    h, sigma = np.array([result.baseline, *((step.h, step.sigma) for step in steps)]).T
    for number, step in enumerate(steps, 1):
        apart = step.merged or (number > 1 and steps[number - 2].merged)
        start = {"marker": "_", "markevery": [0]} if apart else {}
        axes.plot([number - 1 + apart / 2, number], [step.baseline[0], step.h], color="0.6", gid="fall", **start)
    shaded = [axes.axvspan(i + 0.4, i + 1.4, color="0.93", zorder=0) for i, step in enumerate(steps) if step.merged]
    if shaded:
        axes.legend(shaded[:1], ["merged cells: each step has its own baseline"], loc="lower right")
    for number in range(len(h)):
        style = {"fmt": "o", "color": _colour(number), "capsize": 5, "markersize": 5, "clip_on": False}
        axes.errorbar(number, h[number], sigma[number], **style)
    axes.set_xticks(range(len(h)), names, rotation=40, ha="right", rotation_mode="anchor", **_PLAIN)
    axes.set(ylabel=ENTROPY, title="Entropy after each step, ± sigma" if steps else "No column was added")
    top = max((h + sigma).max(), 0.01, *(step.baseline[0] for step in steps))
    axes.set(xlim=(-0.5, len(h) - 0.5), ylim=(0, 1.08 * top))


def _draw_bounds(axes: Any, result: Selected, names: list[str]) -> None:
    """The paper's Figure 1: each step's upper bound meets the lower bound of the step before at its k."""
    exact = {number: step for number, step in enumerate(result.steps, 1) if not step.merged}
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
    legend = axes.legend(frameon=False, ncols=1 + len(exact) // 15, loc="upper left", bbox_to_anchor=(1, 1))
    for text in legend.get_texts():
        text.set(**_PLAIN)
    which = "pick" if len(exact) == len(result.steps) else "exact pick"
    axes.set(xlabel="k", title=f"The bounds cross at each {which}'s k", xlim=(0, reach))


def plot_screen(screen: Screened, path: str | os.PathLike[str] | None) -> Any:
    rows = np.arange(min(len(screen), SCREEN_ROWS))
    figure = _figure(7.5, 1.9 + 0.25 * len(rows))
    axes = figure.subplots()
    h, sigma = screen.baseline
    axes.axvspan(h - sigma, h + sigma, color="0.9")
    axes.axvline(h, color="0.35", linewidth=1, label="before a candidate is added")
    p = screen.p_value[rows]
    kinds = (p <= 0.05, "C0", "p ≤ 0.05"), (p > 0.05, "0.55", "p > 0.05"), (np.isnan(p), "C0", "not tested")
    for chosen, colour, name in kinds:
        if len(at := rows[chosen]):
            axes.errorbar(screen.h[at], at, xerr=screen.sigma[at], fmt="o", color=colour, capsize=3, label=name)
    axes.set_yticks(rows, [_short(screen._names.of(screen.subsets[i])) for i in rows], **_PLAIN)
    title = f"The best {len(rows)} candidates" + ", in merged cells" * screen.merged
    axes.set(xlabel=f"{ENTROPY}, ± sigma", title=title, ylim=(len(rows) - 0.4, -0.6))
    figure.legend(frameon=False, ncols=3, loc="outside lower center")
    return _finish(figure, path)


def plot_ranking(ranking: Ranked, path: str | os.PathLike[str] | None) -> Any:
    rows = np.arange(min(len(ranking), RANKING_ROWS))
    figure = _figure(7.5, 1.6 + 0.22 * len(rows))
    axes = figure.subplots()
    axes.errorbar(ranking.score[rows], rows, xerr=ranking.sigma[rows], fmt="o", color="0.35", capsize=3)
    axes.set_yticks(rows, [_short([ranking.names[i]]) for i in rows], **_PLAIN)
    title = f"The best {len(rows)} by {ranking.settings['criterion']}; a ranking tests nothing"
    axes.set(xlabel="score given the columns above, bits, ± sigma", title=title, ylim=(len(rows) - 0.4, -0.6))
    return _finish(figure, path)
