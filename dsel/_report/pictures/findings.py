"""The picture of a selection under the default rule: each pick's net gain, and beside it its effect."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

import numpy as np

from dsel._report.pages.effect_texts import SEPARATION_MARK, comparison_text, describe_measure
from dsel._report.pictures.canvas import Picture
from dsel._report.pictures.dot_plots import label_lines_from_top
from dsel._report.pictures.labeller import Labeller
from dsel._report.pictures.style import BLUE, DARK_GREY, LIGHT_GREY, PLAIN_TEXT
from dsel._results.findings import ODDS_RATIO, Effect, clearest_first
from dsel._results.records import SelectionRecord, StepRecord, is_dropped

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

MAX_LINES = 60  # a printed page
INCHES_FOR_TEXT = 1.2  # the title and the axis
INCHES_PER_LINE = 0.24
MAX_AXIS_LABEL = 50  # characters

# The axis of the odds ratios ends here at the latest. An interval that goes further would squeeze all others,
# so it ends in an arrow.
WIDEST_ODDS_RATIO = 1e4
# Odds ratios that span less than this factor get ticks at 1, 2 and 5 times the powers of ten, or at even steps if they
# span less than the second.
SPAN_FOR_FINE_TICKS = 500
SPAN_FOR_EVEN_TICKS = 5


def findings_picture(selection: SelectionRecord) -> Picture:
    """Return the picture, with a line for each of the first steps."""
    n_lines = min(len(selection.steps), MAX_LINES)
    caption = "What each pick adds to those above it, beyond what chance gives."
    effects = [step.effect for step in selection.steps if step.effect is not None]
    if effects:
        caption += " Beside it is the pick's effect, with its 95% interval."
    if any(len(effect.comparisons) > 1 for effect in effects):
        caption += " Of several comparisons, the clearest is drawn."
    if n_lines < len(selection.steps):
        caption += f" These are the first {n_lines} of {len(selection.steps):,} steps."
    return Picture(
        caption=caption,
        draw=functools.partial(_draw_findings, selection, n_lines),
        height=INCHES_FOR_TEXT + INCHES_PER_LINE * max(n_lines, 2),
    )


def _draw_findings(selection: SelectionRecord, n_lines: int, figure: SubFigure, labeller: Labeller) -> None:
    steps = list(selection.steps[:n_lines])
    effects = {line: step.effect for line, step in enumerate(steps) if step.effect is not None}
    if not effects:
        _draw_net_gains(figure.subplots(), selection, steps, labeller)
        return
    gain_axes, effect_axes = figure.subplots(nrows=1, ncols=2)
    _draw_net_gains(gain_axes, selection, steps, labeller)
    _draw_effects(effect_axes, effects, labeller)
    effect_axes.set_ylim(gain_axes.get_ylim())


def _draw_net_gains(axes: Axes, selection: SelectionRecord, steps: list[StepRecord], labeller: Labeller) -> None:
    labels = []
    colours = []
    for step in steps:
        label = labeller.subset_label(step.names, max_length_each=22)
        mark = " (dropped)" if is_dropped(selection, step) else " (untested)" if step.untested else ""
        labels.append(label + mark)
        colours.append(LIGHT_GREY if mark else BLUE)
    axes.barh(np.arange(len(steps)), np.array([step.net_gain for step in steps], float), color=colours, height=0.6)
    label_lines_from_top(axes, labels)
    axes.locator_params(axis="x", nbins=6)
    axes.set_xlabel("net gain, bits")
    axes.set_title("What each pick adds" if steps else "No column was added")


def _draw_effects(axes: Axes, effects: dict[int, Effect], labeller: Labeller) -> None:
    """Draw one comparison of each effect on its pick's line, and name it on the right."""
    labels = []
    for line, effect in effects.items():
        index = int(clearest_first(effect)[0])
        numbers = np.array([effect.low[index], effect.estimate[index], effect.high[index]])
        drawn = np.clip(numbers, 1 / WIDEST_ODDS_RATIO, WIDEST_ODDS_RATIO) if effect.measure == ODDS_RATIO else numbers
        axes.plot(drawn, [line] * 3, color=BLUE, marker="o", markevery=[1] if drawn[1] == numbers[1] else [])
        for arrow, goes_further in (("<", numbers < drawn), (">", numbers > drawn)):
            axes.plot(drawn[goes_further][:1], [line] * int(goes_further.any()), arrow, color=BLUE)
        mark = SEPARATION_MARK if effect.separates[index] else ""
        labels.append(mark + labeller.label(comparison_text(effect, index), max_length=34))
    axes.yaxis.tick_right()
    axes.set_yticks(list(effects), labels, fontsize="small", **PLAIN_TEXT)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)

    any_effect = next(iter(effects.values()))
    axes.axvline(1 if any_effect.measure == ODDS_RATIO else 0, color=DARK_GREY, linewidth=1)
    if any_effect.measure == ODDS_RATIO:
        _set_up_ratio_axis(axes)
    measure = describe_measure(any_effect)
    axes.set_xlabel(labeller.label(measure, MAX_AXIS_LABEL) if len(measure) <= MAX_AXIS_LABEL else any_effect.measure)
    axes.xaxis.label.set(**PLAIN_TEXT)
    axes.set_title("Its effect, given the other picks")


def _set_up_ratio_axis(axes: Axes) -> None:
    """Make the axis logarithmic, with plain numbers at a few round values."""
    from matplotlib import ticker

    axes.set_xscale("log")
    lowest, highest = axes.get_xlim()
    if highest < SPAN_FOR_EVEN_TICKS * lowest:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(nbins=5))
    elif highest < SPAN_FOR_FINE_TICKS * lowest:
        axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_locator(ticker.NullLocator())
