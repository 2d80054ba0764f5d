"""How well a column explains the target in the place of one pick, given the others. This runs on the host only.

The model is a linear one: of a measured target's scores, or of the indicators of the classes. That needs no fit for
each pick, only sums of products. With the canonical correlations r between a column's terms and the responses,

    likelihood ratio = - rows x (sum of ln(1 - r²)).

A column is tried in three *forms*: as a trend, as a trend with a bend, and with a term for each level. It gets a
weighted mean of their Bayes factors, each with the prior spread of the effect that suits it best:

    ln(Bayes factor) = (ratio - df) / 2 - (df / 2) ln(ratio / df).

So a form pays for each of its degrees of freedom (df), and a column gains nothing by having many levels.

A pattern that was found in exact cells may involve several picks at once, which a linear model would miss. Its rivals
get their likelihood ratio from the exact cells of the other picks instead, as long as those hold enough rows.
"""

import functools
from typing import NamedTuple

import numpy as np

from dsel._kernel.cells import Cells
from dsel._kernel.rounding import TINY
from dsel._method.driver import HostDriver
from dsel._method.net_gain import gain_of, without_evidence_of
from dsel._method.pick_terms import terms_by_pick
from dsel._method.picks import Picks
from dsel._method.regression.basis import centred, count_strata, orthonormalising
from dsel._method.rivals import Rivals, level_indicators
from dsel._typing import Array, BoolArray, FloatArray, IntArray

# If the effect depends on a partner, each term is split by at most so many of the partner's levels.
MAX_PARTNER_LEVELS = 5

# No column counts as leaving less than this share of a response unexplained. Less would be rounding.
MIN_UNEXPLAINED_SHARE = 1e-6


class _FormSums(NamedTuple):
    """The sums of products of one form's terms, within the strata. The first axis is the columns."""

    prior: FloatArray  # (columns,)
    squares: FloatArray  # (columns, terms) before the strata's means were taken out
    with_each_other: FloatArray  # (columns, terms, terms)
    with_known: FloatArray  # (columns, terms, the picks' terms and the responses)


class _Vacancy(NamedTuple):
    """The model without one pick. Both matrices combine the known series into orthonormal ones."""

    to_other_picks: FloatArray
    to_residuals: FloatArray  # what the other picks leave of the responses
    n_free_rows: int


