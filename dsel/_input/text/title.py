"""Where a table starts: titles and remarks may stand above it."""

from dsel._input.notes import Note
from dsel._input.read_options import ReadOptions
from dsel._input.text.header import starts_with_header
from dsel._input.text.rows import TextRow, clean_fields, filled_length, usual_length
from dsel._input.text.spelling import is_word

ROWS_THAT_SHOW_ROW_NAMES = 3  # so many rows below a short header must fill the column that it leaves unnamed


def find_table_start(head: list[TextRow], options: ReadOptions) -> tuple[list[TextRow], list[Note]]:
    """Drop any title from the first rows of a file. A header that is one name short gets an empty first name."""
    row_length = usual_length(head)
    n_title_rows = _count_title_rows(head, row_length, options) if options.skip_rows is None else 0
    first_row, *rows_below = head[n_title_rows:]

    notes = []
    if n_title_rows:
        message = f"Skipped as a title: all above line {first_row.line}. Use --skip-rows to change that."
        notes.append(Note("title-skipped", message))
    if _leaves_row_names_unnamed(first_row, rows_below, row_length):
        first_row = TextRow(first_row.line, ["", *first_row.fields])
        message = "The header is one name short, so the first column was read as row names."
        notes.append(Note("header-one-name-short", message))
    return [first_row, *rows_below], notes


def _count_title_rows(head: list[TextRow], row_length: int, options: ReadOptions) -> int:
    """Count the rows above the first that is long enough, and over half as full as the fullest.

    Some of those may belong to the table all the same.
    """
    n_filled = [sum(map(bool, map(str.strip, row.fields))) for row in head]
    half_of_fullest = max(n_filled) / 2
    full_rows = [at for at, row in enumerate(head) if len(row.fields) >= row_length and n_filled[at] > half_of_fullest]
    first_full = min(full_rows, default=0)
    if first_full == 0:
        return 0
    row_above = head[first_full - 1]
    is_one_name_short = len(row_above.fields) == row_length - 1
    has_no_gap = n_filled[first_full - 1] == len(row_above.fields)
    if is_one_name_short and has_no_gap and len(row_above.fields) > 1:  # a header as R writes it
        return first_full - 1
    if options.header is not False and starts_with_header(head[first_full:], options.target):
        has_upper_row = _is_upper_header_row(clean_fields(row_above), clean_fields(head[first_full]), options)
        return first_full - 1 if has_upper_row else first_full

    # With no header below them, the sparse rows may be data with missing values. Only lone remarks count as titles.
    for index, row in enumerate(head[:first_full]):
        first_field, *others = clean_fields(row)
        if any(others) or (len(row.fields) == row_length and not is_word(first_field)):
            return index
    return first_full


def _is_upper_header_row(upper_names: list[str], names: list[str], options: ReadOptions) -> bool:
    """Tell whether a sparse row above the names is no title, but is needed to name the columns."""
    if len(upper_names) != len(names):
        return False
    if (options.header_rows or 0) > 1 or (options.target in upper_names[1:] and options.target not in names):
        return True
    could_be_title = not any(upper_names[2:])  # such as "Exported,today,,,"
    names_repeat = len(set(names)) < len(names)
    fills_a_gap = any(upper_name and not name for upper_name, name in zip(upper_names, names, strict=True))
    return not could_be_title and (names_repeat or fills_a_gap)


def _leaves_row_names_unnamed(first_row: TextRow, rows_below: list[TextRow], row_length: int) -> bool:
    """Tell whether the first row is one field short, above rows whose first fields all differ, as R writes them."""
    if len(first_row.fields) != row_length - 1 or len(rows_below) < 2:
        return False
    # Otherwise the rows could be longer merely because they end in a separator.
    are_filled = all(filled_length(row.fields) == row_length for row in rows_below[:ROWS_THAT_SHOW_ROW_NAMES])
    return are_filled and len({row.fields[0] for row in rows_below}) == len(rows_below)
