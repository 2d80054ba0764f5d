"""What `select`, `screen` and `rank` return: the records, with the means to show and save them."""

import os
from collections.abc import Callable
from typing import Any

from dsel._extras import require
from dsel._records import Ranked, Screened, Selected
from dsel._report import export, page, plot
from dsel._report.output import write_whole


class _Table:
    _columns: Callable[[], dict[str, Any]]

    def to_frame(self) -> Any:
        """The table as a pandas DataFrame."""
        return require("pandas", "pandas", "to_frame").DataFrame(self._columns())

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str | None:
        """Write the table as CSV, whole or not at all; with no path, return the text."""
        text = export.csv_text(self._columns())
        if path is None:
            return text
        write_whole(path, text.encode())
        return None


class Screen(Screened, _Table):
    """Scores of candidates, best first. Print it for a table."""

    def _columns(self) -> dict[str, Any]:
        return export.screen_columns(self)

    def to_dict(self) -> dict[str, Any]:
        """What `dsel screen --json` prints."""
        return export.screen_dict(self)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw the best candidates' H and sigma; return the Matplotlib figure, and save it if given a path."""
        return plot.plot_screen(self, path)

    def __repr__(self) -> str:
        return page.screen_page(self, 20).text()

    def _repr_html_(self) -> str:
        return page.screen_page(self, 20).html()


class Result(Selected):
    """A selection. Print it for a table."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Result) and self.to_dict() == other.to_dict()

    def to_dict(self) -> dict[str, Any]:
        """What `dsel select --json` prints."""
        return export.result_dict(self)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw the entropy's fall and its bounds; return the Matplotlib figure, and save it if given a path."""
        return plot.plot_result(self, path)

    def __repr__(self) -> str:
        return page.result_page(self).text()

    def _repr_html_(self) -> str:
        return page.result_page(self).html()


class Ranking(Ranked, _Table):
    """Columns for a classifier, best first. Print it for a table."""

    def _columns(self) -> dict[str, Any]:
        return export.ranking_columns(self)

    def to_dict(self) -> dict[str, Any]:
        """What `dsel rank --json` prints."""
        return export.ranking_dict(self)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw the scores and their sigmas; return the Matplotlib figure, and save it if given a path."""
        return plot.plot_ranking(self, path)

    def __repr__(self) -> str:
        return page.ranking_page(self).text()

    def _repr_html_(self) -> str:
        return page.ranking_page(self).html()
