"""The net gain: what a pick gains beyond the shuffles."""

import itertools
import math

import numpy as np
import pytest
import statsmodels.api as sm
import workloads
from tables import planted, xor

import dsel
from dsel._kernel.partition import cells_from
from dsel._method.net_gain import common_net_gain, net_gain


def entropy_given(y, *columns):
    """H(y | columns) in bits, on all rows."""

    def joint(*keys):
        shares = np.unique(np.column_stack(keys), axis=0, return_counts=True)[1] / len(y)
        return -shares @ np.log2(shares)

    return joint(y, *columns) - joint(*columns)


def test_it_takes_off_the_mean_of_all_shuffles():
    cell = np.array([0, 0, 0, 0, 0, 1, 1, 1, 1, 2, 2])
    y = np.array([0, 0, 1, 1, 2, 0, 1, 1, 1, 2, 2])
    x = np.array([0, 0, 1, 1, 1, 0, 0, 1, 1, 0, 1])
    by_cell = [set(itertools.permutations(y[cell == number])) for number in range(3)]
    shuffled = [entropy_given(np.concatenate(parts), cell, x) for parts in itertools.product(*by_cell)]
    expected = np.mean(shuffled) - entropy_given(y, cell, x)
    assert net_gain(cells_from([cell], y, 3), [x]) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("n_cells", [1, 40, 300, 1500])
@pytest.mark.parametrize("function", [net_gain, common_net_gain])
def test_noise_gains_nothing_however_small_the_cells(function, n_cells):
    random = np.random.default_rng(n_cells)
    cells = cells_from([random.integers(n_cells, size=3000)], random.integers(3, size=3000), 3)
    gains = [function(cells, [random.integers(3, size=3000)]) for _ in range(30)]
    assert abs(np.mean(gains)) < 0.003  # with 300 cells, the plain gain is 0.3


def test_the_common_gain_is_that_of_a_logistic_regression():
    random = np.random.default_rng(0)
    cell = random.integers(30, size=3000)
    x = random.integers(3, size=3000)
    y = (random.logistic(size=3000) < (cell - 15) / 10 + 0.5 * x).astype(int)
    terms = np.column_stack([cell[:, None] == np.arange(30), x == 1, x == 2]).astype(float)
    nats = sm.Logit(y, terms).fit(disp=False).llf - sm.Logit(y, terms[:, :30]).fit(disp=False).llf
    expected = (nats * (3000 - 30) / 3000 - 1) / (3000 * math.log(2))
    assert common_net_gain(cells_from([cell], y, 2), [x]) == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("is_measured", [False, True])
def test_equal_causes_get_like_net_gains_and_no_plain_gain_is_shown(is_measured):
    X, y, causes = workloads.long_workload(is_measured, rows=4000, columns=200, n_causes=25)
    result = dsel.select(X, y)
    steps = [step for step in result.steps if step.features[0] in causes]
    gains = np.array([step.net_gain for step in steps])
    assert len(steps) == 25
    assert np.median(gains) / 2.5 < gains.min() < gains.max() < 2.5 * np.median(gains)

    inflated = max(steps, key=lambda step: step.gain)
    assert inflated.gain > 2.5 * np.median(gains)
    for shown in (str(result), result._repr_html_()):
        assert f"{inflated.net_gain:.4f}" in shown
        assert f"{inflated.gain:.4f}" not in shown
        assert "confidence</th>" not in shown
    assert "confidence" not in str(result)
    assert [bar.get_width() for bar in result.plot().axes[0].patches] == pytest.approx(
        [step.net_gain for step in result.steps]
    )


def test_matched_pairs_gain_what_the_conditional_likelihood_does():
    case_is_exposed = np.arange(200) < 150
    x = np.column_stack([case_is_exposed, ~case_is_exposed]).ravel()
    (step,) = dsel.select({"x": x}, [1, 0] * 200, groups=np.arange(400) // 2).steps
    nats = 150 * math.log(0.75 / 0.5) + 50 * math.log(0.25 / 0.5)
    assert step.net_gain == pytest.approx((nats - 1 / 2) / (400 * math.log(2)), rel=1e-3)


def test_a_pair_has_one_too():
    (step,) = dsel.select(*xor(), order=2).steps
    assert step.net_gain == pytest.approx(1, abs=0.02)


def test_the_papers_rule_prints_as_the_paper_does():
    result = dsel.select(*planted(), rule="paper", max_features=2)
    assert {(step.net_gain, step.effect, step.alternatives) for step in result.steps} == {(None, None, None)}
    assert f"{result.steps[1].gain:.4f}  {result.steps[1].k:.2f}" in str(result)
    assert "net gain" not in str(result)
