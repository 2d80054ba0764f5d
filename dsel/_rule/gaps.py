"""The *gaps* of a pick: the rows in which its value is unknown.

The model cannot remove a pick's effect there. A close relative of the pick fills in for it, and looks like a second
signal. Leaving out the gaps of all picks would soon leave no rows. So those of a pick are left out of the tests only
once some winner has owed its evidence to them, and that winner's turn is taken again.
"""

from dsel._kernel.rounding import TINY
from dsel._kernel.scatter import sum_by_key
from dsel._kernel.shortcuts import may_be_any
from dsel._rule.engine import Engine
from dsel._rule.given import Given
from dsel._rule.picks import Picks, as_only_pick, terms_of
from dsel._rule.regression import Rows, centred
from dsel._rule.residual import MIN_UNEXPLAINED_SHARE, Residual
from dsel._typing import Array, Namespace

# Without a share f of the rows, a z keeps sqrt(1 - f) of its size, with a standard error of sqrt(f). A winner owes its
# evidence to those rows if its z falls short of that by so many standard errors, and by at least the second number.
MIN_STANDARD_ERRORS = 3
MIN_LOSS_OF_Z = 0.5


def gaps_behind(engine: Engine, given: Given, picks: Picks, position: Array, winner: Array) -> Array:
    """Mark the other positions to whose gaps the winner of one position owes its evidence."""
    xp = engine.xp
    is_suspect = picks.in_use & xp.logical_not(picks.gaps_matter) & (xp.arange(picks.column.shape[0]) != position)
    gaps = picks.gaps & is_suspect[:, None] & engine.target.rows
    if not may_be_any(gaps):
        return xp.zeros_like(is_suspect)

    alone = as_only_pick(engine, winner)
    terms = xp.concat([alone.trend, xp.abs(alone.trend), terms_of(engine, alone, alone.in_use).plain])
    gaps = xp.astype(gaps, xp.float32)
    strata = None if given.strata is None else given.strata.of_row
    is_owed = _is_owed_to(xp, gaps, terms, given.for_plain_terms, strata)
    if given.between is None:
        return is_owed

    grouping = given.between.grouping
    sizes = xp.astype(xp.maximum(xp.diff(grouping.bounds), 1), xp.float32)

    def means_of(series: Array) -> Array:
        return sum_by_key(xp, grouping.of_row, series, sizes.shape[0]) / sizes

    return is_owed | _is_owed_to(xp, means_of(gaps), means_of(terms), given.between.residual, None)


def _is_owed_to(xp: Namespace, gaps: Array, terms: Array, residual: Residual, strata: Array | None) -> Array:
    """Make the score test of each term (terms, rows) with and without each set of gaps (sets, rows)."""
    weights = residual.weights
    terms = centred(xp, terms, Rows(weights, strata))
    rest = terms - (terms * weights) @ residual.basis @ residual.basis.T
    least_squares = MIN_UNEXPLAINED_SHARE * (terms * terms) @ weights

    is_kept = xp.concat([xp.ones_like(gaps[:1]), 1 - gaps])
    sums = (is_kept[:, None, :] * residual.values.T) @ rest.T  # (1 + sets, responses, terms)
    squares = xp.maximum((is_kept * weights) @ (rest * rest).T, least_squares)
    z = sums / xp.sqrt(residual.variances[:, None] * squares[:, None, :] + TINY)

    shares = (gaps @ weights / (xp.sum(weights) + TINY))[:, None, None]
    loss = xp.abs(z[0]) * xp.sqrt(xp.abs(1 - shares)) - xp.sign(z[0]) * z[1:]
    is_lost = loss > xp.maximum(MIN_STANDARD_ERRORS * xp.sqrt(shares), MIN_LOSS_OF_Z)
    return xp.any(is_lost, axis=(1, 2))
