"""Columns that the class shows to be something other than data: the ID of a subject, or a copy of the class."""

import contextlib
import re
import shlex
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from dsel._checks.evidence import Evidence, warning
from dsel._input.encoding import identifiers
from dsel._input.encoding.encode import FEW_VALUES, ColumnSummary
from dsel._input.encoding.levels import count_by_level_and_class, levels_of
from dsel._input.encoding.roles import Roles
from dsel._input.join.keys import holds_labels, keys_of_index
from dsel._input.notes import Note, quoted_list
from dsel._input.table import ROW_NAMES, Column
from dsel._typing import FloatArray, IntArray

MIN_ROWS_PER_LEVEL = 3  # with fewer, the levels could show nothing about the class

MAX_ID_SUSPECTS = 50  # the columns that are tried as a subject's ID
# Of the binned columns, only so many of the first and of the last are tried: that is where an ID usually stands.
# Together they are half of MAX_ID_SUSPECTS, which leaves room for the other kinds of column.
N_FIRST_BINNED_SUSPECTS = 12
N_LAST_BINNED_SUSPECTS = 13
MAX_CHANCE_OF_AGREEMENT = 1e-6  # that all repeats of a value agree in their class by accident
MIN_SUBJECTS_PER_CLASS = 2  # So few values are enough in a column whose name says that they are subjects.
_NAME_OF_SUBJECTS = re.compile(r"donor|mouse|rat|litter|cage|orig\.ident", re.IGNORECASE)  # besides the names of IDs

MAX_COVARIATES_CHECKED = 20
MAX_COPY_ERRORS = 0.01  # as a share of the errors that come of always guessing the commonest class


def check_copy_of_class(evidence: Evidence) -> list[Note]:
    """Warn if the best column alone tells the class of nearly every row."""
    if not evidence.picks:
        return []
    position = evidence.picks[0]
    column = evidence.picked_columns[position]
    n_right = _rows_predicted_by_copy(evidence, position, column)
    if n_right is None:
        return []
    name = evidence.name_of(position)
    sentence = (
        f"{name!r} alone gives the class in {n_right:,} of {len(evidence.y):,} rows, so it may be a copy of the class. "
        f"If so, leave it out with exclude (--exclude {shlex.quote(str(name))})."
    )
    if evidence.summary.n_levels[position] > evidence.study.n_classes and position not in evidence.summary.bin_edges:
        sentence += " If it names subjects or batches, name it in groups (--groups) instead."
    return warning("copy-of-class", sentence)


def check_covariates_that_give_class(evidence: Evidence) -> list[Note]:
    """Warn of a covariate that leaves nothing to explain."""
    if evidence.is_on_cluster:
        return []
    for position, column in evidence.fetch(evidence.roles.included[:MAX_COVARIATES_CHECKED]).items():
        if (n_right := _rows_predicted_by_copy(evidence, position, column)) is not None:
            return warning(
                "covariate-gives-class",
                f"The covariate {evidence.name_of(position)!r} alone gives the class in {n_right:,} of "
                f"{len(evidence.y):,} rows, so hardly any column can add to it. If it is a copy of the class, do not "
                "adjust for it. If it is a batch, this study cannot tell the class from the batch.",
            )
    return []


def _rows_predicted_by_copy(evidence: Evidence, position: int, column: Column) -> int | None:
    """Count the rows whose class is the commonest of their level. Give None unless those are nearly all."""
    y = evidence.y
    n_rows = len(y)
    levels = levels_of(column, evidence.summary.bin_edges.get(position))
    counts = count_by_level_and_class(levels.level_of_row, y, evidence.study.n_classes)
    n_right = int(counts.max(axis=1).sum())
    n_wrong_by_guessing = n_rows - counts.sum(axis=0).max()
    if n_rows - n_right > MAX_COPY_ERRORS * n_wrong_by_guessing:
        return None
    n_levels = np.count_nonzero(counts)  # this counts a level once for each of its classes, but nearly all have one
    return n_right if n_levels * MIN_ROWS_PER_LEVEL <= n_rows else None


def check_subject_ids(evidence: Evidence) -> list[Note]:
    """Warn if a column of many values repeats them, and rows that share a value always share their class."""
    study = evidence.study
    if study.groups is not None or evidence.is_on_cluster:  # a user who names groups knows that rows belong together
        return []
    y = evidence.sampled_y
    names = []
    for name, values, is_text in (*_suspects_in_table(evidence), *_suspects_beside_table(evidence)):
        if name not in names and _is_like_subject_id(name, values, is_text, y):
            names.append(name)
    if not names:
        return []
    return warning(
        "likely-subject-id",
        f"Rows that share a value of {quoted_list(names, most=3)} share their class, as with a subject's ID. "
        "If the rows are repeated visits, relatives or replicates, noise will look significant: "
        "name the ID in groups (--groups).",
    )


class _Suspect(NamedTuple):
    name: Hashable
    values: FloatArray  # in the sampled rows, with NaN for a missing one
    is_text: bool


def _suspects_in_table(evidence: Evidence) -> list[_Suspect]:
    positions = _subject_id_suspects(evidence.roles, evidence.summary)
    positions += [pick for pick in evidence.picks[:1] if _names_subjects(evidence.name_of(pick))]
    if not positions:
        return []
    sample = evidence.sample_of(np.unique(positions))
    return [
        _Suspect(evidence.name_of(position), values, position in evidence.table.text)
        for position, values in zip(sample.columns.tolist(), sample.values, strict=True)
    ]


def _suspects_beside_table(evidence: Evidence) -> list[_Suspect]:
    """Give the index, and those columns of an AnnData's obs or of a class file that are named after subjects."""
    table = evidence.table
    columns = {}
    if table.index is not None and not table.index.get_level_values(0).is_unique and holds_labels(table.index):
        key = keys_of_index(table)[0]
        columns[key.name or ROW_NAMES] = key.column
    for name in filter(_names_subjects, table.names_beside):
        with contextlib.suppress(ValueError):  # a class file may give one ID two values, in a column that is not used
            if name != evidence.study.target.column.name and (column := table.beside(name)) is not None:
                columns[name] = column

    rows = evidence.study.rows_in_table(evidence.sampled_rows)
    return [
        _Suspect(name, np.where(column.absent, np.nan, column.values)[rows], column.text)
        for name, column in columns.items()
    ]


def _names_subjects(name: Hashable) -> bool:
    return identifiers.names_an_id(name) or _NAME_OF_SUBJECTS.fullmatch(str(name)) is not None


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


def _is_like_subject_id(name: Hashable, values: FloatArray, is_text: bool, y: IntArray) -> bool:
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
    chance_of_same_class = np.sum((np.bincount(y) / len(y)) ** 2)
    if chance_of_same_class ** value_repeats.sum() >= MAX_CHANCE_OF_AGREEMENT:
        return False
    n_values = 1 + np.sum(~value_repeats)
    if _names_subjects(name):
        return bool(n_values > FEW_VALUES or n_values >= MIN_SUBJECTS_PER_CLASS * (y.max() + 1))
    if n_values <= FEW_VALUES:
        return False
    # A measurement with thresholds determines the class too, but along its values the class seldom changes:
    # once between two classes, or twice if one of them lies at both extremes.
    classes_are_scattered = bool(class_changes.sum() > 2 * y.max())
    return is_text or classes_are_scattered or identifiers.mentions_an_id(str(name))
