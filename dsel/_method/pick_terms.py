"""The terms that stand for a pick in a score test: its broken line if it was binned, and else its levels."""

from typing import NamedTuple

import numpy as np

from dsel._kernel.cells import Cells, split_cells
from dsel._method.driver import Driver
from dsel._method.picks import Picks
from dsel._typing import NUMPY, Array, IntArray, Namespace

# The score tests remove an indicator for each level of a pick with up to so many. More would cost too much time, and
# the merged cells allow for such a pick anyway.
MAX_ADJUSTED_LEVELS = 32


class PaddedTerms(NamedTuple):
    """The terms of all positions inside a trace. Each has equally many, of which some may be all zeros."""

    values: Array  # (terms, rows)
    position_of_term: IntArray  # (terms,)


def with_pick_terms(driver: Driver, cells: Cells, picks: Picks, is_adjusted: Array) -> Cells:
    """Give the same cells, with the terms of the picks in a mask."""
    if driver.xp is not NUMPY:
        padded = padded_terms(driver, picks)
        return cells._replace(pick_terms=padded.values * is_adjusted[padded.position_of_term][:, None])
    terms = [np.asarray(terms) for terms in terms_by_pick(picks, is_adjusted) if terms.shape[0]]
    if not terms:
        return cells
    return cells._replace(pick_terms=np.concatenate(terms, dtype=np.float32))


def terms_by_pick(picks: Picks, is_given: Array) -> list[Array]:
    """Give each pick's terms (terms, rows), on the host: its broken line, or an indicator for each level but one.

    A pick with too many levels is left out.
    """
    terms = []
    for position in np.flatnonzero(np.asarray(is_given)).tolist():
        if position in picks.measurements:
            terms.append(picks.measurements[position])
            continue
        codes = np.asarray(picks.codes[position])
        levels = np.flatnonzero(np.bincount(codes))
        if len(levels) <= MAX_ADJUSTED_LEVELS:
            terms.append(codes == levels[1:, None])
    return terms


def padded_terms(driver: Driver, picks: Picks) -> PaddedTerms:
    """Give each position its broken line, or an indicator for each level, in fixed shapes."""
    xp = driver.xp
    terms = _padded_indicators(xp, picks.codes, driver.n_levels)
    if picks.padded is not None:
        n_terms = max(terms.shape[1], picks.padded.terms.shape[1])
        lines = _with_zero_terms(xp, picks.padded.terms, n_terms)
        terms = xp.where(picks.padded.is_measured[:, None, None], lines, _with_zero_terms(xp, terms, n_terms))
    n_positions, n_terms, n_rows = terms.shape
    return PaddedTerms(xp.reshape(terms, (n_positions * n_terms, n_rows)), np.repeat(np.arange(n_positions), n_terms))


def _padded_indicators(xp: Namespace, codes: Array, n_levels: int) -> Array:
    """Turn codes (positions, rows) into indicators (positions, levels, rows). A pick with too many levels has zeros."""
    if n_levels > MAX_ADJUSTED_LEVELS:  # only the levels that occur count, so they are numbered without gaps
        one_cell = xp.zeros(codes.shape[1], dtype=xp.int32)
        codes = xp.stack([split_cells(xp, one_cell, codes[position], n_levels) for position in range(codes.shape[0])])
    has_few_levels = xp.max(codes, axis=1) < MAX_ADJUSTED_LEVELS
    has_level = codes[:, None, :] == xp.arange(min(n_levels, MAX_ADJUSTED_LEVELS))[:, None]
    return xp.astype(has_level & has_few_levels[:, None, None], xp.float32)


def _with_zero_terms(xp: Namespace, terms: Array, n_terms: int) -> Array:
    """Fill up terms (positions, terms, rows) to so many for each position."""
    n_positions, n_present, n_rows = terms.shape
    return xp.concat([terms, xp.zeros((n_positions, n_terms - n_present, n_rows), dtype=terms.dtype)], axis=1)
