"""`rank`: a given number of columns for a classifier, with no test."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dsel._columns import progress
from dsel._columns.request import ScoreRequest
from dsel._drivers.prepare import prepare
from dsel._drivers.problem import Problem, cells_from
from dsel._kernel import TOLERANCE, Array, Batch, BatchKind, Cells, Draws, f, load_backend
from dsel._kernel.backend import BatchRole
from dsel._method.ranking import Standing
from dsel._options import CRITERIA, MAX_CLASSES, Options, one_of, whole
from dsel._report.results import Ranking

Gains = Callable[[Cells], Array]  # by how much each of some columns lowers the entropy in these cells, in bits


def rank(
    X: Any,
    y: Any,
    *,
    top: int = 30,
    criterion: str = "blend",
    n_draws: int = 64,
    include: Sequence[Any] = (),
    exclude: Sequence[Any] = (),
    bins: int = 4,
    categorical: Sequence[Any] = (),
    seed: int = 0,
    backend: str | None = None,
    memory: int | str | None = None,
    groups: Any = None,
    target_bins: int | None = None,
) -> Ranking:
    """The `top` columns that say most about the class and repeat each other least, best first.

    A ranking tests nothing: it returns `top` columns even from pure noise. `criterion` is "blend", "jmi", "cmim"
    or "mrmr". The columns of `include` come first, and count towards `top`. The picks use all rows, so `seed` and
    `n_draws` affect only sigma. The other arguments are those of `select`.

    >>> a, b, noise = np.random.default_rng(0).integers(2, size=(3, 400))
    >>> rank({"noise": noise, "a": a, "copy": a, "b": b}, 2 * a + a * b, top=2).names
    ['a', 'b']
    """
    arguments = {name: value for name, value in locals().items() if name not in ("X", "y", "top", "criterion")}
    top = whole("top", top, 1)
    one_of("criterion", criterion, CRITERIA)
    with progress.showing():
        problem = prepare(X, y, Options(rule="paper", **arguments))  # that rule makes no shuffles
        if len(problem.include) > top:
            raise ValueError(f"include names {len(problem.include)} columns, but top is {top}; raise it")
        features, codes, score = _pick(problem, top, criterion)
    if len(features) < top:
        problem.preparation.note(f"Fewer usable columns than top={top}: all {len(features):,} were ranked.")
    problem.note_copy(features[len(problem.include) :][:1])
    settings = {"top": top, "criterion": criterion} | {name: problem.settings[name] for name in arguments}
    sigma, names = _sigma(problem, codes, criterion), problem.names.of(features)
    return Ranking(np.array(features, np.intp), names, np.array(score), sigma, problem.preparation, settings)


def _pick(problem: Problem, top: int, criterion: str) -> tuple[list[int], list[Array], list[float]]:
    eligible, m = problem.eligible(problem.include), len(problem.y)
    all_rows = functools.partial(_all_rows, m)

    def gains(cells: Cells) -> Array:
        progress.stage(f"Pick {len(features) + 1} of {top}", problem.names.of(features))
        found = problem.source.score(ScoreRequest(cells, all_rows), eligible, "Gains").estimate
        return found.h_current - found.h

    features, codes, scores = list[int](), list[Array](), list[float]()
    standing = _begin(problem, gains)
    for place in range(min(top, len(problem.include) + int(eligible.sum()))):
        standing = _advance(problem, gains, criterion, standing, codes[-1]) if place else standing
        score = standing.score(criterion)
        best = eligible & (score >= score.max(initial=-np.inf, where=eligible) - TOLERANCE)
        pick = problem.include[place] if place < len(problem.include) else int(best.argmax())
        eligible[pick] = False
        features.append(pick)
        codes.append(problem.source.take([pick])[:, 0])
        scores.append(float(score[pick]))
    return features, codes, scores


def _all_rows(n_rows: int) -> Draws:
    """Without Miller's term, so that the named criteria are the literature's."""
    return Draws(np.ones((n_rows, 1), np.uint8), n_rows, miller=False)


def _sigma(problem: Problem, codes: list[Array], criterion: str) -> Array:
    """The spread of each pick's score over the draws. The picks are few, and on the host."""
    if not codes:
        return np.zeros(0)
    draws, block, ops = problem.sampler.draws(), np.stack(codes, axis=1), load_backend(problem.host)

    def gains(cells: Cells) -> Array:
        (sums,) = ops.make_counter(cells, [Batch(BatchKind(BatchRole.DRAWS, 2, f), draws.weights)])(
            block, int(block.max()) + 1
        )
        return sums.gain / (draws.size * math.log(2))

    standing, sigma = _begin(problem, gains), np.zeros(len(codes))
    for place in range(len(codes)):
        standing = _advance(problem, gains, criterion, standing, codes[place - 1]) if place else standing
        sigma[place] = standing.score(criterion)[:, place].std(ddof=1)
    return sigma


def _begin(problem: Problem, gains: Gains) -> Standing:
    alone = gains(cells_from([], problem.y, problem.preparation.n_classes, problem.strata))
    return Standing(alone, alone)


def _advance(problem: Problem, gains: Gains, criterion: str, standing: Standing, pick: Array) -> Standing:
    if criterion != "mrmr":
        return standing.after(gains(cells_from([pick], problem.y, problem.preparation.n_classes, problem.strata)))
    # I(x; s) is the gain with s as the class. One of too many levels is told in two digits, by the chain rule.
    high, low = np.divmod(pick.astype(np.int32), MAX_CLASSES)
    shared = gains(cells_from([high], low, max(int(low.max()) + 1, 2), problem.strata))
    return standing.after(
        shared + (gains(cells_from([], high, int(high.max()) + 1, problem.strata)) if high.any() else 0)
    )
