"""Excel and OpenDocument workbooks.

One sheet is chosen, its cells are written as text, and that text is read as the rows of a CSV file would be.
The sheets are python-calamine's objects. That library is imported only when it is used, so they are `Any` here.
"""

import dataclasses
import datetime
import io
from typing import Any
from xml.etree import ElementTree

from dsel._extras import require
from dsel._input.formats.base import is_zip, member_names
from dsel._input.formats.sheet_size import check_sheet_sizes
from dsel._input.notes import Note, quoted_list
from dsel._input.read_options import ReadOptions
from dsel._input.table import Table
from dsel._input.text.grid import read_grid
from dsel._input.text.rows import HEAD_ROWS, TextRow

XLS_START = b"\xd0\xcf\x11\xe0"  # Excel's old binary format. The newer formats are zip archives.
XLSX_MEMBER = "[Content_Types].xml"
OPEN_DOCUMENT_MEMBER = "mimetype"

EXACT_DIGITS_LIMIT = 1e15  # A spreadsheet keeps 15 digits of a number.


def is_workbook(data: bytes, options: ReadOptions) -> bool:
    if is_zip(data):
        members = member_names(data)
        return XLSX_MEMBER in members or OPEN_DOCUMENT_MEMBER in members
    return data.startswith(XLS_START)


def read_workbook(data: bytes, options: ReadOptions) -> Table:
    """Read the sheet that the user has named, or else the visible sheet that most likely holds the table."""
    sheets = [sheet for sheet in _load_sheets(data, options) if sheet.height > 0]
    if not sheets:
        raise ValueError("the workbook has no rows; check --sheet")
    sheet = _likeliest_sheet(sheets, options.target)

    first_row, _ = sheet.start  # counted from 0, while the rows that the user sees are counted from 1
    numbered_cells = enumerate(_cells_of(sheet), first_row + 1)
    rows = (TextRow(row_number, list(map(_as_field, cells))) for row_number, cells in numbered_cells)
    # `_as_field` writes numbers with a decimal point, so the decimal mark needs no guessing.
    table = read_grid(rows, dataclasses.replace(options, decimal=options.decimal or "."))
    if len(sheets) == 1:
        return table
    text = f"Read the sheet {sheet.name!r}, one of {len(sheets)}. Use --sheet for another."
    return table.replace(notes=(Note("sheet-chosen", text), *table.notes))


def _load_sheets(data: bytes, options: ReadOptions) -> list[Any]:
    """Load the sheet that the user has named, or else all visible sheets."""
    calamine = require("python_calamine", "files", "Reading a workbook")
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        if options.sheet is not None and options.sheet not in book.sheet_names:
            raise ValueError(f"no sheet is named {options.sheet!r}; the sheets are {quoted_list(book.sheet_names)}")
        if options.sheet:
            names = [options.sheet]
        else:
            names = [sheet.name for sheet in book.sheets_metadata if sheet.visible == calamine.SheetVisibleEnum.Visible]
        check_sheet_sizes(data, names, options)  # one stray cell far out would make a sheet fill the memory
        return [book.get_sheet_by_name(name, load_merged_cells=True) for name in names]
    except (calamine.CalamineError, ElementTree.ParseError) as error:
        raise ValueError(f"the workbook cannot be read ({error}); save it again as xlsx or CSV") from error


def _likeliest_sheet(sheets: list[Any], target: str | None) -> Any:
    """Prefer a sheet that has the name of the class near its top, then one of several rows and columns.

    Of sheets that are equally likely, the first is taken.
    """

    def likelihood(sheet: Any) -> tuple[bool, bool]:
        top_rows = sheet.to_python(nrows=HEAD_ROWS)
        top_fields = {_as_field(cell).strip().casefold() for row in top_rows for cell in row}
        could_be_a_table = sheet.height > 1 and sheet.width > 1
        return target is not None and target.casefold() in top_fields, could_be_a_table

    return max(sheets, key=likelihood)


def _cells_of(sheet: Any) -> list[list[object]]:
    """Give the rectangle around the sheet's values, row by row.

    A cell that is merged over several rows is stored only in the first. To the user it belongs to each, so it is
    copied down. A cell that is merged sideways is left alone: in a header, `text/header` spreads it.
    """
    cells: list[list[object]] = sheet.to_python()
    top, left = sheet.start
    merged_ranges = sheet.merged_cell_ranges or []  # None if the kind of workbook does not tell them
    for (range_top, range_left), (range_bottom, _) in merged_ranges:
        first_row = range_top - top
        last_row = range_bottom - top
        column = range_left - left
        if first_row >= 0 and 0 <= column < sheet.width:
            for row in cells[first_row + 1 : last_row + 1]:
                row[column] = cells[first_row][column]
    return cells


def _as_field(cell: object) -> str:
    """Write a cell as text. A sheet stores every number as a float, but the user typed 3 and not 3.0."""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < EXACT_DIGITS_LIMIT:
        return str(int(cell))
    if isinstance(cell, datetime.timedelta):
        return str(cell.total_seconds())  # a duration is a measurement
    return str(cell)
