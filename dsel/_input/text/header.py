"""Where a table of text starts, and what its columns are called."""

import collections
import itertools
from collections.abc import Sequence
from typing import NamedTuple

from dsel._input.notes import Note
from dsel._input.read_options import ReadOptions
from dsel._input.table import listed
from dsel._input.text import spelling
from dsel._input.text.spelling import clean, is_number, is_word

HEAD = 100  # rows looked at to find the header
JUDGED = 200  # columns, likewise
MOST_EXTRA = 5  # rows of wording, units or types below the names
FEWEST_BELOW = 6  # rows of data, without which no row can be called unlike them
RARE = 0.05  # a column holds numbers if no more of its fields are words, and levels if no more occur just once
MOSTLY = 0.8


class Row(NamedTuple):
    line: int
    fields: list[str]


class Header(NamedTuple):
    names: list[str] | None  # an unnamed column has ""
    width: int
    data: list[Row]  # the rows of the head that lie below it


def is_blank(fields: Sequence[str]) -> bool:
    return not any(map(clean, fields))


def _reach(fields: Sequence[str]) -> int:
    """The length without trailing empty fields."""
    return next((i for i in range(len(fields), 0, -1) if clean(fields[i - 1])), 0)


def usual_length(head: list[Row]) -> int:
    return collections.Counter(len(row.fields) for row in reversed(head)).most_common(1)[0][0]


def below_title(head: list[Row], hints: ReadOptions, notes: list[str]) -> list[Row]:
    """The rows from the table's first on. A first row that is one name short gets an empty one."""
    length = usual_length(head)
    filled = [len(row.fields) - list(map(str.strip, row.fields)).count("") for row in head]
    half, first = max(filled) / 2, 0
    if hints.skip_rows is None:
        full = next((i for i, row in enumerate(head) if len(row.fields) >= length and filled[i] > half), 0)
        if full and len(head[full - 1].fields) == length - 1 == filled[full - 1] > 1:  # R's header, below a title
            first = full - 1
        elif full and hints.header is not False and _is_header(head[full:], hints):
            first = full - _spans_over(head[full - 1].fields, head[full].fields, hints)
        else:  # with no header below them, only lone remarks count as titles
            while first < full and filled[first] == 1 and clean(head[first].fields[0]):
                if len(head[first].fields) == length and not is_word(head[first].fields[0]):
                    break
                first += 1
    if first:
        notes.append(f"Skipped as a title: all above line {head[first].line}. Use --skip-rows to change that.")
    top, *rest = head[first:]
    row_names = len(top.fields) == length - 1 and all(_reach(row.fields) == length for row in rest[:3])
    if row_names and len({row.fields[0] for row in rest}) == len(rest) > 1:  # as R writes them
        top = Row(top.line, ["", *top.fields])
        notes.append("The header is one name short, so the first column was read as row names.")
    return [top, *rest]


def _spans_over(upper: list[str], lower: list[str], hints: ReadOptions) -> bool:
    """Whether a sparse row above the names is no title, but is needed to name the columns."""
    upper, lower = list(map(clean, upper)), list(map(clean, lower))
    if len(upper) != len(lower):
        return False
    if (hints.header_rows or 0) > 1 or (hints.target in upper[1:] and hints.target not in lower):
        return True
    return any(upper[2:]) and (
        len(set(lower)) < len(lower) or any(a and not b for a, b in zip(upper, lower, strict=True))
    )


def find_header(head: list[Row], hints: ReadOptions, notes: list[str]) -> Header:
    """The first row of `head` is the table's first."""
    top, unit = head[0], "column" if hints.transpose else "line"
    stated = True if hints.header_rows else hints.header
    if not (_is_header(head, hints) if stated is None else stated):
        if stated is None:
            place = f"{unit.capitalize()} {top.line}"
            text = f"{place} was read as data, and the columns named x0, x1, ... Use --header if not."
            notes.append(Note("first-row-is-data", text))
        return Header(None, usual_length(head), head)
    names = list(map(clean, top.fields))
    if stated is None and 2 * sum(map(is_number, names)) >= len(names):
        place = f"{unit.capitalize()} {top.line}"
        notes.append(f"{place} was read as the header, though it holds numbers. Use --no-header if not.")
    n_rows = hints.header_rows or 1 + count_foreign(head[1:])
    if extra := head[1:n_rows]:
        names = _joined(names, [list(map(clean, row.fields)) for row in extra], hints.target)
        notes.append(
            f"Read as part of the header, not as data: {unit} {listed([row.line for row in extra])}. "
            "Use --header-rows to change that."
        )
    width = max(_reach(names), *(_reach(row.fields[: len(names)]) for row in head[n_rows:]), 1)
    return Header(names[:width], width, head[n_rows:])


