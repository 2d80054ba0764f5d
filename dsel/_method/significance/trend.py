"""The trend test: whether the target rises or falls with a column's values.

It spends one degree of freedom where a test of levels spends many, and it sees the differences within a bin.
"""

from dsel._kernel.max_t import CountedBlock, FamilyMember
from dsel._kernel.nominal import Nominal
from dsel._kernel.order import OrderKind
from dsel._kernel.terms.sums import Term
from dsel._method.significance.score_test import ScoreTest
from dsel._typing import Array, Namespace

# A single row that differs from its cell gives the sum more variance than this. Less is rounding.
MIN_VARIANCE = 1e-4


def signed_distance(xp: Namespace, distance: Array) -> Array:
    return distance


class TrendTest(ScoreTest):
    name = "trend"
    finds = "trend"
    head_start = 0.5  # this gives it most of alpha, since most causes act in one direction

    def get_term(self) -> Term:
        return signed_distance

    def nominal(self, xp: Namespace, block: CountedBlock, member: FamilyMember, so_far: Nominal) -> Nominal:
        """Give the plain z, as other programs do. It lacks the allowances for rare values that T has."""
        assert block.ordered is not None
        sums = block.ordered.by_statistic[self.name]
        varies = xp.astype(sums.variance > MIN_VARIANCE, xp.float32)  # (responses, columns)
        z = varies * sums.covariance[:, 0, :] / xp.sqrt(xp.maximum(sums.variance, MIN_VARIANCE))
        weights = block.ordered.response_shape.weight[:, None]
        has_trend = block.ordered.scales.kind != OrderKind.NONE.value
        return Nominal(
            chi_square=xp.where(has_trend, xp.sum(weights * z * z, axis=0), so_far.chi_square),
            degrees_of_freedom=xp.where(has_trend, xp.sum(weights * varies, axis=0), so_far.degrees_of_freedom),
            z=xp.where(has_trend, z[0, :], so_far.z),
        )


TEST = TrendTest()
