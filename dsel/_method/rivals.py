"""Columns that are to be weighed against a pick, as terms for a regression. This runs on the host only."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dsel._columns.held import FetchedColumns
from dsel._kernel.arrays import even_slices
from dsel._kernel.order import OrderKind, Scales
from dsel._kernel.rounding import TINY
from dsel._typing import FloatArray, IntArray

MAX_WEIGHED_LEVELS = 32  # a column with more has its rarest levels taken as one

MAX_ENTRIES_AT_ONCE = 1 << 20  # rows x columns x levels, which are 8 MB

# As in the tests, most causes are taken to act in one direction. The form with a term for each level gets the rest.
PRIOR_OF_TREND = 0.8
PRIOR_OF_BEND = 0.1


class Form(NamedTuple):
    """One way in which some columns might act."""

    terms: FloatArray  # (columns, terms, rows)
    prior: FloatArray  # (columns,) the chance that a cause acts in this way


class Rivals:
    """A few columns, with the table's rows as the last axis of each array."""

    def __init__(self, fetched: FetchedColumns, places: IntArray, scales: Scales, unknown_codes: IntArray) -> None:
        """Take some `places` among the fetched columns. The last two arguments are those of all columns."""
        self.columns = fetched.columns[places]
        self.codes = np.ascontiguousarray(fetched.codes[:, places].T)
        self.is_known = self.codes != unknown_codes[self.columns, None]
        kind, knot, _, missing = (np.asarray(field)[self.columns, None] for field in scales)
        self.is_ordered = kind != OrderKind.NONE
        magnitudes = np.where(self.is_ordered, fetched.magnitudes_or_codes[:, places].T, self.codes)
        self.is_present = np.where(self.is_ordered, magnitudes != missing, self.is_known)
        self.distances = np.ascontiguousarray(magnitudes - knot, np.float64)

        # A column without an order has its codes here. They can show that it is related to a pick, but not its effect.
        trends = self._less_mean(self.distances)
        self.unit_trends = trends / (np.linalg.norm(trends, axis=1, keepdims=True) + TINY)

    def forms(self) -> Iterator[Form]:
        """Yield each form that suits any of the columns."""
        is_ordered = self.is_ordered[:, 0]
        if is_ordered.any():
            bends = self._less_mean(np.abs(self.distances))
            yield Form(self.unit_trends[:, None, :], PRIOR_OF_TREND * is_ordered)
            yield Form(np.stack([self.unit_trends, bends], axis=1), PRIOR_OF_BEND * is_ordered)
        levels = np.array([_with_rare_levels_as_one(codes, MAX_WEIGHED_LEVELS) for codes in self.codes])
        indicators = levels[:, None, :] == np.arange(1, max(levels.max(), 1) + 1)[:, None]
        terms = indicators.astype(np.float64)
        if not self.is_known.all():
            is_known = self.is_known[:, None, :]
            terms = np.where(is_known, terms - terms.mean(axis=2, keepdims=True, where=is_known), 0)
        yield Form(terms, 1 - (PRIOR_OF_TREND + PRIOR_OF_BEND) * is_ordered)

    def _less_mean(self, values: FloatArray) -> FloatArray:
        """Centre the values of each column. A missing value counts as the mean."""
        values = values * self.is_present
        means = values.sum(axis=1, keepdims=True) / np.maximum(self.is_present.sum(axis=1, keepdims=True), 1)
        centred: FloatArray = values - means * self.is_present
        return centred


def in_batches(fetched: FetchedColumns, scales: Scales, unknown_codes: IntArray) -> Iterator[Rivals]:
    """Cut the fetched columns into batches with about equally many levels, whose terms take little memory."""
    n_levels = np.minimum(fetched.codes.max(axis=0).astype(np.intp) + 1, MAX_WEIGHED_LEVELS)
    rounded_up = 2 ** np.ceil(np.log2(np.maximum(n_levels, 4))).astype(np.intp)
    for most_levels in np.unique(rounded_up).tolist():
        places = np.flatnonzero(rounded_up == most_levels)
        for span in even_slices(len(places), MAX_ENTRIES_AT_ONCE // (most_levels * len(fetched.codes))):
            yield Rivals(fetched, places[span], scales, unknown_codes)


def level_indicators(codes: IntArray, max_levels: int) -> FloatArray:
    """Give an indicator (levels, rows) for each level that occurs. Beyond `max_levels`, the rarest share one."""
    levels = _with_rare_levels_as_one(codes, max_levels)
    indicators: FloatArray = (levels == np.flatnonzero(np.bincount(levels))[:, None]).astype(np.float64)
    return indicators


def _with_rare_levels_as_one(codes: IntArray, max_levels: int) -> IntArray:
    if codes.max() < max_levels:
        return codes
    rank_of_level = np.argsort(np.argsort(-np.bincount(codes), stable=True))
    levels: IntArray = np.minimum(rank_of_level, max_levels - 1)[codes]
    return levels
