"""Files as a Table. The format is told from the content, so standard input and odd suffixes work too."""

import bz2
import dataclasses
import datetime
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from dsel._extras import require
from dsel._input import on_disk
from dsel._input.delimited import decode, read_delimited
from dsel._input.frames import as_column, as_table, from_objects
from dsel._input.grid import HEAD, Row, read_grid
from dsel._input.hints import Hints
from dsel._input.table import Names, Table, listed

NPY, BED = b"\x93NUMPY", b"\x6c\x1b\x01"
_UNPACK: dict[bytes, Callable[[bytes], bytes]] = {
    b"\x1f\x8b": gzip.decompress,
    **{b"BZh%d1AY&SY" % level: bz2.decompress for level in range(1, 10)},
    b"\xfd7zXZ\x00": lzma.decompress,
    b"\x28\xb5\x2f\xfd": lambda data: _arrow("").input_stream(_arrow("").py_buffer(data), "zstd").read(),
}


def read(path: str | os.PathLike[str], hints: Hints, spaces: bool = True) -> Table:
    """Read a file, or standard input for "-". Errors start with the file's name."""
    try:
        if path == "-":
            return _from_bytes(sys.stdin.buffer.read(), hints, spaces)
        with open(path, "rb") as file:
            start = file.peek(8)
            if start.startswith(BED):
                return on_disk.read_bed(Path(path))
            if start.startswith(NPY) and Path(path).is_file():
                return on_disk.read_npy(Path(path))
            return _from_bytes(file.read(), hints, spaces)
    except ValueError as error:
        raise ValueError(f"{'standard input' if path == '-' else path}: {error}") from error
    except (EOFError, gzip.BadGzipFile, lzma.LZMAError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(f"{path}: the file is damaged or cut short ({error}); copy or save it again") from error


def _from_bytes(data: bytes, hints: Hints, spaces: bool) -> Table:
    for magic, unpack in _UNPACK.items():
        if data.startswith(magic):
            return _from_bytes(unpack(data), hints, spaces)
    if data.startswith(b"PAR1") and data.endswith(b"PAR1"):
        return _read_parquet(data)
    if data.startswith(NPY):
        return on_disk.table_of(np.load(io.BytesIO(data)))
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return _read_workbook(data, hints)
    if data.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        members = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
        if "[Content_Types].xml" in members or "mimetype" in members:
            return _read_workbook(data, hints)
        if all(name.endswith(".npy") for name in members):
            return _read_npz(data, hints)
        if len(members) > 1:
            raise ValueError(f"the archive holds several files ({listed(members)}); unpack the one to read")
        return _from_bytes(archive.read(members[0]), hints, spaces)
    text, notes = decode(data, hints)
    del data
    is_arff = re.match(r"(?:\s|%[^\n\r]*+)*+@relation\s", text, re.IGNORECASE)
    table = _read_arff(text) if is_arff else read_delimited(text, hints, spaces)
    table.notes[:0] = notes
    return table


def _arrow(module: str) -> Any:
    return require(f"pyarrow{module}", "files", "Reading this file")


def _read_parquet(data: bytes) -> Table:
    arrow = _arrow(".parquet").ParquetFile(io.BytesIO(data)).read()
    index = [name for name in arrow.column_names if re.fullmatch(r"__index_level_\d+__", name)]
    table = as_table(arrow.drop_columns(index))
    if index:
        table.notes.append("The unnamed pandas index stored in the file was not read as a column.")
    return table


def _read_npz(data: bytes, hints: Hints) -> Table:
    arrays = dict(np.load(io.BytesIO(data)))
    if {"format", "shape", "data"} <= arrays.keys():
        return as_table(require("scipy.sparse", "sklearn", "Reading a sparse matrix").load_npz(io.BytesIO(data)))
    target = hints.target if hints.target in arrays else next((n for n in ("y", "Y") if n in arrays), None)
    matrices = [name for name, array in arrays.items() if array.ndim == 2 and name != target]
    if not matrices:
        return as_table(arrays)
    if len(matrices) > 1 and "X" not in matrices:
        raise ValueError(f"the file holds several matrices ({listed(matrices)}); name the one to read X")
    table = as_table(arrays.pop("X" if "X" in matrices else matrices[0]))
    if target is not None:
        table.target, table.target_name = as_column(target, arrays.pop(target)), target
    for key in ("names", "feature_names", "columns"):
        if key in arrays and arrays[key].shape == (table.names.width,):
            table.names = Names(table.names.width, arrays.pop(key).astype(str).tolist())
    if arrays:
        table.notes.append(f"Arrays in the file that were not used: {listed(list(arrays))}.")
    return table


def _read_arff(text: str) -> Table:
    arff = require("arff", "files", "Reading ARFF")
    try:
        content = arff.loads(re.sub(r"\r\n?", "\n", text))
    except arff.ArffException as error:
        raise ValueError(f"not valid ARFF: {error}") from error
    names, kinds = zip(*content["attributes"], strict=True)
    values = list(zip(*content["data"], strict=True)) or [()] * len(names)
    columns = {j: from_objects(values[j], categorical=isinstance(kind, list)) for j, kind in enumerate(kinds)}
    return Table.of_columns(len(content["data"]), Names(len(names), list(names)), columns)


def _read_workbook(data: bytes, hints: Hints) -> Table:
    calamine = require("python_calamine", "files", "Reading a workbook")
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        if hints.sheet is not None and hints.sheet not in book.sheet_names:
            raise ValueError(f"no sheet is named {hints.sheet!r}; the sheets are {listed(book.sheet_names)}")
        visible = [sheet.name for sheet in book.sheets_metadata if sheet.visible == calamine.SheetVisibleEnum.Visible]
        sheets = [book.get_sheet_by_name(name) for name in ([hints.sheet] if hints.sheet else visible)]
    except calamine.CalamineError as error:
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
        table.notes.insert(0, f"Read the sheet {sheet.name!r}, one of {len(sheets)}. Use --sheet for another.")
    return table


def _field(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    if isinstance(cell, datetime.timedelta):
        return str(cell.total_seconds())
    return str(cell)
