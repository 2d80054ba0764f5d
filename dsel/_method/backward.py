"""The selected columns, their cells, and the backward pass that drops those which later picks made needless."""

from typing import NamedTuple

from dsel._kernel import Array, Cells, Purpose, arrange, p_values, split
from dsel._method.driver import Driver
from dsel._method.stops import out_of_rows


class Picks(NamedTuple):
    """The selected columns in F places, of which `count` are in use. The included ones come first."""

    features: Array  # (F,)
    codes: Array  # (F, m)
    count: Array
    n_included: Array


def cells_of(driver: Driver, y: Array, n_classes: int, picks: Picks, chosen: Array) -> Cells:
    """The cells of the places that are chosen (F,)."""

    def add(place: Array, number: Array) -> Array:
        return split(driver.xp, number, picks.codes[place] * chosen[place], driver.n_levels)

    return arrange(driver.xp, driver.loop(0, picks.count, add, driver.xp.zeros(len(y), "int32")), y, n_classes)


def backward_pass(
    driver: Driver, cells: Cells, picks: Picks, paired: Array = None, eligible: Array = None
) -> tuple[Array, Array]:
    """Test each pick given the others that remain, oldest first, so that of two copies one stays.

    Returns which places stay (F,), and their p-values. `paired` (F,) marks members of pairs, and `eligible` (p,)
    the columns that they could have been.
    """
    xp, options = driver.xp, driver.options
    places = xp.arange(len(picks.features))

    def test(place: Array, kept: Array, found: Array) -> tuple[Array, Array]:
        others = kept & (places != place)
        tag = Purpose.BACKWARD, place
        given = cells_of(driver, cells.y, cells.n_classes, picks, others)
        if paired is not None and paired[place]:  # it may have ridden in on its partner, as the luckiest of all columns
            rivals = eligible & ~xp.isin(xp.arange(len(eligible)), picks.features[others])
            p = p_values(xp, driver.score(given, rivals, tag, draws=False).chance)[picks.features[place]]
        else:  # it paid for the search on entry
            p = p_values(xp, driver.score_alone(given, picks.codes[place], tag, draws=False).chance)[0]
        stays = options.significant(p) | out_of_rows(xp, given)  # where even the best pick fails a test
        return xp.where(stays, kept, others), xp.where(places == place, p, found)

    def visit(place: Array, verdicts: tuple[Array, Array]) -> tuple[Array, Array]:
        # Unless something was dropped, the last pick's own step was this very test, and a stricter one.
        settled = (place == picks.count - 1) & (xp.sum(verdicts[0]) == picks.count)
        settled &= paired is None or not paired[place]
        return driver.when(settled, lambda: verdicts, lambda: test(place, *verdicts))

    verdicts = places < picks.count, xp.zeros(len(places))
    return driver.loop(picks.n_included, picks.count, visit, verdicts) if options.calibrated else verdicts
