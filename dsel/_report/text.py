"""A report as plain text."""

from collections.abc import Sequence

from dsel._input.text.spelling import printable
from dsel._records import RankingRecord, ScreenRecord, SelectionRecord
from dsel._report.page import page_of
from dsel._report.picks import picks_of

SCREEN_ROWS = 20  # where the reader is a person
MOST_PICKS, MOST_LEVELS, MOST_CLASSES = 5, 8, 5  # whose rows are shown by level and class


def text_of(
    found: SelectionRecord | ScreenRecord | RankingRecord,
    notes: bool,
    most: int | None = None,
    how_to_get_all: str = "",
) -> str:
    page = page_of(found, most, how_to_get_all)
    table = _table(page.columns, names=1) + list(map(printable, page.legend)) if page.columns else []
    parts = [[page.title, *filter(None, [printable(page.classes)])], table]
    picks = picks_of(found) if isinstance(found, SelectionRecord) else []
    parts += [_table(pick.columns(MOST_LEVELS, MOST_CLASSES), names=0) for pick in picks[:MOST_PICKS]]
    if len(picks) > MOST_PICKS:
        parts.append([f"The other {len(picks) - MOST_PICKS} picks have such tables in the HTML report and the JSON."])
    below = page.answer + page.remarks + [f"Note: {note}" for note in found.notes if notes]
    parts.append([printable(line.rstrip()) for line in below])
    return "\n\n".join("\n".join(lines) for lines in parts if lines)


def _table(columns: Sequence[Sequence[str]], names: int) -> list[str]:
    padded = [_padded(column, left=i == names) for i, column in enumerate(columns)]
    line = "  ".join(form for form, _ in padded)
    return [(line % row).rstrip() for row in zip(*(texts for _, texts in padded), strict=True)]


def _padded(texts: Sequence[str], left: bool) -> tuple[str, Sequence[str]]:
    """A format that aligns a column, and the texts for it."""
    if "".join(texts).replace("±", "").replace("≤", "").isascii():
        return f"%{'-' * left}{max(map(len, texts))}s", texts
    from rich.cells import cell_len  # the width on a terminal, where some characters take two places

    pad, width = str.ljust if left else str.rjust, max(map(cell_len, texts))
    return "%s", [pad(text, width + len(text) - cell_len(text)) for text in texts]


def text_report(
    record: SelectionRecord | ScreenRecord | RankingRecord,
    *,
    with_notes: bool,
    max_screen_rows: int | None = None,
    how_to_get_all: str = "",
) -> str:
    return text_of(record, with_notes, max_screen_rows, how_to_get_all)


def text_for_python(record: SelectionRecord | ScreenRecord | RankingRecord) -> str:
    return text_of(record, True, SCREEN_ROWS, "to_frame() and to_csv() give all.")
