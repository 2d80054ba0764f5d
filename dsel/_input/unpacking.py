"""Undo a file's compression: gzip, bzip2, xz, zstd, or a zip archive of one file.

A small file can unpack to more than the machine's memory. So it is unpacked in pieces, and its size is checked after
each piece.
"""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import Path
from typing import IO

from dsel._input import limits
from dsel._input.formats.base import START_LENGTH, is_zip, member_names
from dsel._input.formats.registry import BYTES_FORMATS
from dsel._input.formats.unsupported import refuse_unsupported
from dsel._input.notes import quoted_list
from dsel._input.read_options import ReadOptions

# What the decompressors raise for a file that is damaged or cut short.
DAMAGE_ERRORS = (EOFError, gzip.BadGzipFile, lzma.LZMAError, zipfile.BadZipFile, zlib.error)

PIECE_BYTES = 1 << 24  # A file is refused at most this many bytes after it has passed a limit.
MAX_LAYERS = 4  # The file itself is the first layer. There must be a limit, because an archive can hold itself.

ByteStream = IO[bytes] | io.BufferedIOBase


def unpack(stream: ByteStream, path: Path, options: ReadOptions) -> bytes:
    """Read a stream to its end, and give the bytes that lie below all layers of compression.

    Some formats are zip archives themselves, as a workbook is, and those stay packed.
    The suffix of `path` serves to refuse the formats that dsel does not read.
    """
    file_size = None  # that of the outermost layer, once it has been read
    for _ in range(MAX_LAYERS):
        data = _read_layer(stream, path, file_size, options)
        file_size = file_size or len(data)
        decompressor = _open_decompressor(data)
        if decompressor is not None:
            stream = decompressor
            continue
        if not is_zip(data):
            return data

        archive = zipfile.ZipFile(io.BytesIO(data))
        if any(candidate.recognise(data, options) for candidate in BYTES_FORMATS):
            unpacked_size = sum(member.file_size for member in archive.infolist())
            limits.check_unpacked_size(unpacked_size, len(data), options, limits.MEMORY_PER_ARRAY_BYTE)
            return data
        names = member_names(data)
        if len(names) != 1:
            raise ValueError(f"the archive holds several files ({quoted_list(names)}); unpack the one to read")
        stream = archive.open(names[0])
        path = Path(names[0])
    raise ValueError(f"it is compressed more than {MAX_LAYERS - 1} times over; unpack it first")


def _read_layer(stream: ByteStream, path: Path, file_size: int | None, options: ReadOptions) -> bytes:
    """Read one layer within the limits. `file_size` is None while the file itself is being read."""
    content = io.BytesIO()
    while piece := stream.read(PIECE_BYTES):
        is_first_piece = content.tell() == 0
        if is_first_piece:
            refuse_unsupported(piece[:START_LENGTH], path)
        size = content.tell() + len(piece)
        if file_size is None:
            limits.check_fits_in_memory(size, limits.MEMORY_PER_ARRAY_BYTE)
        else:
            limits.check_unpacked_size(size, file_size, options, limits.MEMORY_PER_TEXT_BYTE)
        content.write(piece)
    return content.getvalue()


def _open_decompressor(data: bytes) -> ByteStream | None:
    """Tell the kind of compression from the first bytes, and open a stream of what it holds. None if there is none."""
    if data.startswith(b"\x1f\x8b"):
        return gzip.open(io.BytesIO(data))
    if re.match(rb"BZh[1-9]1AY&SY", data):
        return bz2.open(io.BytesIO(data))
    if data.startswith(b"\xfd7zXZ\x00"):
        return lzma.open(io.BytesIO(data))
    if data.startswith(b"\x28\xb5\x2f\xfd"):
        import pyarrow  # late, since it is slow to import

        zstd_stream: ByteStream = pyarrow.input_stream(io.BytesIO(data), "zstd")
        return zstd_stream
    return None
