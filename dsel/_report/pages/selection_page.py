"""What the report of a selection says: a table of the steps, the selected columns, and remarks."""

from dsel._input.notes import quoted_list
from dsel._report.pages.alternative_texts import alternatives_in_brief
from dsel._report.pages.entropy_table import entropy_table, explain_entropy_table
from dsel._report.pages.findings_table import explain_findings_table, findings_table
from dsel._report.pages.page import Page, describe_classes, describe_size
from dsel._results.records import (
    ColumnOrSubset,
    SelectionRecord,
    StepRecord,
    adjusted_names,
    cautions_of,
    dropped_columns,
    has_net_gains,
    included_names,
    picked_columns,
    rival_names,
    was_tested,
)
from dsel._rule.stops import StopReason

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

# A selection of no more picks than this is of little use to a classifier, so the report says how to get more.
FEW_PICKS = 2
ADVICE_FOR_FEW_PICKS = (
    "To find more at the price of some false picks, set fdr (--fdr 0.1). For a given number of columns to feed a "
    "classifier, tested or not, set min_features (--min-features) or use rank (dsel rank)."
)


def selection_page(selection: SelectionRecord) -> Page:
    """Return all that the report says about a selection, apart from the tables of how each pick acts."""
    size = describe_size(selection.preparation)
    settings = selection.settings
    if has_net_gains(selection):
        rate = "alpha" if settings.get("fdr") is None else "fdr"
        method = f"{settings['rule']} rule, {rate} {settings[rate]:g}"
        table = findings_table(selection)
        legend = explain_findings_table(selection)
    else:
        method = f"{settings['rule']} rule, {settings['n_draws']} draws"
        table = entropy_table(selection)
        legend = explain_entropy_table(selection)
    return Page(
        title=f"{size}; {method}",
        classes_line=describe_classes(selection.preparation),
        table=table,
        legend=legend,
        answer=_answer(selection),
        remarks=[
            *_remarks_on_partners(selection),
            *_remarks_on_ties(selection),
            *_remarks_on_replacements(selection),
            *_remarks_on_dropped(selection),
            *_advice(selection),
        ],
        passage=alternatives_in_brief(selection),
    )


def _answer(selection: SelectionRecord) -> list[str]:
    """Name the kept picks. The covariates were the user's choice, and are no finding."""
    covariates = [str(name) for name in adjusted_names(selection)]
    untested = {step.features[0] for step in selection.steps if step.untested}
    selected = list(zip(selection.features.tolist(), selection.names, strict=True))[len(included_names(selection)) :]
    picks = [f"{name} (untested)" if column in untested else str(name) for column, name in selected]
    answer = [f"Selected: {', '.join(picks)}" if picks else "Nothing was selected."]
    if covariates:
        answer.append(f"Adjusted for: {', '.join(covariates)}")
    if picks and selection.explained is not None:
        answer.append(_state_explained(selection, len(picks), has_covariates=bool(covariates)))
    return [*answer, _why_no_more(selection), *cautions_of(selection)]


def _state_explained(selection: SelectionRecord, n_picks: int, has_covariates: bool) -> str:
    subject = "The pick explains" if n_picks == 1 else "Together the picks explain"
    beyond = ", beyond the covariates" if has_covariates else ""
    return f"{subject} {selection.explained:.1%} of the target's {selection.explained_of} in these rows{beyond}."


def _why_no_more(selection: SelectionRecord) -> str:
    """To find nothing more is the usual end, and part of the answer."""
    if selection.stop_reason not in FOUND_NOTHING_MORE:
        return str(selection.stop_reason)
    fdr = selection.settings.get("fdr")
    if fdr is None:
        return f"The search is complete. {selection.stop_reason}"
    return f"The search is complete. A further pick would raise the expected share of false ones above {fdr:g}."


def _remarks_on_partners(selection: SelectionRecord) -> list[str]:
    return [
        f"The effect of {quoted_list(step.names)} depends on {_list_rivals(step, [step.partner])}; look at the two "
        "columns together."
        for step in selection.steps
        if step.partner is not None and dropped_columns(selection).isdisjoint([*step.features, step.partner])
    ]


def _remarks_on_ties(selection: SelectionRecord) -> list[str]:
    """Say which other candidates could have been picked in place of each step's pick."""
    # The default rule lets T decide, which uses all rows. The paper's rule goes by k, which depends on the draws.
    what_could_differ = "rows" if was_tested(selection) else "draws"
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
    once, at the last of them. Where a pick has alternatives, even only itself, they say the same better.
    """
    last_close_step: dict[ColumnOrSubset, int] = {}
    for step_number, step in enumerate(selection.steps, start=1):
        for rival in step.near_ties:
            last_close_step[rival] = step_number

    picked = picked_columns(selection)
    near_ties_by_step = {}
    for step_number, step in enumerate(selection.steps, start=1):
        near_ties = step.near_ties if step.alternatives is None else []
        never_picked = [rival for rival in near_ties if rival not in picked]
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
    """A pick that was replaced may still be significant. The remark on its replacement then says all."""
    return [
        f"Dropped {dropped.name!r}: not significant given the other picks (p = {dropped.p_value:.3g})."
        for dropped in selection.dropped
        if dropped.p_value > selection.settings["alpha"]
    ]


def _advice(selection: SelectionRecord) -> list[str]:
    """Say what to try next, if the search ended with few picks or none."""
    if selection.stop_reason not in FOUND_NOTHING_MORE:
        return []
    n_kept_picks = len(selection.names) - len(included_names(selection))
    advice = []
    # Where the cells have run out of rows, a search for pairs or triples could show nothing either.
    if n_kept_picks == 0 and selection.stop_reason != StopReason.OUT_OF_ROWS and not selection.settings.get("fdr"):
        advice.append(ADVICE_FOR_NO_PICK[selection.settings["order"]])
    if n_kept_picks <= FEW_PICKS and was_tested(selection) and not cautions_of(selection):
        advice.append(ADVICE_FOR_FEW_PICKS)
    return advice
