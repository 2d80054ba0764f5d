"""A whole selection in plain Python: its steps, their review, and the result."""

import contextlib
import dataclasses
import math
import warnings
from typing import NamedTuple

import numpy as np

from dsel._analyses.subset_search import pick_subset
from dsel._columns import progress
from dsel._drivers.eager import add_untested, take_step, visit_picks
from dsel._explain.explain import explain_steps
from dsel._explain.genome import scan_of
from dsel._explain.shapes import with_shapes
from dsel._explain.steps import Settled, as_untested, record_step, with_partner
from dsel._input.notes import Note
from dsel._kernel.passes import estimate_of
from dsel._problem.problem import Problem
from dsel._results import Dropped, Result, Step
from dsel._rule.given import given_picks
from dsel._rule.paper import with_baseline
from dsel._rule.picks import Picks
from dsel._rule.state import State, entropy_pass
from dsel._rule.step import quick_pass
from dsel._rule.stops import StopReason, stop_to_report
from dsel._typing import NUMPY
from dsel.backends.threads import one_blas_thread

# The paper's rule starts from log2(classes) bits. If H(class) falls short of that by over this share, dsel warns.
MAX_UNWARNED_IMBALANCE = 0.05

# Rows x (responses + picks) of the model. Its products then take milliseconds.
MIN_ENTRIES_FOR_BLAS_THREADS = 1 << 19


class Selected(NamedTuple):
    """A selection whose picks are settled, but not yet explained."""

    settled: Settled
    stop_reason: StopReason
    baseline: tuple[float, float]


def run_selection(problem: Problem) -> Result:
    """Select columns, and record all that was found."""
    _warn_of_imbalance(problem)
    settled, stop_reason, baseline = select_columns(problem)
    problem.note_gaps(settled.picks)
    kept = settled.kept_columns
    with _blas_threads_for(problem, settled.picks):
        steps, explained = explain_steps(problem, settled)
        scan = scan_of(problem, steps)
    picks = kept[len(problem.include) :].tolist()
    listed = kept[problem.study.named.n_unasked :]
    explained_of = "variance" if problem.classes.is_measured else "deviance"
    return Result(
        features=listed.astype(np.intp),
        names=problem.names.of(listed),
        steps=steps,
        stop_reason=stop_reason,
        dropped=settled.dropped,
        baseline=baseline,
        preparation=problem.checked_preparation(picks, picks_were_tested=problem.options.calibrated),
        settings=problem.settings,
        explained=explained,
        explained_of=None if explained is None else explained_of,
        _scan=scan,
    )


def select_columns(problem: Problem) -> Selected:
    """Take the steps, and review their picks."""
    max_features = problem.options.max_features
    if max_features is not None and len(problem.include) > max_features:
        n_unasked = problem.study.named.n_unasked
        raise ValueError(
            f"include names {len(problem.include) - n_unasked} columns, but max_features is "
            f"{max_features - n_unasked}; raise it, since it counts those and any covariates"
        )

    n_lacking = (problem.options.min_features or 0) - len(problem.include) - problem.eligible(problem.include).sum()
    if n_lacking > 0:
        min_features = problem.settings["min_features"]
        raise ValueError(
            f"min_features={min_features} is above the {min_features - n_lacking} usable columns; lower it"
        )

    first = problem.first_state()
    last, steps, dropped = _take_steps(problem, first)
    with _blas_threads_for(problem, last.picks):
        settled = _review(problem, last, Settled(steps, last.picks, problem.include, dropped, in_review={}))
        settled = _with_untested(problem, last._replace(picks=settled.picks), settled)
        settled = with_shapes(problem, settled)
    stop = stop_to_report(NUMPY, last.stop, problem.engine.target, last.cell_of_row)
    return Selected(settled, StopReason(int(stop)), _baseline(problem, steps, first))


def _blas_threads_for(problem: Problem, picks: Picks) -> contextlib.AbstractContextManager[None]:
    """Keep BLAS to one thread, unless the model of the picks is large enough to repay more.

    Its threads gain nothing on the small products of a step. And they spin for a while after each, which takes a core
    away from the next pass.
    """
    n_responses, n_rows = problem.engine.target.responses.shape
    n_entries = n_rows * (n_responses + picks.column.shape[0])
    return contextlib.nullcontext() if n_entries >= MIN_ENTRIES_FOR_BLAS_THREADS else one_blas_thread()


