"""A ranking as a compiled JAX function."""

import functools
from typing import NamedTuple

from dsel._analyses.criteria import CriterionTerms, Ranker, draw_of_all_rows, first_best, gains_by_draw
from dsel._columns.mesh import with_columns_of
from dsel._columns.traced_columns import JAX, TracedColumns, jax, jnp, lax
from dsel._kernel.partition import Cells, arrange_cells
from dsel._kernel.passes import EntropyPass, estimate_of
from dsel._options import DEFAULT_MEMORY
from dsel._problem.traced import Inputs, Static, TracedEngine
from dsel._rule.cells import first_cells
from dsel._rule.picks import NONE
from dsel._typing import Array
from dsel.backends.jax import TracedBackend


class RankedColumns(NamedTuple):
    """The result of `dsel.jax.rank`: JAX arrays with one entry for each of `top` positions, the best column first.

    If there are fewer usable columns than positions, the rest have -1 in `features` and NaN in the other arrays. After
    a bad value in the input, that holds for all positions.

    Attributes
    ----------
    features : jax.Array of shape (top,)
        The indices of the included columns, and then those of the picks in their order.
    score : jax.Array of shape (top,)
        Each column's score by the criterion, given the columns before it, in bits.
    sigma : jax.Array of shape (top,)
        The standard deviation of that score over the draws, in bits.

    Examples
    --------
    >>> import jax
    >>> import dsel.jax
    >>> key = jax.random.key(0)
    >>> X = jax.random.normal(key, (600, 24))
    >>> ranked = dsel.jax.rank(key, X, 2 * X[:, 4] + X[:, 1], top=6)
    >>> ranked.features[:2].tolist()
    [4, 1]
    """

    features: jax.Array
    score: jax.Array
    sigma: jax.Array


class _Pick(NamedTuple):
    """One position of the ranking. `lax.scan` stacks those of all positions."""

    column: jax.Array  # () or NONE
    score: jax.Array  # ()
    codes: jax.Array  # (rows,)


class _Progress(NamedTuple):
    """What one position hands on to the next."""

    terms: CriterionTerms
    is_candidate: jax.Array  # (columns,)
    last_codes: jax.Array  # (rows,) those of the latest pick, which `terms` do not allow for yet


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def run(static: Static, top: int, criterion: str, X: jax.Array, inputs: Inputs) -> RankedColumns:
    """Pick the `top` columns by a criterion."""
    return with_columns_of(X, static.n_levels, functools.partial(_rank, static, top, criterion), inputs)


def _rank(static: Static, top: int, criterion: str, columns: TracedColumns, inputs: Inputs) -> RankedColumns:
    engine = TracedEngine(static, columns, inputs, max_included=top)
    picks = _pick_columns(engine, top, criterion)
    sigma = _sigma_of_scores(engine, picks.codes, criterion)
    is_used = picks.column != NONE
    return RankedColumns(picks.column, jnp.where(is_used, picks.score, jnp.nan), jnp.where(is_used, sigma, jnp.nan))


def _pick_columns(engine: TracedEngine, top: int, criterion: str) -> _Pick:
    """Take the included columns, and then the best remaining column again and again. The scores use all rows."""
    all_rows = draw_of_all_rows(JAX, engine.target.rows)
    included = engine.included(top)

    def gains(cells: Cells) -> Array:
        return estimate_of(JAX, engine.score(EntropyPass(cells, lambda backend: all_rows), engine.is_usable)).gain

    ranker = Ranker(JAX, criterion, gains, _first_cells(engine), engine.n_levels)

    def pick_next(progress: _Progress, position: jax.Array) -> tuple[_Progress, _Pick]:
        terms = _terms_at(position, ranker, progress.terms, progress.last_codes)
        score = jnp.asarray(ranker.score(terms))
        best = jnp.asarray(first_best(JAX, score, progress.is_candidate), jnp.int32)
        best = jnp.where(jnp.any(progress.is_candidate), best, NONE)
        column = jnp.where(included[position] != NONE, included[position], best)
        is_in_use = jnp.asarray(engine.target.rows) & (column != NONE)
        codes = jnp.where(is_in_use, jnp.asarray(engine.fetch(column).codes, jnp.int32), 0)
        is_candidate = progress.is_candidate & (jnp.arange(len(score)) != column)
        return _Progress(terms, is_candidate, codes), _Pick(column, score[column], codes)

    is_candidate = engine.is_usable & ~engine.include & engine.is_valid
    first = _Progress(ranker.before_any_pick(), is_candidate, jnp.zeros(engine.target.rows.shape, jnp.int32))
    _, picks = lax.scan(pick_next, first, jnp.arange(top))
    return picks


def _sigma_of_scores(engine: TracedEngine, codes: jax.Array, criterion: str) -> jax.Array:
    """Give the standard deviation of each pick's score over the draws. The picks' codes are (picks, rows)."""
    n_levels = engine.n_levels
    backend = TracedBackend(DEFAULT_MEMORY)
    gains = functools.partial(gains_by_draw, backend, engine.sampler.draws(backend), codes.T, n_levels)
    ranker = Ranker(JAX, criterion, gains, _first_cells(engine), n_levels)

    def sigma_of_next(terms: CriterionTerms, position: jax.Array) -> tuple[CriterionTerms, Array]:
        terms = _terms_at(position, ranker, terms, last_codes=codes[position - 1])
        score_by_draw = ranker.score(terms)[:, position]
        return terms, JAX.std(score_by_draw, correction=1)

    _, sigma = lax.scan(sigma_of_next, ranker.before_any_pick(), jnp.arange(len(codes)))
    return jnp.asarray(sigma)


def _first_cells(engine: TracedEngine) -> Cells:
    """Give the cell of the rows in use and that of the others, with no room for more."""
    target = engine.target
    return arrange_cells(JAX, first_cells(JAX, target.rows), target.classes, target.n_classes, max_cells=2)


def _terms_at(position: jax.Array, ranker: Ranker, terms: CriterionTerms, last_codes: jax.Array) -> CriterionTerms:
    """Bring the terms up to date for a position. The first has no pick before it."""
    updated: CriterionTerms = lax.cond(position > 0, lambda: ranker.after_pick(terms, last_codes), lambda: terms)
    return updated
