"""Writing text to a stream whose encoding lacks some of its characters, as that of a pipe on Windows does.

There is one rule. A character that the encoding has stays as it is. One of dsel's own signs is spelt in ASCII, and any
other character is given as its Python escape, so that nothing is lost. The stream itself is never changed.
"""

import functools
import sys
from collections.abc import Callable
from typing import Any, TextIO, TypeVar

Class = TypeVar("Class", bound=type[Any])

# Every sign outside ASCII that dsel itself prints.
ASCII_SPELLINGS = {"±": "+-", "≤": "<=", "²": "^2", "…": "..."}


def encoding_of(stream: TextIO | None) -> str | None:
    """Give a stream's encoding, or None if it takes any text, as a `StringIO` does."""
    encoding = getattr(stream, "encoding", None)
    return encoding if isinstance(encoding, str) else None


def respelt(text: str, encoding: str | None) -> str:
    r"""Give the text in characters that the encoding has. In ASCII, "λ ≤ 1" becomes "\u03bb <= 1"."""
    if encoding is None or _can_encode(text, encoding):
        return text
    for sign, spelling in ASCII_SPELLINGS.items():
        if sign in text and not _can_encode(sign, encoding):
            text = text.replace(sign, spelling)
    return text.encode(encoding, "backslashreplace").decode(encoding)


def respelt_for(stream: TextIO | None, text: str) -> str:
    """Give the text in characters that can be written to the stream."""
    return respelt(text, encoding_of(stream))


def with_respelt_repr(cls: Class) -> Class:
    """Let `print` show the instances of a class, alone or in a list, whatever the encoding of standard output is."""
    plain_repr: Callable[[object], str] = vars(cls)["__repr__"]

    @functools.wraps(plain_repr)
    def respelt_repr(self: object) -> str:
        return respelt_for(sys.stdout, plain_repr(self))

    cls.__repr__ = respelt_repr  # type: ignore[assignment]  # mypy takes it for the method of `type`
    return cls


def _can_encode(text: str, encoding: str) -> bool:
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        return False
    return True
