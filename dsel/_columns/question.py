"""What a pass asks of every block of columns, and the answers put together."""

import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dsel._kernel import PURE, Array, Backend, Cells, Chance, Draws, Estimate, Scorer, Scores, arrange, scorer

Answer = tuple[Array, Scores]  # some columns, and their scores on the host, perhaps followed by padding


class Question:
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
        number = self.cells.number.astype(np.min_scalar_type(len(self.cells.n_rows)))
        return _arrive, (number, self.cells.y, self.cells.n_classes, self.draws, self.shuffles, self.histogram)

    def on(self, ops: Backend) -> Scorer:
        """The kernel, made ready once for each device."""
        with self._lock:
            if ops.place not in self._scorers:
                draws = self.draws and self.draws()
                shuffles = self.shuffles and self.shuffles(self.cells)
                self._scorers[ops.place] = scorer(ops, self.cells, draws, shuffles, self.histogram)
            return self._scorers[ops.place]


def _arrive(number: Array, y: Array, n_classes: int, *batches: Any) -> Question:
    return Question(arrange(np, number, y, n_classes), *batches)


def join(answers: Sequence[Answer], n_columns: int) -> Scores:
    """The scores of all columns. Those that no answer holds gain nothing."""

    def gather(records: Any, field: int, default: float) -> Array:
        values = np.full(n_columns, default, np.float64)
        for (columns, _), record in zip(answers, records, strict=True):
            values[columns] = record[field][: len(columns)]
        return values

    def test(records: Any) -> Chance | None:
        if not records[0]:
            return None
        _, best, histograms = zip(*records, strict=True)
        histogram = None if histograms[0] is None else np.sum(histograms, axis=0, dtype=np.float64)
        return Chance(gather(records, 0, -np.inf), np.max(best, axis=0), histogram)

    estimates, chances, pooled = zip(*(scores for _, scores in answers), strict=True)
    estimate = None
    if estimates[0]:
        h, sigma = float(estimates[0].h_current), float(estimates[0].sigma_current)
        table = np.stack([gather(estimates, field, default) for field, default in enumerate((h, sigma, 0))])
        table[:2][table[:2] < PURE] = 0
        estimate = Estimate._make([*table, h, sigma])
    return Scores(estimate, test(chances), test(pooled))
