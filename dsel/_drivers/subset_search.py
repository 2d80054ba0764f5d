"""Pairs and triples as candidates: which to test, on which rows, and how they are scored like single columns."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from dsel._columns.source import LocalSource
from dsel._columns.subset_matrix import SubsetMatrix
from dsel._drivers.eager_driver import EagerDriver
from dsel._drivers.problem import Problem
from dsel._drivers.scan import scan_for_best_subsets
from dsel._input.notes import Note
from dsel._input.wording import quoted_list
from dsel._kernel.cells import Cells, cells_among
from dsel._kernel.sampling import generator
from dsel._kernel.streams import Purpose, Stream
from dsel._method.conditioning import condition_on
from dsel._method.picks import Picks
from dsel._method.step import StepOutcome
from dsel._method.subsets import subset_step
from dsel._options import MAX_SCANNED_LEVELS, SUBSET_NAMES
from dsel._typing import NUMPY, Array, IntArray

# If there are this few subsets, and this few subsets x rows, it is affordable to test them all against shuffles.
MAX_SUBSETS_TO_TEST_ALL = 1000
MAX_VALUES_TO_TEST_ALL = 1 << 25

# Otherwise a scan of half of the rows finds so many, and the other half tests them.
SHORTLIST_LENGTH = 32


class SubsetTrial(NamedTuple):
    """A step whose candidates were subsets."""

    subsets: IntArray  # (candidates, members) column indices
    outcome: StepOutcome


def try_subsets(problem: Problem, cells: Cells, picks: Picks, order: int) -> SubsetTrial | None:
    """Attempt a step with subsets of `order` columns. Give None if there is nothing to explain or to try."""
    if not NUMPY.any(cells.is_mixed):
        return None
    columns = subset_members(problem, picks.features)
    if len(columns) < order:
        return None

    affordable = min(MAX_SUBSETS_TO_TEST_ALL, MAX_VALUES_TO_TEST_ALL // cells.n_rows)
    test_cells = cells
    if problem.options.calibrated:  # a pair has no trend, so it needs the finer cells but not the terms
        conditioning = condition_on(problem.driver, cells, picks, picks.in_use(NUMPY), merge=False)
        test_cells = conditioning.test_cells._replace(pick_terms=None)
    if math.comb(len(columns), order) <= max(affordable, SHORTLIST_LENGTH):
        subsets = all_subsets(columns, order)
    elif problem.options.calibrated:  # the rows that test a subset must have had no part in finding it
        searching_cells, test_cells = _halve_rows(problem, test_cells, picks)
        subsets = scan_for_best_subsets(problem, searching_cells, columns, order, SHORTLIST_LENGTH)
    else:
        subsets = scan_for_best_subsets(problem, cells, columns, order, SHORTLIST_LENGTH)

    driver = MemberCodes(problem, subsets).driver_for(subsets)
    return SubsetTrial(subsets, subset_step(driver, cells, test_cells, picks, len(subsets)))


def subset_members(problem: Problem, selected: Array | list[int]) -> IntArray:
    """List the columns that can be part of a subset, and add a note on those that have too many levels for it."""
    eligible = problem.eligible(selected)
    has_too_many_levels = eligible & (problem.source.summary.n_levels > MAX_SCANNED_LEVELS)
    if has_too_many_levels.any():
        names = quoted_list(problem.names.of(np.flatnonzero(has_too_many_levels)))
        subset_name = SUBSET_NAMES[problem.options.order]
        text = f"Not tried in {subset_name}, for having over {MAX_SCANNED_LEVELS} levels: {names}."
        problem.add_note(Note("too-many-levels-for-subsets", text))
    return np.flatnonzero(eligible & ~has_too_many_levels)


def all_subsets(columns: IntArray, order: int) -> IntArray:
    """List every subset of `order` of the columns: (subsets, order)."""
    one_subset = np.dtype((np.intp, order))
    return np.fromiter(itertools.combinations(columns.tolist(), order), one_subset)


def _halve_rows(problem: Problem, cells: Cells, picks: Picks) -> tuple[Cells, Cells]:
    """Split the rows at random into two halves, and give the cells of each."""
    random = generator(problem.options.seed, Stream(Purpose.HALVES, picks.n_picks))
    rows = random.permutation(cells.n_rows)
    if problem.strata is not None:  # the strata are put in a random order, so that whole ones go to either half
        rank_of_stratum = random.permutation(cells.n_rows)
        rows = np.lexsort((rows, rank_of_stratum[problem.strata]))

    def cells_of(half: IntArray) -> Cells:
        return cells_among(np.sort(half), cells.cell_of_row, cells.y, cells.n_classes)

    first_half, second_half = np.array_split(rows, 2)
    return cells_of(first_half), cells_of(second_half)


class MemberCodes:
    """The codes of all columns that occur in some subsets, fetched to the host once."""

    def __init__(self, problem: Problem, subsets: IntArray) -> None:
        self.problem = problem
        self.columns = np.unique(subsets)
        self.codes = problem.source.fetch_codes(self.columns.tolist())
        is_unknown = self.codes == problem.source.summary.unknown_code[self.columns]
        self.is_unknown = is_unknown if is_unknown.any() else None

    def driver_for(self, subsets: IntArray) -> EagerDriver:
        """Make a driver that has one column for each of some subsets of these members."""
        problem = self.problem
        matrix = SubsetMatrix(self.codes, np.searchsorted(self.columns, subsets), self.is_unknown)
        config = problem.block_config._replace(backend=problem.driver.host_backend_name)
        return EagerDriver(
            problem.options, LocalSource.of_codes(matrix, config), problem.sampler, problem.measured_target
        )