def _take_steps(problem: Problem, state: State) -> tuple[State, list[Step], list[Dropped]]:
    """Add a column at a time. Where no single column can be added, try a pair or a triple if the options allow it."""
    steps: list[Step] = []
    dropped: list[Dropped] = []
    while int(state.stop) == StopReason.RUNNING:
        _announce(problem, f"Step {len(steps) + 1}", state.picks)
        with _blas_threads_for(problem, state.picks):
            after, outcome = take_step(problem.engine, state)
            if outcome.is_picked:
                step = record_step(problem.engine, problem.names, outcome, state.eligible, after.memory)
                steps.append(with_partner(step, outcome, after.picks))
            state = after
            subset = None if outcome.is_picked else pick_subset(problem, state)
        if subset is not None:
            state = subset.state
            steps.append(subset.step)
            dropped += subset.dropped
    return state, steps, dropped


def _review(problem: Problem, state: State, settled: Settled) -> Settled:
    """Record the picks that the review drops, and a step for each column that it swaps in."""
    engine = problem.engine
    steps = list(settled.steps)
    dropped = list(settled.dropped)
    in_review: dict[int, tuple[float, float]] = {}
    _announce(problem, "Review", state.picks)
    for after, outcome in visit_picks(engine, state):
        column = int(outcome.holder)
        name = problem.names.of_column(column)
        if outcome.is_picked:
            candidates = np.asarray(state.eligible) | (np.arange(problem.names.width) == column)
            step = record_step(engine, problem.names, outcome, candidates, state.memory)
            steps.append(dataclasses.replace(step, replaces=column))
            dropped.append(Dropped(column, name, _p_value_once_swapped(problem, after, column)))
        elif outcome.found_nothing:
            dropped.append(Dropped(column, name, float(outcome.evidence.p_value[column])))
        in_review[column] = (
            float(outcome.evidence.chi_square[column]),
            float(outcome.evidence.degrees_of_freedom[column]),
        )
        if outcome.is_picked or outcome.found_nothing or NUMPY.any(after.picks.gaps_matter != state.picks.gaps_matter):
            in_review.clear()
        state = after
    return settled._replace(steps=steps, picks=state.picks, dropped=dropped, in_review=in_review)


def _with_untested(problem: Problem, state: State, settled: Settled) -> Settled:
    """Record the picks that `min_features` asks for. A dropped pick may come back, and then has only its new step."""
    in_subsets = [column for step in settled.steps if len(step.features) > 1 for column in step.features]
    candidates = problem.eligible([*settled.kept_columns, *in_subsets])
    for after, outcome in add_untested(problem.engine, state._replace(eligible=candidates)):
        step = as_untested(record_step(problem.engine, problem.names, outcome, candidates, state.memory))
        settled = settled._replace(
            steps=[*(earlier for earlier in settled.steps if earlier.features != step.features), step],
            picks=after.picks,
            in_review={},
            dropped=[dropped for dropped in settled.dropped if (dropped.feature,) != step.features],
        )
        candidates = np.asarray(after.eligible)
    return settled


def _p_value_once_swapped(problem: Problem, state: State, column: int) -> float:
    """Test a column that has lost its place like any new candidate."""
    given = given_picks(problem.engine, state.picks, state.picks.in_use)
    is_column = np.arange(problem.names.width) == column
    return float(quick_pass(problem.engine, given, state.memory, is_column, among=None).p_value[column])


def _announce(problem: Problem, stage: str, picks: Picks) -> None:
    progress.stage(stage, problem.names.of(np.asarray(picks.column[picks.in_use])))


def _baseline(problem: Problem, steps: list[Step], first: State) -> tuple[float, float]:
    """Give h and sigma in the exact cells of the included columns. The first step has them, if it used those cells."""
    if steps and not steps[0].merged:
        return steps[0].baseline
    engine = problem.engine
    work = entropy_pass(engine, first.cell_of_row)
    estimate = estimate_of(NUMPY, engine.score(work, np.zeros(problem.names.width, bool)))
    if not problem.options.calibrated:
        estimate = with_baseline(engine, first, work.cells, estimate)
    return float(estimate.h_current), float(estimate.sigma_current)


def _warn_of_imbalance(problem: Problem) -> None:
    """Warn if the paper's rule is to start from log2(classes), and the classes are far from equally common."""
    starts_from_log_of_classes = not problem.options.calibrated and not problem.include and problem.study.strata is None
    if not starts_from_log_of_classes:
        return
    class_shares = np.bincount(problem.y) / len(problem.y)
    class_entropy = -class_shares @ np.log2(class_shares)
    papers_baseline = math.log2(len(class_shares))
    if class_entropy < (1 - MAX_UNWARNED_IMBALANCE) * papers_baseline:
        text = (
            f"The classes are unbalanced: H(C) is {class_entropy:.2f} bits, but the paper's rule starts from "
            f"{papers_baseline:.2f}, so every column seems to gain in the first step. "
            "The calibrated rule does not do this."
        )
        problem.add_note(Note("unbalanced-classes", text))
        warnings.warn(text, stacklevel=4)  # past run_selection and dsel.select, to the user's own line
