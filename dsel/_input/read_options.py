"""What the user can say about how a file is to be read."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Literal

from dsel._options import check_one_of, check_real_number, check_whole_number

MAX_HEADER_ROWS = 50  # the hundred rows that are searched for the header must also show some data


@dataclass(frozen=True)
class ReadOptions:
    """The options for reading a file. Where one is None, the reader works it out from the file.

    Each field is filled from the command's option of the same name, and is listed in its JSON output.
    """

    target: str | None = None  # The name of the class. It also helps to find the header and the sheet.
    header: bool | None = None  # whether the first row holds the names of the columns
    skip_rows: int | None = None  # the number of lines above the table, such as a title
    delimiter: str | None = None  # what separates the fields of a line
    encoding: str | None = None  # of the text, such as "cp1252"
    decimal: str | None = None  # the decimal mark: "." or ","
    missing: Sequence[str] = ()  # further spellings of a missing value
    not_missing: Sequence[str] = ()  # spellings that dsel would take as missing, but that are classes or levels
    sheet: str | None = None  # the name of the sheet to read from a workbook
    layer: str | None = None  # the name of the layer to read from an AnnData, or "raw"
    categorical: Sequence[Hashable] = ()  # columns that keep their spelling, since 1.1 and 1.10 may be two codes
    header_rows: int | None = None  # the number of rows that the header takes
    transpose: bool = False  # whether the samples run across the file instead of down it
    id: str | Literal[False] | None = None  # what matches the rows to those of other files. False is their position
    memory: int | None = None  # in bytes. If it is more than the usual limits on a file's size allow, it raises them.
    # Which variants of a genotype file to keep. `formats/variant_filter.py` parses these.
    chr: Sequence[str] | None = None
    region: Sequence[str] | None = None
    extract: str | Sequence[str] | None = None  # the path of a file of IDs, or the IDs
    maf: float | None = None

    @property
    def variant_filters(self) -> dict[str, object]:
        """The filters on variants that were given, by the names of their options."""
        filters = {"chr": self.chr, "region": self.region, "extract": self.extract, "maf": self.maf}
        return {name: value for name, value in filters.items() if value is not None}

    def __post_init__(self) -> None:
        """Refuse options with which no file could be read."""
        if self.skip_rows is not None:
            check_whole_number("skip_rows (--skip-rows)", self.skip_rows, 0)
        if self.header_rows is not None:
            check_whole_number("header_rows (--header-rows)", self.header_rows, 1, MAX_HEADER_ROWS)
        check_one_of("decimal", self.decimal, (".", ",", None))
        if self.maf is not None:
            check_real_number("maf (--maf)", self.maf, 0, 0.5, ends_allowed=True)
