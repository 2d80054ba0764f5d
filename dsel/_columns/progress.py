"""One steady line of progress for a whole run: on a terminal only, and only if the run turns out to be long."""

import contextlib
import contextvars
import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeVar

from dsel._input.text.spelling import printable

T = TypeVar("T")

PATIENCE = 0.5  # seconds
LATEST_PICKS = 4  # that are named; more would not fit the line


class _Display:
    def __init__(self) -> None:
        from rich import progress
        from rich.console import Console
        from rich.table import Column

        def text(form: str, **layout: Any) -> Any:
            return progress.TextColumn(form, markup=False, table_column=Column(no_wrap=True, **layout))

        columns = (
            text("{task.description}", width=24),
            progress.BarColumn(16),
            progress.TimeRemainingColumn(compact=True),
        )
        self.bar = progress.Progress(
            *columns, text("{task.fields[more]}", ratio=1, overflow="ellipsis"),
            console=Console(stderr=True), transient=True, redirect_stdout=False, expand=True,
        )  # fmt: skip
        self.task, self.stage, self.picks = self.bar.add_task("Reading", total=None, more="left"), "", ""

    def begin(self, label: str, total: int | None) -> None:
        self.bar.remove_task(self.task)  # a new one forgets the pace of the old
        description = ": ".join(filter(None, (self.stage, label)))
        self.task = self.bar.add_task(description, total=total, more=f"left in this pass{self.picks}")


_display: contextvars.ContextVar[_Display | None] = contextvars.ContextVar("display", default=None)


def is_shown() -> bool:
    return _display.get() is not None


@contextlib.contextmanager
def showing() -> Iterator[None]:
    if is_shown() or sys.stderr is None or not sys.stderr.isatty():
        yield
        return
    token = _display.set(display := _Display())
    timer = threading.Timer(PATIENCE, display.bar.start)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()
        _display.reset(token)
        if display.bar.live.is_started:
            display.bar.stop()


def stage(name: str, picks: Sequence[Any] = ()) -> None:
    """Say what the next passes are for."""
    if display := _display.get():
        latest = ["…"] * (len(picks) > LATEST_PICKS) + list(map(printable, picks[-LATEST_PICKS:]))
        display.stage, display.picks = name, f"; so far: {', '.join(latest)}" if picks else ""
        display.begin("", None)


def track(items: Iterable[T], total: int, label: str) -> Iterator[T]:
    """The items of one pass, showing how far they have come."""
    if display := _display.get() if label else None:
        display.begin(label, total)
    for item in items:
        yield item
        if display:
            display.bar.advance(display.task)
