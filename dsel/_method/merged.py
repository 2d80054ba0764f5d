"""Merged cells, for when the exact ones have run out of rows: rows to which a model gives like probabilities."""

from typing import Any

from dsel._kernel import TINY, Array, Cells, arrange_cells, bound, split_cells, sum_by
from dsel._method.driver import Driver
from dsel._method.model import fit_model
from dsel._method.picks import Picks

LEAK = 0.25  # standard errors; what the spread of probabilities within the cells may add to a test statistic
FEWEST_TO_HALVE = 10  # rows; a test loses one row's worth in every cell


def cells_to_test(driver: Driver, exact: Cells, picks: Picks, chosen: Array, merged: Array) -> tuple[Cells, Array]:
    """The exact cells, or merged ones for the places that are chosen (F,); and the model's weights."""
    # Under vmap both branches run, so the loops of the first must know whether they are needed.
    return driver.when(merged, lambda: _merge(driver, exact, picks, chosen, merged), lambda: (exact, picks.weights))


def _merge(driver: Driver, cells: Cells, picks: Picks, chosen: Array, needed: Array) -> tuple[Cells, Array]:
    """Halve each cell at the mean of its most varied class probability, until the cells are tight.

    The model's own statistic is z = sqrt(4 m spread), and a cell passes on the share of z that is its share of
    the spread. Rows that agree in all chosen places stay together, and no cell crosses a stratum.
    """
    xp, m = driver.xp, len(cells.y)
    probabilities, weights = fit_model(driver, cells, picks, chosen, needed)
    root = xp.sqrt(probabilities)  # its variance is the same everywhere
    fewest = FEWEST_TO_HALVE if picks.strata is None else 2  # a matched set is small to begin with

    def offsets(number: Array) -> tuple[Array, Array]:
        rows = sum_by(xp, number, xp.ones_like(root[:1]), bound(number, m))[0]
        return root - (sum_by(xp, number, root, len(rows)) / xp.maximum(rows, 1))[:, number], rows

    def halve(carry: tuple[Array, Array]) -> tuple[Array, Any]:
        number = carry[0]
        offset, rows = offsets(number)
        spread = sum_by(xp, number, offset * offset, len(rows))  # (C, cells)
        loose = (spread.sum(axis=0) > tight * rows) & (rows >= fewest)
        upper = loose[number] & (offset[xp.argmax(spread, axis=0)[number], xp.arange(m)] > 0)
        halved = split_cells(xp, number, upper, 2)
        return halved, halved.max() > number.max()

    number = xp.zeros(m, xp.int32) if picks.strata is None else picks.strata
    tight = LEAK * xp.sqrt(xp.sum(offsets(number)[0] ** 2) / 4) / m + TINY
    number, _ = driver.repeat(lambda carry: carry[1], halve, (number, xp.asarray(needed)))
    return arrange_cells(xp, number, cells.y, cells.n_classes), weights
