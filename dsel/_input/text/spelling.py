"""What the text of a field means: a missing value, a number or a word.

Numbers are written in two conventions: with a decimal point (1,234.5) and with a decimal comma (1.234,5). Some fields
can be read in both, so both readings are kept until the whole column has been seen.

Whether a field is a number depends only on its *shape*, which is its text with each digit turned into a 9. A table
has few shapes however many numbers it holds, so the slow work is done once for each shape.
"""

import functools
import re
import string
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsel._input.text.numbering import Numbering
from dsel._typing import FloatArray, HostArray

# Spellings of a missing value, in lower case.
EXCEL_ERRORS = {"#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
ALWAYS_MISSING = {"", "na", "n/a", "n.a.", "#na", "<na>", "nan", "nat", "null", "\\n", "?", "."} | EXCEL_ERRORS

# These mean missing among numbers and dates. Among words they are levels in their own right.
DASHES = {"-", "--", "\N{EN DASH}", "\N{EM DASH}"}
STATA_AND_SAS_MISSING = {f".{letter}" for letter in "_" + string.ascii_lowercase}
MISSING_AMONG_NUMBERS = {"none", "nil", "missing", "unknown", "nd", "n.d.", ".."} | DASHES | STATA_AND_SAS_MISSING

# The flags of a field. A missing value has none, and a column has the union of its fields' flags.
# They are plain integers, because NumPy would widen an array of bytes that met an `enum.IntFlag`.
FlagArray = NDArray[np.uint8]
NOT_POINT = 1  # it cannot be read as a number with a decimal point
NOT_COMMA = 2  # it cannot be read as a number with a decimal comma
TWO_WAYS = 4  # it has a different value in each convention, as 1.234 has
HAS_COMMA = 8  # it is a number with a comma in it
NUMBER = 16  # it is a number in at least one convention
MAY_BE_CODE = 32  # it is spelt like 007 or 15E5. No program writes a number in these ways
NOT_DIGITS = 64  # it is a number with more than digits in it, such as a sign or a decimal mark
WORD = NOT_POINT | NOT_COMMA  # it is neither a number nor missing
BEYOND_LIMIT = 128  # it is a word such as <0.4 or >ULOQ, which among measurements says at which end the value lies

# A sign with a number or a short word, or one of the usual abbreviations for "below the limit".
_BEYOND_LIMIT = re.compile(r"(?P<sign>[<>≤≥])=?\s*(?P<limit>[-+]?[\d.,]*\d(e[-+]?\d+)?|[a-z]{2,5})|bdl|blq|bql|blo[dq]")

MAX_EXACT_DIGITS = 15  # a float would merge longer whole numbers, so they count as words
CURRENCY_SIGNS = "$\N{EURO SIGN}\N{POUND SIGN}\N{YEN SIGN}"
MINUS_SIGN = "\N{MINUS SIGN}"
APOSTROPHES = "'\N{RIGHT SINGLE QUOTATION MARK}"  # the Swiss write 1'234

_DIGITS_TO_NINES = str.maketrans("012345678", "999999999")

# Look-alikes that nobody means as another level: odd spaces, invisible marks and full-width letters.
_ODD_SPACES = "\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{IDEOGRAPHIC SPACE}"
_INVISIBLE_MARKS = "\N{ZERO WIDTH NO-BREAK SPACE}\N{ZERO WIDTH SPACE}"
_FULL_WIDTH_ASCII = "".join(map(chr, range(0xFF01, 0xFF5F)))
_VISIBLE_ASCII = "".join(map(chr, range(0x21, 0x7F)))
_LOOK_ALIKES_TO_PLAIN = str.maketrans(
    _ODD_SPACES + _FULL_WIDTH_ASCII, " " * len(_ODD_SPACES) + _VISIBLE_ASCII, _INVISIBLE_MARKS
)

# NUL joins many fields into one string, so that one call can translate them all. A text file never holds it.
_JOINER = "\0"


class Meanings(NamedTuple):
    """What each of some distinct fields means."""

    text: HostArray  # (fields,) the cleaned text. Look up codes with `take`: NumPy 2.1 fails on narrow indices in []
    flags: FlagArray  # (fields,)
    value: FloatArray  # (fields, 2) read with a decimal point, and with a decimal comma; NaN if it is no such number
    matched_missing: frozenset[str] = frozenset()  # those of the user's spellings of a missing value that occur


def interpret(fields: Sequence[str], missing: Sequence[str]) -> Meanings:
    """Work out what some distinct fields mean. `missing` holds the user's further spellings of a missing value."""
    cleaned = list(map(str.strip if "".join(fields).isascii() else clean, fields))  # the first is faster
    shapes = Numbering[str]()
    shape_of_field = shapes.codes(_translate_all(cleaned, _DIGITS_TO_NINES))
    flags_of_shape = np.array([_flags_of_shape(shape) for shape in shapes], np.uint8)
    flags = flags_of_shape[shape_of_field]

    strings = np.array(cleaned, object)
    values = _read_numbers(strings, flags, shapes)

    # A shape does not show zeros, so this one flag comes from the text.
    text = strings.astype(np.dtypes.StringDType())
    digit_fields = np.flatnonzero(flags == NUMBER)
    digits = text[digit_fields]
    has_leading_zero = np.strings.startswith(digits, "0") & (digits != "0")
    flags[digit_fields[has_leading_zero]] |= MAY_BE_CODE
    return _with_missing(Meanings(text, flags, values), missing)


def _with_missing(meanings: Meanings, missing: Sequence[str]) -> Meanings:
    """Empty the fields that the user calls missing. A number matches however it is written, as -999 does -999.0."""
    if not missing:
        return meanings
    text, flags, values, _ = meanings
    # Where a mark may also separate thousands, only the reading as a decimal mark counts. That is the smaller one.
    with_point, with_comma = values.T
    numbers = np.where(np.isnan(with_point) | (np.abs(with_comma) < np.abs(with_point)), with_comma, with_point)
    numbers[flags & MAY_BE_CODE != 0] = np.nan
    number_of_spelling = numbers_among(missing)

    matched = set()
    is_missing = np.zeros(len(text), bool)
    for spelling in missing:
        is_match = (text == clean(spelling)) | (numbers == number_of_spelling.get(spelling, np.nan))
        if is_match.any():
            matched.add(spelling)
            is_missing |= is_match
    text[is_missing] = ""
    flags[is_missing] = 0
    values[is_missing] = np.nan
    return Meanings(text, flags, values, frozenset(matched))


def numbers_among(spellings: Sequence[str]) -> dict[str, float]:
    """Give the value of each spelling that is a number with a decimal point. A code such as 007 is none."""
    meanings = interpret([*spellings, ""], missing=())  # the empty text is there because at least one is needed
    is_number = meanings.flags & (NUMBER | NOT_POINT | MAY_BE_CODE) == NUMBER
    return {spellings[index]: float(meanings.value[index, 0]) for index in np.flatnonzero(is_number).tolist()}


def split_limit(field: str) -> tuple[bool, str]:
    """Tell whether a field that is BEYOND_LIMIT lies above its limit, and give that limit as it is written."""
    match = _BEYOND_LIMIT.fullmatch(field.lower())
    assert match is not None
    return match["sign"] in (">", "≥"), match["limit"] or ""


def clean(field: str) -> str:
    """Strip the white space around a field, and give characters that look alike one spelling."""
    field = field.strip()
    if field.isascii():
        return field
    return unicodedata.normalize("NFC", field.translate(_LOOK_ALIKES_TO_PLAIN)).strip()


def is_number(field: str) -> bool:
    """Tell whether a cleaned field is a number in either convention."""
    return bool(_flags_of_shape(field.translate(_DIGITS_TO_NINES)) & NUMBER)


def is_word(field: str) -> bool:
    """Tell whether a cleaned field is neither a number nor missing, nor a value beyond a limit."""
    return _flags_of_shape(field.translate(_DIGITS_TO_NINES)) == WORD


class _Convention(NamedTuple):
    """One way to write numbers."""

    shape_pattern: re.Pattern[str]  # matches the shape of a number, in lower case
    to_python: dict[int, int | None]  # for `str.translate`; it turns a number into what `float` reads
    ruled_out_by: int  # the flag of the fields that cannot be read in this way


def _make_convention(decimal_mark: str, group_mark: str, ruled_out_by: int) -> _Convention:
    """Describe the numbers that have these marks. The examples have a decimal point."""
    in_thousands = rf"9{{1,3}}([{group_mark} {APOSTROPHES}]999)+"  # 1,234,567
    in_lakhs = rf"9{{1,2}}([{group_mark}]99)+[{group_mark}]999"  # 12,34,567, as in India
    whole_part = rf"({in_thousands}|{in_lakhs}|9+)"
    bare = rf"({whole_part}([{decimal_mark}]9*)?|[{decimal_mark}]9+)(e[+-]?9+)?"  # 1.5e-3
    with_unit = rf"([{CURRENCY_SIGNS}]\s?)?{bare}(\s?[%{CURRENCY_SIGNS}])?"  # $1.50 or 15%
    forms = [
        rf"[-+{MINUS_SIGN}]?{with_unit}",
        rf"[{CURRENCY_SIGNS}]\s?-{bare}",  # $-1.50
        rf"\({with_unit}\)",  # (1.50), an accountant's negative number
        rf"{bare}(?<=9)-",  # 1.50-, as some databases write one
        r"[-+]?inf(inity)?",
    ]
    dropped = group_mark + CURRENCY_SIGNS + APOSTROPHES + "%) \t"
    to_python = str.maketrans(decimal_mark + "(" + MINUS_SIGN, ".--", dropped)
    return _Convention(re.compile("|".join(forms)), to_python, ruled_out_by)


_DECIMAL_POINT = _make_convention(decimal_mark=".", group_mark=",", ruled_out_by=NOT_POINT)
_DECIMAL_COMMA = _make_convention(decimal_mark=",", group_mark=".", ruled_out_by=NOT_COMMA)


@functools.lru_cache(4096)
def _flags_of_shape(shape: str) -> int:
    """Give the flags of all fields of one shape, except for what leading zeros add."""
    if re.fullmatch("9+[eE]9+", shape):
        return NUMBER | MAY_BE_CODE
    shape = shape.lower()
    with_zeros = shape.replace("9", "0")  # for Excel's #DIV/0!
    if with_zeros in ALWAYS_MISSING or shape in MISSING_AMONG_NUMBERS:
        return 0
    if _BEYOND_LIMIT.fullmatch(shape):
        return WORD | BEYOND_LIMIT
    if shape.count("9") > MAX_EXACT_DIGITS and shape.lstrip("+-").isdigit():
        return WORD

    fits_point = _DECIMAL_POINT.shape_pattern.fullmatch(shape) is not None
    fits_comma = _DECIMAL_COMMA.shape_pattern.fullmatch(shape) is not None
    if not fits_point and not fits_comma:
        return WORD
    flags = NUMBER
    if not fits_point:
        flags |= NOT_POINT
    elif not fits_comma:
        flags |= NOT_COMMA
    elif "," in shape or "." in shape:
        flags |= TWO_WAYS
    if "," in shape:
        flags |= HAS_COMMA
    if not shape.isdigit():
        flags |= NOT_DIGITS
    return flags


def _read_numbers(strings: HostArray, flags: FlagArray, shapes: Iterable[str]) -> FloatArray:
    """Read each field in both conventions: (fields, 2), with NaN where it is no such number."""
    values = np.full((len(strings), 2), np.nan)
    for index, convention in enumerate((_DECIMAL_POINT, _DECIMAL_COMMA)):
        readable = np.flatnonzero(flags & (NUMBER | convention.ruled_out_by) == NUMBER)
        if len(readable):
            python_numbers = _translate_all(strings[readable].tolist(), convention.to_python)
            if any(shape.endswith("9-") for shape in shapes):
                python_numbers = [f"-{number[:-1]}" if number[-1] == "-" else number for number in python_numbers]
            values[readable, index] = np.array(python_numbers, np.float64)
    return values


def _translate_all(fields: list[str], table: dict[int, int] | dict[int, int | None]) -> list[str]:
    """Do as `str.translate` to each field, in a single call."""
    return _JOINER.join(fields).translate(table).split(_JOINER)
