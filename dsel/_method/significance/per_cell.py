"""The per-cell test: the likelihood-ratio test (G-test) of independence, summed over the cells.

It sees any dependence of the class on a column, interactions with the picks included. But its degrees of freedom grow
with the number of cells, so it loses power as the selection goes on.
"""

from dsel._kernel.max_t import CountedBlock
from dsel._method.significance.base import SignificanceTest
from dsel._typing import Array, Namespace

# Rounding can turn a G of 0 into this much for each row. The square root in T would magnify that, so it is set to 0.
ROUNDED_ZERO_G_PER_ROW = 4e-7


class PerCellTest(SignificanceTest):
    name = "per_cell"
    is_additive = False

    def compute(self, xp: Namespace, block: CountedBlock, prepared: tuple[Array, ...]) -> Array:
        return g_statistic(xp, block)


def g_statistic(xp: Namespace, block: CountedBlock) -> Array:
    """Give G = 2 x rows x (the fall in entropy, in nats)."""
    g = 2 * xp.astype(block.sums.gain, xp.float32, copy=False)
    return xp.where(g > ROUNDED_ZERO_G_PER_ROW * block.n_rows, g, 0.0)


TEST = PerCellTest()
