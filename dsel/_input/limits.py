"""Limits on the size of a file that is read whole.

A file that is too large gets an error that says what to do, and does not exhaust the machine's memory.
For that to work, each check must be called before the work that it guards.
"""

import ctypes
import os
import sys

from dsel._input.read_options import ReadOptions
from dsel._options import MAX_ROWS

MEMORY_PER_TEXT_BYTE = 6  # the bytes of memory that reading takes for each byte of a text file
MEMORY_PER_ARRAY_BYTE = 2  # the same for a file of arrays, which need no parsing
MEMORY_PER_SHEET_CELL = 120  # the bytes of memory that reading takes for each cell of a workbook's sheet

ALWAYS_UNPACKED_BYTES = 1 << 27  # However small a compressed file is, it may unpack to this size.
# Beyond that, it may unpack to this many times its size. Sparse counts as text shrink about a hundredfold, so they
# pass. A file that was made to exhaust the memory does not: gzip and zip can shrink it up to 1,032-fold.
MAX_EXPANSION = 200

MAX_LINE_LENGTH = 1 << 25  # in characters. That is room for a million column names of 32 characters each.
MAX_FIELDS_IN_LINE = 1 << 21  # Each field of a line is a Python object for a while.
MAX_SHEET_CELLS = 25_000_000  # They take 3 GB to read. --memory raises this limit.

_SEPARATORS = ",;\t| "
_USE_A_BLOCK_FORMAT = "save the table as .npy, .bed or .h5ad, which are read in blocks"


def check_fits_in_memory(n_bytes: int, memory_per_byte: float) -> None:
    """Refuse content of `n_bytes` if reading it would take more memory than there is."""
    memory = memory_at_hand()
    if n_bytes * memory_per_byte > memory:
        max_bytes = memory / memory_per_byte
        raise ValueError(
            f"it holds more than {max_bytes / 1e6:,.0f} MB, the limit for a file that is read whole into "
            f"{memory / 1e9:,.1f} GB of memory; {_USE_A_BLOCK_FORMAT}"
        )


def check_unpacked_size(unpacked_size: int, packed_size: int, options: ReadOptions, memory_per_byte: float) -> None:
    """Refuse a compressed file that unpacks to more than fits in memory, or to suspiciously much for its size.

    --memory raises the second limit, but not the first.
    """
    check_fits_in_memory(unpacked_size, memory_per_byte)
    allowed_by_user = (options.memory or 0) / memory_per_byte
    limit = max(ALWAYS_UNPACKED_BYTES, MAX_EXPANSION * packed_size, allowed_by_user)
    if unpacked_size > limit:
        raise ValueError(
            f"its {packed_size / 1e6:,.1f} MB unpack to over {limit / 1e6:,.0f} MB, the limit for a file of that size. "
            f"If it is sound, unpack it first, or set --memory to {memory_per_byte:g} times its unpacked size"
        )


def check_rows(n_rows: int) -> None:
    if n_rows > MAX_ROWS:
        raise ValueError(f"it has {n_rows:,} rows, over the limit of {MAX_ROWS:,}; use a sample of the rows")


def check_lines(text: str) -> None:
    """Refuse a text that has too many lines, or a line that is too long, without splitting it into lines."""
    line_end = "\n" if "\n" in text else "\r"
    if len(text) > MAX_ROWS:  # A shorter text cannot have too many lines, so they need no counting.
        n_empty_lines = text.count(line_end * 2)
        n_header_lines = 1
        check_rows(text.count(line_end) - n_empty_lines - n_header_lines)

    # A line that is shorter than this window breaks neither limit. So jump from window to window, each time to the
    # last line end in it, and look closely only at a line that fills a whole window.
    window = MAX_FIELDS_IN_LINE
    start = 0
    while len(text) - start > window:
        end = text.rfind(line_end, start, start + window)
        if end < 0:
            end = text.find(line_end, start)
            if end < 0:
                end = len(text)
            _check_long_line(text, start, end, line_end)
        start = end + 1


def _check_long_line(text: str, start: int, end: int, line_end: str) -> None:
    """Check the line `text[start:end]`, without copying it."""
    if end - start > MAX_LINE_LENGTH:
        limit = f"{MAX_LINE_LENGTH:,} characters"
    elif any(text.count(separator, start, end) > MAX_FIELDS_IN_LINE for separator in _SEPARATORS):
        limit = f"{MAX_FIELDS_IN_LINE:,} fields"
    else:
        return
    line_number = text.count(line_end, 0, start) + 1
    raise ValueError(
        f"line {line_number:,} is over the limit of {limit}; check its line ends, or {_USE_A_BLOCK_FORMAT}"
    )


def may_come_of_lack_of_memory(error: Exception) -> bool:
    """Under a cap on memory, a library may fail in any way: as it is loaded, or as it starts a thread."""
    if isinstance(error, MemoryError):
        return True
    is_absent = isinstance(error.__cause__, ModuleNotFoundError) or getattr(error, "filename", None) is not None
    return memory_at_hand() < _machine_memory() and not is_absent


def out_of_memory(error: Exception) -> str:
    cause = error.__cause__ if isinstance(error, ImportError) and error.__cause__ else error
    return (
        f"reading it failed, most likely because the {memory_at_hand() / 1e6:,.0f} MB of memory at hand ran out "
        f"({type(cause).__name__}: {cause}); allow the process more memory"
    )


def memory_at_hand() -> int:
    """Give the machine's memory in bytes, or less if the process is capped."""
    memory = _machine_memory()
    if sys.platform != "win32":
        import resource  # Windows does not have this module.

        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
            soft_limit, _ = resource.getrlimit(kind)
            if soft_limit > 0:  # "No limit" is -1.
                memory = min(memory, soft_limit)
    return memory


def _machine_memory() -> int:
    if hasattr(os, "sysconf"):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    # Windows fills in its MEMORYSTATUSEX, which begins with its own size. Its second word of 64 bits is the memory.
    status = (ctypes.c_uint64 * 8)(64)
    has_succeeded = ctypes.windll.kernel32.GlobalMemoryStatusEx(status)  # type: ignore[attr-defined]
    return int(status[1]) if has_succeeded else sys.maxsize
