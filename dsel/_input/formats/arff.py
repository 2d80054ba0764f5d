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

import datetime
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from dsel._input.column_values import from_objects
from dsel._input.notes import quoted_list
from dsel._input.read_options import ReadOptions
from dsel._input.table import Column, Names, Table
from dsel._input.text.numbering import Numbering

MISSING_FIELDS = ("?", "")
WEIGHT_SEARCH_LENGTH = 40  # A row's weight stands at the end of its line, so a long line need not be searched whole.

_RELATION_COMES_FIRST = re.compile(r"(?:\s|%[^\n\r]*+)*+@relation\s", re.IGNORECASE)  # after blanks and comments
_WEIGHT = re.compile(r",\s*\{[\d.]+\}$")  # as in "sunny, 21.5, {0.5}"
# Text in single or double quotes, in which a backslash escapes the next character.
# "*+" is like "*", but never backtracks, so that a stray quote does not make the search slow.
_QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
# A per cent sign in quotes starts no comment, nor does one in a value such as 50%.
_BEFORE_COMMENT = re.compile(rf"(?:{_QUOTED}|[^%]|(?<=[^ \t}}])%)*+")
# A field and its comma. The field may start with quoted text, and in a sparse row with an index before that.
_FIELD = re.compile(rf"((?:\s*(?:\d+\s+)?(?:{_QUOTED}))?[^,]*+),")
_ATTRIBUTE = re.compile(
    rf"@attribute\s+({_QUOTED}|[^\s{{]+)"  # the name
    r"\s*(\{.*\}|\w+)"  # a list of levels in braces, or a word
    r"\s*(.*)",  # the format of a date
    re.IGNORECASE,
)
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r"}

# Weka writes the format of a date as Java does: runs of one letter are codes, and text in quotes stands for itself.
_DATE_FORMAT_PART = re.compile(r"'(?P<literal>[^']*)'|(?P<letter>[A-Za-z])(?P=letter)*")
_PYTHON_CODE_OF_JAVA_CODE = {
    "yyyy": "%Y",
    "yy": "%y",
    "MMMM": "%B",
    "MMM": "%b",
    "MM": "%m",
    "M": "%m",
    "dd": "%d",
    "d": "%d",
    "EEE": "%a",
    "HH": "%H",
    "H": "%H",
    "hh": "%I",
    "h": "%I",
    "mm": "%M",
    "ss": "%S",
    "SSS": "%f",
    "a": "%p",
    "Z": "%z",
    "XXX": "%z",
    "X": "%z",
}


class Attribute(NamedTuple):
    """A column, as the header declares it."""

    name: str
    convert: Callable[[str], object]  # It raises KeyError or ValueError for a field that is not of the declared type.
    expectation: str  # what such a field should have been, for the error: "a number"
    levels: Sequence[str] = ()  # if the header lists them, with their quotes


def is_arff(text: str, options: ReadOptions) -> bool:
    return _RELATION_COMES_FIRST.match(text) is not None


def read_arff(text: str, options: ReadOptions) -> Table:
    """Read the header and the rows, and convert each column to the type that the header declares."""
    lines = _numbered_lines(text)
    attributes = []
    for line_number, line in lines:
        if line.lower().startswith("@data"):
            break
        if not line.lower().startswith("@relation"):
            attributes.append(_parse_attribute(line_number, line))

    # What a sparse row leaves out is 0 or, where the attribute has levels, its first level.
    defaults = [attribute.levels[0] if attribute.levels else "0" for attribute in attributes]
    rows = {line_number: _split_row(line_number, line, defaults) for line_number, line in lines}
    if not rows or not attributes:
        raise ValueError("the file has no rows below @data; check that it was saved whole")

    line_numbers = list(rows)
    columns = {}
    for position, fields in enumerate(zip(*rows.values(), strict=True)):
        columns[position] = _convert_column(attributes[position], fields, line_numbers)
    return Table.of_columns(len(rows), Names(len(attributes), [attribute.name for attribute in attributes]), columns)


def _numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """Give the number and the text of each line that holds more than blanks and a comment."""
    for line_number, line in enumerate(re.split(r"\r\n?|\n", text), 1):
        if "%" in line and (before_comment := _BEFORE_COMMENT.match(line)):
            line = before_comment.group()
        if line := line.strip():
            yield line_number, line


