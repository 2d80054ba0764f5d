"""The review drops a pick that the others make needless, and swaps one for a column that does better."""

import numpy as np
import pytest
from tables import planted, xor

import dsel
from dsel._drivers.eager import visit_picks
from dsel._options import Options
from dsel._problem.prepare import prepare
from dsel._rule.given import given_picks
from dsel._rule.state import first_state
from dsel._rule.step import full_pass


def kept_of(X, y, picks):
    """Review some columns as if the steps had picked them, and as if there were no others."""
    problem = prepare(X[:, picks], y, Options())
    engine = problem.engine
    state = first_state(engine, np.arange(len(picks), dtype=np.int32), problem.eligible([]))
    _, threshold = full_pass(engine, given_picks(engine, state.picks, ~state.picks.in_use), problem.eligible([]))
    state = state._replace(n_included=np.int32(0), memory=state.memory._replace(threshold=threshold))
    *_, (review, _) = visit_picks(engine, state)
    return [picks[column] for column in review.picks.column[review.picks.in_use]]


def test_a_pick_is_not_dropped_for_want_of_rows():
    kept = kept_of(*planted(), [3, *range(4, 14)])
    assert kept[0] == 3
    assert len(kept) <= 3


@pytest.mark.parametrize("n_classes", [None, 2, 4])
def test_the_causes_stay_and_their_likenesses_go(n_classes):
    random = np.random.default_rng(0)
    causes = random.integers(3, size=(2000, 4))
    likenesses = np.where(random.random(causes.shape) < 0.7, causes, random.integers(3, size=causes.shape))
    risks = (causes - 1) @ random.choice([-1.0, 1.0], (4, 4)) * [1, -0.3, 0.6, 0] + random.gumbel(size=(2000, 4))
    y = risks[:, 0] if n_classes is None else np.argmax(risks[:, -n_classes:], axis=1)
    kept = kept_of(np.hstack([likenesses, causes]), y, list(range(8)))
    assert kept[-4:] == [4, 5, 6, 7]
    assert len(kept) <= 5  # each is tested at 5%


def test_of_two_copies_one_stays():
    X, y = planted()
    assert sorted(kept_of(X, y, [3, 17, 3])) == [3, 17]


def test_a_decoy_is_dropped_unless_included():
    random = np.random.default_rng(0)
    X = random.integers(2, size=(800, 4))
    y = X[:, :3].sum(axis=1) >= 2
    X[:, 3] = y ^ (random.random(800) < 0.12)
    result = dsel.select(X, y)
    assert result.steps[0].features == (3,)
    assert (sorted(result.features), [drop.name for drop in result.dropped]) == ([0, 1, 2], ["x3"])
    assert dsel.select(X, y, include=["x3"]).features[0] == 3


def test_a_decoy_is_dropped_in_merged_cells():
    random = np.random.default_rng(0)
    X = random.integers(3, size=(2500, 30))
    risk = 0.7 * (X[:, :12] - 1).sum(axis=1)
    X[:, 20] = np.digitize(risk + random.normal(0, 2, 2500), [-1, 1])
    result = dsel.select(X, random.logistic(size=2500) < risk)
    assert (result.steps[0].features, result.steps[-1].merged) == ((20,), True)
    assert (sorted(result.features), [drop.feature for drop in result.dropped]) == (list(range(12)), [20])


def test_a_compromise_gives_way_to_the_cause():
    """Column 0 follows both causes, so it is picked first. Beside it, cause 2 adds too little to be admitted."""
    random = np.random.default_rng(1)
    X = random.normal(size=(600, 200))
    X[:, 0] = 0.3 * X[:, 1] + 0.9 * X[:, 2] + 0.3 * X[:, 0]
    result = dsel.select(X, 0.35 * X[:, 1] + 0.35 * X[:, 2] + random.normal(size=600))
    assert [(step.features, step.replaces) for step in result.steps] == [((0,), None), ((1,), None), ((2,), 0)]
    assert result.features.tolist() == [1, 2]
    assert result.dropped[0].p_value > 0.05
    assert "'x2' (step 3) replaces 'x0'" in str(result)
    assert result.to_dict()["steps"][2]["replaces"] == "x0"


def test_the_members_of_a_pair_survive_a_long_selection():
    X, parity = xor(1500, 30)
    risk = 4 * (parity - 0.5) + 1.3 * (X[:, 10:22] - 0.5).sum(axis=1)
    y = np.random.default_rng(1).logistic(size=1500) < risk
    assert {2, 7} <= set(dsel.select(X, y, order=2).features)
