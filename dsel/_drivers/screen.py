"""`screen`: one step's scores, with no selection."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dsel._drivers import scan
from dsel._drivers.eager import Eager
from dsel._drivers.problem import pose
from dsel._kernel import SCORE_TOLERANCE, k_value, p_values
from dsel._method.screening import score_all
from dsel._options import SUBSETS, Options, columns, whole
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
) -> Screen:
    """Score every column (or pair or triple, with order=2 or 3) given the columns `given`, best first.

    The ranking is by `score`, which is T: how far a candidate's statistic exceeds its own mean under
    shuffles. Ranking by k or h would favour columns with many levels. `top` keeps that many rows; the
    default is all columns, or 1,000 pairs or triples. `p_value` allows for all candidates; among those with
    `q_value` <= q, a share of about q or less is noise. The other arguments are those of `select`.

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
    problem = pose(X, y, options, "given")
    picks, cells = problem.start()
    eligible = problem.eligible(problem.include)
    complete = True
    driver: Eager = problem
    if options.order == 1:
        subsets, shown = np.arange(len(eligible))[:, None], eligible | problem.constant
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
            subsets = scan.best_subsets(problem, cells, members, options.order, top + SPARE)
        driver, shown = scan.as_columns(problem, subsets), np.ones(len(subsets), bool)
        eligible = shown

    found, chance, q, merged = score_all(driver, cells, picks, eligible)
    score, p = chance.score, p_values(np, chance)
    if not complete:  # a shortlist that was found on these same rows has no honest p or q
        p[:] = q[:] = np.nan
    k = k_value(np, found.h_current - found.h, found.sigma_current + found.sigma)
    constant = driver.source.survey.levels == 1
    score[constant], p[constant], q[constant] = 0, 1, 1
    ranking = np.lexsort((-np.round(score / SCORE_TOLERANCE), constant))
    ranking = ranking[shown[ranking]][:top]
    problem.note_copy(subsets[ranking[:1]].ravel().tolist())
    settings = problem.settings
    settings = {name: settings[name] for name in screen.__kwdefaults__ or () if name in settings}
    settings = {"given": list(options.include), "top": top, **settings}
    subsets, h, sigma, k, p, score = (column[ranking] for column in (subsets, found.h, found.sigma, k, p, score))
    baseline = float(found.h_current), float(found.sigma_current)
    return Screen(
        subsets, h, sigma, k, p, score, baseline, problem.names, problem.preparation, settings, merged, q[ranking]
    )
