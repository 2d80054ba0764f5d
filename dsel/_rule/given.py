"""All that a step knows of the picks: the cells, the model's residual, and a basis of its terms.

It is a function of the picks alone. So a step and the review make it in the same way, and no state is carried along.
"""

from typing import NamedTuple

from dsel._kernel.kinship import Kinship
from dsel._kernel.partition import Cells, arrange_cells, split_cells
from dsel._kernel.rounding import TINY
from dsel._kernel.scatter import count_of_keys
from dsel._kernel.shortcuts import may_be_any
from dsel._rule.cells import (
    MIN_ROWS_PER_CELL,
    MIN_ROWS_WITH_INTERACTIONS,
    bins_of_prediction,
    first_cells,
    hold_enough_rows,
    max_cells_of,
)
from dsel._rule.engine import Engine
from dsel._rule.groups import Between, Grouping, compare_between, grouping_of, varies_within
from dsel._rule.mixed_model import MixedFit, ancestries_of, fit_mixed_model
from dsel._rule.model import Model
from dsel._rule.normal import is_beyond_chance
from dsel._rule.picks import MAX_LEVELS_WITH_TERMS, Picks, split_by_picks, target_in_tests, terms_of
from dsel._rule.regression import Rows, centred, stratum_means, stratum_sums
from dsel._rule.residual import Residual, residual_of
from dsel._rule.target import Target, indicators_of, quantile_classes
from dsel._typing import Array, BoolScalar, Namespace

# A measurement's residual is rounded to this share of its spread before it is cut into classes, to keep ties together.
RESIDUAL_STEP = 2.0**-10

# If the model leaves less than this share of a measurement's variance, what is left is rounding.
MIN_RESIDUAL_SHARE = 1e-6

P_OF_INTERACTIONS = 0.001  # it is strict, because thin cells cost all other tests much of their power


class Given(NamedTuple):
    cells: Cells  # the shuffles stay within these. Their classes are those of the tests of levels
    is_exact: BoolScalar  # whether they are exact cells, in which the fall in H is a test too
    residual: Residual
    cells_of_h: Array  # (rows,) the cells in which h and sigma are reported
    is_merged: BoolScalar  # whether those are not the exact cells of the picks
    has_interactions: Array  # () whether the exact cells differ by far more than the model of the picks explains
    max_gain: Array  # () the entropy of the class in bits. A huge statistic would suggest more
    is_plain: bool = False  # whether the residual is known to be the class less its mean in the cell
    strata: Grouping | None = None  # columns are compared only within these
    drift: Array | None = None  # (rows, classes - 1) by how much the model expects more of a class than the cell does
    between: Between | None = None
    mixed: MixedFit | None = None  # if the rows are related. The residual is then the whitened one

    @property
    def for_plain_terms(self) -> Residual:
        """The residual for a test that does not whiten its terms."""
        return self.residual if self.mixed is None else self.mixed.for_plain_terms


