"""The list of the checks of the study."""

from collections.abc import Callable

from dsel._checks import codes, copies, identity, inflation, layout, missing, rows, spelling, totals
from dsel._checks.evidence import Evidence
from dsel._input.notes import Note

Check = Callable[[Evidence], list[Note]]

CHECKS: list[Check] = [
    layout.check_long_form,
    layout.check_values_beside_class,
    layout.check_header_among_rows,
    copies.check_copies,
    rows.check_time_order,
    identity.check_subject_ids,
    identity.check_copy_of_class,
    identity.check_covariates_that_give_class,
    codes.check_codes_for_missing,
    codes.check_labels_taken_as_numbers,
    spelling.check_classes,
    spelling.check_levels,
    totals.check_totals_by_class,
    totals.check_tallies,
    missing.check_picks_owed_to_missing,
    missing.check_call_rates,
    inflation.check_inflation,
]


# A flaw may set off other checks too, whose advice would not fit it. The notes are named by their codes.
EXPLAINED_BY_FLAW = {
    "long-form": {"likely-subject-id", "copy-of-class", "rows-in-time-order", "copied-rows", "likely-codes"},
    "likely-subject-id": {"likely-codes"},
}


def run_checks(evidence: Evidence) -> list[Note]:
    notes = [note for check in CHECKS for note in check(evidence)]
    explained = set().union(*(EXPLAINED_BY_FLAW.get(note.code, ()) for note in notes))
    return [note for note in notes if note.code not in explained]
