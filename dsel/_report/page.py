"""Results as text and HTML."""

import html
import itertools
import math
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

from dsel._input.preparation import Preparation
from dsel._input.table import listed
from dsel._method.stops import StopReason
from dsel._records import Ranked, Screened, Selected, Step
from dsel._report.export import UNTESTED, screen_columns

SHORT = 2  # picks; a selection of no more is of little use to a classifier
MERGED = "Merged cells hold rows that a model of the selected columns rates alike; they are used when exact cells fail."
_WHAT_NEXT = {  # by order
    1: "Columns that matter only together would not show here: try order=2 (--order 2).",
    2: "Pairs were searched too. A weak effect needs more rows; for three columns that act only together, try "
    "order=3 (--order 3).",
    3: "Pairs and triples were searched too. A weak effect needs more rows.",
}
_DIRECTION_MARKS = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}


def printable(text: object) -> str:
    """Spell out the characters that would steer a terminal or reorder a line."""
    text = str(text)
    return text if text.isprintable() else "".join(ascii(c)[1:-1] if _steers(c) else c for c in text)


def _steers(c: str) -> bool:
    return unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") or unicodedata.bidirectional(c) in _DIRECTION_MARKS


def label(names: Any) -> str:
    return " + ".join(map(printable, names))


class Page(NamedTuple):
    """A title, a table whose second column holds names, and sentences below it."""

    title: str
    columns: Sequence[Sequence[str]]  # each with its heading first; none if the table has no rows
    sentences: list[str]
    notes: list[str]

    def text(self, notes: bool = True) -> str:
        lines = [self.title, ""]
        if self.columns:
            columns = [_aligned(column, left=i == 1) for i, column in enumerate(self.columns)]
            lines += map(str.rstrip, map("  ".join, zip(*columns, strict=True)))
            lines.append("")
        return "\n".join(lines + [printable(line) for line in self._below(notes)]).rstrip()

    def html(self) -> str:
        def tags(tag: str, texts: Sequence[str]) -> str:
            return "".join(f"<{tag}>{html.escape(printable(text))}</{tag}>" for text in texts)

        rows = zip(*self.columns, strict=True)
        head = tags("th", next(rows, ()))
        body = "".join(f"<tr>{tags('td', row)}</tr>" for row in rows)
        table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
        content = tags("p", [self.title]) + (table if self.columns else "") + tags("p", self._below(True))
        return f'<div class="tex2jax_ignore mathjax_ignore">{content}</div>'  # $ in a name is no formula

    def _below(self, notes: bool) -> list[str]:
        return self.sentences + [f"Note: {note}" for note in self.notes if notes]


def _aligned(texts: Sequence[str], left: bool) -> list[str]:
    pad = str.ljust if left else str.rjust
    if "".join(texts).replace("±", "").isascii():
        return list(map(pad, texts, itertools.repeat(max(map(len, texts)))))
    from rich.cells import cell_len  # the width on a terminal, where some characters take two places

    width = max(map(cell_len, texts))
    return [pad(text, width + len(text) - cell_len(text)) for text in texts]


def _size(preparation: Preparation) -> str:
    return f"{preparation.n_rows:,} rows, {preparation.n_classes} classes"


def _numbers(h: Any, sigma: Any, gain: Any, k: Any, confidence: Any, p: Any) -> list[Any]:
    """The columns under _HEADER, from lists. A column at a time is several times faster than a row."""
    shown = ("-" if value is None or math.isnan(value) else f"{value:.3g}" for value in p)
    formats = ("{:.4f} ± {:.4f}", h, sigma), ("{:z.4f}", gain), ("{:z.2f}", k), ("{:.3f}", confidence)
    return [*(map(form.format, *values) for form, *values in formats), shown]


_NUMBERS = ["h", "sigma", "gain", "k", "confidence", "p_value"]
_HEADER = ["H ± sigma (bits)", "gain", "k", "confidence", "p"]


def _rivals(step: Step, subsets: list[Any]) -> list[str]:
    return [" + ".join(map(str, step.scores._names.of(subset))) for subset in subsets]


