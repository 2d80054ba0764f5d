"""The criteria of `rank`. They condition on one pick at a time, so their cells never run out of rows.

For the class C, a candidate x and a pick s, they are built from

    the relevance          I(C; x)     = H(C) - H(C | x),
    the conditional gain   I(C; x | s) = H(C | s) - H(C | s, x),
    the redundancy         I(x; s)     = H(s) - H(s | x).
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from dsel._kernel.backend import Backend
from dsel._kernel.entropy import Draws
from dsel._kernel.partition import Cells, arrange_cells, split_cells
from dsel._kernel.rounding import ENTROPY_TOLERANCE
from dsel._kernel.scatter import count_of_keys
from dsel._options import MAX_CLASSES
from dsel._typing import Array, IntScalar, Namespace

# Gives, in bits, by how much each of some columns lowers the entropy of the class in the given cells.
GainFunction: TypeAlias = Callable[[Cells], Array]


class CriterionTerms(NamedTuple):
    """What a criterion has to remember about each candidate, in bits.

    Each pick adds one *term*: the redundancy with that pick for "mrmr", and the conditional gain for the others.
    """

    relevance: Array
    smallest: Array  # the smallest of the relevance and all terms
    total: Array  # the sum of the terms
    n_picks: IntScalar


class Ranker(NamedTuple):
    """One criterion, applied to the columns whose gains a function gives."""

    xp: Namespace
    criterion: str
    gains: GainFunction
    first_cells: Cells  # before any pick: the strata, or else a single cell
    n_levels: int  # the codes of the picks lie below this

    def before_any_pick(self) -> CriterionTerms:
        relevance = self.gains(self.first_cells)
        return CriterionTerms(relevance, smallest=relevance, total=self.xp.zeros_like(relevance), n_picks=0)

    def after_pick(self, terms: CriterionTerms, pick_codes: Array) -> CriterionTerms:
        """Add the term of one more pick, whose codes are (rows,)."""
        if self.criterion == "mrmr":
            term = self._redundancy(pick_codes)
        else:
            term = self._gains_given(pick_codes, self.n_levels, self.first_cells.y, self.first_cells.n_classes)
        smallest = self.xp.minimum(terms.smallest, term)
        return CriterionTerms(terms.relevance, smallest, terms.total + term, terms.n_picks + 1)

    def score(self, terms: CriterionTerms) -> Array:
        """Give each candidate's score. The highest is the next pick."""
        xp = self.xp
        mean_term = terms.total / xp.astype(xp.maximum(terms.n_picks, 1), terms.total.dtype)
        match self.criterion:
            case "mrmr":  # minimum redundancy, maximum relevance
                score = terms.relevance - mean_term
            case "jmi":  # joint mutual information
                score = mean_term
            case "cmim":  # conditional mutual information maximisation
                score = terms.smallest
            case _:  # "blend": each of the last two fails on some tables where the other does well
                score = mean_term + terms.smallest
        return xp.where(terms.n_picks == 0, terms.relevance, score)

    def _redundancy(self, pick_codes: Array) -> Array:
        """Give the mutual information I(x; s) of each candidate x with a pick s. That is its gain with s as the class.

        A pick may have more levels than a class can. So its code is written as two digits, high and low, in base
        MAX_CLASSES. By the chain rule, I(x; s) = I(x; low | high) + I(x; high).
        """
        codes = self.xp.astype(pick_codes, self.xp.int32)
        high = codes // MAX_CLASSES
        low = codes % MAX_CLASSES
        n_high = count_of_keys(high, limit=math.ceil(self.n_levels / MAX_CLASSES))
        n_low = count_of_keys(low, limit=min(self.n_levels, MAX_CLASSES))
        redundancy = self._gains_given(high, n_high, low, max(n_low, 2))
        if n_high > 1:
            redundancy = redundancy + self._gains_given(self.xp.zeros_like(high), 1, high, n_high)
        return redundancy

    def _gains_given(self, codes: Array, n_levels: int, y: Array, n_classes: int) -> Array:
        """Give the gains for the class `y`, once a column of codes has split the first cells."""
        cell_of_row = split_cells(self.xp, self.first_cells.cell_of_row, codes, n_levels)
        max_cells = min(self.first_cells.n_cells * n_levels, y.shape[0])
        return self.gains(arrange_cells(self.xp, cell_of_row, y, n_classes, max_cells))


def draw_of_all_rows(xp: Namespace, rows: Array) -> Draws:
    """Draw the rows of a mask. Miller's correction is left out, so that the criteria are those of the literature."""
    return Draws(xp.astype(rows, xp.uint8)[:, None], size=xp.sum(rows, dtype=xp.int32), miller=False)


def gains_by_draw(backend: Backend, draws: Draws, block: Array, n_levels: int, cells: Cells) -> Array:
    """Give the gains (draws, columns) of a block of codes, from which the sigma of their scores follows."""
    count = backend.make_counter(cells, [draws._replace(miller=False).as_batch()])
    (sums,) = count(block, n_levels)
    return sums.gain / (draws.size * math.log(2))


def first_best(xp: Namespace, score: Array, is_candidate: Array) -> Array:
    """Give the candidate with the highest score. Among scores that are equal within rounding, the lowest index wins."""
    highest = xp.max(xp.where(is_candidate, score, -xp.inf))
    return xp.argmax(is_candidate & (score >= highest - ENTROPY_TOLERANCE))
