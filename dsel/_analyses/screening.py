"""The scores of a screen, in plain Python or in a trace: one full pass, and each column's false discovery rate."""

import dataclasses
from typing import NamedTuple, cast

import numpy as np

from dsel._kernel.entropy import Estimate, k_value
from dsel._kernel.passes import BothPasses, Scores, estimate_of
from dsel._kernel.rounding import SCORE_TOLERANCE
from dsel._kernel.scatter import with_entries
from dsel._results.records import SIGNIFICANT_P
from dsel._rule.engine import Engine
from dsel._rule.evidence import threshold_of, weigh
from dsel._rule.given import Given
from dsel._rule.state import entropy_pass
from dsel._rule.tests import Rider, TestPass, histogram_bin
from dsel._typing import Array, FloatArray, Namespace


class ScreenScores(NamedTuple):
    """The arrays have an entry for each column. One that could not be tested has a score, a gain and a k of 0."""

    score: Array
    p_value: Array
    q_value: Array
    gain: Array
    k: Array
    estimate: Estimate
    threshold: Array
    of_pass: Scores


def screen_columns(engine: Engine, given: Given, eligible: Array, rider: Rider | None = None) -> ScreenScores:
    """Score the columns of a mask."""
    xp = engine.xp
    tests = TestPass(given, engine.sampler, for_screen=True, rider=rider)
    scores = engine.score(BothPasses(tests, entropy_pass(engine, given.cells_of_h)), eligible)
    threshold = threshold_of(xp, scores)
    as_one_search = dataclasses.replace(engine.options, alpha=SIGNIFICANT_P, order=1)
    evidence = weigh(xp, as_one_search, given, scores, eligible, threshold)
    estimate = estimate_of(xp, scores)

    is_tested = evidence.score > -xp.inf
    n_in_bin_or_above = xp.flip(xp.cumulative_sum(xp.flip(scores.total["histogram"])))
    n_reaching = n_in_bin_or_above[histogram_bin(xp, evidence.score - SCORE_TOLERANCE)]
    gain = xp.where(is_tested, evidence.gain, 0)
    return ScreenScores(
        score=xp.where(is_tested, evidence.score, 0),
        p_value=evidence.p_value,
        q_value=q_values(xp, evidence.score, is_tested, n_reaching, engine.options.n_shuffles),
        gain=gain,
        k=k_value(xp, gain, estimate.spread),
        estimate=estimate,
        threshold=threshold,
        of_pass=scores,
    )


def q_values(xp: Namespace, score: Array, eligible: Array, n_shuffled_reaching: Array, n_shuffles: int) -> Array:
    """Give Benjamini and Hochberg's false discovery rates, with the shuffles as the null distribution.

    If all columns at or above some cut in the score are called discoveries, the share of noise among them is about

        (discoveries in an average shuffle) / (discoveries for the observed class).

    A column's q-value is the lowest such share of any cut that keeps the column. It is 1 for one that is not eligible.
    """
    score = xp.where(eligible, score, -xp.inf)
    rising = xp.argsort(score, stable=False)
    cuts = score[rising]
    n_discoveries = cuts.shape[0] - xp.searchsorted(cuts, cuts)
    n_false_discoveries = (1 + n_shuffled_reaching[rising]) / (1 + n_shuffles)
    false_share = xp.where(eligible[rising], xp.minimum(n_false_discoveries / n_discoveries, 1), 1)
    lowest_so_far = cast(np.ufunc, xp.minimum).accumulate(cast(FloatArray, false_share))  # NumPy and JAX both have this
    return with_entries(false_share, rising, lowest_so_far)