def result_page(result: Selected) -> Page:
    settings, dropped = result.settings, {drop.feature for drop in result.dropped}
    picked = {j for step in result.steps for j in step.features}
    given = [name for j, name in zip(result.features, result.names, strict=True) if j not in picked]
    h, sigma = result.baseline
    rows = [["0", f"(given {label(given)})" if given else "(none)", f"{h:.4f} ± {sigma:.4f}", "", "", "", ""]]
    sentences = [f"Selected: {', '.join(map(str, result.names))}" if result.names else "Nothing was selected."]
    sentences.append(f"Stopped: {result.stop_reason}")
    for number, step in enumerate(result.steps, 1):
        names = [f"{n} (dropped)" if j in dropped else n for j, n in zip(step.features, step.names, strict=True)]
        numbers = map(next, _numbers(*([getattr(step, name)] for name in _NUMBERS)))
        rows.append([str(number), label(names), *numbers])
        if step.ties:
            sentences.append(f"Step {number} is a tie with {listed(_rivals(step, step.ties))}.")
        if passed_over := [rival for rival in step.near_ties if rival not in picked]:
            rivals = listed(_rivals(step, passed_over))
            cause = "rows" if settings["rule"] == "calibrated" else "draws"
            sentences.append(f"Step {number} is a near tie with {rivals}: other {cause} could change the pick.")
    for drop in result.dropped:
        sentences.append(f"Dropped {drop.name!r}: not significant given the other picks (p = {drop.p_value:.3g}).")
    n_picks, reason = len(result.names) - len(given), result.stop_reason
    if reason in (StopReason.NOT_SIGNIFICANT, StopReason.NO_GAIN, StopReason.OUT_OF_ROWS):
        if not n_picks and reason != StopReason.OUT_OF_ROWS:
            sentences.append(_WHAT_NEXT[settings["order"]])
        if n_picks <= SHORT:
            sentences.append("For a given number of columns to feed a classifier, tested or not, use rank (dsel rank).")
    width = None if settings["rule"] == "calibrated" else -1  # the paper's rule has no p-values
    title = f"{_size(result.preparation)}; {settings['rule']} rule, {settings['n_draws']} draws"
    header = ["step", "column", *_HEADER][:width]
    rows = [row[:width] for row in rows]
    if any(step.merged for step in result.steps):
        header[2:2], rows[0][2:2] = ["cells", "H before"], ["exact", ""]
        for row, step in zip(rows[1:], result.steps, strict=True):
            row[2:2] = "merged" if step.merged else "exact", f"{step.baseline[0]:.4f}"
        sentences.insert(2, f"{MERGED} Each such step has its own H before, and does not continue the one above.")
    return Page(title, list(zip(header, *rows, strict=True)), sentences, result.notes)


def screen_page(screen: Screened, most: int | None) -> Page:
    values, n_shown = screen_columns(screen), min(len(screen), most or len(screen))
    title = "H = {:.4f} ± {:.4f} bits before a candidate is added".format(*screen.baseline)
    title = f"{_size(screen.preparation)}; {title}" if screen.preparation else title
    if not n_shown:
        return Page(title, [], ["No usable column is left to score."], screen.notes)
    members = (map(printable, screen._names.of(column[:n_shown])) for column in screen.subsets.T)
    columns: dict[str, Any] = {"rank": map(str, range(1, 1 + n_shown))}
    columns["column"] = map(" + ".join, zip(*members, strict=True))
    columns |= zip(_HEADER, _numbers(*(values[name][:n_shown].tolist() for name in _NUMBERS)), strict=True)
    if screen.score is not None:
        columns["score"] = map("{:z.2f}".format, screen.score[:n_shown].tolist())
    if screen.q_value is not None:
        columns["q"] = ("-" if math.isnan(q) else f"{q:.2g}" for q in screen.q_value[:n_shown].tolist())
    sentences = [f"... and {len(screen) - n_shown:,} more."] if n_shown < len(screen) else []
    if screen.merged:
        title += ", in merged cells"
        sentences.append(MERGED)
    return Page(title, [[heading, *texts] for heading, texts in columns.items()], sentences, screen.notes)


def ranking_page(ranking: Ranked) -> Page:
    title = f"{_size(ranking.preparation)}; the best {len(ranking):,} by {ranking.settings['criterion']}"
    columns = [
        ["rank", *map(str, range(1, 1 + len(ranking)))],
        ["column", *map(printable, ranking.names)],
        ["score ± sigma (bits)", *map("{:z.4f} ± {:.4f}".format, ranking.score, ranking.sigma)],
    ]
    return Page(title, columns if len(ranking) else [], [UNTESTED], ranking.notes)
