"""Measure how well the selected columns predict, on scikit-learn's copy of the Wisconsin breast-cancer table.

The selection is a stage of the pipeline, so cross-validation repeats it on the training rows of each fold. Selecting
once on all rows would let the test rows influence the picks, and the accuracy would look too good.
"""

from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from dsel.sklearn import DifferentialSetSelector

X, y = load_breast_cancer(return_X_y=True, as_frame=True)
pipeline = make_pipeline(DifferentialSetSelector(), StandardScaler(), LogisticRegression())
folds = cross_validate(pipeline, X, y, return_estimator=True)

for fitted_pipeline in folds["estimator"]:
    selector = fitted_pipeline[0]
    print(selector.result_.names)
print(f"accuracy: {folds['test_score'].mean():.2f}")
