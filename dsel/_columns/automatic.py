"""Choosing between NumPy and Numba for data on the host, when the caller names no backend.

Numba counts several times faster, but takes time and memory to load. So the choice depends on the *work* of a run. One
unit of work is one row of one column, with two classes. NumPy gets through about ten million units a second.
"""

import functools
import importlib.util
import logging
import math

from dsel._kernel.registry import load_backend

logger = logging.getLogger("dsel")

# Less work does not repay the half second that it takes to import Numba and its cached loops.
MIN_WORK_FOR_NUMBA = 1 << 21

# Loading Numba takes about this many bytes. A user who sets a smaller budget means it to be kept.
MIN_MEMORY_FOR_NUMBA = 150 * 10**6

# From this much work on, a user who lacks Numba is told about it.
LONG_RUN = 1 << 26

# A scan scores about this many pairs or triples in the time that a pass takes for one column.
SUBSETS_PER_COLUMN = 250


def work_of(n_rows: int, n_columns: int, n_classes: int, order: int = 1) -> float:
    """Estimate the work of a run. With an `order` of 2 or 3, that includes a scan of all pairs or triples."""
    column_equivalents = float(n_columns)
    if order > 1:
        column_equivalents += math.comb(n_columns, order) / SUBSETS_PER_COLUMN
    return n_rows * n_classes / 2 * column_equivalents


def host_backend(work: float, memory: int) -> str:
    """Name the backend for so much work, within a budget of `memory` bytes."""
    if work < MIN_WORK_FOR_NUMBA or memory < MIN_MEMORY_FOR_NUMBA:
        return "numpy"
    if importlib.util.find_spec("numba") is None:
        if work >= LONG_RUN:
            _say_once('This is several times faster with Numba. In the dsel checkout, run: pip install ".[numba]"')
        return "numpy"
    try:
        return load_backend("numba").name
    except (ImportError, OSError, RuntimeError) as error:
        # NumPy may be newer than Numba allows, memory may be capped, or Numba's compiler may be turned off.
        _say_once(f"Running on NumPy. {error}")
        return "numpy"


@functools.cache
def _say_once(message: str) -> None:
    logger.warning(message)
