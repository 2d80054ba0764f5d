"""A target that is a measurement is cut into classes, and one that is an identifier is refused."""

import json

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_diabetes, make_friedman1

import dsel

RANDOM = np.random.default_rng(0)
X = RANDOM.integers(3, size=(400, 5))
MEASURED = 10 * X[:, 2] + RANDOM.normal(0, 4, 400)


def test_a_continuous_target_is_cut_at_its_quartiles():
    result = dsel.select(X, MEASURED)
    edges = np.sort(MEASURED)[[99, 199, 299]]
    tops = ", ".join(f"{edge:.6g}" for edge in edges)
    assert f"4 quantile classes: up to {tops}, and above" in result.notes[0]
    assert result.steps == dsel.select(X, np.searchsorted(edges, MEASURED)).steps
    assert result.names == ["x2"]


@pytest.mark.parametrize(
    ("y", "target_bins", "n_classes", "note"),
    [
        (MEASURED, 7, 7, "7 quantile classes"),
        (MEASURED[:60], None, 2, "2 quantile classes"),
        (np.round(1000 * MEASURED), None, 4, "4 quantile classes"),
        (np.round(MEASURED), None, len(set(np.round(MEASURED))), "--target-bins"),
        (np.round(MEASURED), 3, 3, "3 quantile classes"),
        (np.round(MEASURED / 10), 2, 2, "2 quantile classes"),
        (np.minimum(MEASURED, np.quantile(MEASURED, 0.2)), None, 2, "2 quantile classes"),
        (np.arange(400), 2, 2, "up to 199, and above"),
        (np.datetime64("2020-01-01") + np.round(50 * MEASURED).astype(int), 2, 2, "up to 2021-"),
        (np.arange(400) % 20, None, 20, None),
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
    assert "--target-bins" in " ".join(dsel.select(*diabetes).notes)
    assert {"bmi", "s5"} <= set(dsel.select(*diabetes, target_bins=4).names)
