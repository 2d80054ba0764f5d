"""A screen as a compiled JAX function. Users may pickle its result, which names this module."""

import functools
from typing import NamedTuple

from dsel._columns.mesh import with_columns_of
from dsel._columns.traced_columns import JAX, TracedColumns, jax, jnp
from dsel._drivers.traced_problem import Inputs, Static, TracedProblem, with_full_precision
from dsel._kernel.entropy import k_value
from dsel._kernel.max_t import p_values
from dsel._method.picks import exact_cells_of
from dsel._method.screening import screen_candidates
from dsel._typing import Array


class ColumnScores(NamedTuple):
    """The result of `dsel.jax.screen`: JAX arrays with one entry for each column, in the order of the table.

    A column that is given, excluded or constant is not scored. It has the `h` and the `sigma` of the given columns
    alone, a `k` and a `score` of 0, and a `p_value` and a `q_value` of 1. After a bad value in the input, every entry
    of every array is NaN.

    Attributes
    ----------
    h : jax.Array of shape (n_columns,)
        The entropy of the class that is left when the column and the given ones are known, in bits.
    sigma : jax.Array of shape (n_columns,)
        The standard deviation of `h` over the draws, in bits.
    k : jax.Array of shape (n_columns,)
        The column's gain in entropy, divided by the sum of the sigmas before and after it.
    score : jax.Array of shape (n_columns,)
        The column's score T in the tests. Sort by this, and not by `h` or `k`, which favour columns with many levels.
    p_value : jax.Array of shape (n_columns,)
        The column's p-value, corrected for all columns.
    q_value : jax.Array of shape (n_columns,)
        The false discovery rate: the share of noise to expect among the columns whose `q_value` is at most this.

    Examples
    --------
    >>> import jax
    >>> import dsel.jax
    >>> key = jax.random.key(0)
    >>> X = jax.random.normal(key, (600, 24))
    >>> scores = dsel.jax.screen(key, X, X[:, 4] ** 2)
    >>> int(scores.score.argmax())
    4
    """

    h: jax.Array
    sigma: jax.Array
    k: jax.Array
    score: jax.Array
    p_value: jax.Array
    q_value: jax.Array


@functools.partial(jax.jit, static_argnums=(0, 1))
@with_full_precision
def run(static: Static, max_given: int, X: jax.Array, inputs: Inputs) -> ColumnScores:
    """Score all columns, given those of `inputs.include`."""
    return with_columns_of(X, static.n_levels, functools.partial(_screen, static, max_given), inputs)


def _screen(static: Static, max_given: int, columns: TracedColumns, inputs: Inputs) -> ColumnScores:
    problem = TracedProblem(static, columns, inputs, max_included=max_given)
    picks = problem.included_picks(max_given)
    if max_given == 0:
        cells = problem.single_cell()
    else:
        cells = exact_cells_of(problem.driver, problem.y, static.n_classes, picks, picks.in_use(JAX))
    scores = screen_candidates(problem.driver, cells, picks, problem.eligible)
    estimate = scores.estimate

    def reported(by_column: Array, if_not_scored: Array | float) -> jax.Array:
        values = JAX.where(problem.eligible, by_column, if_not_scored)
        return jnp.asarray(JAX.where(problem.is_valid, values, jnp.nan), float)

    return ColumnScores(
        h=reported(estimate.h, if_not_scored=estimate.h_current),
        sigma=reported(estimate.sigma, if_not_scored=estimate.sigma_current),
        k=reported(k_value(JAX, estimate.gain, estimate.spread), if_not_scored=0),
        score=reported(scores.t, if_not_scored=0),
        p_value=reported(p_values(JAX, scores.t, scores.max_t), if_not_scored=1),
        q_value=reported(scores.q_value, if_not_scored=1),
    )
