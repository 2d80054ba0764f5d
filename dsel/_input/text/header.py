"""Whether a table of text has a header, and what its columns are called."""

import collections
import itertools
from typing import NamedTuple

from dsel._input.encoding.identifiers import names_an_id
from dsel._input.notes import Note
from dsel._input.read_options import ReadOptions
from dsel._input.text.annotation import JUDGED_COLUMNS, count_annotation_rows
from dsel._input.text.rows import TextRow, clean_fields, cleaned_column, filled_length, usual_length
from dsel._input.text.spelling import clean, is_number, is_word, numbers_among
from dsel._input.wording import quoted_list

MIN_NUMBERED_COLUMNS = 3  # any two rising numbers rise in equal steps
MAX_NAMES_BESIDE_NUMBERS = 2  # a header of years may also name an ID and a class
MIN_ORDERED_NAMES = 10  # so many numbers of a row of data are in order once in two million times


class Header(NamedTuple):
    """What the first rows of a table say about its columns."""

    names: list[str] | None  # None if there is no header. An unnamed column has ""
    n_columns: int
    data_rows: list[TextRow]  # those of the first rows that lie below the header
    notes: list[Note]


def find_header(rows: list[TextRow], options: ReadOptions) -> Header:
    """Divide the first rows of a table into header and data. Any title must have been dropped.

    For a table that is to be transposed, the caller passes the file's columns as rows.
    """
    row_noun = "column" if options.transpose else "line"
    first_row_place = f"{row_noun.capitalize()} {rows[0].line}"
    has_header = True if options.header_rows else options.header
    is_guess = has_header is None
    if is_guess:
        has_header = starts_with_header(rows, options.target)

    notes = []
    if not has_header:
        if is_guess:
            message = f"{first_row_place} was read as data, and the columns named x0, x1, ... Use --header if not."
            notes.append(Note("first-row-is-data", message))
        return Header(names=None, n_columns=usual_length(rows), data_rows=rows, notes=notes)

    names = clean_fields(rows[0])
    if is_guess and sum(map(is_number, names)) >= len(names) / 2:
        message = f"{first_row_place} was read as the header, though it holds numbers. Use --no-header if not."
        notes.append(Note("header-holds-numbers", message))

    # Below the names, *annotation* rows may give units, types or the wording of questions.
    n_header_rows = options.header_rows or 1 + count_annotation_rows(rows[1:], _position_of(options.target, names))
    lower_header_rows = rows[1:n_header_rows]
    data_rows = rows[n_header_rows:]
    if lower_header_rows:
        names = _combine_names(names, lower_header_rows, options.target)
        lines = quoted_list([row.line for row in lower_header_rows])
        message = f"Read as part of the header, not as data: {row_noun} {lines}. Use --header-rows to change that."
        notes.append(Note("further-header-rows", message))

    n_columns = _count_columns(names, data_rows)
    return Header(names=names[:n_columns], n_columns=n_columns, data_rows=data_rows, notes=notes)


def _count_columns(names: list[str], data_rows: list[TextRow]) -> int:
    """Count the header's columns, without any at the end that have neither a name nor a value."""
    row_lengths = [filled_length(row.fields[: len(names)]) for row in data_rows]
    return max(1, filled_length(names), *row_lengths)


# Whether there is a header


def starts_with_header(rows: list[TextRow], target: str | None) -> bool:
    """Guess whether the first row is a header, from how unlike the rows below it is."""
    if len(rows) == 1:
        return True
    names = clean_fields(rows[0])
    rows_below = rows[1:]
    return (
        _holds_numeric_target(names, target)
        or _numbers_the_columns(names, rows_below)
        or _heads_row_names(names, rows_below)
        or _words_are_names(names, rows_below, target)
    )


def _holds_numeric_target(names: list[str], target: str | None) -> bool:
    """Tell whether the row holds the target, and that is a number such as 1960 that cannot be meant as an index."""
    if target is None or target not in names or not is_number(target):
        return False
    column_indices = map(str, range(-len(names), len(names)))
    return target not in column_indices


def _numbers_the_columns(names: list[str], rows_below: list[TextRow]) -> bool:
    """Tell whether the row rises in equal steps, as years do, or the 0, 1, 2, ... that pandas writes."""
    numbers = [int(name) for name in names if name.isdecimal()]
    if len(numbers) < MIN_NUMBERED_COLUMNS or len(names) - len(numbers) > MAX_NAMES_BESIDE_NUMBERS:
        return False
    steps = {later - earlier for earlier, later in itertools.pairwise(numbers)}
    if len(steps) > 1 or min(steps) <= 0:
        return False
    # A row of data may rise by chance. But then its last field, often the class, is likely to come again.
    last_fields = [clean(row.fields[-1]) for row in rows_below]
    return names[-1] not in last_fields


