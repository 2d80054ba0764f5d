"""The selected columns, and the terms by which they enter the model."""

from typing import NamedTuple

from dsel._kernel.partition import split_cells
from dsel._kernel.scatter import count_by_key, with_entries
from dsel._kernel.shortcuts import indices_to_work_on, may_be_any
from dsel._kernel.unknown import NO_UNKNOWN
from dsel._rule.engine import Engine
from dsel._rule.target import Target, normal_scores_of
from dsel._typing import Array, BoolScalar, IntScalar, Namespace

NONE = -1  # stands for no column, and for no position

# A pick with more levels gets no terms. Rows are then compared only within its levels, which costs far less.
MAX_LEVELS_WITH_TERMS = 32

# A measurement's curve is a broken line through its normal scores. It may bend at the 10, 30, 50, 70 and 90% quantiles.
KNOTS = (-1.28, -0.52, 0.0, 0.52, 1.28)


class Picks(NamedTuple):
    """One entry for each *position*: first the included columns, then the picks in their order."""

    column: Array  # (positions,) NONE if the position is not used, or its pick was dropped
    partner: Array  # (positions,) the position of the pick that its product is taken with, or NONE
    is_interaction: Array  # (positions,) whether it showed only together with other columns
    is_visited: Array  # (positions,) whether the review has been there
    gaps_matter: Array  # (positions,) whether the tests leave out the rows in which it is unknown
    unknown_code: Array  # (positions,)
    is_measured: Array  # (positions,)
    has_many_levels: Array  # (positions,) whether they are too many for terms
    has_term: Array  # (positions, levels) the levels that get an indicator
    codes: Array  # (positions, rows)
    trend: Array  # (positions, rows) its magnitudes with a variance of 1; zeros if it has no trend
    scores: Array  # (positions, rows) a measurement's normal scores

    @property
    def in_use(self) -> Array:
        return self.column != NONE

    @property
    def gaps(self) -> Array:
        """(positions, rows) the values that are unknown."""
        return self.codes == self.unknown_code[:, None]


def no_picks(engine: Engine, n_positions: int) -> Picks:
    xp = engine.xp
    by_row = (n_positions, engine.target.rows.shape[0])
    nowhere = xp.full(n_positions, NONE, dtype=xp.int32)
    never = xp.zeros(n_positions, dtype=xp.bool)
    return Picks(
        column=nowhere,
        partner=nowhere,
        is_interaction=never,
        is_visited=never,
        gaps_matter=never,
        unknown_code=xp.full(n_positions, NO_UNKNOWN, dtype=xp.int32),
        is_measured=never,
        has_many_levels=never,
        has_term=xp.zeros((n_positions, min(engine.n_levels, MAX_LEVELS_WITH_TERMS)), dtype=xp.bool),
        codes=xp.zeros(by_row, dtype=xp.int32),
        trend=xp.zeros(by_row, dtype=xp.float32),
        scores=xp.zeros(by_row, dtype=xp.float32),
    )


def with_pick(
    engine: Engine,
    picks: Picks,
    position: IntScalar,
    column: IntScalar,
    partner: IntScalar = NONE,
    is_interaction: BoolScalar = False,
) -> Picks:
    """Fetch a column, and put it at a position."""
    xp = engine.xp
    rows = engine.target.rows
    fetched = engine.fetch(column)
    codes = xp.where(rows, xp.astype(fetched.codes, xp.int32), 0)
    is_present = rows & xp.logical_not(xp.isnan(fetched.amounts))

    # A measurement has a line in the place of its bins, so only a level of missing values is left to it.
    n_levels = picks.has_term.shape[1]
    is_counted = xp.where(fetched.is_binned, rows & xp.logical_not(is_present), rows)
    level_sizes = count_by_key(xp, xp.where(is_counted, xp.minimum(codes, n_levels), n_levels), n_levels + 1)[:-1]
    is_reference = (xp.arange(n_levels) == xp.argmax(level_sizes)) & xp.logical_not(fetched.is_binned)
    has_many_levels = (xp.max(codes) >= MAX_LEVELS_WITH_TERMS) & xp.logical_not(fetched.is_binned)

    scores = xp.zeros(rows.shape, dtype=xp.float32)
    if may_be_any(fetched.is_binned):
        scores = normal_scores_of(xp, fetched.values, is_present)
    pick = (
        column,
        partner,
        is_interaction,
        False,
        False,
        fetched.unknown_code,
        fetched.is_binned,
        has_many_levels,
        (level_sizes > 0) & xp.logical_not(is_reference | has_many_levels),
        codes,
        _standardised(xp, fetched.amounts, is_present) * engine.has_trend[column],
        scores,
    )
    return Picks._make(with_entries(field, position, value) for field, value in zip(picks, pick, strict=True))


