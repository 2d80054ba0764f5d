"""Results as text, HTML, CSV and JSON. Column names stay text in all of them."""

import csv
import html
import io
import math
import unicodedata
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dsel._input.table import listed
from dsel._rules import StopReason
from dsel._version import VERSION

if TYPE_CHECKING:
    from dsel._result import Candidate, Preparation, Result, Screen, Step

FORMAT = 1
_DIRECTION_MARKS = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}


def printable(text: object) -> str:
    """Spell out the characters that would steer a terminal or reorder a line."""

    def steers(c: str) -> bool:
        return unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") or unicodedata.bidirectional(c) in _DIRECTION_MARKS

    text = str(text)
    return text if text.isprintable() else "".join(ascii(c)[1:-1] if steers(c) else c for c in text)


def label(names: Any) -> str:
    return " + ".join(map(printable, names))


class Page(NamedTuple):
    """A title, a table whose second column holds names, and sentences below it."""

    title: str
    header: list[str]
    rows: list[list[str]]
    sentences: list[str]
    notes: list[str]

    def text(self, notes: bool = True) -> str:
        lines = [self.title, ""]
        if self.rows:
            from rich.cells import cell_len  # the width on a terminal, where some characters take two places

            table = [self.header, *self.rows]
            widths = [max(map(cell_len, column)) for column in zip(*table, strict=True)]
            for row in table:
                room = [" " * (width - cell_len(text)) for text, width in zip(row, widths, strict=True)]
                lines.append("  ".join(t + room[i] if i == 1 else room[i] + t for i, t in enumerate(row)).rstrip())
            lines.append("")
        return "\n".join(lines + [printable(line) for line in self._below(notes)]).rstrip()

    def html(self) -> str:
        def tags(tag: str, texts: list[str]) -> str:
            return "".join(f"<{tag}>{html.escape(printable(text))}</{tag}>" for text in texts)

        body = "".join(f"<tr>{tags('td', row)}</tr>" for row in self.rows)
        table = f"<table><thead><tr>{tags('th', self.header)}</tr></thead><tbody>{body}</tbody></table>"
        content = tags("p", [self.title]) + (table if self.rows else "") + tags("p", self._below(True))
        return f'<div class="tex2jax_ignore mathjax_ignore">{content}</div>'  # $ in a name is no formula

    def _below(self, notes: bool) -> list[str]:
        return self.sentences + [f"Note: {note}" for note in self.notes if notes]


def _size(preparation: "Preparation") -> str:
    return f"{preparation.n_rows:,} rows, {preparation.n_classes} classes"


def _numbers(h: float, sigma: float, gain: float, k: float, confidence: float, p: float | None) -> list[str]:
    shown_p = "-" if p is None or math.isnan(p) else f"{p:.3g}"
    return [f"{h:.4f} ± {sigma:.4f}", f"{gain:z.4f}", f"{k:z.2f}", f"{confidence:.3f}", shown_p]


_HEADER = ["H ± sigma (bits)", "gain", "k", "confidence", "p"]


def _rivals(step: "Step", subsets: list[Any]) -> list[str]:
    return [" + ".join(map(str, step.scores._names.of(subset))) for subset in subsets]


def result_page(result: "Result") -> Page:
    settings, dropped = result.settings, {drop.feature for drop in result.dropped}
    picked = {j for step in result.steps for j in step.features}
    given = [name for j, name in zip(result.features, result.names, strict=True) if j not in picked]
    h, sigma = result.baseline
    rows = [["0", f"(given {label(given)})" if given else "(none)", f"{h:.4f} ± {sigma:.4f}", "", "", "", ""]]
    sentences = [f"Selected: {', '.join(map(str, result.names))}" if result.names else "Nothing was selected."]
    sentences.append(f"Stopped: {result.stop_reason}")
    for number, step in enumerate(result.steps, 1):
        names = [f"{n} (dropped)" if j in dropped else n for j, n in zip(step.features, step.names, strict=True)]
        numbers = _numbers(step.h, step.sigma, step.gain, step.k, step.confidence, step.p_value)
        rows.append([str(number), label(names), *numbers])
        if step.ties:
            sentences.append(f"Step {number} is a tie with {listed(_rivals(step, step.ties))}.")
        if step.near_ties:
            rivals = listed(_rivals(step, step.near_ties))
            sentences.append(f"Step {number} is a near tie with {rivals}: other draws could change the pick.")
    for drop in result.dropped:
        sentences.append(f"Dropped {drop.name!r}: not significant given the other picks (p = {drop.p_value:.3g}).")
    if len(result.names) == len(given) and result.stop_reason in (
        StopReason.NOT_SIGNIFICANT,
        StopReason.NO_GAIN,
    ):
        sentences.append(
            "Columns that matter only together would not show here: try order=2 (--order 2)."
            if settings["order"] == 1
            else "Pairs were searched too. A weak effect needs more rows; three columns that act only together "
            "need one of them in include (--include)."
        )
    width = None if settings["rule"] == "calibrated" else -1  # the paper's rule has no p-values
    title = f"{_size(result.preparation)}; {settings['rule']} rule, {settings['n_draws']} draws"
    header = ["step", "column", *_HEADER][:width]
    return Page(title, header, [row[:width] for row in rows], sentences, result.notes)


