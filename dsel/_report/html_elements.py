"""The elements of an HTML report. All text goes through `escape`, so that no user's name can act as HTML."""

import base64
import html
from collections.abc import Iterable, Sequence

from dsel._input.text.printing import printable
from dsel._report.pictures.canvas import Picture, draw_figure, render
from dsel._report.pictures.labeller import Labeller
from dsel._report.text_table import TextTable

# A page shows a picture with fewer pixels to the inch than it was drawn with, which keeps it sharp.
SHOWN_PIXELS_PER_INCH = 90


def escape(text: object) -> str:
    return html.escape(printable(text))


def text_element(tag: str, text: object, *, css_class: str = "") -> str:
    """Return an element that holds only text, such as `<p class="aside">text</p>`."""
    attributes = f' class="{css_class}"' if css_class else ""
    return f"<{tag}{attributes}>{escape(text)}</{tag}>"


def paragraphs(sentences: Iterable[str], *, css_class: str = "") -> str:
    return "\n".join(text_element("p", sentence, css_class=css_class) for sentence in sentences)


def list_element(items: Sequence[str], *, css_class: str = "notes") -> str:
    """Return a list, or nothing if there are no items."""
    if not items:
        return ""
    return f'<ul class="{css_class}">{"".join(text_element("li", item) for item in items)}</ul>'


def folded(summary: str, content: str) -> str:
    """Return content that shows after a click on its summary, or nothing if there is no content."""
    if not content:
        return ""
    return f"<details>{text_element('summary', summary)}{content}</details>"


def figure_element(picture: Picture, labeller: Labeller) -> str:
    """Draw one picture, and return it as an embedded PNG with its caption."""
    png = render(draw_figure([picture], labeller), "png")
    source = "data:image/png;base64," + base64.b64encode(png).decode()
    width = round(picture.width * SHOWN_PIXELS_PER_INCH)
    image = f'<img width="{width}" alt="{escape(picture.caption)}" src="{source}">'
    return f"<figure>{image}{text_element('figcaption', picture.caption)}</figure>"


def table_element(table: TextTable, *, may_stack: bool = False) -> str:
    """Return a table, or nothing if it has no columns.

    On a narrow display it scrolls sideways. With `may_stack`, each row becomes a few lines there instead, in which
    every entry carries its heading.
    """
    if not table:
        return ""
    attributes = [' class="name"' if column.holds_names else "" for column in table]
    head = _row_element("th", [column.heading for column in table], attributes)
    if may_stack:
        labels = [f' data-heading="{escape(column.heading)}"' for column in table]
        attributes = [css_class + label for css_class, label in zip(attributes, labels, strict=True)]
    rows = zip(*(column.entries for column in table), strict=True)
    body = "\n".join(_row_element("td", entries, attributes) for entries in rows)
    box = "scroll stacks" if may_stack else "scroll"
    return f'<div class="{box}"><table><thead>{head}</thead><tbody>{body}</tbody></table></div>'


def _row_element(tag: str, entries: Sequence[str], attributes: list[str]) -> str:
    elements = [f"<{tag}{more}>{escape(entry)}</{tag}>" for entry, more in zip(entries, attributes, strict=True)]
    return f"<tr>{''.join(elements)}</tr>"
