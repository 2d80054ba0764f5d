"""Lines that mark where a table begins and ends, in a file that holds other text too."""

import itertools
import re
from collections.abc import Iterator

from dsel._input.notes import Note

# Markdown's code fences, and the markers of GEO's files, such as "!series_matrix_table_begin".
_FENCE = r"(?:```|~~~)[\w ]*|!\w+_table_(?:begin|end)[\t,;]*"
_FENCE_LINE = re.compile(rf"(?:{_FENCE})\s*")
_FENCE_IN_TEXT = re.compile(rf"(?<![^\r\n])(?:{_FENCE})[ \t]*(?![^\r\n])")
_MARKDOWN_RULE = re.compile(r"\|?(\s*:?-+:?\s*\|)+(\s*:?-+:?)?\s*")  # as in "| --- | :-: |", below a table's names

SEARCHED_CHARACTERS = 1 << 16  # for the opening fence, unless the file begins as GEO's do, whose preamble may be long
MAX_LINES_OF_HEADER = 50  # a rule of dashes further down would be data


def lines_of_table(text: str, lines: Iterator[str]) -> tuple[Iterator[str], list[Note]]:
    """Blank the lines that are no part of the table. They are not removed, so the others keep their numbers."""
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
