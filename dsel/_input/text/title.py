"""Where a table starts: titles and remarks may stand above it."""

from typing import NamedTuple

from dsel._input.notes import Note
from dsel._input.read_options import ReadOptions
from dsel._input.text.header import starts_with_header
from dsel._input.text.rows import TextRow, clean_fields, filled_length, usual_length
from dsel._input.text.spelling import clean, is_word

ROWS_THAT_SHOW_ROW_NAMES = 3  # so many rows below a short header must fill the column that it leaves unnamed


class TableStart(NamedTuple):
    """The rows of the head from the table's first row on."""

    rows: list[TextRow]
    notes: list[Note]


def find_table_start(head: list[TextRow], options: ReadOptions) -> TableStart:
    """Drop any title from the first rows of a file. A header that is one name short gets an empty first name."""
    row_length = usual_length(head)
    n_title_rows = 0
    if options.skip_rows is None:
        n_title_rows = _count_title_rows(head, row_length, options)
    first_row, *rows_below = head[n_title_rows:]

    notes = []
    if n_title_rows:
        message = f"Skipped as a title: all above line {first_row.line}. Use --skip-rows to change that."
        notes.append(Note("title-skipped", message))
    if _leaves_row_names_unnamed(first_row, rows_below, row_length):
        first_row = TextRow(first_row.line, ["", *first_row.fields])
        message = "The header is one name short, so the first column was read as row names."
        notes.append(Note("header-one-name-short", message))
    return TableStart([first_row, *rows_below], notes)


def _count_title_rows(head: list[TextRow], row_length: int, options: ReadOptions) -> int:
    """Count the rows above the table. They are shorter or emptier than its rows, but so are some of its own."""
    first_full = _find_first_full_row(head, row_length)
    if first_full == 0:
        return 0
    row_above = head[first_full - 1]
    if _is_header_from_r(row_above, row_length):
        return first_full - 1
    if options.header is not False and starts_with_header(head[first_full:], options.target):
        if _is_upper_header_row(row_above, head[first_full], options):
            return first_full - 1
        return first_full

    # With no header below them, the sparse rows may be data with missing values. Only lone remarks count as titles.
    for index, row in enumerate(head[:first_full]):
        if not _is_lone_remark(row, row_length):
            return index
    return first_full


def _find_first_full_row(head: list[TextRow], row_length: int) -> int:
    """Give the index of the first row that is long enough, and over half as full as the fullest; or else 0."""
    n_filled_by_row = [_count_filled(row) for row in head]
    half_full = max(n_filled_by_row) / 2
    for index, row in enumerate(head):
        if len(row.fields) >= row_length and n_filled_by_row[index] > half_full:
            return index
    return 0


def _count_filled(row: TextRow) -> int:
    stripped_fields = list(map(str.strip, row.fields))
    return len(stripped_fields) - stripped_fields.count("")


def _is_header_from_r(row: TextRow, row_length: int) -> bool:
    """Tell whether a row has several names and lacks just one. R writes no name above the row names."""
    n_names = len(row.fields)
    return n_names == row_length - 1 and n_names > 1 and _count_filled(row) == n_names


def _is_upper_header_row(upper_row: TextRow, name_row: TextRow, options: ReadOptions) -> bool:
    """Tell whether a sparse row above the names is no title, but is needed to name the columns."""
    upper_names = clean_fields(upper_row)
    names = clean_fields(name_row)
    if len(upper_names) != len(names):
        return False
    if (options.header_rows or 0) > 1:
        return True
    if options.target in upper_names[1:] and options.target not in names:
        return True

    could_be_title = not any(upper_names[2:])  # such as "Exported,today,,,"
    if could_be_title:
        return False
    names_repeat = len(set(names)) < len(names)
    fills_a_gap = any(upper_name and not name for upper_name, name in zip(upper_names, names, strict=True))
    return names_repeat or fills_a_gap


def _is_lone_remark(row: TextRow, row_length: int) -> bool:
    """Tell whether only the first field is filled. In a row of the usual length it must be a word, or it is data."""
    first_field = row.fields[0]
    if _count_filled(row) != 1 or not clean(first_field):
        return False
    return len(row.fields) != row_length or is_word(first_field)


def _leaves_row_names_unnamed(first_row: TextRow, rows_below: list[TextRow], row_length: int) -> bool:
    """Tell whether the first row is one field short, above rows whose first fields all differ, as R writes them."""
    if len(first_row.fields) != row_length - 1 or len(rows_below) < 2:
        return False
    # Otherwise the rows could be longer merely because they end in a separator.
    if any(filled_length(row.fields) != row_length for row in rows_below[:ROWS_THAT_SHOW_ROW_NAMES]):
        return False
    row_names = {row.fields[0] for row in rows_below}
    return len(row_names) == len(rows_below)
