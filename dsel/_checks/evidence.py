"""What the checks may look at. To keep them cheap, they see only a sample of a large table."""

import functools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dsel._checks.nominal_p import chi_square_p
from dsel._input.encoding.encode import ColumnSummary
from dsel._input.encoding.levels import count_by_level_and_class, nearest_calls
from dsel._input.encoding.ordered import MISSING_GENOTYPE
from dsel._input.encoding.roles import Roles
from dsel._input.join.study import Study
from dsel._input.library_types import is_a
from dsel._input.notes import Note
from dsel._input.table import Column, Table
from dsel._kernel.arrays import in_runs
from dsel._kernel.entropy import f
from dsel._rule.target import scores_of
from dsel._typing import NUMPY, BoolArray, FloatArray, IntArray

RARE_BY_CHANCE = 0.001  # the p-value that a check asks for

# The sample is made of *runs* of neighbours, evenly spread. Neighbouring columns are read together at little more cost
# than one, and neighbouring rows show whether the order of the rows matters.
MAX_SAMPLED_COLUMNS = 256
MIN_SAMPLED_COLUMNS = 32  # In fewer, the rows of a tall table would repeat by nature.
COLUMNS_PER_RUN = 8
MAX_SAMPLED_ROWS = 20_000
ROWS_PER_RUN = 1000
MAX_SAMPLED_VALUES = 300_000  # These take about 5 ms, which is little even beside the fastest screen.

MAX_PICKS_CHECKED = 20


class Sample(NamedTuple):
    """Some candidates in some of the rows that are kept, both in the order of the table."""

    columns: IntArray
    values: FloatArray  # (columns, rows) with NaN for a missing value; text is given as the numbers of its labels
    is_number: BoolArray  # (columns,) False for text, dates and genotypes
    lowest: FloatArray  # (columns,) NaN only if all values are
    highest: FloatArray


@dataclass
class Evidence:
    """A study, and what a run has found in it."""

    study: Study
    roles: Roles
    summary: ColumnSummary
    missing_is_unknown: bool
    is_calibrated: bool
    has_kinship: bool = False  # whether the tests have allowed for one
    is_screen: bool = False
    picks: Sequence[int] = ()  # the columns that the result puts forward, best first
    picks_were_tested: bool = True
    inflation: tuple[float, int] | None = None  # and the number of columns that it rests on
    missingness: FloatArray | None = None  # see `TestPass`

    @property
    def table(self) -> Table:
        return self.study.table

    @functools.cached_property
    def y(self) -> IntArray:
        """The class of each row that is kept, as its position among the labels."""
        classes = self.study.classes
        return classes.label_index.take(classes.class_of_row)

    @property
    def is_on_cluster(self) -> bool:
        """Whether each look at a column would make Dask compute it again."""
        return is_a(self.table.matrices[0].values, "dask.array", "Array")

    def name_of(self, column: int) -> Hashable:
        return self.table.names.of_column(column)

    @functools.cached_property
    def candidates(self) -> IntArray:
        is_candidate = self.summary.n_levels > 1
        is_candidate[self.roles.included] = False
        return np.flatnonzero(is_candidate)

    @functools.cached_property
    def sampled_rows(self) -> IntArray:
        """Positions among the rows that are kept."""
        return in_runs(len(self.study.classes.class_of_row), MAX_SAMPLED_ROWS, ROWS_PER_RUN)

    @functools.cached_property
    def sampled_y(self) -> IntArray:
        return self.y[self.sampled_rows]

    @functools.cached_property
    def sample(self) -> Sample:
        n_affordable = MAX_SAMPLED_VALUES // len(self.sampled_rows)
        n_columns = 0 if self.is_on_cluster else min(max(n_affordable, MIN_SAMPLED_COLUMNS), MAX_SAMPLED_COLUMNS)
        return self.sample_of(self.candidates[in_runs(len(self.candidates), n_columns, COLUMNS_PER_RUN)])

    def sample_of(self, columns: IntArray) -> Sample:
        """Fetch some columns, which must rise, in the sampled rows."""
        table = self.table
        values = self.study.fetch_numbers(columns, self.sampled_rows)
        is_genotype = columns < table.n_variants
        has_labels = np.array([column in table.labels for column in columns.tolist()], bool)
        lowest = np.fmin.reduce(values, axis=1)
        highest = np.fmax.reduce(values, axis=1)
        return Sample(columns, values, ~is_genotype & ~has_labels, lowest, highest)

    @functools.cached_property
    def picked_columns(self) -> dict[int, Column]:
        """The best of the picks, best first, in all the rows that are kept."""
        return self.fetch(self.picks[:MAX_PICKS_CHECKED])

    def fetch(self, columns: Sequence[int]) -> dict[int, Column]:
        """Fetch some columns in all the rows that are kept. A variant becomes its calls, with NaN if missing."""
        fetched = self.table.fetch_columns(columns) if len(columns) else {}
        in_rows = {}
        for position in columns:
            column = fetched[position] if self.study.rows is None else fetched[position].take(self.study.rows)
            if position < self.table.n_variants:
                calls = nearest_calls(column.values)
                column = Column(np.where(calls == MISSING_GENOTYPE, np.nan, calls))
            in_rows[position] = column
        return in_rows


def warning(code: str, text: str) -> list[Note]:
    return [Note(code, text, is_warning=True)]


def p_of(chi_square: float, degrees_of_freedom: int) -> float:
    return float(chi_square_p(np.array([max(chi_square, 0.0)]), np.array([float(max(degrees_of_freedom, 1))]))[0])


def g_statistic(level_of_row: IntArray, y: IntArray, n_classes: int) -> float:
    counts = count_by_level_and_class(level_of_row, y, n_classes).astype(np.float64)
    by_chance = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / len(y)
    return 2 * float(NUMPY.sum(f(NUMPY, counts, unit=by_chance)))


def centred(values: FloatArray) -> FloatArray:
    """Take its mean from each series (series, rows). A missing or infinite value becomes 0, which is the mean."""
    is_finite = np.isfinite(values)
    deviations = np.where(is_finite, values, 0).astype(np.float64)
    deviations /= np.maximum(np.abs(deviations).max(axis=1, keepdims=True), 1)  # so that no square can overflow
    deviations -= deviations.sum(axis=1, keepdims=True) / np.maximum(is_finite.sum(axis=1, keepdims=True), 1)
    deviations *= is_finite
    return deviations


def target_scores(evidence: Evidence) -> FloatArray:
    """Give a number for each sampled row that rises with a measured target, or else its class."""
    study = evidence.study
    if not study.classes.is_measured or study.unit_of_row is not None:
        return evidence.sampled_y.astype(np.float64)
    values = study.target.column.values[study.rows_in_table(evidence.sampled_rows)].astype(np.float64)
    return np.asarray(scores_of(NUMPY, values, np.ones(len(values), bool)), np.float64)
