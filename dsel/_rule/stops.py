"""Why a selection ends."""

import enum

from dsel._options import Options
from dsel._rule.cells import are_pure, hold_enough_rows
from dsel._rule.target import Target
from dsel._typing import Array, BoolScalar, Namespace


class StopReason(enum.IntEnum):
    """Why a selection ended.

    `str(reason)` explains the reason in a sentence. Each reason is also a whole number, which is what `dsel.jax`
    returns. A *cell* is a group of rows that agree in all selected columns.

    Attributes
    ----------
    RUNNING : 0
        The selection has not stopped yet. Only `dsel.jax` gives this.
    MAX_FEATURES : 1
        The selection holds `max_features` columns.
    NO_COLUMNS_LEFT : 2
        Every usable column has been selected.
    CLASS_DETERMINED : 3
        The selected columns determine the class: no cell holds more than one class.
    NOT_SIGNIFICANT : 4
        No remaining column does better than chance. With `fdr`, one more pick would exceed that rate.
    NO_GAIN : 5
        No remaining column has a positive k, so none lowers the entropy. Only the paper's rule gives this.
    MIN_K : 6
        The best remaining column has a k below `min_k`.
    MIN_CONFIDENCE : 7
        The best remaining column has a confidence below `min_confidence`.
    OUT_OF_ROWS : 8
        The selection ended for reason 3, 4 or 5, and the cells hold fewer than 8 rows on average. That is usual after
        a few picks. A column that acts only together with several of them may not have shown.
    INVALID_CODES : 9
        X, y or groups holds a code that is out of range, y holds NaN, or kinship is no covariance matrix.
        Only `dsel.jax` gives this.
    ONE_CLASS : 10
        All rows in use have the same class, or there are fewer than 4. Only `dsel.jax` gives this.
    INVALID_INCLUDE : 11
        `include` overlaps `exclude`, or holds more than `max_features` columns. Only `dsel.jax` gives this.

    Examples
    --------
    >>> import dsel
    >>> reason = dsel.StopReason(2)
    >>> reason.name
    'NO_COLUMNS_LEFT'
    >>> print(reason)
    No usable column is left to try.
    """

    RUNNING = 0
    MAX_FEATURES = 1
    NO_COLUMNS_LEFT = 2
    CLASS_DETERMINED = 3
    NOT_SIGNIFICANT = 4
    NO_GAIN = 5
    MIN_K = 6
    MIN_CONFIDENCE = 7
    OUT_OF_ROWS = 8
    INVALID_CODES = 9
    ONE_CLASS = 10
    INVALID_INCLUDE = 11

    def __str__(self) -> str:
        return _SENTENCES[self]

    def __format__(self, spec: str) -> str:
        return format(str(self), spec)


_SENTENCES = {
    StopReason.RUNNING: "The selection has not stopped yet.",
    StopReason.MAX_FEATURES: "The selection reached max_features; raise it to look further.",
    StopReason.NO_COLUMNS_LEFT: "No usable column is left to try.",
    StopReason.CLASS_DETERMINED: "The selected columns determine the class in every row.",
    StopReason.NOT_SIGNIFICANT: "No remaining column lowers the entropy more than chance would.",
    StopReason.NO_GAIN: "No remaining column lowers the entropy.",
    StopReason.MIN_K: "The best remaining column has k below min_k.",
    StopReason.MIN_CONFIDENCE: "The best remaining column has a confidence below min_confidence.",
    StopReason.OUT_OF_ROWS: (
        "No remaining column was found to add anything. One that acts only in combination with several selected "
        "columns would take more rows to show."
    ),
    StopReason.INVALID_CODES: (
        "X or y holds a code out of range, or y holds NaN; check them, n_levels, n_classes and any kinship."
    ),
    StopReason.ONE_CLASS: "y has only one class, so there is nothing to explain.",
    StopReason.INVALID_INCLUDE: "include overlaps exclude, or holds more than max_features columns.",
}


def first_stop(xp: Namespace, *conditions: tuple[BoolScalar, StopReason]) -> Array:
    """Give the number of the first reason whose condition holds, or that of RUNNING if none does."""
    stop = xp.asarray(StopReason.RUNNING.value, dtype=xp.int32)
    for holds, reason in reversed(conditions):  # backwards, so that the first has the last word
        stop = xp.where(holds, reason.value, stop)
    return stop


def stop_before_step(
    xp: Namespace, options: Options, target: Target, cell_of_row: Array, n_picks: Array, eligible: Array
) -> Array:
    """Check the stops that need no pass over the columns. `cell_of_row` gives the exact cells of the picks."""
    is_determined = are_pure(xp, cell_of_row, target.classes)
    if options.calibrated:  # small cells may be pure by chance, and a measurement still varies within its classes
        is_determined &= hold_enough_rows(xp, cell_of_row, target.rows) & xp.logical_not(target.is_measured)
    is_full = options.max_features is not None and n_picks >= options.max_features
    return first_stop(
        xp,
        (is_determined, StopReason.CLASS_DETERMINED),
        (is_full, StopReason.MAX_FEATURES),
        (xp.logical_not(xp.any(eligible)), StopReason.NO_COLUMNS_LEFT),
    )


def found_nothing(stop: Array) -> Array:
    """Say whether a step stopped because no candidate lowers the entropy, and not because of a user's threshold."""
    return (stop == StopReason.NOT_SIGNIFICANT.value) | (stop == StopReason.NO_GAIN.value)


def stop_to_report(xp: Namespace, stop: Array, target: Target, cell_of_row: Array) -> Array:
    """Refine a stop for the user, who needs to tell "there is nothing more" from "too few rows are left to see it"."""
    had_nothing_to_add = (
        found_nothing(stop) | (stop == StopReason.CLASS_DETERMINED.value) | (stop == StopReason.NO_COLUMNS_LEFT.value)
    )
    class_is_determined = had_nothing_to_add & are_pure(xp, cell_of_row, target.classes)
    are_out_of_rows = xp.logical_not(hold_enough_rows(xp, cell_of_row, target.rows))
    may_be_for_want_of_rows = (found_nothing(stop) | class_is_determined) & are_out_of_rows
    stop = xp.where(class_is_determined, StopReason.CLASS_DETERMINED.value, stop)
    return xp.where(may_be_for_want_of_rows, StopReason.OUT_OF_ROWS.value, stop)
