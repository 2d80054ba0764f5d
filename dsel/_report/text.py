"""A report as plain text, for a terminal or a text file."""

import sys
from typing import NamedTuple

from dsel._printing import printable
from dsel._report.pages import page_of
from dsel._report.pages.page import Page, Passage
from dsel._report.pick_tables import pick_table
from dsel._report.picks import kept_picks
from dsel._report.text_table import TextColumn, TextTable
from dsel._report.words import TABLES_ARE_UNADJUSTED
from dsel._respelling import encoding_of, respelt
from dsel._results.records import RunRecord, SelectionRecord, has_net_gains, routine_notes

# The rows of a screen that are shown to a person. More would scroll the best ones out of sight.
SCREEN_ROWS_FOR_A_PERSON = 20

# The tables of how the picks act must fit a terminal. The HTML report shows more, and the JSON holds all.
MAX_PICK_TABLES = 5
MAX_PICK_TABLE_ROWS = 8
MAX_COUNT_COLUMNS = 5

COLUMN_GAP = "  "
RULED_GAP = " | "  # between classes whose labels hold blanks, such as "> 1.2, ≤ 1.6", and would run together


def text_report(
    record: RunRecord,
    *,
    with_notes: bool,
    max_screen_rows: int | None = None,
    how_to_get_all: str = "",
    encoding: str | None = None,
) -> str:
    """Return the report as paragraphs of text, with no newline at the end.

    `with_notes` adds the notes on the input, which the command otherwise writes to stderr. The table of a screen is cut
    to `max_screen_rows`, and the sentence `how_to_get_all` then tells the reader where to find the other rows.
    With an `encoding`, the characters that it lacks are respelt.
    """
    page = page_of(record, max_screen_rows=max_screen_rows, how_to_get_all=how_to_get_all)
    warning_lines = [printable(f"Warning: {sentence}") for sentence in record.warnings]
    paragraphs = [
        warning_lines,
        _opening_lines(page),
        _main_table_lines(page, encoding),
        _passage_lines(page.passage, encoding),
    ]
    if isinstance(record, SelectionRecord):
        paragraphs += _pick_paragraphs(record, encoding)
    notes = routine_notes(record) if with_notes else []
    paragraphs.append(_closing_lines(page, notes))
    report = "\n\n".join("\n".join(lines) for lines in paragraphs if lines)
    return respelt(report, encoding)


def text_for_python(record: RunRecord) -> str:
    """Return what `print(result)` shows, in characters that standard output can take."""
    return text_report(
        record,
        with_notes=True,
        max_screen_rows=SCREEN_ROWS_FOR_A_PERSON,
        how_to_get_all="to_frame() and to_csv() give all.",
        encoding=encoding_of(sys.stdout),
    )


def _opening_lines(page: Page) -> list[str]:
    if not page.classes_line:
        return [page.title]
    return [page.title, printable(page.classes_line)]


def _main_table_lines(page: Page, encoding: str | None) -> list[str]:
    if not page.table:
        return []
    return _table_lines(page.table, encoding) + [printable(sentence) for sentence in page.legend]


def _passage_lines(passage: Passage | None, encoding: str | None) -> list[str]:
    if passage is None:
        return []
    table_lines = _table_lines(passage.table, encoding) if passage.table else []
    return table_lines + [printable(sentence) for sentence in passage.sentences]


def _pick_paragraphs(selection: SelectionRecord, encoding: str | None) -> list[list[str]]:
    """Return the lines of one table for each of the first picks."""
    picks = kept_picks(selection)
    paragraphs = []
    for pick in picks[:MAX_PICK_TABLES]:
        table = pick_table(pick, max_rows=MAX_PICK_TABLE_ROWS, max_count_columns=MAX_COUNT_COLUMNS)
        has_long_labels = any(" " in str(label) for label in pick.classes)
        paragraphs.append(_table_lines(table, encoding, RULED_GAP if has_long_labels else COLUMN_GAP))

    if picks and has_net_gains(selection):  # the effects above them are adjusted, and may seem to disagree
        paragraphs[0].insert(0, TABLES_ARE_UNADJUSTED)
    if len(picks) > MAX_PICK_TABLES:
        paragraphs.append([f"The HTML report and the JSON have such tables for all {len(picks):,} picks."])
    return paragraphs


def _closing_lines(page: Page, notes: list[str]) -> list[str]:
    note_lines = [f"Note: {note}" for note in notes]
    lines = [*page.answer, *page.remarks, *note_lines]
    return [printable(line.rstrip()) for line in lines]


class AlignedColumn(NamedTuple):
    """A column whose texts all come out equally wide when they are put into its placeholder."""

    placeholder: str  # for the % operator, such as "%12s"
    texts: list[str]  # the heading, and then the entries


def _table_lines(table: TextTable, encoding: str | None, gap: str = COLUMN_GAP) -> list[str]:
    """Return a line of headings and a line for each row.

    One template pads a whole row at once, which for a long screen is faster than padding each entry.
    """
    columns = [_align(column, encoding) for column in table]
    row_template = gap.join(column.placeholder for column in columns)
    rows = zip(*(column.texts for column in columns), strict=True)
    return [(row_template % row).rstrip() for row in rows]


def _align(column: TextColumn, encoding: str | None) -> AlignedColumn:
    """Align names to the left, and anything else to the right."""
    texts = [column.heading, *column.entries]
    characters = "".join(texts)  # most columns need nothing special, which is faster to find out in one go
    spelt_characters = respelt(characters, encoding)
    if spelt_characters != characters:  # first, because it changes the widths
        texts = [respelt(text, encoding) for text in texts]
    if not _are_narrow(spelt_characters):
        return AlignedColumn("%s", _pad_to_terminal_width(texts, align_left=column.holds_names))
    width = max(map(len, texts))
    placeholder = f"%-{width}s" if column.holds_names else f"%{width}s"
    return AlignedColumn(placeholder, texts)


def _are_narrow(characters: str) -> bool:
    """Whether each character is sure to take one place on a terminal, as ASCII and the report's own two signs do."""
    return characters.replace("±", "").replace("≤", "").isascii()


def _pad_to_terminal_width(texts: list[str], *, align_left: bool) -> list[str]:
    """Pad texts to the same width on a terminal, where some characters, such as Chinese ones, take two places."""
    from rich.cells import cell_len  # imported late, because most tables do not need it

    text_widths = [cell_len(text) for text in texts]
    column_width = max(text_widths)
    padded_texts = []
    for text, text_width in zip(texts, text_widths, strict=True):
        padding = " " * (column_width - text_width)
        padded_texts.append(text + padding if align_left else padding + text)
    return padded_texts
