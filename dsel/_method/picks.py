"""The selected columns, and their exact cells."""

from typing import NamedTuple

from dsel._kernel import Array, Cells, arrange_cells, split_cells
from dsel._method.driver import Driver


class Picks(NamedTuple):
    """The selected columns in F places, of which `count` are in use. The included ones come first."""

    features: Array  # (F,)
    codes: Array  # (F, m)
    count: Array
    n_included: Array
    n_entangled: Array  # the places up to the last pick that showed only as an interaction
    strata: Array  # (m,) the cells before any column is selected; None if that is the whole table
    numbers: dict[int, Array]  # place -> (m,) the values of a binned column, standardised
    weights: Array  # (classes, terms) of the model behind the latest merged cells, or fewer terms, or zeros

    @property
    def has_covariates(self) -> bool:
        """Whether an included column is binned, so that its cells leave some of its effect in the class."""
        return any(place < self.n_included for place in self.numbers)


def exact_cells(driver: Driver, y: Array, n_classes: int, picks: Picks, chosen: Array) -> Cells:
    """The cells of the places that are chosen (F,)."""
    xp = driver.xp

    def add(place: Array, number: Array) -> Array:
        return split_cells(xp, number, picks.codes[place] * chosen[place], driver.n_levels)

    start = xp.zeros(len(y), xp.int32) if picks.strata is None else picks.strata
    return arrange_cells(xp, driver.loop(0, picks.count, add, start), y, n_classes)
