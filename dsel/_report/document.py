"""A report as HTML: a file of its own, or a part of a notebook.

The styles and the pictures are inside the HTML, so it needs no network and no other file. All text goes through
`_text_element` or `_escape`, so that no name from the user's data can act as HTML.
"""

import base64
import html
import importlib.resources
from collections.abc import Sequence
from typing import NamedTuple

from dsel._input.text.printing import printable
from dsel._report.pages import page_of
from dsel._report.pages.page import Page
from dsel._report.pick_tables import pick_table
from dsel._report.picks import kept_picks
from dsel._report.pictures import pictures_of
from dsel._report.pictures.canvas import Picture, draw_figure, render
from dsel._report.pictures.labeller import Labeller
from dsel._report.records import RunRecord, ScreenRecord, SelectionRecord
from dsel._report.repeat_run import function_name, list_all_settings, python_call
from dsel._report.text_table import TextTable, count_rows, take_rows
from dsel._report.words import class_size_labels
from dsel._version import VERSION

# This many rows of a screen are in sight. A file folds the others away, and a notebook leaves them out.
SCREEN_ROWS_IN_SIGHT = 25
# Many more rows than this would stall a browser.
MAX_SCREEN_ROWS_IN_FILE = 5000
HOW_TO_GET_ALL_ROWS = "A CSV holds them all: to_csv(), or --output all.csv."

# The tables of how the picks act must fit a page. The JSON holds all their levels and classes.
MAX_PICK_TABLE_ROWS = 20
MAX_COUNT_COLUMNS = 8

# A page shows a picture with fewer pixels to the inch than it was drawn with, which keeps it sharp.
SHOWN_PIXELS_PER_INCH = 90

# "dsel" is what report.css styles. The other two keep a notebook from reading a $ in a name as the start of a formula.
REPORT_CSS_CLASSES = "dsel tex2jax_ignore mathjax_ignore"

