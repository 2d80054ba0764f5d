"""Read a file as a Table: unpack it, find its format in `formats/registry.py`, and let that format read it.

The format is told from the content and not from the file's name, so standard input and odd suffixes work too.

Formats that dsel knows but does not read are listed in `formats/unsupported.py`, with advice on converting them.
`refuse_unsupported` is called here for a folder or a file, and by `unpack` for a stream and for all that it unpacks.
"""

import functools
import os
import sys
import tempfile
from pathlib import Path
from typing import IO

from dsel._input import limits
from dsel._input.formats.base import START_LENGTH
from dsel._input.formats.registry import BYTES_FORMATS, FOLDER_FORMATS, PATH_FORMATS, TEXT_FORMATS, Format
from dsel._input.formats.unsupported import refuse_unsupported
from dsel._input.missing_values import with_codes_as_missing
from dsel._input.read_options import ReadOptions
from dsel._input.table import Table
from dsel._input.text.decoding import decode
from dsel._input.text.delimited import read_delimited
from dsel._input.transposing import transpose_table
from dsel._input.unpacking import DAMAGE_ERRORS, unpack

STANDARD_INPUT = "-"  # in place of a path
NO_PATH = Path()  # standard input has no name, so only its content can show an unsupported format


def read_table(path: str | os.PathLike[str], options: ReadOptions, *, blanks_may_separate: bool = True) -> Table:
    """Read a file or a folder, or standard input if the path is "-". Errors start with the file's name.

    `blanks_may_separate` says whether runs of blanks may be taken for the separator of a text file. It is turned off
    for a class file, whose single column may hold values such as "not ill".
    """
    name = "standard input" if path == STANDARD_INPUT else path
    try:
        if path == STANDARD_INPUT:
            table = _read_stream(sys.stdin.buffer, NO_PATH, options, blanks_may_separate)
        elif Path(path).is_dir():
            table = _read_folder(Path(path), options)
        else:
            table = _read_file(Path(path), options, blanks_may_separate)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error
    except DAMAGE_ERRORS as error:
        raise ValueError(f"{name}: the file is damaged or cut short ({error}); copy or save it again") from error
    except Exception as error:
        if not limits.may_come_of_lack_of_memory(error):
            raise
        raise ValueError(f"{name}: {limits.out_of_memory(error)}") from error
    return table.replace(file=os.fspath(path), read_options=options)


def _read_folder(path: Path, options: ReadOptions) -> Table:
    refuse_unsupported(b"", path)  # a folder has no first bytes, so only its name counts
    folder_format = _find_format(FOLDER_FORMATS, path, options)
    if folder_format is None:
        names = " or ".join(candidate.name for candidate in FOLDER_FORMATS)
        raise ValueError(f"this is a folder with no {names} files; name the file to read")
    return _read_as(folder_format, path, options)


def _read_file(path: Path, options: ReadOptions, blanks_may_separate: bool) -> Table:
    """Hand the path to a format that opens files itself, or else read the file whole."""
    with path.open("rb") as stream:
        is_pipe = not path.is_file()
        if is_pipe:  # It has no size, and it cannot be opened a second time.
            return _read_stream(stream, path, options, blanks_may_separate)

        start = stream.peek(START_LENGTH)
        path_format = _find_format(PATH_FORMATS, start, options)
        # A refusal may rest on the suffix alone. First bytes such as those of a .npy file are surer evidence than that.
        if path_format is None or not path_format.overrules_refusal:
            refuse_unsupported(start, path)
        if path_format is not None:
            return _read_as(path_format, path, options)

        # An array needs the least memory for its size. If this turns out to be text, it is checked again as such.
        limits.check_fits_in_memory(path.stat().st_size, limits.MEMORY_PER_ARRAY_BYTE)
        return _read_stream(stream, path, options, blanks_may_separate)


def _read_stream(stream: IO[bytes], path: Path, options: ReadOptions, blanks_may_separate: bool) -> Table:
    """Read a stream to its end and unpack it. Then try the binary formats, and after them the text formats."""
    data = unpack(stream, path, options)
    if bytes_format := _find_format(BYTES_FORMATS, data, options):
        return _read_as(bytes_format, data, options)
    if path_format := _find_format(PATH_FORMATS, data[:START_LENGTH], options):
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            copy = Path(folder, "table")
            copy.write_bytes(data)
            return _read_as(path_format, copy, options)

    limits.check_fits_in_memory(len(data), limits.MEMORY_PER_TEXT_BYTE)
    text, encoding_notes = decode(data, options.encoding)
    del data  # The bytes take as much memory as the text, and parsing needs that room.
    read = functools.partial(read_delimited, spaces=blanks_may_separate)
    delimited = Format("delimited text", lambda text, options: True, read, {"transpose", "missing"})
    table = _read_as(_find_format(TEXT_FORMATS, text, options) or delimited, text, options)
    return table.replace(notes=(*encoding_notes, *table.notes))


def _find_format(formats: list[Format], content: Path | bytes | str, options: ReadOptions) -> Format | None:
    return next((candidate for candidate in formats if candidate.recognise(content, options)), None)


def _read_as(file_format: Format, content: Path | bytes | str, options: ReadOptions) -> Table:
    """Read the content, and do what the options ask for, as far as the format's reader has not."""
    table = file_format.read(content, options)
    if options.layer is not None and "layer" not in file_format.handles:
        raise ValueError(f"{file_format.name} has no layers; leave out --layer")
    if options.transpose and "transpose" not in file_format.handles:
        table = transpose_table(table)
    return table if "missing" in file_format.handles else with_codes_as_missing(table, options.missing)
