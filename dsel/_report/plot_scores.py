"""Pictures of a screen and of a ranking."""

import functools
from typing import Any

import numpy as np

from dsel._kernel import Array
from dsel._options import SUBSETS
from dsel._records import SIGNIFICANT, RankingRecord, ScreenRecord
from dsel._report.canvas import COLOURS, GREY, PLAIN, Pen, Picture, legend
from dsel._report.plot_steps import ENTROPY

SCREEN_ROWS, RANKING_ROWS, MAP_COLUMNS = 25, 50, 20
PIXELS = 1300, 250  # across and up; of the points that share one, a single one is drawn
MOST_NAMED, NAME_ROOM = 12, 0.06  # peaks that are named, and the share of the width that each name needs
TICK_ROOM = 0.018  # the same, for a chromosome
FEW_POINTS = 2000


def best_picture(screen: ScreenRecord) -> Picture:
    caption = "The uncertainty about the class that each of the best candidates leaves. Further left is better."
    return Picture(caption, 1.7 + 0.22 * min(len(screen), SCREEN_ROWS), functools.partial(_draw_best, screen))


def _draw_best(screen: ScreenRecord, figure: Any, pen: Pen) -> None:
    rows, axes = np.arange(min(len(screen), SCREEN_ROWS)), figure.subplots()
    h, sigma = screen.baseline
    axes.axvspan(h - sigma, h + sigma, color="0.9")
    axes.axvline(h, color="0.35", linewidth=1, label="before a candidate is added")
    p = screen.p_value[rows]
    for chosen, name, style in (
        (p <= SIGNIFICANT, f"p ≤ {SIGNIFICANT}", {"fmt": "o", "color": COLOURS[0]}),
        (p > SIGNIFICANT, f"p > {SIGNIFICANT}", {"fmt": "o", "color": GREY}),
        (np.isnan(p), "not tested", {"fmt": "s", "color": "black", "markerfacecolor": "white"}),
    ):
        if len(at := rows[chosen]):
            axes.errorbar(screen.h[at], at, xerr=screen.sigma[at], capsize=3, label=name, **style)
    axes.set_yticks(rows, [pen.subset(screen._names.of(screen.subsets[i]), 22) for i in rows], **PLAIN)
    what = SUBSETS.get(screen.subsets.shape[1], "columns")
    title = f"The best {len(rows)} {what}" + ", in merged cells" * screen.merged
    axes.set(xlabel=f"{ENTROPY}, ± sigma", title=title, ylim=(len(rows) - 0.4, -0.6))
    legend(figure, ncols=3, loc="outside lower center")


def all_picture(screen: ScreenRecord) -> Picture:
    caption = "Every column's score: how far it leads what chance gives it."
    return Picture(caption, 3.8, functools.partial(_draw_all, screen))


def _draw_all(screen: ScreenRecord, figure: Any, pen: Pen) -> None:
    axes, loci, score = figure.subplots(), screen._names.loci, screen._all_scores
    if score is None:  # a result of version 0.1
        score = np.full(screen._names.width, np.nan)
        score[screen.subsets[:, 0]] = screen.score
    x, band = np.arange(len(score), dtype=float), np.zeros(len(score), bool)
    axes.set(xlabel="column", ylabel="score", title=f"All {np.isfinite(score).sum():,} columns")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.xaxis.get_major_locator().set_params(integer=True)
    if loci:
        x, band = _along_the_genome(axes, loci, pen)
        score = score[: len(x)]
    columns = np.flatnonzero(np.isfinite(score))
    if not len(columns):
        return
    across, up = ((own - own.min()) / (np.ptp(own) or 1) for own in (x[columns], score[columns]))
    pixel = (across * PIXELS[0]).astype(np.int32) * (PIXELS[1] + 1) + (up * PIXELS[1]).astype(np.int32)
    drawn = columns[np.unique(pixel, return_index=True)[1]]
    limit = np.inf if screen._threshold is None else screen._threshold
    size, above = 4 if len(columns) < FEW_POINTS else 2, columns[score[columns] > limit]
    style = {"linestyle": "", "marker": "o", "markeredgewidth": 0, "rasterized": len(drawn) > FEW_POINTS}
    for own, colour in ((drawn[~band[drawn]], GREY), (drawn[band[drawn]], "0.75")):
        axes.plot(x[own], score[own], color=colour, markersize=size, **style)
    marked = above if len(above) < FEW_POINTS else drawn[score[drawn] > limit]
    axes.plot(x[marked], score[marked], color=COLOURS[0], markersize=size + 2, **style)
    if np.isfinite(limit):
        line = axes.axhline(limit, color=COLOURS[5], linewidth=1, linestyle="--", gid="significance")
        legend(figure, [line], [f"p = {SIGNIFICANT}, allowing for all columns"], loc="outside lower center")
    axes.margins(x=0.05, y=0.12)
    named: list[tuple[float, float]] = []
    for j in above[np.argsort(-score[above], stable=True)][:FEW_POINTS]:
        at, name = np.searchsorted(columns, j), pen(screen._names.of(j)[0], 14)
        room = NAME_ROOM * max(len(name) / 7, 1)
        if len(named) < MOST_NAMED and all(abs(across[at] - a) > room or abs(up[at] - b) > 0.09 for a, b in named):
            named.append((across[at], up[at]))
            place = {"xytext": (0, 4), "textcoords": "offset points", "ha": "center", "va": "bottom"}
            axes.annotate(name, (x[j], score[j]), fontsize="small", **place, **PLAIN)


