"""One line of progress for a whole run. It is shown only on a terminal, and only if the run turns out to be long.

A run wraps itself in `showing()`. Code at any depth then calls `stage` and `track`, which do nothing where there is no
display.
"""

import contextlib
import contextvars
import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal, TypeVar

from dsel._printing import printable
from dsel._respelling import encoding_of, respelt

Item = TypeVar("Item")

# A shorter run shows nothing, since a bar that only flashes is a nuisance.
SECONDS_BEFORE_SHOWING = 0.5

# More names would not fit the line.
MAX_NAMED_PICKS = 4

ELLIPSIS = "…"  # rich also puts it at the end of a text that it cuts short


class _Display:
    """The line itself: the stage and the pass, a bar, the time left, and the latest picks."""

    def __init__(self) -> None:
        # rich is imported here, because most runs have no terminal and should not wait for it.
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn
        from rich.table import Column

        self.encoding = encoding_of(sys.stderr)
        has_ellipsis = respelt(ELLIPSIS, self.encoding) == ELLIPSIS
        overflow: Literal["ellipsis", "crop"] = "ellipsis" if has_ellipsis else "crop"

        # markup=False, since the user's column names may hold brackets.
        description = TextColumn(
            "{task.description}", markup=False, table_column=Column(no_wrap=True, width=30, overflow=overflow)
        )
        remark = TextColumn(
            "{task.fields[remark]}", markup=False, table_column=Column(no_wrap=True, ratio=1, overflow=overflow)
        )
        self.progress = Progress(
            description,
            BarColumn(bar_width=16, table_column=Column(overflow=overflow)),
            TimeRemainingColumn(compact=True, table_column=Column(overflow=overflow)),
            remark,
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
            expand=True,
        )
        self.task = self.progress.add_task("Reading", total=None, remark="left")
        self.part = ""
        self.stage = ""
        self.picks_so_far = ""

    def begin_pass(self, label: str, total: int | None) -> None:
        # A new task, so that the time left is not estimated from the pace of the pass before.
        self.progress.remove_task(self.task)
        description = ": ".join(words for words in (self.part, self.stage, label) if words)
        remark = respelt(f"left in this pass{self.picks_so_far}", self.encoding)
        self.task = self.progress.add_task(description, total=total, remark=remark)


_current_display: contextvars.ContextVar[_Display | None] = contextvars.ContextVar("display", default=None)


def is_shown() -> bool:
    return _current_display.get() is not None


@contextlib.contextmanager
def showing() -> Iterator[None]:
    """Show progress within this context, if standard error is a terminal and no outer context shows it already."""
    if is_shown() or sys.stderr is None or not sys.stderr.isatty():
        yield
        return
    display = _Display()
    token = _current_display.set(display)
    timer = threading.Timer(SECONDS_BEFORE_SHOWING, display.progress.start)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()
        _current_display.reset(token)
        if display.progress.live.is_started:
            display.progress.stop()


@contextlib.contextmanager
def part(name: str) -> Iterator[None]:
    """Name a part of the run that has stages of its own, such as "Fold 2/5"."""
    display = _current_display.get()
    if display is None:
        yield
        return
    display.part = name
    stage("")
    try:
        yield
    finally:
        display.part = ""


def stage(name: str, picks: Sequence[object] = ()) -> None:
    """Say what the next passes are for, such as "Step 3", and name the columns that have been picked so far."""
    display = _current_display.get()
    if display is None:
        return
    names = [printable(pick) for pick in picks[-MAX_NAMED_PICKS:]]
    if len(picks) > MAX_NAMED_PICKS:
        names.insert(0, ELLIPSIS)
    display.stage = name
    display.picks_so_far = f"; so far: {', '.join(names)}" if names else ""
    display.begin_pass("", total=None)


def track(items: Iterable[Item], total: int, label: str) -> Iterator[Item]:
    """Yield the items of one pass, and move the bar after each. A pass with no label is not shown."""
    display = _current_display.get()
    if display is None or not label:
        yield from items
        return
    display.begin_pass(label, total)
    for item in items:
        yield item
        display.progress.advance(display.task)