def _parse_attribute(line_number: int, line: str) -> Attribute:
    """Parse a line such as "@attribute temperature numeric" or "@attribute outlook {sunny, rainy}"."""
    declaration = _ATTRIBUTE.match(line)
    name, type_name, date_format = declaration.groups() if declaration else ("", "", "")
    name = _unquote(name)
    if type_name.startswith("{"):
        fields = _split_fields(type_name[1:-1])
        levels = {level: level for level in map(_unquote, fields)}
        return Attribute(name, levels.__getitem__, f"one of {quoted_list(list(levels))}", fields)
    match type_name.lower():
        case "numeric" | "real" | "integer":  # Weka treats the three alike.
            return Attribute(name, _parse_number, "a number")
        case "string":
            return Attribute(name, str, "text")
        case "date":
            parse_date = _make_date_parser(line_number, _unquote(date_format))
            return Attribute(name, parse_date, f"a date like {date_format or 'ISO 8601'}")
        case "relational":
            raise ValueError(
                f"{name!r} is a relational attribute, which dsel does not support; flatten it in Weka first"
            )
    raise ValueError(f"not valid ARFF: line {line_number} is no @attribute with a name and a known type")


def _parse_number(field: str) -> float:
    """Keep a whole number as an int, since a float would round a long one."""
    return int(field) if field.removeprefix("-").isdecimal() else float(field)


def _make_date_parser(line_number: int, java_format: str) -> Callable[[str], datetime.datetime]:
    """Make the function that reads dates in a format such as "dd/MM/yyyy", or in ISO 8601 if there is no format."""

    def translate(part: re.Match[str]) -> str:
        if part["literal"] is not None:
            return part["literal"]
        code = part.group()
        if code not in _PYTHON_CODE_OF_JAVA_CODE:
            raise ValueError(f"dsel does not support {code!r} in the date format on line {line_number}; use yyyy-MM-dd")
        return _PYTHON_CODE_OF_JAVA_CODE[code]

    python_format = _DATE_FORMAT_PART.sub(translate, java_format)
    if not python_format:
        return datetime.datetime.fromisoformat
    return lambda field: datetime.datetime.strptime(field, python_format)


def _split_row(line_number: int, line: str, defaults: list[str]) -> list[str]:
    """Give a field for each attribute, of a dense row or of a sparse one such as "{0 2.5, 3 yes}"."""
    if _WEIGHT.search(line[-WEIGHT_SEARCH_LENGTH:]):
        raise ValueError(f"line {line_number} gives its row a weight, which dsel does not support; remove the weights")
    if not line.startswith("{"):
        fields = _split_fields(line)
        if len(fields) != len(defaults):
            raise ValueError(
                f"not valid ARFF: line {line_number} has {len(fields)} values for {len(defaults)} attributes"
            )
        return fields

    fields = defaults.copy()
    for entry in _FIELD.findall(line[1:].removesuffix("}") + ","):
        match entry.split(maxsplit=1):
            case []:
                pass  # The row "{}" has one entry, which is empty.
            case [index, value] if index.isdecimal() and int(index) < len(fields):
                fields[int(index)] = value
            case _:
                raise ValueError(f"not valid ARFF: {entry!r} on line {line_number} is no attribute's index and value")
    return fields


def _split_fields(line: str) -> list[str]:
    """Split at the commas outside quotes or, if the line has neither, at tabs. The fields keep their quotes."""
    if "'" in line or '"' in line:
        return _FIELD.findall(line + ",")
    return line.split(",") if "," in line else line.split("\t")


def _unquote(field: str) -> str:
    """Strip a field of the blanks around it. If it is in quotes, take those off and undo the escapes."""
    field = field.strip()
    is_quoted = len(field) >= 2 and field[0] in "'\"" and field[-1] == field[0]
    if not is_quoted:
        return field
    return re.sub(r"\\(.)", lambda escape: _ESCAPES.get(escape[1], escape[1]), field[1:-1])


def _convert_column(attribute: Attribute, fields: Sequence[str], line_numbers: list[int]) -> Column:
    """Convert the fields of one attribute to its declared type. Each distinct field is converted only once."""
    distinct_fields: Numbering[str] = Numbering()
    distinct_field_of_row = distinct_fields.codes(fields)
    distinct_values: list[object] = []
    for field in distinct_fields:
        try:
            is_missing = field.strip() in MISSING_FIELDS
            distinct_values.append(None if is_missing else attribute.convert(_unquote(field)))
        except (KeyError, ValueError) as error:
            line_number = line_numbers[fields.index(field)]
            raise ValueError(
                f"not valid ARFF: {field.strip()!r} on line {line_number} must be {attribute.expectation}, "
                f"as {attribute.name!r} is declared"
            ) from error

    # Levels are numbered as they first appear. So the declared ones are put in front, to keep their order.
    has_levels = bool(attribute.levels)
    column = from_objects([*map(_unquote, attribute.levels), *distinct_values], categorical=has_levels)
    value_of_distinct_field = column.values[len(attribute.levels) :]
    return column._replace(values=value_of_distinct_field[distinct_field_of_row], ordered=has_levels)
