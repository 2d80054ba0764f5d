"""Making text from a file safe to show."""

import unicodedata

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


def _printable_character(character: str) -> str:
    is_control = unicodedata.category(character) in CONTROL_CATEGORIES
    if is_control or unicodedata.bidirectional(character) in DIRECTION_MARKS:
        return ascii(character).strip("'")
    return character
