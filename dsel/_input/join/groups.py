"""Rows that are not independent: repeated visits, relatives or matched sets.

The default rule's tests allow for the groups themselves. The paper's rule and a ranking have no tests. For them, rows
are compared only within their group if the class varies there, and otherwise each group is summarised as one row.
"""

from typing import NamedTuple

import numpy as np

from dsel._input.column_values import as_column
from dsel._input.encoding.column_role import holds_numbers, holds_text
from dsel._input.formats.plink.rules import decode_if_phenotype
from dsel._input.join.classes import number_by_first_row
from dsel._input.join.sides import join_vector
from dsel._input.lookup import RowValues, find_values
from dsel._input.notes import Note
from dsel._input.table import Table
from dsel._options import MIN_ROWS
from dsel._typing import HostArray, IntArray

MIN_SIZE_EFFECT = 1.0  # of the class on the groups' sizes, as T; chance reaches it about one time in twenty
STRATA_PER_DOUBLING = 2  # of the size, where groups are compared only with others of like size


class Units(NamedTuple):
    """What the method counts as one row: a row of the table, or a whole group."""

    y: IntArray  # the class of each unit
    unit_of_row: IntArray | None = None  # if the groups are the units
    strata: IntArray | None = None  # the stratum of each unit, if H is to be given the strata
    group_of_row: IntArray | None = None  # if the tests are to allow for the groups
    notes: tuple[Note, ...] = ()


def find_groups(table: Table, groups: object) -> tuple[Table, RowValues | None]:
    """Find the groups, and give the table with any notes on them.

    `groups` is their values, or the name or index of a column, or a name beside the table, or None.
    """
    if groups is None:
        return table, None
    if isinstance(groups, str | int | np.integer):
        table, (column, position) = find_values(table, "groups", groups)
        column, notes = decode_if_phenotype(column, table)
        return table.with_notes(notes), RowValues(column, position)
    if isinstance(groups, list | tuple) and len(groups) == 1:
        raise ValueError(f"groups is one column, and not a list of columns; write groups={groups[0]!r}")
    column = as_column("groups", groups)
    table, pairing = join_vector(table, "groups", groups, len(column.values), content="group")
    return table, RowValues(pairing.bring(column))


def count_mixed_groups(group_values: HostArray, target: HostArray) -> int:
    """Count the groups whose rows differ in `target`. Both arrays have a value for each row."""
    _, first_rows, group_of_row, _ = np.unique_all(group_values)
    differs_from_first = target[first_rows][group_of_row] != target
    return len(np.unique(group_of_row[differs_from_first]))


def choose_units(group_values: HostArray, class_of_row: IntArray, tested_values: HostArray | None) -> Units:
    """Decide whether rows or groups are the units. `tested_values` is the uncut target, if the run makes tests."""
    group_of_row = _number_values(group_values)
    n_groups = int(group_of_row.max()) + 1
    if n_groups == len(class_of_row):
        sentence = "Every row is a group of its own, so groups changes nothing, except that no row counts as a copy."
        return Units(class_of_row, notes=(Note("groups-of-one-row", sentence),))
    n_mixed_groups = count_mixed_groups(group_of_row, class_of_row if tested_values is None else tested_values)
    if n_mixed_groups == 0 and n_groups < MIN_ROWS:
        raise ValueError(
            f"The class is constant in each of only {n_groups} groups, and at least {MIN_ROWS} are needed; "
            "check that groups names the subject or family"
        )

    if tested_values is not None:
        note = _note_rows_in_groups(len(class_of_row), n_groups, n_mixed_groups)
        return Units(class_of_row, group_of_row=group_of_row, notes=(note,))
    if n_mixed_groups:
        sentence = (
            f"The class varies within {n_mixed_groups:,} of the {n_groups:,} groups, and only those count: rows were "
            "compared within their group, and H is given the group."
        )
        return Units(class_of_row, strata=group_of_row, notes=(Note("compared-within-groups", sentence),))
    class_of_group = np.zeros(n_groups, class_of_row.dtype)
    class_of_group[group_of_row] = class_of_row  # that of any one of its rows
    return _groups_as_units(group_of_row, class_of_group)


def _note_rows_in_groups(n_rows: int, n_groups: int, n_mixed_groups: int) -> Note:
    sentence = f"The {n_rows:,} rows form {n_groups:,} groups, and the class "
    if n_mixed_groups == 0:
        sentence += "is constant in each. So the groups' means were compared, and each group counts once."
    else:
        sentence += (
            f"varies within {n_mixed_groups:,} of them. Rows were compared within their group. The groups' means were "
            "compared only if the class varies within under a fifth of the groups, or for a column that hardly varies "
            "within them."
        )
    return Note("rows-in-groups", sentence)


