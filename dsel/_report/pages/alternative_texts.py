"""How a report writes the columns that could stand in the place of each pick."""

from dsel._printing import printable
from dsel._report.pages.page import Passage
from dsel._report.text_table import TextColumn, TextTable
from dsel._results.findings import Alternatives
from dsel._results.records import SelectionRecord

MAX_NAMED_IN_BRIEF = 4  # so many names with their weights fit a line

WEIGHT_EXPLAINED = (
    "A weight is about the chance that this column is the one behind the pick. Each list holds 95% of the weight."
)


def alternatives_in_brief(selection: SelectionRecord) -> Passage | None:
    """Return a row for each pick that has rivals. Return None if no pick's alternatives were sought."""
    n_sought = sum(step.alternatives is not None for step in selection.steps)
    if n_sought == 0:
        return None
    table = table_of_alternatives(selection, MAX_NAMED_IN_BRIEF)
    if not table:
        sentences = [f"No other column could stand in for {'the pick' if n_sought == 1 else 'any pick'}."]
    elif len(table[0].entries) < n_sought:
        sentences = [WEIGHT_EXPLAINED, "A pick that is not listed here has no alternative."]
    else:
        sentences = [WEIGHT_EXPLAINED]
    return Passage("Is it this column, or one like it?", table, sentences)


def table_of_alternatives(selection: SelectionRecord, max_named: int | None = None) -> TextTable:
    """Return the picks that have rivals, each with its heaviest alternatives. With no such pick, return no table."""
    picks = []
    sizes = []
    lists = []
    for step in selection.steps:
        if step.alternatives is not None and len(step.alternatives) > 1:
            picks.append(printable(step.names[0]))
            sizes.append(f"{len(step.alternatives):,}")
            lists.append(list_alternatives(step.alternatives, max_named))
    if not picks:
        return []
    return [
        TextColumn("pick", picks, holds_names=True),
        TextColumn("could be any of", sizes),
        TextColumn("heaviest first (weight)", lists, holds_names=True),
    ]


def list_alternatives(alternatives: Alternatives, max_named: int | None = None) -> str:
    """Return a text such as "rs7 (0.61), rs8 (0.22) and 3 more"."""
    named = zip(alternatives.names[:max_named], alternatives.weight[:max_named].tolist(), strict=True)
    texts = [f"{printable(name)} ({_format_weight(weight)})" for name, weight in named]
    n_unnamed = len(alternatives) - len(texts)
    return ", ".join(texts) + (f" and {n_unnamed:,} more" if n_unnamed else "")


def _format_weight(weight: float) -> str:
    text = f"{weight:.2f}"
    return "<0.01" if text == "0.00" else text
