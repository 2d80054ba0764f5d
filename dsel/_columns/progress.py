"""A progress bar, on a terminal only, for work that turns out to be long."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")

PATIENCE = 0.5  # seconds


def track(items: Iterable[T], total: int, label: str) -> Iterator[T]:
    """The items, showing how far they have come."""
    if total < 2 or not label or sys.stderr is None or not sys.stderr.isatty():
        yield from items
        return
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
    task, began = bar.add_task(label, total=total), time.monotonic()
    try:
        for done, item in enumerate(items, 1):
            yield item
            bar.advance(task)
            if done < total and time.monotonic() - began > PATIENCE:
                bar.start()
    finally:
        if bar.live.is_started:
            bar.stop()
