import numpy as np

from dsel._kernel.entropy import Estimate
from dsel._method.choice import Evidence, decide
from dsel._options import Options


def decision(h, sigma, p, score=0.0, beyond_k=False, **options):
    h, sigma, p, score, beyond_k = np.broadcast_arrays(h, sigma, p, score, beyond_k)
    evidence = Evidence(np.ones(len(h), bool), p, score, beyond_k)
    return decide(np, Options(**options), Estimate(h, sigma, 0 * h, 1.0, 0.0), evidence)


def test_ties_go_to_the_lower_h_then_the_lower_index():
    found = decision([0.8, 0.6, 0.6, 0.9], [0.1, 0.2, 0.2, 0.1], 1)
    assert (found.index, found.tied.tolist()) == (1, [True, True, True, False])


def test_a_marginal_candidate_does_not_displace_a_clear_one():
    candidates = [0.5, 0.7, 0.6], 0.1, [0.05, 0.01, 0.01], [9, 3, 3]
    assert decision(*candidates).index == 2
    assert decision(*candidates, min_k=4.5).index == 0


def test_near_ties_go_to_the_higher_t_but_not_under_the_papers_rule():
    candidates = [0.5, 0.52, 0.8], 0.1, 0.01, [5, 5.5, 9]
    found = decision(*candidates)
    assert (found.index, found.near.tolist()) == (1, [True, False, False])
    assert decision(*candidates, rule="paper").index == 0


def test_a_poor_k_can_win_where_k_is_no_guide():
    assert decision([0.5, 0.9], 0.1, 0.01, [5, 9], [False, True]).index == 1
