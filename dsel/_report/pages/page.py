"""`Page`, and the lines about the input with which every page starts."""

from typing import NamedTuple

from dsel._input.preparation import Preparation
from dsel._report.text_table import TextTable
from dsel._report.words import class_size_labels

# A longer list of classes is cut in the middle, because a code for missing, such as -9 or 999, tends to lie at an end.
CLASSES_NAMED_AT_EACH_END = 15


class Passage(NamedTuple):
    """A further table below the main one."""

    heading: str
    table: TextTable  # has no columns if there is nothing to list
    sentences: list[str]


class Page(NamedTuple):
    """The main table of a report, and the sentences around it."""

    title: str  # the size of the input, and how it was scored
    classes_line: str  # each class with its number of rows; empty if they are not known
    table: TextTable  # has no columns if there is nothing to list
    legend: list[str]  # sentences that explain the table
    answer: list[str]  # what the run found, with the main sentence first
    remarks: list[str]  # ties, dropped picks, and what to try next
    passage: Passage | None = None


def describe_size(preparation: Preparation) -> str:
    """Return a phrase such as "1,000 rows, 2 classes"."""
    return f"{preparation.n_rows:,} rows, {preparation.n_classes} classes"


def describe_classes(preparation: Preparation | None) -> str:
    """Return a line such as "Classes of 'status': case (488), control (512)", or "" if the classes are not known."""
    if preparation is None or not preparation.classes:
        return ""
    labels = class_size_labels(preparation.classes)
    n_unnamed = len(labels) - 2 * CLASSES_NAMED_AT_EACH_END
    if n_unnamed > 0:
        first_labels = labels[:CLASSES_NAMED_AT_EACH_END]
        last_labels = labels[-CLASSES_NAMED_AT_EACH_END:]
        labels = [*first_labels, f"... {n_unnamed} more ...", *last_labels]

    heading = "Classes" if preparation.target is None else f"Classes of {preparation.target!r}"
    separator = "; " if any(", " in label for label in labels) else ", "  # the range of a class holds a comma itself
    return f"{heading}: {separator.join(labels)}"
