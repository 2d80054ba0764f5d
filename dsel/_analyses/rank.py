"""A ranking in plain Python: a given number of columns for a classifier, picked one at a time and never tested."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsel._analyses.criteria import Ranker, draw_of_all_rows, first_best, gains_by_draw
from dsel._columns import progress
from dsel._input.notes import Note
from dsel._kernel.backend import Backend
from dsel._kernel.entropy import Draws
from dsel._kernel.partition import Cells, cells_from
from dsel._kernel.passes import EntropyPass, estimate_of
from dsel._kernel.registry import load_backend
from dsel._options import MAX_LEVELS
from dsel._problem.problem import Problem
from dsel._results import Ranking
from dsel._typing import NUMPY, FloatArray, IntArray


class _RankedColumn(NamedTuple):
    column: int
    codes: IntArray  # (rows,)
    score: float


def run_ranking(problem: Problem, top: int, criterion: str, setting_names: Sequence[str]) -> Ranking:
    """Pick the `top` columns by a criterion. `setting_names` are the other arguments that the result is to record."""
    n_named = min(len(problem.options.include), len(problem.include))
    if n_named > top:
        raise ValueError(f"include names {n_named} columns, but top is {top}; raise it")
    n_covariates = len(problem.include) - n_named  # they do not count towards `top`
    ranked = _pick_columns(problem, top + n_covariates, criterion)
    if len(ranked) < top + n_covariates:
        text = f"Fewer usable columns than top={top}: all {len(ranked) - n_covariates:,} were ranked."
        problem.add_note(Note("fewer-columns-than-top", text))

    features = np.array([pick.column for pick in ranked], np.intp)
    return Ranking(
        features=features,
        names=problem.names.of(features),
        score=np.array([pick.score for pick in ranked]),
        sigma=_sigma_of_scores(problem, ranked, criterion),
        preparation=problem.checked_preparation(features[len(problem.include) :].tolist(), picks_were_tested=False),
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
        scores = problem.engine.score(EntropyPass(cells, all_rows, title="Gains"), needs_score)
        return np.asarray(estimate_of(NUMPY, scores).gain)

    ranker = Ranker(NUMPY, criterion, gains, _first_cells(problem), MAX_LEVELS)
    terms = ranker.before_any_pick()
    for position in range(n_to_rank):
        if ranked:
            terms = ranker.after_pick(terms, ranked[-1].codes)
        score = ranker.score(terms)
        is_included = position < len(problem.include)
        column = problem.include[position] if is_included else int(first_best(NUMPY, score, is_candidate))
        is_candidate[column] = False
        needs_score[column] = False
        ranked.append(_RankedColumn(column, problem.source.fetch_codes([column])[:, 0], float(score[column])))
    return ranked


def _first_cells(problem: Problem) -> Cells:
    return cells_from([], problem.y, problem.study.n_classes, problem.study.strata)


def _draw_of_all_rows(n_rows: int, backend: Backend) -> Draws:
    """A request may be pickled for a cluster, and a library could not be pickled with it."""
    return draw_of_all_rows(NUMPY, np.ones(n_rows, bool))._replace(size=n_rows)


def _sigma_of_scores(problem: Problem, ranked: list[_RankedColumn], criterion: str) -> NDArray[np.float64]:
    """Give the standard deviation of each pick's score over the draws, given the picks before it.

    The picks are few and already on the host, so they are counted there as one block.
    """
    if not ranked:
        return np.zeros(0)
    backend = load_backend(problem.engine.host_backend_name)
    block = np.stack([pick.codes for pick in ranked], axis=1)
    gains = functools.partial(
        gains_by_draw, backend, problem.engine.sampler.draws(backend), block, int(block.max()) + 1
    )

    sigma = np.zeros(len(ranked))
    ranker = Ranker(NUMPY, criterion, gains, _first_cells(problem), MAX_LEVELS)
    terms = ranker.before_any_pick()
    for position in range(len(ranked)):
        if position > 0:
            terms = ranker.after_pick(terms, ranked[position - 1].codes)
        score_by_draw = ranker.score(terms)[:, position]
        sigma[position] = NUMPY.std(score_by_draw, correction=1)
    return sigma
