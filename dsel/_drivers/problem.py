"""One table and its class, made ready for the method."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from dsel._columns.reader import BlockConfig
from dsel._drivers.eager import Eager
from dsel._input import diagnostics
from dsel._input.encoding.roles import Roles
from dsel._input.join.target import Classes
from dsel._input.preparation import Preparation
from dsel._input.table import Column, Names, Table
from dsel._kernel import Array, Cells, arrange_cells, load_backend, split_cells
from dsel._method.picks import Picks
from dsel._options import MAX_LEVELS


@dataclasses.dataclass
class Problem(Eager):
    """The eager driver for one table."""

    reading: BlockConfig
    table: Table
    roles: Roles
    y: Array  # (m,) classes, numbered as they appear
    strata: Array | None  # (m,) no shuffle crosses them
    classes: Classes
    preparation: Preparation
    settings: dict[str, Any]
    announced: set[int] = dataclasses.field(default_factory=set)  # the orders whose scan the user has been told of

    @property
    def names(self) -> Names:
        return self.table.names

    @property
    def include(self) -> list[int]:
        return self.roles.include

    def eligible(self, selected: Array | list[int]) -> Array:
        mask = self.source.summary.levels > 1
        mask[selected] = False
        return mask

    def start(self) -> tuple[Picks, Cells]:
        """The included columns, and their cells."""
        cells = cells_from([], self.y, self.preparation.n_classes, self.strata)
        weights = np.zeros((cells.n_classes, 0), np.float32)
        nothing = Picks(np.zeros(0, np.intp), [], 0, len(self.include), 0, self.strata, {}, weights)
        return self.add(nothing, cells, self.include)

    def add(self, picks: Picks, cells: Cells, columns: Sequence[int]) -> tuple[Picks, Cells]:
        if not columns:
            return picks, cells
        codes = list(self.source.take(columns).T)
        binned = {picks.count + i: self._numbers(j) for i, j in enumerate(columns) if j in self.source.summary.edges}
        picks = picks._replace(
            features=np.append(picks.features, columns),
            codes=picks.codes + codes,
            count=picks.count + len(columns),
            numbers=picks.numbers | binned,
        )
        return picks, cells_from(codes, cells.y, cells.n_classes, cells.cell_of_row)

    def note_copy(self, best: Sequence[int]) -> None:
        """Say so if the best candidate is one column that gives the class away."""
        if len(best) == 1:
            name, codes = self.names.of(best)[0], self.source.take(list(best))[:, 0]
            self.preparation.notes.extend(diagnostics.note_copy(name, codes, self.y))

    def columns(self, wanted: Sequence[int]) -> dict[int, Column]:
        """On the host, with a value for each of y."""
        found = self.table.columns(wanted)
        for j, column in found.items():
            _, values = self.reading.rows_of(load_backend("numpy"), column.values[:, None], self.roles.of[[j]])
            found[j] = column._replace(values=values[:, 0])
        return found

    def _numbers(self, column: int) -> Array:
        """A column's values, standardised. The bins and the missing level account for those that are not finite."""
        values = self.columns([column])[column].values.astype(np.float64)
        finite = np.isfinite(values)
        values = values[finite] / np.abs(values[finite]).max()  # or their squares could overflow
        numbers = np.zeros(len(finite), np.float32)
        numbers[finite] = (values - values.mean()) / (values.std() or 1)
        return numbers


def cells_from(codes: Any, y: Array, n_classes: int, number: Array = None) -> Cells:
    """The cells `number`, or the whole table, split by each of some columns of codes."""
    number = np.zeros(len(y), np.int32) if number is None else number
    for column in codes:
        number = split_cells(np, number, column, MAX_LEVELS)
    return arrange_cells(np, number, y, n_classes)
