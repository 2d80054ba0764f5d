"""A progress bar, on a terminal only, for work that turns out to be long."""

import sys
import time
from collections.abc import Iterable
from typing import TypeVar

T = TypeVar("T")

PATIENCE = 0.5  # seconds


def collect(items: Iterable[T], total: int, label: str) -> list[T]:
    """`list(items)`, showing how far it has come."""
    if total < 2 or not label or sys.stderr is None or not sys.stderr.isatty():
        return list(items)
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
    task, began, done = bar.add_task(label, total=total), time.monotonic(), []
    try:
        for item in items:
            done.append(item)
            bar.advance(task)
            if len(done) < total and time.monotonic() - began > PATIENCE:
                bar.start()
    finally:
        if bar.live.is_started:
            bar.stop()
    return done
