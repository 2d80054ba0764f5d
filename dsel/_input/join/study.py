"""A study: a table together with the class, and perhaps the group, of each of its rows."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from dsel._input.join.classes import Classes, TargetWishes, encode_class
from dsel._input.join.groups import (
    Groups,
    Units,
    choose_units,
    count_mixed_groups,
    less_group_medians,
    median_of_groups,
)
from dsel._input.join.inputs import Inputs
from dsel._input.join.measurements import grade_target
from dsel._input.join.named_columns import NamedColumns
from dsel._input.join.target import Target
from dsel._input.notes import Note
from dsel._input.table import Column, Table
from dsel._kernel.order import MeasuredTarget
from dsel._options import Options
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
    rows: IntArray | None  # the rows that are kept, or None if all are
    named: NamedColumns
    passed_covariates: Mapping[Hashable, Column]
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


def make_study(inputs: Inputs, options: Options, within_rows: IntArray | None = None) -> Study:
    """Number the classes, and decide whether rows or groups are the units.

    With `within_rows`, only those rows of the table are kept. They must rise, and be among the rows of the inputs.
    """
    table, target, groups, rows, named, passed_covariates = inputs
    if within_rows is not None:
        rows = within_rows
    target_title = "y" if target.position is None else f"y (column {table.names.of_column(target.position)!r})"
    class_column = target.column if rows is None else target.column._replace(values=target.column.values[rows])
    is_named_categorical = target.position in named.categorical or named.target_is_categorical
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
        named=named,
        passed_covariates=passed_covariates,
        classes=classes,
        y=units.y,
        measured_target=None if measured_values is None else grade_target(measured_values, units.y),
        target_values=measured_values if class_column.labels is None else None,
        unit_of_row=units.unit_of_row,
        strata=units.strata,
        notes=(*table.notes, *class_notes, *units.notes),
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
