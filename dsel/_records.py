"""What a selection and a screen hold. Users pickle these classes: keep their names and fields."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dsel._input.preparation import Preparation
from dsel._input.table import Names
from dsel._kernel import Array, confidence
from dsel._method.stops import StopReason

RUNNERS_UP = 5
SIGNIFICANT = 0.05  # in the reports of a screen, which has no alpha


class Candidate(NamedTuple):
    features: tuple[int, ...]  # one column, a pair or a triple
    names: tuple[Any, ...]
    h: float
    sigma: float
    k: float
    p_value: float | None


class Dropped(NamedTuple):
    feature: int
    name: Any
    p_value: float


@dataclass(frozen=True, eq=False)
class LevelTable:
    """How a pick acts on its own: the rows by level and class."""

    levels: list[Any]  # labels; tuples of them for a pair or a triple, whose combinations without rows are left out
    classes: list[Any]
    counts: Array  # (levels, classes)
    loci: list[tuple[str, int] | None] | None = None  # from a .bed: each column's chromosome and position


class Prepared:
    preparation: Any

    @property
    def notes(self) -> list[str]:
        return self.preparation.notes if self.preparation else []

    @property
    def classes(self) -> dict[Any, int]:
        """Each class's label, and its number of rows."""
        return dict((self.preparation and self.preparation.classes) or {})


@dataclass(frozen=True, eq=False, repr=False)
class Screened(Prepared):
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
    merged: bool = False  # whether the entropies are given merged cells, and not the columns themselves
    q_value: Array | None = None  # the false discovery rate; NaN where p_value is, and None in a step
    extra_gain: Array | None = None  # of a pair, its gain over its better member; of a triple, over its best pair
    _threshold: float | None = None  # the score above which p is at most SIGNIFICANT
    _all_scores: Array | None = None  # (p,) of a screen of columns, whatever its `top`; NaN for no candidate

    @property
    def names(self) -> list[Any]:
        """A name for each candidate; a tuple for a pair or a triple."""
        columns = [self._names.of(column) for column in self.subsets.T]
        return columns[0] if len(columns) == 1 else list(zip(*columns, strict=True))

    def __len__(self) -> int:
        return len(self.h)

    def _candidate(self, i: int) -> Candidate:
        p = None if np.isnan(self.p_value[i]) else float(self.p_value[i])
        subset = self.subsets[i]
        numbers = float(self.h[i]), float(self.sigma[i]), float(self.k[i])
        return Candidate(tuple(subset.tolist()), tuple(self._names.of(subset)), *numbers, p)


@dataclass(frozen=True)
class Step:
    """One pick: a column, a pair or a triple. Entropies are in bits, given all earlier picks."""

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
    near_ties: list[Any]  # those that the data can hardly tell from it
    scores: Any = field(compare=False, repr=False)  # all candidates as a Screen, the pick first
    table: LevelTable | None = field(default=None, compare=False, repr=False)  # None in a result of version 0.1

    @property
    def merged(self) -> bool:
        """Whether the step used merged cells. Its entropies then do not continue those of the step before."""
        return bool(self.scores.merged)

    @property
    def baseline(self) -> tuple[float, ...]:
        """The h and sigma from which the step started."""
        return tuple(self.scores.baseline)

    @classmethod
    def of(cls, scores: Screened, tied: Array, near: Array) -> "Step":
        pick, *others = (scores._candidate(i) for i in range(min(len(scores), 1 + RUNNERS_UP)))
        ties, near_ties = (
            [subset[0] if len(subset) == 1 else tuple(subset) for subset in scores.subsets[mask].tolist()]
            for mask in (tied, near)
        )
        gain = scores.baseline[0] - pick.h
        return cls(*pick, gain, float(confidence(np, pick.k)), others, ties, near_ties, scores)


@dataclass(frozen=True, eq=False, repr=False)
class Selected(Prepared):
    """A selection."""

    features: Array  # column indices: those of `include`, then the picks that were kept, in order
    names: list[Any]
    steps: list[Step]  # every pick, also those dropped later
    stop_reason: StopReason
    dropped: list[Dropped]
    baseline: tuple[float, ...]  # h and sigma before the first step
    preparation: Preparation
    settings: dict[str, Any]


@dataclass(frozen=True, eq=False, repr=False)
class Ranked(Prepared):
    """Columns in the order of a criterion. Nothing about them was tested."""

    features: Array  # column indices: those of `include`, then the best first
    names: list[Any]
    score: Array  # in bits, given the columns before it
    sigma: Array  # of that score, over the draws
    preparation: Preparation
    settings: dict[str, Any]

    def __len__(self) -> int:
        return len(self.features)
