"""One table and its class, made ready for the method."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from dsel._checks.evidence import Evidence
from dsel._checks.registry import run_checks
from dsel._columns.reader import BlockConfig, HeldValues, rows_in_use
from dsel._columns.source import Source
from dsel._drivers.eager_driver import EagerDriver
from dsel._input.encoding.encode import apply_limits, fit_coding
from dsel._input.encoding.roles import Roles
from dsel._input.join.classes import Classes
from dsel._input.join.reference import find_reference_class
from dsel._input.join.study import Study
from dsel._input.notes import Note
from dsel._input.preparation import Preparation
from dsel._input.table import Column, Names, Table
from dsel._kernel.cells import Cells, cells_from
from dsel._kernel.order import MeasuredTarget, OrderKind
from dsel._kernel.registry import load_backend
from dsel._kernel.sampling import Sampler
from dsel._method.broken_line import broken_line_terms
from dsel._method.picks import Picks
from dsel._options import Options
from dsel._typing import Array, BoolArray, HostArray, IntArray


@dataclasses.dataclass
class Problem:
    """All that a selection, a screen or a ranking needs to know about its input. `prepare` makes it."""

    options: Options
    study: Study
    source: Source
    sampler: Sampler
    block_config: BlockConfig
    table: Table
    roles: Roles
    y: IntArray  # the class of each row in use. The classes are numbered in the order in which they appear
    measured_target: MeasuredTarget | None  # the target uncut, if it is a measurement
    target_values: HostArray | None  # that measurement as the user gave it, unless it is a date
    strata: IntArray | None  # for each row in use; no shuffle moves a class from one stratum to another
    classes: Classes
    preparation: Preparation
    settings: dict[str, Any]  # the arguments that repeat the run
    notes: list[Note]  # those on the input, and then those that arise while the method runs
    announced_orders: set[int] = dataclasses.field(default_factory=set)  # whose scan the user has been told of

    @functools.cached_property
    def driver(self) -> EagerDriver:
        return EagerDriver(self.options, self.source, self.sampler, self.measured_target)

    @property
    def names(self) -> Names:
        return self.table.names

    @property
    def include(self) -> list[int]:
        """The columns that the selection starts from."""
        return self.roles.included

    @functools.cached_property
    def shown_class_of_row(self) -> IntArray:
        """Each row's class, as its position among the labels. That is the order in which the classes are shown."""
        return self.classes.label_index.take(self.y)

    @functools.cached_property
    def reference_class(self) -> int:
        """The position among the labels of the class that the others are compared with."""
        return find_reference_class(self.classes.labels, self.classes.sizes)

    # Picks and cells

    def eligible(self, selected: Array | Sequence[int]) -> BoolArray:
        """Give the mask of the candidates: the columns that vary, and are neither set aside nor selected."""
        is_eligible: BoolArray = self.source.summary.n_levels > 1
        is_eligible[np.asarray(selected, np.intp)] = False
        return is_eligible

    def cells_of(self, columns: Sequence[Array]) -> Cells:
        """Make the cells of some columns of codes, within the strata."""
        return cells_from(columns, self.y, self.preparation.n_classes, self.strata)

    def start(self) -> tuple[Picks, Cells]:
        """Give the included columns as picks, and their cells."""
        cells = self.cells_of([])
        n_responses = cells.n_classes if self.measured_target is None else 1
        no_picks = Picks(
            features=np.zeros(0, np.intp),
            codes=np.zeros((0, len(self.y)), np.uint8),
            n_picks=0,
            n_included=len(self.include),
            n_protected=0,
            strata=self.strata,
            measurements={},
            model_weights=np.zeros((n_responses, 0), np.float32),
        )
        return self.add_picks(no_picks, cells, self.include)

    def add_picks(self, picks: Picks, cells: Cells, columns: Sequence[int]) -> tuple[Picks, Cells]:
        """Give the picks and their cells once some columns are added."""
        if not columns:
            return picks, cells
        new_codes = np.ascontiguousarray(self.source.fetch_codes(columns).T)  # (columns, rows)
        picks = self._with_measurements(picks, columns, new_codes)._replace(
            features=np.append(np.asarray(picks.features), columns),
            codes=np.concatenate([np.asarray(picks.codes), new_codes]),
            n_picks=picks.n_picks + len(columns),
        )
        return picks, cells_from(list(new_codes), cells.y, cells.n_classes, cells.cell_of_row)

    def _with_measurements(self, picks: Picks, columns: Sequence[int], codes: IntArray) -> Picks:
        """Add what the tests need of the measured ones among some new picks, whose codes are (columns, rows)."""
        summary = self.source.summary
        measured = [column for column in columns if summary.scales.kind[column] == OrderKind.MEASURED]
        if not measured:
            return picks
        measurements = dict(picks.measurements)
        magnitudes = dict(picks.magnitudes or {})
        n_selected = int(picks.n_picks) + len(columns)
        for column, fetched in self.fetch_values(measured).items():
            index = columns.index(column)
            position = int(picks.n_picks) + index
            magnitudes[position] = self._magnitudes_of(column, fetched.values, codes[index])
            if column in summary.bin_edges:
                measurements[position] = broken_line_terms(fetched.values, n_selected)
        return picks._replace(measurements=measurements, magnitudes=magnitudes)

    # The user's own values

    def fetch_values(self, columns: Sequence[int]) -> dict[int, Column]:
        """Fetch some columns to the host as they were before encoding, with one value for each row in use."""
        host = load_backend("numpy")
        columns_in_use = {}
        for index, column in self.table.fetch_columns(columns).items():
            all_rows = HeldValues(host, column.values[:, None])
            in_use = rows_in_use(self.block_config, all_rows, self.roles.role_of_column[[index]])
            columns_in_use[index] = column._replace(values=np.asarray(in_use.values)[:, 0])
        return columns_in_use

    def _magnitudes_of(self, column: int, values: HostArray, codes: IntArray) -> Array:
        """Encode a measured column again on the host, as its block has it."""
        host = load_backend("numpy")
        roles = self.roles.role_of_column[[column]]
        coding = fit_coding(host, values[:, None], roles, self.options.bins, uses_order=True)
        magnitudes = apply_limits(host, values[:, None], codes[:, None], coding)
        assert magnitudes is not None
        return magnitudes[:, 0]

    # Notes

    def add_note(self, note: Note) -> None:
        """Record a note for the result, unless an earlier step has made the same one."""
        if note not in self.notes:
            self.notes.append(note)

    def evidence(self) -> Evidence:
        """Give what the checks of the study look at, as yet without any picks."""
        is_unknown = self.block_config.missing_is_unknown
        return Evidence(self.study, self.roles, self.source.summary, is_unknown, missingness=self.driver.missingness)

    def checked_preparation(self, picks: Sequence[int], **findings: Any) -> Preparation:
        """Check the study, and give the record of the input with all notes. `findings` are fields of `Evidence`."""
        evidence = dataclasses.replace(self.evidence(), picks=picks, **findings)
        return with_notes(self.preparation, [*self.notes, *run_checks(evidence)])


def with_notes(preparation: Preparation, notes: Sequence[Note]) -> Preparation:
    warnings = [note.text for note in notes if note.is_warning]
    return dataclasses.replace(preparation, notes=[note.text for note in notes], warnings=warnings)
