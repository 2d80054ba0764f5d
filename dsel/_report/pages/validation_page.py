"""What the report of a cross-validation says: how well the picks predict, and how often each column was picked."""

import math

from dsel._printing import printable
from dsel._report.pages.page import Page, Passage, describe_classes, describe_size
from dsel._report.text_table import TextColumn, TextTable
from dsel._report.words import METRIC_NAMES
from dsel._results.labels import counted
from dsel._results.records import ValidationRecord

MAX_COLUMNS_SHOWN = 40  # under the paper's rule, every fold may pick other noise

MEANING_OF_METRIC = {
    "auc": "AUC: the chance that two rows of different classes are ranked rightly; 0.5 is a guess, and 1 is perfect.",
    "accuracy": "accuracy: the share of rows whose class is predicted rightly.",
    "r2": "R²: the share of the target's variance that is predicted; 0 is no better than its mean, and 1 is perfect.",
}
HOW_IT_WAS_MEASURED = "Each fold was predicted by a regression whose columns were selected and fitted without its rows."
FREQUENCY_EXPLAINED = (
    "Similar columns take turns, so each of them can be picked seldom although their common signal is found every time."
)


def validation_page(validation: ValidationRecord) -> Page:
    """Return a table of the metrics, and one of the columns that any fold picked."""
    n_folds = len(validation.fold_metrics)
    baseline = "the covariates alone" if validation.preparation.adjusted_for else "no columns at all"
    legend = [MEANING_OF_METRIC[metric] for metric in validation.metrics]
    return Page(
        title=f"{describe_size(validation.preparation)}; {validation.settings['rule']} rule, {n_folds} folds",
        classes_line=describe_classes(validation.preparation),
        table=_table_of_metrics(validation),
        legend=[*legend, f"baseline: the same with {baseline}.", HOW_IT_WAS_MEASURED],
        answer=[_answer(validation, baseline)],
        remarks=[],
        passage=_frequencies(validation),
    )


def _format(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:z.3f}"


def _answer(validation: ValidationRecord, baseline: str) -> str:
    """Give the first metric that could be measured. An AUC cannot, if each fold holds only one class."""
    metric = next(metric for metric, value in validation.metrics.items() if not math.isnan(value))
    return (
        f"On held-out rows, the {METRIC_NAMES[metric]} is {_format(validation.metrics[metric])}, against "
        f"{_format(validation.baseline[metric])} with {baseline}."
    )


def _table_of_metrics(validation: ValidationRecord) -> TextTable:
    ranges = []
    for metric in validation.metrics:
        values = [fold[metric] for fold in validation.fold_metrics if not math.isnan(fold[metric])]
        ranges.append(f"{_format(min(values))} to {_format(max(values))}" if values else "-")
    return [
        TextColumn("metric", [METRIC_NAMES[metric] for metric in validation.metrics], holds_names=True),
        TextColumn("with the picks", [_format(value) for value in validation.metrics.values()]),
        TextColumn("baseline", [_format(value) for value in validation.baseline.values()]),
        TextColumn("range over the folds", ranges),
    ]


def _frequencies(validation: ValidationRecord) -> Passage:
    heading = "How often each column was picked"
    if not validation.frequency:
        return Passage(heading, [], ["No fold picked any column."])
    n_folds = len(validation.fold_metrics)
    shown = list(validation.frequency.items())[:MAX_COLUMNS_SHOWN]
    table = [
        TextColumn("column", [printable(name) for name, _ in shown], holds_names=True),
        TextColumn("folds that picked it", [f"{round(share * n_folds)} of {n_folds}" for _, share in shown]),
    ]
    sentences = []
    n_left_out = len(validation.frequency) - len(shown)
    if n_left_out:
        sentences.append(f"... and {counted(n_left_out, 'more column')}. The CSV and the JSON hold all.")
    if min(validation.frequency.values()) < 1:
        sentences.append(FREQUENCY_EXPLAINED)
    return Passage(heading, table, sentences)
