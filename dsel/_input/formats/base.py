"""The record that describes a file format: how to recognise it, and how to read it."""

import enum
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from dsel._extras import require
from dsel._input.read_options import ReadOptions
from dsel._input.table import Table

START_LENGTH = 1 << 16  # The start of a file, by which its format is told, is at most this many bytes or characters.


class Content(enum.Enum):
    """The form in which a format is handed a file: the first argument of its `recognise` and of its `read`."""

    FOLDER = enum.auto()  # Both get the `Path` of a folder.
    PATH = enum.auto()  # `recognise` gets the file's first bytes, and `read` gets its `Path`, to open it itself.
    BYTES = enum.auto()  # Both get all the bytes, with any compression undone.
    TEXT = enum.auto()  # Both get a `FileText`.


class FileText(NamedTuple):
    """The whole text of a file, unpacked and decoded."""

    text: str
    # False where a blank is more likely part of a value, as in a file of classes such as "not ill".
    blanks_may_separate: bool


class Transpose(enum.Enum):
    """How a format takes --transpose, which says that the samples run across the file instead of down it."""

    AFTER_READING = enum.auto()  # `read` ignores the option, and the table that it returns is transposed.
    BY_READER = enum.auto()  # `read` obeys the option itself.
    REFUSED = enum.auto()  # The format fixes which way the samples run, so the option is an error.


@dataclass(frozen=True, kw_only=True)
class Format:
    """A file format. The type of the content that its functions take depends on `content`, and so is `Any` here."""

    name: str  # It completes the message "Reading ... needs pyarrow", as "Parquet" and "a workbook" do.
    content: Content
    recognise: Callable[[Any, ReadOptions], bool]
    # It raises ValueError for content that it cannot use, and EOFError for a file that is damaged or cut short.
    read: Callable[[Any, ReadOptions], Table]
    transpose: Transpose = Transpose.AFTER_READING
    extra: str | None = None  # The extra in pyproject.toml that installs the libraries that `read` needs.
    has_layers: bool = False  # Whether `read` obeys --layer. Otherwise that is an error.
    obeys_missing: bool = False  # Whether `read` applies --missing. Otherwise that is done to the table it returns.

    # The last two fields concern only formats whose content is a PATH.
    # A compressed file and standard input have no path to open. Their bytes are given to `read_without_path`.
    # If that is None, they are written to a temporary file for `read`.
    read_without_path: Callable[[bytes, ReadOptions], Table] | None = None
    # Whether the first bytes settle the format, even if the file also looks like one that `unsupported.py` refuses.
    overrules_refusal: bool = False

    def import_library(self, module: str) -> Any:
        """Import an optional library for `read`. If it is not installed, the error names the extra that brings it."""
        return require(module, self.extra or "all", f"Reading {self.name}")


def starts_with(pattern: bytes) -> Callable[[bytes, ReadOptions], bool]:
    """Make the `recognise` of a format whose first bytes match a regular expression."""

    def recognise(data: bytes, options: ReadOptions) -> bool:
        return re.match(pattern, data) is not None

    return recognise
