"""Measure the sheets of an .xlsx workbook before they are loaded.

A sheet is loaded as the whole rectangle around its values. So one stray value in a far corner can exhaust the memory,
though the file is tiny. An .xlsx is a zip archive with an XML file for each sheet, in which a row looks like this:

    <row r="2"><c r="A2"><v>1.5</v></c><c r="B2"><v>7</v></c></row>

That XML is searched as plain bytes, so that the check costs little beside the loading.
"""

import functools
import io
import re
import zipfile
from collections.abc import Collection, Iterator
from typing import IO
from xml.etree import ElementTree

import numpy as np

from dsel._input import limits
from dsel._input.formats.base import is_zip, member_names
from dsel._input.read_options import ReadOptions

PIECE_BYTES = 1 << 22  # The XML is searched in pieces, so that it is never in memory whole.
ROOT_SEARCH_BYTES = 4096  # The tag that opens a sheet lies within the start of its XML.
HARMLESS_AREA = 100_000  # A rectangle of this many cells costs little, wherever its values lie.
MAX_AREA_RATIO = 4  # A larger rectangle may have this many times the area of the table in it. More means a stray cell.

_BOOK_PATH = "xl/workbook.xml"  # It lists the sheets, each with the ID of a link.
_LINKS_PATH = "xl/_rels/workbook.xml.rels"  # It gives the file that each link leads to.
_REFERENCE = re.compile(rb'[^>]*?\br="(?P<name>(?P<letters>[A-Z]+)(?P<row>\d+))"')  # in a cell's opening tag


def check_sheet_sizes(data: bytes, sheet_names: Collection[str], options: ReadOptions) -> None:
    """Refuse an .xlsx if one of these sheets is too large or has a stray cell. Other kinds of workbook pass."""
    members = member_names(data) if is_zip(data) else []
    if _BOOK_PATH not in members or _LINKS_PATH not in members:
        return
    max_cells = max(limits.MAX_SHEET_CELLS, (options.memory or 0) // limits.MEMORY_PER_SHEET_CELL)
    archive = zipfile.ZipFile(io.BytesIO(data))
    links = {link.get("Id"): link.get("Target", "") for link in ElementTree.fromstring(archive.read(_LINKS_PATH))}
    for sheet in ElementTree.fromstring(archive.read(_BOOK_PATH)).iterfind(".//{*}sheet"):
        link_id = next((value for key, value in sheet.items() if key.endswith("}id")), None)  # "{namespace}id"
        # A link starts either from the root, as "/xl/worksheets/sheet1.xml" does, or from the folder "xl".
        path = "xl/" + links.get(link_id, "").removeprefix("/").removeprefix("xl/")
        if sheet.get("name") in sheet_names and path in members:
            with archive.open(path) as xml:
                _check_sheet(xml, sheet.attrib["name"], max_cells)


def _check_sheet(xml: IO[bytes], sheet_name: str, max_cells: int) -> None:
    """Refuse a sheet that has too many values, a stray cell, or too large a rectangle around its values.

    The table is as wide as its fullest row, or as far as a typical row reaches. It ends with the last row that holds
    several values, since a row with only one may be the stray.
    """
    too_large = (
        f"the sheet {sheet_name!r} is over the limit of {max_cells:,} cells; save it as CSV, or set --memory to "
        f"{limits.MEMORY_PER_SHEET_CELL} bytes a cell"
    )
    row_ends = []
    n_values_so_far = 0
    for n_values, last_cell in _scan_rows(xml):
        n_values_so_far += n_values
        if n_values_so_far > max_cells:
            raise ValueError(too_large)
        if last_cell is not None:
            row_ends.append((n_values, int(last_cell["row"]), _column_number(last_cell["letters"]), last_cell["name"]))
    if not row_ends:
        return

    counts, rows, columns, cell_names = map(np.array, zip(*row_ends, strict=True))
    area = int(rows.max()) * int(columns.max())
    table_width = max(counts.max(), np.quantile(columns, 0.5, method="lower"))
    table_height = rows[counts >= min(counts.max(), 2)].max()  # 1 for a table of one column
    if area > max(HARMLESS_AREA, MAX_AREA_RATIO * table_width * table_height):
        farthest = np.argmax(np.maximum(columns / table_width, rows / table_height))
        raise ValueError(
            f"cell {cell_names[farthest].decode()} of the sheet {sheet_name!r} lies far outside the table; "
            "delete it, or name another --sheet"
        )
    if area > max_cells:
        raise ValueError(too_large)


@functools.lru_cache  # Most rows end in the same column.
def _column_number(letters: bytes) -> int:
    """Give 1 for "A", 26 for "Z" and 27 for "AA"."""
    number = 0
    for letter in letters:
        number = 26 * number + (letter - ord("A") + 1)
    return number


def _scan_rows(xml: IO[bytes]) -> Iterator[tuple[int, re.Match[bytes] | None]]:
    """For each row that holds values, give their number and the reference of the last one, if it has a reference.

    A cell that has only a style is written <c .../>, without a closing tag. So the closing tags count the values.
    """
    piece = xml.read(PIECE_BYTES)
    root = re.search(rb"<(\w+:)worksheet\b", piece[:ROOT_SEARCH_BYTES])
    prefix = root[1] if root else b""  # Some programs write <x:row> and <x:c>.
    row_end, cell_start, cell_end = (tag % prefix for tag in (b"</%brow>", b"<%bc ", b"</%bc>"))
    unfinished_row = b""
    while piece:
        carried_over = unfinished_row[-PIECE_BYTES:]  # no more, or XML without row ends would pile up
        *rows, unfinished_row = (carried_over + piece).split(row_end)
        for row in rows:
            if n_values := row.count(cell_end):
                last_start = row.rfind(cell_start, 0, row.rfind(cell_end))
                yield n_values, _REFERENCE.match(row, last_start) if last_start >= 0 else None
        piece = xml.read(PIECE_BYTES)
