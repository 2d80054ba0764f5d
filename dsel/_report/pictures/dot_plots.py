"""Two pictures with a line for each candidate, best at the top, and on it a dot with its error bar."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

import numpy as np

from dsel._report.pictures.canvas import Picture, keep_text_plain
from dsel._report.pictures.labeller import Labeller
from dsel._report.pictures.style import BLUE, DARK_GREY, ENTROPY_AXIS_LABEL, GREY, PLAIN_TEXT
from dsel._report.words import candidates_noun
from dsel._results.records import SIGNIFICANT_P, RankingRecord, ScreenRecord, order_of
from dsel._typing import BoolArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

# As many candidates as the HTML report's table has in sight.
MAX_SCREEN_LINES = 25
# A ranking has this picture alone, so it may fill a printed page.
MAX_RANKING_LINES = 50


def best_candidates_picture(screen: ScreenRecord) -> Picture:
    """Return the picture of the entropy that each of a screen's best candidates leaves."""
    n_lines = min(len(screen), MAX_SCREEN_LINES)
    inches_for_text = 1.7  # the title, the axis and the legend
    inches_per_line = 0.22
    return Picture(
        caption="The uncertainty about the class that each of the best candidates leaves. Further left is better.",
        draw=functools.partial(_draw_best_candidates, screen, n_lines),
        height=inches_for_text + inches_per_line * n_lines,
    )


def ranking_picture(ranking: RankingRecord) -> Picture:
    """Return the picture of the scores of a ranking's first columns."""
    n_lines = min(len(ranking), MAX_RANKING_LINES)
    inches_for_text = 1.3  # the title and the axis
    inches_per_line = 0.2
    return Picture(
        caption="Each column's score, given those above it.",
        draw=functools.partial(_draw_ranking, ranking, n_lines),
        height=inches_for_text + inches_per_line * n_lines,
        width=8.0,
    )


def _draw_best_candidates(screen: ScreenRecord, n_lines: int, figure: SubFigure, labeller: Labeller) -> None:
    axes = figure.subplots()
    h_before, sigma_before = screen.baseline
    axes.axvspan(h_before - sigma_before, h_before + sigma_before, color="0.9")
    axes.axvline(h_before, color=DARK_GREY, linewidth=1, label="before a candidate is added")

    p = screen.p_value[:n_lines]
    _draw_entropies(axes, screen, p <= SIGNIFICANT_P, label=f"p ≤ {SIGNIFICANT_P}", marker="o", colour=BLUE)
    _draw_entropies(axes, screen, p > SIGNIFICANT_P, label=f"p > {SIGNIFICANT_P}", marker="o", colour=GREY)
    _draw_entropies(axes, screen, np.isnan(p), label="not tested", marker="s", colour="black", fill="white")

    labels = []
    for columns in screen.subsets[:n_lines]:
        labels.append(labeller.subset_label(screen._names.of(columns), max_length_each=22))
    label_lines_from_top(axes, labels)

    title = f"The best {n_lines} {candidates_noun(order_of(screen))}"
    if screen.merged:
        title += ", in merged cells"
    axes.set_title(title)
    axes.set_xlabel(f"{ENTROPY_AXIS_LABEL}, ± sigma")
    keep_text_plain(figure.legend(loc="outside lower center", ncols=3, frameon=False))


def _draw_entropies(
    axes: Axes,
    screen: ScreenRecord,
    is_in_group: BoolArray,
    *,
    label: str,
    marker: str,
    colour: str,
    fill: str | None = None,
) -> None:
    """Draw H ± sigma for one group of the best candidates. An empty group is kept out of the legend."""
    lines = np.flatnonzero(is_in_group)
    if len(lines) == 0:
        return
    h = screen.h[lines]
    sigma = screen.sigma[lines]
    axes.errorbar(h, lines, xerr=sigma, capsize=3, label=label, fmt=marker, color=colour, markerfacecolor=fill)


def _draw_ranking(ranking: RankingRecord, n_lines: int, figure: SubFigure, labeller: Labeller) -> None:
    axes = figure.subplots()
    scores = ranking.score[:n_lines]
    sigmas = ranking.sigma[:n_lines]
    axes.errorbar(scores, np.arange(n_lines), xerr=sigmas, fmt="o", color=DARK_GREY, capsize=3)
    label_lines_from_top(axes, [labeller.label(name) for name in ranking.names[:n_lines]])
    axes.set_title(f"The best {n_lines} by {ranking.settings['criterion']}; a ranking tests nothing")
    axes.set_xlabel("score given the columns above, bits, ± sigma")


def label_lines_from_top(axes: Axes, labels: list[str]) -> None:
    """Name the lines 0, 1, ..., and turn the axis over so that line 0 is at the top."""
    margin = 0.6  # lines
    last_line = len(labels) - 1
    axes.set_yticks(range(len(labels)), labels, **PLAIN_TEXT)
    axes.set_ylim(bottom=last_line + margin, top=-margin)
