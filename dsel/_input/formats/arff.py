"""Weka's ARFF, dense or sparse. Columns keep their declared types."""

import datetime
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from dsel._input.formats.base import Content, Format
from dsel._input.frames import from_objects
from dsel._input.table import Column, Names, Table, listed
from dsel._input.text.spelling import Numbering

_QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_BEFORE_COMMENT = re.compile(rf"(?:{_QUOTED}|[^%])*+")
_FIELD = re.compile(rf"((?:\s*(?:\d+\s+)?(?:{_QUOTED}))?[^,]*+),")
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\{{.*\}}|\w+)\s*(.*)", re.IGNORECASE)
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r"}
_JAVA_DATES = {"yyyy": "%Y", "yy": "%y", "MMMM": "%B", "MMM": "%b", "MM": "%m", "M": "%m", "dd": "%d", "d": "%d"}
_JAVA_DATES |= {"HH": "%H", "H": "%H", "hh": "%I", "h": "%I", "mm": "%M", "ss": "%S", "SSS": "%f", "a": "%p", "Z": "%z"}
_JAVA_DATES |= {"XXX": "%z", "X": "%z", "EEE": "%a"}


class Attribute(NamedTuple):
    name: str
    convert: Callable[[str], Any]
    wanted: str  # what a value must be
    levels: list[str] | None = None


def is_arff(text: str) -> bool:
    return bool(re.match(r"(?:\s|%[^\n\r]*+)*+@relation\s", text, re.IGNORECASE))


def read_arff(text: str) -> Table:
    lines, attributes = _lines(text), []
    for number, line in lines:
        if line.lower().startswith("@data"):
            break
        if not line.lower().startswith("@relation"):
            attributes.append(_attribute(number, line))
    # A sparse row leaves out its zeros, and for levels the first.
    defaults = [repr(attribute.levels[0]) if attribute.levels else "0" for attribute in attributes]
    numbers, rows = [], []
    for number, line in lines:
        if re.search(r",\s*\{[\d.]+\}$", line[-40:]):
            raise ValueError(f"line {number} gives its row a weight, which dsel does not support; remove the weights")
        row = _sparse(number, line, defaults) if line.startswith("{") else _split(line)
        if len(row) != len(attributes):
            raise ValueError(f"not valid ARFF: line {number} has {len(row)} values for {len(attributes)} attributes")
        numbers.append(number)
        rows.append(row)
    if not rows or not attributes:
        raise ValueError("the file has no rows below @data; check that it was saved whole")
    fields = zip(attributes, zip(*rows, strict=True), strict=True)
    columns = {j: _column(attribute, own, numbers) for j, (attribute, own) in enumerate(fields)}
    return Table.of_columns(len(rows), Names(len(attributes), [own.name for own in attributes]), columns)


def _lines(text: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(re.split(r"\r\n?|\n", text), 1):
        if "%" in line and (code := _BEFORE_COMMENT.match(line)):
            # A per cent sign in a bare value, as in 50%, is no comment.
            line = code[0] if not code[0] or code[0][-1] in " \t}" else line
        if line := line.strip():
            yield number, line


def _split(line: str) -> list[str]:
    if "'" in line or '"' in line:
        return _FIELD.findall(line + ",")
    return line.split(",") if "," in line else line.split("\t")


def _sparse(number: int, line: str, defaults: list[str]) -> list[str]:
    row = defaults.copy()
    for entry in filter(str.strip, _FIELD.findall(line[1:].removesuffix("}") + ",")):
        index, *value = entry.split(None, 1)
        if not (value and index.isdecimal() and int(index) < len(row)):
            raise ValueError(f"not valid ARFF: {entry!r} on line {number} is no attribute's index and value")
        row[int(index)] = value[0]
    return row


def _unquoted(field: str) -> str:
    field = field.strip()
    if len(field) < 2 or field[0] not in "'\"" or field[-1] != field[0]:
        return field
    return re.sub(r"\\(.)", lambda escape: _ESCAPES.get(escape[1], escape[1]), field[1:-1])


def _attribute(number: int, line: str) -> Attribute:
    match = _ATTRIBUTE.match(line)
    name, kind = (_unquoted(match[1]), match[2].lower()) if match else ("", "")
    if match and kind.startswith("{"):
        levels = list(map(_unquoted, _split(match[2][1:-1])))
        return Attribute(name, {level: level for level in levels}.__getitem__, f"one of {listed(levels)}", levels)
    if kind in ("numeric", "real", "integer"):  # Weka treats the three alike
        return Attribute(name, lambda text: int(text) if text.isdecimal() else float(text), "a number")
    if kind == "string":
        return Attribute(name, str, "text")
    if match and kind == "date":
        return Attribute(name, _date_reader(number, _unquoted(match[3])), f"a date like {match[3] or 'ISO 8601'}")
    if kind == "relational":
        raise ValueError(f"{name!r} is a relational attribute, which dsel does not support; flatten it in Weka first")
    raise ValueError(f"not valid ARFF: line {number} is no @attribute with a name and a known type")


def _date_reader(number: int, pattern: str) -> Callable[[str], Any]:
    def translate(part: re.Match[str]) -> str:
        if part[1] is None and part[0] not in _JAVA_DATES:
            raise ValueError(f"dsel does not support {part[0]!r} in the date format on line {number}; use yyyy-MM-dd")
        return _JAVA_DATES[part[0]] if part[1] is None else part[1]

    form = re.sub(r"'([^']*)'|([A-Za-z])\2*", translate, pattern)
    return (lambda text: datetime.datetime.strptime(text, form)) if form else datetime.datetime.fromisoformat


def _column(attribute: Attribute, fields: tuple[str, ...], lines: list[int]) -> Column:
    distinct, values = Numbering(), []
    codes = distinct.codes(fields)
    for field in distinct:
        try:
            values.append(None if field.strip() in ("?", "") else attribute.convert(_unquoted(field)))
        except (KeyError, ValueError) as error:
            raise ValueError(
                f"not valid ARFF: {field.strip()!r} on line {lines[fields.index(field)]} must be {attribute.wanted}, "
                f"as {attribute.name!r} is declared"
            ) from error
    declared = attribute.levels or []  # they go first, to keep their order
    column = from_objects(declared + values, categorical=bool(declared))
    return column._replace(values=column.values[len(declared) + codes], ordered=bool(declared))


FORMAT = Format(
    name="ARFF",
    content=Content.TEXT,
    recognise=lambda content, _: is_arff(content.text),
    read=lambda content, _: read_arff(content.text),
)
