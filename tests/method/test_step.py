import numpy as np

from dsel._kernel.entropy import Estimate
from dsel._method.step import decide
from dsel._options import Options


def decision(h, sigma, p, **options):
    found = Estimate(np.array(h), np.array(sigma), np.zeros(len(h)), 1.0, 0.0)
    return decide(np, Options(**options), found, np.ones(len(h), bool), np.array(p))


def test_ties_go_to_the_lower_h_then_the_lower_index():
    found = decision([0.8, 0.6, 0.6, 0.9], [0.1, 0.2, 0.2, 0.1], [1] * 4)
    assert (found.index, found.tied.tolist()) == (1, [True, True, True, False])


def test_a_marginal_candidate_does_not_displace_a_clear_one():
    candidates = [0.5, 0.7, 0.6], [0.1] * 3, [0.05, 0.01, 0.01]
    assert decision(*candidates).index == 2
    assert decision(*candidates, min_k=4.5).index == 0
