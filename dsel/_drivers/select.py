"""`select`: steps until one fails, then the backward pass."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from dsel._columns import progress
from dsel._drivers import scan
from dsel._drivers.prepare import prepare
from dsel._drivers.problem import Problem
from dsel._drivers.tabulate import with_tables
from dsel._kernel import Array, Cells, Purpose, generator
from dsel._method import stops
from dsel._method.backward import backward_pass
from dsel._method.picks import Picks
from dsel._method.step import EXACT, Outcome, step, stop_before_step, with_baseline
from dsel._options import SUBSETS, Options
from dsel._records import Dropped, Step
from dsel._report.results import Result, Screen

ALL_TESTED, ALL_TESTED_ROWS = 1000, 1 << 25  # so few subsets, and subsets x rows, are all tested, on all rows
SHORTLIST = 32  # subsets that a scan of one half of the rows hands to the other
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
    groups: Any = None,
    target_bins: int | None = None,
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
    order : 2 also searches pairs of columns when no single one is admitted, and 3 then triples
    include, exclude : columns to start from, and to leave out, by name or index
    bins, categorical : numeric columns with over 16 values are cut into `bins`, unless `categorical`
    seed : fixes the draws and shuffles, on every backend
    backend : "numpy", "numba", "jax" or "cupy"; None follows X, with Numba for a large table on the host
    memory : a bound on the working memory, in bytes or as "500MB"
    groups : (m,) labels, or the name or index of a column, for rows that are not independent: repeated
        visits, relatives or matched sets
    target_bins : cut a numeric y into so many quantile classes; a continuous one is cut even without it

    >>> a, b, noise = np.random.default_rng(0).integers(2, size=(3, 400))
    >>> sorted(select({"noise": noise, "a": a, "b": b}, a & b).names)
    ['a', 'b']
    """
    arguments = dict(locals())
    with progress.showing():
        return run(prepare(arguments.pop("X"), arguments.pop("y"), Options(**arguments)))


def run(problem: Problem) -> Result:
    options, singles = problem.options, np.arange(problem.names.width)[:, None]
    room = options.max_features or math.inf
    if len(problem.include) > room:
        raise ValueError(f"include names {len(problem.include)} columns, but max_features is {room}; raise it")
    if not options.calibrated and not problem.include and problem.strata is None:
        _warn_of_imbalance(problem)
    picks, cells = start = problem.start()
    steps: list[Step] = []
    mode: Array = EXACT
    while True:
        eligible = problem.eligible(picks.features)
        if stop := stop_before_step(np, options, cells, picks, eligible):
            break
        progress.stage(f"Step {len(steps) + 1}", problem.names.of(picks.features))
        outcome = step(problem, cells, picks, eligible, mode)
        pick, stop = _record(problem, outcome, singles, eligible, mode), outcome.decision.stop
        picks, mode = outcome.picks, outcome.mode
        if not (pick or stop):
            continue
        for order in range(2, options.order + 1):
            if not pick and picks.count + order > room:
                what = SUBSETS[order].capitalize()
                problem.preparation.note(f"{what} were not searched in the last step: max_features leaves no room.")
            elif not pick and cells.is_mixed.any():
                pick, picks = _subset_step(problem, cells, picks, order)
        if not pick:
            break
        steps.append(pick)
        picks, cells = problem.add(picks, cells, pick.features)

    problem.note_copy(steps[0].features if steps else ())
    paired = [False] * len(problem.include) + [len(pick.features) > 1 for pick in steps for _ in pick.features]
    progress.stage("Backward pass", problem.names.of(picks.features))
    kept, p = backward_pass(problem, cells, picks, paired, problem.eligible([]))
    names = problem.names.of(picks.features)
    dropped = [Dropped(int(picks.features[i]), names[i], float(p[i])) for i in np.flatnonzero(~kept)]
    features = picks.features[kept]
    reason = stops.StopReason(int(stops.explain(np, stop, cells)))
    baseline = steps[0].baseline if steps and not steps[0].merged else _baseline_alone(problem, *start)
    steps = with_tables(problem, steps)
    return Result(
        features, problem.names.of(features), steps, reason, dropped, baseline, problem.preparation, problem.settings
    )


def _subset_step(problem: Problem, cells: Cells, picks: Picks, order: int) -> tuple[Step | None, Picks]:
    columns, m = scan.candidates(problem, picks.features), len(cells.y)
    search = test = cells
    if len(columns) < order:
        return None, picks
    if math.comb(len(columns), order) <= max(min(ALL_TESTED, ALL_TESTED_ROWS // m), SHORTLIST):
        subsets = scan.all_subsets(columns, order)
    else:
        if problem.options.calibrated:  # the rows that test a subset must have had no part in finding it
            random = generator(problem.options.seed, (Purpose.HALVES, picks.count))
            rows = random.permutation(m)
            if picks.strata is not None:  # whole groups go to either side
                rows = np.lexsort((rows, random.permutation(m)[picks.strata]))
            search, test = (scan.within(cells, np.sort(half), cells.cell_of_row) for half in np.array_split(rows, 2))
        subsets = scan.best_subsets(problem, search, columns, order, SHORTLIST)
    driver, eligible = scan.as_columns(problem, subsets), np.ones(len(subsets), bool)
    outcome = step(driver, cells, picks, eligible, EXACT, test)
    return _record(problem, outcome, subsets, eligible, EXACT), outcome.picks


def _record(problem: Problem, outcome: Outcome, subsets: Array, eligible: Array, mode: Array) -> Step | None:
    """The step that an outcome amounts to, if any. Its candidates stand for `subsets`."""
    decision, found = outcome.decision, outcome.found
    admitted, p = outcome.evidence.admitted, outcome.evidence.p
    if not outcome.added:
        return None
    # The pick, its ties, the other admitted candidates, then the rest; each group by falling k.
    group = np.where(decision.tied, 1, np.where(admitted, 2, 3))
    group[decision.index] = 0
    ranking = np.lexsort((np.where(decision.tied, 0, -decision.k), group))
    ranking = ranking[eligible[ranking]]
    p = p if problem.options.calibrated else p * np.nan
    subsets, h, sigma, k, p = (column[ranking] for column in (subsets, found.h, found.sigma, decision.k, p))
    baseline = float(found.h_current), float(found.sigma_current)
    scores = Screen(subsets, h, sigma, k, p, None, baseline, problem.names, merged=bool(mode != EXACT))
    return Step.of(scores, (group == 1)[ranking], decision.near[ranking])


def _baseline_alone(problem: Problem, picks: Picks, cells: Cells) -> tuple[float, ...]:
    found = problem.score_alone(cells, np.zeros_like(cells.y), None, draws=True).estimate
    found = with_baseline(np, problem.options, cells, picks, found)
    return float(found.h_current), float(found.sigma_current)


def _warn_of_imbalance(problem: Problem) -> None:
    shares = np.bincount(problem.y) / len(problem.y)
    h, full = -shares @ np.log2(shares), math.log2(len(shares))
    if h < (1 - IMBALANCE) * full:
        message = (
            f"The classes are unbalanced: H(C) is {h:.2f} bits, but the paper's rule starts from {full:.2f}, "
            "so every column seems to gain in the first step. The calibrated rule does not do this."
        )
        problem.preparation.note(message)
        warnings.warn(message, stacklevel=4)
