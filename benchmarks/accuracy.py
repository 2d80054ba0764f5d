"""Cross-validated accuracy of classifiers on 30 ranked columns. Each fold ranks on its own training rows.

The .mat tables are read from the folder that DSEL_TEST_DATA names, and left out if it is unset.
"""

import os
import warnings
from pathlib import Path

import numpy as np
import scipy.io
from measure import header, row
from sklearn.datasets import load_digits
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.feature_selection import SelectKBest
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import RepeatedStratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from dsel.sklearn import RankSelector

TOP = 30
SELECTORS = {name: RankSelector(top=TOP, criterion=name, n_draws=2) for name in ("blend", "jmi", "cmim", "mrmr")}
SELECTORS["`SelectKBest`"] = SelectKBest(k=TOP)
MODELS = ExtraTreesClassifier(50, random_state=0), make_pipeline(StandardScaler(), LogisticRegression())


def tables():
    for path in sorted(Path(os.environ["DSEL_TEST_DATA"]).glob("*.mat")) if "DSEL_TEST_DATA" in os.environ else ():
        arrays = scipy.io.loadmat(path)
        yield path.stem, arrays["X"], arrays["Y"].ravel()
    yield "digits", *load_digits(return_X_y=True)


def accuracy(selector, X, y):
    """The mean over both models, and over two rounds of five folds."""
    scores = []
    for train, test in RepeatedStratifiedKFold(n_splits=5, n_repeats=2, random_state=0).split(X, y):
        kept = selector.fit(X[train], y[train]).transform(X)
        scores += [model.fit(kept[train], y[train]).score(kept[test], y[test]) for model in MODELS]
    return np.mean(scores)


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # of constant columns, and of classes with fewer rows than folds
    header("Table", *SELECTORS)
    found = []
    for name, X, y in tables():
        found.append([accuracy(selector, X, y) for selector in SELECTORS.values()])
        row(f"{name}, {X.shape[0]:,} x {X.shape[1]:,}", *(f"{score:.3f}" for score in found[-1]))
    row("Mean", *(f"{score:.3f}" for score in np.mean(found, axis=0)))
