"""Columns that the class shows to be something other than data: the ID of a subject, or a copy of the class."""

import shlex
from collections.abc import Hashable

import numpy as np

from dsel._checks.evidence import Evidence, warning
from dsel._input.encoding import identifiers
from dsel._input.encoding.encode import FEW_VALUES, ColumnSummary
from dsel._input.encoding.levels import count_by_level_and_class, levels_of
from dsel._input.encoding.roles import Roles
from dsel._input.notes import Note
from dsel._input.wording import quoted_list
from dsel._typing import FloatArray, IntArray

MIN_ROWS_PER_LEVEL = 3  # with fewer, the levels could show nothing about the class

MAX_ID_SUSPECTS = 50  # the columns that are tried as a subject's ID
# Of the binned columns, only so many of the first and of the last are tried: that is where an ID usually stands.
# Together they are half of MAX_ID_SUSPECTS, which leaves room for the other kinds of column.
N_FIRST_BINNED_SUSPECTS = 12
N_LAST_BINNED_SUSPECTS = 13
MAX_CHANCE_OF_AGREEMENT = 1e-6  # that all repeats of a value agree in their class by accident

MAX_COPY_ERRORS = 0.01  # as a share of the errors that come of always guessing the commonest class


def check_copy_of_class(evidence: Evidence) -> list[Note]:
    """Warn if the best column alone tells the class of nearly every row."""
    if not evidence.picks:
        return []
    position = evidence.picks[0]
    y = evidence.y
    n_rows = len(y)
    levels = levels_of(evidence.picked_columns[position], evidence.summary.bin_edges.get(position))
    counts = count_by_level_and_class(levels.level_of_row, y, evidence.study.n_classes)
    n_right = counts.max(axis=1).sum()  # if each level stands for its commonest class
    n_wrong_by_guessing = n_rows - counts.sum(axis=0).max()
    if n_rows - n_right > MAX_COPY_ERRORS * n_wrong_by_guessing:
        return []
    n_levels = np.count_nonzero(counts)  # this counts a level once for each of its classes, but nearly all have one
    if n_levels * MIN_ROWS_PER_LEVEL > n_rows:
        return []
    name = evidence.name_of(position)
    return warning(
        "copy-of-class",
        f"{name!r} alone gives the class in {n_right:,} of {n_rows:,} rows, so it may be a copy of the class. "
        f"If so, leave it out with exclude (--exclude {shlex.quote(str(name))}).",
    )


def check_subject_ids(evidence: Evidence) -> list[Note]:
    """Warn if a column of many values repeats them, and rows that share a value always share their class."""
    study = evidence.study
    if study.groups is not None or evidence.is_on_cluster:  # a user who names groups knows that rows belong together
        return []
    suspects = _subject_id_suspects(evidence.roles, evidence.summary)
    if not suspects:
        return []
    y = evidence.sampled_y
    chance_of_same_class = np.sum((np.bincount(y) / len(y)) ** 2)
    sample = evidence.sample_of(np.sort(suspects))

    names = []
    for position, values in zip(sample.columns.tolist(), sample.values, strict=True):
        name = evidence.name_of(position)
        if _is_like_subject_id(name, values, position in study.table.text, y, chance_of_same_class):
            names.append(name)
    if not names:
        return []
    return warning(
        "likely-subject-id",
        f"Rows that share a value of {quoted_list(names, most=3)} share their class, as with a subject's ID. "
        "If the rows are repeated visits, relatives or replicates, noise will look significant: "
        "name the ID in groups (--groups).",
    )


def _subject_id_suspects(roles: Roles, summary: ColumnSummary) -> list[int]:
    """List the columns that could be an ID, the likeliest first. An ID matters even if it is no candidate."""
    with_many_levels = np.flatnonzero(summary.is_identifier | (summary.n_levels > FEW_VALUES)).tolist()
    binned = sorted(summary.bin_edges)
    suspects = [
        *with_many_levels,
        *binned[:N_FIRST_BINNED_SUSPECTS],
        *binned[-N_LAST_BINNED_SUSPECTS:],
        *roles.excluded,  # by the user
        *roles.no_candidates,  # set aside by dsel
    ]
    return list(dict.fromkeys(suspects))[:MAX_ID_SUSPECTS]


def _is_like_subject_id(
    name: Hashable, values: FloatArray, is_text: bool, y: IntArray, chance_of_same_class: float
) -> bool:
    """Tell whether a column has many values, and so many repeats that all agree in their class that it is no accident.

    The rows are sorted by their value, so that each need only be compared with the next.
    """
    present = np.flatnonzero(~np.isnan(values))
    order = present[np.argsort(values[present])]
    sorted_values = values[order]
    sorted_classes = y[order]
    value_repeats = sorted_values[1:] == sorted_values[:-1]
    class_changes = sorted_classes[1:] != sorted_classes[:-1]

    if np.any(value_repeats & class_changes):
        return False
    if chance_of_same_class ** value_repeats.sum() >= MAX_CHANCE_OF_AGREEMENT:
        return False
    if np.sum(~value_repeats) < FEW_VALUES:
        return False
    # A measurement with thresholds determines the class too, but along its values the class seldom changes:
    # once between two classes, or twice if one of them lies at both extremes.
    classes_are_scattered = bool(class_changes.sum() > 2 * y.max())
    return is_text or classes_are_scattered or identifiers.mentions_an_id(str(name))
