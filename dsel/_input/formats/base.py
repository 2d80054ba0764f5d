"""What the readers of several formats share."""

import io
import zipfile

from dsel._input.read_options import ReadOptions

START_LENGTH = 1 << 16  # The start of a file, by which its format is told, is at most this many bytes or characters.


def refuse_transpose(options: ReadOptions) -> None:
    if options.transpose:
        raise ValueError("this format says itself which way the samples run; leave out --transpose")


def is_zip(data: bytes) -> bool:
    """A zip archive may be a mere wrapper around a file, or a format of its own such as .xlsx or .npz."""
    return data.startswith(b"PK\x03\x04")


def member_names(data: bytes) -> list[str]:
    """List the files in a zip archive, without its folders and without the hidden files that macOS adds."""
    names = zipfile.ZipFile(io.BytesIO(data)).namelist()
    return [name for name in names if not name.endswith("/") and "__MACOSX" not in name]
