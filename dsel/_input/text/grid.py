"""From rows of text fields to a `Table`: find the title and the header, code the fields, and type the columns."""

import functools
import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from dsel._input.notes import Note
from dsel._input.read_options import ReadOptions
from dsel._input.table import ROW_NAMES, Names, Retyped, Table
from dsel._input.text.column_types import are_whole, read_as_text, type_columns
from dsel._input.text.field_codes import FieldGrid, code_rows
from dsel._input.text.header import find_header
from dsel._input.text.likeness import JUDGED_COLUMNS, count_annotation_rows
from dsel._input.text.missing_words import find_missing_words
from dsel._input.text.rows import HEAD_ROWS, CodedBatch, TextRow, is_blank, usual_length
from dsel._input.text.title import find_table_start
from dsel._input.wording import quoted_list
from dsel._typing import IntArray


class _NamedGrid(NamedTuple):
    """A table's data with a sample in each row, and the names from its header."""

    grid: FieldGrid
    header_names: list[str] | None  # None if there is no header. An unnamed column has ""
    notes: list[Note]


def read_grid(rows: Iterable[TextRow | CodedBatch], options: ReadOptions, semicolons: bool = False) -> Table:
    """Make a table from a file's rows.

    `semicolons` says that semicolons separated the fields, which hints at decimal commas.
    """
    remaining_rows = iter(rows)
    head = _take_head(remaining_rows, n_skipped=options.skip_rows or 0)
    first_rows, title_notes = find_table_start(head, options)
    read_samples = _read_samples_across if options.transpose else _read_samples_down
    named = read_samples(first_rows, remaining_rows, options)

    n_columns, n_rows = named.grid.codes.shape
    names = _complete_names(named.header_names, n_columns)
    typed = type_columns(named.grid, names, options, semicolons=semicolons)
    table = Table.of_columns(n_rows, names, typed.other_columns, typed.number_matrices)

    no_candidates = {0: ROW_NAMES} if _starts_with_row_names(table, named.header_names) else {}
    missing_words = find_missing_words(named.grid, names.of_all(), options.target)
    with_kept_words = [column for column, words in missing_words.items() if set(words) & set(options.not_missing)]
    retype = functools.partial(_retype, named.grid, names, options, semicolons, typed.mixed_columns, typed.notes)
    return table.replace(
        notes=(*title_notes, *named.notes, *typed.notes),
        no_candidates=no_candidates,
        missing_words=missing_words,
        words=typed.words,
        as_classes={column: read_as_text(named.grid, column, options) for column in with_kept_words},
        matched_missing=named.grid.meanings.matched_missing,
        retype=retype if len(typed.mixed_columns) else None,  # it keeps the grid in memory
    )


def _retype(
    grid: FieldGrid,
    names: Names,
    options: ReadOptions,
    semicolons: bool,
    mixed_columns: IntArray,
    old_notes: list[Note],
    rows: IntArray,
) -> Retyped:
    """Type the columns again, by some of the rows."""
    in_rows = grid._replace(codes=grid.codes[:, rows], lines=grid.lines[:, rows])
    typed = type_columns(in_rows, names, options, semicolons=semicolons)
    return Retyped({column: typed.column(column) for column in mixed_columns.tolist()}, old_notes, typed.notes)


def _take_head(rows: Iterator[TextRow | CodedBatch], n_skipped: int) -> list[TextRow]:
    """Take the first rows that are neither skipped nor blank, and leave the others in the iterator."""
    head = []
    for row in rows:
        if isinstance(row, TextRow) and row.line > n_skipped and not is_blank(row.fields):
            head.append(row)
        if len(head) == HEAD_ROWS:
            break
    if not head:
        raise ValueError("the file has no rows; check that it was saved whole")
    return head


def _read_samples_down(
    first_rows: list[TextRow], remaining_rows: Iterator[TextRow | CodedBatch], options: ReadOptions
) -> _NamedGrid:
    """Read the usual layout, in which each row of the file is a sample."""
    header = find_header(first_rows, options)
    data_rows = itertools.chain(header.data_rows, remaining_rows)
    grid, row_notes = code_rows(data_rows, header.names, header.n_columns, options.missing)
    return _NamedGrid(grid, header.names, header.notes + row_notes)


def _read_samples_across(
    first_rows: list[TextRow], remaining_rows: Iterator[TextRow | CodedBatch], options: ReadOptions
) -> _NamedGrid:
    """Read a table in which each column of the file is a sample, and transpose it.

    The header is then in the file's first columns. Its last columns may be annotation too, such as a taxonomy.
    """
    all_rows = itertools.chain(first_rows, remaining_rows)
    file_grid, row_notes = code_rows(all_rows, names=None, n_columns=usual_length(first_rows), missing=options.missing)
    is_filled = (file_grid.meanings.text != "")[file_grid.codes]
    filled_columns = np.flatnonzero(is_filled.any(axis=1))

    first_columns = _columns_as_rows(file_grid, filled_columns[:HEAD_ROWS])
    header = find_header(first_columns, options)
    n_header_columns = len(first_columns) - len(header.data_rows)
    samples = filled_columns[n_header_columns:]
    if len(samples) == 0:
        raise ValueError("the file has names but no samples beside them; check --transpose and --delimiter")

    notes = row_notes + header.notes
    last_columns = _columns_as_rows(file_grid, samples[::-1][:HEAD_ROWS], max_fields=JUDGED_COLUMNS)
    n_annotations = count_annotation_rows(last_columns)
    if n_annotations:
        column_numbers = (samples[-n_annotations:] + 1).tolist()
        message = f"Read as annotation, not as samples: the file's column {quoted_list(column_numbers)}."
        notes.append(Note("annotation-columns", message))
        samples = samples[:-n_annotations]

    grid = FieldGrid(file_grid.codes[samples].T, file_grid.lines[samples].T, file_grid.meanings)
    return _NamedGrid(grid, header.names, notes)


def _columns_as_rows(grid: FieldGrid, columns: IntArray, max_fields: int | None = None) -> list[TextRow]:
    """Give some columns as rows of text. Each has its column's number, counted from 1, in the place of a line."""
    rows = []
    for column in columns.tolist():
        fields = grid.meanings.text.take(grid.codes[column, :max_fields]).tolist()
        rows.append(TextRow(column + 1, fields))
    return rows


def _complete_names(header_names: list[str] | None, n_columns: int) -> Names:
    """Name each column that the header leaves unnamed by its position: x0, x1, ..."""
    if header_names is None:
        return Names(n_columns)
    names_by_position = itertools.zip_longest(range(n_columns), header_names)
    return Names(n_columns, [name or f"x{column}" for column, name in names_by_position])


def _starts_with_row_names(table: Table, header_names: list[str] | None) -> bool:
    """Tell whether the first column has no name and holds no fractions, as when pandas or R save an index."""
    if not header_names or header_names[0]:
        return False
    return 0 in table.labels or are_whole(table.column(0).values)
