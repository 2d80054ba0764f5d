"""The kernel: the paper's equations, for all columns of a block and all draws at once.

Equations 1 to 3 give a cell of N rows, n_c of them in class c, the entropy N h = f(N) - sum over c of f(n_c),
with f(n) = n ln n. So the estimator is one function of one count, and a backend has only to sum it.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple
from typing import Any as Array

from dsel._kernel.backend import Backend, Batch, BatchKind, BatchRole, Sums
from dsel._kernel.cells import Cells
from dsel._kernel.chance import PermutationTest, against_shuffles, hypergeometric
from dsel._kernel.rounding import TINY, TOLERANCE


def f(xp: Any, n: Array, unit: Array) -> Array:
    """n ln n, but for a multiple of n, which cancels. With N as the unit, no large terms meet in float32."""
    return n * xp.log((n + TINY) / (unit + TINY))


def f_miller(xp: Any, n: Array, unit: Array) -> Array:
    """With Miller's correction, which adds half a nat for each class seen in a cell beyond the first."""
    return f(xp, n, unit) - xp.astype(n > 0, n.dtype) / 2


class Draws(NamedTuple):
    """Appendix 1, step 2: the subsamples."""

    weights: Array  # (m, S) how often each draw holds each row
    size: int  # rows in a draw
    heaviest: int = 1  # a bound on the weights
    miller: bool = True


class Estimate(NamedTuple):
    """Entropies over the draws, in bits."""

    h: Array  # (b,) H(C | cell, column)
    sigma: Array  # (b,)
    gain_sigma: Array  # (b,) the spread of the gain, which is paired by draw
    h_current: Array  # () H(C | cell)
    sigma_current: Array  # ()


def over_draws(xp: Any, draw_size: int, sums: Sums) -> Estimate:
    """Appendix 1, step 3: the mean and the standard deviation of H."""
    to_bits = 1 / (draw_size * math.log(2))
    current = sums.before[:, None] * to_bits  # (S, 1)
    gain = sums.gain * to_bits  # (S, b)
    entropy = xp.concat([current, current - gain], axis=1)  # (S, 1 + b)
    entropy = xp.where(entropy > 0, entropy, xp.zeros_like(entropy))
    ddof = 1 if entropy.shape[0] > 1 else 0
    h, sigma = xp.mean(entropy, axis=0), xp.std(entropy, axis=0, correction=ddof)
    return Estimate(h[1:], sigma[1:], xp.std(gain, axis=0, correction=ddof), h[0], sigma[0])


def k_value(xp: Any, gain: Array, spread: Array) -> Array:
    """Equation 9, from the fall in h and the sum of the two sigmas. Never NaN."""
    real, certain = xp.abs(gain) > TOLERANCE, spread <= TOLERANCE
    k = xp.where(certain, xp.where(gain > 0, xp.inf, 0), gain / xp.where(certain, 1, spread))
    return xp.astype(xp.where(real, k, 0), gain.dtype)


def confidence(xp: Any, k: Array) -> Array:
    """Equation 6, Cantelli's bound, in a form that holds at infinity."""
    return xp.where(k > 0, 1 - 1 / (1 + k * k), 0)


class Scores(NamedTuple):
    estimate: Estimate | Any  # None without draws
    chance: PermutationTest | Any  # of the per-cell test; None without shuffles
    pooled: PermutationTest | Any  # of the pooled test; the same again where there is none


Scorer = Callable[[Array, int, Array], Scores]


def scorer(ops: Backend, cells: Cells, draws: Draws | None, shuffles: Array | None, histogram: bool = False) -> Scorer:
    """Returns score(codes (m, b), n_levels, eligible (b,)), which reads a block once for draws and shuffles."""
    n_rows, tested = len(cells.row_order), shuffles is not None
    batches = []
    if draws:
        batches.append(
            Batch(BatchKind(BatchRole.DRAWS, draws.heaviest + 1, f_miller if draws.miller else f), draws.weights)
        )
    if tested:
        pool = hypergeometric if len(cells.cell_sizes) > 1 else None
        batches.append(Batch(BatchKind(BatchRole.SHUFFLES, cells.n_classes, f, pool), shuffles))
    count = ops.make_counter(cells, batches)

    def score(codes: Array, n_levels: int, eligible: Array) -> Scores:
        sums = count(codes, n_levels)
        estimate = ops.compile(over_draws, 2)(ops.xp, draws.size, sums[0]) if draws else None
        if not tested:
            return Scores(estimate, None, None)
        return Scores(
            estimate, *ops.compile(against_shuffles, 3)(ops, n_rows, histogram, sums[-1], ops.to_device(eligible))
        )

    return score
