"""The trend test: whether the target rises or falls with a column's values.

It spends one degree of freedom where a test of levels spends many, and it sees the differences within a bin.
"""

from dsel._kernel.terms.sums import Term
from dsel._method.significance.score_test import ScoreTest
from dsel._typing import Array, Namespace


def signed_distance(xp: Namespace, distance: Array) -> Array:
    return distance


class TrendTest(ScoreTest):
    name = "trend"
    finds = "trend"
    head_start = 0.5  # this gives it most of alpha, since most causes act in one direction

    def get_term(self) -> Term:
        return signed_distance


TEST = TrendTest()
