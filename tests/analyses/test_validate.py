"""Cross-validation, with the whole selection inside each fold."""

import json
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from tables import planted, xor

import dsel
from dsel._analyses import validate as driver
from dsel._analyses.folds import make_folds
from dsel._input.join.inputs import join_inputs
from dsel._input.join.study import make_study
from dsel._input.reading import read_input
from dsel._options import Options

pytestmark = pytest.mark.filterwarnings("error")

X, y = planted()


def test_causes_predict_and_are_picked_every_time():
    validation = dsel.validate(X, y)
    assert validation.metrics["auc"] > 0.9
    assert validation.metrics["auc"] == pytest.approx(np.mean([fold["auc"] for fold in validation.fold_metrics]))
    assert validation.baseline == pytest.approx({"auc": 0.5, "accuracy": 0.51}, abs=0.001)
    assert list(validation.frequency.items())[:3] == [("x3", 1), ("x17", 1), ("x30", 1)]
    assert f"the AUC is {validation.metrics['auc']:.3f}, against 0.500" in str(validation)
    assert dsel.validate(X, y, **validation.settings).to_dict() == validation.to_dict()
    assert pickle.loads(pickle.dumps(validation)).to_dict() == validation.to_dict()


def test_noise_does_not_predict_although_columns_are_picked():
    random = np.random.default_rng(0)
    options = {"rule": "paper", "max_features": 4, "n_draws": 8}
    noise = random.integers(3, size=(120, 3000), dtype=np.uint8)
    checks = [dsel.validate(noise, random.permutation(120) % 2, **options) for _ in range(4)]
    assert all(len(picks) == 4 for check in checks for picks in check.fold_picks)
    assert np.mean([check.metrics["auc"] for check in checks]) == pytest.approx(0.5, abs=0.08)


def test_each_fold_selects_as_select_does_on_the_other_rows():
    frame = pd.DataFrame(X[:, :20]).add_prefix("g").assign(age=np.random.default_rng(0).normal(y, 3))
    target = np.where(np.arange(600) % 7 == 0, np.nan, y)
    options = Options()
    study = make_study(join_inputs(read_input(frame, target, options), target, options), options)
    fold_of_row = make_folds(study, 3, seed=0).fold_of_row
    validation = dsel.validate(frame, target, folds=3, rule="paper", max_features=5)
    for fold, picks in enumerate(validation.fold_picks):
        rows = study.rows[fold_of_row != fold]
        assert picks == dsel.select(frame.iloc[rows], target[rows], rule="paper", max_features=5).names
        assert y[rows].mean() == pytest.approx(y[study.rows].mean(), abs=0.005)


def test_the_baseline_has_the_covariates():
    validation = dsel.validate(X, y, include=[3], folds=3)
    assert 0.7 < validation.baseline["auc"] < validation.metrics["auc"] - 0.05
    assert "x3" not in validation.frequency
    assert "with the covariates alone" in str(validation)


def test_a_measured_target_many_classes_and_a_pair():
    score = X[:, 5] + np.random.default_rng(0).normal(0, 0.8, 600)
    measured = dsel.validate(X, score, folds=3)
    assert measured.metrics == pytest.approx({"r2": 0.51}, abs=0.06)
    assert measured.baseline == pytest.approx({"r2": 0}, abs=0.02)
    with pytest.warns(dsel.StudyWarning, match="copy of the class"):
        assert dsel.validate(X, X[:, 5], folds=3).metrics == {"accuracy": 1}
    assert list(dsel.validate(X, score, folds=3, target_bins=2).metrics) == ["auc", "accuracy"]
    assert dsel.validate(*xor(), folds=3, order=2).metrics["auc"] == 1


@pytest.mark.parametrize("class_is_the_subjects", [False, True])
def test_a_group_is_held_out_whole(monkeypatch, class_is_the_subjects):
    held_out = []
    score_fold = driver.score_fold
    monkeypatch.setattr(driver, "score_fold", lambda *given: held_out.append(given[2]) or score_fold(*given))
    subject = np.random.default_rng(0).permutation(600) // 6
    dsel.validate(X, subject % 2 if class_is_the_subjects else y, groups=subject, folds=4)
    assert np.sum(held_out[::2], axis=0).tolist() == [1] * 600
    assert all(set(subject[rows]).isdisjoint(subject[~rows]) for rows in held_out)


def test_with_no_pick_it_is_the_baseline():
    validation = dsel.validate(X, np.arange(600) % 2, alpha=0.01, folds=2)
    assert (validation.metrics, validation.frequency) == (validation.baseline, {})
    assert "No fold picked any column" in validation.to_html()


@pytest.mark.parametrize(
    ("target", "options", "message"),
    [
        (y, {"folds": 1}, "folds must be a whole number of at least 2"),
        (np.arange(600) < 3, {}, "folds=5 is too many for the 3 rows whose target is True; use at most 3"),
        (y, {"groups": np.arange(600) % 3}, "needs 5 groups, but there are 3"),
        (np.arange(600) < 60, {"groups": np.arange(600) // 60}, "each class must occur in several groups"),
        (np.append(np.arange(599) / 7, np.inf), {}, "infinite values"),
    ],
)
def test_refusals(target, options, message):
    with pytest.raises(ValueError, match=message):
        dsel.validate(X, target, **options)


def test_it_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn", None)
    with pytest.raises(ImportError, match=r"\.\[sklearn\]"):
        dsel.validate(X, y)


def test_the_command(cli, tmp_path):
    np.savez(tmp_path / "t.npz", X=X, y=y)
    status, out, err = cli("validate", tmp_path / "t.npz", "--folds", 3, "--include", "x3", "--json")
    report = json.loads(out)
    assert status == 0
    assert "Fold 3 of 3 picked 2 columns." in err
    assert report["metrics"] == dsel.validate(X, y, **report["settings"]).metrics
    assert report["frequency"] == {"x17": 1, "x30": 1}
