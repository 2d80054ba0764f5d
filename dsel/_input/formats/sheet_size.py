"""Measure the sheets of an .xlsx workbook before they are loaded.

A sheet is loaded as the whole rectangle around its values. So one stray value in a far corner can exhaust the memory,
though the file is tiny. An .xlsx is a zip archive with an XML file for each sheet, in which a row looks like this:

    <row r="2"><c r="A2"><v>1.5</v></c><c r="B2"><v>7</v></c></row>

That XML is searched as plain bytes, so that the check costs little beside the loading.
"""

import io
import re
import statistics
import zipfile
from collections.abc import Collection, Iterator
from typing import IO, NamedTuple
from xml.etree import ElementTree

from dsel._input import limits
from dsel._input.read_options import ReadOptions

PIECE_BYTES = 1 << 22  # The XML is searched in pieces, so that it is never in memory whole.
ROOT_SEARCH_BYTES = 4096  # The tag that opens a sheet lies within the start of its XML.
HARMLESS_AREA = 100_000  # A rectangle of this many cells costs little, wherever its values lie.
MAX_AREA_RATIO = 4  # A larger rectangle may have this many times the area of the table in it. More means a stray cell.

_BOOK_PATH = "xl/workbook.xml"  # It lists the sheets, each with the ID of a link.
_LINKS_PATH = "xl/_rels/workbook.xml.rels"  # It gives the file that each link leads to.
_CELL_REFERENCE = re.compile(rb'\br="(?P<letters>[A-Z]+)(?P<row>\d+)"')


class RowExtent(NamedTuple):
    """How many values a row holds, and where its last value lies. Rows and columns are counted from 1."""

    n_values: int
    row: int
    last_column: int
    last_letters: str  # the name of that column, such as "AB"


def check_sheet_sizes(data: bytes, sheet_names: Collection[str], options: ReadOptions) -> None:
    """Refuse an .xlsx if one of these sheets is too large or has a stray cell. Other kinds of workbook pass."""
    if not data.startswith(b"PK"):
        return
    archive = zipfile.ZipFile(io.BytesIO(data))
    members = set(archive.namelist())
    if _BOOK_PATH not in members or _LINKS_PATH not in members:
        return
    allowed_by_user = (options.memory or 0) // limits.MEMORY_PER_SHEET_CELL
    max_cells = max(limits.MAX_SHEET_CELLS, allowed_by_user)
    for sheet_name, path in _sheet_paths(archive):
        if sheet_name in sheet_names and path in members:
            with archive.open(path) as xml:
                _check_sheet(xml, sheet_name, max_cells)


def _sheet_paths(archive: zipfile.ZipFile) -> Iterator[tuple[str, str]]:
    """Give the name of each sheet, and the path of its XML in the archive."""
    book = ElementTree.fromstring(archive.read(_BOOK_PATH))
    links = ElementTree.fromstring(archive.read(_LINKS_PATH))
    path_of_link = {}
    for link in links:
        # The path starts either from the root, as "/xl/worksheets/sheet1.xml" does, or from the folder "xl".
        below_xl = link.get("Target", "").removeprefix("/").removeprefix("xl/")
        path_of_link[link.get("Id")] = f"xl/{below_xl}"
    for sheet in book.iterfind(".//{*}sheet"):
        link_ids = [value for key, value in sheet.items() if key.endswith("}id")]  # "{namespace}id"
        if link_ids and link_ids[0] in path_of_link:
            yield sheet.get("name", ""), path_of_link[link_ids[0]]


def _check_sheet(xml: IO[bytes], sheet_name: str, max_cells: int) -> None:
    """Refuse a sheet that has too many values, a stray cell, or too large a rectangle around its values."""
    too_large = (
        f"the sheet {sheet_name!r} is over the limit of {max_cells:,} cells; save it as CSV, or set --memory to "
        f"{limits.MEMORY_PER_SHEET_CELL} bytes a cell"
    )
    extents = []
    n_values_so_far = 0
    for n_values, last_reference in _scan_rows(xml):
        n_values_so_far += n_values
        if n_values_so_far > max_cells:
            raise ValueError(too_large)
        if last_reference is not None:
            letters = last_reference["letters"].decode()
            extents.append(RowExtent(n_values, int(last_reference["row"]), _column_number(letters), letters))
    if not extents:
        return

    area = max(extent.last_column for extent in extents) * extents[-1].row
    _refuse_stray_cell(extents, area, sheet_name)
    if area > max_cells:
        raise ValueError(too_large)


def _refuse_stray_cell(extents: list[RowExtent], area: int, sheet_name: str) -> None:
    """If the rectangle around all values is much larger than the table itself, name the cell that lies farthest out.

    The table is as wide as its fullest row, or as far as a typical row reaches. It ends with the last row that holds
    several values, since a row with only one may be the stray.
    """
    most_values = max(extent.n_values for extent in extents)
    typical_last_column = statistics.median_low(extent.last_column for extent in extents)
    table_width = max(most_values, typical_last_column)
    min_values_in_table_row = min(most_values, 2)  # 1 for a table of one column
    table_height = max(extent.row for extent in extents if extent.n_values >= min_values_in_table_row)
    if area <= max(HARMLESS_AREA, MAX_AREA_RATIO * table_width * table_height):
        return

    def distance(extent: RowExtent) -> float:
        return max(extent.last_column / table_width, extent.row / table_height)

    stray = max(extents, key=distance)
    raise ValueError(
        f"cell {stray.last_letters}{stray.row} of the sheet {sheet_name!r} lies far outside the table; "
        "delete it, or name another --sheet"
    )


def _column_number(letters: str) -> int:
    """Give 1 for "A", 26 for "Z" and 27 for "AA"."""
    number = 0
    for letter in letters:
        number = 26 * number + (ord(letter) - ord("A") + 1)
    return number


def _scan_rows(xml: IO[bytes]) -> Iterator[tuple[int, re.Match[bytes] | None]]:
    """For each row that holds values, give their number and the reference of the last one, if it has a reference.

    A cell that has only a style is written <c .../>, without a closing tag. So the closing tags count the values.
    """
    prefix = b""  # Some programs write <x:row> and <x:c>.
    unfinished_row = b""
    while piece := xml.read(PIECE_BYTES):
        prefixed_root = re.search(rb"<(\w+:)worksheet\b", piece[:ROOT_SEARCH_BYTES])
        if prefixed_root is not None:
            prefix = prefixed_root[1]
        row_end = b"</" + prefix + b"row>"
        cell_start = b"<" + prefix + b"c "
        cell_end = b"</" + prefix + b"c>"

        carried_over = unfinished_row[-PIECE_BYTES:]  # no more, or XML without row ends would pile up
        *rows, unfinished_row = (carried_over + piece).split(row_end)
        for row in rows:
            n_values = row.count(cell_end)
            if n_values > 0:
                yield n_values, _last_reference(row, cell_start, cell_end)


def _last_reference(row: bytes, cell_start: bytes, cell_end: bytes) -> re.Match[bytes] | None:
    """Find the reference, such as r="B2", in the opening tag of the last cell of a row that holds a value."""
    tag_start = row.rfind(cell_start, 0, row.rfind(cell_end))
    if tag_start < 0:
        return None
    tag_end = row.find(b">", tag_start)
    return _CELL_REFERENCE.search(row, tag_start, tag_end)
