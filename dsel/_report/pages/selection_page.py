"""What the report of a selection says: a table of the steps, the selected columns, and remarks."""

import math

from dsel._input.wording import quoted_list
from dsel._method.stops import StopReason
from dsel._options import Options
from dsel._report import words
from dsel._report.pages.number_formats import entropy_columns, p_column
from dsel._report.pages.page import Page, describe_classes, describe_size
from dsel._report.records import (
    ColumnOrSubset,
    SelectionRecord,
    StepRecord,
    dropped_columns,
    included_names,
    picked_columns,
    rival_names,
)
from dsel._report.text_table import TextColumn, TextTable

# These stops mean that the search found nothing more; with OUT_OF_ROWS, in cells too small to show much. The others
# mean that it met a limit, or had nothing left to do.
FOUND_NOTHING_MORE = (StopReason.NOT_SIGNIFICANT, StopReason.NO_GAIN, StopReason.OUT_OF_ROWS)

# What to try if nothing was picked, by the `order` of the run.
ADVICE_FOR_NO_PICK = {
    1: "Columns that matter only together would not show here: try order=2 (--order 2).",
    2: (
        "Pairs were searched too. A weak effect needs more rows; for three columns that act only together, try "
        "order=3 (--order 3)."
    ),
    3: "Pairs and triples were searched too. A weak effect needs more rows.",
}

# A selection of no more picks than this is of little use to a classifier, so the report points to `rank`.
FEW_PICKS = 2
ADVICE_FOR_FEW_PICKS = "For a given number of columns to feed a classifier, tested or not, use rank (dsel rank)."

MEANING_OF_TEST = {
    "trend": "a trend is a rise or fall with the column's values",
    "bend": "a bend is a U shape, either way up",
    "pattern": "a pattern is any difference between the column's levels",
    "product": "a product is an effect that depends on the value of an earlier pick",
}
NO_GAIN_EXPLAINED = "A pick can show no gain, because H sees only bins and classes, and the tests see the values too."


def selection_page(selection: SelectionRecord) -> Page:
    """Return all that the report says about a selection, apart from the tables of how each pick acts."""
    size = describe_size(selection.preparation)
    settings = selection.settings
    return Page(
        title=f"{size}; {settings['rule']} rule, {settings['n_draws']} draws",
        classes_line=describe_classes(selection.preparation),
        table=_table_of_steps(selection),
        legend=_legend(selection),
        answer=_answer(selection),
        remarks=[
            *_remarks_on_ties(selection),
            *_remarks_on_replacements(selection),
            *_remarks_on_dropped(selection),
            *_advice(selection),
        ],
    )


def _was_tested(selection: SelectionRecord) -> bool:
    """Whether the picks were tested against shuffles, which the paper's rule does not do."""
    rule: str = selection.settings["rule"]
    return rule == "calibrated"


def _has_merged_steps(selection: SelectionRecord) -> bool:
    return any(step.merged for step in selection.steps)


def _table_of_steps(selection: SelectionRecord) -> TextTable:
    """Return a row for each step, below a row for "step 0" that shows where the selection started."""
    step_numbers = [str(number) for number in range(len(selection.steps) + 1)]
    table = [TextColumn("step", step_numbers), _names_column(selection)]
    if _has_merged_steps(selection):
        table += _merged_cells_columns(selection)
    table += _number_columns(selection)
    if _tests_in_use(selection):
        table.append(TextColumn("test", ["", *(step.test or "" for step in selection.steps)], holds_names=True))
    return table


def _tests_in_use(selection: SelectionRecord) -> list[str]:
    """Return the tests that admitted any pick. The paper's rule, and results of earlier versions, name none."""
    return list(dict.fromkeys(step.test for step in selection.steps if step.test is not None))


def _names_column(selection: SelectionRecord) -> TextColumn:
    """Return the included columns for step 0, and then the pick of each step."""
    included = included_names(selection)
    entries = [f"(given {words.subset_label(included)})" if included else "(none)"]

    dropped = dropped_columns(selection)
    for step in selection.steps:
        members = zip(step.features, step.names, strict=True)
        marked_names = [f"{name} (dropped)" if column in dropped else name for column, name in members]
        entries.append(words.subset_label(marked_names))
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
    if _was_tested(selection):
        p_values = [math.nan if step.p_value is None else step.p_value for step in steps]
        other_columns.append(p_column(p_values, _smallest_p(selection)))

    h_at_start, sigma_at_start = selection.baseline
    h_column.entries.insert(0, f"{h_at_start:.4f} ± {sigma_at_start:.4f}")
    for column in other_columns:
        column.entries.insert(0, "")
    return [h_column, *other_columns]


def _smallest_p(selection: SelectionRecord) -> float:
    """Return the p-value of a pick that beats every shuffle.

    Single columns, pairs and triples share alpha, so the reported p-values are multiplied by the order.
    """
    settings = selection.settings
    options = Options(alpha=settings["alpha"], order=settings["order"], n_permutations=settings["n_permutations"])
    return options.order / (1 + options.n_shuffles)


