"""`select`: the sequence of steps, and the backward pass."""

import dataclasses
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from dsel import _draws, _pairs, _rules
from dsel._backend import Array
from dsel._kernel import cell_entropy
from dsel._options import Options
from dsel._problem import Problem, pose
from dsel._question import Cells
from dsel._result import Dropped, Result, Screen, Step, settings_of
from dsel._rules import StopReason
from dsel._source import OneColumn, Source

ALL_PAIRS = 1000  # so few pairs are all tested, on all rows
SHORTLIST = 32
IMBALANCE = 0.05  # the share of the paper's first baseline that may be missing without a warning


def select(
    X: Any,
    y: Any,
    *,
    rule: str = "calibrated",
    alpha: float = 0.05,
    min_k: float = 0.01,
    min_confidence: float | None = None,
    max_features: int | None = None,
    n_draws: int = 64,
    n_permutations: int = 99,
    order: int = 1,
    include: Sequence[Any] = (),
    exclude: Sequence[Any] = (),
    bins: int = 4,
    categorical: Sequence[Any] = (),
    seed: int = 0,
    backend: str | None = None,
    memory: int | str | None = None,
) -> Result:
    """Select the few columns of X that explain the class y.

    Parameters
    ----------
    X : (m, p) array, list of rows, frame, sparse matrix, Dask array, or the path of a file
    y : (m,) classes, or the name or index of the column of X that holds them
    rule : "calibrated" admits only columns that beat chance; "paper" is the published rule
    alpha : the chance of selecting anything when no column is related to the class
    min_k, min_confidence : stop when the best candidate falls below these
    max_features : stop at this many columns, counting those of `include`
    n_draws : half-size subsamples behind each h and sigma
    n_permutations : shuffles behind each p-value; raised if alpha needs more
    order : 2 also searches pairs of columns when no single one is admitted
    include, exclude : columns to start from, and to leave out, by name or index
    bins, categorical : numeric columns with over 16 values are cut into `bins`, unless `categorical`
    seed : fixes the draws and shuffles, on every backend
    backend : "numpy", "jax" or "cupy"; None follows X
    memory : a bound on the working memory, in bytes or as "500MB"

    >>> a, b, noise = np.random.default_rng(0).integers(2, size=(3, 400))
    >>> sorted(select({"noise": noise, "a": a, "b": b}, a & b).names)
    ['a', 'b']
    """
    options = Options(
        rule, alpha, min_k, min_confidence, max_features, n_draws, n_permutations, order,
        include, exclude, bins, categorical, seed, backend, memory,
    )  # fmt: skip
    return run(pose(X, y, options))


def run(problem: Problem) -> Result:
    options, selected, steps = problem.options, list(problem.include), list[Step]()
    room = options.max_features or math.inf
    if len(selected) > room:
        raise ValueError(f"include names {len(selected)} columns, but max_features is {room}; raise it")
    if not options.calibrated and not selected:
        _warn_of_imbalance(problem)
    cells = first = problem.cells_of(selected)
    while True:
        eligible = problem.eligible(selected)
        stop = _rules.stop_before_step(np, options, len(selected), eligible.sum(), cells.n_mixed)
        if stop:
            break
        step, stop = _single_step(problem, cells, selected, eligible)
        if step is None and options.order == 2:
            if len(selected) + 2 <= room:
                step = _pair_step(problem, cells, selected)
            else:
                problem.preparation.note("Pairs were not searched in the last step: max_features leaves no room.")
        if step is None:
            break
        steps.append(step)
        selected += step.features
        cells = cells.split_by(problem.source.take(step.features))

    reason = StopReason(int(_rules.explain_stop(np, stop, np.bincount(cells.number))))
    dropped = _backward_pass(problem, selected, steps) if options.calibrated else []
    features = np.array([j for j in selected if j not in {drop.feature for drop in dropped}], np.intp)
    start = steps[0].scores.baseline if steps else _baseline_alone(problem, first)
    settings = settings_of(options, problem.source.backend)
    return Result(features, problem.names.of(features), steps, reason, dropped, start, problem.preparation, settings)


def _single_step(problem: Problem, cells: Cells, selected: list[int], eligible: Array) -> tuple[Step | None, Array]:
    p = None
    if problem.options.calibrated:
        score, null = problem.source.chance(cells, problem.sampler, (_draws.STEP, len(selected)), selected)
        p = _rules.p_values(np, score, null, problem.options.order)
    return _choose(problem, problem.source, cells, len(selected), np.arange(len(eligible))[:, None], eligible, p)


