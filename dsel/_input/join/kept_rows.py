"""Which rows are used, and the notes on those that are left out."""

import shlex

import numpy as np

from dsel._input.encoding.encode import FEW_VALUES
from dsel._input.join.kinship import OwnKinship
from dsel._input.join.summary_rows import find_summary_rows
from dsel._input.join.target import lost_classes
from dsel._input.lookup import RowValues
from dsel._input.notes import Note, quoted_list
from dsel._input.table import Column, Table
from dsel._typing import BoolArray, IntArray

MAX_SHARE_LACKING_COVARIATES = 1 / 2  # If more rows are lost, a column such as "Remarks" may have slipped in.


def find_kept_rows(
    table: Table, target: RowValues, groups: RowValues | None, kinship: OwnKinship | None
) -> tuple[IntArray, list[Note]]:
    """Find the samples that have a class, a group, a kinship and all covariates. Note how many others lack which."""
    is_kept = np.ones(table.n_rows, bool)
    summary_rows, notes = find_summary_rows(table)
    is_kept[summary_rows] = False
    has_class = is_kept & ~target.column.absent

    needed = {"class": target.column, "group": groups and groups.column, "kinship": kinship and kinship.place}
    for what, column in needed.items():
        if column is not None and (n_left_out := np.count_nonzero(is_kept & column.absent)):
            is_kept &= ~column.absent
            sentence = f"Rows left out because their {what} is missing: {n_left_out:,} of {table.n_rows:,}."
            notes += [Note("rows-left-out", sentence), *_note_missing_words([column])]

    with_gaps = [column for column in table.covariates.values() if column.absent[is_kept].any()]
    incomplete = [column for column in with_gaps if not _is_tick_box(column)]
    if incomplete:
        n_before = int(is_kept.sum())
        is_kept &= ~np.any([column.absent for column in incomplete], axis=0)
        notes += [_note_lacking_covariates(incomplete, n_before, is_kept), *_note_missing_words(incomplete)]
    notes += _warn_of_classes_left_out(target.column, has_class, is_kept)
    return np.flatnonzero(is_kept), notes


def _is_tick_box(column: Column) -> bool:
    """Tell whether a covariate with gaps has only one value. Its blanks then mean no, and are not missing."""
    return len(np.unique(column.values[~column.absent])) == 1


def _warn_of_classes_left_out(target: Column, has_class: BoolArray, is_kept: BoolArray) -> list[Note]:
    if np.array_equal(has_class, is_kept) or not is_kept.any():
        return []
    lost = lost_classes(target.take(np.flatnonzero(has_class)), target.take(np.flatnonzero(is_kept)))
    if not lost:
        return []
    sentence = (
        f"Every row of the class {quoted_list(lost)} was left out, since it lacks a covariate or a group. Fill those "
        "in, check that their IDs are spelt alike, or name the covariate in exclude (--exclude)."
    )
    return [Note("class-left-out", sentence, is_warning=True)]


def _note_lacking_covariates(incomplete: list[Column], n_before: int, is_kept: BoolArray) -> Note:
    n_left_out = n_before - np.count_nonzero(is_kept)
    names = quoted_list([column.name for column in incomplete])
    sentence = f"Rows left out because a covariate is missing: {n_left_out:,} of {len(is_kept):,}. They lack {names}."
    if n_left_out <= MAX_SHARE_LACKING_COVARIATES * n_before:
        return Note("rows-left-out", sentence)
    sentence += " To keep them, name such a covariate in exclude (--exclude)"
    if not is_kept.any():
        raise ValueError(sentence)
    return Note("rows-left-out", f"{sentence}.", is_warning=True)


def _note_missing_words(columns: list[Column]) -> list[Note]:
    """Quote the words that have cost rows. Beside a measurement they are surely meant as missing."""
    words: list[str] = []
    for column in columns:
        labels = () if column.labels is None else column.labels
        if column.text or len(np.unique(column.values)) <= FEW_VALUES:
            words += [word for word in column.missing_words if word not in labels and word not in words]
    if not words:
        return []
    sentence = (
        f"Read as missing in those rows: {quoted_list(words)}. If that is a real value, keep it with not_missing "
        f"(--not-missing {shlex.quote(words[0])})."
    )
    return [Note("words-as-missing", sentence)]
