import numpy as np

from dsel._kernel.entropy import Estimate
from dsel._method.admission import admit_all
from dsel._method.choice import choose
from dsel._options import Options


def decision(h, sigma, p, score=0.0, rank_by_t=False, **options):
    h, sigma, p, score, rank_by_t = np.broadcast_arrays(h, sigma, p, score, rank_by_t)
    evidence = admit_all(np, np.ones(len(h), bool))._replace(p_value=p, t=score, rank_by_t=rank_by_t)
    return choose(np, Options(**options), Estimate(h, sigma, 0 * h, 1.0, 0.0), evidence)


def test_ties_go_to_the_lower_h_then_the_lower_index():
    choice = decision([0.8, 0.6, 0.6, 0.9], [0.1, 0.2, 0.2, 0.1], 1)
    assert (choice.winner, choice.is_tied.tolist()) == (1, [True, True, True, False])


def test_a_marginal_candidate_does_not_displace_a_clear_one():
    candidates = [0.5, 0.7, 0.6], 0.1, [0.05, 0.01, 0.01], [9, 3, 3]
    assert decision(*candidates).winner == 2
    assert decision(*candidates, min_k=4.5).winner == 0


def test_near_ties_go_to_the_higher_t_but_not_under_the_papers_rule():
    candidates = [0.5, 0.52, 0.8], 0.1, 0.01, [5, 5.5, 9]
    choice = decision(*candidates)
    assert (choice.winner, choice.is_near_tie.tolist()) == (1, [True, False, False])
    assert decision(*candidates, rule="paper").winner == 0


def test_a_poor_k_can_win_where_k_is_no_guide():
    assert decision([0.5, 0.9], 0.1, 0.01, [5, 9], [False, True]).winner == 1
