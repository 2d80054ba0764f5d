"""In merged cells, the product test finds a column that acts only together with a pick."""

import numpy as np
import pytest
import workloads
from scipy import stats
from tables import assert_same

import dsel
from dsel._options import Options
from dsel._problem.prepare import prepare
from dsel._rule.given import given_picks
from dsel._rule.products import product_pass


def late_partner(is_measured=False):
    return workloads.late_partner(np.random.default_rng(1), is_measured, columns=150, n_others=6)


@pytest.mark.parametrize("is_measured", [False, True])
def test_the_partner_of_a_late_pick_is_found_and_kept(is_measured):
    X, y, causes, partner = late_partner(is_measured)
    result = dsel.select(X, y)
    assert set(result.features) == {*causes, partner}
    last = result.steps[-1]
    assert (last.features, last.test, last.merged, last.p_value < 1e-6) == ((partner,), "product", True, True)
    assert last.p_nominal < last.p_value
    assert "a product is an effect that depends on" in result.to_html()
    assert last.partner == result.steps[-2].features[0]
    assert f"The effect of {last.names[0]!r} depends on {result.steps[-2].names[0]!r}" in str(result)
    assert last.net_gain > result.steps[-2].net_gain / 2  # in merged cells alone, it would show no gain
    assert last.alternatives.features[0] == partner
    assert last.effect.comparisons == [f"per unit, where x{last.partner} is {level}" for level in range(3)]
    assert last.effect.high[0] < last.effect.estimate[1] < last.effect.low[2]


def test_min_k_applies_to_a_product_too():
    X, y, causes, partner = late_partner()
    (step,) = dsel.select(X, y, include=sorted(causes)).steps
    assert (step.features, step.test) == ((partner,), "product")
    result = dsel.select(X, y, include=sorted(causes), min_k=step.k + 0.01)
    assert (result.steps, result.stop_reason) == ([], dsel.StopReason.MIN_K)


@pytest.mark.slow
def test_the_same_picks_on_every_backend(put):
    X, y, _, _ = late_partner()
    expected = dsel.select(X, y)
    assert expected.steps[-1].test == "product"
    assert_same(dsel.select(put(X), y), expected)


def test_missing_values_do_not_hide_a_product():
    X, y, _, partner = late_partner()
    with_gaps = np.where(np.random.default_rng(0).random(X.shape) < 0.03, np.nan, X)
    assert dsel.select(with_gaps, y).steps[-1].features == (partner,)


def test_measurements_and_several_classes():
    random = np.random.default_rng(0)
    X = random.normal(size=(2000, 30))
    risks = np.column_stack([X[:, :3].sum(axis=1), X[:, 3] + X[:, 4] * (0.5 + X[:, 9]), np.zeros(2000)])
    (step,) = dsel.select(X, np.argmax(risks + random.gumbel(size=risks.shape), axis=1), include=range(5)).steps
    assert (step.features, step.partner) == ((9,), 4)


@pytest.mark.parametrize("kind", ["rare class", "uneven scatter", "picks interact"])
def test_z_is_no_wider_than_normal_where_nothing_is_to_find(kind):
    random = np.random.default_rng(0)
    a, b = random.binomial(2, 0.4, (2, 1500))
    noise = random.binomial(2, 0.02 if kind == "rare class" else 0.4, (1500, 600))
    if kind == "rare class":
        y = a + b + random.logistic(size=1500) > 5
    elif kind == "uneven scatter":  # it grows with the size of a's term, and its mean hardly does
        y = 0.1 * a + b + (0.3 + np.abs(a - 0.8)) * random.normal(size=1500)
    else:  # and every other column is a poor copy of b
        y = a + b + 2 * (a - 0.8) * (b - 0.8) + random.logistic(size=1500) > 1.6
        noise = np.where(random.random(noise.shape) < 0.6, b[:, None], noise)
    problem = prepare(np.column_stack([a, b, noise]), y, Options(include=[0, 1]))
    engine = problem.engine
    picks = problem.first_state().picks
    with_a = product_pass(engine, given_picks(engine, picks, picks.in_use), picks.trend[:1])
    z = engine.score(with_a, problem.eligible([0, 1])).by_column["z"][2:]
    assert np.sum(z > 2) <= stats.binom.isf(0.001, len(z), 2 * stats.norm.sf(2))
    assert z.max() < 4.3  # which 600 normal values pass one time in a hundred
    assert np.mean(z**2) > 0.5


def test_rows_in_groups_get_no_product_test():
    X, y, _, _ = late_partner()
    result = dsel.select(X, y, groups=np.arange(len(y)) // 500)
    assert result.steps[-1].merged
    assert "product" not in [step.test for step in result.steps]
