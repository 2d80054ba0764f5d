"""What the user can say about a file."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class ReadOptions:
    """None means work it out."""

    target: str | None = None
    header: bool | None = None
    skip_rows: int | None = None
    delimiter: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    missing: Sequence[str] = ()
    sheet: str | None = None
    categorical: Sequence[Any] = ()  # these keep their spelling: 1.1 and 1.10 may be two codes
    header_rows: int | None = None
    transpose: bool = False
    id: str | None = None  # the columns that match rows to those of a class file
    memory: int | None = None  # if more than the usual limits allow, it raises them
