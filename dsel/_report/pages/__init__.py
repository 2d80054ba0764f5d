"""What a report says, before it is laid out as text or as HTML. Both layouts thus say the same."""

from dsel._report.pages.page import Page
from dsel._report.pages.ranking_page import ranking_page
from dsel._report.pages.screen_page import screen_page
from dsel._report.pages.selection_page import selection_page
from dsel._report.pages.validation_page import validation_page
from dsel._results.records import RunRecord, ScreenRecord, SelectionRecord, ValidationRecord


def page_of(record: RunRecord, *, max_screen_rows: int | None, how_to_get_all: str) -> Page:
    """Return the page of any record.

    A screen can have a million rows, so its table is cut to `max_screen_rows`, unless that is None. If rows are left
    out, the page says so, and adds the sentence `how_to_get_all`.
    """
    if isinstance(record, SelectionRecord):
        return selection_page(record)
    if isinstance(record, ScreenRecord):
        return screen_page(record, max_screen_rows, how_to_get_all)
    if isinstance(record, ValidationRecord):
        return validation_page(record)
    return ranking_page(record)
