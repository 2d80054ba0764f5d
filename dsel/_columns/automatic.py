"""The backend for data on the host, when the caller names none."""

import functools
import importlib.util
import logging
import math

from dsel._kernel import load_backend

logger = logging.getLogger("dsel")

# Work is rows x columns, for two classes and single columns. NumPy does about ten million a second.
WORTH_LOADING = 1 << 21  # importing Numba and its cached loops takes about half a second
NUMBA_MEMORY = 150 * 10**6  # about what loading it takes; a smaller budget is meant to be kept
LONG_RUN = 1 << 26
PARTNERS_PER_PASS = 250  # a scan pairs a column with about so many others in the time of one pass


def work_of(n_rows: int, n_columns: int, n_classes: int, order: int = 1) -> float:
    return n_rows * n_classes / 2 * (n_columns + (order > 1) * math.comb(n_columns, order) / PARTNERS_PER_PASS)


def host_backend(work: float, memory: int) -> str:
    if work < WORTH_LOADING or memory < NUMBA_MEMORY:
        return "numpy"
    if importlib.util.find_spec("numba") is None:
        if work >= LONG_RUN:
            _say_once('This is several times faster with Numba. In the dsel checkout, run: pip install ".[numba]"')
        return "numpy"
    try:
        return load_backend("numba").name
    except ImportError as error:  # as when NumPy is newer than Numba allows
        _say_once(f"Running on NumPy. {error}")
        return "numpy"


@functools.cache
def _say_once(message: str) -> None:
    logger.warning(message)
