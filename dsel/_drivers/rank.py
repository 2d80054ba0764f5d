"""A ranking in plain Python: a given number of columns for a classifier, picked one at a time and never tested."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dsel._columns import progress
from dsel._columns.request import ScoreRequest
from dsel._drivers.problem import Problem
from dsel._input.notes import Note
from dsel._kernel.backend import Backend
from dsel._kernel.cells import Cells, cells_from
from dsel._kernel.entropy import Draws
from dsel._kernel.registry import load_backend
from dsel._kernel.rounding import ENTROPY_TOLERANCE
from dsel._method.ranking import CriterionTerms
from dsel._options import MAX_CLASSES
from dsel._report.results import Ranking
from dsel._typing import BoolArray, FloatArray, IntArray

# Gives, in bits, by how much each of some columns lowers the entropy of the class in the given cells.
GainFunction: TypeAlias = Callable[[Cells], FloatArray]


class _RankedColumn(NamedTuple):
    column: int
    codes: IntArray  # (rows,)
    score: float


def run_ranking(problem: Problem, top: int, criterion: str, setting_names: Sequence[str]) -> Ranking:
    """Pick the `top` columns by a criterion. `setting_names` are the other arguments that the result is to record."""
    n_included = len(problem.include)
    if n_included > top:
        raise ValueError(f"include names {n_included} columns, but top is {top}; raise it. Covariates count too")
    ranked = _pick_columns(problem, top, criterion)
    if len(ranked) < top:
        text = f"Fewer usable columns than top={top}: all {len(ranked):,} were ranked."
        problem.add_note(Note("fewer-columns-than-top", text))

    features = np.array([pick.column for pick in ranked], np.intp)
    return Ranking(
        features=features,
        names=problem.names.of(features),
        score=np.array([pick.score for pick in ranked]),
        sigma=_sigma_of_scores(problem, ranked, criterion),
        preparation=problem.checked_preparation(features[n_included:].tolist(), picks_were_tested=False),
        settings={"top": top, "criterion": criterion} | {name: problem.settings[name] for name in setting_names},
    )


def _pick_columns(problem: Problem, top: int, criterion: str) -> list[_RankedColumn]:
    """Take the included columns, and then the best remaining column again and again. The scores use all rows."""
    is_candidate = problem.eligible(problem.include)
    n_to_rank = min(top, len(problem.include) + int(is_candidate.sum()))
    needs_score = problem.eligible(selected=[])  # the included columns get a score too
    all_rows = functools.partial(_draw_of_all_rows, len(problem.y))
    ranked: list[_RankedColumn] = []

    def gains(cells: Cells) -> FloatArray:
        progress.stage(f"Pick {len(ranked) + 1} of {top}", problem.names.of([pick.column for pick in ranked]))
        scores = problem.source.score(ScoreRequest(cells, all_rows), needs_score, "Gains")
        return np.asarray(scores.entropies().gain)

    terms = CriterionTerms.before_any_pick(gains(problem.cells_of([])))
    for position in range(n_to_rank):
        if ranked:
            terms = terms.with_term(_term_of_pick(problem, gains, criterion, ranked[-1].codes))
        score = terms.score(criterion)
        is_included = position < len(problem.include)
        column = problem.include[position] if is_included else _first_best(score, is_candidate)
        is_candidate[column] = False
        needs_score[column] = False
        ranked.append(_RankedColumn(column, problem.source.fetch_codes([column])[:, 0], float(score[column])))
    return ranked


def _draw_of_all_rows(n_rows: int, backend: Backend) -> Draws:
    """Miller's correction is left out, so that the named criteria are those of the literature."""
    return Draws(np.ones((n_rows, 1), np.uint8), size=n_rows, miller=False)


def _first_best(score: FloatArray, is_candidate: BoolArray) -> int:
    """Give the candidate with the highest score. Among scores that are equal within rounding, the lowest index wins."""
    highest = score.max(initial=-np.inf, where=is_candidate)
    is_best = is_candidate & (score >= highest - ENTROPY_TOLERANCE)
    return int(is_best.argmax())


def _sigma_of_scores(problem: Problem, ranked: list[_RankedColumn], criterion: str) -> NDArray[np.float64]:
    """Give the standard deviation of each pick's score over the draws, given the picks before it.

    The picks are few and already on the host, so they are counted there as one block.
    """
    if not ranked:
        return np.zeros(0)
    backend = load_backend(problem.driver.host_backend_name)
    draws = problem.sampler.draws()._replace(miller=False)
    block = np.stack([pick.codes for pick in ranked], axis=1)
    n_levels = int(block.max()) + 1

    def gains_by_draw(cells: Cells) -> FloatArray:
        """(draws, picks)"""
        count = backend.make_counter(cells, [draws.as_batch()])
        (sums,) = count(block, n_levels)
        return np.asarray(sums.gain / (draws.size * math.log(2)))

    sigma = np.zeros(len(ranked))
    terms = CriterionTerms.before_any_pick(gains_by_draw(problem.cells_of([])))
    for position in range(len(ranked)):
        if position > 0:
            terms = terms.with_term(_term_of_pick(problem, gains_by_draw, criterion, ranked[position - 1].codes))
        score_by_draw = terms.score(criterion)[:, position]
        sigma[position] = score_by_draw.std(ddof=1)
    return sigma


def _term_of_pick(problem: Problem, gains: GainFunction, criterion: str, pick_codes: IntArray) -> FloatArray:
    """Give what a pick adds to the criterion of each candidate: their redundancy, or the gain given the pick."""
    if criterion == "mrmr":
        return _redundancy(problem, gains, pick_codes)
    return gains(problem.cells_of([pick_codes]))


def _redundancy(problem: Problem, gains: GainFunction, pick_codes: IntArray) -> FloatArray:
    """Give the mutual information I(x; s) of each candidate x with a pick s. That is its gain with s as the class.

    A pick may have more levels than a class can. So its code is written as two digits, high and low, in base
    MAX_CLASSES. By the chain rule, I(x; s) = I(x; low | high) + I(x; high).
    """
    high, low = np.divmod(pick_codes.astype(np.int32), MAX_CLASSES)
    n_low_classes = max(int(low.max()) + 1, 2)
    redundancy = gains(cells_from([high], low, n_low_classes, problem.strata))
    if high.any():
        redundancy = redundancy + gains(cells_from([], high, int(high.max()) + 1, problem.strata))
    return redundancy
