"""Notes on columns that the class shows to be other than they seem. Nothing is changed for them.

A column may be the ID of a subject, it may hold codes that were taken for a measurement, or it may be a copy of
the class. Each check reads some columns again, so each limits how much it reads.
"""

from collections.abc import Hashable

import numpy as np

from dsel._input.encoding import identifiers
from dsel._input.encoding.encode import FEW_VALUES, ColumnSummary
from dsel._input.encoding.roles import Roles
from dsel._input.join.study import Study
from dsel._input.library_types import is_a
from dsel._input.notes import Note
from dsel._input.table import Column
from dsel._input.wording import quoted_list
from dsel._typing import HostArray, IntArray

MAX_SAMPLED_ROWS = 10_000  # a tall table is judged by a sample of its rows
MIN_ROWS_PER_LEVEL = 3  # with fewer, the levels could show nothing about the class

MAX_ID_SUSPECTS = 50  # the columns that are tried as a subject's ID
# Of the binned columns, only so many of the first and of the last are tried: that is where an ID usually stands.
# Together they are half of MAX_ID_SUSPECTS, which leaves room for the other kinds of column.
N_FIRST_BINNED_SUSPECTS = 12
N_LAST_BINNED_SUSPECTS = 13
MAX_CHANCE_OF_AGREEMENT = 1e-6  # that all repeats of a value agree in their class by accident

MAX_VALUES_READ_FOR_CODES = 1 << 21  # this bounds the time of the check. A column is read whole, and then sampled
MIN_RATIO_TO_BINS = 3  # codes explain at least so many times as much as their bins do
MIN_STANDARD_ERRORS = 8  # and exceed that by so many standard errors, which allows for many columns being tried

MAX_COPY_ERRORS = 0.01  # as a share of the errors that come of always guessing the commonest class


def diagnose(study: Study, roles: Roles, summary: ColumnSummary) -> list[Note]:
    """Run the checks that need no scores. `note_copy` is for later, when the best column is known."""
    notes = []
    if study.groups is None:  # a user who names groups already knows that rows belong together
        notes += _note_subject_ids(study, roles, summary)
    # Where each group has one class, it is reduced to one row, or *unit*. `study.y` then has a class for each group and
    # not for each row, so it cannot be compared with a column of the table.
    has_class_for_each_row = study.unit_of_row is None
    if has_class_for_each_row:
        notes += _note_codes(study, summary)
    return notes


def note_copy(name: Hashable, codes: IntArray, y: IntArray) -> list[Note]:
    """Give a note if one column, given as each row's level, tells the class of nearly every row."""
    n_rows = len(y)
    counts = count_by_level_and_class(codes, y, int(y.max()) + 1)
    n_right = counts.max(axis=1).sum()  # if each level stands for its commonest class
    n_wrong_by_guessing = n_rows - counts.sum(axis=0).max()
    if n_rows - n_right > MAX_COPY_ERRORS * n_wrong_by_guessing:
        return []
    n_levels = np.count_nonzero(counts)  # this counts a level once for each of its classes, but nearly all have one
    if n_levels * MIN_ROWS_PER_LEVEL > n_rows:
        return []
    sentence = (
        f"{name!r} alone gives the class in {n_right:,} of {n_rows:,} rows, so it may be a copy of the class. "
        f"If so, leave it out with exclude (--exclude {name})."
    )
    return [Note("copy-of-class", sentence)]


def count_by_level_and_class(codes: IntArray, y: IntArray, n_classes: int) -> IntArray:
    """Count the rows of each level and class: (levels, classes). The last level is the highest of the codes."""
    n_levels = int(codes.max()) + 1
    counts = np.bincount(codes.astype(np.intp) * n_classes + y, minlength=n_levels * n_classes)
    return counts.reshape(n_levels, n_classes)


def _sample_rows(n_rows: int) -> IntArray:
    """Give a random sample of the rows in random order. It is always the same, so the notes depend on no seed."""
    return np.random.default_rng(0).permutation(n_rows)[:MAX_SAMPLED_ROWS]


