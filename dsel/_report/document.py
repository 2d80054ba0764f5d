"""A report as HTML, which needs no network: a file of its own, or a part of a notebook."""

import base64
import html
import importlib.resources
from collections.abc import Sequence
from typing import Any

from dsel._input.text.spelling import printable
from dsel._options import Options
from dsel._records import RankingRecord, ScreenRecord, SelectionRecord
from dsel._report import canvas
from dsel._report.page import Page, page_of
from dsel._report.picks import picks_of
from dsel._report.pictures import pictures_of
from dsel._version import VERSION

OPEN_ROWS, MOST_ROWS = 25, 5000  # of a screen: in sight, and folded away. Many more would stall a browser
MOST_LEVELS, MOST_CLASSES = 20, 8
LONG_SETTING = 50  # items; a longer list is a value for each row
_SHELL = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>@media screen {{ :root {{ color-scheme: light dark; }} body {{ margin: 1.5rem; }} }}</style>
{report}
</html>
"""


def _tag(tag: str, text: object, kind: str = "") -> str:
    return f"""<{tag}{f' class="{kind}"' if kind else ""}>{html.escape(printable(text))}</{tag}>"""


def _table(columns: Sequence[Sequence[str]], names: int) -> str:
    def row(tag: str, texts: Sequence[str]) -> str:
        return f"<tr>{''.join(_tag(tag, text, 'name' * (i == names)) for i, text in enumerate(texts))}</tr>"

    head, *rows = zip(*columns, strict=True)
    body = "\n".join(row("td", texts) for texts in rows)
    return f'<div class="scroll"><table><thead>{row("th", head)}</thead><tbody>{body}</tbody></table></div>'


def _function(found: SelectionRecord | ScreenRecord | RankingRecord) -> str:
    return "select" if isinstance(found, SelectionRecord) else "screen" if isinstance(found, ScreenRecord) else "rank"


def _heading(found: SelectionRecord | ScreenRecord | RankingRecord) -> str:
    target = found.preparation and found.preparation.target
    return f"dsel {_function(found)}" + ("" if target is None else f": {target}")


def document(found: SelectionRecord | ScreenRecord | RankingRecord, command: str | None = None) -> str:
    """`command` is the one that made the result, if it was not made in Python."""
    return _SHELL.format(title=html.escape(printable(_heading(found))), report=fragment(found, MOST_ROWS, command))


def fragment(
    found: SelectionRecord | ScreenRecord | RankingRecord, most_rows: int = OPEN_ROWS, command: str | None = None
) -> str:
    page = page_of(found, most_rows, "A CSV holds them all: to_csv(), or --output all.csv.")
    pictures, picture_notes = _pictures(found)
    picks = picks_of(found) if isinstance(found, SelectionRecord) else []
    by_level = "".join(_table(pick.columns(MOST_LEVELS, MOST_CLASSES), 0) for pick in picks)
    notes = "".join(_tag("li", note) for note in (*found.notes, *picture_notes))
    sections = {
        "What was read": _input(found),
        "Result": _result(page, fold=isinstance(found, ScreenRecord)),
        "Pictures": pictures,
        "The rows of each pick, by level and class": by_level and f'<div class="picks">{by_level}</div>',
        "Notes": notes and f"<ul>{notes}</ul>",
        "To repeat this run": _settings(found, command) if found.settings else "",
    }
    parts = [f"<style>{importlib.resources.files(__package__).joinpath('report.css').read_text()}</style>"]
    parts += [_tag("h1", _heading(found)), *(_tag("p", line, "answer" * (not i)) for i, line in enumerate(page.answer))]
    parts += [_tag("h2", title) + content for title, content in sections.items() if content]
    return '<div class="dsel tex2jax_ignore mathjax_ignore">' + "\n".join(parts) + "</div>"  # $ in a name is no formula


def _input(found: SelectionRecord | ScreenRecord | RankingRecord) -> str:
    if not (done := found.preparation):
        return ""
    left_out = f", after {done.n_rows_left_out:,} were left out" if done.n_rows_left_out else ""
    aside = f", of which {len(done.set_aside):,} set aside" if done.set_aside else ""
    facts = {
        "File": done.file,
        "Rows": f"{done.n_rows:,}{left_out}",
        "Columns": f"{done.n_columns:,}{aside}",
        "Target": done.target,
        "Classes": ", ".join(f"{name} ({rows:,})" for name, rows in found.classes.items()) or done.n_classes,
    }
    return (
        f"<dl>{''.join(_tag('dt', name) + _tag('dd', fact) for name, fact in facts.items() if fact is not None)}</dl>"
    )


def _result(page: Page, fold: bool) -> str:
    parts, end = [_tag("p", page.title, "aside")], 1 + OPEN_ROWS if fold else None
    if page.columns:
        parts.append(_table([column[:end] for column in page.columns], 1))
        parts += [_tag("p", line, "aside") for line in page.legend]
    if end and page.columns and len(page.columns[0]) > end:
        rest = _table([[column[0], *column[end:]] for column in page.columns], 1)
        parts.append(f"<details>{_tag('summary', f'Rows {end} to {len(page.columns[0]) - 1:,}')}{rest}</details>")
    return "\n".join(parts + [_tag("p", line) for line in page.remarks])


def _pictures(found: SelectionRecord | ScreenRecord | RankingRecord) -> tuple[str, list[str]]:
    try:
        pen = canvas.Pen()
    except ImportError as error:
        return _tag("p", f"The pictures are left out. {error}"), []
    figures = []
    for picture in pictures_of(found):
        data = base64.b64encode(canvas.rendered(canvas.draw([picture], pen), "png")).decode()
        size = f'width="{round(picture.width * canvas.CSS_DPI)}"'
        image = f'<img {size} alt="{html.escape(picture.caption)}" src="data:image/png;base64,{data}">'
        figures.append(f"<figure>{image}{_tag('figcaption', picture.caption)}</figure>")
    return "\n".join(figures), pen.notes()


def _settings(found: SelectionRecord | ScreenRecord | RankingRecord, command: str | None) -> str:
    def shown(name: str, value: Any) -> str:
        return name if name == "groups" and isinstance(value, list) and len(value) > LONG_SETTING else repr(value)

    texts = {name: shown(name, value) for name, value in found.settings.items()}
    if command is None and found.preparation:
        defaults: dict[str, Any] = Options().settings("")
        defaults |= {"given": [], "top": None, "rank_by": "score", "criterion": "blend"}
        changed = [f"{name}={texts[name]}" for name, value in found.settings.items() if value != defaults[name]]
        file, target = found.preparation.file, found.preparation.target
        data = [repr(file), repr(target) if isinstance(target, str) else "y"] if file else ["X", "y"]
        command = f"dsel.{_function(found)}({', '.join(data + changed)})"
    settings = ", ".join(f"{name}={text}" for name, text in texts.items())
    return _tag("pre", command) + _tag("p", f"Written by dsel {VERSION}. All settings: {settings}.", "aside")


html_document = document
html_fragment = fragment
