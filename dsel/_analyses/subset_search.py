"""Pairs and triples as candidates: which to test, on which rows, and how they are scored like single columns."""

import copy
import itertools
import math
from typing import NamedTuple

import numpy as np

from dsel._analyses.scan import scan_for_best_subsets
from dsel._columns.source import LocalSource
from dsel._columns.subset_matrix import SubsetMatrix
from dsel._drivers.eager import with_room
from dsel._explain.steps import record_step
from dsel._input.notes import Note, quoted_list
from dsel._kernel.partition import Cells
from dsel._options import MAX_SCANNED_LEVELS, SUBSET_NAMES
from dsel._problem.engine import EagerEngine
from dsel._problem.problem import Problem
from dsel._results import Dropped, Step
from dsel._rule import paper
from dsel._rule.given import Given, given_picks
from dsel._rule.picks import NONE
from dsel._rule.state import Outcome, State, entropy_pass, with_column_at
from dsel._rule.step import full_pass, outcome_of
from dsel._typing import NUMPY, Array, BoolArray, IntArray

# If there are this few subsets, and this few subsets x rows, it is affordable to test them all against shuffles.
MAX_SUBSETS_TO_TEST_ALL = 1000
MAX_VALUES_TO_TEST_ALL = 1 << 25

# Otherwise a scan of half of the rows finds so many, and the other half tests them.
N_SCANNED_TO_TEST = 32

HALVES_STREAM = 3  # tells the random numbers that halve the rows from the seed's others


class PickedSubset(NamedTuple):
    state: State
    step: Step
    dropped: list[Dropped]  # the members that were only carried along by the others


def pick_subset(problem: Problem, state: State) -> PickedSubset | None:
    """Try pairs and then triples, up to the option `order`. Give None if none is admitted."""
    max_features = problem.options.max_features
    for order in range(2, problem.options.order + 1):
        if max_features is not None and state.n_picks + order > max_features:
            text = (
                f"{SUBSET_NAMES[order].capitalize()} were not searched in the last step: max_features leaves no room."
            )
            problem.add_note(Note("subsets-not-searched", text))
            continue
        columns = subset_members(problem, np.asarray(state.eligible))
        step = _step_among_subsets(problem, state, columns, order) if len(columns) >= order else None
        if step is not None:
            return _with_members(problem, state, step)
    return None


