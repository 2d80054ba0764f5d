"""How large a file that is read whole may be. Each check comes before the work that it guards."""

import os
import sys

from dsel._input.read_options import ReadOptions
from dsel._options import MAX_ROWS

ALWAYS_UNPACKED = 1 << 27  # bytes
MOST_EXPANSION = 200  # beyond those; sparse counts as text shrink about a hundredfold, and deflate at most 1,032-fold
BYTES_PER_BYTE = 6  # of memory, that reading takes for each byte of a file
MAX_LINE = 1 << 25  # characters: a million names of 32
MAX_FIELDS = 1 << 21  # in a line; each is a Python object for a while
MAX_CELLS = 25_000_000  # in a sheet
BYTES_PER_CELL = 120  # that reading a sheet takes
ON_DISK = "save the table as .npy, .bed or .h5ad, which are read in blocks"


def memory_at_hand() -> int:
    """The machine's memory, or less if the process is capped."""
    if sys.platform == "win32":
        return sys.maxsize
    import resource

    caps = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min([os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), *(cap for cap in caps if cap > 0)])


def check_bytes(size: int, cost: float = BYTES_PER_BYTE) -> None:
    """`cost` is the memory that each byte takes to read."""
    if size * cost > (at_hand := memory_at_hand()):
        raise ValueError(
            f"it holds more than {at_hand / cost / 1e6:,.0f} MB, the limit for a file that is read whole into "
            f"{at_hand / 1e9:,.1f} GB of memory; {ON_DISK}"
        )


def check_unpacked(size: int, packed: int, hints: ReadOptions, cost: float = BYTES_PER_BYTE) -> None:
    check_bytes(size, cost)
    if size > (limit := max(ALWAYS_UNPACKED, MOST_EXPANSION * packed, (hints.memory or 0) / cost)):
        raise ValueError(
            f"its {packed / 1e6:,.1f} MB unpack to over {limit / 1e6:,.0f} MB, the limit for a file of that size. "
            f"If it is sound, unpack it first, or set --memory to {cost:g} times its unpacked size"
        )


def check_rows(n_rows: int) -> None:
    if n_rows > MAX_ROWS:
        raise ValueError(f"it has {n_rows:,} rows, over the limit of {MAX_ROWS:,}; use a sample of the rows")


def check_lines(text: str) -> None:
    end = "\n" if "\n" in text else "\r"
    if len(text) > MAX_ROWS:
        check_rows(text.count(end) - text.count(end * 2) - 1)
    start = 0
    while len(text) - start > MAX_FIELDS:
        if (last := text.rfind(end, start, start + MAX_FIELDS)) < 0:  # a line long enough to look into
            last = text.find(end, start) % (len(text) + 1)
            too_long = last - start > MAX_LINE
            if too_long or max(text.count(mark, start, last) for mark in ",;\t| ") > MAX_FIELDS:
                limit = f"{MAX_LINE:,} characters" if too_long else f"{MAX_FIELDS:,} fields"
                line = text.count(end, 0, start) + 1
                raise ValueError(f"line {line:,} is over the limit of {limit}; check its line ends, or {ON_DISK}")
        start = last + 1