def _groups_as_units(group_of_row: IntArray, class_of_group: IntArray) -> Units:
    """Make each group a unit, given that all its rows have one class."""
    n_groups = len(class_of_group)
    summarised = Note(
        "groups-summarised",
        f"The class is constant in every group, so the {len(group_of_row):,} rows were summarised as {n_groups:,}, "
        "one for each group: numbers by their median, levels by the commonest.",
    )
    group_sizes = np.bincount(group_of_row)
    if not _classes_differ_in_group_size(group_sizes, class_of_group):
        return Units(class_of_group, group_of_row, notes=(summarised,))

    # A summary of many rows is steadier than one of few. So every column shows the size of the group, and would
    # thereby tell the class.
    strata = _number_values(np.floor(STRATA_PER_DOUBLING * np.log2(group_sizes)))
    compared_by_size = Note(
        "groups-compared-by-size",
        "The classes differ in rows per group, so only groups of like size were compared; H is given the size.",
    )
    return Units(class_of_group, group_of_row, strata, notes=(summarised, compared_by_size))


def _classes_differ_in_group_size(group_sizes: IntArray, class_of_group: IntArray) -> bool:
    """Test the logarithms of the sizes by an analysis of variance, with T = sqrt(chi-squared) - sqrt(df)."""
    if group_sizes.min() == group_sizes.max():
        return False
    log_sizes = np.log2(group_sizes)
    groups_per_class = np.bincount(class_of_group)
    class_means = np.bincount(class_of_group, weights=log_sizes) / groups_per_class
    squares_between_classes = groups_per_class @ (class_means - log_sizes.mean()) ** 2
    chi_squared = squares_between_classes / log_sizes.var()
    degrees_of_freedom = len(groups_per_class) - 1
    return bool(np.sqrt(chi_squared) - np.sqrt(degrees_of_freedom) >= MIN_SIZE_EFFECT)


def _number_values(values: HostArray) -> IntArray:
    """Number the distinct values from 0, in the order in which they first appear."""
    _, codes = np.unique(values, return_inverse=True)
    return number_by_first_row(codes, len(codes))


def summarise_groups(values: HostArray, group_of_row: IntArray, role_of_column: IntArray) -> HostArray:
    """Reduce values (rows, columns) to (groups, columns): numbers to their lower median, and levels to the commonest.

    The result is missing only where a group has nothing but missing values.
    """
    group_sizes = np.bincount(group_of_row)
    first_rows = np.cumsum(group_sizes) - group_sizes  # of each group, once the rows are sorted
    sorted_values = _sort_within_groups(values, group_of_row)

    chosen_rows = _rows_of_medians(sorted_values, first_rows)
    is_numeric = holds_numbers(role_of_column)
    if not is_numeric.all():
        commonest_rows = _rows_of_commonest(sorted_values, first_rows, role_of_column)
        chosen_rows = np.where(is_numeric, chosen_rows, commonest_rows)
    return np.take_along_axis(sorted_values, chosen_rows, axis=0)


def _sort_within_groups(values: HostArray, group_of_row: IntArray) -> HostArray:
    """Sort each column by group, and within a group by value. NaN comes last in its group."""
    order = np.argsort(values, axis=0)
    then_by_group = np.argsort(group_of_row[order], axis=0, stable=True)
    order = np.take_along_axis(order, then_by_group, axis=0)
    return np.take_along_axis(values, order, axis=0)


def _rows_of_medians(sorted_values: HostArray, first_rows: IntArray) -> IntArray:
    """Give the row of the lower median of the values that are not NaN: (groups, columns)."""
    n_present = np.add.reduceat(~np.isnan(sorted_values), first_rows, dtype=np.intp)
    median_rows: IntArray = first_rows[:, None] + np.maximum(n_present - 1, 0) // 2
    return median_rows


def _rows_of_commonest(sorted_values: HostArray, first_rows: IntArray, role_of_column: IntArray) -> IntArray:
    """Give a row of the commonest value that is not missing: (groups, columns). Of two as common, the lower wins.

    Equal values stand together in a run, so the commonest is the one with the longest run.
    """
    n_rows = len(sorted_values)
    row = np.arange(n_rows)[:, None]
    starts_run = np.ones(sorted_values.shape, bool)
    starts_run[1:] = sorted_values[1:] != sorted_values[:-1]
    starts_run[first_rows] = True
    run_length = 1 + row - np.maximum.accumulate(row * starts_run)  # up to and including each row

    is_missing_text = (sorted_values < 0) & holds_text(role_of_column)
    run_length *= ~(np.isnan(sorted_values) | is_missing_text)

    # NumPy has no argmax by group. So each length carries its row, counted from the end so that the first row wins.
    last_row = n_rows - 1
    longest_with_row = np.maximum.reduceat(run_length * n_rows + (last_row - row), first_rows)
    commonest_rows: IntArray = last_row - longest_with_row % n_rows
    return commonest_rows
