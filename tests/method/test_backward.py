import numpy as np
import pytest
from tables import planted

import dsel
from dsel._problem.prepare import prepare
from dsel._method import host_backward
from dsel._method.host_backward import SURE_T, HostBackwardPass
from dsel._method.wald import wald_scores
from dsel._options import Options


def dropped(X, y, selected, paired=False, n_protected=0, **options):
    problem = prepare(X, y, Options(**options))
    picks, cells = problem.add_picks(*problem.start(), selected)
    picks = picks._replace(n_protected=n_protected)
    backward_pass = HostBackwardPass(
        problem.driver, cells, picks, [paired] * len(selected), set(), problem.eligible([])
    )
    return picks.features[~backward_pass.run().is_kept].tolist()


def test_a_pick_is_not_dropped_for_want_of_rows():
    assert dropped(*planted(), [3, 0, 1])[0] == 0
    found = dropped(*planted(), [3, *range(4, 14)])
    assert 3 not in found
    assert len(found) >= 8


def test_the_model_does_not_judge_what_may_be_an_interaction():
    X, y = planted()
    assert not {4, 5} & set(dropped(X, y, [4, 5, 3, *range(6, 14)], n_protected=2))


def test_a_decoy_is_dropped_in_merged_cells():
    random = np.random.default_rng(0)
    X = random.integers(3, size=(2500, 30))
    risk = 0.7 * (X[:, :12] - 1).sum(axis=1)
    X[:, 20] = np.digitize(risk + random.normal(0, 2, 2500), [-1, 1])
    result = dsel.select(X, random.logistic(size=2500) < risk)
    assert (result.steps[0].features, result.steps[-1].merged) == ((20,), True)
    assert (sorted(result.features), [drop.feature for drop in result.dropped]) == (list(range(12)), [20])


def test_a_partner_that_adds_nothing_is_dropped():
    X, y = planted(p=200)
    lucky = int(dsel.screen(X, y, given=[3], exclude=[17, 30]).subsets[0, 0])
    assert dropped(X, y, [3, lucky], paired=True, exclude=[17, 30]) == [lucky]


@pytest.mark.parametrize("n_classes", [None, 2, 4])
def test_walds_test_is_sure_of_the_causes_and_not_of_their_copies(n_classes):
    random = np.random.default_rng(0)
    causes = random.integers(3, size=(2000, 4))
    copies = np.where(random.random(causes.shape) < 0.7, causes, random.integers(3, size=causes.shape))
    risks = (causes - 1) @ random.choice([-1.0, 1.0], (4, 4)) * [1, -0.3, 0.6, 0] + random.gumbel(size=(2000, 4))
    y = risks[:, 0] if n_classes is None else np.argmax(risks[:, -n_classes:], axis=1)
    problem = prepare(np.hstack([causes, copies]), y, Options(include=range(8)))
    picks, cells = problem.start()
    t = wald_scores(problem.driver, cells, picks)
    assert t[:4].min() > SURE_T
    assert t[4:].max() < 1.5


def test_sparing_the_clear_picks_their_test_changes_no_verdict(monkeypatch):
    random = np.random.default_rng(0)
    causes = random.integers(3, size=(1500, 7))
    X = np.column_stack([causes[:, 0] + causes[:, 1] > 2, causes, causes[:, 2], random.integers(3, size=1500)])
    y = (causes - 1).sum(axis=1) + random.logistic(size=1500) > 0
    assert dropped(X, y, list(range(10))) == [0, 3, 9]
    monkeypatch.setattr(host_backward, "SURE_T", np.inf)
    assert dropped(X, y, list(range(10))) == [0, 3, 9]