class Weigher:
    """Holds the *known* series: the terms of the kept picks, and then the responses."""

    def __init__(self, driver: HostDriver, y: IntArray, picks: Picks, is_kept: BoolArray) -> None:
        self.picks = picks
        self.strata = None if picks.strata is None else np.asarray(picks.strata)
        series = []
        positions = []
        for position in np.flatnonzero(is_kept).tolist():
            for terms in terms_by_pick(picks, np.arange(len(is_kept)) == position):
                series.append(np.asarray(terms))
                positions += [position] * terms.shape[0]
        target = driver.measured_target
        series.append(y == np.arange(1, y.max() + 1)[:, None] if target is None else target.scores[None, :])

        known = np.concatenate(series, dtype=np.float64)
        self.position_of_term = np.array(positions)
        self.squares = np.einsum("sr,sr->s", known, known)
        self.known = centred(known, self.strata)
        self.gram = self.known @ self.known.T
        self._vacancy_at = functools.cache(self._make_vacancy)
        self._sums_of = functools.lru_cache(maxsize=2)(self._make_sums)  # picks without a partner share the sums

    def log_weights(self, rivals: Rivals, is_wanted: BoolArray, position: int, partner: int | None) -> FloatArray:
        """Give the logarithm of the Bayes factor of each wanted rival, in the place of the pick at a position."""
        vacancy = self._vacancy_at(position)
        total = np.full(np.count_nonzero(is_wanted), -np.inf)
        for of_all in self._sums_of(rivals, partner):
            sums = _FormSums._make(field[is_wanted] for field in of_all)
            with np.errstate(divide="ignore"):  # a form that does not suit a column has a prior of 0
                total = np.logaddexp(total, np.log(sums.prior) + _log_bayes_factors(sums, vacancy))
        return total

    def _make_vacancy(self, position: int) -> _Vacancy:
        unit = np.eye(len(self.gram))

        def orthonormal(combinations: FloatArray, squares: FloatArray) -> FloatArray:
            matrix = orthonormalising(combinations.T @ self.gram @ combinations, squares)
            return combinations @ matrix[:, matrix.any(axis=0)]

        others = np.flatnonzero(self.position_of_term != position)
        to_other_picks = orthonormal(unit[:, others], self.squares[others])
        responses = slice(len(self.position_of_term), None)
        unexplained = unit[:, responses] - to_other_picks @ (to_other_picks.T @ self.gram[:, responses])
        n_free_rows = self.known.shape[1] - count_strata(self.strata) - to_other_picks.shape[1]
        return _Vacancy(to_other_picks, orthonormal(unexplained, self.squares[responses]), n_free_rows)

    def _make_sums(self, rivals: Rivals, partner: int | None) -> list[_FormSums]:
        sums = []
        for terms, prior in rivals.forms():
            n_columns, _, n_rows = terms.shape
            if partner is not None:
                partner_levels = level_indicators(np.asarray(self.picks.codes[partner]), MAX_PARTNER_LEVELS)
                terms = (terms[:, :, None, :] * partner_levels).reshape(n_columns, -1, n_rows)
            within_strata = centred(terms.reshape(-1, n_rows), self.strata)
            with_known = (within_strata @ self.known.T).reshape(n_columns, terms.shape[1], -1)
            by_column = within_strata.reshape(terms.shape)
            squares = np.einsum("ctr,ctr->ct", terms, terms)
            sums.append(_FormSums(prior, squares, by_column @ by_column.mT, with_known))
        return sums


def _log_bayes_factors(sums: _FormSums, vacancy: _Vacancy) -> FloatArray:
    on_other_picks = sums.with_known @ vacancy.to_other_picks
    to_new_terms = orthonormalising(sums.with_each_other - on_other_picks @ on_other_picks.mT, sums.squares)
    correlations = to_new_terms.mT @ (sums.with_known @ vacancy.to_residuals)  # (columns, terms, responses)
    unexplained_shares = 1 - np.linalg.eigvalsh(correlations @ correlations.mT)
    ratio = -vacancy.n_free_rows * np.log(np.maximum(unexplained_shares, MIN_UNEXPLAINED_SHARE)).sum(axis=1)

    degrees_of_freedom = to_new_terms.any(axis=1).sum(axis=1) * vacancy.to_residuals.shape[1]
    return _from_ratio(ratio, degrees_of_freedom)


def log_weights_in_cells(rivals: Rivals, is_wanted: BoolArray, cells: Cells, codes_of_pick: Array) -> FloatArray:
    """Weigh the wanted rivals by any effect of their levels in some cells, as the per-cell test does.

    A rival pays for having more levels than the pick, but gains nothing by having fewer. In many cells that would be
    worth so much that of two columns which both determine the class, one would get all the weight.
    """
    wanted = zip(rivals.codes[is_wanted], rivals.is_known[is_wanted], strict=True)
    gains = np.array([gain_of(without_evidence_of(cells, ~is_known), [codes]) for codes, is_known in wanted])
    ratio, degrees_of_freedom = np.maximum(2 * gains.T, 0)
    return _from_ratio(ratio, np.maximum(degrees_of_freedom, 2 * gain_of(cells, [codes_of_pick]).by_chance))


def _from_ratio(ratio: FloatArray, degrees_of_freedom: FloatArray) -> FloatArray:
    over_chance = np.maximum(ratio / (degrees_of_freedom + TINY), 1)
    log_factors: FloatArray = degrees_of_freedom * (over_chance - 1 - np.log(over_chance)) / 2
    return log_factors
