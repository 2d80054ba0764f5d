"""A report as HTML: a file of its own, or a part of a notebook.

The styles and the pictures are inside the HTML, so it needs no network and no other file. The findings come first, and
the details below them.
"""

import importlib.resources
from collections.abc import Sequence

from dsel._report.html_elements import (
    escape,
    figure_element,
    folded,
    list_element,
    paragraphs,
    table_element,
    text_element,
)
from dsel._report.pages import page_of
from dsel._report.pages.alternative_texts import MAX_NAMED_IN_BRIEF, table_of_alternatives
from dsel._report.pages.effect_texts import table_of_all_effects
from dsel._report.pages.findings_table import MAX_COMPARISONS_SHOWN
from dsel._report.pages.page import Page, Passage
from dsel._report.pick_tables import pick_table
from dsel._report.picks import kept_picks
from dsel._report.pictures import main_picture_of, pictures_of
from dsel._report.pictures.canvas import Picture
from dsel._report.pictures.class_shares import class_share_pictures
from dsel._report.pictures.labeller import Labeller
from dsel._report.pictures.regions import region_pictures
from dsel._report.repeat_run import function_name, list_all_settings, python_call
from dsel._report.text_table import count_rows, take_rows
from dsel._report.words import TABLES_ARE_UNADJUSTED, class_size_labels
from dsel._results.records import RunRecord, ScreenRecord, SelectionRecord, routine_notes
from dsel._version import VERSION

# This many rows of a screen are in sight. A file folds the others away, and a notebook leaves them out.
SCREEN_ROWS_IN_SIGHT = 25
# Many more rows than this would stall a browser.
MAX_SCREEN_ROWS_IN_FILE = 5000
HOW_TO_GET_ALL_ROWS = "A CSV holds them all: to_csv(), or --output all.csv."

# The tables of how the picks act must fit a page. The JSON holds all their levels and classes.
MAX_PICK_TABLE_ROWS = 20
MAX_COUNT_COLUMNS = 8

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
    return DOCUMENT_TEMPLATE.format(title=escape(_heading(record)), report=report)


def html_fragment(record: RunRecord, *, max_screen_rows: int = SCREEN_ROWS_IN_SIGHT, command: str | None = None) -> str:
    """Return the report as one `<div>`, with the answer first and then the sections that have any content."""
    page = page_of(record, max_screen_rows=max_screen_rows, how_to_get_all=HOW_TO_GET_ALL_ROWS)
    painter = _Painter()
    sections = {"Findings": _main_table(page, fold_long_table=isinstance(record, ScreenRecord))}
    details = ""
    if isinstance(record, SelectionRecord):
        sections["Findings"] += painter.figures([main_picture_of(record)] if page.table else [])
        sections |= _passage_section(page.passage, below=painter.figures(region_pictures(record)))
        details = _details_of_picks(record, painter)
    else:
        sections |= _passage_section(page.passage)
        pictures = pictures_of(record)
        if isinstance(record, ScreenRecord):  # its first picture only repeats the table
            pictures = [*pictures[1:], pictures[0]]
        sections["Pictures"] = painter.figures(pictures)
    sections["Notes"] = list_element([*routine_notes(record), *painter.notes()])
    sections["Details of the picks"] = details
    sections["What was read"] = _input_section(record)
    sections["To repeat this run"] = _repeat_section(record, command)

    styles = importlib.resources.files("dsel._report").joinpath("report.css").read_text()
    main_answer, *rest_of_answer = page.answer
    parts = [
        f"<style>{styles}</style>",
        text_element("h1", _heading(record)),
        list_element([f"Warning: {sentence}" for sentence in record.warnings], css_class="warnings"),
        text_element("p", main_answer, css_class="answer"),
        paragraphs(rest_of_answer),
    ]
    for title, content in sections.items():
        if content:
            parts.append(text_element("h2", title) + content)
    body = "\n".join(parts)
    return f'<div class="{REPORT_CSS_CLASSES}">{body}</div>'


