"""Missing values that are *unknown*: they keep a code of their own, but must be no evidence for or against a column.

With M the indicator of being missing, the chain rule splits a column's gain in two:

    gain(column) = gain(M) + gain(column, given M).

The second term is the gain among the rows that have a value. So the primitive counts M as one more column, and its gain
is subtracted. The pooled counts need no further counting. The tests of order take a missing value as the mean anyway.
"""

from typing import Protocol, runtime_checkable

from dsel._kernel.arrays import mask_as_bytes
from dsel._kernel.backend import Backend, BlockCounter, PooledCounts, Sums
from dsel._kernel.rounding import TINY
from dsel._typing import Array, Namespace

NO_UNKNOWN = -1  # stands for the code of an unknown value, in a column that has none

# Added to the variance of a count of unknown values, so that one or two of them in a rare class mean little.
VARIANCE_FLOOR = 1 / 4


@runtime_checkable
class CountsAmongKnown(Protocol):
    """A `BlockCounter` that can take the counts of M from those of the levels, and so need not count twice."""

    def among_known(self, codes: Array, n_levels: int, unknown_codes: Array) -> Sums | None:
        """Do as `count_known`, or give None if this block has to be counted twice."""


def mark_unknown(xp: Namespace, codes: Array, unknown_codes: Array) -> Array:
    """Give M (rows, columns) as the codes 0 and 1. `unknown_codes` has the shape (columns,)."""
    # So the codes need no widening. In bytes NO_UNKNOWN becomes 255, which is no code either.
    in_dtype_of_codes = xp.astype(unknown_codes, codes.dtype)
    return mask_as_bytes(xp, codes == in_dtype_of_codes)


def count_known(
    backend: Backend, count: BlockCounter, codes: Array, n_levels: int, unknown_codes: Array | None
) -> Sums:
    """Count a single batch against a block, and give the gains among the rows that have a value."""
    if unknown_codes is not None and isinstance(count, CountsAmongKnown):
        among_known = count.among_known(codes, n_levels, unknown_codes)
        if among_known is not None:
            return among_known
    (sums,) = count(codes, n_levels)
    if unknown_codes is None:
        return sums
    marks = backend.compile(mark_unknown, n_static=1)(backend.xp, codes, unknown_codes)
    (of_marks,) = count(marks, 2)
    return sums._replace(gain=sums.gain - of_marks.gain)


def pooled_among_known(xp: Namespace, pooled: PooledCounts, unknown_codes: Array) -> tuple[PooledCounts, Array]:
    """Take the unknown level out of the pooled counts. Also give the chi-square (columns,) of that level alone.

    If a class has too many unknown values, it has too few of every known level. So the unknown level's excess is given
    back to the others, in proportion to their sizes. That takes the unknown values to be spread over the cells as all
    rows are, which is exact in a single cell.
    """
    dtype = pooled.mean.dtype
    n_levels = pooled.mean.shape[1]
    levels = xp.cumulative_sum(xp.ones_like(pooled.mean[0, :, :1]), axis=0) - 1  # (levels, 1), on the same device
    is_unknown = xp.astype(levels == xp.astype(unknown_codes, dtype), dtype)  # (levels, columns)
    is_known = 1 - is_unknown
    mean = pooled.mean * is_known
    level_sizes = xp.sum(mean, axis=0)
    shares = level_sizes / (xp.sum(level_sizes, axis=0) + TINY)

    # The backend leaves out level 0. But the excess sums to 0 over the levels, so that of level 0 is minus the others'.
    excess = xp.astype(pooled.counts, dtype, copy=False) - pooled.mean[1:, 1:, None, :]
    factors = is_unknown[1:, :] - is_unknown[:1, :]
    excess_of_unknown = excess[:, 0, ...] * factors[0, :]  # (classes - 1, 1 + shuffles, columns)
    for level in range(1, n_levels - 1):
        excess_of_unknown += excess[:, level, ...] * factors[level, :]
    excess += excess_of_unknown[:, None, ...] * shares[1:, None, :]
    excess *= is_known[1:, None, :]

    variance_of_unknown = xp.sum(pooled.variance * is_unknown, axis=1)  # (classes, columns)
    variance = xp.maximum(pooled.variance - variance_of_unknown[:, None, :] * shares**2, 0.0) * is_known
    among_known = PooledCounts(excess + mean[1:, 1:, None, :], mean, variance)
    return among_known, _chi_square(xp, excess_of_unknown[:, 0, :], variance_of_unknown, pooled.mean)


def _chi_square(xp: Namespace, excess: Array, variance: Array, mean: Array) -> Array:
    """Test one level, from its excess (classes - 1, columns). The degrees of freedom are the classes less one."""
    of_all_classes = xp.concat([xp.sum(excess, axis=0, keepdims=True), excess])  # the sign is lost in the square
    class_sizes = xp.sum(mean, axis=1)
    class_shares = class_sizes / (xp.sum(class_sizes, axis=0) + TINY)
    return xp.sum((1 - class_shares) * of_all_classes**2 / (variance + VARIANCE_FLOOR), axis=0)
