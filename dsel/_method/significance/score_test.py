"""What the trend and bend tests share: a regression's score test of one term of an ordered column.

    z = (sum of term x response, less what the cells and the picks explain) / (its standard deviation over shuffles)

The response is a measured target's score, or the indicator of a class. With several classes, the z² are summed.
"""

from dsel._kernel.max_t import CountedBlock, OrderedSums
from dsel._kernel.rounding import TINY
from dsel._method.significance.base import SignificanceTest
from dsel._typing import Array, Namespace

# About the z that a column needs to stand out among thousands. The allowance for skewness is made to fit there.
DECISIVE_Z = 4


class ScoreTest(SignificanceTest):
    """A subclass defines `get_term`."""

    is_additive = True
    uses_gain = False

    def compute(self, xp: Namespace, block: CountedBlock, prepared: tuple[Array, ...]) -> Array:
        """Give z², summed over the responses."""
        assert block.ordered is not None
        covariance = block.ordered.by_statistic[self.name].covariance
        z_squared = covariance * covariance  # (responses, 1 + shuffles, columns)
        z_squared *= self._weights(xp, block.ordered)[:, None, :]
        return z_squared[0, ...] if z_squared.shape[0] == 1 else xp.sum(z_squared, axis=0)

    def mean_by_chance(self, xp: Namespace, block: CountedBlock) -> Array:
        assert block.ordered is not None
        variance = block.ordered.by_statistic[self.name].variance
        return xp.sum(variance * self._weights(xp, block.ordered), axis=0)

    def _weights(self, xp: Namespace, ordered: OrderedSums) -> Array:
        """Give each response's weight over its variance, which is raised where z would be far from normal.

        The shuffles keep p right for any statistic. But a rare value that meets a rare class gives a huge z by chance,
        and a few such columns would set a threshold that no other column can reach. So the variance gains one row's
        worth. And a sum with the skewness s reaches z about as often as a normal one reaches z / sqrt(1 + s z / 3).
        """
        sums = ordered.by_statistic[self.name]
        response = ordered.response_shape
        variance_of_one_row = response.row_variance[:, None] * ordered.scales.half_range**2
        skewness = response.skewness[:, None] * (xp.abs(sums.cubes) / (sums.squares * xp.sqrt(sums.squares) + TINY))
        variance = (sums.variance + variance_of_one_row) * (1 + skewness * DECISIVE_Z / 3)
        return response.weight[:, None] / variance  # (responses, columns)
