"""What both tables of a selection's steps need."""

from dsel._options import Options
from dsel._results.labels import subset_label
from dsel._results.records import SelectionRecord, StepRecord, dropped_columns


def marked_name(selection: SelectionRecord, step: StepRecord) -> str:
    """Return the name of a step's pick, such as "age", "age + sex" or "age (dropped)"."""
    dropped = dropped_columns(selection)
    members = zip(step.features, step.names, strict=True)
    return subset_label(f"{name} (dropped)" if column in dropped else name for column, name in members)


def smallest_p(selection: SelectionRecord) -> float:
    """Return the p-value of a pick that beats every shuffle.

    Single columns, pairs and triples share alpha, so the reported p-values are multiplied by the order.
    """
    settings = selection.settings
    options = Options(alpha=settings["alpha"], order=settings["order"], n_permutations=settings["n_permutations"])
    return options.order / (1 + options.n_shuffles)
