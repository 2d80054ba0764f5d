"""`fdr` and `min_features`."""

import functools
import json

import jax
import numpy as np
import pandas as pd
import pytest
import workloads
from tables import assert_same, planted

import dsel
import dsel.jax
from dsel.sklearn import DifferentialSetSelector


def weak_causes(seed, rows=600, columns=300, n_causes=25, beta=0.17):
    return workloads.weak_causes(np.random.default_rng(seed), True, rows, columns, n_causes, beta)


def with_a_dropped_pick():
    a = np.array([0, 0, 1, 1] * 100)
    b = np.array([0, 1, 0, 1] * 100)
    return np.column_stack([a, b, np.append((a + b)[:360], [1] * 40)]), a + b


@pytest.mark.slow
def test_a_rate_finds_more_and_holds():
    by_default, found, false_shares = [], [], []
    for seed in range(25):
        X, y, causes = weak_causes(seed)
        by_default.append(len(dsel.select(X, y).features))
        is_cause = np.isin(dsel.select(X, y, fdr=0.2).features, causes)
        found.append(is_cause.sum())
        false_shares.append(np.sum(~is_cause) / max(len(is_cause), 1))
    assert np.mean(found) > 1.6 * np.mean(by_default)
    assert 0.08 < np.mean(false_shares) < 0.24


@pytest.mark.slow
def test_the_noise_does_not_run_away_in_few_rows():
    false_shares = []
    for seed in range(25):
        X, y, causes = weak_causes(seed, rows=150, columns=1500, n_causes=10, beta=1)
        false_shares.append(np.mean(~np.isin(dsel.select(X, y, fdr=0.3, seed=seed).features, causes)))
    assert np.mean(false_shares) < 0.3 + 3 * 0.03  # three standard errors


@pytest.mark.slow
@pytest.mark.parametrize(("fdr", "fewest", "most"), [(0.005, 0, 4), (0.2, 35, 65)])
def test_pure_noise_gives_a_pick_at_the_rate_and_not_at_alpha(fdr, fewest, most):
    random = np.random.default_rng(0)
    runs = [dsel.select(random.integers(3, size=(60, 10)), np.arange(60) % 2, fdr=fdr, n_draws=2) for _ in range(300)]
    assert fewest <= sum(bool(result.steps) for result in runs) <= most


def test_the_result_says_that_the_picks_are_not_each_safe():
    X, y, _ = weak_causes(0)
    result = dsel.select(X, y, fdr=0.2)
    assert max(step.p_value for step in result.steps) > 0.05
    for text in (str(result), result.to_html(), json.dumps(result.to_dict())):
        assert "not each safe at alpha" in text
    assert dsel.select(X, y, **result.settings) == result
    assert "not each safe" not in str(dsel.select(X, y))


def test_the_command_the_selector_and_validate_take_both(cli, tmp_path):
    X, y, _ = weak_causes(0, columns=40, n_causes=12, beta=0.12)
    expected = dsel.select(X, y, fdr=0.2, min_features=20)
    assert 0 < sum(step.untested for step in expected.steps) < 20
    pd.DataFrame(X).add_prefix("x").assign(y=y).to_csv(tmp_path / "t.csv", index=False)
    _, out, _ = cli("select", tmp_path / "t.csv", "--target", "y", "--fdr", "0.2", "--min-features", "20", "--json")
    assert json.loads(out)["features"] == expected.names

    selector = DifferentialSetSelector(fdr=0.2, min_features=20).fit(X, y)
    assert selector.features_.tolist() == expected.features.tolist()
    assert np.isnan(selector.pvalues_[expected.features[-1]])
    assert {len(picks) for picks in dsel.validate(X, y, folds=2, fdr=0.2, min_features=20).fold_picks} == {20}


