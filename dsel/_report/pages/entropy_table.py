"""The table of steps as the paper has it: H, its gain, k and the confidence.

The paper's rule prints this. So does a result that version 0.1 or 0.2 saved, which has no net gains.
"""

import numpy as np

from dsel._report import words
from dsel._report.pages.number_formats import entropy_columns, p_column
from dsel._report.pages.step_labels import marked_name
from dsel._report.text_table import TextColumn, TextTable
from dsel._results.labels import subset_label
from dsel._results.records import SelectionRecord, included_names, was_tested

OLD_GAINS_EXPLAINED = (
    "An earlier version saved this result. After several picks, its gain, k and confidence are high even for noise; "
    "run it again to get net gains."
)


def entropy_table(selection: SelectionRecord) -> TextTable:
    """Return a row for each step, below a row for "step 0" that shows where the selection started."""
    step_numbers = [str(number) for number in range(len(selection.steps) + 1)]
    table = [TextColumn("step", step_numbers), _names_column(selection)]
    if _has_merged_steps(selection):
        table += _merged_cells_columns(selection)
    return table + _number_columns(selection)


def explain_entropy_table(selection: SelectionRecord) -> list[str]:
    """Explain the headings, and then anything in this table that looks odd."""
    if was_tested(selection):
        legend = [f"{words.ENTROPY_TERMS}; {words.P_TERM}.", OLD_GAINS_EXPLAINED]
    else:
        legend = [f"{words.ENTROPY_TERMS}.", words.PAPER_RULE_IS_UNTESTED]

    if _has_merged_steps(selection):
        consequence = "Each such step has its own H before, and does not continue the one above."
        legend.append(f"{words.MERGED_CELLS_EXPLAINED} {consequence}")

    baselines = [selection.baseline, *(step.baseline for step in selection.steps)]
    highest_h = max(h for h, _ in baselines)
    legend += words.explain_high_entropy(highest_h, selection.preparation.n_classes)

    has_low_confidence = any(step.confidence < words.LOW_CONFIDENCE for step in selection.steps)
    if was_tested(selection) and has_low_confidence:
        legend.append(words.LOW_CONFIDENCE_EXPLAINED)
    return legend


def _has_merged_steps(selection: SelectionRecord) -> bool:
    return any(step.merged for step in selection.steps)


def _names_column(selection: SelectionRecord) -> TextColumn:
    """Return the included columns for step 0, and then the pick of each step."""
    included = included_names(selection)
    entries = [f"(given {subset_label(included)})" if included else "(none)"]
    entries += [marked_name(selection, step) for step in selection.steps]
    return TextColumn("column", entries, holds_names=True)


def _merged_cells_columns(selection: SelectionRecord) -> list[TextColumn]:
    """Return which cells each step used, and the H from which it started.

    A step in merged cells does not start from the H of the step before, so its gain would be a riddle without these.
    """
    kinds_of_cells = ["exact"]
    starting_entropies = [""]
    for step in selection.steps:
        h_before, _ = step.baseline
        kinds_of_cells.append("merged" if step.merged else "exact")
        starting_entropies.append(f"{h_before:.4f}")
    return [TextColumn("cells", kinds_of_cells), TextColumn("H before", starting_entropies)]


def _number_columns(selection: SelectionRecord) -> list[TextColumn]:
    """Return the columns from H to p. Step 0 has an H, and is blank in the others."""
    steps = selection.steps
    h_column, *other_columns = entropy_columns(
        h=[step.h for step in steps],
        sigma=[step.sigma for step in steps],
        gain=[step.gain for step in steps],
        k=[step.k for step in steps],
        confidence=[step.confidence for step in steps],
    )
    if was_tested(selection):
        other_columns.append(p_column("p", np.array([step.p_value for step in steps], float)))

    h_at_start, sigma_at_start = selection.baseline
    h_column.entries.insert(0, f"{h_at_start:.4f} ± {sigma_at_start:.4f}")
    for column in other_columns:
        column.entries.insert(0, "")
    return [h_column, *other_columns]
