"""A record as one flat table of unrounded numbers: CSV text, or a pandas DataFrame."""

import csv
import io
import math
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dsel._extras import require
from dsel._input.table import Names
from dsel._printing import printable
from dsel._results.findings import clearest_first
from dsel._results.records import (
    RankingRecord,
    RunRecord,
    ScreenRecord,
    SelectionRecord,
    StepRecord,
    ValidationRecord,
    confidence_of,
    gains_of,
    included_names,
    names_of_table,
    order_of,
    rival_names,
)

if TYPE_CHECKING:
    import pandas

# Each heading, with the values below it.
FlatTable: TypeAlias = dict[str, Sequence[object] | NDArray[np.float64]]

# A spreadsheet runs a text that starts with one of these as a formula.
FORMULA_STARTS = ("=", "+", "-", "@")

OWN_TEST_FIELDS = ("z", "p_nominal", "effect", "standard_error", "n", "frequency")

WHOLE_OR_BLANK = ("effect_class", "reference_class", "n_comparisons", "n_alternatives", "position", "n")
# In a selection, the place and alleles come before this heading, since scripts may count the columns up to them.
FIRST_AFTER_VARIANTS = "standard_error"
ONLY_WITH_VALUES = ("frequency", "compared")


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
    table = flat_table(record)
    frame: pandas.DataFrame = pandas_module.DataFrame(table)
    if isinstance(record, SelectionRecord):  # beside a blank, pandas would turn a count or the class 1 into a float
        for heading in table.keys() & WHOLE_OR_BLANK:
            frame[heading] = pandas_module.Series(table[heading], dtype=object)
    return frame


def flat_table(record: RunRecord) -> FlatTable:
    """Return the table of any record."""
    if isinstance(record, SelectionRecord):
        return _selection_table(record)
    if isinstance(record, ScreenRecord):
        return _screen_table(record)
    if isinstance(record, ValidationRecord):
        return {"column": list(record.frequency), "frequency": list(record.frequency.values())}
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

    A column of `include` was picked in no step. It has step 0, and the defaults. Scripts may read the columns of a CSV
    file by their position, so new fields go at the end.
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
    net_gain: float | None = None
    partner: Hashable = None
    # The clearest comparison of the effect.
    measure: str | None = None
    effect: float | None = None
    effect_low: float | None = None
    effect_high: float | None = None
    comparison: str | None = None
    effect_class: Hashable = None
    reference_class: Hashable = None
    separates: bool | None = None
    n_comparisons: int | None = None
    n_alternatives: int | None = None
    alternatives: str | None = None  # their names, heaviest first
    standard_error: float | None = None
    n: int | None = None
    frequency: float | None = None
    p_nominal: float | None = None
    placed: bool | None = None
    untested: bool = False
    compared: str | None = None


def _selection_table(selection: SelectionRecord) -> FlatTable:
    """Return one row for each included column, and then one for each picked column, whether kept or dropped."""
    rows = [SelectionRow(step=0, column=name) for name in included_names(selection)]
    columns = selection.features[: len(rows)].tolist()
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
                net_gain=step.net_gain,
                partner=None if step.partner is None else rival_names(step, step.partner)[0],
                n=step.n,
                frequency=step.frequency,
                p_nominal=step.p_nominal,
                untested=step.untested,
                compared=step.compared,
            )
            rows.append(row if row.dropped else _with_findings(row, step))
            columns.append(column)

    names = names_of_table(selection)
    table: FlatTable = {}
    for heading in SelectionRow._fields:
        if heading == FIRST_AFTER_VARIANTS and names is not None:
            table |= variant_columns(names, np.array(columns, np.intp))
        values = [getattr(row, heading) for row in rows]
        is_expected = heading not in ONLY_WITH_VALUES or (heading == "frequency" and "position" in table)
        if is_expected or any(value is not None for value in values):
            table[heading] = values
    return table


def _with_findings(row: SelectionRow, step: StepRecord) -> SelectionRow:
    """Fill in the alternatives and the effect of a kept pick."""
    if step.alternatives is not None:
        names = "; ".join(str(name) for name in step.alternatives.names)
        row = row._replace(n_alternatives=len(step.alternatives), alternatives=names, placed=step.alternatives.placed)
    effect = step.effect
    if effect is None:
        return row
    index = int(clearest_first(effect)[0])
    return row._replace(
        measure=effect.measure,
        effect=float(effect.estimate[index]),
        effect_low=float(effect.low[index]),
        effect_high=float(effect.high[index]),
        comparison=effect.comparisons[index],
        effect_class=None if effect.classes is None else effect.classes[index],
        reference_class=effect.reference_class,
        separates=bool(effect.separates[index]),
        n_comparisons=len(effect.comparisons),
        standard_error=None if effect.standard_error is None else float(effect.standard_error[index]),
    )


def _screen_table(screen: ScreenRecord) -> FlatTable:
    """Return one row for each candidate. Numbers that this screen does not have get no heading."""
    table: FlatTable = {}
    if order_of(screen) == 1:
        table["column"] = screen.names
    else:
        for member_number, columns in enumerate(screen.subsets.T, start=1):
            table[f"column_{member_number}"] = screen._names.of(columns)

    numbers = {
        "h": screen.h,
        "sigma": screen.sigma,
        "gain": gains_of(screen),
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

    if order_of(screen) == 1:
        table |= variant_columns(screen._names, screen.subsets[:, 0])
    for heading in OWN_TEST_FIELDS:  # last, since scripts may count the columns before them
        if getattr(screen, heading) is not None:
            table[heading] = getattr(screen, heading)
    if screen._counted_alleles is not None:
        table.setdefault("counted_allele", list(map(screen._counted_alleles.get, screen.subsets[:, 0].tolist())))
    return table


def variant_columns(names: Names, columns: NDArray[np.intp]) -> FlatTable:
    """Return the place and the alleles of some columns, if the table has those. A covariate has None for each."""
    table: FlatTable = {}
    if names.loci is not None:
        loci = [names.locus(column) or (None, None) for column in columns.tolist()]
        table["chromosome"] = [chromosome for chromosome, _ in loci]
        table["position"] = [position for _, position in loci]
    if names.alleles is not None:
        table["counted_allele"], table["other_allele"] = names.alleles_of_each(columns)
    return table


def _ranking_table(ranking: RankingRecord) -> FlatTable:
    return {"column": ranking.names, "score": ranking.score, "sigma": ranking.sigma}