def screen_page(screen: "Screen", most: int | None) -> Page:
    columns, rows = screen._columns(), []
    for i in range(min(len(screen), most or len(screen))):
        numbers = _numbers(*(columns[name][i] for name in ("h", "sigma", "gain", "k", "confidence", "p_value")))
        score = [] if screen.score is None else [f"{screen.score[i]:z.2f}"]
        rows.append([str(i + 1), label(screen._names.of(screen.subsets[i])), *numbers, *score])
    title = "H = {:.4f} ± {:.4f} bits before a candidate is added".format(*screen.baseline)
    title = f"{_size(screen.preparation)}; {title}" if screen.preparation else title
    sentences = [f"... and {len(screen) - len(rows):,} more."] if len(rows) < len(screen) else []
    header = ["rank", "column", *_HEADER] + ([] if screen.score is None else ["score"])
    return Page(title, header, rows, sentences if rows else ["No usable column is left to score."], screen.notes)


def csv_text(columns: dict[str, Any]) -> str:
    def cell(value: Any) -> Any:
        if isinstance(value, float):
            return "" if math.isnan(value) else value
        # A spreadsheet would run these as formulas.
        formula = str(value).lstrip().startswith(("=", "+", "-", "@")) or str(value).startswith(("\t", "\r"))
        return f"'{value}" if formula and not isinstance(value, int) else value

    out = io.StringIO()
    writer = csv.writer(out)
    writer.writerow(columns)
    writer.writerows(map(cell, row) for row in zip(*columns.values(), strict=True))
    return out.getvalue()


def result_columns(result: "Result") -> dict[str, Any]:
    """One row for each selected or dropped column."""
    steps = {j: (number, step) for number, step in enumerate(result.steps, 1) for j in step.features}
    rows = [(0, name, None) for j, name in zip(result.features, result.names, strict=True) if j not in steps]
    dropped = [False] * len(rows) + [j not in result.features for j in steps]
    picks = [(number, step.names[step.features.index(j)], step) for j, (number, step) in steps.items()]
    table = {"step": [row[0] for row in (*rows, *picks)], "column": [row[1] for row in (*rows, *picks)]}
    for name in ("h", "sigma", "gain", "k", "confidence", "p_value"):
        table[name] = [getattr(row[2], name, None) for row in (*rows, *picks)]
    return table | {"dropped": dropped}


def _strict(value: Any) -> Any:
    """JSON has no infinity and no NaN: they become null."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, dict):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else str(value)


def _envelope(found: "Result | Screen", body: dict[str, Any]) -> dict[str, Any]:
    whole: dict[str, Any] = _strict(
        {
            "format": FORMAT,
            "version": VERSION,
            **body,
            "baseline": dict(zip(("h", "sigma"), found.baseline, strict=True)),
            "preparation": vars(found.preparation) if found.preparation else None,
            "settings": found.settings,
        }
    )
    return whole


def _candidate_dict(candidate: "Candidate | Step") -> dict[str, Any]:
    numbers = {name: getattr(candidate, name) for name in ("h", "sigma", "k", "p_value")}
    return {"features": list(map(str, candidate.names)), "indices": candidate.features, **numbers}


def result_dict(result: "Result") -> dict[str, Any]:
    def names(step: "Step", subsets: list[Any]) -> list[list[str]]:
        return [list(map(str, step.scores._names.of(subset))) for subset in subsets]

    steps = [
        _candidate_dict(step)
        | {"gain": step.gain, "confidence": step.confidence}
        | {"ties": names(step, step.ties), "near_ties": names(step, step.near_ties)}
        | {"runners_up": list(map(_candidate_dict, step.runners_up))}
        for step in result.steps
    ]
    body = {
        "features": list(map(str, result.names)),
        "indices": result.features.tolist(),
        "steps": steps,
        "stop_reason": result.stop_reason.name.lower(),
        "stop_message": str(result.stop_reason),
        "dropped": [{"feature": str(d.name), "index": d.feature, "p_value": d.p_value} for d in result.dropped],
    }
    return _envelope(result, body)


def screen_dict(screen: "Screen") -> dict[str, Any]:
    columns = screen._columns()
    extra = [name for name in ("gain", "confidence", "score") if name in columns]
    rows = [
        _candidate_dict(screen._candidate(i)) | {name: columns[name][i] for name in extra} for i in range(len(screen))
    ]
    return _envelope(screen, {"candidates": rows})