def _pair_step(problem: Problem, cells: Cells, selected: list[int]) -> Step | None:
    options, columns, m = problem.options, _pairs.pairable(problem, selected), len(cells.y)
    n_pairs, search, test = math.comb(len(columns), 2), cells, cells
    if not n_pairs:
        return None
    if n_pairs <= max(min(ALL_PAIRS, (1 << 25) // m), SHORTLIST):
        pairs = _pairs.all_pairs(columns)
    else:
        if options.calibrated:  # the rows that test a pair must have had no part in finding it
            rows = _draws.generator(options.seed, (_draws.HALVES, len(selected))).permutation(m)
            search, test = (dataclasses.replace(cells, rows=np.sort(half)) for half in np.array_split(rows, 2))
        pairs = _pairs.best_pairs(problem, search, columns, SHORTLIST)
    source, p = _pairs.as_source(problem, pairs), None
    if options.calibrated:
        p = _rules.p_values(np, *source.chance(test, problem.sampler, (_draws.PAIRS, len(selected))), options.order)
    return _choose(problem, source, cells, len(selected), pairs, np.ones(len(pairs), bool), p)[0]


def _choose(
    problem: Problem,
    source: Source,
    cells: Cells,
    n_selected: int,
    subsets: Array,
    eligible: Array,
    p: Array | None,
) -> tuple[Step | None, Array]:
    """Rank the source's columns, which stand for `subsets`, and make a step of the best admitted one."""
    options = problem.options
    admitted = eligible if p is None else eligible & _rules.significant(options, p)
    if not admitted.any():
        return None, StopReason.NOT_SIGNIFICANT.value
    found = source.estimate(cells, problem.sampler)
    before = _rules.baseline(np, options, n_selected, cells.n_classes, found.h_current, found.sigma_current)
    decision = _rules.decide(np, options, before, found.h, found.sigma, admitted, np.ones(1) if p is None else p)
    if decision.stop:
        return None, decision.stop
    near = _rules.near_ties(np, options.n_draws, decision, before[1] + found.sigma, found.sigma, found.gain_sigma)
    # The pick, its ties, the other admitted candidates, then the rest; each group by falling k.
    group = np.where(decision.tied, 1, np.where(admitted, 2, 3))
    group[decision.index] = 0
    ranking = np.lexsort((np.where(decision.tied, 0, -decision.k), group))
    ranking = ranking[eligible[ranking]]
    p = np.full(len(subsets), np.nan) if p is None else p
    subsets, h, sigma, k, p = (column[ranking] for column in (subsets, found.h, found.sigma, decision.k, p))
    scores = Screen(subsets, h, sigma, k, p, None, tuple(map(float, before)), problem.names)
    return Step.of(scores, (group == 1)[ranking], near[ranking]), decision.stop


def _backward_pass(problem: Problem, selected: list[int], steps: list[Step]) -> list[Dropped]:
    """Test each pick given the others that remain, oldest first, so that of two copies one stays."""
    in_pairs = {j for step in steps if len(step.features) == 2 for j in step.features}
    kept, dropped = list(range(len(selected))), list[Dropped]()
    if len(selected) < 2 or not steps:
        return dropped
    codes = problem.source.take(selected)
    for place in range(len(problem.include), len(selected)):
        j, others, tag = selected[place], [i for i in kept if i != place], (_draws.BACKWARD, place)
        if place == len(selected) - 1 and not dropped and j not in in_pairs:
            break  # its own step was this very test, and a stricter one
        cells = problem.cells.split_by(codes[:, others])
        if j in in_pairs:  # it may have ridden in on its partner, as the luckiest of all columns
            score, null = problem.source.chance(cells, problem.sampler, tag, [selected[i] for i in others])
            score = score[j : j + 1]
        else:
            score, null = OneColumn(codes[:, place]).chance(cells, problem.sampler, tag)
        p = float(_rules.p_values(np, score, null)[0])
        if not _rules.stays(np, problem.options, p, np.bincount(cells.number)):
            kept.remove(place)
            dropped.append(Dropped(j, problem.names.of(j)[0], p))
    return dropped


def _baseline_alone(problem: Problem, cells: Cells) -> tuple[float, ...]:
    found = OneColumn(np.zeros(len(cells.y), np.uint8)).estimate(cells, problem.sampler)
    n_selected = len(problem.include)
    before = _rules.baseline(np, problem.options, n_selected, cells.n_classes, found.h_current, found.sigma_current)
    return tuple(map(float, before))


def _warn_of_imbalance(problem: Problem) -> None:
    y, full = problem.cells.y, math.log2(problem.cells.n_classes)
    h = float(cell_entropy(np, list(np.bincount(y).astype(float)))) / (len(y) * math.log(2))
    if h < (1 - IMBALANCE) * full:
        message = (
            f"The classes are unbalanced: H(C) is {h:.2f} bits, but the paper's rule starts from {full:.2f}, "
            "so every column seems to gain in the first step. The calibrated rule does not do this."
        )
        problem.preparation.note(message)
        warnings.warn(message, stacklevel=4)
