"""One table and its class, made ready for the method."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from dsel._checks.evidence import Evidence
from dsel._checks.inflation import inflation_in_pass
from dsel._checks.registry import run_checks
from dsel._columns.reader import BlockConfig, HeldValues, rows_in_use
from dsel._columns.source import Source
from dsel._input.encoding.roles import Roles
from dsel._input.join.classes import Classes
from dsel._input.join.reference import find_reference_class
from dsel._input.join.study import Study
from dsel._input.notes import Note, quoted_list
from dsel._input.preparation import Preparation
from dsel._input.table import Column, Names, Table
from dsel._kernel.kinship import Kinship
from dsel._kernel.registry import load_backend
from dsel._options import MIN_ROWS, Options
from dsel._problem.engine import EagerEngine, SeededSampler
from dsel._rule.picks import Picks
from dsel._rule.state import State, first_state
from dsel._rule.target import Target, indicators_of, scores_of
from dsel._typing import NUMPY, Array, BoolArray, HostArray, IntArray


@dataclasses.dataclass
class Problem:
    """All that a selection, a screen or a ranking needs to know about its input. `prepare` makes it."""

    options: Options
    study: Study
    source: Source
    block_config: BlockConfig
    table: Table
    roles: Roles
    y: IntArray  # the class of each row in use. The classes are numbered in the order in which they appear
    classes: Classes
    preparation: Preparation
    settings: dict[str, Any]  # the arguments that repeat the run
    notes: list[Note]  # those on the input, and then those that arise while the method runs
    kinship: Kinship | None = None
    announced_orders: set[int] = dataclasses.field(default_factory=set)  # whose scan the user has been told of

    @functools.cached_property
    def engine(self) -> EagerEngine:
        options = self.options
        sampler = SeededSampler(options.seed, len(self.y), options.n_draws, options.n_shuffles)
        fetch_values = functools.partial(_values_as_floats, self.table, self.roles, self.block_config)
        return EagerEngine(options, self.source, sampler, _target_of(self.study, self.kinship), fetch_values)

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

    def eligible(self, selected: Array | Sequence[int]) -> BoolArray:
        """Give the mask of the candidates: the columns that vary, and are neither set aside nor selected."""
        is_eligible: BoolArray = self.source.summary.n_levels > 1
        is_eligible[np.asarray(selected, np.intp)] = False
        return is_eligible

    def first_state(self) -> State:
        """Give the state of a selection that holds only the included columns."""
        return first_state(self.engine, np.array(self.include, np.int32), self.eligible([]), self.study.strata)

    def fetch_values(self, columns: Sequence[int]) -> dict[int, Column]:
        """Fetch some columns to the host as they were before encoding, with one value for each row in use."""
        return _fetch_values(self.table, self.roles, self.block_config, columns)

    # Notes

    def add_note(self, note: Note) -> None:
        """Record a note for the result, unless an earlier step has made the same one."""
        if note not in self.notes:
            self.notes.append(note)

    def note_gaps(self, picks: Picks) -> None:
        """Say which rows the tests have left out, since a selected or given column is unknown in them."""
        gaps = np.asarray(picks.gaps & (picks.gaps_matter & picks.in_use)[:, None])
        n_left_out = int(np.count_nonzero(gaps.any(axis=0)))
        if n_left_out:
            names = quoted_list(self.names.of(np.asarray(picks.column)[gaps.any(axis=1)]))
            if len(self.y) - n_left_out < MIN_ROWS:
                raise ValueError(f"Hardly any row has all of {names}; adjust for fewer, or set missing_as='level'")
            sentence = (
                f"Rows left out of the tests of other columns, because they lack {names}: {n_left_out:,} of "
                f"{len(self.y):,}. A similar column could fill in for those values, and look like a further signal."
            )
            self.add_note(Note("gaps-left-out", sentence, is_warning=2 * n_left_out > len(self.y)))

    def evidence(self) -> Evidence:
        """Give what the checks of the study look at, as yet without any picks."""
        engine = self.engine
        # False picks would hide an inflation, so it is taken from the first pass. With a kinship, a strong cause also
        # inflates every pass until it is picked. So there the latest pass counts, if its inflation is lower.
        passes = [engine.first_tests] if self.kinship is None else [engine.first_tests, engine.latest_tests]
        inflations = [inflation_in_pass(tests, engine.target.responses.shape[0]) for tests in passes if tests]
        return Evidence(
            self.study,
            self.roles,
            self.source.summary,
            missing_is_unknown=self.options.missing_is_unknown,
            is_calibrated=self.options.calibrated,
            has_kinship=self.kinship is not None,
            inflation=min(filter(None, inflations), default=None),
            missingness=engine.first_tests.get("missingness"),
        )

    def checked_preparation(self, picks: Sequence[int], **findings: Any) -> Preparation:
        """Check the study, and give the record of the input with all notes. `findings` are fields of `Evidence`."""
        evidence = dataclasses.replace(self.evidence(), picks=picks, **findings)
        return with_notes(self.preparation, [*self.notes, *run_checks(evidence)])


def _target_of(study: Study, kinship: Kinship | None) -> Target:
    every_row = np.ones(len(study.y), bool)
    if study.measured_values is None:
        responses = indicators_of(NUMPY, study.y, study.n_classes)
    else:
        responses = scores_of(NUMPY, study.measured_values.astype(np.float64), every_row)[None, :]
    is_measured = study.measured_values is not None
    return Target(every_row, study.y, study.n_classes, responses, is_measured, study.group_of_row, kinship)


def _fetch_values(table: Table, roles: Roles, config: BlockConfig, columns: Sequence[int]) -> dict[int, Column]:
    host = load_backend("numpy")
    columns_in_use = {}
    for index, column in table.fetch_columns(columns).items():
        in_use = rows_in_use(config, HeldValues(host, column.values[:, None]), roles.role_of_column[[index]])
        columns_in_use[index] = column._replace(values=np.asarray(in_use.values)[:, 0])
    return columns_in_use


def _values_as_floats(table: Table, roles: Roles, config: BlockConfig, column: int) -> HostArray:
    """This does not refer to the problem, whose blocks would otherwise be freed only by the garbage collector."""
    return _fetch_values(table, roles, config, [column])[column].values.astype(np.float64)


def with_notes(preparation: Preparation, notes: Sequence[Note]) -> Preparation:
    warnings = [note.text for note in notes if note.is_warning]
    return dataclasses.replace(preparation, notes=[note.text for note in notes], warnings=warnings)