def as_only_pick(engine: Engine, column: IntScalar) -> Picks:
    """Fetch a column that is no pick, in the form that it would have as one."""
    return with_pick(engine, no_picks(engine, 1), 0, column)


def _standardised(xp: Namespace, amounts: Array, is_present: Array) -> Array:
    """A missing value counts as the mean."""
    n_present = xp.maximum(xp.sum(is_present, dtype=xp.float32), 1)
    deviations = xp.where(is_present, amounts - xp.sum(xp.where(is_present, amounts, 0)) / n_present, 0)
    return deviations / xp.sqrt(xp.maximum(xp.sum(deviations * deviations), 1) / n_present)


class Terms(NamedTuple):
    """The terms of some picks. Inside a trace, many of them are all zeros."""

    plain: Array  # (terms, rows) levels, lines and products
    curves: Array  # (measurements, terms, rows) the further terms of each, which are used only if they improve the fit


def terms_of(engine: Engine, picks: Picks, is_given: Array) -> Terms:
    """Give the terms of the picks in a mask of the positions."""
    xp = engine.xp
    n_levels = picks.has_term.shape[1]
    has_term = xp.reshape(picks.has_term & is_given[:, None], (-1,))
    slots = indices_to_work_on(xp, has_term)
    levels = xp.where(has_term[slots], xp.astype(slots % n_levels, xp.int32), NONE)
    indicators = xp.astype(picks.codes[slots // n_levels] == levels[:, None], xp.float32)

    has_product = is_given & (picks.partner != NONE) & is_given[picks.partner]
    multiplied = indices_to_work_on(xp, has_product)
    products = picks.trend[multiplied] * picks.trend[picks.partner[multiplied]] * has_product[multiplied, None]

    is_measured = is_given & picks.is_measured
    measured = indices_to_work_on(xp, is_measured) if engine.has_measurements else slots[:0]
    lines = picks.trend[measured] * is_measured[measured, None]
    curves = _curve_terms(xp, picks.scores[measured] * is_measured[measured, None])
    return Terms(xp.concat([indicators, lines, products]), curves)


def _curve_terms(xp: Namespace, scores: Array) -> Array:
    """Turn normal scores (measurements, rows) into the terms of a broken line (measurements, terms, rows)."""
    knots = xp.asarray(KNOTS, dtype=xp.float32)[:, None]
    hinges = xp.maximum(scores[:, None, :] - knots, 0)

    # A lowest value that repeats may be a zero for "never", or an instrument's limit. It need not lie on the line.
    is_lowest = xp.astype(scores == xp.min(scores, axis=1, keepdims=True), xp.float32)
    heap = is_lowest * (xp.sum(is_lowest, axis=1, keepdims=True) > 1)
    return xp.concat([scores[:, None, :], hinges, heap[:, None, :]], axis=1)


def target_in_tests(engine: Engine, picks: Picks, is_given: Array) -> Target:
    """Give the target without the gaps that matter, of the picks in a mask of the positions."""
    xp = engine.xp
    gaps_matter = picks.gaps_matter & is_given
    if not (engine.has_unknown and may_be_any(gaps_matter)):
        return engine.target
    is_gap = xp.any(picks.gaps & gaps_matter[:, None], axis=0)
    return engine.target.within(xp, engine.target.rows & xp.logical_not(is_gap))


def split_by_picks(engine: Engine, start: Array, picks: Picks, is_given: Array, max_cells: IntScalar) -> Array:
    """Split some cells (rows,) by the levels of the picks in a mask. Stop once they number over `max_cells`."""
    xp = engine.xp
    positions = xp.arange(is_given.shape[0])
    if is_given.shape[0] == 0:
        return start

    def goes_on(carry: tuple[Array, Array]) -> Array:
        cell_of_row, is_left = carry
        return xp.any(is_left) & (xp.max(cell_of_row) <= max_cells)

    def split_by_next(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        cell_of_row, is_left = carry
        position = xp.argmax(is_left)
        return split_cells(xp, cell_of_row, picks.codes[position], engine.n_levels), is_left & (positions != position)

    cell_of_row, _ = engine.while_loop(goes_on, split_by_next, (start, is_given))
    return cell_of_row
