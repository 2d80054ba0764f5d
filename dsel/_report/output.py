"""Writing a file whole or not at all."""

import os
import shutil
import uuid
from pathlib import Path

from dsel._typing import FilePath


def write_or_return(text: str, path: FilePath | None) -> str | None:
    """Write the text to `path` as UTF-8. If there is no path, return the text instead."""
    if path is None:
        return text
    write_whole(path, text.encode())
    return None


def write_whole(path: FilePath, content: bytes) -> None:
    """Write a file so that a failure, such as a full disk, leaves any earlier file of that name as it was.

    The content goes to a draft in the same folder, which then takes the file's place in one step.
    """
    destination = Path(path)
    if destination.exists() and not destination.is_file():
        # A pipe or a device must not be replaced.
        destination.write_bytes(content)
        return

    # If the path is a link, the file that it points at is replaced, so that the link keeps working.
    destination = destination.resolve()
    draft = destination.with_name(f".dsel-{uuid.uuid4().hex}")
    try:
        _write_to_disk(draft, content)
        if destination.exists():
            shutil.copymode(destination, draft)
        draft.replace(destination)
    except OSError as error:
        # The message should name the user's path, and not the draft.
        raise OSError(error.errno, error.strerror, os.fspath(path)) from error
    finally:
        draft.unlink(missing_ok=True)


def _write_to_disk(new_file: Path, content: bytes) -> None:
    """Create the file, and wait until its content has reached the disk."""
    with new_file.open("xb") as stream:
        stream.write(content)
        stream.flush()
        os.fsync(stream.fileno())
