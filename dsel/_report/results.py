"""What `select`, `screen` and `rank` return: the records, with the means to show and save them."""

import os
from collections.abc import Callable
from typing import Any

from dsel._extras import require
from dsel._records import Ranked, Screened, Selected
from dsel._report import canvas, document, export, text
from dsel._report.output import write_whole
from dsel._report.pictures import pictures_of

FilePath = str | os.PathLike[str]


def _written(content: str, path: FilePath | None) -> str | None:
    if path is None:
        return content
    write_whole(path, content.encode())
    return None


class _Report:
    def plot(self: Any, path: FilePath | None = None) -> Any:
        """Draw all pictures on one Matplotlib figure and return it; save it too if given a path."""
        return canvas.plot(pictures_of(self), path)

    def to_html(self: Any, path: FilePath | None = None) -> str | None:
        """Write the report as one file that needs no network; with no path, return its text."""
        return _written(document.document(self), path)

    def __repr__(self: Any) -> str:
        return text.text_of(self, True, text.SCREEN_ROWS, "to_frame() and to_csv() give all.")

    def _repr_html_(self: Any) -> str:
        return document.fragment(self)


class _Table(_Report):
    _columns: Callable[[], dict[str, Any]]

    def to_frame(self) -> Any:
        """The table as a pandas DataFrame."""
        return require("pandas", "pandas", "to_frame").DataFrame(self._columns())

    def to_csv(self, path: FilePath | None = None) -> str | None:
        """Write the table as CSV, whole or not at all; with no path, return the text."""
        return _written(export.csv_text(self._columns()), path)


class Screen(Screened, _Table):
    """Scores of candidates, best first. Print it for a table."""

    def _columns(self) -> dict[str, Any]:
        return export.screen_columns(self)

    def to_dict(self) -> dict[str, Any]:
        """What `dsel screen --json` prints."""
        return export.screen_dict(self)


class Result(Selected, _Report):
    """A selection. Print it for a table."""

    def __eq__(self, other: object) -> bool:
        """What the levels, the classes and the target are called makes no difference."""
        return isinstance(other, Result) and export.unlabelled(self) == export.unlabelled(other)

    def to_dict(self) -> dict[str, Any]:
        """What `dsel select --json` prints."""
        return export.result_dict(self)


class Ranking(Ranked, _Table):
    """Columns for a classifier, best first. Print it for a table."""

    def _columns(self) -> dict[str, Any]:
        return export.ranking_columns(self)

    def to_dict(self) -> dict[str, Any]:
        """What `dsel rank --json` prints."""
        return export.ranking_dict(self)
