"""Whether a table of text has a header, and what its columns are called."""

import collections
import enum
import itertools
from typing import NamedTuple

from dsel._input.encoding.identifiers import names_an_id
from dsel._input.notes import Note, quoted_list
from dsel._input.read_options import ReadOptions
from dsel._input.text.likeness import JUDGED_COLUMNS, compare, count_annotation_rows
from dsel._input.text.rows import TextRow, clean_fields, cleaned_column, filled_length, usual_length
from dsel._input.text.spelling import is_number, is_word, numbers_among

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
    """Guess whether the first row is a header, from how unlike the rows below it is. With no evidence, it is one."""
    names = clean_fields(rows[0])
    rows_below = rows[1:]
    if not rows_below or _holds_target(names, rows_below, target) or _numbers_are_names(names, rows_below):
        return True
    likeness = compare(names, rows_below, rare_share=1 / 2, neighbours=rows_below[:1])
    nothing_like_data = likeness.known_levels == 0 and likeness.numbers == 0
    return nothing_like_data or likeness.words_among_numbers + likeness.new_levels > likeness.known_levels


def _holds_target(names: list[str], rows_below: list[TextRow], target: str | None) -> bool:
    """Tell whether the row holds the target's name. That may be a number such as 1960, if it cannot be an index."""
    column = _position_of(target, names)
    if column is None:
        return False
    if is_number(names[column]):
        return names[column] not in map(str, range(-len(names), len(names)))
    return cleaned_column(rows_below, column).count(names[column]) <= 1


def _numbers_are_names(names: list[str], rows_below: list[TextRow]) -> bool:
    """Years and wavelengths are more orderly than any row below. Or they differ, and stand beside a column of IDs."""
    corner, *others = names
    ids = cleaned_column(rows_below, 0)
    are_distinct = len(set(others)) == len(others) >= 2 and len(set(ids)) == len(ids)
    if (not corner or names_an_id(corner)) and are_distinct and all(is_word(text) or text.isdecimal() for text in ids):
        return True
    order = _order_of(names)
    if order == _Order.NONE:
        return False
    if order == _Order.EQUAL_STEPS and names[-1] not in cleaned_column(rows_below, len(names) - 1):
        return True  # in a row of data, the last field would be a class, which recurs
    return all(_order_of(clean_fields(row)) < order for row in rows_below)


class _Order(enum.IntEnum):
    """How orderly the numbers in a row are, from least to most."""

    NONE = enum.auto()
    SORTED = enum.auto()  # many numbers that only rise or only fall
    EQUAL_STEPS = enum.auto()  # they rise in equal steps


def _order_of(fields: list[str]) -> _Order:
    fields = fields[:JUDGED_COLUMNS]
    numbers = list(numbers_among(fields).values())
    has_repeats_or_codes = len(numbers) < sum(map(is_number, fields))  # `numbers_among` leaves those out
    if has_repeats_or_codes or len(numbers) < max(MIN_NUMBERED_COLUMNS, len(fields) - MAX_NAMES_BESIDE_NUMBERS):
        return _Order.NONE
    steps = {later - earlier for earlier, later in itertools.pairwise(numbers)}
    if len(steps) == 1 and min(steps) > 0:
        return _Order.EQUAL_STEPS
    is_sorted = min(steps) > 0 or max(steps) < 0
    return _Order.SORTED if is_sorted and len(numbers) >= MIN_ORDERED_NAMES else _Order.NONE


def _position_of(target: str | None, names: list[str]) -> int | None:
    """Find the target among some names, in any case if need be."""
    if target is None:
        return None
    if target in names:
        return names.index(target)
    folded_names = [name.casefold() for name in names]
    return folded_names.index(target.casefold()) if target.casefold() in folded_names else None


# Headers of several rows


def _combine_names(top_names: list[str], lower_rows: list[TextRow], target: str | None) -> list[str]:
    """Make one name for each column from the top two rows of a header, or from the row that holds the target."""
    lower_names = [(clean_fields(row) + [""] * len(top_names))[: len(top_names)] for row in lower_rows]
    names = _name_by_items(top_names, items=lower_names[0])
    if target is None or target in names:
        return names
    for row in lower_names:
        if row.count(target) == 1:  # so this row has the names, and those above it only describe the columns
            return [lower_name or name for lower_name, name in zip(row, names, strict=True)]
    return names


def _name_by_items(top_names: list[str], items: list[str]) -> list[str]:
    """Name the columns that share a heading by their own items below it. The heading stays where an item is ambiguous.

    top names   Ours          (empty)   Theirs          (empty)   buy
    items       Price         Speed     Price           Look      Response
    result      Ours: Price   Speed     Theirs: Price   Look      buy
    """
    headings = []
    heading = ""
    for name in top_names:  # a heading that spans several columns is saved in the first of them
        heading = name or heading
        headings.append(heading)
    n_columns_by_heading = collections.Counter(headings)
    n_columns_by_item = collections.Counter(items)
    names = []
    for top_name, heading, item in zip(top_names, headings, items, strict=True):
        if not item or (heading and n_columns_by_heading[heading] == 1):
            names.append(top_name)
        elif heading and (n_columns_by_item[item] > 1 or item in n_columns_by_heading):
            names.append(f"{heading}: {item}")
        else:
            names.append(item)
    return names
