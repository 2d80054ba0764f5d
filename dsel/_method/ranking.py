"""The criteria of `rank`. They condition on one pick at a time, so their cells never run out of rows.

For the class C, a candidate x and a pick s, they are built from

    the relevance          I(C; x)     = H(C) - H(C | x),
    the conditional gain   I(C; x | s) = H(C | s) - H(C | s, x),
    the redundancy         I(x; s)     = H(s) - H(s | x).
"""

from typing import NamedTuple

import numpy as np

from dsel._typing import FloatArray


class CriterionTerms(NamedTuple):
    """What a criterion has to remember about each candidate, in bits.

    Each pick adds one *term*: the redundancy with that pick for "mrmr", and the conditional gain for the others.
    """

    relevance: FloatArray
    smallest: FloatArray  # the smallest of the relevance and all terms
    total: FloatArray  # the sum of the terms
    n_picks: int

    @classmethod
    def before_any_pick(cls, relevance: FloatArray) -> "CriterionTerms":
        return cls(relevance, smallest=relevance, total=np.zeros_like(relevance), n_picks=0)

    def with_term(self, term: FloatArray) -> "CriterionTerms":
        """Add the term of one more pick."""
        return CriterionTerms(self.relevance, np.minimum(self.smallest, term), self.total + term, self.n_picks + 1)

    def score(self, criterion: str) -> FloatArray:
        """Give each candidate's score. The highest is the next pick."""
        if self.n_picks == 0:
            return self.relevance
        mean_term = self.total / self.n_picks
        match criterion:
            case "mrmr":  # minimum redundancy, maximum relevance
                return self.relevance - mean_term
            case "jmi":  # joint mutual information
                return mean_term
            case "cmim":  # conditional mutual information maximisation
                return self.smallest
            case _:  # "blend": each of the last two fails on some tables where the other does well
                return mean_term + self.smallest
