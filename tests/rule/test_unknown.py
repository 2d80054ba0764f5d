"""A missing value that is unknown is no evidence."""

import numpy as np
import pandas as pd
import pytest
from tables import assert_same, planted, xor

import dsel

X, y = planted(600, 12, causes=(3, 8))
random = np.random.default_rng(0)
IS_MISSING = random.random(X.shape) < 0.05
IS_MISSING[:, 5] = random.random(600) < 0.4 * y
CALLS = np.where(IS_MISSING, np.nan, X)
NOISE = random.normal(size=X.shape)


def column_of_kind(kind, column):
    values = CALLS[:, column]
    if kind == "text":
        return pd.Series(values).map({0: "red", 1: "green", 2: "blue"})
    return values + NOISE[:, column] if kind == "measured" else values


@pytest.mark.parametrize("kind", ["whole", "text", "measured"])
@pytest.mark.parametrize("options", [{}, {"include": "x3"}, {"categorical": "x0"}, {"groups": np.arange(600) // 6}])
def test_being_missing_explains_the_class_only_as_a_level(kind, options):
    table = {f"x{column}": column_of_kind(kind, column) for column in range(12)}
    if kind != "measured" and "categorical" in options:
        options = {"categorical": "x5"}
    elif "categorical" in options:
        options = {"bins": 8}
    assert "x5" in dsel.screen(table, y, top=3, missing_as="level", groups=options.get("groups")).names
    unknown = dsel.screen(table, y, groups=options.get("groups"))
    assert unknown.p_value[unknown.names.index("x5")] > 0.05
    assert sorted(dsel.select(table, y, **options).names) == ["x3", "x8"]


def test_the_gain_is_that_of_the_rows_with_a_value():
    ranking = dsel.rank(CALLS[:, [3]], y, missing_as="unknown")
    known = ~IS_MISSING[:, 3]
    assert ranking.score == pytest.approx(dsel.rank(X[known][:, [3]], y[known]).score * known.mean(), abs=1e-5)

    (step,) = dsel.select(CALLS[:, [3]], y, missing_as="unknown").steps
    (complete,) = dsel.select(X[known][:, [3]], y[known]).steps
    assert step.net_gain == pytest.approx(complete.net_gain * known.mean(), rel=1e-3)


def test_every_backend_agrees(put):
    options = {"missing_as": "unknown", "max_features": 2}
    assert_same(dsel.select(put(CALLS.astype(np.float32)), y, **options), dsel.select(CALLS, y, **options))


def test_p_values_stay_uniform_given_other_columns():
    """The columns are text, so that the tests of levels give their p. Each is missing in a third of the cases."""
    random = np.random.default_rng(1)
    levels = np.array(["a", "b", "c"], object)[random.choice(3, (600, 400), p=[0.6, 0.3, 0.1])]
    levels[random.random(levels.shape) < y[:, None] / 3] = None
    for given in ({}, {"covariates": X[:, [3, 8]]}):
        screen = dsel.screen(levels, y, missing_as="unknown", **given)
        assert screen.p_value.min() > 0.05
        assert np.mean(screen.p_nominal < 0.1) == pytest.approx(0.1, abs=0.05)


def test_a_pair_is_unknown_where_a_member_is():
    table, classes = xor(800, 60)
    table = table.astype(float)
    table[np.random.default_rng(0).random(800) < 0.8 * classes, 20] = np.nan
    assert sorted(dsel.select(table, classes, order=2, missing_as="unknown").names) == ["x2", "x7"]
    pairs = dsel.screen(table[:, 10:30], classes, order=2, missing_as="unknown")
    assert pairs.p_value.min() > 0.05


def test_an_effect_does_not_compare_the_missing_values():
    table = {"colour": column_of_kind("text", 3)}
    assert len(dsel.select(table, y, missing_as="level").steps[0].effect.comparisons) == 3
    assert dsel.select(table, y, missing_as="unknown").steps[0].effect.comparisons == ["green vs blue", "red vs blue"]