def given_picks(engine: Engine, picks: Picks, is_given: Array, ahead: Array | None = None) -> Given:
    """Allow for the picks in a mask of the positions. `fit_mixed_model` explains `ahead`."""
    xp = engine.xp
    target = target_in_tests(engine, picks, is_given)
    if target.kinship is not None:
        return _given_among_related(engine, target, target.kinship, picks, is_given, ahead)
    has_picks = is_given.shape[0] > 0 and may_be_any(is_given)
    strata = _strata_of(engine, picks, is_given & picks.has_many_levels)
    is_compared = target.rows if strata is None else target.rows & varies_within(xp, target, strata)
    rows = Rows(xp.astype(is_compared, xp.float32), strata)

    terms = terms_of(engine, picks, is_given)
    model = Model(engine, terms, rows)
    prediction = model.predict(target.responses, target.is_measured)
    residuals = prediction.residuals
    classes = target.classes
    if may_be_any(target.is_measured):
        evened = _without_rounding(xp, target, residuals, rows)
        if has_picks:
            evened = evened / model.spread_of(evened)
        residuals = xp.where(target.is_measured, evened, residuals)
        classes = _classes_in_tests(xp, target, residuals, is_compared)

    start = first_cells(xp, target.rows, strata)
    bins = bins_of_prediction(xp, prediction.predictors, target.is_measured, start, target.rows) if has_picks else start
    of_picks = _cells_of_picks(engine, picks, is_given)
    has_measurement = xp.any(is_given & picks.is_measured)
    exact = of_picks
    if engine.has_measurements or strata is not None or target is not engine.target:
        exact = split_cells(xp, of_picks, xp.where(has_measurement, bins, start), n_levels=target.rows.shape[0])
    has_interactions = _model_misses(xp, exact, residuals * is_compared, target.rows)
    is_exact = hold_enough_rows(xp, exact, target.rows) | has_interactions | xp.logical_not(xp.any(is_given))
    cell_of_row = xp.where(is_exact, exact, bins)

    in_cells = Rows(rows.weights, cell_of_row)
    residuals = centred(xp, residuals, in_cells) * is_compared
    variances = stratum_means(xp, xp.sum(residuals * residuals, axis=0, keepdims=True), in_cells)[0] * is_compared
    cells_hold_terms = is_exact & xp.logical_not(has_measurement)
    residual = residual_of(engine, target, residuals, prediction.terms, Rows(variances, strata), cells_hold_terms)
    picks_vary_in_cells = has_picks and may_be_any(xp.logical_not(cells_hold_terms))

    given = Given(
        cells=arrange_cells(
            xp, cell_of_row, classes, target.n_classes, max_cells=None if has_picks else _n_cells(strata)
        ),
        is_exact=is_exact,
        residual=residual,
        cells_of_h=xp.where(is_exact, of_picks, bins),
        is_merged=xp.logical_not(is_exact),
        has_interactions=has_interactions,
        max_gain=_entropy_of_classes(xp, target),
        is_plain=strata is None and not (may_be_any(target.is_measured) or picks_vary_in_cells),
        strata=None if strata is None else grouping_of(xp, start),
    )
    # The bins follow one prediction closely, but not several at once. And small strata are not split into bins at all.
    if has_picks and (residuals.shape[0] > 1 or strata is not None):
        given = given._replace(drift=_drift(engine, given.cells, in_cells, residual))
    if target.groups is None:
        return given

    between, bins_between = compare_between(engine, target, terms)
    is_merged = xp.logical_not(hold_enough_rows(xp, of_picks, target.rows))
    return given._replace(between=between, cells_of_h=xp.where(is_merged, bins_between, of_picks), is_merged=is_merged)


def _given_among_related(
    engine: Engine, target: Target, kinship: Kinship, picks: Picks, is_given: Array, ahead: Array | None
) -> Given:
    """Related rows are not exchangeable, so no cells are exact. What those would hold becomes terms of the model."""
    xp = engine.xp
    rows = Rows(xp.astype(kinship.rows, xp.float32))
    terms = terms_of(engine, picks, is_given)
    strata = _strata_of(engine, picks, is_given & (picks.has_many_levels | picks.is_interaction))
    if strata is not None:
        of_strata = strata == xp.arange(count_of_keys(strata, limit=strata.shape[0]))[:, None]
        terms = terms._replace(plain=xp.concat([terms.plain, xp.astype(of_strata, xp.float32)]))
    prediction = Model(engine, terms, rows).predict(target.responses, target.is_measured)
    prediction = prediction._replace(residuals=_without_rounding(xp, target, prediction.residuals, rows))

    def with_ancestries() -> Array:
        """A class may be much commoner in one ancestry. Its variance, and what a shuffle may exchange, follow that."""
        wider = terms._replace(plain=xp.concat([terms.plain, ancestries_of(xp, kinship)]))
        return Model(engine, wider, rows).predict(target.responses, target.is_measured).predictors

    predictors = engine.cond(target.is_measured, lambda: prediction.predictors, with_ancestries)
    mixed = fit_mixed_model(engine, target, kinship, prediction, predictors, ahead)

    start = first_cells(xp, target.rows)
    bins = bins_of_prediction(xp, predictors, target.is_measured, start, target.rows)
    classes = _classes_in_tests(xp, target, mixed.residual.values.T, target.rows)
    of_picks = _cells_of_picks(engine, picks, is_given)
    is_merged = xp.logical_not(hold_enough_rows(xp, of_picks, engine.target.rows))
    return Given(
        cells=arrange_cells(xp, bins, classes, target.n_classes),
        is_exact=False,
        residual=mixed.residual,
        cells_of_h=xp.where(is_merged, bins, of_picks),
        is_merged=is_merged,
        has_interactions=xp.asarray(False),
        max_gain=_entropy_of_classes(xp, target),
        mixed=mixed,
    )


