"""Tables that do not have one row for each sample."""

import itertools

import numpy as np

from dsel._checks.evidence import Evidence, warning
from dsel._input.encoding.encode import FEW_VALUES
from dsel._input.encoding.levels import distinct_of
from dsel._input.notes import Note, quoted_list
from dsel._input.table import Column
from dsel._typing import HostArray, IntArray

# In *long form*, each row holds one *variable* of one *sample*, such as one protein of one run.
MAX_COLUMNS_IN_LONG_FORM = 64
MIN_SAMPLES = 4
MIN_VARIABLES = 3
MIN_SHARE_OF_PAIRS = 1 / 3  # of all pairs of a sample and a variable. Values that were not found may have no row
MAX_COLUMNS_OF_VALUES = 2  # With more, the rows are more likely visits, unless the variables are many and are text.

MAX_CONSTANTS_EXAMINED = 32
# One or two columns may be empty by design, as the reason for dropping out is wherever the outcome is known.
MIN_EMPTY_COLUMNS = 10
MIN_SHARE_OF_EMPTY_COLUMNS = 1 / 4

MAX_SHARE_OF_HEADERS = 0.02  # of the rows. More are a class that merely has the name of its column


def check_long_form(evidence: Evidence) -> list[Note]:
    """Warn if two columns together tell the rows apart, and one of them alone gives the class."""
    table = evidence.table
    is_in_memory = all(isinstance(matrix.values, np.ndarray) for matrix in table.matrices)
    if evidence.study.groups is not None or table.names.width > MAX_COLUMNS_IN_LONG_FORM or not is_in_memory:
        return []
    positions = np.setdiff1d(np.arange(table.names.width), evidence.study.taken_columns)
    glance = zip(positions.tolist(), evidence.sample_of(positions).values, strict=True)
    samples = [position for position, values in glance if _may_name_samples(values, evidence.sampled_y)]
    if not samples:
        return []

    levels = {position: _levels(column) for position, column in evidence.fetch(positions.tolist()).items()}
    for sample, variable in itertools.product(samples, levels):
        if not _form_a_grid(levels[sample], levels[variable]) or not _determines(levels[sample], evidence.y):
            continue
        of_values = [
            position
            for position in levels
            if not _determines(levels[sample], levels[position]) and not _determines(levels[variable], levels[position])
        ]
        of_values = [position for position in of_values if position not in evidence.roles.no_candidates]
        has_many_names = variable in table.text and levels[variable].max() >= FEW_VALUES
        if of_values and (len(of_values) <= MAX_COLUMNS_OF_VALUES or has_many_names):
            return _warn_of_long_form(*table.names.of([sample, variable, of_values[-1]]))
    return []


def _warn_of_long_form(sample: object, variable: object, value: object) -> list[Note]:
    return warning(
        "long-form",
        f"The table seems to be in long form, with a row for each {sample!r} and {variable!r}. But dsel needs one row "
        f"for each sample. Pivot it first, as in pandas with table.pivot(index={sample!r}, columns={variable!r}, "
        f"values={value!r}), and give one class for each {sample!r}. If the rows are repeated visits instead, name "
        f"{sample!r} in groups (--groups).",
    )


def _may_name_samples(values: HostArray, y: IntArray) -> bool:
    if not np.all(values == np.floor(values)):
        return False
    distinct, level_of_row = distinct_of(values)
    return MIN_SAMPLES <= len(distinct) <= len(values) / MIN_VARIABLES and _determines(level_of_row, y)


def _levels(column: Column) -> IntArray:
    return distinct_of(column.values).index_of_row


def _determines(level_of_row: IntArray, other: IntArray) -> bool:
    """Tell whether rows that share a level always share their value of another column."""
    other_of_level = np.zeros(level_of_row.max() + 1, other.dtype)
    other_of_level[level_of_row] = other
    return np.array_equal(other_of_level[level_of_row], other)


def _form_a_grid(sample_of_row: IntArray, variable_of_row: IntArray) -> bool:
    n_variables = int(variable_of_row.max()) + 1
    n_pairs = (int(sample_of_row.max()) + 1) * n_variables
    if n_variables < MIN_VARIABLES or not MIN_SHARE_OF_PAIRS * n_pairs <= len(sample_of_row) <= n_pairs:
        return False
    return bool(np.bincount(sample_of_row * n_variables + variable_of_row).max() == 1)


def check_values_beside_class(evidence: Evidence) -> list[Note]:
    """Warn of columns that have values only in the rows that lack the class, as when a record takes several rows."""
    study = evidence.study
    if study.rows is None or evidence.is_on_cluster:
        return []
    constants = np.flatnonzero(evidence.roles.is_constant(evidence.summary))
    n_needed = min(MIN_EMPTY_COLUMNS, MIN_SHARE_OF_EMPTY_COLUMNS * (len(constants) + len(evidence.candidates)))
    if len(constants) == 0 or len(constants) < n_needed:
        return []
    columns = evidence.table.fetch_columns(constants[:MAX_CONSTANTS_EXAMINED].tolist())
    lacks_class = study.target.column.absent
    empty = [
        position
        for position, column in sorted(columns.items())
        if column.absent[study.rows].all() and not column.absent[lacks_class].all()
    ]
    if len(empty) < max(n_needed, 1):
        return []
    return warning(
        "empty-where-class-is-known",
        f"{quoted_list(evidence.table.names.of(empty))} are empty wherever the class is known, and have values only in "
        "the other rows. So they could not be tested. If a record takes several rows, merge those into one first, as "
        "in pandas with table.groupby(ID).first().",
    )


def check_header_among_rows(evidence: Evidence) -> list[Note]:
    """Warn if the name of the class is also one of its values, which comes of joining two files with their headers."""
    study = evidence.study
    name = study.target.column.name
    if not isinstance(name, str) or name not in study.classes.labels or study.n_classes == 2:
        return []
    rows = np.flatnonzero(evidence.y == study.classes.labels.index(name))
    if len(rows) > max(MAX_SHARE_OF_HEADERS * len(evidence.y), 1):
        return []
    return warning(
        "header-among-rows",
        f"Row {study.rows_in_table(rows)[0] + 1:,} (counted from 1) has the class {name!r}, which is the name of its "
        "column. It seems to be the header of a second table. Remove it, and check that the columns of both tables "
        "stand in the same order.",
    )
