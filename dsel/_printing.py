"""Making text from a file safe to show."""

import unicodedata
from collections.abc import Iterable

# Unicode's categories of control characters, surrogates, line separators and paragraph separators.
CONTROL_CATEGORIES = {"Cc", "Cs", "Zl", "Zp"}
# Unicode's classes of the marks that switch between left-to-right and right-to-left.
DIRECTION_MARKS = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}


def printable(value: object) -> str:
    r"""Give a value as text, with any character that would steer a terminal or reorder a line spelt out: \x1b."""
    text = str(value)
    if text.isprintable():
        return text
    return "".join(map(_printable_character, text))


def all_printable(values: Iterable[object]) -> list[str]:
    """Do the same for many values. Mostly none needs a change, which is faster to find out in one go."""
    texts = list(map(str, values))
    return texts if "".join(texts).isprintable() else list(map(printable, texts))


def _printable_character(character: str) -> str:
    is_control = unicodedata.category(character) in CONTROL_CATEGORIES
    if is_control or unicodedata.bidirectional(character) in DIRECTION_MARKS:
        return ascii(character).strip("'")
    return character