@pytest.mark.slow
def test_jax_makes_the_same_picks_at_once_and_step_by_step():
    X, y, _ = weak_causes(0, columns=40, n_causes=12, beta=0.12)
    expected = dsel.select(X, y, fdr=0.2, min_features=20)
    options = {"n_levels": 3, "max_features": 22, "fdr": 0.2, "min_features": 20}
    state = dsel.jax.init(jax.random.key(0), X, y, **options)
    while state.stop_reason == dsel.StopReason.RUNNING:
        state = dsel.jax.step(state, X, y)
    at_once = jax.jit(functools.partial(dsel.jax.select, **options))(jax.random.key(0), X, y)
    for selection in (at_once, dsel.jax.finish(state, y)):
        assert selection.features.tolist() == [*expected.features, -1, -1]
        assert selection.untested.tolist()[:20] == expected.to_frame().query("not dropped").untested.tolist()
        assert np.all(selection.p_value[selection.untested] == 1)


def test_untested_picks_follow_the_tested_ones_and_change_none():
    X, y = planted()
    plain = dsel.select(X, y)
    result = dsel.select(X, y, min_features=7)
    n_tested = len(plain.steps)
    assert result.steps[:n_tested] == plain.steps
    assert result.stop_reason == plain.stop_reason
    assert len(set(result.features)) == 7
    assert [(step.untested, step.p_value, step.p_nominal) for step in result.steps[n_tested:]] == [
        (True, None, None)
    ] * 4
    assert result.features[n_tested] == dsel.screen(X, y, given=plain.features).subsets[0, 0]
    assert str(result).count("(untested)") == 8  # in the table, and in the answer
    assert "may well be noise" in result.to_html()
    assert_same(dsel.select(X, y, min_features=2), plain)


@pytest.mark.parametrize("rule", ["calibrated", "paper"])
def test_it_goes_on_once_the_class_is_determined(rule):
    X, _ = planted()
    result = dsel.select(X, X[:, 3], rule=rule, min_features=4)
    assert [step.untested for step in result.steps] == [False, True, True, True]
    assert result.stop_reason == dsel.StopReason.CLASS_DETERMINED
    assert "(untested)" in str(result)


def test_a_dropped_pick_may_come_back():
    result = dsel.select(*with_a_dropped_pick(), min_features=3)
    assert (result.features[-1], len(result.features), result.dropped) == (2, 3, [])
    assert [step.untested for step in result.steps] == [False, False, True]


@pytest.mark.slow
def test_a_dropped_pick_may_come_back_in_jax():
    X, y = with_a_dropped_pick()
    selection = dsel.jax.select(jax.random.key(0), X, y, n_levels=3, n_classes=3, max_features=3, min_features=3)
    assert (selection.features[-1], selection.untested.tolist()) == (2, [False, False, True])
    assert not selection.dropped.any()


def test_included_columns_count_and_covariates_do_not():
    X, y = planted(causes=())
    selector = DifferentialSetSelector(min_features=3, include=[0], covariates=np.arange(600) % 2)
    assert selector.fit_transform(X, y).shape == (600, 3)


def test_a_selector_that_selects_nothing_says_what_to_do():
    with pytest.warns(UserWarning, match="Set min_features"):
        DifferentialSetSelector().fit(np.eye(2, dtype=int)[np.arange(40) % 2], np.arange(40) // 20)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fdr": 0.1, "rule": "paper"}, "paper's rule makes none"),
        ({"fdr": 0.1, "order": 2}, "leave out fdr or order"),
        ({"fdr": 10}, "between 0 and 1"),
        ({"fdr": 1e-9}, "use a larger fdr"),
        ({"min_features": 4, "max_features": 3}, "above max_features"),
        ({"min_features": 3, "max_features": 3, "covariates": np.arange(600) % 2}, "counts the covariates"),
        ({"min_features": 40, "exclude": [0]}, "above the 39 usable columns"),
        ({"min_features": 1.5}, "whole number"),
    ],
)
def test_what_cannot_be_honoured_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        dsel.select(*planted(), **options)
