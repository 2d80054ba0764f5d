"""What the command says on standard error: notes, and the library's log. Standard output is for the result alone."""

import contextlib
import logging
import sys
import warnings
from collections.abc import Iterable, Iterator

from dsel._input.notes import StudyWarning
from dsel._printing import printable
from dsel._respelling import encoding_of, respelt, respelt_for


def print_notes(sentences: Iterable[str], heading: str = "Note") -> None:
    for sentence in sentences:
        print(respelt_for(sys.stderr, f"{heading}: {printable(sentence)}"), file=sys.stderr)


@contextlib.contextmanager
def logging_to_stderr() -> Iterator[None]:
    """Show the library's log messages while the command runs, and leave the logger as it was afterwards."""
    logger = logging.getLogger("dsel")
    earlier_level = logger.level
    handler = _StderrHandler()
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The classes are unbalanced")  # it is printed among the notes
            warnings.filterwarnings("ignore", category=StudyWarning)  # these head the result
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(earlier_level)


class _StderrHandler(logging.Handler):
    """Looks up `sys.stderr` for each message, because the progress display puts a stream of its own there."""

    def __init__(self) -> None:
        super().__init__()
        self.encoding = encoding_of(sys.stderr)  # the display's stream does not tell it

    def emit(self, record: logging.LogRecord) -> None:
        print(respelt(record.getMessage(), self.encoding), file=sys.stderr)