DOCUMENT_TEMPLATE = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>@media screen {{ :root {{ color-scheme: light dark; }} body {{ margin: 1.5rem; }} }}</style>
{report}
</html>
"""


def html_document(record: RunRecord, command: str | None = None) -> str:
    """Return the report as a whole HTML file.

    `command` is the command line that made the record. Without it, the report shows a Python call that repeats the run.
    """
    report = html_fragment(record, max_screen_rows=MAX_SCREEN_ROWS_IN_FILE, command=command)
    return DOCUMENT_TEMPLATE.format(title=_escape(_heading(record)), report=report)


def html_fragment(record: RunRecord, *, max_screen_rows: int = SCREEN_ROWS_IN_SIGHT, command: str | None = None) -> str:
    """Return the report as one `<div>`, with the answer first and then the sections that have any content."""
    page = page_of(record, max_screen_rows=max_screen_rows, how_to_get_all=HOW_TO_GET_ALL_ROWS)
    pictures = _pictures_section(record)
    sections = {
        "What was read": _input_section(record),
        "Result": _result_section(page, fold_long_table=isinstance(record, ScreenRecord)),
        "Pictures": pictures.content,
        "The rows of each pick, by level and class": _picks_section(record),
        "Notes": _notes_section([*record.notes, *pictures.notes]),
        "To repeat this run": _repeat_section(record, command),
    }

    styles = importlib.resources.files("dsel._report").joinpath("report.css").read_text()
    main_answer, *rest_of_answer = page.answer
    parts = [
        f"<style>{styles}</style>",
        _text_element("h1", _heading(record)),
        _text_element("p", main_answer, css_class="answer"),
    ]
    parts += [_text_element("p", sentence) for sentence in rest_of_answer]
    for title, content in sections.items():
        if content:
            parts.append(_text_element("h2", title) + content)
    body = "\n".join(parts)
    return f'<div class="{REPORT_CSS_CLASSES}">{body}</div>'


def _heading(record: RunRecord) -> str:
    """Return a heading such as "dsel select: status"."""
    heading = f"dsel {function_name(record)}"
    if record.preparation is None or record.preparation.target is None:
        return heading
    return f"{heading}: {record.preparation.target}"


def _input_section(record: RunRecord) -> str:
    """List the file, the rows, the columns, the target and the classes, as far as they are known."""
    preparation = record.preparation
    if preparation is None:
        return ""
    rows = f"{preparation.n_rows:,}"
    if preparation.n_rows_left_out:
        rows += f", after {preparation.n_rows_left_out:,} were left out"
    columns = f"{preparation.n_columns:,}"
    if preparation.set_aside:
        columns += f", of which {len(preparation.set_aside):,} set aside"
    # Version 0.1 saved only the number of classes.
    classes = ", ".join(class_size_labels(record.classes)) if record.classes else str(preparation.n_classes)

    facts = {
        "File": preparation.file,
        "Rows": rows,
        "Columns": columns,
        "Target": preparation.target,
        "Classes": classes,
    }
    items = [_text_element("dt", name) + _text_element("dd", fact) for name, fact in facts.items() if fact is not None]
    return f"<dl>{''.join(items)}</dl>"


def _result_section(page: Page, *, fold_long_table: bool) -> str:
    """Lay out the main table with its legend and remarks. A folded table shows its later rows after a click."""
    n_rows = count_rows(page.table)
    n_in_sight = min(n_rows, SCREEN_ROWS_IN_SIGHT) if fold_long_table else n_rows

    parts = [_text_element("p", page.title, css_class="aside")]
    if page.table:
        rows_in_sight = take_rows(page.table, slice(0, n_in_sight))
        parts.append(_table_element(rows_in_sight))
        parts += [_text_element("p", sentence, css_class="aside") for sentence in page.legend]
    if n_in_sight < n_rows:
        summary = _text_element("summary", f"Rows {n_in_sight + 1} to {n_rows:,}")
        folded_rows = take_rows(page.table, slice(n_in_sight, n_rows))
        parts.append(f"<details>{summary}{_table_element(folded_rows)}</details>")
    parts += [_text_element("p", remark) for remark in page.remarks]
    return "\n".join(parts)


class PicturesSection(NamedTuple):
    """The HTML of the pictures, and any notes that drawing them gave rise to."""

    content: str
    notes: list[str]


def _pictures_section(record: RunRecord) -> PicturesSection:
    """Draw all pictures. Without Matplotlib, say so in their place, for the rest of the report is still of use."""
    try:
        labeller = Labeller()
    except ImportError as error:
        return PicturesSection(content=_text_element("p", f"The pictures are left out. {error}"), notes=[])
    figures = [_figure_element(picture, labeller) for picture in pictures_of(record)]
    return PicturesSection(content="\n".join(figures), notes=labeller.notes())


def _picks_section(record: RunRecord) -> str:
    """Lay out one table for each kept pick of a selection."""
    if not isinstance(record, SelectionRecord):
        return ""
    tables = []
    for pick in kept_picks(record):
        table = pick_table(pick, max_rows=MAX_PICK_TABLE_ROWS, max_count_columns=MAX_COUNT_COLUMNS)
        tables.append(_table_element(table))
    if not tables:
        return ""
    return f'<div class="picks">{"".join(tables)}</div>'


def _notes_section(notes: list[str]) -> str:
    if not notes:
        return ""
    items = "".join(_text_element("li", note) for note in notes)
    return f"<ul>{items}</ul>"


def _repeat_section(record: RunRecord, command: str | None) -> str:
    """Show the command or the call that repeats the run, and below it all settings."""
    if not record.settings:  # the screen of a step was no run of its own
        return ""
    if command is None:
        command = python_call(record)
    small_print = f"Written by dsel {VERSION}. All settings: {list_all_settings(record)}."
    return _text_element("pre", command) + _text_element("p", small_print, css_class="aside")


def _figure_element(picture: Picture, labeller: Labeller) -> str:
    """Draw one picture, and return it as an embedded PNG with its caption."""
    png = render(draw_figure([picture], labeller), "png")
    source = "data:image/png;base64," + base64.b64encode(png).decode()
    width = round(picture.width * SHOWN_PIXELS_PER_INCH)
    image = f'<img width="{width}" alt="{_escape(picture.caption)}" src="{source}">'
    return f"<figure>{image}{_text_element('figcaption', picture.caption)}</figure>"


def _table_element(table: TextTable) -> str:
    """Return a table inside a box that scrolls sideways on a narrow display."""
    css_classes = ["name" if column.holds_names else "" for column in table]
    head = _row_element("th", [column.heading for column in table], css_classes)
    rows = zip(*(column.entries for column in table), strict=True)
    body = "\n".join(_row_element("td", entries, css_classes) for entries in rows)
    return f'<div class="scroll"><table><thead>{head}</thead><tbody>{body}</tbody></table></div>'


def _row_element(entry_tag: str, entries: Sequence[str], css_classes: list[str]) -> str:
    elements = [
        _text_element(entry_tag, entry, css_class=css_class)
        for entry, css_class in zip(entries, css_classes, strict=True)
    ]
    return f"<tr>{''.join(elements)}</tr>"


def _text_element(tag: str, text: object, *, css_class: str = "") -> str:
    """Return an element that holds only text, such as `<p class="aside">text</p>`."""
    attributes = f' class="{css_class}"' if css_class else ""
    return f"<{tag}{attributes}>{_escape(text)}</{tag}>"


def _escape(text: object) -> str:
    return html.escape(printable(text))
