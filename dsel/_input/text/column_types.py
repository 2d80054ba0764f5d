"""Whether each column of a text file holds numbers, dates or text."""

import itertools
import re

import numpy as np

from dsel._input.encoding.encode import FEW_VALUES
from dsel._input.encoding.identifiers import names_an_id
from dsel._input.encoding.levels import distinct_of
from dsel._input.frames import from_labels
from dsel._input.read_options import ReadOptions
from dsel._input.table import Column, Matrix, Names, Table, listed
from dsel._input.text import spelling
from dsel._input.text.spelling import (
    HAS_COMMA,
    LEADING_ZERO,
    NOT_COMMA,
    NOT_DIGITS,
    NOT_POINT,
    NUMBER,
    TWO_WAYS,
    WORD,
    Meanings,
    Numbering,
)
from dsel._kernel import Array, even_slices

STRAY_SHARE = 0.1  # words up to this share do not turn a column of measurements into text


def type_columns(
    codes: Array, lines: Array, meanings: Meanings, names: Names, hints: ReadOptions, semicolons: bool, notes: list[str]
) -> Table:
    """codes (p, m) point into `meanings`, and lines (p, m) say where each field stood."""
    p, m = codes.shape
    flags = np.concatenate([_union(meanings.flags.take(codes[some].T).T) for some in even_slices(p, (1 << 20) // m)])
    asked = {item for key in hints.categorical for item in (str(key), *str(key).split(","))}
    asked |= {hints.id, *re.split("[,=]", hints.id)} if hints.id else set()
    verbatim = np.array([name in asked for name in names.of(np.arange(p))])
    strays, doubts = [], []
    for j in np.flatnonzero((flags & WORD == WORD) & (flags & NUMBER > 0) & ~verbatim).tolist():
        own, name = meanings.flags[codes[j]], names.of(j)[0]
        words, numbers = own == WORD, own & NUMBER > 0
        first = f"{meanings.text[codes[j, words.argmax()]]!r} on line {lines[j, words.argmax()]}"
        if words.sum() >= numbers.sum():
            continue
        coded = j == 0 or all(re.search(r"[^\W\d].*\d", word) for word in meanings.text[codes[j, words]].tolist())
        could_be_id = names_an_id(name) or (coded and not _union(own[numbers]) & NOT_DIGITS)
        if could_be_id and len(np.unique(codes[j])) == m:  # such as 101, 102, BLANK1
            continue
        if (rest := _union(own[numbers])) & WORD == WORD:
            doubts.append(f"Column {name!r} mixes decimal points and commas, and was read as text. Use one mark.")
        elif words.mean() <= STRAY_SHARE and len(np.unique(codes[j, numbers])) > FEW_VALUES:
            flags[j] = rest
            strays.append(
                f"In column {name!r}, fields that are no numbers were read as missing: {words.sum():,}, such as "
                f"{first}. Mend them, or use --categorical if the column holds codes."
            )
        else:
            doubts.append(f"Column {name!r} was read as text, because of {first}. Use --missing if that means missing.")

    numeric = (flags & WORD != WORD) & (flags & NUMBER > 0) & ~verbatim
    for j in np.flatnonzero(numeric & (flags & NOT_DIGITS > 0)).tolist():
        numeric[j] = not _is_dotted_id(names.of(j)[0], j == 0, codes[j], meanings)
    if (padded := numeric & (flags & (LEADING_ZERO | NOT_DIGITS) == LEADING_ZERO)).any():
        numeric &= ~padded
        notes.append(
            f"Read as codes, for their leading zeros: {listed(names.of(np.flatnonzero(padded)))}. Remove the zeros "
            "if they are measurements."
        )
    comma = _decimal_commas(np.where(numeric, flags, 0), codes, lines, meanings, names, hints, semicolons, notes)
    matrices, values, columns = [], meanings.value, {}
    with np.errstate(over="ignore"):
        if np.array_equal(values.astype(np.float32), values, equal_nan=True):
            values = values.astype(np.float32)
    if len(members := np.flatnonzero(numeric)):
        matrix = np.empty((m, len(members)), values.dtype)
        for some in even_slices(len(members), (1 << 20) // m):
            chosen = members[some]
            matrix[:, some] = values.take(codes.T.take(chosen, axis=1) * np.intp(2) + comma[chosen])
        matrices.append(Matrix(members, matrix))
    text = np.flatnonzero(~numeric)
    gathered = (own for some in even_slices(len(text), 256) for own in np.ascontiguousarray(codes[text[some]]))
    for j, own in zip(text.tolist(), gathered, strict=True):
        columns[j], doubtful_date = _text_column(own, meanings)
        if doubtful_date:
            doubts.append(
                f"Column {names.of(j)[0]!r} was read as text: dates such as {doubtful_date!r} may have the day or "
                "the month first. Write them as YYYY-MM-DD."
            )
    for kind in (strays, doubts):
        notes += kind[:5] + ([f"Likewise {len(kind) - 5:,} more columns."] if kind[5:] else [])
    return Table.of_columns(m, names, columns, matrices)


def is_whole(values: Array) -> bool:
    return not np.any(values > np.floor(values))


def _is_dotted_id(name: str, first: bool, codes: Array, meanings: Meanings) -> bool:
    """Such as 1939.1 and 1939.10: the fields never repeat, and they have an ID's name or would repeat as numbers."""
    named = names_an_id(name) and name.lower() != "index"
    if not (named or first) or len(np.unique(meanings.text[codes])) < len(codes):
        return False
    values = meanings.value[codes, 0]
    return not is_whole(values) and (named or len(np.unique(values, equal_nan=False)) < len(values))


def _union(flags: Array) -> Array:
    return np.bitwise_or.reduce(flags, axis=-1)


def _decimal_commas(
    flags: Array,
    codes: Array,
    lines: Array,
    meanings: Meanings,
    names: Names,
    hints: ReadOptions,
    semicolons: bool,
    notes: list[str],
) -> Array:
    """Which columns have a decimal comma. Those like 1.234 follow the rest of the file."""
    comma = flags & NOT_POINT > 0
    evidence = {"." if flag == NOT_COMMA else "," for flag in set((flags & WORD).tolist()) if flag}
    decimal, noted = hints.decimal or (evidence.pop() if len(evidence) == 1 else None), False
    for j in np.flatnonzero(flags & (WORD | TWO_WAYS) == TWO_WAYS).tolist():
        comma[j] = decimal == "," if decimal else semicolons and bool(flags[j] & HAS_COMMA)
        if not decimal and (semicolons or flags[j] & HAS_COMMA):
            row = int(np.argmax(meanings.flags[codes[j]] & TWO_WAYS))
            doubt = f"{meanings.text[codes[j, row]]!r} on line {lines[j, row]} can be read with either decimal mark"
            ranks = [np.unique(values, return_inverse=True)[1] for values in meanings.value[codes[j]].T]
            if not np.array_equal(ranks[0], ranks[1]):
                raise ValueError(f"in column {names.of(j)[0]!r}, {doubt}; use --decimal . or --decimal ,")
            if not noted:
                notes.append(f"{doubt}. The picks are the same either way; --decimal settles the bin edges.")
            noted = True
    return comma


def _text_column(codes: Array, meanings: Meanings) -> tuple[Column, str | None]:
    """The column as dates or as text, and an example if it holds dates that can be read two ways."""
    used, place = distinct_of(codes)
    levels = Numbering()
    level = [-1 if text.lower() in spelling.MISSING else levels[text] for text in meanings.text[used].tolist()]
    values, labels, readings = np.array(level).take(place), list(levels), []
    if len(labels) > FEW_VALUES:
        dated = [label.lower() not in spelling.MISSING_AMONG_NUMBERS for label in labels]
        readings = spelling.date_readings(list(itertools.compress(labels, dated)) or labels)
        if len(readings) == 1:
            dates, number = Numbering(), np.full(len(labels) + 1, -1)
            number[np.flatnonzero(dated)] = dates.codes(readings[0])
            return from_labels(number[values], list(dates)), None
    return from_labels(values, labels, categorical=True), labels[0] if readings else None
