"""Turning the names of columns, levels and classes into labels that a picture can show."""

from collections.abc import Hashable, Iterable

from dsel._extras import require
from dsel._printing import printable

# The characters of a name that fit beside an axis. Labels with less room ask for fewer.
DEFAULT_MAX_LENGTH = 28


class Labeller:
    """Shortens long names, and spells out the characters that the font cannot draw.

    Matplotlib would draw such characters as empty boxes, and warn of each. One labeller serves all pictures of a
    report, so that there is a single note instead. Making one raises ImportError if Matplotlib is missing.
    """

    def __init__(self) -> None:
        self._drawable_code_points = _code_points_of_current_fonts()
        self._first_undrawable_name: str | None = None

    def label(self, name: Hashable, max_length: int = DEFAULT_MAX_LENGTH) -> str:
        """Return the name as a drawable text of at most `max_length` characters."""
        text = printable(name)
        if not self._drawable_code_points.issuperset(map(ord, text)):
            if self._first_undrawable_name is None:
                self._first_undrawable_name = text
            text = "".join(self._drawable_form(character) for character in text)
        return _shorten(text, max_length)

    def subset_label(self, names: Iterable[Hashable], max_length_each: int) -> str:
        """Return "age" for one column, and "age + sex" for a pair."""
        return " + ".join(self.label(name, max_length_each) for name in names)

    def notes(self) -> list[str]:
        """Return a note for the user if any label so far had characters that the font lacks."""
        if self._first_undrawable_name is None:
            return []
        return [
            f"The pictures' font lacks some characters, as in {self._first_undrawable_name!r}, and shows their codes. "
            "Name a font that has them in Matplotlib's font.family."
        ]

    def _drawable_form(self, character: str) -> str:
        r"""Return the character itself if the font has it, and otherwise its code, such as \u5e74."""
        if ord(character) in self._drawable_code_points:
            return character
        quoted_code = ascii(character)
        return quoted_code[1:-1]


def _code_points_of_current_fonts() -> set[int]:
    """Return the characters, as numbers, that some font of Matplotlib's setting `font.family` can draw."""
    font_manager = require("matplotlib.font_manager", "plot", "Plotting")
    code_points: set[int] = set()
    for family in font_manager.FontProperties().get_family():
        font_file = font_manager.findfont(font_manager.FontProperties(family=[family]))
        code_points.update(font_manager.get_font(font_file).get_charmap())
    return code_points


def _shorten(text: str, max_length: int) -> str:
    """Cut a long text in the middle, because similar names tend to differ at the start or at the end."""
    if len(text) <= max_length:
        return text
    start_length = max_length // 2
    end_length = max_length - start_length - 1  # the ellipsis takes one place
    return f"{text[:start_length]}…{text[-end_length:]}"
