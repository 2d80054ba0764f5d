"""Why a selection ends."""

import enum
from typing import Any

from dsel._kernel import Array, Cells

FEW_ROWS = 5  # a cell with fewer rows can show no further structure


class StopReason(enum.IntEnum):
    """Why a selection ended. `str(reason)` is a sentence; `dsel.jax` returns the number."""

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
        f"Nothing more was found, but the cells have run out of rows: most rows are in cells of fewer than {FEW_ROWS}. "
        "A column that acts only together with the picks would not show."
    ),
    StopReason.INVALID_CODES: "X or y holds a code out of range; check the codes, n_levels and n_classes.",
    StopReason.ONE_CLASS: "y has only one class, so there is nothing to explain.",
    StopReason.INVALID_INCLUDE: "include overlaps exclude, or holds more than max_features columns.",
}


def first_of(xp: Any, *stops: tuple[Array, StopReason]) -> Array:
    code = xp.asarray(StopReason.RUNNING.value, dtype=xp.int32)
    for holds, reason in reversed(stops):
        code = xp.where(holds, reason.value, code)
    return code


def rows_in_small_cells(xp: Any, cells: Cells) -> Array:
    """Their share; 0 if the table is one cell."""
    rows = cells.cell_sizes
    return xp.sum(xp.where(rows < FEW_ROWS, rows, 0)) * (xp.sum(rows > 0) > 1) / len(cells.row_order)


def out_of_rows(xp: Any, cells: Cells) -> Array:
    """Whether most rows are in cells too small to show anything."""
    return rows_in_small_cells(xp, cells) > 1 / 2


def explain(xp: Any, stop: Array, cells: Cells) -> Array:
    """Tell "nothing more there" from "too few rows to see it"."""

    def among(*reasons: StopReason) -> Array:
        return xp.any(stop == xp.asarray(reasons))

    failed = among(StopReason.NOT_SIGNIFICANT, StopReason.NO_GAIN)
    determined = (failed | among(StopReason.CLASS_DETERMINED, StopReason.NO_COLUMNS_LEFT)) & ~xp.any(cells.is_mixed)
    stop = xp.where(determined, StopReason.CLASS_DETERMINED.value, stop)
    return xp.where((failed | determined) & out_of_rows(xp, cells), StopReason.OUT_OF_ROWS.value, stop)
