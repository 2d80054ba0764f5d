"""What both tables of a selection's steps need."""

from dsel._results.labels import subset_label
from dsel._results.records import SelectionRecord, StepRecord, dropped_columns


def marked_name(selection: SelectionRecord, step: StepRecord) -> str:
    """Return the name of a step's pick, such as "age", "age + sex", "age (dropped)" or "age (untested)"."""
    if step.untested:
        return f"{subset_label(step.names)} (untested)"
    dropped = dropped_columns(selection)
    members = zip(step.features, step.names, strict=True)
    return subset_label(f"{name} (dropped)" if column in dropped else name for column, name in members)
