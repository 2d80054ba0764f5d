"""What a report says, before it is laid out as text or HTML."""

import collections
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from dsel._input.table import listed
from dsel._input.text.spelling import printable
from dsel._kernel import Array, confidence
from dsel._method.stops import StopReason
from dsel._options import SUBSETS
from dsel._records import SIGNIFICANT, RankingRecord, RunRecord, ScreenRecord, SelectionRecord, StepRecord
from dsel._report import words
from dsel._report.words import label

SHORT = 2  # picks; a selection of no more is of little use to a classifier
MOST_CLASSES = 30  # that are named in one line
LEADERS = 20  # subsets; a column in over half of them is pointed out
_NUMBERS = ["h", "sigma", "gain", "k", "confidence", "p_value"]
_HEADER = ["H ± sigma (bits)", "gain", "k", "confidence", "p"]


class Page(NamedTuple):
    """A table whose second column holds names, and the sentences around it."""

    title: str
    classes: str  # empty if they are not known
    columns: Sequence[Sequence[str]]  # each with its heading first; none if the table has no rows
    legend: list[str]
    answer: list[str]
    remarks: list[str]


def _size(found: RunRecord) -> str:
    assert found.preparation
    return f"{found.preparation.n_rows:,} rows, {found.preparation.n_classes} classes"


