"""Selection goes on after the exact cells have run out of rows."""

import csv
import dataclasses
import io
import json

import numpy as np
import pytest
import scipy.io
import workloads
from tables import assert_same

import dsel


@pytest.fixture(scope="module")
def linked():
    X, y, causes = workloads.linked(np.random.default_rng(0), 1500, 12, 0.8, columns=200)
    return X, y, causes, dsel.select(X, y)


def test_the_causes_are_found(linked):
    _, _, causes, result = linked
    assert len(causes & set(result.features)) >= 11
    assert len(result.features) <= 13
    assert (result.steps[0].merged, result.steps[-1].merged) == (False, True)


def test_the_same_picks_on_every_backend(put):
    X, y, _ = workloads.linked(np.random.default_rng(1), 400, 8, 1.3, columns=80)
    expected = dsel.select(X, y)
    assert expected.steps[-1].merged
    assert_same(dsel.select(put(X), y), expected)


def test_neither_the_seed_nor_the_order_of_the_rows_matters(linked):
    X, y, _, result = linked
    order = np.argsort(y)
    others = set(dsel.select(X[order], y[order], seed=1).features)
    assert len(others) == len(result.features)
    for step in result.steps:  # only a near tie may go the other way
        assert others & {*step.features, *step.near_ties}
    assert len(others - set(result.features)) <= 1


def test_several_classes_keep_noisy_copies_out():
    X, y, causes = workloads.four_classes(np.random.default_rng(0), rows=2000, n_causes=9, columns=30)
    picks = set(dsel.select(X, y).features)
    assert len(picks) >= 8
    assert picks <= causes


@pytest.mark.parametrize("n_covariates", [3, 10])
@pytest.mark.slow
def test_covariates_neither_hide_a_cause_nor_make_one(n_covariates):
    random, include, found, false = np.random.default_rng(0), range(n_covariates), 0, 0
    for seed in range(20):
        X, y, cause = workloads.with_covariates(random, 0.6 * (seed % 2), 2000, n_covariates, 40)
        picks = set(dsel.select(X, y, include=include, seed=seed).features[n_covariates:])
        found += seed % 2 and cause in picks
        false += bool(picks - {cause})
    assert found >= 9
    assert false <= 4  # at a true rate of 5%, more has a chance of 0.3%


def test_an_interaction_survives_a_long_selection():
    random = np.random.default_rng(0)
    X = random.integers(2, size=(1500, 30))
    risk = 2.5 * (X[:, 0] - 0.5) + 3 * ((X[:, 0] ^ X[:, 1]) - 0.5) + 1.3 * (X[:, 2:15] - 0.5).sum(axis=1)
    result = dsel.select(X, random.logistic(size=1500) < risk)
    assert result.steps[-1].merged
    assert {0, 1} <= set(result.features)


def test_a_screen_given_many_columns(linked):
    X, y, causes, _ = linked
    last, *given = sorted(causes)
    table = dsel.screen(X, y, given=given)
    assert (table.subsets[0, 0], table.p_value[0] < 0.01) == (last, True)
    assert set(table.subsets[table.p_value <= 0.05, 0] // workloads.RUN) == {last // workloads.RUN}
    assert table.merged
    assert table.to_dict()["merged"]
    assert "in merged cells" in str(table)


def test_every_output_marks_merged_steps(linked, cli, tmp_path):
    X, y, _, result = linked
    flags = [step.merged for step in result.steps]
    result = dataclasses.replace(result, steps=[dataclasses.replace(step, net_gain=None) for step in result.steps])
    lines = str(result).splitlines()[5 : 5 + len(flags)]  # without net gains, as version 0.2 saved it
    assert [line.replace("(dropped)", "").split()[2:4] for line in lines] == [
        ["merged" if step.merged else "exact", f"{step.baseline[0]:.4f}"] for step in result.steps
    ]
    np.savez(tmp_path / "t.npz", X=X, y=y)
    assert [step["merged"] for step in json.loads(cli("select", tmp_path / "t.npz", "--json")[1])["steps"]] == flags
    cli("select", tmp_path / "t.npz", "-o", tmp_path / "t.csv")
    assert [row["merged"] == "True" for row in csv.DictReader(io.StringIO((tmp_path / "t.csv").read_text()))] == flags
    falls = [line.get_xydata() for line in result.plot().axes[0].lines if line.get_gid() == "fall"]
    assert [fall[0].tolist() for fall in falls] == [  # each starts at its own baseline, and at a point only if exact
        [number + 0.5 * step.merged, step.baseline[0]] for number, step in enumerate(result.steps)
    ]


@pytest.mark.slow
def test_cells_with_fewer_rows_than_classes_are_merged(public_data):
    arrays = scipy.io.loadmat(public_data / "COIL20.mat")
    result = dsel.select(arrays["X"][:, ::16], arrays["Y"].ravel().astype(str), max_features=9, n_draws=2)
    assert result.stop_reason == dsel.StopReason.MAX_FEATURES
    assert all(step.merged for step in result.steps[5:])
