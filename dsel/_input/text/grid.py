"""From rows of text fields to a `Table`: find the title and the header, code the fields, and type the columns."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from dsel._input.encoding.levels import distinct_of
from dsel._input.notes import Note, quoted_list
from dsel._input.read_options import ReadOptions
from dsel._input.table import ROW_NAMES, Names, Table
from dsel._input.text.column_types import are_whole, read_as_text, type_columns
from dsel._input.text.field_codes import FieldGrid, code_rows
from dsel._input.text.header import Header, find_header
from dsel._input.text.likeness import JUDGED_COLUMNS, count_annotation_rows
from dsel._input.text.rows import HEAD_ROWS, CodedBatch, TextRow, is_blank, usual_length
from dsel._input.text.title import find_table_start
from dsel._typing import IntArray

# Missing words matter for the class and the covariates. So a wide table is searched only at its ends, and in its class.
N_COLUMNS_AT_EACH_END = 100


def read_grid(rows: Iterable[TextRow | CodedBatch], options: ReadOptions, semicolons: bool = False) -> Table:
    """Make a table from a file's rows.

    `semicolons` says that semicolons separated the fields, which hints at decimal commas.
    """
    remaining_rows = iter(rows)
    head = _take_head(remaining_rows, n_skipped=options.skip_rows or 0)
    first_rows, title_notes = find_table_start(head, options)
    read_samples = _read_samples_across if options.transpose else _read_samples_down
    grid, header = read_samples(first_rows, remaining_rows, options)

    names = _complete_names(header.names, n_columns=len(grid.codes))
    table = type_columns(grid, names, options, semicolons=semicolons)
    missing_words = _find_missing_words(grid, names.of_all(), options.target)
    with_kept_words = [column for column, words in missing_words.items() if set(words) & set(options.not_missing)]
    return table.replace(
        notes=(*title_notes, *header.notes, *table.notes),
        no_candidates={0: ROW_NAMES} if _starts_with_row_names(table, header.names) else {},
        missing_words=missing_words,
        as_classes={column: read_as_text(grid, column, options) for column in with_kept_words},
        matched_missing=grid.meanings.matched_missing,
    )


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
) -> tuple[FieldGrid, Header]:
    """Read the usual layout, in which each row of the file is a sample."""
    header = find_header(first_rows, options)
    data_rows = itertools.chain(header.data_rows, remaining_rows)
    grid, row_notes = code_rows(data_rows, header.names, header.n_columns, options.missing)
    return grid, header._replace(notes=header.notes + row_notes)


def _read_samples_across(
    first_rows: list[TextRow], remaining_rows: Iterator[TextRow | CodedBatch], options: ReadOptions
) -> tuple[FieldGrid, Header]:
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
    return grid, header._replace(notes=notes)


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


def _find_missing_words(grid: FieldGrid, column_names: list[str], target: str | None) -> dict[int, tuple[str, ...]]:
    """Give the words that were read as missing in each column. One may be real, as "NA" is for North America."""
    meanings = grid.meanings
    is_missing_word = meanings.flags == 0
    is_missing_word[is_missing_word] = meanings.text[is_missing_word] != ""
    if not is_missing_word.any():
        return {}

    all_columns = range(len(column_names))
    columns = {*all_columns[:N_COLUMNS_AT_EACH_END], *all_columns[-N_COLUMNS_AT_EACH_END:]}
    if target is not None:
        columns.update(column for column in all_columns if column_names[column].casefold() == target.casefold())
    words_of_column = {}
    for column in sorted(columns):
        codes = np.ascontiguousarray(grid.codes[column])
        word_codes = distinct_of(codes[is_missing_word[codes]]).values
        if len(word_codes):
            words_of_column[column] = tuple(dict.fromkeys(meanings.text.take(word_codes).tolist()))
    return words_of_column
