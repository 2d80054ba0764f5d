"""Results as CSV and JSON."""

import csv
import io
import math
from typing import Any

import numpy as np

from dsel._input.text.spelling import printable
from dsel._kernel import confidence
from dsel._records import Candidate, LevelTable, Ranked, Screened, Selected, Step
from dsel._report.words import UNTESTED
from dsel._version import VERSION

FORMAT = 1
_PREPARATION = ("n_rows", "n_columns", "n_classes", "n_rows_left_out", "binned", "set_aside", "notes")


def csv_text(columns: dict[str, Any]) -> str:
    def cell(value: Any) -> Any:
        if isinstance(value, float):
            return "" if math.isnan(value) else value
        if value is None or isinstance(value, int | np.number):
            return value
        text = printable(value)
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text  # a spreadsheet would run these

    out = io.StringIO()
    writer = csv.writer(out)
    writer.writerow(columns)
    writer.writerows(map(cell, row) for row in zip(*columns.values(), strict=True))
    return out.getvalue()


def screen_columns(screen: Screened) -> dict[str, Any]:
    titles = ["column"] if screen.subsets.shape[1] == 1 else [f"column_{i + 1}" for i in range(screen.subsets.shape[1])]
    table = {title: screen._names.of(column) for title, column in zip(titles, screen.subsets.T, strict=True)}
    numbers = {"h": screen.h, "sigma": screen.sigma, "gain": screen.baseline[0] - screen.h, "k": screen.k}
    numbers |= {"confidence": confidence(np, screen.k), "p_value": screen.p_value, "score": screen.score}
    numbers |= {"q_value": screen.q_value, "extra_gain": screen.extra_gain}
    if screen._names.loci and len(titles) == 1:
        loci = [screen._names.locus(j) or (None, None) for j in screen.subsets[:, 0].tolist()]
        numbers |= {"chromosome": [locus[0] for locus in loci], "position": [locus[1] for locus in loci]}
    return table | {title: values for title, values in numbers.items() if values is not None}


def result_columns(result: Selected) -> dict[str, Any]:
    """One row for each selected or dropped column."""
    steps = {j: (number, step) for number, step in enumerate(result.steps, 1) for j in step.features}
    rows = [(0, name, None) for j, name in zip(result.features, result.names, strict=True) if j not in steps]
    dropped = [False] * len(rows) + [j not in result.features for j in steps]
    picks = [(number, step.names[step.features.index(j)], step) for j, (number, step) in steps.items()]
    table = {"step": [row[0] for row in (*rows, *picks)], "column": [row[1] for row in (*rows, *picks)]}
    for name in ("h", "sigma", "gain", "k", "confidence", "p_value"):
        table[name] = [getattr(row[2], name, None) for row in (*rows, *picks)]
    merged = [False] * len(rows) + [step.merged for _, _, step in picks]
    before = [None] * len(rows) + [step.baseline[0] for _, _, step in picks]
    return table | {"dropped": dropped, "merged": merged, "h_before": before}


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


def _envelope(found: Selected | Screened | Ranked, body: dict[str, Any]) -> dict[str, Any]:
    if not isinstance(found, Ranked):
        body["baseline"] = dict(zip(("h", "sigma"), found.baseline, strict=True))
    if (done := found.preparation) and done.classes:
        body |= {"target": done.target, "classes": done.classes}
    whole: dict[str, Any] = _strict(
        {
            "format": FORMAT,
            "version": VERSION,
            **body,
            "preparation": done and {name: getattr(done, name) for name in _PREPARATION},
            "settings": found.settings,
        }
    )
    return whole


def _candidate_dict(candidate: Candidate | Step) -> dict[str, Any]:
    numbers = {name: getattr(candidate, name) for name in ("h", "sigma", "k", "p_value")}
    return {"features": list(map(str, candidate.names)), "indices": candidate.features, **numbers}


def _table_dict(table: LevelTable) -> dict[str, Any]:
    found = {"levels": table.levels, "classes": table.classes, "counts": table.counts.tolist()}
    loci = [locus and dict(zip(("chromosome", "position"), locus, strict=True)) for locus in table.loci or ()]
    return found | ({"loci": loci} if loci else {})


def unlabelled(result: Selected) -> dict[str, Any]:
    found = result_dict(result)
    return found | {"target": None, "classes": None, "steps": [step | {"table": None} for step in found["steps"]]}


def result_dict(result: Selected) -> dict[str, Any]:
    def names(step: Step, subsets: list[Any]) -> list[list[str]]:
        return [list(map(str, step.scores._names.of(subset))) for subset in subsets]

    steps = [
        _candidate_dict(step)
        | {"gain": step.gain, "confidence": step.confidence}
        | {"merged": step.merged, "baseline": dict(zip(("h", "sigma"), step.baseline, strict=True))}
        | {"ties": names(step, step.ties), "near_ties": names(step, step.near_ties)}
        | {"runners_up": list(map(_candidate_dict, step.runners_up))}
        | ({"table": _table_dict(step.table)} if step.table else {})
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


def screen_dict(screen: Screened) -> dict[str, Any]:
    columns = screen_columns(screen)
    more = "gain", "confidence", "score", "q_value", "extra_gain", "chromosome", "position"
    extra = [name for name in more if name in columns]
    rows = [
        _candidate_dict(screen._candidate(i)) | {name: columns[name][i] for name in extra} for i in range(len(screen))
    ]
    return _envelope(screen, {"candidates": rows, "merged": screen.merged})


def ranking_columns(ranking: Ranked) -> dict[str, Any]:
    return {"column": ranking.names, "score": ranking.score, "sigma": ranking.sigma}


def ranking_dict(ranking: Ranked) -> dict[str, Any]:
    numbers = {"indices": ranking.features, "score": ranking.score, "sigma": ranking.sigma}
    body = {"features": list(map(str, ranking.names))} | {name: array.tolist() for name, array in numbers.items()}
    return _envelope(ranking, body | {"caution": UNTESTED})
