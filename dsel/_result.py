"""What `select` and `screen` return. Users pickle these classes: keep their names and fields."""

import dataclasses
import os
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dsel import _report, _rules
from dsel._backend import Array
from dsel._extras import require
from dsel._input.table import Names
from dsel._options import Options
from dsel._output import write_whole
from dsel._rules import StopReason

RUNNERS_UP = 5


@dataclass(frozen=True)
class Preparation:
    """What was done to the input."""

    n_rows: int  # that were used
    n_columns: int
    n_classes: int
    n_rows_left_out: int
    binned: dict[Any, list[Any]]  # name -> the top of each bin but the last
    set_aside: dict[Any, str]  # name -> "identifier", "constant" or "excluded"
    notes: list[str]

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)


class Candidate(NamedTuple):
    features: tuple[int, ...]  # one column, or a pair
    names: tuple[Any, ...]
    h: float
    sigma: float
    k: float
    p_value: float | None


class Dropped(NamedTuple):
    feature: int
    name: Any
    p_value: float


@dataclass(frozen=True, eq=False, repr=False)
class Screen:
    """Scores of B candidates, best first. Entropies are in bits."""

    subsets: Array  # (B, order) column indices
    h: Array  # (B,)
    sigma: Array
    k: Array
    p_value: Array  # allows for the number of candidates; NaN where there is none
    score: Array | None  # T, by which `screen` ranks; None in a step
    baseline: tuple[float, ...]  # h and sigma before any candidate is added
    _names: Names
    preparation: Preparation | None = None
    settings: dict[str, Any] = field(default_factory=dict)

    @property
    def names(self) -> list[Any]:
        """A name for each candidate; a tuple of two for a pair."""
        columns = [self._names.of(column) for column in self.subsets.T]
        return columns[0] if len(columns) == 1 else list(zip(*columns, strict=True))

    @property
    def notes(self) -> list[str]:
        return self.preparation.notes if self.preparation else []

    def __len__(self) -> int:
        return len(self.h)

    def _candidate(self, i: int) -> Candidate:
        p = None if np.isnan(self.p_value[i]) else float(self.p_value[i])
        subset = self.subsets[i]
        numbers = float(self.h[i]), float(self.sigma[i]), float(self.k[i])
        return Candidate(tuple(subset.tolist()), tuple(self._names.of(subset)), *numbers, p)

    def _columns(self) -> dict[str, Any]:
        titles = ["column"] if self.subsets.shape[1] == 1 else ["column_1", "column_2"]
        table = {title: self._names.of(column) for title, column in zip(titles, self.subsets.T, strict=True)}
        numbers = {"h": self.h, "sigma": self.sigma, "gain": self.baseline[0] - self.h, "k": self.k}
        numbers |= {"confidence": _rules.confidence(np, self.k), "p_value": self.p_value, "score": self.score}
        return table | {title: values for title, values in numbers.items() if values is not None}

    def to_frame(self) -> Any:
        """The table as a pandas DataFrame."""
        return require("pandas", "pandas", "to_frame").DataFrame(self._columns())

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str | None:
        """Write the table as CSV, whole or not at all; with no path, return the text."""
        text = _report.csv_text(self._columns())
        if path is None:
            return text
        write_whole(path, text.encode())
        return None

    def to_dict(self) -> dict[str, Any]:
        """What `dsel screen --json` prints."""
        return _report.screen_dict(self)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw the best candidates' H and sigma; return the Matplotlib figure, and save it if given a path."""
        from dsel._plot import plot_screen

        return plot_screen(self, path)

    def __repr__(self) -> str:
        return _report.screen_page(self, 20).text()

    def _repr_html_(self) -> str:
        return _report.screen_page(self, 20).html()


@dataclass(frozen=True)
class Step:
    """One pick: a column, or a pair. Entropies are in bits, given all earlier picks."""

    features: tuple[int, ...]
    names: tuple[Any, ...]
    h: float
    sigma: float
    k: float
    p_value: float | None  # None under the paper's rule
    gain: float
    confidence: float
    runners_up: list[Candidate]
    ties: list[Any]  # column indices (or pairs of them) with the same k
    near_ties: list[Any]  # those whose k is within the draws' own noise of it
    scores: Screen = field(compare=False, repr=False)  # all candidates, the pick first

    @classmethod
    def of(cls, scores: Screen, tied: Array, near: Array) -> "Step":
        pick, *others = (scores._candidate(i) for i in range(min(len(scores), 1 + RUNNERS_UP)))
        ties, near_ties = (
            [subset[0] if len(subset) == 1 else tuple(subset) for subset in scores.subsets[mask].tolist()]
            for mask in (tied, near)
        )
        confidence = float(_rules.confidence(np, pick.k))
        return cls(*pick, scores.baseline[0] - pick.h, confidence, others, ties, near_ties, scores)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A selection. Print it for a table."""

    features: Array  # column indices: those of `include`, then the picks that were kept, in order
    names: list[Any]
    steps: list[Step]  # every pick, also those dropped later
    stop_reason: StopReason
    dropped: list[Dropped]
    baseline: tuple[float, ...]  # h and sigma before the first step
    preparation: Preparation
    settings: dict[str, Any]

    @property
    def notes(self) -> list[str]:
        return self.preparation.notes

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Result) and self.to_dict() == other.to_dict()

    def to_dict(self) -> dict[str, Any]:
        """What `dsel select --json` prints."""
        return _report.result_dict(self)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw the entropy's fall and its bounds; return the Matplotlib figure, and save it if given a path."""
        from dsel._plot import plot_result

        return plot_result(self, path)

    def __repr__(self) -> str:
        return _report.result_page(self).text()

    def _repr_html_(self) -> str:
        return _report.result_page(self).html()


def settings_of(options: Options, backend: str) -> dict[str, Any]:
    """The arguments that repeat a run."""
    settings = {item.name: getattr(options, item.name) for item in dataclasses.fields(options)}
    settings["backend"] = backend if backend in ("numpy", "jax", "cupy") else None
    return {name: list(value) if isinstance(value, tuple) else value for name, value in settings.items()}
