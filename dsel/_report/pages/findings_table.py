"""The table of steps under the default rule: each pick's net gain, its test and its effect.

It leaves out H, k and the confidence, which a reader does not need to judge a pick.
"""

import numpy as np
from numpy.typing import NDArray

from dsel._report import words
from dsel._report.pages.effect_texts import comparison_text, effect_heading, explain_effects, interval_text
from dsel._report.pages.number_formats import digits_column, p_column, rounded_column
from dsel._report.pages.step_labels import marked_name
from dsel._report.pages.variant_texts import ALLELES_TERM, locus_columns
from dsel._report.text_table import TextColumn, TextTable
from dsel._results.findings import Effect, clearest_first
from dsel._results.records import SelectionRecord

# An effect with more comparisons shows only its clearest, so that the picks stay in sight.
MAX_COMPARISONS_SHOWN = 3

MEANING_OF_TEST = {
    "trend": "a trend is a rise or fall with the column's values",
    "bend": "a bend is a U shape, either way up",
    "pattern": "a pattern is any difference between the column's levels",
    "product": "a product is an effect that depends on the value of an earlier pick",
}
MEANING_OF_COMPARED = {
    "within": "within means that rows were compared with others of their own group",
    "between": "between means that the groups' means were compared",
}


def findings_table(selection: SelectionRecord) -> TextTable:
    """Return a row for each step, and further rows below it if its effect has several comparisons."""
    steps = selection.steps
    if not steps:
        return []

    def numbers_of(field: str) -> NDArray[np.float64]:
        return np.array([getattr(step, field) for step in steps], float)

    columns = np.array([step.features[0] if len(step.features) == 1 else -1 for step in steps])
    table = [
        TextColumn("step", [str(number) for number in range(1, len(steps) + 1)]),
        TextColumn("column", [marked_name(selection, step) for step in steps], holds_names=True),
        *locus_columns(steps[0].scores._names, columns),
    ]
    if any(step.frequency is not None for step in steps):
        table.append(digits_column("freq", numbers_of("frequency"), digits=2))
    table.append(rounded_column("net gain (bits)", numbers_of("net_gain"), decimals=words.ENTROPY_DECIMALS))
    table.append(p_column("p", numbers_of("p_value")))
    if any(step.p_nominal is not None for step in steps):
        table.append(p_column("nominal p", numbers_of("p_nominal")))
    table.append(TextColumn("test", ["" if step.untested else step.test or "" for step in steps], holds_names=True))
    if any(step.compared for step in steps):
        table.append(TextColumn("compared", [step.compared or "" for step in steps], holds_names=True))
    effects = [step.effect for step in steps if step.effect is not None]
    if not effects:
        return table

    rows_by_step = [_effect_rows(step.effect) for step in steps]
    heights = [len(rows) for rows in rows_by_step]
    effect_rows = [row for rows in rows_by_step for row in rows]
    return [
        *(_spread_out(column, heights) for column in table),
        TextColumn(effect_heading(effects[0]), [interval for interval, _ in effect_rows]),
        TextColumn("comparison", [comparison for _, comparison in effect_rows], holds_names=True),
    ]


def explain_findings_table(selection: SelectionRecord) -> list[str]:
    """Explain the headings, and the words that stand below them."""
    steps = selection.steps
    if not steps:
        return []
    has_nominal_p = any(step.p_nominal is not None for step in steps)
    return [
        *([] if steps[0].scores._names.loci is None else [f"{ALLELES_TERM}."]),
        f"net gain: what a pick adds to those above it, beyond chance; the class holds {_class_entropy(selection):.2f} "
        "bits in all.",
        "p: how often the best of all columns does as well by chance.",
        *([f"{words.NOMINAL_P_TERM}. It is given the other kept picks."] if has_nominal_p else []),
        *_explain_entries("test", [step.test for step in steps], MEANING_OF_TEST),
        *_explain_entries("compared", [step.compared for step in steps], MEANING_OF_COMPARED),
        *explain_effects(selection),
    ]


def _explain_entries(heading: str, entries: list[str | None], meaning_of_entry: dict[str, str]) -> list[str]:
    """Return a sentence on the words that occur below a heading, or no sentence if none does."""
    meanings = [meaning_of_entry[entry] for entry in dict.fromkeys(entries) if entry]
    return [f"{heading}: {'; '.join(meanings)}."] if meanings else []


def _class_entropy(selection: SelectionRecord) -> float:
    shares = np.array(list(selection.classes.values())) / selection.preparation.n_rows
    return float(-np.sum(shares * np.log2(shares)))


def _effect_rows(effect: Effect | None) -> list[tuple[str, str]]:
    """Return the interval and the comparison of each row. A pick without an effect has one blank row."""
    if effect is None:
        return [("", "")]
    shown = np.sort(clearest_first(effect)[:MAX_COMPARISONS_SHOWN]).tolist()
    rows = [(interval_text(effect, index), comparison_text(effect, index)) for index in shown]
    n_left_out = len(effect.comparisons) - len(shown)
    if n_left_out:
        rows.append(("", f"... and {n_left_out:,} more"))
    return rows


def _spread_out(column: TextColumn, heights: list[int]) -> TextColumn:
    """Put blanks below each entry, so that it takes so many rows."""
    entries = []
    for entry, height in zip(column.entries, heights, strict=True):
        entries += [entry] + [""] * (height - 1)
    return column._replace(entries=entries)
