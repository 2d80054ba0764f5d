import weakref

import numpy as np
import oracle
import pytest

from dsel._problem.prepare import prepare
from dsel._kernel.registry import load_backend
from dsel._kernel.scoring import ADDITIVE, INTERACTING, Scorer, Shuffles
from dsel._kernel.streams import Purpose, Stream
from dsel._method.significance.registry import TESTS
from dsel._options import Options


@pytest.mark.parametrize(("levels", "classes"), [(3, 2), (4, 5), (60, 3), (6, 30)])
def test_scores_against_shuffles_follow_the_oracle(put, levels, classes):
    random = np.random.default_rng(levels)
    stream = Stream(Purpose.STEP, 1)
    X, y = random.integers(levels, size=(300, 3)), random.integers(classes, size=300)
    X[:, 0] = np.minimum(random.geometric(0.07, 300), 50)  # large cells, small ones and pure ones
    problem = prepare(put(X), y, Options(n_permutations=19, include=[0], categorical=range(3)))
    _, cells = problem.start()
    tests = problem.driver.test_columns(cells, problem.eligible([0]), stream, with_draws=False).tests
    labels = problem.sampler.shuffles(stream, cells)
    for name, statistic in {INTERACTING: oracle.g_statistic, ADDITIVE: oracle.q_statistic}.items():
        values = np.array([[statistic(X[cells.row_order], c, [0], j) for j in (1, 2)] for c in labels.T])
        t = np.sqrt(values) - np.sqrt(values.mean(axis=0))
        np.testing.assert_allclose(tests[name].t[1:], t[0], atol=1e-4)
        np.testing.assert_allclose(tests[name].max_t, t.max(axis=1), atol=1e-4)


def test_a_scorer_lets_go_of_the_shuffles_once_the_backend_has_its_own_copy():
    """In a tall table they are among the largest arrays of a run."""
    random = np.random.default_rng(0)
    problem = prepare(random.integers(3, size=(100, 2)), random.integers(2, size=100), Options())
    _, cells = problem.start()
    labels = problem.sampler.shuffles(Stream(Purpose.STEP, 0), cells).copy()
    reference = weakref.ref(labels)
    scorer = Scorer(load_backend("numpy"), cells, None, Shuffles(labels, TESTS, for_screen=False))
    del labels
    assert reference() is None
    assert scorer(np.zeros((100, 1), np.uint8), 2, np.ones(1, bool)).tests[ADDITIVE].t.tolist() == [0]
