"""What a pass asks of every block of columns, and the answers put together."""

import itertools
import threading
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from dsel._kernel import (
    PURE,
    Array,
    Backend,
    Cells,
    Draws,
    Estimate,
    PermutationTest,
    Scorer,
    Scores,
    arrange_cells,
    scorer,
)

Answer = tuple[Array, Scores]  # some columns, and their scores on the host, perhaps followed by padding


class ScoreRequest:
    """The draws and shuffles come as functions that make them, so that little travels to a worker."""

    def __init__(
        self,
        cells: Cells,
        draws: Callable[[], Draws] | None,
        shuffles: Callable[[Cells], Array] | None = None,
        histogram: bool = False,
    ) -> None:
        self.cells, self.draws, self.shuffles, self.histogram = cells, draws, shuffles, histogram
        self._scorers: dict[str, Scorer] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        number = self.cells.cell_of_row.astype(np.min_scalar_type(len(self.cells.cell_sizes)))
        return _arrive, (number, self.cells.y, self.cells.n_classes, self.draws, self.shuffles, self.histogram)

    def on(self, ops: Backend) -> Scorer:
        """The kernel, made ready once for each device."""
        with self._lock:
            if ops.device_name not in self._scorers:
                draws = self.draws and self.draws()
                shuffles = self.shuffles and self.shuffles(self.cells)
                self._scorers[ops.device_name] = scorer(ops, self.cells, draws, shuffles, self.histogram)
            return self._scorers[ops.device_name]


def _arrive(number: Array, y: Array, n_classes: int, *batches: Any) -> ScoreRequest:
    return ScoreRequest(arrange_cells(np, number, y, n_classes), *batches)


def join(answers: Iterable[Answer], n_columns: int) -> Scores:
    """The scores of all columns, holding one answer at a time. Columns that no answer holds gain nothing."""
    answers = iter(answers)
    first = next(answers)
    estimate, *tests = first[1]
    current = (float(estimate.h_current), float(estimate.sigma_current)) if estimate else ()
    table = np.repeat([[*current, 0.0]], n_columns * bool(estimate), axis=0).T.copy()  # h, sigma, gain_sigma
    totals = [test and PermutationTest(np.full(n_columns, -np.inf), test.best, None) for test in tests]
    for columns, (estimate, *tests) in itertools.chain([first], answers):
        for field, own in zip(table, estimate or (), strict=False):
            field[columns] = own[: len(columns)]
        for i, (total, test) in enumerate(zip(totals, tests, strict=True)):
            if test:
                total.score[columns] = test.score[: len(columns)]
                counts = test.histogram if total.histogram is None else total.histogram + test.histogram
                histogram = None if counts is None else counts.astype(np.float64, copy=False)
                totals[i] = PermutationTest(total.score, np.maximum(total.best, test.best), histogram)
    table[:2][table[:2] < PURE] = 0
    return Scores(Estimate._make([*table, *current]) if estimate else None, *totals)
