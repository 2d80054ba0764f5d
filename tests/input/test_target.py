"""A target that is a measurement is cut into classes, and one that is an identifier is refused."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.datasets import load_diabetes, make_friedman1

import dsel
from dsel._input.join.measurements import look_measured
from dsel._rule.target import scores_of

RANDOM = np.random.default_rng(0)
X = RANDOM.integers(3, size=(400, 5))
MEASURED = 10 * X[:, 2] + RANDOM.normal(0, 4, 400)


def test_a_continuous_target_is_cut_at_its_quartiles():
    result = dsel.select(X, MEASURED)
    edges = np.sort(MEASURED)[[99, 199, 299]]
    tops = ", ".join(f"{edge:.6g}" for edge in edges)
    assert f"4 quantile classes: up to {tops}, and above" in result.notes[0]
    of_quartiles = dsel.select(X, np.searchsorted(edges, MEASURED))
    assert (result.steps[0].h, result.steps[0].sigma) == (of_quartiles.steps[0].h, of_quartiles.steps[0].sigma)
    assert dsel.select(X, MEASURED, target_bins=4).steps == of_quartiles.steps
    assert result.names == ["x2"]


@pytest.mark.parametrize(
    ("y", "target_bins", "n_classes", "note"),
    [
        (MEASURED, 7, 7, "7 quantile classes"),
        (MEASURED[:60], None, 2, "2 quantile classes"),
        (np.round(1000 * MEASURED), None, 4, "4 quantile classes"),
        (np.round(MEASURED), None, 4, "--target-as classes"),
        (np.round(MEASURED), 3, 3, "3 quantile classes"),
        (np.round(MEASURED / 10), 2, 2, "2 quantile classes"),
        (np.minimum(MEASURED, np.quantile(MEASURED, 0.2)), None, 2, "2 quantile classes"),
        (np.arange(400), 2, 2, "up to 199, and above"),
        (np.datetime64("2020-01-01") + np.round(50 * MEASURED).astype(int), 2, 2, "up to 2021-"),
        (np.arange(400) % 20, None, 20, "--target-as measurement"),
        (RANDOM.integers(3, size=400) / 2, None, 3, None),
    ],
)
def test_what_is_cut(y, target_bins, n_classes, note):
    screen = dsel.screen(X[: len(y)], y, target_bins=target_bins, n_permutations=1)
    assert screen.preparation.n_classes == n_classes
    assert [note in sentence for sentence in screen.notes] == ([True] if note else [])


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("y", RANDOM.permutation(400) + 1),
        ("y", np.sort(RANDOM.choice(10**6, 400, replace=False))),
        ("sample_id", RANDOM.choice(10**6, 400, replace=False)),
        ("y", [f"S{row}" for row in range(400)]),
    ],
)
def test_an_identifier_is_refused(name, values):
    with pytest.raises(ValueError, match="looks like an identifier"):
        dsel.select({"a": X[:, 0], name: values}, name)


def test_bad_target_bins_are_named():
    with pytest.raises(ValueError, match="target_bins cuts numbers, but y holds text"):
        dsel.select(X, np.array(["a", "b", "c"])[X[:, 0]], target_bins=2)
    with pytest.raises(ValueError, match="target_bins must be a whole number from 2 to 256; got 1"):
        dsel.select(X, MEASURED, target_bins=1)


@pytest.mark.parametrize("command", ["select", "screen", "rank"])
def test_the_flag(cli, tmp_path, command):
    pd.DataFrame(X).add_prefix("g").assign(y=np.round(MEASURED)).to_csv(tmp_path / "t.csv", index=False)
    report = json.loads(cli(command, tmp_path / "t.csv", "--target", "y", "--target-bins", 3, "--json")[1])
    assert report["preparation"]["n_classes"] == report["settings"]["target_bins"] == 3


def test_scikit_learns_regression_tables():
    picks = set(dsel.select(*make_friedman1(2000, 30, noise=1, random_state=0)).features)
    assert len(picks) >= 3
    assert picks <= set(range(5))
    diabetes = load_diabetes(return_X_y=True, as_frame=True)
    assert {"bmi", "s5", "bp"} <= set(dsel.select(*diabetes).names)
    assert {"bmi", "s5"} <= set(dsel.select(*diabetes, target_bins=4).names)


WHOLE = np.random.default_rng(1)


@pytest.mark.parametrize(
    ("values", "is_measured"),
    [
        pytest.param(WHOLE.integers(20, 66, 2000), True, id="ages"),
        pytest.param(WHOLE.integers(101, size=2000), True, id="per cent"),
        pytest.param(WHOLE.poisson(9, 2000), True, id="a count"),
        pytest.param(WHOLE.poisson(3, 2000), True, id="a small count"),
        pytest.param(WHOLE.negative_binomial(1, 0.2, 2000), True, id="a skewed count"),
        pytest.param(5 * WHOLE.integers(21, size=2000), True, id="steps of five"),
        pytest.param(WHOLE.integers(1, 27, 2000), False, id="letters"),
        pytest.param(WHOLE.integers(10, size=2000), False, id="digits"),
        pytest.param(np.arange(2000) % 100, False, id="a hundred balanced classes"),
        pytest.param(np.repeat(range(9), [46, 11, 10, 9, 6, 6, 4, 2, 2]), False, id="classes sorted by size"),
        pytest.param(np.repeat(range(19), [90, 20, 90, 8, 44, 14] * 3 + [20]), False, id="unequal classes"),
    ],
)
def test_whole_numbers_are_judged_by_their_shape(values, is_measured):
    notes = dsel.screen(np.arange(len(values))[:, None] % 2, values, n_permutations=1, n_draws=2).notes
    assert ("was taken as a measurement" in " ".join(notes)) == is_measured


@pytest.mark.parametrize(("highest", "spread"), [(10, 2), (30, 5), (30, 7)])
def test_a_bell_shaped_score_is_a_measurement_in_every_sample(highest, spread):
    for seed in range(10):
        scores = np.random.default_rng(seed).normal(highest / 2, spread, 1000).round().clip(0, highest)
        assert look_measured(*np.unique(scores, return_counts=True))


def test_classes_of_random_sizes_are_seldom_a_measurement():
    random = np.random.default_rng(0)
    sizes = [random.integers(20, 200, random.integers(17, 40)) for _ in range(300)]
    assert sum(look_measured(np.arange(len(counts)), counts) for counts in sizes) <= 3


def test_the_user_can_say_what_the_target_is(report, tmp_path):
    ages = 40 + X[:, 2] + np.arange(400) % 20
    frame = pd.DataFrame(X).add_prefix("g").assign(age=ages)
    frame.to_csv(tmp_path / "t.csv", index=False)
    n_ages = len(set(ages))
    assert dsel.screen(frame, "age").preparation.n_classes == 4
    assert dsel.screen(frame, "age", categorical="age").preparation.n_classes == n_ages
    assert dsel.screen(X, ages, target_as="classes").preparation.n_classes == n_ages
    assert dsel.screen(X, pd.Categorical(ages)).preparation.n_classes == n_ages
    assert len(report(tmp_path / "t.csv", "--target", "age", "--target-as", "classes")["classes"]) == n_ages
    assert dsel.screen(X, ages - 40, target_as="measurement", target_bins=3).preparation.n_classes == 3
    with pytest.raises(ValueError, match="target_as='measurement' needs numbers, but y holds text"):
        dsel.select(X, np.array(["a", "b", "c"])[X[:, 0]], target_as="measurement")
    with pytest.raises(ValueError, match="target_as must be one of"):
        dsel.select(X, ages, target_as="number")


def test_a_target_with_a_long_tail_gets_normal_scores():
    values = np.random.default_rng(0).lognormal(size=5000)
    expected = stats.norm.ppf((stats.rankdata(values) - 0.5) / 5000)
    np.testing.assert_allclose(scores_of(np, values, np.ones(5000, bool)), expected, atol=0.01)


def test_a_target_with_short_tails_keeps_its_own_scale():
    values = np.random.default_rng(0).uniform(size=5000) ** 2
    np.testing.assert_allclose(scores_of(np, values, np.ones(5000, bool)), stats.zscore(values), atol=1e-5)


def test_a_target_cannot_be_both_categorical_and_measured():
    table = {"x": np.arange(40) % 2, "score": np.arange(40) % 5}
    with pytest.raises(ValueError, match="omit one of the two"):
        dsel.select(table, "score", categorical=["score"], target_as="measurement")
