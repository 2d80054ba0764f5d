"""The net gain: what a pick gains beyond the shuffles."""

import math

import numpy as np
import pytest
import statsmodels.api as sm
import workloads
from tables import planted, xor

import dsel


@pytest.mark.parametrize("n_cells", [2, 40, 300, 1000])
def test_noise_gains_nothing_however_small_the_cells(n_cells):
    random = np.random.default_rng(n_cells)
    X = random.integers([n_cells, *[3] * 100], size=(3000, 101))
    screen = dsel.screen(X, random.integers(3, size=3000), given=[0], categorical=[0], n_draws=2)
    assert abs(screen.to_frame().gain.mean()) < 0.003  # with 300 cells, the fall in h is 0.3


def test_the_gain_of_a_trend_is_that_of_a_logistic_regression():
    random = np.random.default_rng(0)
    cell = random.integers(30, size=3000)
    x = random.integers(3, size=3000)
    y = (random.logistic(size=3000) < (cell - 15) / 10 + 0.5 * x).astype(int)
    terms = np.column_stack([cell[:, None] == np.arange(30), x]).astype(float)
    nats = sm.Logit(y, terms).fit(disp=False).llf - sm.Logit(y, terms[:, :30]).fit(disp=False).llf
    (step,) = dsel.select({"cell": cell, "x": x}, y, include="cell", categorical="cell").steps
    assert step.gain == step.net_gain == pytest.approx((nats - 1 / 2) / (3000 * math.log(2)), rel=0.05)
    assert step.k == pytest.approx(step.gain / (step.baseline[1] + step.sigma))
    assert step.confidence == pytest.approx(step.k**2 / (1 + step.k**2))


@pytest.mark.slow
@pytest.mark.parametrize("is_measured", [False, True])
def test_equal_causes_get_like_net_gains(is_measured):
    X, y, causes = workloads.long_workload(is_measured, rows=4000, columns=200, n_causes=25)
    result = dsel.select(X, y)
    steps = [step for step in result.steps if step.features[0] in causes]
    gains = np.array([step.net_gain for step in steps])
    assert len(steps) == 25
    assert np.median(gains) / 2.5 < gains.min() < gains.max() < 2.5 * np.median(gains)
    assert [step.gain for step in steps] == gains.tolist()
    for shown in (str(result), result._repr_html_()):
        assert f"{gains.max():.4f}" in shown
    assert [bar.get_width() for bar in result.plot().axes[0].patches] == pytest.approx(
        [step.net_gain for step in result.steps]
    )


def test_matched_pairs_gain_what_mcnemars_test_does():
    case_is_exposed = np.arange(200) < 150
    x = np.column_stack([case_is_exposed, ~case_is_exposed]).ravel()
    (step,) = dsel.select({"x": x}, [1, 0] * 200, groups=np.arange(400) // 2).steps
    chi_square = (150 - 50) ** 2 / 200
    assert step.net_gain == pytest.approx((chi_square - 1) / (2 * 400 * math.log(2)), rel=0.01)


def test_a_pair_has_one_too():
    (step,) = dsel.select(*xor(), order=2).steps
    assert step.net_gain == pytest.approx(1, abs=0.02)


def test_the_papers_rule_prints_as_the_paper_does():
    result = dsel.select(*planted(), rule="paper", max_features=2)
    assert {(step.net_gain, step.effect, step.alternatives) for step in result.steps} == {(None, None, None)}
    assert f"{result.steps[1].gain:.4f}  {result.steps[1].k:.2f}" in str(result)
    assert "net gain" not in str(result)
