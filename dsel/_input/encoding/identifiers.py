"""Columns that say which row it is, and nothing about it: row names, counters and IDs."""

import re
from typing import Any

import numpy as np

from dsel._input.encoding.encode import FEW_VALUES, ColumnSummary
from dsel._input.table import ROW_NAMES, Table
from dsel._kernel import Array

ID, COUNTER, PLINK = "identifiers", "counters", "PLINK's own columns"
MOST_SUSPECTS = 64  # whose values are read again; a large table must not pay much for this
GLANCE = 1000  # rows, in which most measurements repeat a value
FEWEST_RANKS = 3  # so many counters out of order are measurements that were ranked
UNIT_STEPS = 0.1  # the least share of a counter's steps that are 1; the others are rows that were filtered out

_UNITS = "sample|subj(ect)?|patient|participant|respondent|person|individual|animal|family|record|row|case|obs|specimen"
_ID_NAME = re.compile(
    rf"(?i:(.*[\W_])?(id|[fie]id|uuid|barcode)|id[\W_].*|#?({_UNITS})[\W_]?(id|no|nr|num|number|name|code)?\.?"
    r"|index|idx|serial|seqn|key)|.*[a-z]I[dD]"
)
_STORED_INDEX = re.compile(r"Unnamed: 0(\.\d+)*|\.\.\.1|__index_level_\d+__|level_0|_index")  # pandas's, readr's, ...
_PLINK_IDS = {"FID", "IID", "SID", "PAT", "MAT"}


def names_an_id(name: Any) -> bool:
    return isinstance(name, str) and bool(_ID_NAME.fullmatch(name))


def is_dense(ordered: Array) -> bool:
    """Whether rising whole numbers are so often neighbours that a measurement would have repeated a value."""
    steps = np.diff(ordered.astype(np.float64))
    enough = np.sum(steps == 1) >= max(FEW_VALUES, UNIT_STEPS * len(steps))
    return bool(enough and np.all(steps >= 1) and np.all(steps % 1 == 0))


def is_plink(table: Table) -> bool:
    return {"FID", "IID"} <= table.row_labels.keys() or PLINK in declared(table).values()


def declared(table: Table) -> dict[int, str]:
    """The columns that the file or their names mark, and what they are."""
    first = table.names.of(np.arange(min(table.names.width, MOST_SUSPECTS)))
    found = {j: ROW_NAMES for j, name in enumerate(first) if _STORED_INDEX.fullmatch(str(name))}
    plink = {j: str(name).removeprefix("#").upper() for j, name in enumerate(first)}
    if "IID" in plink.values():
        own = _PLINK_IDS | ({"PHENOTYPE"} if "PAT" in plink.values() else set())
        found |= {j: PLINK for j, name in plink.items() if name in own}
    return found | table.no_candidates


def whole_numbers(table: Table, survey: ColumnSummary) -> list[int]:
    """The binned columns that may hold nothing else, to judge by their edges."""
    edges = sorted(survey.edges.items())
    return [j for j, own in edges if j not in table.labels and all(edge % 1 == 0 for edge in own)]


def among_numbers(table: Table, survey: ColumnSummary) -> dict[int, str]:
    """The binned columns that are counters, or that never repeat a whole number under the name of an ID."""
    whole = whole_numbers(table, survey)
    named = [j for j, name in zip(whole, table.names.of(whole), strict=True) if names_an_id(name)]
    spread = [
        j for j in whole if len(survey.edges[j]) == 1 or survey.edges[j][-1] - survey.edges[j][0] >= table.n_rows / 8
    ]
    found, shuffled = {}, []
    for j in sorted({*named[:MOST_SUSPECTS], *spread[: MOST_SUSPECTS // 2], *spread[-MOST_SUSPECTS // 2 :]}):
        values = table.column(j).values
        start = values[:GLANCE]
        if len(np.unique(start, equal_nan=False)) < len(start):
            continue
        values = values[values == values]
        ordered = np.sort(values)
        steps = np.diff(ordered.astype(np.float64))
        if not (np.all(steps >= 1) and np.all(steps % 1 == 0)):
            continue
        in_order = np.array_equal(values, ordered) or np.array_equal(values[::-1], ordered)
        if in_order and (is_dense(ordered) or steps.min() == steps.max()):
            found[j] = COUNTER
        elif j in named:
            found[j] = ID
        elif is_dense(ordered):
            shuffled.append(j)
    are_ranks = table.names.given is None or len(shuffled) >= min(FEWEST_RANKS, table.names.width / 2)
    return found if are_ranks else found | dict.fromkeys(shuffled, COUNTER)
