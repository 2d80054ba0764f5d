"""Putting the scores of blocks, or of a cluster's workers, together into the scores of all columns."""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from dsel._kernel.entropy import Estimate
from dsel._kernel.max_t import PermutationTest
from dsel._kernel.nominal import Nominal
from dsel._kernel.rounding import ROUNDED_ZERO_ENTROPY
from dsel._kernel.scoring import Scores
from dsel._typing import Array, FloatArray, IntArray


class PartialScores(NamedTuple):
    """The scores of some columns. The arrays may end with the scores of padding, which belong to no column."""

    columns: IntArray
    scores: Scores


def join_scores(parts: Iterable[PartialScores], n_columns: int) -> Scores:
    """Join one or more parts that are on the host. Only one is held at a time.

    A column that is in no part gets the scores of a constant: it gains nothing, and its T is minus infinity.
    """
    remaining = iter(parts)
    first = next(remaining)
    estimate = None
    if first.scores.estimate is not None:
        estimate = _JoinedEstimate(first.scores.estimate, n_columns)
    tests = {name: _JoinedTest(test, n_columns) for name, test in first.scores.tests.items()}
    nominal = None if first.scores.nominal is None else np.zeros((len(Nominal._fields), n_columns))
    missingness = None  # only the parts that have unknown values give it

    for part in itertools.chain([first], remaining):
        if estimate is not None and part.scores.estimate is not None:
            estimate.add(part.columns, part.scores.estimate)
        for name, test in part.scores.tests.items():
            tests[name].add(part.columns, test)
        if nominal is not None and part.scores.nominal is not None:
            for of_all_columns, of_part in zip(nominal, part.scores.nominal, strict=True):
                _put(of_all_columns, part.columns, of_part)
        if part.scores.missingness is not None:
            missingness = np.zeros(n_columns) if missingness is None else missingness
            _put(missingness, part.columns, part.scores.missingness)

    return Scores(
        estimate=None if estimate is None else estimate.result(),
        tests={name: test.result() for name, test in tests.items()},
        nominal=None if nominal is None else Nominal._make(nominal),
        missingness=missingness,
    )


class _JoinedEstimate:
    """The entropies of all columns, filled in part by part."""

    def __init__(self, first: Estimate, n_columns: int) -> None:
        # The current entropy is the same in every part.
        self.h_current = np.asarray(first.h_current, np.float64)
        self.sigma_current = np.asarray(first.sigma_current, np.float64)
        self.h = np.full(n_columns, self.h_current)
        self.sigma = np.full(n_columns, self.sigma_current)
        self.gain_sigma = np.zeros(n_columns)

    def add(self, columns: IntArray, part: Estimate) -> None:
        _put(self.h, columns, part.h)
        _put(self.sigma, columns, part.sigma)
        _put(self.gain_sigma, columns, part.gain_sigma)

    def result(self) -> Estimate:
        self.h[self.h < ROUNDED_ZERO_ENTROPY] = 0
        self.sigma[self.sigma < ROUNDED_ZERO_ENTROPY] = 0
        return Estimate(self.h, self.sigma, self.gain_sigma, self.h_current, self.sigma_current)


class _JoinedTest:
    """One permutation test of all columns, filled in part by part."""

    def __init__(self, first: PermutationTest, n_columns: int) -> None:
        self.t = np.full(n_columns, -np.inf)
        self.max_t = np.asarray(first.max_t)
        self.leader = np.zeros(n_columns, np.float32)
        self.histogram = None if first.histogram is None else np.zeros(first.histogram.shape)

    def add(self, columns: IntArray, part: PermutationTest) -> None:
        _put(self.t, columns, part.t)
        _put(self.leader, columns, part.leader)
        self.max_t = np.maximum(self.max_t, np.asarray(part.max_t))
        if self.histogram is not None:
            self.histogram += np.asarray(part.histogram)

    def result(self) -> PermutationTest:
        return PermutationTest(self.t, self.max_t, self.leader, self.histogram)


def _put(of_all_columns: FloatArray, columns: IntArray, padded_values: Array) -> None:
    of_all_columns[columns] = np.asarray(padded_values)[: len(columns)]