def _legend(selection: SelectionRecord) -> list[str]:
    """Explain the headings, and then anything in this table that looks odd."""
    if _was_tested(selection):
        legend = [f"{words.ENTROPY_TERMS}; {words.P_TERM}."]
    else:
        legend = [f"{words.ENTROPY_TERMS}.", words.PAPER_RULE_IS_UNTESTED]

    meanings = [MEANING_OF_TEST.get(test, test) for test in _tests_in_use(selection)]
    if meanings:
        legend.append(f"The test that admitted each pick: {'; '.join(meanings)}.")
    if _was_tested(selection) and any(step.k <= 0 for step in selection.steps):
        legend.append(NO_GAIN_EXPLAINED)

    if _has_merged_steps(selection):
        consequence = "Each such step has its own H before, and does not continue the one above."
        legend.append(f"{words.MERGED_CELLS_EXPLAINED} {consequence}")

    baselines = [selection.baseline, *(step.baseline for step in selection.steps)]
    highest_h = max(h for h, _ in baselines)
    legend += words.explain_high_entropy(highest_h, selection.preparation.n_classes)

    has_low_confidence = any(step.confidence < words.LOW_CONFIDENCE for step in selection.steps)
    if _was_tested(selection) and has_low_confidence:
        legend.append(words.LOW_CONFIDENCE_EXPLAINED)
    return legend


def _answer(selection: SelectionRecord) -> list[str]:
    why_it_stopped = f"Stopped: {selection.stop_reason}"
    if not selection.names:
        return ["Nothing was selected.", why_it_stopped]
    names = ", ".join(str(name) for name in selection.names)
    return [f"Selected: {names}", why_it_stopped]


def _remarks_on_ties(selection: SelectionRecord) -> list[str]:
    """Say which other candidates could have been picked in place of each step's pick."""
    # The default rule lets T decide, which uses all rows. The paper's rule goes by k, which depends on the draws.
    what_could_differ = "rows" if _was_tested(selection) else "draws"
    near_ties_by_step = _near_ties_to_mention(selection)
    remarks = []
    for step_number, step in enumerate(selection.steps, start=1):
        if step.ties:
            remarks.append(f"Step {step_number} is a tie with {_list_rivals(step, step.ties)}.")
        near_ties = near_ties_by_step[step_number]
        if near_ties:
            remarks.append(
                f"Step {step_number} is a near tie with {_list_rivals(step, near_ties)}: "
                f"other {what_could_differ} could change the pick."
            )
    return remarks


def _near_ties_to_mention(selection: SelectionRecord) -> dict[int, list[ColumnOrSubset]]:
    """Return, by step number, the near ties that were passed over for good.

    A single column that a later step picked has lost nothing. A rival that came close in several steps is mentioned
    once, at the last of them.
    """
    last_close_step: dict[ColumnOrSubset, int] = {}
    for step_number, step in enumerate(selection.steps, start=1):
        for rival in step.near_ties:
            last_close_step[rival] = step_number

    picked = picked_columns(selection)
    near_ties_by_step = {}
    for step_number, step in enumerate(selection.steps, start=1):
        never_picked = [rival for rival in step.near_ties if rival not in picked]
        near_ties_by_step[step_number] = [rival for rival in never_picked if last_close_step[rival] == step_number]
    return near_ties_by_step


def _list_rivals(step: StepRecord, rivals: list[ColumnOrSubset]) -> str:
    labels = [" + ".join(rival_names(step, rival)) for rival in rivals]
    return quoted_list(labels)


def _remarks_on_replacements(selection: SelectionRecord) -> list[str]:
    return [
        f"{quoted_list(step.names)} (step {step_number}) replaces {_list_rivals(step, [step.replaces])}, because it "
        "explains more once the other picks are known."
        for step_number, step in enumerate(selection.steps, start=1)
        if step.replaces is not None
    ]


def _remarks_on_dropped(selection: SelectionRecord) -> list[str]:
    return [
        f"Dropped {dropped.name!r}: not significant given the other picks (p = {dropped.p_value:.3g})."
        for dropped in selection.dropped
    ]


def _advice(selection: SelectionRecord) -> list[str]:
    """Say what to try next, if the search ended with few picks or none."""
    if selection.stop_reason not in FOUND_NOTHING_MORE:
        return []
    n_kept_picks = len(selection.names) - len(included_names(selection))
    advice = []
    # Where the cells have run out of rows, a search for pairs or triples could show nothing either.
    if n_kept_picks == 0 and selection.stop_reason != StopReason.OUT_OF_ROWS:
        advice.append(ADVICE_FOR_NO_PICK[selection.settings["order"]])
    if n_kept_picks <= FEW_PICKS:
        advice.append(ADVICE_FOR_FEW_PICKS)
    return advice
