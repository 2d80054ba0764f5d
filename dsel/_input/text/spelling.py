"""What the text of a field means: missing, a number in one of two conventions, a date, or a word."""

import datetime
import functools
import re
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dsel._kernel import Array

MISSING = {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "nat", "null", "\\n", "?", "."}
MISSING |= {"#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
# Among words these are levels in their own right.
MISSING_AMONG_NUMBERS = {
    "-",
    "--",
    "\u2013",
    "\u2014",
    "none",
    "nil",
    "missing",
    "unknown",
    "nd",
    "n.d.",
    "..",
    *(f".{letter}" for letter in "_abcdefghijklmnopqrstuvwxyz"),  # Stata's and SAS's
}

# A field's flags. A column has the union of its fields'.
NOT_POINT, NOT_COMMA, TWO_WAYS, HAS_COMMA, NUMBER, LEADING_ZERO, NOT_DIGITS = 1, 2, 4, 8, 16, 32, 64
WORD = NOT_POINT | NOT_COMMA

# Look-alikes that nobody means as another level: odd spaces, invisible marks and full-width letters.
_PLAIN = {0xA0: 32, 0x202F: 32, 0x3000: 32, 0xFEFF: None, 0x200B: None} | {c: c - 0xFEE0 for c in range(0xFF01, 0xFF5F)}
_NINES = str.maketrans("012345678", "999999999")
_DIRECTION_MARKS = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}
_CURRENCY = "$\u20ac\u00a3\u00a5"


def _number(mark: str, group: str) -> re.Pattern[str]:
    digits = rf"(9{{1,3}}([{group} '\u2019]999)+|9{{1,2}}([{group}]99)+[{group}]999|9+)"
    body = rf"({digits}([{mark}]9*)?|[{mark}]9+)(e[+-]?9+)?"
    dressed = rf"([{_CURRENCY}]\s?)?{body}(\s?[%{_CURRENCY}])?"
    return re.compile(rf"[-+\u2212]?{dressed}|[{_CURRENCY}]\s?-{body}|\({dressed}\)|[-+]?inf(inity)?")


_CONVENTIONS = (_number(".", ","), _number(",", "."))
_DRESS = dict.fromkeys(map(ord, _CURRENCY + "%') \t\u2019")) | {ord("("): "-", 0x2212: "-"}
_TO_PYTHON = (_DRESS | {ord(","): None}, _DRESS | {ord("."): None, ord(","): "."})


class Numbering(dict[Any, int]):
    """Gives each key the next number when it is first asked for."""

    def __missing__(self, key: Any) -> int:
        number = self[key] = len(self)
        return number

    def codes(self, values: Sequence[Any]) -> Array:
        return np.fromiter(map(self.__getitem__, values), np.int32, len(values))


def printable(text: object) -> str:
    """Spell out the characters that would steer a terminal or reorder a line."""
    text = str(text)
    return text if text.isprintable() else "".join(ascii(c)[1:-1] if _steers(c) else c for c in text)


def _steers(c: str) -> bool:
    return unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") or unicodedata.bidirectional(c) in _DIRECTION_MARKS


def clean(field: str) -> str:
    field = field.strip()
    return field if field.isascii() else unicodedata.normalize("NFC", field.translate(_PLAIN)).strip()


@functools.lru_cache(4096)
def _flags(shape: str) -> int:
    """The flags of all fields that look like `shape` when each digit is a 9."""
    shape = shape.lower()
    if shape.replace("9", "0") in MISSING or shape in MISSING_AMONG_NUMBERS:
        return 0
    if shape.count("9") > 15 and shape.lstrip("+-").isdigit():  # a float would merge such codes
        return WORD
    point, comma = (bool(convention.fullmatch(shape)) for convention in _CONVENTIONS)
    if not (point or comma):
        return WORD
    two_ways = point and comma and ("," in shape or "." in shape)
    marks = NOT_POINT * (not point) | NOT_COMMA * (not comma) | TWO_WAYS * two_ways | HAS_COMMA * ("," in shape)
    return NUMBER | marks | NOT_DIGITS * (not shape.isdigit())


def is_number(field: str) -> bool:
    return bool(_flags(field.translate(_NINES)) & NUMBER)


def is_word(field: str) -> bool:
    return _flags(field.translate(_NINES)) == WORD


class Meanings(NamedTuple):
    text: Array  # (V,) cleaned
    flags: Array  # (V,)
    value: Array  # (V, 2) with a decimal point, and with a decimal comma; NaN if it is no such number


def interpret(fields: Sequence[str], missing: Sequence[str]) -> Meanings:
    """Read distinct fields. Those of one shape are converted together."""
    cleaned = list(map(clean, fields))
    if missing:
        cleaned = ["" if field in missing else field for field in cleaned]
    shapes = Numbering()
    shape = shapes.codes("\0".join(cleaned).translate(_NINES).split("\0"))
    flags = np.array([_flags(key) for key in shapes], np.uint8)[shape]
    text, value = np.array(cleaned, object), np.full((len(cleaned), 2), np.nan)
    for convention, barred in enumerate((NOT_POINT, NOT_COMMA)):
        if len(readable := np.flatnonzero(flags & (NUMBER | barred) == NUMBER)):
            plain = "\0".join(text[readable]).translate(_TO_PYTHON[convention]).split("\0")
            value[readable, convention] = np.array(plain, np.float64)
    text, digits = text.astype(np.dtypes.StringDType()), np.flatnonzero(flags == NUMBER)
    flags[digits[np.strings.startswith(text[digits], "0") & (text[digits] != "0")]] |= LEADING_ZERO
    return Meanings(text, flags, value)


_DAYS = [
    "%Y/%m/%d",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%Y",
    "%d-%m-%Y",
    "%m-%d-%Y",
    "%d/%m/%y",
    "%m/%d/%y",
    "%d.%m.%y",
]
_DAYS += ["%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%d-%b-%y", "%b %d, %Y", "%B %d, %Y"]
_FORMATS = [day + time for day in _DAYS for time in ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")]


def date_readings(labels: Sequence[str]) -> list[list[datetime.datetime]]:
    """The labels as dates, once for each order in time that some format gives them."""
    readings: dict[bytes, list[datetime.datetime]] = {}
    for form in (None, *_FORMATS) if re.search(r"\d\d?[-/. ,]+\w+[-/. ,]+\d|\d, \d{4}", labels[0]) else ():
        try:
            dates = [
                datetime.datetime.strptime(label, form) if form else datetime.datetime.fromisoformat(label)
                for label in labels
            ]
            readings.setdefault(np.argsort(np.array(dates, object), stable=True).tobytes(), dates)
        except (ValueError, TypeError):
            continue
    return list(readings.values())
