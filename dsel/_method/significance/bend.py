"""The bend test: whether the target differs between the middle of a column's values and both of its ends.

It finds U shapes, which have no trend. For a genotype, it compares the heterozygote with the two homozygotes.
"""

from dsel._kernel.terms.sums import Term
from dsel._method.significance.score_test import ScoreTest
from dsel._typing import Array, Namespace


def distance_from_knot(xp: Namespace, distance: Array) -> Array:
    return xp.abs(distance)


class BendTest(ScoreTest):
    name = "bend"
    finds = "bend"

    def get_term(self) -> Term:
        return distance_from_knot


TEST = BendTest()
