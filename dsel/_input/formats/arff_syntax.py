"""The syntax of one line of Weka's ARFF format: its quotes, comments and fields, and the declaration of a column."""

import datetime
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from dsel._input.wording import quoted_list

# Text in single or double quotes, in which a backslash escapes the next character.
# "*+" is like "*", but never backtracks, so that a stray quote does not make the search slow.
_QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_BEFORE_PER_CENT = re.compile(rf"(?:{_QUOTED}|[^%])*+")
# A field and its comma. The field may start with quoted text, and in a sparse row with an index before that.
_FIELD = re.compile(rf"((?:\s*(?:\d+\s+)?(?:{_QUOTED}))?[^,]*+),")
_ATTRIBUTE = re.compile(
    rf"@attribute\s+(?P<name>{_QUOTED}|[^\s{{]+)"
    r"\s*(?P<type>\{.*\}|\w+)"  # a list of levels in braces, or a word
    r"\s*(?P<date_format>.*)",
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
    levels: Sequence[str] = ()  # if the header lists them


def parse_attribute(line_number: int, line: str) -> Attribute:
    """Parse a line such as "@attribute temperature numeric" or "@attribute outlook {sunny, rainy}"."""
    not_valid = f"not valid ARFF: line {line_number} is no @attribute with a name and a known type"
    declaration = _ATTRIBUTE.match(line)
    if declaration is None:
        raise ValueError(not_valid)
    name = unquote(declaration["name"])
    type_name = declaration["type"].lower()

    if type_name.startswith("{"):
        inside_braces = declaration["type"][1:-1]
        levels = [unquote(field) for field in split_fields(inside_braces)]
        declared_level = {level: level for level in levels}.__getitem__  # It raises KeyError for any other.
        return Attribute(name, declared_level, f"one of {quoted_list(levels)}", levels)
    if type_name in ("numeric", "real", "integer"):  # Weka treats the three alike.
        return Attribute(name, _parse_number, "a number")
    if type_name == "string":
        return Attribute(name, str, "text")
    if type_name == "date":
        date_format = declaration["date_format"]
        parse_date = _make_date_parser(line_number, unquote(date_format))
        return Attribute(name, parse_date, f"a date like {date_format or 'ISO 8601'}")
    if type_name == "relational":
        raise ValueError(f"{name!r} is a relational attribute, which dsel does not support; flatten it in Weka first")
    raise ValueError(not_valid)


def _parse_number(field: str) -> float:
    """Keep a whole number as an int, since a float would round a long one."""
    return int(field) if field.isdecimal() else float(field)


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


def without_comment(line: str) -> str:
    """Cut a line off at its comment. A per cent sign in quotes is no comment, nor is one in a value such as 50%."""
    match = _BEFORE_PER_CENT.match(line)
    assert match is not None, "the pattern also matches no text at all"
    before = match.group()
    is_comment = before == "" or before.endswith((" ", "\t", "}"))
    return before if is_comment else line


def split_fields(line: str) -> list[str]:
    """Split at commas or, if the line has neither commas nor quotes, at tabs. The fields keep their quotes."""
    if "'" in line or '"' in line:
        return split_quoted_fields(line)
    return line.split(",") if "," in line else line.split("\t")


def split_quoted_fields(line: str) -> list[str]:
    """Split at the commas that are not in quotes."""
    return _FIELD.findall(line + ",")


def unquote(field: str) -> str:
    """Strip a field of the blanks around it. If it is in quotes, take those off and undo the escapes."""
    field = field.strip()
    is_quoted = len(field) >= 2 and field[0] in "'\"" and field[-1] == field[0]
    if not is_quoted:
        return field
    return re.sub(r"\\(.)", _unescape, field[1:-1])


def _unescape(escape: re.Match[str]) -> str:
    character = escape[1]
    return _ESCAPES.get(character, character)
