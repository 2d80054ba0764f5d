"""The pooled test: Cochran, Mantel and Haenszel's test, with the cells as its strata.

It adds up over the cells before it squares, so it keeps its few degrees of freedom however small the cells are. In
return it sees only an effect that points the same way in most cells.
"""

from dsel._kernel.backend import Backend, PooledCounts
from dsel._kernel.cells import Cells
from dsel._kernel.max_t import CountedBlock, FamilyMember
from dsel._kernel.nominal import Nominal
from dsel._kernel.rounding import TINY
from dsel._method.cell_sizes import has_several_cells
from dsel._method.significance.base import SignificanceTest
from dsel._method.significance.per_cell import g_statistic
from dsel._typing import Array, Namespace

# Added to each variance, so that a single row of a rare level and a rare class cannot carry the test.
VARIANCE_FLOOR = 1 / 4


class PooledTest(SignificanceTest):
    name = "pooled"
    is_additive = True
    uses_gain = False

    def prepare(self, backend: Backend, cells: Cells, shuffles: Array) -> tuple[Array, ...]:
        """Inside a trace, the counts are pooled even if only one cell holds any rows. So that has to be said."""
        xp = backend.cells_xp
        return (backend.to_device(xp.asarray(has_several_cells(xp, cells))),)

    def compute(self, xp: Namespace, block: CountedBlock, prepared: tuple[Array, ...]) -> Array:
        """G stands in for a single cell, where it tests the same, and for columns with too many levels to pool."""
        if block.sums.pooled is None:
            return g_statistic(xp, block)
        (cells_are_several,) = prepared
        q = xp.astype(self._q_statistic(xp, block.sums.pooled), xp.float32, copy=False)
        return xp.where(cells_are_several, q, g_statistic(xp, block))

    def mean_by_chance(self, xp: Namespace, block: CountedBlock) -> Array | None:
        pooled = block.sums.pooled
        if pooled is None:
            return None
        return xp.abs(xp.sum(_weights(xp, pooled) * pooled.variance, axis=(0, 1)))

    def nominal(self, xp: Namespace, block: CountedBlock, member: FamilyMember, so_far: Nominal) -> Nominal:
        """This is the test of any column that has no trend. Its mean over the shuffles is its degrees of freedom."""
        degrees_of_freedom = xp.mean(member.values[1:, :], axis=0)
        return so_far._replace(chi_square=member.values[0, :], degrees_of_freedom=degrees_of_freedom)

    def _q_statistic(self, xp: Namespace, pooled: PooledCounts) -> Array:
        """Give the sum over classes and levels of weight x (count - mean)²."""
        weights = _weights(xp, pooled)[:, :, None, :]  # (classes, levels, 1, columns)

        # The backend leaves out level 0 and class 0. But the excess sums to 0 over the levels and over the classes,
        # so theirs is minus the sum of the others. The sign is lost in the square.
        excess = xp.astype(pooled.counts, pooled.mean.dtype, copy=False) - pooled.mean[1:, 1:, None, :]
        excess_of_level_0 = xp.sum(excess, axis=1, keepdims=True)
        excess = xp.concat([excess_of_level_0, excess], axis=1)
        n_classes = pooled.mean.shape[0]
        if n_classes == 2:  # both have the same square, so it is computed once and gets both weights
            weights = xp.sum(weights, axis=0, keepdims=True)
        else:
            excess_of_class_0 = xp.sum(excess, axis=0, keepdims=True)
            excess = xp.concat([excess_of_class_0, excess])

        terms = excess  # (classes, levels, 1 + shuffles, columns); it is large, so it is changed in place
        terms *= terms
        terms *= weights
        # A constant column has weights of 0, which rounding can make slightly negative.
        return xp.abs(xp.sum(terms, axis=(0, 1)))


def _weights(xp: Namespace, pooled: PooledCounts) -> Array:
    """Give (1 - the level's share) (1 - the class's share) / (variance + floor): (classes, levels, columns).

    The first two factors allow for the terms being correlated, so that the sum is about a chi-square.
    """
    level_sizes = xp.sum(pooled.mean, axis=0, keepdims=True)
    class_sizes = xp.sum(pooled.mean, axis=1, keepdims=True)
    n_rows = xp.sum(level_sizes, axis=1, keepdims=True) + TINY
    return (1 - level_sizes / n_rows) * (1 - class_sizes / n_rows) / (pooled.variance + VARIANCE_FLOOR)


TEST = PooledTest()
