"""The design matrix of the model of the picks: one row for each *term*, one column for each row of the table.

The terms are the intercept, an indicator for each stratum, and an indicator for each level of each pick. A pick that
was binned has the terms of its broken line instead.
"""

from typing import NamedTuple

import numpy as np

from dsel._kernel.arrays import divide_up
from dsel._kernel.scatter import count_of_keys, look_up_by_key, sum_by_key
from dsel._method.driver import Driver
from dsel._method.pick_terms import padded_terms
from dsel._method.picks import Picks
from dsel._typing import NUMPY, Array, FloatArray, IntArray

# Up to so many rows x terms, the host holds the matrix itself, because its products are faster than look-ups.
MAX_DENSE_ENTRIES = 1 << 25

# The correlations of the terms only guide the fit, so a sample of the rows will do. Among the rows that matter to one
# class they are weaker than in all rows, hence the factor. With more terms, inverting them would cost too much.
MAX_ROWS_FOR_CORRELATIONS = 5000
SHRINKAGE_OF_CORRELATIONS = 0.7
MAX_TERMS_TO_INVERT = 1000

NO_PICK = -1  # the position of the terms that belong to no pick: the intercept and the strata


class _TermGroup(NamedTuple):
    """Neighbouring terms that come from one vector: an indicator for each of its codes, or its numbers as one term."""

    position: int  # of the pick that they belong to
    values: Array  # (rows,)
    are_indicators: bool
    n_terms: int = 1


class Design:
    """The two products with the design matrix that a fit needs. Term 0 is the intercept."""

    def __init__(self, driver: Driver, picks: Picks, n_rows: int) -> None:
        self.xp = driver.xp
        self.groups: list[_TermGroup] = []
        self.dense: Array | None = None
        self.position_of_term: IntArray
        self.is_indicator: Array
        if picks.padded is None:
            self._list_terms(driver, picks, n_rows)
        else:
            self._pad_terms(driver, picks, n_rows)
        self.n_terms = self.position_of_term.shape[0]

    def _list_terms(self, driver: Driver, picks: Picks, n_rows: int) -> None:
        self.groups = _term_groups(driver, picks, n_rows)
        group_sizes = [group.n_terms for group in self.groups]
        self.position_of_term = np.repeat([group.position for group in self.groups], group_sizes)
        self.is_indicator = np.repeat([group.are_indicators for group in self.groups], group_sizes)
        if self.xp is NUMPY and n_rows * sum(group_sizes) <= MAX_DENSE_ENTRIES:
            self.dense = _dense_matrix(self.groups)

    def _pad_terms(self, driver: Driver, picks: Picks, n_rows: int) -> None:
        """Hold the matrix itself, for a trace in which a position may turn out to have either kind of terms."""
        xp = self.xp
        terms = padded_terms(driver, picks)
        has_indicators = xp.logical_not(picks.is_measured(xp))
        self.position_of_term = np.append(NO_PICK, terms.position_of_term)
        self.is_indicator = xp.concat([xp.asarray([False]), has_indicators[terms.position_of_term]])
        self.dense = xp.concat([xp.ones((1, n_rows), dtype=xp.float32), terms.values])

    def predictors(self, weights: Array) -> Array:
        """Give weights @ design. That turns weights (responses, terms) into predictors (responses, rows)."""
        if self.dense is not None:
            return weights @ self.dense
        n_rows = self.groups[0].values.shape[0]
        total = self.xp.zeros((weights.shape[0], n_rows), dtype=weights.dtype)
        start = 0
        for group in self.groups:
            group_weights = weights[:, start : start + group.n_terms]
            if group.are_indicators:
                total += look_up_by_key(group_weights, group.values)
            else:
                total += group_weights * group.values
            start += group.n_terms
        return total

    def sum_over_rows(self, amounts: Array) -> Array:
        """Give amounts @ design.T. That turns amounts (series, rows) into their total for each term (series, terms)."""
        if self.dense is not None:
            return (self.dense @ amounts.T).T  # BLAS is faster this way round
        totals = []
        for group in self.groups:
            if group.are_indicators:
                totals.append(sum_by_key(self.xp, group.values, amounts, group.n_terms))
            else:
                totals.append(self.xp.sum(amounts * group.values, axis=1, keepdims=True))
        return self.xp.concat(totals, axis=1)

    def inverse_correlations(self, is_active: Array) -> Array | None:
        """Invert the shrunken correlations of the active terms (terms, terms). Give None unless the host holds them."""
        if not isinstance(self.dense, np.ndarray) or self.n_terms > MAX_TERMS_TO_INVERT:
            return None
        sample = self.dense[:, :: divide_up(self.dense.shape[1], MAX_ROWS_FOR_CORRELATIONS)]
        centred = (sample - sample.mean(axis=1, keepdims=True)) * np.asarray(is_active)[:, None]
        covariances = centred @ centred.T
        lengths = np.sqrt(np.diag(covariances) + 1)  # one more row's worth, for a level that is rare or absent
        correlations = SHRINKAGE_OF_CORRELATIONS * covariances / lengths / lengths[:, None]
        np.fill_diagonal(correlations, 1)
        inverse: Array = np.linalg.inv(correlations)
        return inverse


def _term_groups(driver: Driver, picks: Picks, n_rows: int) -> list[_TermGroup]:
    """List the terms. A new pick's come last, so the weights of an earlier fit still line up with theirs."""
    xp = driver.xp
    groups = [_TermGroup(NO_PICK, xp.ones(n_rows, dtype=xp.float32), are_indicators=False)]
    if picks.strata is not None:
        n_strata = count_of_keys(picks.strata, limit=n_rows)
        groups.append(_TermGroup(NO_PICK, picks.strata, are_indicators=True, n_terms=n_strata))
    for position in range(picks.codes.shape[0]):
        if position in picks.measurements:
            terms = picks.measurements[position]
            groups += [_TermGroup(position, terms[index], are_indicators=False) for index in range(terms.shape[0])]
        else:
            codes = picks.codes[position]
            n_levels = count_of_keys(codes, limit=driver.n_levels)
            groups.append(_TermGroup(position, codes, are_indicators=True, n_terms=n_levels))
    return groups


def _dense_matrix(groups: list[_TermGroup]) -> FloatArray:
    parts = []
    for group in groups:
        values = np.asarray(group.values)
        if group.are_indicators:
            parts.append(values == np.arange(group.n_terms)[:, None])
        else:
            parts.append(values[None, :])
    return np.concatenate(parts, dtype=np.float32)
