"""A record as one flat table of unrounded numbers: CSV text, or a pandas DataFrame."""

import csv
import io
import math
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dsel._extras import require
from dsel._input.text.printing import printable
from dsel._report.records import (
    RankingRecord,
    RunRecord,
    ScreenRecord,
    SelectionRecord,
    confidence_of,
    included_names,
    order_of,
    rival_names,
)

if TYPE_CHECKING:
    import pandas

# Each heading, with the values below it.
FlatTable: TypeAlias = dict[str, Sequence[object] | NDArray[np.float64]]

# A spreadsheet runs a text that starts with one of these as a formula.
FORMULA_STARTS = ("=", "+", "-", "@")


def csv_report(record: RunRecord) -> str:
    """Return the record's table as CSV text, with a line of headings."""
    table = flat_table(record)
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(table.keys())
    for row in zip(*table.values(), strict=True):
        writer.writerow(map(_csv_field, row))
    return text.getvalue()


def data_frame(record: RunRecord) -> "pandas.DataFrame":
    """Return the record's table as a pandas DataFrame."""
    pandas_module = require("pandas", "pandas", "to_frame")
    frame: pandas.DataFrame = pandas_module.DataFrame(flat_table(record))
    return frame


def flat_table(record: RunRecord) -> FlatTable:
    """Return the table of a selection, a screen or a ranking."""
    if isinstance(record, SelectionRecord):
        return _selection_table(record)
    if isinstance(record, ScreenRecord):
        return _screen_table(record)
    return _ranking_table(record)


def _csv_field(value: object) -> object:
    """Return what to write for one value: nothing for NaN, a number as it is, and any text in a harmless form."""
    if isinstance(value, float):
        return "" if math.isnan(value) else value
    if value is None or isinstance(value, int | np.number):
        return value
    text = printable(value)
    if text.lstrip().startswith(FORMULA_STARTS):
        return f"'{text}"
    return text


class SelectionRow(NamedTuple):
    """One row of a selection's table. The names of the fields are its headings.

    A column of `include` was picked in no step. It has step 0, and the defaults.
    """

    step: int
    column: Hashable
    h: float | None = None
    sigma: float | None = None
    gain: float | None = None
    k: float | None = None
    confidence: float | None = None
    p_value: float | None = None
    dropped: bool = False
    merged: bool = False
    h_before: float | None = None
    test: str | None = None
    replaces: Hashable = None


def _selection_table(selection: SelectionRecord) -> FlatTable:
    """Return one row for each included column, and then one for each picked column, whether kept or dropped."""
    rows = [SelectionRow(step=0, column=name) for name in included_names(selection)]
    for step_number, step in enumerate(selection.steps, start=1):
        h_before, _ = step.baseline
        # The members of a pair or a triple each get a row, with the numbers of their step.
        for column, name in zip(step.features, step.names, strict=True):
            row = SelectionRow(
                step=step_number,
                column=name,
                h=step.h,
                sigma=step.sigma,
                gain=step.gain,
                k=step.k,
                confidence=step.confidence,
                p_value=step.p_value,
                dropped=column not in selection.features,
                merged=step.merged,
                h_before=h_before,
                test=step.test,
                replaces=None if step.replaces is None else rival_names(step, step.replaces)[0],
            )
            rows.append(row)

    table: FlatTable = {}
    for heading in SelectionRow._fields:
        table[heading] = [getattr(row, heading) for row in rows]
    return table


def _screen_table(screen: ScreenRecord) -> FlatTable:
    """Return one row for each candidate. Numbers that this screen does not have get no heading."""
    table: FlatTable = {}
    if order_of(screen) == 1:
        table["column"] = screen.names
    else:
        for member_number, columns in enumerate(screen.subsets.T, start=1):
            table[f"column_{member_number}"] = screen._names.of(columns)

    h_before, _ = screen.baseline
    numbers = {
        "h": screen.h,
        "sigma": screen.sigma,
        "gain": h_before - screen.h,
        "k": screen.k,
        "confidence": confidence_of(screen.k),
        "p_value": screen.p_value,
        "score": screen.score,
        "q_value": screen.q_value,
        "extra_gain": screen.extra_gain,
    }
    for heading, values in numbers.items():
        if values is not None:
            table[heading] = values

    if screen._names.loci is not None and order_of(screen) == 1:
        table |= _genome_places(screen)
    return table


def _genome_places(screen: ScreenRecord) -> FlatTable:
    """Return the chromosome and the position of each screened column. A covariate has None for both."""
    chromosomes: list[str | None] = []
    positions: list[int | None] = []
    for column in screen.subsets[:, 0].tolist():
        chromosome, position = screen._names.locus(column) or (None, None)
        chromosomes.append(chromosome)
        positions.append(position)
    return {"chromosome": chromosomes, "position": positions}


def _ranking_table(ranking: RankingRecord) -> FlatTable:
    return {"column": ranking.names, "score": ranking.score, "sigma": ranking.sigma}
