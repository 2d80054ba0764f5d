"""The paper's equations, for all columns of a block and all draws at once.

Equations 1 to 3 give the entropy h of a cell with N rows, of which n_c are in class c:

    N h = f(N) - sum over c of f(n_c),    where f(n) = n ln n.

So the whole estimator is one function of one count, and a backend has only to sum that function.
The numbers of equations are those of Romero, del Fresno and Clausse's paper; see docs/method.md.
"""

import math
from typing import NamedTuple

from dsel._kernel.backend import Batch, BatchKind, BatchRole, Sums
from dsel._kernel.rounding import ENTROPY_TOLERANCE, TINY
from dsel._typing import Array, IntScalar, Namespace, Operand


def f(xp: Namespace, counts: Array, unit: Operand) -> Array:
    """Give n ln(n / unit) for each count n.

    That differs from n ln n by a multiple of n, which cancels in f(N) - sum of f(n_c). With N as the unit, the result
    is no longer a small difference of large terms, which float32 would lose.
    """
    return counts * xp.log((counts + TINY) / (unit + TINY))


def f_miller(xp: Namespace, counts: Array, unit: Operand) -> Array:
    """Give `f` with Miller's correction for bias: N h gains half a nat for each class in the cell beyond the first."""
    is_seen = xp.astype(counts > 0, counts.dtype)
    return f(xp, counts, unit) - is_seen / 2


class Draws(NamedTuple):
    """The subsamples of the rows over which an entropy is averaged (step 2 of the paper's Appendix 1)."""

    weights: Array  # (rows, draws) how often each draw holds each row
    size: IntScalar  # the number of rows in a draw
    max_weight: int = 1  # no weight is larger
    miller: bool = True  # whether to apply Miller's correction

    def as_batch(self) -> Batch:
        """Give the draws in the form in which a backend counts them."""
        count_function = f_miller if self.miller else f
        return Batch(BatchKind(BatchRole.DRAWS, self.max_weight + 1, count_function), self.weights)


class Estimate(NamedTuple):
    """The means and standard deviations of entropies over the draws, in bits."""

    h: Array  # (columns,) H(class | cells, column)
    sigma: Array  # (columns,)
    gain_sigma: Array  # (columns,) the standard deviation of the gain, which is taken draw by draw
    h_current: Array  # () H(class | cells)
    sigma_current: Array  # ()

    @property
    def gain(self) -> Array:
        """By how much each column lowers the entropy."""
        return self.h_current - self.h

    @property
    def spread(self) -> Array:
        """The sum of the sigmas before and after each column is added."""
        return self.sigma_current + self.sigma


def estimate_over_draws(xp: Namespace, draw_size: IntScalar, sums: Sums) -> Estimate:
    """Turn a backend's sums for the draws into entropies (step 3 of the paper's Appendix 1)."""
    to_bits = 1 / (math.log(2) * draw_size)
    current = sums.before[:, None] * to_bits  # (draws, 1)
    gains = sums.gain * to_bits  # (draws, columns)

    # The current entropy goes through as a first column. So a column that gains nothing gets exactly its h and sigma.
    entropies = xp.concat([current, current - gains], axis=1)
    entropies = xp.where(entropies > 0, entropies, xp.zeros_like(entropies))  # rounding can leave them below 0
    n_draws = entropies.shape[0]
    correction = 1 if n_draws > 1 else 0  # a single draw has a sigma of 0, not NaN
    means = xp.mean(entropies, axis=0)
    sigmas = xp.std(entropies, axis=0, correction=correction)
    return Estimate(
        h=means[1:],
        sigma=sigmas[1:],
        gain_sigma=xp.std(gains, axis=0, correction=correction),
        h_current=means[0],
        sigma_current=sigmas[0],
    )


def k_value(xp: Namespace, gain: Array, spread: Array) -> Array:
    """Give k = gain / spread (equation 9), in a way that is never NaN.

    A gain within rounding of 0 has a k of 0. With no spread, a positive gain has an infinite k.
    """
    has_no_spread = spread <= ENTROPY_TOLERANCE
    k_without_spread = xp.where(gain > 0, xp.inf, 0)
    safe_spread = xp.where(has_no_spread, 1, spread)
    k = xp.where(has_no_spread, k_without_spread, gain / safe_spread)
    is_real_gain = xp.abs(gain) > ENTROPY_TOLERANCE
    return xp.astype(xp.where(is_real_gain, k, 0), gain.dtype)


def confidence(xp: Namespace, k: Array) -> Array:
    """Give Cantelli's bound k² / (1 + k²) (equation 6), in a form that holds for an infinite k. It is 0 for k <= 0."""
    return xp.where(k > 0, 1 - 1 / (1 + k * k), 0)
