"""Transpose a table that was read from a file in which each sample is a column."""

import numpy as np

from dsel._input.column_values import from_objects
from dsel._input.notes import note_listing
from dsel._input.table import ROW_NAMES, Table


def transpose_table(table: Table) -> Table:
    """Make a row of each column of numbers. The other columns, such as those of text, are annotation.

    The new columns are named by the old row names or, if there are none, by the first column of annotation.
    The rest of the annotation is left out, with a note.
    """
    samples = []
    annotation = []
    for column in range(table.names.width):
        if column in table.labels or column in table.no_candidates:
            annotation.append(column)
        else:
            samples.append(column)
    if not samples:
        raise ValueError("--transpose needs a column of numbers for each sample, and this file has none")

    old_row_names = table.row_labels.get(ROW_NAMES)
    if old_row_names is None and annotation:
        old_row_names = table.column(annotation.pop(0))
    column_names = None if old_row_names is None else [str(name) for name in old_row_names.as_list()]

    values = np.stack([table.column(sample).values for sample in samples])  # (samples, old rows)
    sample_names = from_objects(table.names.of(samples), categorical=True)
    notes = note_listing("annotation-left-out", "Read as annotation, not as samples", table.names.of(annotation))
    transposed = Table.of_matrix(values, column_names)
    return transposed.replace(row_labels={ROW_NAMES: sample_names}, notes=tuple(notes))
