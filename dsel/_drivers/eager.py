"""The driver that runs the method in plain Python, on the host, over any source of columns."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsel._columns.request import ScoreRequest, join
from dsel._columns.source import LocalSource, Source
from dsel._kernel import Array, Cells, Sampler, Scores, T, Tag, load_backend
from dsel._options import MAX_LEVELS, Options


@dataclass
class Eager:
    options: Options
    source: Source
    sampler: Sampler

    def __post_init__(self) -> None:
        self.xp: Any = np
        self.n_levels = MAX_LEVELS
        self.host = "numba" if self.source.backend == "numba" and isinstance(self.source, LocalSource) else "numpy"
        self.streams = self.source.streams

    def _question(self, cells: Cells, tag: Tag | None, draws: bool, histogram: bool = False) -> ScoreRequest:
        shuffles = functools.partial(self.sampler.shuffles, tag) if tag else None
        return ScoreRequest(cells, self.sampler.draws if draws else None, shuffles, histogram)

    def score(self, cells: Cells, eligible: Array, tag: Tag | None, draws: bool, histogram: bool = False) -> Scores:
        return self.source.score(self._question(cells, tag, draws, histogram), eligible, "Shuffles" if tag else "Draws")

    def score_alone(self, cells: Cells, codes: Array, tag: Tag | None, draws: bool) -> Scores:
        """The codes are on the host already. Scoring them there saves a transfer and a compilation."""
        score = self._question(cells, tag, draws).on(load_backend(self.host))
        return join([(np.arange(1), score(codes[:, None], int(codes.max()) + 1, np.ones(1, bool)))], 1)

    def when(self, condition: Array, then: Callable[[], T], otherwise: Callable[[], T]) -> T:
        return then() if condition else otherwise()

    def repeat(self, condition: Callable[[T], Array], body: Callable[[T], T], carry: T) -> T:
        while condition(carry):
            carry = body(carry)
        return carry

    def loop(self, first: int, end: int, body: Callable[[int, T], T], carry: T) -> T:
        for i in range(first, end):
            carry = body(i, carry)
        return carry
