"""A screen: one step's scores, and the false discovery rate of each."""

from typing import Any, NamedTuple

import numpy as np

from dsel._kernel import SCORE_TOLERANCE, Array, Cells, Estimate, PermutationTest, Purpose, Scores, bin_of
from dsel._method.evidence import Tests, combined, is_thin, may_merge
from dsel._method.merged import cells_to_test
from dsel._method.picks import Picks


class Screening(NamedTuple):
    found: Estimate
    chance: PermutationTest
    q: Array
    cells: Cells  # that the entropies are given
    merged: bool


def score_all(driver: Any, cells: Cells, picks: Picks, eligible: Array) -> Screening:
    """Score all eligible columns.

    Where a step would try exact cells and then merged ones, a screen tries both, and takes the larger T of each
    column and of each shuffle.
    """
    thin = bool(is_thin(np, cells, picks))
    scores = driver.score(cells, eligible, (Purpose.STEP, picks.count), draws=not thin, histogram=True)
    tries = [(scores, combined(np, scores, cells, picks, False))]
    if may_merge(np, cells, picks):
        merged, _ = cells_to_test(driver, cells, picks, np.ones(picks.count, bool), True)
        again = driver.score(merged, eligible, (Purpose.MERGED, picks.count), draws=thin, histogram=True)
        tries.append((again, combined(np, again, merged, picks, True)))
    score, best = (np.max([tests.chance[field] for _, tests in tries], axis=0) for field in (0, 1))
    q = np.ones(len(score))
    q[eligible] = q_values(score[eligible], sum(_reached(score[eligible], *one) for one in tries), len(best))
    return Screening(
        tries[-1 if thin else 0][0].estimate, PermutationTest(score, best), q, merged if thin else cells, thin
    )


def threshold(chance: PermutationTest, level: float) -> float | None:
    """The T above which p is at most `level`; None if there are too few shuffles for that."""
    allowed = int(level * len(chance.best) + 1e-9)
    return float(np.sort(chance.best[1:])[-allowed]) + SCORE_TOLERANCE if allowed else None


def _reached(score: Array, scores: Scores, tests: Tests) -> Array:
    """How many T of all columns in all shuffles reach each score, or a little more.

    A column whose two tests both reach it counts twice, and a score counts all of its own bin.
    """
    total = np.zeros(len(score))
    for test, shift in zip((scores.chance, scores.pooled), tests.shifts, strict=True):
        if np.isfinite(shift):
            total += np.cumsum(test.histogram[::-1])[::-1][bin_of(np, score - shift - SCORE_TOLERANCE)]
    return total


def q_values(score: Array, reached: Array, n_members: int) -> Array:
    """Benjamini and Hochberg's: the discoveries that a shuffle makes at a cut, over those that the class makes.

    A score gets the lowest such ratio of any cut that keeps it.
    """
    order = np.argsort(score)
    n_found = len(score) - np.searchsorted(score[order], score[order])
    q = np.empty(len(score))
    q[order] = np.minimum.accumulate(np.minimum((1 + reached[order]) / n_members / n_found, 1))
    return q
