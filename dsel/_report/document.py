"""A report as HTML: a file of its own, or a part of a notebook. This gathers the content, and report.html lays it out.

The styles and the pictures are inside the HTML, so it needs no network and no other file.
"""

import base64
from typing import NamedTuple

import jinja2
from markupsafe import Markup

from dsel._printing import printable
from dsel._report.pages import page_of
from dsel._report.pages.alternative_texts import MAX_LISTED_IN_FULL, table_of_all_alternatives
from dsel._report.pages.effect_texts import table_of_all_effects
from dsel._report.pages.findings_table import MAX_COMPARISONS_SHOWN
from dsel._report.pages.page import Page
from dsel._report.pick_tables import pick_table
from dsel._report.picks import kept_picks
from dsel._report.pictures import genome_pictures, main_picture_of, pictures_of
from dsel._report.pictures.canvas import Picture, draw_figure, render
from dsel._report.pictures.class_shares import class_share_pictures
from dsel._report.pictures.labeller import Labeller
from dsel._report.pictures.regions import region_pictures
from dsel._report.repeat_run import function_name, list_all_settings, python_call
from dsel._report.text_table import TextTable, count_rows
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

# A page shows a picture with fewer pixels to the inch than it was drawn with, which keeps it sharp.
SHOWN_PIXELS_PER_INCH = 90

TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("dsel._report", "."),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    # Escaping leaves control characters as they are, so they are spelt out first. Markup is what a macro has made.
    finalize=lambda value: value if isinstance(value, Markup) else printable(value),
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)


class Image(NamedTuple):
    """A picture that has been drawn."""

    place: str  # where report.html shows it
    caption: str
    width: int  # pixels, as shown
    base64: str  # of a PNG


def html_document(record: RunRecord, command: str | None = None) -> str:
    """Return the report as a whole HTML file.

    `command` is the command line that made the record. Without it, the report shows a Python call that repeats the run.
    """
    return _fill("document.html", record, MAX_SCREEN_ROWS_IN_FILE, command)


def html_fragment(record: RunRecord) -> str:
    """Return the report as one `<div>`, for a notebook."""
    return _fill("report.html", record, SCREEN_ROWS_IN_SIGHT, command=None)


def _fill(template: str, record: RunRecord, max_screen_rows: int, command: str | None) -> str:
    page = page_of(record, max_screen_rows=max_screen_rows, how_to_get_all=HOW_TO_GET_ALL_ROWS)
    n_rows = count_rows(page.table)
    images, notes_on_images = _draw(_pictures_by_place(record, page))
    return TEMPLATES.get_template(template).render(
        heading=_heading(record),
        warnings=record.warnings,
        page=page,
        n_rows=n_rows,
        n_in_sight=min(n_rows, SCREEN_ROWS_IN_SIGHT) if isinstance(record, ScreenRecord) else n_rows,
        images=images,
        notes=[*routine_notes(record), *notes_on_images],
        full_tables=_full_tables(record) if isinstance(record, SelectionRecord) else {},
        pick_tables=_pick_tables(record) if isinstance(record, SelectionRecord) else [],
        tables_are_unadjusted=TABLES_ARE_UNADJUSTED,
        preparation=record.preparation,
        classes=class_size_labels(record.classes) if record.classes else [],
        command=command or python_call(record),
        settings=list_all_settings(record),
        version=VERSION,
    )


def _heading(record: RunRecord) -> str:
    """Return a heading such as "dsel select: status"."""
    heading = f"dsel {function_name(record)}"
    if record.preparation is None or record.preparation.target is None:
        return heading
    return f"{heading}: {record.preparation.target}"


def _pictures_by_place(record: RunRecord, page: Page) -> dict[str, list[Picture]]:
    if isinstance(record, SelectionRecord):
        return {
            "findings": [*([main_picture_of(record)] if page.table else []), *genome_pictures(record)],
            "passage": region_pictures(record),
            "picks": class_share_pictures(kept_picks(record)),
        }
    pictures = pictures_of(record)
    if isinstance(record, ScreenRecord):  # its first picture only repeats the table
        pictures = [*pictures[1:], pictures[0]]
    return {"own_section": pictures}


def _draw(pictures_by_place: dict[str, list[Picture]]) -> tuple[list[Image], list[str]]:
    """Return the images, and the notes on them. Without Matplotlib there are none, and the rest is still of use."""
    try:
        labeller = Labeller()
    except ImportError as error:
        return [], [f"The pictures are left out. {error}"]
    images = []
    for place, pictures in pictures_by_place.items():
        for picture in pictures:
            png = render(draw_figure([picture], labeller), "png")
            width = round(picture.width * SHOWN_PIXELS_PER_INCH)
            images.append(Image(place, picture.caption, width, base64.b64encode(png).decode()))
    return images, labeller.notes()


def _full_tables(selection: SelectionRecord) -> dict[str, TextTable]:
    """Return, by their titles, the tables of which the findings show only a part."""
    effects = [step.effect for step in selection.steps if step.effect is not None]
    sets = [step.alternatives for step in selection.steps if step.alternatives is not None]
    tables = {}
    if any(len(effect.comparisons) > MAX_COMPARISONS_SHOWN for effect in effects):
        tables["All comparisons of each effect"] = table_of_all_effects(selection)
    if of_alternatives := table_of_all_alternatives(selection):
        are_cut = any(len(alternatives) > MAX_LISTED_IN_FULL for alternatives in sets)
        which = f"The heaviest {MAX_LISTED_IN_FULL:,}" if are_cut else "All"
        tables[f"{which} alternatives of each pick"] = of_alternatives
    return tables


def _pick_tables(selection: SelectionRecord) -> list[TextTable]:
    picks = kept_picks(selection)
    return [pick_table(pick, max_rows=MAX_PICK_TABLE_ROWS, max_count_columns=MAX_COUNT_COLUMNS) for pick in picks]
