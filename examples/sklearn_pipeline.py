"""A cross-validated pipeline on scikit-learn's copy of the Wisconsin breast-cancer table."""

from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from dsel.sklearn import DifferentialSetSelector

X, y = load_breast_cancer(return_X_y=True, as_frame=True)
pipeline = make_pipeline(DifferentialSetSelector(), StandardScaler(), LogisticRegression())
folds = cross_validate(pipeline, X, y, return_estimator=True)
for fitted in folds["estimator"]:
    print(fitted[0].result_.names)
print(f"accuracy: {folds['test_score'].mean():.2f}")
