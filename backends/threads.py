"""The threads on which the backends for a CPU work on several blocks at once."""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import threadpoolctl

from dsel._kernel.backend import Item, Returned
from dsel._kernel.false_alarms import without_false_alarms

_blas_lock = threading.Lock()
_blas_limits: list[Any] = []  # those of threadpoolctl that are in force, oldest first


def thread_count() -> int:
    """Give the number in OMP_NUM_THREADS, or else the number of cores that this process may use."""
    requested = os.environ.get("OMP_NUM_THREADS", "")
    if requested.isdecimal() and int(requested) > 0:
        return int(requested)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def map_on_threads(function: Callable[[Item], Returned], items: Sequence[Item], n_threads: int) -> Iterator[Returned]:
    """Do as the built-in `map`, on a pool of threads that lives only as long as the iteration."""
    pool = ThreadPoolExecutor(n_threads)
    try:
        # A new thread does not inherit NumPy's error state.
        yield from pool.map(without_false_alarms()(function), items)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C must not wait for the queue


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS from starting threads of its own within this context.

    The limit holds for the whole process, and concurrent callers may leave in any order. So each undoes the newest
    limit and not its own, and the last to leave restores the original setting.
    """
    with _blas_lock:
        _blas_limits.append(_blas_controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _blas_lock:
            _blas_limits.pop().restore_original_limits()


@functools.cache
def _blas_controller() -> Any:
    """Search the loaded libraries only once."""
    return threadpoolctl.ThreadpoolController()