def _step_among_subsets(problem: Problem, state: State, columns: IntArray, order: int) -> Step | None:
    affordable = min(MAX_SUBSETS_TO_TEST_ALL, MAX_VALUES_TO_TEST_ALL // len(problem.y))
    needs_scan = math.comb(len(columns), order) > max(affordable, N_SCANNED_TO_TEST)
    is_testing = np.ones(len(problem.y), bool)
    if not needs_scan:
        subsets = all_subsets(columns, order)
    else:
        cells = entropy_pass(problem.engine, state.cell_of_row).cells
        if problem.options.calibrated:  # the rows that test a subset must have had no part in finding it
            is_testing = _random_half(problem, int(state.n_picks))
            searching = _within(problem.engine, ~is_testing)
            cells = cells_to_scan(searching, given_picks(searching, state.picks, state.picks.in_use))
        if not NUMPY.any(cells.is_mixed):
            return None
        subsets = scan_for_best_subsets(problem, cells, columns, order, N_SCANNED_TO_TEST)

    engine = MemberCodes(problem, subsets).engine_for(subsets)
    every_one = np.ones(len(subsets), bool)
    outcome = _choose(problem, engine, state._replace(eligible=every_one), is_testing)
    if not outcome.is_picked:
        return None
    return record_step(engine, problem.names, outcome, every_one, state.memory, subsets)


def _choose(problem: Problem, engine: EagerEngine, state: State, is_testing: BoolArray) -> Outcome:
    """Choose among the columns of an engine, each of which is a subset. The entropies use all rows."""
    if not problem.options.calibrated:
        return paper.choose(engine, state)
    testing = _within(problem.engine, is_testing)
    given = given_picks(testing, state.picks, state.picks.in_use)
    evidence, _ = full_pass(engine, given, state.eligible)
    if not is_testing.all():
        given = given_picks(problem.engine, state.picks, state.picks.in_use)
    return outcome_of(engine, given, evidence, state.n_picks)


def _with_members(problem: Problem, state: State, step: Step) -> PickedSubset:
    """Add the members, and drop any that does no better than the best of all columns would by chance in its place.

    A strong partner can carry any column into a subset, and then the luckiest of all columns gets that place.
    """
    engine = problem.engine
    rivals = np.asarray(state.eligible)
    positions = range(int(state.n_picks), int(state.n_picks) + len(step.features))
    for column in step.features:
        state = with_column_at(engine, with_room(engine, state), state.n_picks, column, is_interaction=True)
    if not problem.options.calibrated:
        return PickedSubset(state, step, [])

    dropped = []
    for position, column in zip(positions, step.features, strict=True):
        others = np.asarray(state.picks.column).copy()
        others[position] = NONE
        given = given_picks(engine, state.picks, others != NONE)
        if not given.is_exact:  # these cells could not show what it adds
            continue
        evidence, _ = full_pass(engine, given, rivals & ~np.isin(np.arange(len(rivals)), others))
        if not evidence.is_admitted[column]:
            dropped.append(Dropped(column, problem.names.of_column(column), float(evidence.p_value[column])))
            state = state._replace(picks=state.picks._replace(column=others))
    return PickedSubset(state, step, dropped)


def cells_to_scan(engine: EagerEngine, given: Given) -> Cells:
    """Give the cells of the tests, unless those are groups within which the target hardly varies."""
    if given.between is not None and given.between.is_always_made:
        return entropy_pass(engine, given.cells_of_h).cells
    return given.cells


def _within(engine: EagerEngine, rows: BoolArray) -> EagerEngine:
    in_rows = copy.copy(engine)
    in_rows.target = engine.target.within(NUMPY, rows)
    return in_rows


def _random_half(problem: Problem, n_picks: int) -> BoolArray:
    """Mark a random half of the rows. Whole groups go to either half."""
    random = np.random.default_rng(np.random.SeedSequence(problem.options.seed, spawn_key=(HALVES_STREAM, n_picks)))
    n_rows = len(problem.y)
    rows = random.permutation(n_rows)
    if problem.study.group_of_row is not None:
        rank_of_row = rows[problem.study.group_of_row]
        is_in_half: BoolArray = rank_of_row >= np.median(rank_of_row)
        return is_in_half if not is_in_half.all() else rows >= n_rows // 2
    return rows >= n_rows // 2


def subset_members(problem: Problem, eligible: BoolArray) -> IntArray:
    """List the candidates that can be part of a subset, and add a note on those that have too many levels for it."""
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


class MemberCodes:
    """The codes of all columns that occur in some subsets, fetched to the host once."""

    def __init__(self, problem: Problem, subsets: IntArray) -> None:
        self.problem = problem
        self.columns = np.unique(subsets)
        self.codes: Array = problem.source.fetch_codes(self.columns.tolist())
        is_unknown = np.asarray(self.codes == problem.source.summary.unknown_code[self.columns])
        self.is_unknown = is_unknown if is_unknown.any() else None

    def engine_for(self, subsets: IntArray) -> EagerEngine:
        """Make an engine that has one column for each of some subsets of these members."""
        whole = self.problem.engine
        matrix = SubsetMatrix(self.codes, np.searchsorted(self.columns, subsets), self.is_unknown)
        source = LocalSource.of_codes(matrix, self.problem.block_config._replace(backend=whole.host_backend_name))
        return EagerEngine(whole.options, source, whole.sampler, whole.target, whole.fetch_values)
