"""A study: a table together with the class, and perhaps the group, of each of its rows."""

from dataclasses import dataclass, replace

import numpy as np

from dsel._input.encoding.ordered import MISSING_GENOTYPE, MISSING_TEXT
from dsel._input.join.classes import Classes, TargetWishes, encode_class
from dsel._input.join.groups import Units, choose_units
from dsel._input.join.inputs import Inputs
from dsel._input.notes import Note
from dsel._options import Options
from dsel._typing import FloatArray, HostArray, IntArray


@dataclass(frozen=True)
class Study(Inputs):
    """The inputs, with their classes numbered.

    A unit is what the method counts as one row. It is a row of the table that is kept. Only the paper's rule and
    a ranking may take a whole group as one.
    """

    classes: Classes
    y: IntArray  # the class of each unit
    measured_values: HostArray | None  # for each unit, if the classes are ranges of a measurement that the tests use
    target_values: HostArray | None  # the same, unless they stand for dates
    group_of_row: IntArray | None  # for each row that is kept, if the tests are to allow for groups
    unit_of_row: IntArray | None  # for each row that is kept; None if each is a unit of its own
    strata: IntArray | None  # the stratum of each unit, if H is to be given the strata
    notes: tuple[Note, ...]  # those of the table, and then those of the join

    @property
    def n_classes(self) -> int:
        return len(self.classes.label_index)

    @property
    def taken_columns(self) -> list[int]:
        """The columns of the table that hold the class or the groups, and so are no candidates."""
        return [item.position for item in (self.target, self.groups) if item is not None and item.position is not None]

    def rows_in_table(self, kept_rows: IntArray) -> IntArray:
        """Turn positions among the rows that are kept into positions in the table."""
        return kept_rows if self.rows is None else self.rows[kept_rows]

    def fetch_numbers(self, columns: IntArray, kept_rows: IntArray) -> FloatArray:
        """Do as `Table.fetch_matrix` for some of the rows that are kept, with NaN for every missing value."""
        table = self.table
        values = table.fetch_matrix(columns, self.rows_in_table(kept_rows))
        is_genotype = columns < table.n_variants
        is_text = np.isin(columns, list(table.text))
        if is_genotype.any() or is_text.any():
            code_of_missing = np.select([is_genotype, is_text], [MISSING_GENOTYPE, MISSING_TEXT], np.nan)
            values[values == code_of_missing.astype(values.dtype)[:, None]] = np.nan
        return values


def make_study(inputs: Inputs, options: Options, within_rows: IntArray | None = None) -> Study:
    """Number the classes, and decide whether rows or groups are the units.

    With `within_rows`, only those rows of the table are kept. They must rise, and be among the rows of the inputs.
    """
    if within_rows is not None:
        inputs = replace(inputs, rows=within_rows)
    table, target, groups, named = inputs.table, inputs.target, inputs.groups, inputs.named
    rows = slice(None) if inputs.rows is None else inputs.rows
    target_title = "y" if target.position is None else f"y (column {table.names.of_column(target.position)!r})"
    class_column = target.column._replace(values=target.column.values[rows])
    is_named_categorical = target.position in named.categorical or named.target_is_categorical
    target_as = options.target_as
    if table.replicates is not None and options.target_bins is None:
        if target_as == "classes" or is_named_categorical:
            raise ValueError(f"{target_title} holds means of replicates, which are no classes; keep one row each")
        target_as = "measurement"
    wishes = TargetWishes(target_as, options.target_bins, is_named_categorical)
    classes, class_notes = encode_class(target_title, class_column, wishes)

    if groups is None:
        units = Units(classes.class_of_row)
    else:
        tested_values = class_column.values if options.calibrated else None
        units = choose_units(groups.column.values[rows], classes.class_of_row, tested_values)
    measured_values = class_column.values if classes.is_measured and options.calibrated else None
    return Study(
        **vars(inputs),
        classes=classes,
        y=units.y,
        measured_values=measured_values,
        target_values=measured_values if class_column.labels is None else None,
        group_of_row=units.group_of_row,
        unit_of_row=units.unit_of_row,
        strata=units.strata,
        notes=(*table.notes, *class_notes, *units.notes),
    )