def _note_subject_ids(study: Study, roles: Roles, summary: ColumnSummary) -> list[Note]:
    """Give a note if a column of many values repeats them, and rows that share a value always share their class."""
    table = study.table
    suspects = _subject_id_suspects(roles, summary)
    if not suspects or is_a(table.matrices[0].values, "dask.array", "Array"):  # a cluster would compute them again
        return []
    sample = _sample_rows(len(study.y))
    sampled_rows = study.rows_in_table(sample)
    class_shares = np.bincount(study.y) / len(study.y)
    chance_of_same_class = np.sum(class_shares**2)

    names = []
    for position in suspects:
        name = table.names.of_column(position)
        column = table.column(position).take(sampled_rows)
        if _is_like_subject_id(name, column, study.y[sample], study.n_classes, chance_of_same_class):
            names.append(name)
    if not names:
        return []
    sentence = (
        f"Rows that share a value of {quoted_list(names, most=3)} share their class, as with a subject's ID. "
        "If the rows are repeated visits, relatives or replicates, noise will look significant: "
        "name the ID in groups (--groups)."
    )
    return [Note("likely-subject-id", sentence)]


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
    name: Hashable, column: Column, y: IntArray, n_classes: int, chance_of_same_class: float
) -> bool:
    """Tell whether a column has many values, and so many repeats that all agree in their class that it is no accident.

    The rows are sorted by their value, so that each need only be compared with the next.
    """
    present = np.flatnonzero(~column.absent)
    order = present[np.argsort(column.values[present])]
    sorted_values = column.values[order]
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
    classes_are_scattered = bool(class_changes.sum() > 2 * (n_classes - 1))
    return column.text or classes_are_scattered or identifiers.mentions_an_id(str(name))


def _note_codes(study: Study, summary: ColumnSummary) -> list[Note]:
    """Give a note on whole numbers that were binned, although their values explain far more than their bins."""
    table = study.table
    whole_columns = identifiers.binned_whole_numbers(table, summary)
    if not whole_columns:
        return []
    n_at_each_end = max(MAX_VALUES_READ_FOR_CODES // table.n_rows // 2, 1)
    suspects = sorted({*whole_columns[:n_at_each_end], *whole_columns[-n_at_each_end:]})

    shuffled_sample = _sample_rows(len(study.y))
    sample = np.sort(shuffled_sample)
    sampled_rows = study.rows_in_table(sample)
    y = study.y[sample]
    shuffled_y = study.y[shuffled_sample]

    names = []
    for column in suspects:
        values = table.column(column).values[sampled_rows]
        if _values_explain_more_than_bins(values, summary.bin_edges[column], y, shuffled_y):
            names.append(table.names.of_column(column))
    if not names:
        return []
    sentence = (
        f"The values of {quoted_list(names)} explain far more than their bins. If they are codes, name them in "
        f"categorical (--categorical {names[0]}); if they are measurements, raise bins."
    )
    return [Note("likely-codes", sentence)]


def _values_explain_more_than_bins(values: HostArray, edges: list[float], y: IntArray, shuffled_y: IntArray) -> bool:
    """Compare the G statistic of a column whose every value is a level with that of its bins."""
    levels, level_of_row = np.unique(values, return_inverse=True)
    if len(levels) * MIN_ROWS_PER_LEVEL > len(y):
        return False
    bin_of_row = np.where(np.isnan(values), 0, np.searchsorted(edges, values) + 1)  # missing values have bin 0
    explained_by_values = _g_beyond_shuffle(level_of_row, y, shuffled_y)
    explained_by_bins = max(_g_beyond_shuffle(bin_of_row, y, shuffled_y), 0)
    # By chance, G is chi-squared with the variance 2 df. The difference of two of them has twice that.
    degrees_of_freedom = len(levels) * int(y.max())  # (levels - 1) (classes - 1), rounded up for simplicity
    standard_error = np.sqrt(4 * degrees_of_freedom)
    return bool(explained_by_values > MIN_RATIO_TO_BINS * explained_by_bins + MIN_STANDARD_ERRORS * standard_error)


def _g_beyond_shuffle(codes: IntArray, y: IntArray, shuffled_y: IntArray) -> float:
    """Give the G statistic of the levels against the class, less their G against a shuffle of the class.

    Both tables of counts have the same margins, so all that remains of G is 2 * sum(n ln n) over their entries.
    """
    n_classes = int(y.max()) + 1
    observed = count_by_level_and_class(codes, y, n_classes)
    by_chance = count_by_level_and_class(codes, shuffled_y, n_classes)
    return 2 * (_sum_of_n_log_n(observed) - _sum_of_n_log_n(by_chance))


def _sum_of_n_log_n(counts: IntArray) -> float:
    return float(np.sum(counts * np.log(np.maximum(counts, 1))))  # 0 ln 0 is 0