def _classes(found: RunRecord) -> str:
    if not found.classes or not found.preparation:
        return ""
    texts = [f"{name} ({rows:,})" for name, rows in found.classes.items()]
    if len(texts) > MOST_CLASSES:  # codes for missing tend to lie at either end
        texts[MOST_CLASSES // 2 : -MOST_CLASSES // 2] = [f"... {len(texts) - MOST_CLASSES} more ..."]
    of = "" if found.preparation.target is None else f" of {found.preparation.target!r}"
    return f"Classes{of}: {', '.join(texts)}"


def _texts(values: Any, form: Callable[[Any], str]) -> Array:
    """Each distinct value is formatted once: a long screen has few, once they are rounded."""
    distinct, place = np.unique(values, return_inverse=True)
    return np.array(list(map(form, distinct.tolist())), object)[place]


def _fixed(values: Any, decimals: int, prefix: str = "") -> Array:
    return _texts(np.round(np.asarray(values, float), decimals), f"{prefix}{{:z.{decimals}f}}".format)


def _numbers(least_p: float, h: Any, sigma: Any, gain: Any, k: Any, sure: Any, p: Any) -> list[Array]:
    """The columns under _HEADER."""
    p = _texts(np.asarray(p, float), lambda value: words.p_text(value, least_p))
    return [_fixed(h, 4) + _fixed(sigma, 4, " ± "), _fixed(gain, 4), _fixed(k, 2), _fixed(sure, 3), p]


def _rivals(step: StepRecord, subsets: list[Any]) -> list[str]:
    return [" + ".join(map(str, step.scores._names.of(subset))) for subset in subsets]


def result_page(result: SelectionRecord) -> Page:
    settings, dropped = result.settings, {drop.feature for drop in result.dropped}
    picked, tested = {j for step in result.steps for j in step.features}, settings["rule"] == "calibrated"
    given = [name for j, name in zip(result.features, result.names, strict=True) if j not in picked]
    h, sigma = result.baseline
    rows = [["0", f"(given {label(given)})" if given else "(none)", f"{h:.4f} ± {sigma:.4f}", "", "", "", ""]]
    for number, step in enumerate(result.steps, 1):
        names = [f"{n} (dropped)" if j in dropped else n for j, n in zip(step.features, step.names, strict=True)]
        numbers = np.concat(_numbers(words.least_p(settings), *([getattr(step, name)] for name in _NUMBERS)))
        rows.append([str(number), label(names), *numbers])
    width = None if tested else -1
    header, rows = ["step", "column", *_HEADER][:width], [row[:width] for row in rows]
    legend = [words.SELECT_LEGEND] if tested else [words.PAPER_LEGEND, words.NO_TEST]
    if any(step.merged for step in result.steps):
        header[2:2], rows[0][2:2] = ["cells", "H before"], ["exact", ""]
        for row, step in zip(rows[1:], result.steps, strict=True):
            row[2:2] = "merged" if step.merged else "exact", f"{step.baseline[0]:.4f}"
        legend.append(f"{words.MERGED} Each such step has its own H before, and does not continue the one above.")
    legend += words.above_the_most(max([h, *(step.baseline[0] for step in result.steps)]), result.preparation.n_classes)
    if tested and any(step.confidence < words.LOW_CONFIDENCE for step in result.steps):
        legend.append(words.MODEST)
    answer = [f"Selected: {', '.join(map(str, result.names))}" if result.names else "Nothing was selected."]
    answer.append(f"Stopped: {result.stop_reason}")
    title = f"{_size(result)}; {settings['rule']} rule, {settings['n_draws']} draws"
    remarks = _remarks(result, picked, len(result.names) - len(given))
    return Page(title, _classes(result), list(zip(header, *rows, strict=True)), legend, answer, remarks)


def _remarks(result: SelectionRecord, picked: set[int], n_kept: int) -> list[str]:
    remarks, reason = [], result.stop_reason
    last_chance = {rival: number for number, step in enumerate(result.steps, 1) for rival in step.near_ties}
    for number, step in enumerate(result.steps, 1):
        if step.ties:
            remarks.append(f"Step {number} is a tie with {listed(_rivals(step, step.ties))}.")
        if passed_over := [rival for rival in step.near_ties if rival not in picked and last_chance[rival] == number]:
            rivals = listed(_rivals(step, passed_over))
            cause = "rows" if result.settings["rule"] == "calibrated" else "draws"
            remarks.append(f"Step {number} is a near tie with {rivals}: other {cause} could change the pick.")
    for drop in result.dropped:
        remarks.append(f"Dropped {drop.name!r}: not significant given the other picks (p = {drop.p_value:.3g}).")
    if reason in (StopReason.NOT_SIGNIFICANT, StopReason.NO_GAIN, StopReason.OUT_OF_ROWS):
        if not n_kept and reason != StopReason.OUT_OF_ROWS:
            remarks.append(words.WHAT_NEXT[result.settings["order"]])
        if n_kept <= SHORT:
            remarks.append("For a given number of columns to feed a classifier, tested or not, use rank (dsel rank).")
    return remarks


def screen_page(screen: ScreenRecord, most: int | None, how_to_get_all: str = "") -> Page:
    shown, order = slice(most), screen.subsets.shape[1]
    title = "H = {:.4f} ± {:.4f} bits before a candidate is added".format(*screen.baseline)
    title = (f"{_size(screen)}; " if screen.preparation else "") + title + ", in merged cells" * screen.merged
    if not len(screen):
        return Page(title, _classes(screen), [], [], ["No usable column is left to score."], [])
    h, k, p = screen.h[shown], screen.k[shown], screen.p_value[shown]
    members = [list(map(printable, screen._names.of(column))) for column in screen.subsets[shown].T]
    columns: dict[str, Any] = {"rank": map(str, range(1, 1 + len(h)))}
    columns["column"] = members[0] if order == 1 else map(" + ".join, zip(*members, strict=True))
    sure = confidence(np, k)
    numbers = h, screen.sigma[shown], screen.baseline[0] - h, k, sure, p
    columns |= zip(_HEADER, _numbers(words.least_p(screen.settings), *numbers), strict=True)
    legend = [words.SELECT_LEGEND if screen.score is None else words.SCREEN_LEGEND]
    if screen.score is not None:
        columns["score"] = _fixed(screen.score[shown], 2)
    if screen.q_value is not None:
        columns["q"] = _texts(screen.q_value[shown], lambda q: "-" if q != q else f"{q:.2g}")
    if screen.extra_gain is not None:
        columns["extra gain"] = _fixed(screen.extra_gain[shown], 4)
        legend[0] = f"{legend[0][:-1]}; {words.EXTRA_GAIN[order]}"
    legend += [words.MERGED] * screen.merged
    if screen.preparation:
        legend += words.above_the_most(max(screen.baseline[0], h.max()), screen.preparation.n_classes)
    if np.any((p <= SIGNIFICANT) & (sure < words.LOW_CONFIDENCE)):
        legend.append(words.MODEST)
    remarks = [f"... and {len(screen) - len(h):,} more. {how_to_get_all}"] * (len(h) < len(screen))
    table = [[heading, *(own.tolist() if isinstance(own, np.ndarray) else own)] for heading, own in columns.items()]
    return Page(title, _classes(screen), table, legend, _screen_answer(screen), remarks + _leader(screen))


def _screen_answer(screen: ScreenRecord) -> list[str]:
    what = SUBSETS.get(screen.subsets.shape[1], "columns")
    if not np.isnan(screen.p_value).all():
        count = f"{np.sum(screen.p_value <= SIGNIFICANT):,} of these {len(screen):,} {what} have p ≤ {SIGNIFICANT}"
        return [count + ("." if screen.q_value is None else f", and {np.sum(screen.q_value <= 0.1):,} have q ≤ 0.1.")]
    if screen.score is None:
        return [words.NO_TEST]
    return [
        f"Best: {label(screen._names.of(screen.subsets[0]))}",
        f"There is no p: these {what} were found as the best of many on these same rows, so a test there would flatter "
        f"them. select with order={screen.subsets.shape[1]} tests {what} on rows that had no part in finding them.",
    ]


def _leader(screen: ScreenRecord) -> list[str]:
    if screen.extra_gain is None or screen.settings["rank_by"] == "extra_gain":
        return []
    best = screen.subsets[:LEADERS]
    column, times = collections.Counter(best.ravel().tolist()).most_common(1)[0]
    if times <= max(len(best) / 2, 2):
        return []
    return [
        f"{screen._names.of(column)[0]!r} is in {times} of the best {len(best)}. To make every member count, "
        "use rank_by='extra_gain' (--rank-by extra_gain)."
    ]


def ranking_page(ranking: RankingRecord) -> Page:
    title = f"{_size(ranking)}; the best {len(ranking):,} by {ranking.settings['criterion']}"
    columns = [
        ["rank", *map(str, range(1, 1 + len(ranking)))],
        ["column", *map(printable, ranking.names)],
        ["score ± sigma (bits)", *map("{:z.4f} ± {:.4f}".format, ranking.score, ranking.sigma)],
    ]
    return Page(title, _classes(ranking), columns if len(ranking) else [], [words.RANK_LEGEND], [words.UNTESTED], [])


def page_of(
    found: SelectionRecord | ScreenRecord | RankingRecord, most: int | None = None, how_to_get_all: str = ""
) -> Page:
    """`most` bounds the rows of a screen."""
    if isinstance(found, ScreenRecord):
        return screen_page(found, most, how_to_get_all)
    return result_page(found) if isinstance(found, SelectionRecord) else ranking_page(found)
