import numpy as np
import oracle
import pytest

from dsel._drivers.prepare import prepare
from dsel._kernel.streams import Purpose, Stream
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
    for name, statistic in {"per_cell": oracle.g_statistic, "pooled": oracle.q_statistic}.items():
        values = np.array([[statistic(X[cells.row_order], c, [0], j) for j in (1, 2)] for c in labels.T])
        t = np.sqrt(values) - np.sqrt(values.mean(axis=0))
        np.testing.assert_allclose(tests[name].t[1:], t[0], atol=1e-4)
        np.testing.assert_allclose(tests[name].max_t, t.max(axis=1), atol=1e-4)
