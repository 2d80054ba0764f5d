"""A screen as a compiled JAX function."""

import functools
from typing import NamedTuple

from dsel._analyses.screening import screen_columns
from dsel._columns.mesh import with_columns_of
from dsel._columns.traced_columns import JAX, TracedColumns, jax, jnp
from dsel._problem.traced import Inputs, Static, TracedEngine, with_full_precision, with_rows_settled
from dsel._rule.given import given_picks
from dsel._rule.state import first_state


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
        The column's gain, net of chance, divided by the sum of the sigmas before and after it.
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
    engine = TracedEngine(static, columns, with_rows_settled(static, columns, inputs), max_included=max_given)
    state = first_state(engine, engine.included(max_given), engine.is_usable)
    picks = state.picks._replace(gaps_matter=state.picks.in_use)
    scores = screen_columns(engine, given_picks(engine, picks, picks.in_use), state.eligible)
    arrays = (scores.estimate.h, scores.estimate.sigma, scores.k, scores.score, scores.p_value, scores.q_value)
    return ColumnScores._make(jnp.asarray(JAX.where(engine.is_valid, array, jnp.nan), float) for array in arrays)
