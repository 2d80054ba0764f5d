"""Weka's ARFF format. A header declares each column, which Weka calls an attribute, and the rows follow `@data`:

    @relation weather
    @attribute outlook {sunny, 'light rain'}
    @attribute temperature numeric
    @data
    sunny, 21.5
    'light rain', ?     % "?" is missing, and a per cent sign starts a comment
    {1 18}              % a sparse row: pairs of an attribute's index and its value

The columns keep their declared types.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from dsel._input.column_values import from_objects
from dsel._input.formats.arff_syntax import (
    Attribute,
    parse_attribute,
    split_fields,
    split_quoted_fields,
    unquote,
    without_comment,
)
from dsel._input.read_options import ReadOptions
from dsel._input.table import Column, Names, Table
from dsel._input.text.numbering import Numbering

MISSING_FIELDS = ("?", "")
WEIGHT_SEARCH_LENGTH = 40  # A row's weight stands at the end of its line, so a long line need not be searched whole.

_RELATION_COMES_FIRST = re.compile(r"(?:\s|%[^\n\r]*+)*+@relation\s", re.IGNORECASE)  # after blanks and comments
_WEIGHT = re.compile(r",\s*\{[\d.]+\}$")  # as in "sunny, 21.5, {0.5}"


class DataRows(NamedTuple):
    """The rows below `@data`, with their fields still as they are written."""

    fields: list[list[str]]  # (rows, attributes)
    line_numbers: list[int]  # (rows,)


def is_arff(text: str, options: ReadOptions) -> bool:
    return _RELATION_COMES_FIRST.match(text) is not None


def read_arff(text: str, options: ReadOptions) -> Table:
    """Read the header and the rows, and convert each column to the type that the header declares."""
    lines = _numbered_lines(text)
    attributes = _read_header(lines)
    rows = _read_rows(lines, attributes)  # It goes on from where the header ended.
    if not rows.fields or not attributes:
        raise ValueError("the file has no rows below @data; check that it was saved whole")

    columns = {}
    fields_by_column = zip(*rows.fields, strict=True)
    for position, fields in enumerate(fields_by_column):
        columns[position] = _convert_column(attributes[position], fields, rows.line_numbers)
    names = Names(len(attributes), [attribute.name for attribute in attributes])
    return Table.of_columns(len(rows.fields), names, columns)


def _numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """Give the number and the text of each line that holds more than blanks and a comment."""
    for line_number, line in enumerate(re.split(r"\r\n?|\n", text), 1):
        if "%" in line:
            line = without_comment(line)
        line = line.strip()
        if line:
            yield line_number, line


def _read_header(lines: Iterator[tuple[int, str]]) -> list[Attribute]:
    """Use up the lines as far as `@data`."""
    attributes = []
    for line_number, line in lines:
        if line.lower().startswith("@data"):
            break
        if not line.lower().startswith("@relation"):
            attributes.append(parse_attribute(line_number, line))
    return attributes


def _read_rows(lines: Iterator[tuple[int, str]], attributes: list[Attribute]) -> DataRows:
    """Split each remaining line, dense or sparse, into one field for each attribute."""
    # What a sparse row leaves out is 0 or, where the attribute has levels, its first level (which `repr` quotes).
    sparse_defaults = [repr(attribute.levels[0]) if attribute.levels else "0" for attribute in attributes]
    rows = DataRows(fields=[], line_numbers=[])
    for line_number, line in lines:
        if _WEIGHT.search(line[-WEIGHT_SEARCH_LENGTH:]):
            raise ValueError(
                f"line {line_number} gives its row a weight, which dsel does not support; remove the weights"
            )
        is_sparse = line.startswith("{")
        fields = _expand_sparse_row(line_number, line, sparse_defaults) if is_sparse else split_fields(line)
        if len(fields) != len(attributes):
            raise ValueError(
                f"not valid ARFF: line {line_number} has {len(fields)} values for {len(attributes)} attributes"
            )
        rows.fields.append(fields)
        rows.line_numbers.append(line_number)
    return rows


def _expand_sparse_row(line_number: int, line: str, defaults: list[str]) -> list[str]:
    """Turn a row such as "{0 2.5, 3 yes}" into a field for every attribute."""
    fields = defaults.copy()
    inside_braces = line.removeprefix("{").removesuffix("}")
    for entry in split_quoted_fields(inside_braces):
        match entry.split(maxsplit=1):
            case []:
                pass  # The row "{}" has one entry, which is empty.
            case [index, value] if index.isdecimal() and int(index) < len(fields):
                fields[int(index)] = value
            case _:
                raise ValueError(f"not valid ARFF: {entry!r} on line {line_number} is no attribute's index and value")
    return fields


def _convert_column(attribute: Attribute, fields: Sequence[str], line_numbers: list[int]) -> Column:
    """Convert the fields of one attribute to its declared type. Each distinct field is converted only once."""
    distinct_fields: Numbering[str] = Numbering()
    distinct_field_of_row = distinct_fields.codes(fields)
    distinct_values: list[object] = []
    for field in distinct_fields:
        try:
            is_missing = field.strip() in MISSING_FIELDS
            distinct_values.append(None if is_missing else attribute.convert(unquote(field)))
        except (KeyError, ValueError) as error:
            line_number = line_numbers[fields.index(field)]
            raise ValueError(
                f"not valid ARFF: {field.strip()!r} on line {line_number} must be {attribute.expectation}, "
                f"as {attribute.name!r} is declared"
            ) from error

    # Levels are numbered as they first appear. So the declared ones are put in front, to keep their order.
    has_levels = bool(attribute.levels)
    column = from_objects([*attribute.levels, *distinct_values], categorical=has_levels)
    value_of_distinct_field = column.values[len(attribute.levels) :]
    return column._replace(values=value_of_distinct_field[distinct_field_of_row], ordered=has_levels)
