import numpy as np
import oracle
import pytest

from dsel._drivers.problem import pose
from dsel._kernel.sampling import Purpose
from dsel._options import Options


@pytest.mark.parametrize(("levels", "classes"), [(3, 2), (4, 5), (150, 3), (6, 30)])
def test_scores_against_shuffles_follow_the_oracle(levels, classes):
    random, tag = np.random.default_rng(levels), (Purpose.STEP, 1)
    X, y = random.integers(levels, size=(300, 4)), random.integers(classes, size=300)
    X[:, 0] %= 9
    problem = pose(X, y, Options(n_permutations=19, categorical=range(4)))
    cells = problem.cells_of([0])
    score, null = problem.score(cells, problem.eligible([0]), tag, draws=False).chance
    labels = problem.sampler.shuffles(tag, cells)
    g = np.array([[oracle.g_statistic(X[cells.order], c, [0], j) for j in (1, 2, 3)] for c in labels.T])
    t = np.sqrt(g) - np.sqrt(g.mean(axis=0))
    np.testing.assert_allclose(score[1:], t[0], atol=1e-4)
    np.testing.assert_allclose(null, t[1:].max(axis=1), atol=1e-4)
