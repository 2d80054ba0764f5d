"""The selectors keep scikit-learn's conventions, and work in its pipelines."""

import dataclasses
import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_breast_cancer, load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks
from tables import planted

import dsel
from dsel._options import Options
from dsel.sklearn import DifferentialSetSelector, RankSelector


@pytest.mark.filterwarnings("ignore:No features were selected")
@parametrize_with_checks([DifferentialSetSelector(), RankSelector(top=2)])
def test_estimator_checks(estimator, check):
    check(estimator)


def test_parameters_are_those_of_select():
    assert DifferentialSetSelector().get_params() == dsel.select.__kwdefaults__
    assert RankSelector().get_params() == dsel.rank.__kwdefaults__
    option_names = [field.name for field in dataclasses.fields(Options)]
    assert list(inspect.signature(dsel.select).parameters) == ["X", "y", *option_names]


@pytest.mark.parametrize("output", ["pandas", "polars"])
def test_frames_keep_names_and_types(output):
    X, y = planted(causes=(30, 17, 3))
    frame = pd.DataFrame(X).add_prefix("g")
    frame["g17"] = np.array(["AA", "AG", "GG"])[X[:, 17]]  # one column of text among the numbers
    selector = DifferentialSetSelector().set_output(transform=output).fit(frame, y)
    selector = pickle.loads(pickle.dumps(selector))
    assert selector.features_.tolist() == [30, 17, 3]
    assert selector.result_.names == ["g30", "g17", "g3"]

    kept = selector.transform(frame)
    assert list(kept.columns) == ["g3", "g17", "g30"]
    assert list(kept["g17"]) == list(frame["g17"])


def test_grid_search():
    pipeline = Pipeline([("select", DifferentialSetSelector()), ("model", LogisticRegression())])
    X, y = planted()
    search = GridSearchCV(pipeline, {"select__max_features": [1, 3]}, cv=3).fit(X, y)
    assert search.best_params_ == {"select__max_features": 3}


@pytest.mark.parametrize("load", [load_breast_cancer, load_digits])
def test_bundled_tables_run(load):
    X, y = load(return_X_y=True, as_frame=True)
    result = dsel.select(X, y, max_features=6)
    assert result.preparation.binned
    h_at_start, _ = result.baseline
    assert result.steps[-1].h < h_at_start / 3


def test_scores_and_p_values_have_an_entry_for_each_column():
    X, y = planted()
    selector = DifferentialSetSelector(include=[0]).fit(X, y)
    steps = selector.result_.steps
    assert selector.scores_[[3, 17, 30]].tolist() == [step.net_gain for step in steps]
    assert np.flatnonzero(selector.scores_).tolist() == np.flatnonzero(selector.pvalues_ < 1).tolist() == [3, 17, 30]
    assert np.flatnonzero(np.isnan(selector.pvalues_)).tolist() == [0]

    untested = DifferentialSetSelector(rule="paper", max_features=1).fit(X, y)
    assert (untested.pvalues_, untested.scores_[3]) == (None, untested.result_.steps[0].gain)
    ranker = RankSelector(top=3).fit(X, y)
    assert ranker.scores_[ranker.features_].tolist() == ranker.result_.score.tolist()
    assert ranker.scores_.shape == (40,)
    assert not hasattr(RankSelector(), "scores_")
