"""What a step asks of every block of columns, and the answers put together."""

import dataclasses
import functools
import threading
from typing import Any, NamedTuple

import numpy as np

from dsel import _kernel, _rules
from dsel._backend import Array, Backend, spans
from dsel._cells import Layout, arrange
from dsel._draws import Sampler, Tag
from dsel._kernel import Estimate, Spec


class Block(NamedTuple):
    """Columns of about the same number of levels, on a device."""

    columns: Array  # (w,) host
    codes: Array  # (m, b) for b >= w; the rest is padding
    n_levels: int


@dataclasses.dataclass(frozen=True)
class Cells:
    """The class and the selected set. Cells are numbered by first appearance, so labels do not matter."""

    y: Array  # (m,)
    n_classes: int
    number: Array  # (m,)
    count: int = 1
    rows: Array | None = None  # if only these rows are to be used

    @classmethod
    def whole(cls, y: Array, n_classes: int) -> "Cells":
        return cls(y, n_classes, np.zeros(len(y), np.uint8))

    def split_by(self, codes: Array) -> "Cells":
        """Add the columns codes (m, d) to the selected set."""
        number, count = self.number, self.count
        for column in codes.T:
            number, count = first_appearance(number.astype(np.int64) * (int(column.max()) + 1) + column)
        return dataclasses.replace(self, number=number, count=count)

    @functools.cached_property
    def layout(self) -> Layout:
        if self.rows is None:
            return arrange(np, self.number, self.y, self.count, self.n_classes)
        layout = arrange(np, self.number[self.rows], self.y[self.rows], self.count, self.n_classes)
        return layout._replace(order=self.rows[layout.order].astype(np.int32))

    @functools.cached_property
    def n_mixed(self) -> int:
        return int(self.layout.size.any(axis=1).sum())

    def layout_on(self, ops: Backend) -> Layout:
        layout = self.layout
        if ops.fixed_shapes:  # one shape for all steps, and so one compilation
            unused = ((0, max(len(layout.order) // 2, 1) - len(layout.size)), (0, 0))
            start, size = (ops.put(np.pad(part, unused)) for part in (layout.start, layout.size))
            return Layout._make([*map(ops.put, layout[:3]), start, size, size])
        return Layout._make([*map(ops.put, layout[:-1]), layout.plan])

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Cells, (self.y, self.n_classes, self.number, self.count, self.rows)


def first_appearance(keys: Array) -> tuple[Array, int]:
    """Number non-negative keys in the order in which they first appear; also return how many there are."""
    m = len(keys)
    if keys.max() > 4 * m:
        keys = np.unique(keys, return_inverse=True)[1]
    first = np.full(int(keys.max()) + 1, m)
    np.minimum.at(first, keys, np.arange(m))
    count = int((first < m).sum())
    rank = np.minimum(np.argsort(np.argsort(first)), count - 1)
    return rank.astype(np.min_scalar_type(count - 1))[keys], count


class Question:
    """Score columns over the draws, or against the shuffles of `tag`. Small enough to send to a worker."""

    def __init__(
        self, cells: Cells, sampler: Sampler, tag: Tag | None = None, closed: Any = (), miller: bool = True
    ) -> None:
        self.cells, self.sampler, self.tag, self.closed, self.miller = cells, sampler, tag, closed, miller
        self._lock = threading.Lock()
        self._prepared: dict[tuple[str, bool], tuple[Spec, Layout, Array]] = {}

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Question, (self.cells, self.sampler, self.tag, self.closed, self.miller)

    def seen_from(self, columns: Array) -> "Question":
        """For a source that holds just these columns and counts them from 0. Prepared batches are shared."""
        view = Question(self.cells, self.sampler, self.tag, np.flatnonzero(np.isin(columns, self.closed)), self.miller)
        view._lock, view._prepared = self._lock, self._prepared
        return view

    def _prepare(self, ops: Backend, by_sorting: bool) -> tuple[Spec, Layout, Array]:
        with self._lock:
            key = ops.place, by_sorting
            if key not in self._prepared:
                if self.tag is None:
                    formula = _kernel.cell_entropy_miller if self.miller else _kernel.cell_entropy
                    batch, _, heaviest = self.sampler.draws
                    # Only the side of 1 and of 256 matters, and each other value would compile again.
                    heaviest = 1 if heaviest == 1 else 256 if heaviest <= 256 else 1 << 24
                    spec = Spec("draws", 2, formula, heaviest, by_sorting)
                else:
                    batch = self.sampler.shuffles(self.tag, self.cells.layout)
                    spec = Spec("shuffles", self.cells.n_classes, by_sorting=by_sorting)
                layout = self.cells.layout_on(ops)
                batch = ops.compile(_kernel.prepare, (0, 1))(ops, spec, layout.order, ops.put(batch))
                self._prepared[key] = spec, layout, batch
            return self._prepared[key]

    def ask(self, ops: Backend, block: Block, usable: Array) -> list[tuple[Array, Array]]:
        """Pairs of column indices and a vector of their scores, which is still on the device."""
        m, b = block.codes.shape
        by_sorting = _kernel.sorting_pays(block.n_levels, m, self.cells.n_mixed)
        spec, layout, batch = self._prepare(ops, by_sorting)
        n_levels = 0 if by_sorting else block.n_levels
        answers = []
        for span in spans(b, ops.table_size // (4 * m) if by_sorting else b):
            columns = block.columns[span]
            codes = block.codes if span == slice(0, b) else block.codes[:, span]
            if not len(columns):
                break
            if self.tag is None:
                run = ops.compile(_over_draws, (0, 1, 2, 3))
                vector = run(ops, spec, n_levels, self.sampler.draws.size, layout, batch, codes)
            else:
                eligible = np.zeros(codes.shape[1], bool)
                eligible[: len(columns)] = usable[span] & ~(columns[:, None] == self.closed).any(axis=1)
                run = ops.compile(_against_shuffles, (0, 1, 2))
                vector = run(ops, spec, n_levels, layout, batch, codes, ops.put(eligible))
            answers.append((np.concatenate([columns, np.full(codes.shape[1] - len(columns), -1)]), vector))
        return answers


def _over_draws(
    ops: Backend, spec: Spec, n_levels: int, draw_size: int, layout: Layout, batch: Array, codes: Array
) -> Array:
    found = _kernel.estimate(ops.xp, *_kernel.gains(ops, spec, n_levels, layout, batch, codes), draw_size)
    return ops.xp.concat([ops.xp.reshape(part, (-1,)) for part in found])


def _against_shuffles(
    ops: Backend, spec: Spec, n_levels: int, layout: Layout, batch: Array, codes: Array, eligible: Array
) -> Array:
    gain = _kernel.gains(ops, spec, n_levels, layout, batch, codes)[1]
    return ops.xp.concat(_rules.chance_scores(ops.xp, gain, eligible, layout.order.shape[0]))


def gather_estimate(answers: list[tuple[Array, Array]], n_columns: int) -> Estimate:
    """Columns that no block holds gain nothing."""
    h, sigma = answers[0][1][-2:].astype(np.float64)
    table = np.repeat([[h], [sigma], [0.0]], n_columns + 1, axis=1)  # the last entry takes the padding
    for columns, vector in answers:
        table[:, columns] = vector[:-2].reshape(3, -1)
    table[:2][table[:2] < _rules.TOLERANCE / 16] = 0  # what rounding left of a pure split
    return Estimate(table[0, :-1], table[1, :-1], table[2, :-1], h, sigma)


def gather_chance(answers: list[tuple[Array, Array]], n_columns: int) -> tuple[Array, Array]:
    """T of every column, and each shuffle's largest T."""
    score = np.full(n_columns + 1, -np.inf)
    for columns, vector in answers:
        score[columns] = vector[: len(columns)]
    return score[:-1], np.max([vector[len(columns) :] for columns, vector in answers], axis=0)