def _cells_of_picks(engine: Engine, picks: Picks, is_given: Array) -> Array:
    """Give the exact cells of the picks, also in their gaps. They are not finished if they become too thin to use."""
    xp = engine.xp
    rows = engine.target.rows
    max_cells = max_cells_of(xp, rows, MIN_ROWS_WITH_INTERACTIONS)
    return split_by_picks(engine, first_cells(xp, rows), picks, is_given, max_cells)


def _model_misses(xp: Namespace, cell_of_row: Array, residuals: Array, rows: Array) -> Array:
    """Say whether the residuals (responses, rows) differ between some cells, by an analysis of variance."""
    n_cells = xp.astype(xp.max(cell_of_row), xp.float32)
    sums = stratum_sums(xp, xp.concat([xp.ones_like(residuals[:1]), residuals]), cell_of_row)
    share_between = xp.sum(residuals * sums[1:] / sums[:1]) / (xp.sum(residuals * residuals) + TINY)
    is_nonzero = residuals != 0
    chi_square = share_between * xp.sum(xp.any(is_nonzero, axis=0))
    n_responses = xp.count_nonzero(xp.any(is_nonzero, axis=1))  # one for each class, if there are over two
    min_rows = xp.clip(n_responses, MIN_ROWS_WITH_INTERACTIONS, MIN_ROWS_PER_CELL)
    can_tell = n_cells < max_cells_of(xp, rows, min_rows)
    return can_tell & is_beyond_chance(xp, chi_square, n_cells, P_OF_INTERACTIONS)


def _entropy_of_classes(xp: Namespace, target: Target) -> Array:
    sizes = xp.sum((target.classes == xp.arange(target.n_classes)[:, None]) & target.rows, axis=1, dtype=xp.float32)
    shares = sizes / xp.sum(sizes)
    return xp.sum(shares * xp.log2(1 / (shares + TINY)))


def _n_cells(strata: Array | None) -> int | None:
    """Give the number of cells for which a trace must make room before any pick."""
    return 2 if strata is None else None


def _strata_of(engine: Engine, picks: Picks, lacks_terms: Array) -> Array | None:
    """Split the groups by the picks of a mask, which their terms cannot describe. Give None if there are neither."""
    xp = engine.xp
    target = engine.target
    if engine.n_levels <= MAX_LEVELS_WITH_TERMS or not may_be_any(lacks_terms):
        return target.groups
    start = first_cells(xp, target.rows, target.groups)
    return split_by_picks(engine, start, picks, lacks_terms, max_cells=target.rows.shape[0])


def _without_rounding(xp: Namespace, target: Target, residuals: Array, rows: Rows) -> Array:
    squares_before = xp.sum(centred(xp, target.responses, rows) ** 2 * rows.weights)
    return residuals * (xp.sum(residuals * residuals) > MIN_RESIDUAL_SHARE * squares_before)


def _classes_in_tests(xp: Namespace, target: Target, residuals: Array, is_compared: Array) -> Array:
    """Cut a measurement's residuals (1, rows) into quantile classes. Real classes stay as they are.

    The target's own classes would still follow the picks within a cell, and so would favour the picks' neighbours.
    """
    spread = xp.sqrt(xp.sum(residuals * residuals) / (xp.sum(is_compared, dtype=xp.float32) + TINY))
    rounded = xp.round(residuals[0] / (RESIDUAL_STEP * spread + TINY))
    of_residuals = quantile_classes(xp, rounded, is_compared, target.n_classes, target.n_classes)
    return xp.where(target.is_measured, of_residuals, target.classes)


def _drift(engine: Engine, cells: Cells, in_cells: Rows, residual: Residual) -> Array:
    """Give what to take from the count of each class but the first, so that only its residual is counted."""
    xp = engine.xp
    n_responses = residual.values.shape[1]
    indicators = indicators_of(xp, cells.y, max(n_responses, 2))
    drift = (centred(xp, indicators, in_cells) * in_cells.weights).T - residual.values
    drift = drift * xp.logical_not(engine.target.is_measured)  # its classes are those of the residual already
    if n_responses > 1:
        return drift[:, 1:]
    return drift * (xp.arange(cells.n_classes - 1) == 0)  # a trace of floats has room for more than two classes
