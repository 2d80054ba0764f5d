"""How well a regression on some terms predicts the rows of a fold. scikit-learn fits it and scores it."""

import math
import warnings
from typing import Any

import numpy as np

from dsel._typing import BoolArray, FloatArray, HostArray

MAX_ITERATIONS = 1000  # scikit-learn's 100 are too few where the picks nearly separate the classes


def score_fold(terms: FloatArray, target: HostArray, is_held_out: BoolArray, n_classes: int | None) -> dict[str, float]:
    """Fit the terms (terms, rows) to the other rows, and give the metrics. A measured target has no `n_classes`."""
    from sklearn import metrics
    from sklearn.exceptions import ConvergenceWarning

    design = terms.T if len(terms) else np.zeros((len(target), 1))
    model = _model(has_terms=len(terms) > 0, is_measured=n_classes is None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # a rough fit is judged by the held-out rows like any other
        model.fit(design[~is_held_out], target[~is_held_out])

    observed = target[is_held_out]
    predicted = model.predict(design[is_held_out])
    if n_classes is None:
        return {"r2": float(metrics.r2_score(observed, predicted))}
    accuracy = float(metrics.accuracy_score(observed, predicted))
    if n_classes > 2:
        return {"accuracy": accuracy}
    auc = math.nan
    if len(np.unique(observed)) == 2:
        auc = float(metrics.roc_auc_score(observed, model.predict_proba(design[is_held_out])[:, 1]))
    return {"auc": auc, "accuracy": accuracy}


def _model(has_terms: bool, is_measured: bool) -> Any:
    """Give a regression with scikit-learn's usual light ridge, or else a model that predicts the same for every row."""
    from sklearn.dummy import DummyClassifier, DummyRegressor
    from sklearn.linear_model import LogisticRegression, Ridge
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    if not has_terms:
        return DummyRegressor() if is_measured else DummyClassifier()
    return make_pipeline(StandardScaler(), Ridge() if is_measured else LogisticRegression(max_iter=MAX_ITERATIONS))
