"""The backward pass, which drops the picks that later ones made needless."""

from dsel._kernel import Array, Cells, Purpose, p_values
from dsel._method.driver import Driver
from dsel._method.evidence import combined, may_merge
from dsel._method.merged import cells_to_test
from dsel._method.picks import Picks, exact_cells
from dsel._method.stops import out_of_rows


def backward_pass(
    driver: Driver, cells: Cells, picks: Picks, paired: Array = None, eligible: Array = None
) -> tuple[Array, Array]:
    """Test each pick given the others that remain, oldest first, so that of two copies one stays.

    Returns which places stay (F,), and their p-values. `paired` (F,) marks members of pairs and triples, and
    `eligible` (p,) the columns that they could have been.
    """
    xp, options = driver.xp, driver.options
    places = xp.arange(len(picks.features))

    def p_value(place: Array, others: Array, given: Cells, merged: Array) -> Array:
        tag = Purpose.BACKWARD, place
        if paired is not None and paired[place]:  # it may have ridden in on its partner, as the luckiest of all columns
            rivals = eligible & ~xp.isin(xp.arange(len(eligible)), picks.features[others])
            scores, column = driver.score(given, rivals, tag, draws=False), picks.features[place]
        else:  # it paid for the search on entry
            scores, column = driver.score_alone(given, picks.codes[place], tag, draws=False), 0
        return p_values(xp, combined(xp, scores, given, picks, merged).chance)[column]

    def test(place: Array, kept: Array, found: Array) -> tuple[Array, Array]:
        others = kept & (places != place)
        exact = exact_cells(driver, cells.y, cells.n_classes, picks, others)
        # The model knows no interactions. A pick that may take part in one is judged in exact cells, or not at all.
        entangled = (place < picks.n_entangled) | (paired is not None and paired[place])
        spared = entangled & out_of_rows(xp, exact)
        n_tests = xp.where(spared, 0, 1 + may_merge(xp, exact, picks))

        def attempt(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            merged = carry[0] == 1
            given, _ = cells_to_test(driver, exact, picks, others, merged)
            return carry[0] + 1, xp.minimum(carry[1], p_value(place, others, given, merged))

        _, p = driver.repeat(
            lambda carry: (carry[0] < n_tests) & ~options.significant(carry[1]), attempt, (0, xp.ones(()))
        )
        return xp.where(spared | options.significant(p), kept, others), xp.where(places == place, p, found)

    def visit(place: Array, verdicts: tuple[Array, Array]) -> tuple[Array, Array]:
        # Unless something was dropped, the last pick's own step was this very test, and a stricter one.
        settled = (place == picks.count - 1) & (xp.sum(verdicts[0]) == picks.count)
        settled &= paired is None or not paired[place]
        return driver.when(settled, lambda: verdicts, lambda: test(place, *verdicts))

    verdicts = places < picks.count, xp.zeros(len(places))
    return driver.loop(picks.n_included, picks.count, visit, verdicts) if options.calibrated else verdicts
