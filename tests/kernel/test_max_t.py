"""The tests of a pass against the oracle, for the real class and for each shuffle."""

import numpy as np
import oracle
import pytest

from dsel._kernel.registry import load_backend
from dsel._kernel.shuffles import shuffle_within_cells
from dsel._options import Options
from dsel._problem.prepare import prepare
from dsel._rule import tests
from dsel._rule.given import given_picks


def scores_and_shuffles(X, y, **options):
    """The scores of one pass, and the class in each of its members (members, rows). The first is the real class."""
    problem = prepare(X, y, Options(n_permutations=19, **options))
    engine = problem.engine
    state = problem.first_state()
    given = given_picks(engine, state.picks, state.picks.in_use)
    scores = engine.score(tests.TestPass(given, engine.sampler), state.eligible)
    host = load_backend("numpy")
    sources = shuffle_within_cells(host, given.cells.n_cells, engine.sampler.orders(host), given.cells.cell_of_row)
    return scores, np.vstack([y, y[sources]])


@pytest.mark.parametrize(("levels", "classes"), [(3, 2), (4, 5), (60, 3), (6, 30)])
def test_the_tests_of_levels_follow_the_oracle(put, levels, classes):
    random = np.random.default_rng(levels)
    X = random.integers(levels, size=(300, 3))
    y = random.integers(classes, size=300)
    X[:, 0] = np.minimum(random.geometric(0.12, 300), 30)  # large cells, small ones and pure ones
    scores, members = scores_and_shuffles(put(X), y, include=[0], categorical=range(3), target_as="classes")

    g = np.array([[oracle.g_statistic(X, member, [0], column) for column in (1, 2)] for member in members])
    t = np.sqrt(g) - np.sqrt(g.mean(axis=0))
    np.testing.assert_allclose(scores.by_column["t"][tests.Test.ENTROPY, 1:], t[0], atol=1e-4)
    np.testing.assert_allclose(scores.largest["max_t"][tests.Test.ENTROPY], t.max(axis=1), atol=1e-4)

    q = np.array([[oracle.q_statistic(X, member, [0], column) for column in (1, 2)] for member in members])
    by_chance = scores.by_column["by_chance"][tests.Test.POOLED, 1:]
    t = np.sqrt(q) - np.sqrt(by_chance)
    assert (np.abs(q.mean(axis=0) - by_chance) < 4 * np.sqrt(2 * by_chance / len(members))).all()
    np.testing.assert_allclose(scores.by_column["t"][tests.Test.POOLED, 1:], t[0], atol=1e-3)
    np.testing.assert_allclose(scores.largest["max_t"][tests.Test.POOLED], t.max(axis=1), atol=1e-3)