def _heads_row_names(names: list[str], rows_below: list[TextRow]) -> bool:
    """Tell whether distinct numbers, such as wavelengths, name the columns beside a column of IDs.

    The corner above the IDs is then empty or says "sample". Or else the numbers are in order, and no row below is.
    """
    corner, *others = names
    ids = cleaned_column(rows_below, 0)
    are_distinct = len(set(others)) == len(others) >= 2 and len(set(ids)) == len(ids)
    if not (are_distinct and all(ids) and all(is_word(field) or field.isdecimal() for field in ids)):
        return False
    if not corner or names_an_id(corner):
        return True
    rows_in_order = (_are_in_order(clean_fields(row)[1:JUDGED_COLUMNS]) for row in rows_below)
    return _are_in_order(others[: JUDGED_COLUMNS - 1]) and not any(rows_in_order)


def _are_in_order(fields: list[str]) -> bool:
    numbers = list(numbers_among(fields).values())
    return len(numbers) >= MIN_ORDERED_NAMES and numbers in (sorted(numbers), sorted(numbers, reverse=True))


def _position_of(target: str | None, names: list[str]) -> int | None:
    """Find the target among some names, in any case if need be."""
    if target is None:
        return None
    if target in names:
        return names.index(target)
    folded_names = [name.casefold() for name in names]
    return folded_names.index(target.casefold()) if target.casefold() in folded_names else None


def _words_are_names(names: list[str], rows_below: list[TextRow], target: str | None) -> bool:
    """Let the columns vote on whether their first field is a name or a value. With no evidence, it is a name."""
    n_like_names = 0
    n_like_levels = 0
    n_numbers = 0
    target_column = _position_of(target, names)
    for column in _voting_columns(names, target_column):
        name = names[column]
        if not is_word(name):
            n_numbers += is_number(name)
            continue
        fields_below = cleaned_column(rows_below, column)
        if _recurs(name, fields_below):
            n_like_levels += 1
        elif column == target_column:
            return True
        elif _holds_numbers_or_levels(fields_below):
            n_like_names += 1
    nothing_like_data = n_like_levels == 0 and n_numbers == 0
    return n_like_names > n_like_levels or nothing_like_data


def _voting_columns(names: list[str], target_column: int | None) -> list[int]:
    """Give the first columns, the last one and the target's."""
    columns = set(range(min(len(names), JUDGED_COLUMNS)))
    columns.add(len(names) - 1)
    if target_column is not None:
        columns.add(target_column)
    return sorted(columns)


def _recurs(word: str, fields_below: list[str]) -> bool:
    """Tell whether a word comes again as a level would: in the very next row, or more than once.

    Just once and further down, it may be a repeat of the header.
    """
    return word in fields_below[:1] or fields_below.count(word) > 1


def _holds_numbers_or_levels(fields: list[str]) -> bool:
    """Tell whether a new word would stand out above these fields. Above IDs or free text it would not."""
    half = len(fields) / 2
    return sum(map(is_word, fields)) < half or len(set(fields)) <= half


# Headers of several rows


def _combine_names(top_names: list[str], lower_rows: list[TextRow], target: str | None) -> list[str]:
    """Make one name for each column from the top two rows of a header, or from the row that holds the target."""
    lower_names = [_fit_to_length(clean_fields(row), len(top_names)) for row in lower_rows]
    names = _name_by_items(top_names, items=lower_names[0])
    if target is None or target in names:
        return names
    for row in lower_names:
        if row.count(target) == 1:  # so this row has the names, and those above it only describe the columns
            return [lower_name or name for lower_name, name in zip(row, names, strict=True)]
    return names


def _fit_to_length(fields: list[str], length: int) -> list[str]:
    padding = [""] * (length - len(fields))
    return fields[:length] + padding


def _name_by_items(top_names: list[str], items: list[str]) -> list[str]:
    """Name the columns that share a heading by their own items below it. The heading stays where an item is ambiguous.

    top names   Ours          (empty)   Theirs          (empty)   buy
    items       Price         Speed     Price           Look      Response
    result      Ours: Price   Speed     Theirs: Price   Look      buy
    """
    headings = _fill_rightwards(top_names)
    n_columns_by_heading = collections.Counter(headings)
    n_columns_by_item = collections.Counter(items)
    names = []
    for top_name, heading, item in zip(top_names, headings, items, strict=True):
        if not item:
            names.append(top_name)
        elif not heading:
            names.append(item)
        elif n_columns_by_heading[heading] == 1:
            names.append(top_name)
        elif n_columns_by_item[item] > 1 or item in n_columns_by_heading:
            names.append(f"{heading}: {item}")
        else:
            names.append(item)
    return names


def _fill_rightwards(names: list[str]) -> list[str]:
    """Give each empty name that of its left neighbour. A heading that spans several columns is saved in its first."""
    filled = []
    heading = ""
    for name in names:
        heading = name or heading
        filled.append(heading)
    return filled
