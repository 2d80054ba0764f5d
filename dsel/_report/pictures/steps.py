"""The picture of the steps under the paper's rule, in two panels: the fall of the entropy, and the paper's bounds.

The steps are numbered from 1. Number 0 stands for the start, before any pick.
"""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING

import numpy as np

from dsel._report.pictures.canvas import USUAL_WIDTH, Picture, keep_text_plain
from dsel._report.pictures.labeller import Labeller
from dsel._report.pictures.style import DARK_GREY, END_AT_TICK, ENTROPY_AXIS_LABEL, PLAIN_TEXT
from dsel._results.records import SelectionRecord, StepRecord, dropped_columns
from dsel._typing import FloatArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

# The names of this many steps fit below half of the width. With more steps, the panels are stacked.
MAX_STEPS_SIDE_BY_SIDE = 10
# The names of this many steps fit below the usual width. With more steps, the picture grows wider.
STEPS_PER_USUAL_WIDTH = 45
SIDE_BY_SIDE_HEIGHT = 4.2  # inches
STACKED_HEIGHT = 8.0

# Bounds are told apart by their colours, and Matplotlib's cycle has ten.
MAX_STEPS_WITH_BOUNDS = 10
# On a logarithmic axis a bound is a curve, which needs many points to look smooth.
POINTS_PER_BOUND = 400
# If one k is this many times another, a linear axis would squeeze the small ones into its corner.
K_RATIO_FOR_LOG_AXIS = 10
# The logarithmic axis is linear up to 1 in any case, so it does not help unless some k lies well above that.
MIN_K_FOR_LOG_AXIS = 2

CAPTION = (
    "The first panel shows how much uncertainty about the class is left after each step; lower is better. The second "
    "shows how clear each fall is. Its bounds are H before the step less k sigmas (dashed), and H after it plus k "
    "sigmas (solid). They meet at the pick's k, so a circle further to the right is a clearer fall."
)


def steps_picture(selection: SelectionRecord) -> Picture:
    """Return the picture of the steps, sized so that the names of all picks fit."""
    n_steps = len(selection.steps)
    is_stacked = n_steps > MAX_STEPS_SIDE_BY_SIDE
    return Picture(
        caption=CAPTION,
        draw=functools.partial(_draw_both_panels, selection, is_stacked=is_stacked),
        height=STACKED_HEIGHT if is_stacked else SIDE_BY_SIDE_HEIGHT,
        width=USUAL_WIDTH * max(1, n_steps / STEPS_PER_USUAL_WIDTH),
    )


def _draw_both_panels(selection: SelectionRecord, figure: SubFigure, labeller: Labeller, *, is_stacked: bool) -> None:
    if is_stacked:
        upper_half, lower_half = figure.subfigures(nrows=2, squeeze=False).flat
        fall_axes = upper_half.subplots()
        bounds_axes = lower_half.subplots()
    else:
        fall_axes, bounds_axes = figure.subplots(nrows=1, ncols=2)

    step_labels = _step_labels(selection, labeller)
    _draw_fall(fall_axes, selection, step_labels)
    _draw_bounds(bounds_axes, selection, step_labels)

    if is_stacked:
        lowest_shown, _ = bounds_axes.get_ylim()
        bounds_axes.set_ylabel(ENTROPY_AXIS_LABEL)
        bounds_axes.set_ylim(bottom=max(lowest_shown, 0))  # no entropy is negative
    else:
        bounds_axes.set_ylim(fall_axes.get_ylim())  # so that a height means the same in both panels


def _step_labels(selection: SelectionRecord, labeller: Labeller) -> list[str]:
    """Return a label for each step number, from 0."""
    dropped = dropped_columns(selection)
    labels = ["(start)"]
    for step in selection.steps:
        label = labeller.subset_label(step.names, max_length_each=22)
        if dropped.intersection(step.features):
            label += " (dropped)"
        labels.append(label)
    return labels


def _step_colour(step_number: int) -> str:
    """Return grey for the start, and the colours "C0", "C1", ... of Matplotlib's cycle for the steps."""
    if step_number == 0:
        return DARK_GREY
    return f"C{step_number - 1}"


def _draw_fall(axes: Axes, selection: SelectionRecord, step_labels: list[str]) -> None:
    """Draw H ± sigma at the start and after each step."""
    _join_steps_to_their_baselines(axes, selection)
    _shade_merged_steps(axes, selection)

    entropies = [selection.baseline, *((step.h, step.sigma) for step in selection.steps)]
    for step_number, (h, sigma) in enumerate(entropies):
        colour = _step_colour(step_number)
        axes.errorbar(step_number, h, yerr=sigma, fmt="o", color=colour, capsize=5, markersize=5, clip_on=False)

    axes.set_xticks(range(len(entropies)), step_labels, rotation=40, **END_AT_TICK, **PLAIN_TEXT)
    axes.set_ylabel(ENTROPY_AXIS_LABEL)
    axes.set_title("Entropy after each step, ± sigma" if selection.steps else "No column was added")
    axes.set_xlim(-0.5, len(entropies) - 0.5)

    error_bar_tops = [h + sigma for h, sigma in entropies]
    starting_entropies = [step.baseline[0] for step in selection.steps]
    highest_drawn = max(*error_bar_tops, *starting_entropies, 0.01)  # the axis needs some height even if all is 0
    axes.set_ylim(0, 1.08 * highest_drawn)


