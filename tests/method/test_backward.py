import numpy as np
from tables import planted

import dsel
from dsel._drivers.problem import pose
from dsel._method.backward import Picks, backward_pass
from dsel._options import Options


def dropped(X, y, selected, paired=False, **options):
    problem = pose(X, y, Options(**options))
    picks = Picks(np.array(selected), problem.source.take(selected).T, len(selected), 0)
    kept, _ = backward_pass(problem, problem.cells_of(selected), picks, [paired] * len(selected), problem.eligible([]))
    return picks.features[~kept].tolist()


def test_a_pick_is_not_dropped_for_want_of_rows():
    assert dropped(*planted(), [3, 0, 1])[0] == 0
    assert dropped(*planted(), [3, *range(4, 14)]) == []


def test_a_partner_that_adds_nothing_is_dropped():
    X, y = planted(p=200)
    lucky = int(dsel.screen(X, y, given=[3], exclude=[17, 30]).subsets[0, 0])
    assert dropped(X, y, [3, lucky], paired=True, exclude=[17, 30]) == [lucky]
