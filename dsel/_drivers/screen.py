"""`screen`: one step's scores, with no selection."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dsel._columns import progress
from dsel._drivers import scan
from dsel._drivers.eager import Eager
from dsel._drivers.prepare import prepare
from dsel._drivers.problem import Problem
from dsel._kernel import SCORE_TOLERANCE, TOLERANCE, Array, Cells, k_value, p_values
from dsel._method.screening import score_all, threshold
from dsel._options import RANKS_BY, SUBSETS, Options, columns, one_of, whole
from dsel._records import SIGNIFICANT
from dsel._report.results import Screen

DEFAULT_TOP = 1000  # pairs or triples
SPARE = 100  # rescored beyond `top`, because the scan's measure of chance is approximate


def screen(
    X: Any,
    y: Any,
    *,
    given: Sequence[Any] = (),
    order: int = 1,
    top: int | None = None,
    n_draws: int = 64,
    n_permutations: int = 99,
    exclude: Sequence[Any] = (),
    bins: int = 4,
    categorical: Sequence[Any] = (),
    seed: int = 0,
    backend: str | None = None,
    memory: int | str | None = None,
    groups: Any = None,
    target_bins: int | None = None,
    rank_by: str = "score",
) -> Screen:
    """Score every column (or pair or triple, with order=2 or 3) given the columns `given`, best first.

    The ranking is by `score`, which is T: how far a candidate's statistic exceeds its own mean under
    shuffles. Ranking by k or h would favour columns with many levels. `top` keeps that many rows; the
    default is all columns, or 1,000 pairs or triples. `p_value` allows for all candidates; among those with
    `q_value` <= q, a share of about q or less is noise. The other arguments are those of `select`.

    One strong column makes any pair that holds it score well. `extra_gain` is a pair's gain over its better
    member, or a triple's over its best pair, and rank_by="extra_gain" searches and ranks by that.

    >>> a, b, noise = np.random.default_rng(0).integers(2, size=(3, 400))
    >>> screen({"noise": noise, "a": a, "b": b}, a ^ b, order=2, top=1).names
    [('a', 'b')]
    """
    top = None if top is None else whole("top", top, 1)
    options = Options(
        alpha=1 - 1e-9, n_draws=n_draws, n_permutations=n_permutations, order=order,
        include=columns("given", given), exclude=exclude, bins=bins, categorical=categorical, seed=seed,
        backend=backend, memory=memory, groups=groups, target_bins=target_bins,
    )  # fmt: skip
    one_of("rank_by", rank_by, RANKS_BY)
    if rank_by == "extra_gain" and options.order == 1:
        raise ValueError("rank_by='extra_gain' compares a pair with its members; set order (--order) to 2 or 3")
    with progress.showing():
        return _run(prepare(X, y, options, "given"), top, rank_by)


def _run(problem: Problem, top: int | None, rank_by: str) -> Screen:
    options, order, by_extra_gain = problem.options, problem.options.order, rank_by == "extra_gain"
    picks, cells = problem.start()
    eligible = problem.eligible(problem.include)
    complete = True
    driver: Eager = problem
    if options.order == 1:
        subsets, shown = np.arange(len(eligible))[:, None], eligible | problem.roles.constant(problem.source.summary)
        shown[problem.include] = False
    else:
        members, what = scan.candidates(problem, problem.include), SUBSETS[options.order]
        if len(members) < options.order:
            raise ValueError(f"order={order} needs {order} usable columns besides those given; X has {len(members)}")
        n_subsets = math.comb(len(members), options.order)
        if top is None and n_subsets > DEFAULT_TOP:
            problem.preparation.note(f"These are the best {DEFAULT_TOP:,} of {n_subsets:,} {what}; set top for more.")
        top = top or DEFAULT_TOP
        complete = n_subsets <= top + SPARE
        if complete:
            subsets = scan.all_subsets(members, options.order)
        else:
            subsets = scan.best_subsets(problem, cells, members, options.order, top + SPARE, by_extra_gain)
        driver, shown = scan.as_columns(problem, subsets), np.ones(len(subsets), bool)
        eligible = shown

    found, chance, q, given, merged = score_all(driver, cells, picks, eligible)
    score, p = chance.score, p_values(np, chance)
    if not complete:  # a shortlist that was found on these same rows has no honest p or q
        p[:] = q[:] = np.nan
    k = k_value(np, found.h_current - found.h, found.sigma_current + found.sigma)
    constant = driver.source.summary.levels == 1
    score[constant], p[constant], q[constant] = 0, 1, 1
    extra_gain = None if order == 1 else _lowest_within(problem, given, subsets) - found.h
    measure = extra_gain / TOLERANCE if by_extra_gain and extra_gain is not None else score / SCORE_TOLERANCE
    ranking = np.lexsort((-np.round(measure), constant))
    ranking = ranking[shown[ranking]][:top]
    problem.note_copy(subsets[ranking[:1]].ravel().tolist())
    settings = {name: problem.settings[name] for name in screen.__kwdefaults__ or () if name in problem.settings}
    return Screen(
        subsets=subsets[ranking],
        h=found.h[ranking],
        sigma=found.sigma[ranking],
        k=k[ranking],
        p_value=p[ranking],
        score=score[ranking],
        baseline=(float(found.h_current), float(found.sigma_current)),
        _names=problem.names,
        preparation=problem.preparation,
        settings={"given": list(options.include), "top": top, **settings, "rank_by": rank_by},
        merged=merged,
        q_value=q[ranking],
        extra_gain=None if extra_gain is None else extra_gain[ranking],
        _threshold=threshold(chance, SIGNIFICANT) if complete else None,
        _all_scores=np.where(eligible, score, np.nan).astype(np.float32) if order == 1 else None,
    )


def _lowest_within(problem: Problem, cells: Cells, subsets: Array) -> Array:
    """For each subset, the lowest h that it reaches without one of its members."""
    order = subsets.shape[1]
    parts = subsets[:, list(itertools.combinations(range(order), order - 1))].reshape(-1, order - 1)
    distinct, place = np.unique(parts, axis=0, return_inverse=True)
    found = scan.as_columns(problem, distinct).score(cells, np.ones(len(distinct), bool), None, draws=True).estimate
    return found.h[place].reshape(len(subsets), order).min(axis=1)