def _joined(top: list[str], extra: list[list[str]], target: str | None) -> list[str]:
    """A name that spans several columns gives way to the items below it, and stays where they would be ambiguous."""
    rows = [(row + [""] * len(top))[: len(top)] for row in extra]
    over = top.copy()
    for j in range(1, len(over)):
        over[j] = over[j] or over[j - 1]
    spanned, items = collections.Counter(over), collections.Counter(rows[0])
    names = []
    for name, span, item in zip(top, over, rows[0], strict=True):
        if item and (spanned[span] > 1 or not span):
            name = item if (items[item] == 1 and item not in spanned) or not span else f"{span}: {item}"
        names.append(name)
    if target is not None and target not in names:  # the wording is above, and the names below
        for row in rows:
            if row.count(target) == 1:
                return [own or name for own, name in zip(row, names, strict=True)]
    return names


def count_foreign(rows: list[Row]) -> int:
    """How many rows at the start are unlike the data, as the wording of questions, units and types are."""
    most = min(MOST_EXTRA, len(rows) - FEWEST_BELOW)
    if most < 1:
        return 0
    body, length = rows[most:], usual_length(rows)
    numeric, levels = [], {}
    for j in sorted({*range(min(length, JUDGED)), length - 1}):
        below = [field for row in body if j < len(row.fields) and (field := clean(row.fields[j]))]
        counts = collections.Counter(below)
        if any(map(is_number, counts)) and sum(map(is_word, below)) <= RARE * len(below):
            numeric.append(j)
        elif len(below) >= FEWEST_BELOW and list(counts.values()).count(1) <= RARE * len(below):
            levels[j] = counts
    first = [list(map(clean, row.fields)) for row in rows[:most]]
    marked = any(row.fields[0].lstrip().startswith("#") for row in body)

    def is_foreign(row: list[str]) -> bool:
        if row[0].startswith("#") and row[0].lower() not in spelling.MISSING and not marked:
            return True
        if len(row) < length:
            return False
        words = [is_word(row[j]) for j in numeric if is_word(row[j]) or is_number(row[j])]
        new = [
            row[j] not in levels[j] and sum(own[j : j + 1] == [row[j]] for own in first) == 1
            for j in levels
            if is_word(row[j])
        ]
        evidence = 3 * sum(words) + 2 * sum(new)  # a new level says less than a word among numbers; one alone, nothing
        return evidence >= 5 and sum(words + new) >= MOSTLY * len(words + new)

    return sum(1 for _ in itertools.takewhile(is_foreign, first))


def _is_header(rows: list[Row], hints: ReadOptions) -> bool:
    """Whether the first row is unlike the rows below it."""
    top = [clean(field) for field in rows[0].fields]
    if len(rows) == 1:
        return True
    if hints.target in top and is_number(hints.target) and hints.target not in map(str, range(-len(top), len(top))):
        return True  # it cannot be meant as a position
    numbered = [int(field) for field in top if field.isdecimal()]  # years, or pandas's 0, 1, 2, ...
    if len(numbered) > 2 and len(numbered) >= len(top) - 2:
        steps = {b - a for a, b in itertools.pairwise(numbered)}
        if len(steps) == 1 and min(steps) > 0 and top[-1] not in [clean(row.fields[-1]) for row in rows[1:]]:
            return True
    unlike = alike = numbers = 0
    for j in sorted(
        {*range(min(len(top), JUDGED)), len(top) - 1, top.index(hints.target) if hints.target in top else 0}
    ):
        below = [clean(row.fields[j]) for row in rows[1:] if j < len(row.fields)]
        if not is_word(top[j]):
            numbers += is_number(top[j])
        elif top[j] in below[:1] or below.count(top[j]) > 1:
            alike += 1
        elif top[j] == hints.target:
            return True
        elif 2 * sum(map(is_word, below)) < len(below) or 2 * len(set(below)) <= len(below):
            unlike += 1  # a word above numbers, or above a few levels of which it is none
    return unlike > alike or not (alike or numbers)