def _along_the_genome(axes: Any, loci: Any, pen: Pen) -> tuple[Array, Array]:
    """Each variant's place, with the chromosomes end to end; and whether its chromosome is an odd one."""
    position, n = loci.position.astype(float), len(loci.chromosomes)
    if not np.ptp(position):  # they are unknown
        position = np.arange(len(position), dtype=float)
    low, high = np.full(n, np.inf), np.full(n, -np.inf)
    np.minimum.at(low, loci.chromosome, position)
    np.maximum.at(high, loci.chromosome, position)
    length = high - low + 1
    start = np.cumsum(length) - length
    ticks, middles = list[int](), start + length / 2
    for c in range(n):
        room = TICK_ROOM * length.sum() * max(min(len(loci.chromosomes[c].removeprefix("chr")), 10) / 2, 1)
        ticks += [c] * bool(not ticks or middles[c] - middles[ticks[-1]] > room)
    names = [pen(loci.chromosomes[c].removeprefix("chr"), 10) for c in ticks]
    axes.set_xticks(middles[ticks], names, fontsize="small", **PLAIN)
    axes.set(xlabel="chromosome")
    return position + (start - low)[loci.chromosome], loci.chromosome % 2 == 1


def pairs_picture(screen: ScreenRecord) -> Picture:
    caption = "What each pair gains over its better member, for the columns of the pairs that gain most."
    return Picture(caption, 2.6 + 0.22 * len(_mapped(screen)), functools.partial(_draw_pairs, screen))


def _mapped(screen: ScreenRecord) -> Array:
    assert screen.extra_gain is not None
    best = screen.subsets[np.argsort(-screen.extra_gain, stable=True)[: MAP_COLUMNS**2]]
    return np.sort(list(dict.fromkeys(best.ravel().tolist()))[:MAP_COLUMNS])


def _draw_pairs(screen: ScreenRecord, figure: Any, pen: Pen) -> None:
    axes, columns = figure.subplots(), _mapped(screen)
    inside, gain = np.isin(screen.subsets, columns).all(axis=1), np.full((len(columns),) * 2, np.nan)
    a, b = np.searchsorted(columns, screen.subsets[inside]).T
    gain[a, b] = gain[b, a] = np.asarray(screen.extra_gain)[inside]
    axes.patch.set(hatch="////", edgecolor="0.8")
    image = axes.imshow(gain, cmap="Purples", vmin=0, vmax=max(np.nanmax(gain), 1e-4), interpolation="nearest")
    names = [pen(name, 18) for name in screen._names.of(columns)]
    axes.set_xticks(range(len(names)), names, rotation=45, ha="right", rotation_mode="anchor", **PLAIN)
    axes.set_yticks(range(len(names)), names, **PLAIN)
    axes.set(title="Extra gain; hatched pairs are not in this screen")
    figure.colorbar(image, cax=axes.inset_axes((1.04, 0, 0.04, 1)), label="gain over the better member, bits")


def ranking_picture(ranking: RankingRecord) -> Picture:
    caption = "Each column's score, given those above it."
    return Picture(caption, 1.3 + 0.2 * min(len(ranking), RANKING_ROWS), functools.partial(_draw_ranking, ranking), 8.0)


def _draw_ranking(ranking: RankingRecord, figure: Any, pen: Pen) -> None:
    rows, axes = np.arange(min(len(ranking), RANKING_ROWS)), figure.subplots()
    axes.errorbar(ranking.score[rows], rows, xerr=ranking.sigma[rows], fmt="o", color="0.35", capsize=3)
    axes.set_yticks(rows, [pen(ranking.names[i]) for i in rows], **PLAIN)
    title = f"The best {len(rows)} by {ranking.settings['criterion']}; a ranking tests nothing"
    axes.set(xlabel="score given the columns above, bits, ± sigma", title=title, ylim=(len(rows) - 0.4, -0.6))
