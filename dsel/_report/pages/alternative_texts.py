"""How a report writes the columns that could stand in the place of each pick."""

import numpy as np

from dsel._printing import all_printable, printable
from dsel._report.pages.number_formats import p_column
from dsel._report.pages.page import Passage
from dsel._report.pages.variant_texts import locus_columns
from dsel._report.text_table import TextColumn, TextTable
from dsel._results.findings import Alternatives
from dsel._results.records import SelectionRecord, StepRecord

MAX_NAMED_IN_BRIEF = 4  # so many names with their weights fit a line
MAX_LISTED_IN_FULL = 1000  # of one pick. Many more would stall a browser

WEIGHT_EXPLAINED = (
    "A weight is about the chance that this column is the one behind the pick. Each list holds 95% of the weight."
)


def alternatives_in_brief(selection: SelectionRecord) -> Passage | None:
    """Return a row for each pick that has rivals. Return None if no pick's alternatives were sought."""
    sought = [step for step in selection.steps if step.alternatives is not None]
    if not sought:
        return None
    listed = _with_rivals(selection)
    unplaced = [str(step.names[0]) for step in sought if step.alternatives is not None and not step.alternatives.placed]
    sentences = [WEIGHT_EXPLAINED] if listed else []
    if unplaced:
        sentences.append(
            f"The signal cannot be placed for {', '.join(unplaced)}: columns that are hardly linked with the pick "
            "could be behind it too, so there is no credible set."
        )
    if not sentences:
        sentences.append(f"No other column could stand in for {'the pick' if len(sought) == 1 else 'any pick'}.")
    elif len(listed) + len(unplaced) < len(sought):
        sentences.append("Any other pick has no alternative.")

    table = [
        TextColumn("pick", [printable(step.names[0]) for step, _ in listed], holds_names=True),
        TextColumn("could be any of", [f"{len(alternatives):,}" for _, alternatives in listed]),
        TextColumn("heaviest first (weight)", [list_alternatives(each) for _, each in listed], holds_names=True),
    ]
    return Passage("Is it this column, or one like it?", table if listed else [], sentences)


def table_of_all_alternatives(selection: SelectionRecord) -> TextTable:
    """Return a row for each alternative of each pick that has rivals. With no such pick, return no table."""
    listed = _with_rivals(selection)
    if not listed:
        return []
    picks = [step.names[0] for step, alternatives in listed for _ in alternatives.features[:MAX_LISTED_IN_FULL]]
    columns = np.concatenate([alternatives.features[:MAX_LISTED_IN_FULL] for _, alternatives in listed])
    weights = np.concatenate([alternatives.weight[:MAX_LISTED_IN_FULL] for _, alternatives in listed])
    names = selection.steps[0].scores._names
    table = [
        TextColumn("pick", all_printable(picks), holds_names=True),
        TextColumn("alternative", all_printable(names.of(columns)), holds_names=True),
        *locus_columns(names, columns),
        TextColumn("weight", list(map(_format_weight, weights.tolist()))),
    ]
    if selection._scan is not None:
        table.append(p_column("nominal p on its own", 10.0 ** -selection._scan.log_p[columns].astype(float)))
    return table


def _with_rivals(selection: SelectionRecord) -> list[tuple[StepRecord, Alternatives]]:
    sought = [(step, step.alternatives) for step in selection.steps if step.alternatives is not None]
    return [(step, alternatives) for step, alternatives in sought if alternatives.placed and len(alternatives) > 1]


def list_alternatives(alternatives: Alternatives) -> str:
    """Return a text such as "rs7 (0.61), rs8 (0.22) and 3 more"."""
    named = zip(alternatives.names[:MAX_NAMED_IN_BRIEF], alternatives.weight[:MAX_NAMED_IN_BRIEF].tolist(), strict=True)
    texts = [f"{printable(name)} ({_format_weight(weight)})" for name, weight in named]
    n_unnamed = len(alternatives) - len(texts)
    return ", ".join(texts) + (f" and {n_unnamed:,} more" if n_unnamed else "")


def _format_weight(weight: float) -> str:
    text = f"{weight:.2f}"
    return "<0.01" if text == "0.00" else text
