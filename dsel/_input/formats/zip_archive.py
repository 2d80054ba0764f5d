"""Look into a zip archive. It may be a mere wrapper around a file, or a format of its own such as .xlsx or .npz."""

import io
import zipfile


def is_zip(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def open_zip(data: bytes) -> zipfile.ZipFile:
    return zipfile.ZipFile(io.BytesIO(data))


def member_names(archive: zipfile.ZipFile) -> list[str]:
    """List the files in an archive, without its folders and without the hidden files that macOS adds."""
    return [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
