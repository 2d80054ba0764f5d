"""A selection in plain Python: steps until one stops, and then a review of the picks."""

import contextlib
import math
import warnings
from typing import NamedTuple

import numpy as np

from dsel._columns import progress
from dsel._drivers.explain import explain_steps
from dsel._drivers.problem import Problem
from dsel._drivers.review import Review, list_dropped, review_picks
from dsel._drivers.shapes import with_partners
from dsel._drivers.step_records import record_step, with_net_gain
from dsel._drivers.subset_search import SubsetTrial, try_subsets
from dsel._input.notes import Note
from dsel._kernel.cells import Cells
from dsel._method import product
from dsel._method.picks import Picks
from dsel._method.search import Search
from dsel._method.step import with_papers_baseline
from dsel._method.stops import StopReason, stop_before_step, stop_to_report
from dsel._options import SUBSET_NAMES
from dsel._results import Result, Step
from dsel._typing import NUMPY, Array
from dsel.backends.threads import one_blas_thread

# The paper's rule starts from log2(classes) bits. If H(class) falls short of that by over this share, dsel warns.
MAX_UNWARNED_IMBALANCE = 0.05

MIN_ENTRIES_FOR_BLAS_THREADS = 1 << 16  # rows x responses of the model; a product then takes a millisecond or more


class _ForwardResult(NamedTuple):
    """Where the steps of a selection have led."""

    steps: list[Step]
    picks: Picks
    cells: Cells
    stop: Array  # the number of a StopReason
    in_products: set[int]  # the positions of the picks that the product test has admitted, and of their partners


class Selected(NamedTuple):
    """A selection whose picks are settled, but not yet explained."""

    review: Review
    stop_reason: StopReason
    baseline: tuple[float, float]


def run_selection(problem: Problem) -> Result:
    """Select columns, and record all that was found."""
    _warn_of_imbalance(problem)
    review, stop_reason, baseline = select_columns(problem)
    kept = review.kept_columns
    with _blas_threads_for(review.picks):
        steps = explain_steps(problem, review)
    picks = kept[len(problem.include) :].tolist()
    listed = kept[problem.study.named.n_unasked :]
    return Result(
        features=listed.astype(np.intp, copy=False),
        names=problem.names.of(listed),
        steps=steps,
        stop_reason=stop_reason,
        dropped=list_dropped(problem, review),
        baseline=baseline,
        preparation=problem.checked_preparation(picks, picks_were_tested=problem.options.calibrated),
        settings=problem.settings,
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

    included, first_cells = problem.start()
    search = Search(problem.driver, problem.eligible(problem.include), first_cells.n_rows)
    with _blas_threads_for(included):
        forward = _take_steps(problem, search, included, first_cells)
    steps = forward.steps
    review = review_picks(problem, search.shortlist, steps, forward.picks, forward.cells, forward.in_products)
    return Selected(
        review=with_partners(problem, review),
        stop_reason=StopReason(int(stop_to_report(NUMPY, forward.stop, forward.cells))),
        baseline=_baseline(problem, steps, included, first_cells),
    )


def _blas_threads_for(picks: Picks) -> contextlib.AbstractContextManager[None]:
    """Keep BLAS to one thread, unless the model of the picks is large enough to repay more.

    Its threads gain nothing on the small products of a step. And they spin for a while after each, which takes a core
    away from the next pass.
    """
    n_entries = picks.model_weights.shape[0] * picks.codes.shape[1]
    return contextlib.nullcontext() if n_entries >= MIN_ENTRIES_FOR_BLAS_THREADS else one_blas_thread()


def _take_steps(problem: Problem, search: Search, picks: Picks, cells: Cells) -> _ForwardResult:
    """Add a column at a time. Where no single column can be added, try a pair or a triple if the options allow it.

    `cells` are always the exact cells. The search decides whether a step is to merge them. Pairs and triples are sought
    for their interaction, so they always get the exact cells.
    """
    single_columns = np.arange(problem.names.width)[:, None]  # as subsets of one member
    steps: list[Step] = []
    in_products: set[int] = set()
    while True:
        eligible = problem.eligible(picks.features)
        stop = stop_before_step(NUMPY, problem.options, cells, picks, eligible)
        if int(stop) != StopReason.RUNNING:
            return _ForwardResult(steps, picks, cells, stop, in_products)

        progress.stage(f"Step {len(steps) + 1}", problem.names.of(np.asarray(picks.features)))
        outcome, cells_were_merged, partner = search.take_step(cells, picks, eligible)

        if partner is not None:
            new_step = record_step(problem, outcome, single_columns, cells_were_merged, test=product.NAME)
            in_products |= {partner, int(picks.n_picks)}
        elif outcome.adds_winner:
            new_step = record_step(problem, outcome, single_columns, cells_were_merged)
        else:
            trial = _trial_of_subsets(problem, cells, outcome.picks)
            if trial is None:
                return _ForwardResult(steps, outcome.picks, cells, outcome.stop, in_products)
            outcome = trial.outcome
            new_step = record_step(problem, outcome, trial.subsets, cells_were_merged=False)
        picks, cells = problem.add_picks(outcome.picks, cells, new_step.features)
        steps.append(with_net_gain(problem, new_step, outcome, picks, partner))


def _trial_of_subsets(problem: Problem, cells: Cells, picks: Picks) -> SubsetTrial | None:
    """Try pairs and then triples, up to the option `order`. Give the first trial that has a winner."""
    max_features = problem.options.max_features
    for order in range(2, problem.options.order + 1):
        if max_features is not None and picks.n_picks + order > max_features:
            subset_name = SUBSET_NAMES[order].capitalize()
            text = f"{subset_name} were not searched in the last step: max_features leaves no room."
            problem.add_note(Note("subsets-not-searched", text))
            continue
        trial = try_subsets(problem, cells, picks, order)
        if trial is not None and trial.outcome.adds_winner:
            return trial
    return None


def _baseline(problem: Problem, steps: list[Step], included: Picks, cells: Cells) -> tuple[float, float]:
    """Give h and sigma in the exact cells of the included columns. The first step has them, if it used those cells."""
    if steps and not steps[0].merged:
        return steps[0].baseline
    estimate = problem.driver.current_entropy(cells)
    estimate = with_papers_baseline(NUMPY, problem.options, cells, included, estimate)
    return float(estimate.h_current), float(estimate.sigma_current)


def _warn_of_imbalance(problem: Problem) -> None:
    """Warn if the paper's rule is to start from log2(classes), and the classes are far from equally common."""
    starts_from_log_of_classes = not problem.options.calibrated and not problem.include and problem.strata is None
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
