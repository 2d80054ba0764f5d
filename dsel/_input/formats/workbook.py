"""Excel and OpenDocument workbooks."""

import dataclasses
import datetime
import io
import re
import statistics
import zipfile
from collections.abc import Iterator
from typing import IO, Any
from xml.etree import ElementTree

from dsel._extras import require
from dsel._input import limits
from dsel._input.formats.base import Content, Format, Transpose
from dsel._input.formats.zip_archive import is_zip, member_names, open_zip
from dsel._input.notes import Note
from dsel._input.read_options import ReadOptions
from dsel._input.table import Table, listed
from dsel._input.text.grid import read_grid
from dsel._input.text.header import HEAD, Row
from dsel._input.with_notes import with_notes

AT_ONCE = 1 << 22  # bytes of a sheet's XML
SMALL_AREA, STRAY_AREA = 100_000, 4  # cells that cost little; beyond them, times the table's own area
_CELL = re.compile(rb'\br="([A-Z]+)(\d+)"')


def read_workbook(data: bytes, hints: ReadOptions) -> Table:
    calamine = require("python_calamine", "files", "Reading a workbook")
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        if hints.sheet is not None and hints.sheet not in book.sheet_names:
            raise ValueError(f"no sheet is named {hints.sheet!r}; the sheets are {listed(book.sheet_names)}")
        visible = [sheet.name for sheet in book.sheets_metadata if sheet.visible == calamine.SheetVisibleEnum.Visible]
        wanted = [hints.sheet] if hints.sheet else visible
        _check_sheets(data, wanted, hints)
        sheets = list(map(book.get_sheet_by_name, wanted))
    except (calamine.CalamineError, ElementTree.ParseError) as error:
        raise ValueError(f"the workbook cannot be read ({error}); save it again as xlsx or CSV") from error
    sheets = [sheet for sheet in sheets if sheet.height]
    if not sheets:
        raise ValueError("the workbook has no rows; check --sheet")

    def promise(sheet: Any) -> tuple[bool, bool]:
        cells = {_field(cell).strip() for row in sheet.to_python(nrows=HEAD) for cell in row}
        return hints.target in cells, min(sheet.height, sheet.width) > 1

    sheet = max(sheets, key=promise)
    cells, (top, left) = sheet.to_python(), sheet.start
    for (first, column), (last, _) in sheet.merged_cell_ranges or ():  # such a cell shows in each of its rows
        if first >= top and 0 <= column - left < sheet.width:
            for row in cells[first - top + 1 : last - top + 1]:
                row[column - left] = cells[first - top][column - left]
    rows = (Row(top + 1 + i, list(map(_field, row))) for i, row in enumerate(cells))
    table = read_grid(rows, dataclasses.replace(hints, decimal=hints.decimal or "."))
    if len(sheets) > 1:
        return with_notes(
            table,
            (
                Note("sheet-chosen", f"Read the sheet {sheet.name!r}, one of {len(sheets)}. Use --sheet for another."),
                *table.notes,
            ),
        )
    return table


def _field(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    if isinstance(cell, datetime.timedelta):
        return str(cell.total_seconds())
    return str(cell)


def _check_sheets(data: bytes, names: list[str], hints: ReadOptions) -> None:
    """A sheet is loaded as the rectangle around its cells, so that of an xlsx is measured first."""
    archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(b"PK") else None
    if archive is None or not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= set(archive.namelist()):
        return
    book, links = (ElementTree.fromstring(archive.read(f"xl/{n}")) for n in ("workbook.xml", "_rels/workbook.xml.rels"))
    paths = {link.get("Id"): "xl/" + link.get("Target", "").removeprefix("/").removeprefix("xl/") for link in links}
    most = max(limits.MAX_SHEET_CELLS, (hints.memory or 0) // limits.MEMORY_PER_SHEET_CELL)
    for sheet in book.iterfind(".//{*}sheet"):
        path = next((paths.get(value) for key, value in sheet.items() if key.endswith("}id")), None)
        if sheet.get("name") in names and path in archive.namelist():
            with archive.open(path) as xml:
                _check_sheet(xml, sheet.get("name", ""), most)


def _check_sheet(xml: IO[bytes], name: str, most: int) -> None:
    too_large = (
        f"the sheet {name!r} is over the limit of {most:,} cells; save it as CSV, or set --memory to "
        f"{limits.MEMORY_PER_SHEET_CELL} bytes a cell"
    )
    ends, total = [], 0  # each row's number of cells, and the column and row of its last
    for filled, last in _rows(xml):
        if (total := total + filled) > most:
            raise ValueError(too_large)
        if last:
            column = sum((letter - ord("@")) * 26**place for place, letter in enumerate(last[1][::-1]))
            ends.append((filled, column, int(last[2]), last[1].decode()))
    if not ends:
        return
    fullest = max(filled for filled, *_ in ends)
    width = max(fullest, statistics.median_low(column for _, column, *_ in ends))
    height = max(row for filled, _, row, _ in ends if filled >= min(fullest, 2))
    area = max(column for _, column, _, _ in ends) * ends[-1][2]
    if area > max(SMALL_AREA, STRAY_AREA * width * height):
        _, _, row, letters = max(ends, key=lambda end: max(end[1] / width, end[2] / height))
        raise ValueError(
            f"cell {letters}{row} of the sheet {name!r} lies far outside the table; delete it, or name another --sheet"
        )
    if area > most:
        raise ValueError(too_large)


def _rows(xml: IO[bytes]) -> Iterator[tuple[int, re.Match[bytes] | None]]:
    """For each row that holds values: how many, and the reference of the last if it has one."""
    rest, prefix = b"", b""  # some programs write <x:row>
    while piece := xml.read(AT_ONCE):
        prefix = found[1] if (found := re.search(rb"<(\w+:)worksheet\b", piece[:4096])) else prefix
        *rows, rest = (rest[-AT_ONCE:] + piece).split(b"</" + prefix + b"row>")
        for row in rows:
            if filled := row.count(closing := b"</" + prefix + b"c>"):
                start = row.rfind(b"<" + prefix + b"c ", 0, row.rfind(closing))
                yield filled, _CELL.search(row, start, row.find(b">", start)) if start >= 0 else None


def is_workbook(data: bytes, options: ReadOptions) -> bool:
    if is_zip(data):
        return bool({"[Content_Types].xml", "mimetype"} & set(member_names(open_zip(data))))
    return data.startswith(b"\xd0\xcf\x11\xe0")


FORMAT = Format(
    name="a workbook",
    content=Content.BYTES,
    recognise=is_workbook,
    read=read_workbook,
    transpose=Transpose.BY_READER,
    extra="files",
)
