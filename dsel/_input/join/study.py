"""A study: a table together with the class, and perhaps the group, of each of its rows."""

from dataclasses import dataclass

import numpy as np

from dsel._input.join.classes import Classes, TargetWishes, encode_class
from dsel._input.join.groups import (
    Groups,
    Units,
    choose_units,
    count_mixed_groups,
    find_groups,
    less_group_medians,
    median_of_groups,
)
from dsel._input.join.measurements import grade_target
from dsel._input.join.target import Target, find_target
from dsel._input.lookup import find_columns
from dsel._input.notes import Note
from dsel._input.table import Column, Table
from dsel._kernel.order import MeasuredTarget
from dsel._options import Options, check_size
from dsel._typing import HostArray, IntArray

# A measured target is rounded to grades that are about a fortieth of its standard deviation wide. They blur a spread
# within groups that is less than this share of it.
MIN_SPREAD_WITHIN_GROUPS = 0.1


@dataclass(frozen=True)
class Study:
    """A table with its class and its groups.

    A unit is what the method counts as one row. It is a row of the table that is kept, or else a whole group.
    """

    table: Table
    target: Target
    groups: Groups | None
    rows: IntArray | None  # the rows that are kept, since they have a class and a group; None if all do
    classes: Classes
    y: IntArray  # the class of each unit
    measured_target: MeasuredTarget | None  # for each unit, if the classes are ranges of a measurement
    target_values: HostArray | None  # the same as the user gave them; None also if they are dates
    unit_of_row: IntArray | None  # for each row that is kept; None if each is a unit of its own
    strata: IntArray | None  # the stratum of each unit, if shuffles must stay within strata
    notes: tuple[Note, ...]  # those of the table, and then those of the join

    @property
    def n_classes(self) -> int:
        return len(self.classes.label_index)

    @property
    def taken_columns(self) -> list[int]:
        """The columns of the table that hold the class or the groups, and so are no candidates."""
        positions = [self.target.position]
        if self.groups is not None:
            positions.append(self.groups.position)
        return [position for position in positions if position is not None]

    def rows_in_table(self, kept_rows: IntArray) -> IntArray:
        """Turn positions among the rows that are kept into positions in the table."""
        return kept_rows if self.rows is None else self.rows[kept_rows]


def join_study(table: Table, X: object, y: object, options: Options, within_rows: IntArray | None = None) -> Study:
    """Give each row of the table its class and its group. `X` is what the table was made of; it may have an index.

    With `within_rows`, only those rows of the table are kept. They must rise, and each must have a class and a group.
    """
    table = table.with_row_labels_as_columns([*options.include, *options.categorical])
    target, target_notes = find_target(table, X, y)
    groups = find_groups(table, options.groups)
    if groups is not None and groups.position is not None and groups.position == target.position:
        raise ValueError("groups names the class itself; name the column of subjects, families or matched sets")

    target_title = "y" if target.position is None else f"y (column {table.names.of_column(target.position)!r})"
    _check_length(target_title, target, table.n_rows)
    rows, row_notes = _find_complete_rows(target, groups)
    if within_rows is not None:
        rows = within_rows
    class_column = target.column if rows is None else target.column._replace(values=target.column.values[rows])
    is_named_categorical = target.position in find_columns(table, "categorical", options.categorical)
    wishes = TargetWishes(options.target_as, options.target_bins, is_named_categorical)
    classes, class_notes = encode_class(target_title, class_column, wishes)

    if groups is None:
        units = Units(classes.class_of_row)
    else:
        group_values = groups.column.values if rows is None else groups.column.values[rows]
        is_used_uncut = classes.is_measured and options.calibrated
        if is_used_uncut and _groups_lie_far_apart(group_values, class_column.values, classes):
            class_column = Column(less_group_medians(class_column.values, group_values))
            title = f"{target_title}, less the median of its group,"
            classes, class_notes = encode_class(title, class_column, wishes._replace(target_as="measurement"))
        units = choose_units(group_values, classes.class_of_row, class_column.values if is_used_uncut else None)
    measured_values = _values_of_units(class_column.values, units) if classes.is_measured else None
    return Study(
        table=table,
        target=target,
        groups=groups,
        rows=rows,
        classes=classes,
        y=units.y,
        measured_target=None if measured_values is None else grade_target(measured_values, units.y),
        target_values=measured_values if class_column.labels is None else None,
        unit_of_row=units.unit_of_row,
        strata=units.strata,
        notes=(*table.notes, *target_notes, *row_notes, *class_notes, *units.notes),
    )


def _groups_lie_far_apart(group_values: HostArray, values: HostArray, classes: Classes) -> bool:
    """Tell whether a measurement varies within its groups, but too little for its classes or its grades to show it."""
    if count_mixed_groups(group_values, values) == 0:
        return False
    if count_mixed_groups(group_values, classes.class_of_row) == 0:
        return True
    with np.errstate(invalid="ignore", over="ignore"):  # an infinite value gives NaN, and so False
        spread_within = np.std(less_group_medians(values, group_values))
        return bool(spread_within < MIN_SPREAD_WITHIN_GROUPS * np.std(values, dtype=np.float64))


def _values_of_units(values: HostArray, units: Units) -> HostArray:
    """Give a measured target's value for each unit. A group that is a unit has the median of its rows, as in X."""
    if units.unit_of_row is None:
        return values
    return median_of_groups(values, units.unit_of_row)


def _check_length(target_title: str, target: Target, n_rows: int) -> None:
    n_values = len(target.column.values)
    if n_values != n_rows:
        raise ValueError(f"{target_title} has {n_values:,} values, but X has {n_rows:,} rows; they must match")
    check_size(n_rows, n_classes=2)  # too many rows are refused before any work is spent on them


def _find_complete_rows(target: Target, groups: Groups | None) -> tuple[IntArray | None, list[Note]]:
    """Find the rows that have both a class and a group, or None if all do. Note how many others lack which."""
    lacks_class = target.column.absent
    lacks_only_group = np.zeros_like(lacks_class) if groups is None else groups.column.absent & ~lacks_class
    notes = []
    for what, is_left_out in (("class", lacks_class), ("group", lacks_only_group)):
        if is_left_out.any():
            sentence = f"Rows left out because their {what} is missing: {is_left_out.sum():,} of {len(is_left_out):,}."
            notes.append(Note("rows-left-out", sentence))
    if not notes:
        return None, []
    return np.flatnonzero(~(lacks_class | lacks_only_group)), notes
