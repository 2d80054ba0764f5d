"""Keeping the false floating-point errors of matrix products from the user.

After each operation, NumPy reads the processor's flags for division by zero, overflow and invalid values. Apple's BLAS,
Accelerate, is reported to set them in products whose results are right. So dsel drops what NumPy says about a product,
and treats the errors of every other operation as the caller's error state asks.

NumPy keeps an error state for each thread, so every thread that works for dsel enters `without_false_alarms` itself.
Those are the caller's thread in a public function, the threads of `backends/threads.py`, and those of Dask's workers.
Python's filters for warnings are shared by all threads, and are never touched.
"""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import numpy as np

# The operations that NumPy hands to BLAS, as its messages name them. `numpy.linalg.norm` calls `dot`.
PRODUCTS = frozenset({"matmul", "dot", "vecdot", "matvec", "vecmat"})


class _ErrorKind(NamedTuple):
    keyword: str  # in `numpy.errstate`
    flag: int  # what NumPy passes to the function of `numpy.seterrcall`


# By the words with which NumPy's messages begin.
_ERROR_KINDS = {
    "divide by zero": _ErrorKind("divide", flag=1),
    "overflow": _ErrorKind("over", flag=2),
    "invalid value": _ErrorKind("invalid", flag=8),
}


@contextlib.contextmanager
def without_false_alarms() -> Iterator[None]:
    """Drop the floating-point errors of products on this thread, within this context. It also serves as a decorator.

    Underflow is ignored in all operations, as it is by NumPy's default: dsel means tiny numbers to round to zero.
    """
    log = _ErrorLog()
    with np.errstate(
        divide=log.mode_for("divide"),
        over=log.mode_for("over"),
        invalid=log.mode_for("invalid"),
        under="ignore",
        call=log,
    ):
        yield


class _ErrorLog:
    """Takes NumPy's errors in the mode "log", which is the only one that hands over the name of the operation."""

    def __init__(self) -> None:
        self.callers_modes: dict[str, object] = dict(np.geterr())
        self.callers_handler: Any = np.geterrcall()  # a function for the mode "call", or a log for the mode "log"

    def mode_for(self, keyword: str) -> Literal["ignore", "log"]:
        return "ignore" if self.callers_modes[keyword] == "ignore" else "log"

    def write(self, line: str) -> None:
        """Take a line such as "Warning: overflow encountered in exp", and do what NumPy would have done without us."""
        message = line.removeprefix("Warning: ").rstrip()
        error, _, operation = message.partition(" encountered in ")
        if operation in PRODUCTS:
            return

        kind = _ERROR_KINDS.get(error)
        mode = "warn" if kind is None else self.callers_modes[kind.keyword]
        if mode == "raise":
            raise FloatingPointError(message)
        if mode == "call" and kind is not None:
            self.callers_handler(error, kind.flag)
        elif mode == "log":
            self.callers_handler.write(line)
        elif mode == "print":
            print(line, end="", file=sys.stderr)
        else:
            warnings.warn(message, RuntimeWarning, stacklevel=2)  # at the line of the operation
