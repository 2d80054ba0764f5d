"""Delimited text, such as CSV: find the character that separates its fields, and read it as a table."""

import collections
import contextlib
import io
import itertools
import re
from collections.abc import Iterator

from dsel._input import limits
from dsel._input.notes import Note
from dsel._input.read_options import ReadOptions
from dsel._input.table import Table
from dsel._input.text.grid import read_grid
from dsel._input.text.splitting import split_lines, split_one_by_one

SEPARATORS = "\t;|,"  # in order of preference: commas also turn up inside numbers
SEPARATOR_OF_NAME = {"\\t": "\t", "tab": "\t", "space": " "}  # for those that are hard to type in a shell
SAMPLE_LINES = 40  # the lines from which the separator is guessed; enough for the table to outvote a title
EXCEL_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?\n?', re.IGNORECASE)  # Excel reads a first line such as sep=;

# Markdown's code fences, and the markers of GEO's files, such as "!series_matrix_table_begin".
_FENCE = r"(?:```|~~~)[\w ]*|!\w+_table_(?:begin|end)[\t,;]*"
_FENCE_LINE = re.compile(rf"(?:{_FENCE})\s*")
_FENCE_IN_TEXT = re.compile(rf"(?<![^\r\n])(?:{_FENCE})[ \t]*(?![^\r\n])")
_MARKDOWN_RULE = re.compile(r"\|?(\s*:?-+:?\s*\|)+(\s*:?-+:?)?\s*")  # as in "| --- | :-: |", below a table's names

SEARCHED_CHARACTERS = 1 << 16  # for the opening fence, unless the file begins as GEO's do, whose preamble may be long
MAX_LINES_OF_HEADER = 50  # a rule of dashes further down would be data


def read_delimited(text: str, options: ReadOptions, spaces: bool) -> Table:
    """Read delimited text as a table. `spaces` allows the guess that runs of blanks separate the fields."""
    limits.check_lines(text)
    n_skipped = options.skip_rows or 0
    lines, fence_notes = _lines_of_table(text)
    first_lines = _take_first_lines(lines, n_skipped)

    declaration = EXCEL_SEPARATOR_LINE.fullmatch(first_lines[0]) if first_lines else None
    separator = None if declaration is None else declaration[1]
    if declaration is not None:
        first_lines[0] = "\n"  # blanked and not removed, so that the other lines keep their numbers
    if options.delimiter is not None:
        separator = SEPARATOR_OF_NAME.get(options.delimiter, options.delimiter)
    if separator is None:
        sample = [line for line in first_lines[n_skipped:] if line.strip()]
        separator = _guess_separator(sample, allow_spaces=spaces)
    if len(separator) != 1 or separator in '"\r\n':
        raise ValueError(f"--delimiter must be one character, 'tab' or 'space'; got {separator!r}")

    rows = split_lines(itertools.chain(first_lines, lines), separator, n_skipped)
    table = read_grid(rows, options, semicolons=separator == ";")
    return table.replace(notes=(*fence_notes, *table.notes))


def _take_first_lines(lines: Iterator[str], n_skipped: int) -> list[str]:
    """Take the skipped lines, and as many more as hold SAMPLE_LINES that are not blank."""
    first_lines = list(itertools.islice(lines, n_skipped))
    n_filled = 0
    for line in lines:
        first_lines.append(line)
        n_filled += not line.isspace()
        if n_filled == SAMPLE_LINES:
            break
    return first_lines


def _iterate_lines(text: str) -> Iterator[str]:
    """Give the lines one at a time, with any kind of line end turned into a newline.

    `io.StringIO` would be simpler, but it holds a second copy of the text at four bytes a character.
    """
    encoded = io.BytesIO(text.encode(errors="surrogatepass"))
    return io.TextIOWrapper(encoded, encoding="utf-8", errors="replace", newline=None)


def _guess_separator(lines: list[str], *, allow_spaces: bool) -> str:
    """Choose the separator that gives the most lines the same number of fields.

    Blanks also stand inside fields. So they are chosen only if they suit most lines and no other separator does.
    """
    agreements = {separator: _agreement(lines, separator) for separator in SEPARATORS}
    best = max(SEPARATORS, key=agreements.__getitem__)
    if allow_spaces and agreements[best] < 0.5 and _agreement(lines, " ") > 0.5:
        return " "
    return best if agreements[best] > 0 else ","  # or else the table has a single column


def _agreement(lines: list[str], separator: str) -> float:
    """Give the largest share of the rows that the separator splits into the same number of fields, two or more."""
    lengths = []
    with contextlib.suppress(ValueError):  # the sample may end inside a quote
        for row in split_one_by_one(lines, separator):
            if row.fields:
                lengths.append(len(row.fields))
    n_rows_by_length = collections.Counter(length for length in lengths if length > 1)
    if not n_rows_by_length:
        return 0.0
    return max(n_rows_by_length.values()) / len(lengths)


# Lines that mark where a table begins and ends, in a file that holds other text too


def _lines_of_table(text: str) -> tuple[Iterator[str], list[Note]]:
    """Blank the lines that are no part of the table. They are not removed, so the others keep their numbers."""
    lines = _iterate_lines(text)
    end_of_search = len(text) if text.startswith(("!", "^")) else SEARCHED_CHARACTERS
    opening = _FENCE_IN_TEXT.search(text, 0, end_of_search)
    if opening is None:
        return _without_rule(lines), []
    sentence = f"Only the lines between {opening.group().strip()!r} and its closing line were read."
    return _without_rule(_within_fences(lines)), [Note("read-within-fences", sentence)]


def _within_fences(lines: Iterator[str]) -> Iterator[str]:
    n_fences = 0
    for number, line in enumerate(lines, 1):
        is_fence = _FENCE_LINE.fullmatch(line) is not None
        n_fences += is_fence
        if n_fences > 2:
            raise ValueError(f"a second table begins on line {number}; save each table in a file of its own")
        yield line if n_fences == 1 and not is_fence else "\n"


def _without_rule(lines: Iterator[str]) -> Iterator[str]:
    for line in itertools.islice(lines, MAX_LINES_OF_HEADER):
        yield "\n" if "---" in line and _MARKDOWN_RULE.fullmatch(line) else line
    yield from lines