def _join_steps_to_their_baselines(axes: Axes, selection: SelectionRecord) -> None:
    """Draw a line down to each step's H from the H at which the step started.

    That is usually the point of the step before. But an H in merged cells cannot be compared with that of a
    neighbouring step, so such a line starts from a dash of its own, halfway between the two steps.
    """
    previous_is_merged = False
    for step_number, step in enumerate(selection.steps, start=1):
        h_before, _ = step.baseline
        heights = [h_before, step.h]
        if step.merged or previous_is_merged:
            axes.plot([step_number - 0.5, step_number], heights, color="0.6", gid="fall", marker="_", markevery=[0])
        else:
            axes.plot([step_number - 1, step_number], heights, color="0.6", gid="fall")
        previous_is_merged = step.merged


def _shade_merged_steps(axes: Axes, selection: SelectionRecord) -> None:
    """Put a pale band behind each step in merged cells. It reaches far enough to the left to hold the step's dash."""
    for step_number, step in enumerate(selection.steps, start=1):
        if step.merged:
            axes.axvspan(step_number - 0.6, step_number + 0.4, color="0.93", zorder=0)
            axes.set_xlabel("shaded: merged cells, with a baseline of their own")


def _draw_bounds(axes: Axes, selection: SelectionRecord, step_labels: list[str]) -> None:
    """Draw the paper's Figure 1, which shows what k means.

    For each step, the line `H_before - k * sigma_before` falls with k, and the line `H_after + k * sigma_after` rises.
    They cross at the step's own k, which a circle marks.
    """
    steps_by_number = _first_exact_steps(selection)
    k = _set_up_k_axis(axes, [step.k for step in steps_by_number.values()])

    baselines_by_number = {number: step.baseline for number, step in steps_by_number.items()}
    if not baselines_by_number:
        baselines_by_number = {1: selection.baseline}  # where a first step would have started
    for step_number, (h_before, sigma_before) in baselines_by_number.items():
        axes.plot(k, h_before - k * sigma_before, "--", color=_step_colour(step_number - 1), linewidth=1)

    for step_number, step in steps_by_number.items():
        label = f"{step_number}. {step_labels[step_number]}"
        axes.plot(k, step.h + k * step.sigma, color=_step_colour(step_number), label=label)
        if math.isfinite(step.k):
            axes.plot(step.k, step.h + step.k * step.sigma, "o", color="black", fillstyle="none", clip_on=False)

    _add_bounds_legend(axes)
    shows_all_steps = len(steps_by_number) == len(selection.steps)
    which_steps = "" if shows_all_steps else f" (the first {len(steps_by_number)} in exact cells)"
    axes.set_xlabel(f"k, the number of sigmas{which_steps}")
    axes.set_title("Bounds that meet further right: a clearer fall")
    axes.set_xlim(0, k[-1])


def _first_exact_steps(selection: SelectionRecord) -> dict[int, StepRecord]:
    """Return the steps that get bounds, by number. Those in merged cells do not continue the others, and get none."""
    numbered_steps = enumerate(selection.steps, start=1)
    exact_steps = [(step_number, step) for step_number, step in numbered_steps if not step.merged]
    return dict(exact_steps[:MAX_STEPS_WITH_BOUNDS])


def _set_up_k_axis(axes: Axes, k_of_steps: list[float]) -> FloatArray:
    """Choose a linear or a logarithmic axis, and return values of k along it, from 0 to just past the last crossing."""
    finite_k = [k for k in k_of_steps if math.isfinite(k)]
    smallest_k = min(finite_k, default=1)
    largest_k = max(finite_k, default=1)
    linear_axis_end = 1.15 * largest_k
    needs_log_axis = largest_k > K_RATIO_FOR_LOG_AXIS * smallest_k and largest_k > MIN_K_FOR_LOG_AXIS
    if not needs_log_axis:
        return np.linspace(0, linear_axis_end, POINTS_PER_BOUND)

    # "symlog" is linear up to `linthresh` and logarithmic beyond, so it can start at 0.
    axes.set_xscale("symlog", linthresh=max(smallest_k, 1), linscale=1)
    axes.xaxis.set_major_formatter("{x:g}")
    log_axis_end = 1.5 * linear_axis_end  # the same margin takes more k on a logarithmic axis
    return np.concatenate([[0], np.geomspace(0.01, log_axis_end, POINTS_PER_BOUND)])


def _add_bounds_legend(axes: Axes) -> None:
    """List the steps beside the panel, and below them what a solid and a dashed line mean."""
    # Lines without points show only in the legend.
    axes.plot([], [], "-", color=DARK_GREY, label="H + k sigma, after a step")
    axes.plot([], [], "--", color=DARK_GREY, linewidth=1, label="H - k sigma, before it")
    keep_text_plain(axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False))
