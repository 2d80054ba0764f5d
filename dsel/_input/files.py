"""Files as a Table. The format is told from the content, so standard input and odd suffixes work too."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from dsel._extras import require
from dsel._input import limits
from dsel._input.formats import annotated, arff, arrays, parquet, surveys, workbook
from dsel._input.formats.plink import bed
from dsel._input.formats.unsupported import refuse_known
from dsel._input.frames import from_objects
from dsel._input.read_options import ReadOptions
from dsel._input.table import ROW_NAMES, Table, listed
from dsel._input.text.delimited import decode, read_delimited

NPY, BED, HDF5, ZIP = b"\x93NUMPY", b"\x6c\x1b\x01", b"\x89HDF\r\n", b"PK\x03\x04"
START = 1 << 16  # bytes that tell the format
AT_ONCE = 1 << 24  # bytes that are unpacked between checks of the size
MOST_LAYERS = 4  # of compression; an archive can hold itself
_SURVEYS = {"sav": rb"\$FL[23]", "dta": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01"}
_PACKED: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ\x00": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda file: require("pyarrow", "files", "Reading zstd").input_stream(file, "zstd"),
}


def read(path: str | os.PathLike[str], hints: ReadOptions, spaces: bool = True) -> Table:
    """Read a file, or standard input for "-". Errors start with the file's name."""
    try:
        if path == "-":
            table = _from_bytes(_unpacked(sys.stdin.buffer, Path(), hints), hints, spaces)
        else:
            table = _from_path(Path(path), hints, spaces)
    except ValueError as error:
        raise ValueError(f"{'standard input' if path == '-' else path}: {error}") from error
    except (EOFError, gzip.BadGzipFile, lzma.LZMAError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(f"{path}: the file is damaged or cut short ({error}); copy or save it again") from error
    table.file = os.fspath(path)
    return table


def _from_path(path: Path, hints: ReadOptions, spaces: bool) -> Table:
    if path.is_dir():
        refuse_known(b"", path)
        if not any(re.search(r"\.(parquet|parq|pq)$", file.name) for file in path.rglob("*")):
            raise ValueError("this is a folder with no Parquet files; name the file to read")
        return _turned(parquet.read_folder(path), hints)
    with path.open("rb") as file:
        if path.is_file():
            start = file.peek(START)
            if start.startswith(NPY):
                return arrays.read_npy(path, hints)
            if start.startswith(BED):
                return _unturned(bed.read_bed(path), hints)
            refuse_known(start, path)
            if reader := _by_library(start, hints):
                return reader(path)
            limits.check_bytes(path.stat().st_size, arrays.ARRAY_COST)
        return _from_bytes(_unpacked(file, path, hints), hints, spaces)


def _by_library(start: bytes, hints: ReadOptions) -> Callable[[Path], Table] | None:
    """The reader, for a format whose library opens the file itself."""
    if start.startswith(HDF5):
        return lambda path: _unturned(annotated.read_h5ad(path), hints)
    kind = next((kind for kind, magic in _SURVEYS.items() if re.match(magic, start)), None)
    return (lambda path: _turned(surveys.read_survey(path, kind, hints), hints)) if kind else None


def _unpacked(file: Any, path: Path, hints: ReadOptions) -> bytes:
    """The content below all compression."""
    packed = 0
    for _ in range(MOST_LAYERS):
        content = io.BytesIO()
        while piece := file.read(AT_ONCE):
            if not content.tell():
                refuse_known(piece[:START], path)
            size = content.tell() + len(piece)
            limits.check_unpacked(size, packed or size, hints, limits.BYTES_PER_BYTE if packed else arrays.ARRAY_COST)
            content.write(piece)
        data = content.getvalue()
        packed = packed or len(data)
        if opener := next((opener for magic, opener in _PACKED.items() if data.startswith(magic)), None):
            file = opener(io.BytesIO(data))
        elif data.startswith(ZIP) and _kind_of_archive(archive := zipfile.ZipFile(io.BytesIO(data))) is None:
            if len(members := _members(archive)) != 1:
                raise ValueError(f"the archive holds several files ({listed(members)}); unpack the one to read")
            file, path = archive.open(members[0]), Path(members[0])
        else:
            return data
    raise ValueError(f"it is compressed more than {MOST_LAYERS - 1} times over; unpack it first")


def _members(archive: zipfile.ZipFile) -> list[str]:
    return [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]


def _kind_of_archive(archive: zipfile.ZipFile) -> str | None:
    members = _members(archive)
    if "[Content_Types].xml" in members or "mimetype" in members:
        return "workbook"
    return "npz" if all(name.endswith(".npy") for name in members) else None


def _from_bytes(data: bytes, hints: ReadOptions, spaces: bool) -> Table:
    if data.startswith(b"PAR1") and data.endswith(b"PAR1"):
        return _turned(parquet.read_file(data), hints)
    if data.startswith(NPY):
        array = np.load(io.BytesIO(data))
        return arrays.table_of(array.T if hints.transpose else array)
    if data.startswith(b"MATLAB 5.0"):
        return arrays.read_mat(data, hints)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return workbook.read_workbook(data, hints)
    if data.startswith(BED):
        raise ValueError("a PLINK .bed is read in place; unpack it beside its .bim and .fam, and give its path")
    if data.startswith(ZIP):
        archive = zipfile.ZipFile(io.BytesIO(data))
        limits.check_unpacked(sum(own.file_size for own in archive.infolist()), len(data), hints, arrays.ARRAY_COST)
        return (arrays.read_npz if _kind_of_archive(archive) == "npz" else workbook.read_workbook)(data, hints)
    if reader := _by_library(data[:START], hints):
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            (copy := Path(folder, "table")).write_bytes(data)
            return reader(copy)
    limits.check_bytes(len(data))
    text, notes = decode(data, hints)
    del data
    if arff.is_arff(text):
        table = _turned(arff.read_arff(text), hints)
    elif hints.delimiter is None and arrays.is_libsvm(text[:START]):
        table = _unturned(arrays.read_libsvm(text.encode()), hints)
    else:
        table = read_delimited(text, hints, spaces)
    table.notes[:0] = notes
    return table


def _turned(table: Table, hints: ReadOptions) -> Table:
    """Typed columns, transposed if that is asked for. One column of text, or the row names, gives the names."""
    if not hints.transpose:
        return table
    samples = [j for j in range(table.names.width) if j not in table.labels and j not in table.no_candidates]
    others = sorted(set(range(table.names.width)) - set(samples))
    if not samples:
        raise ValueError("--transpose needs a column of numbers for each sample, and this file has none")
    names = table.row_labels.get(ROW_NAMES) or (table.column(others.pop(0)) if others else None)
    turned = Table.of_matrix(
        np.stack([table.column(j).values for j in samples]), names and list(map(str, names.as_list()))
    )
    turned.row_labels[ROW_NAMES] = from_objects(table.names.of(samples), categorical=True)
    if others:
        turned.notes.append(f"Read as annotation, not as samples: {listed(table.names.of(others))}.")
    return turned


def _unturned(table: Table, hints: ReadOptions) -> Table:
    if hints.transpose:
        raise ValueError("this format says itself which way the samples run; leave out --transpose")
    return table