class _Painter:
    """Draws the pictures of one report. Without Matplotlib it draws none, and the rest is still of use."""

    def __init__(self) -> None:
        self.labeller: Labeller | None = None
        self.why_left_out = ""
        try:
            self.labeller = Labeller()
        except ImportError as error:
            self.why_left_out = f"The pictures are left out. {error}"

    def figures(self, pictures: Sequence[Picture]) -> str:
        if self.labeller is None:
            return ""
        return "\n".join(figure_element(picture, self.labeller) for picture in pictures)

    def notes(self) -> list[str]:
        """Return the notes that the pictures so far have given rise to."""
        return [self.why_left_out] if self.labeller is None else self.labeller.notes()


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

    facts = {"File": preparation.file, "Rows": rows, "Columns": columns, "Target": preparation.target}
    items = [text_element("dt", name) + text_element("dd", fact) for name, fact in facts.items() if fact is not None]
    # Version 0.1 saved only the number of classes.
    classes = class_size_labels(record.classes) if record.classes else [str(preparation.n_classes)]
    items.append(f"{text_element('dt', 'Classes')}<dd>{list_element(classes, css_class='classes')}</dd>")
    return f"<dl>{''.join(items)}</dl>"


def _main_table(page: Page, *, fold_long_table: bool) -> str:
    """Lay out the main table with its legend and remarks. A folded table shows its later rows after a click."""
    n_rows = count_rows(page.table)
    n_in_sight = min(n_rows, SCREEN_ROWS_IN_SIGHT) if fold_long_table else n_rows
    parts = [
        text_element("p", page.title, css_class="aside"),
        table_element(take_rows(page.table, slice(0, n_in_sight)), may_stack=True),
        paragraphs(page.legend, css_class="aside"),
    ]
    if n_in_sight < n_rows:
        later_rows = table_element(take_rows(page.table, slice(n_in_sight, n_rows)))
        parts.append(folded(f"Rows {n_in_sight + 1} to {n_rows:,}", later_rows))
    return "\n".join([*parts, paragraphs(page.remarks)])


def _passage_section(passage: Passage | None, below: str = "") -> dict[str, str]:
    if passage is None:
        return {}
    sentences = paragraphs(passage.sentences, css_class="aside" if passage.table else "")
    return {passage.heading: table_element(passage.table, may_stack=True) + sentences + below}


def _details_of_picks(selection: SelectionRecord, painter: _Painter) -> str:
    """Lay out, folded, all that the findings leave out."""
    effects = [step.effect for step in selection.steps if step.effect is not None]
    sets = [step.alternatives for step in selection.steps if step.alternatives is not None]
    parts = []
    if any(len(effect.comparisons) > MAX_COMPARISONS_SHOWN for effect in effects):
        parts.append(folded("All comparisons of each effect", table_element(table_of_all_effects(selection))))
    if any(len(alternatives) > MAX_NAMED_IN_BRIEF for alternatives in sets):
        parts.append(folded("All alternatives of each pick", table_element(table_of_alternatives(selection))))

    picks = kept_picks(selection)
    if picks:
        tables = [pick_table(pick, max_rows=MAX_PICK_TABLE_ROWS, max_count_columns=MAX_COUNT_COLUMNS) for pick in picks]
        counts = f'<div class="picks">{"".join(map(table_element, tables))}</div>'
        caution = text_element("p", TABLES_ARE_UNADJUSTED, css_class="aside")
        pictures = painter.figures(class_share_pictures(picks))
        parts.append(folded("The rows of each pick, by level and class", caution + pictures + counts))
    return "\n".join(parts)


def _repeat_section(record: RunRecord, command: str | None) -> str:
    """Show the command or the call that repeats the run, and below it all settings."""
    if not record.settings:  # the screen of a step was no run of its own
        return ""
    if command is None:
        command = python_call(record)
    small_print = f"Written by dsel {VERSION}. All settings: {list_all_settings(record)}."
    return text_element("pre", command) + text_element("p", small_print, css_class="aside")
