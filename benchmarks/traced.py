"""How often `dsel.jax.select` makes the picks of `dsel.select` among measurements: the table of docs/jax.md."""

import warnings
from typing import NamedTuple

import jax
import numpy as np
import workloads
from measure import header, row
from rates import summary

import dsel
import dsel.jax

MAX_FEATURES = 6
ROWS = 600  # with the columns, the shape of `workloads.curved_cause`, so that one compilation serves several cases
COLUMNS = 31


class Table(NamedTuple):
    X: np.ndarray
    y: np.ndarray


def as_target(values, target):
    """Cut a measurement at its median, unless the target is to be measured."""
    return values if target == "measured" else values > np.median(values)


def curved_cause(random, target):
    X, y, _ = workloads.curved_cause(random)
    return Table(X, as_target(y, target))


def weak_causes(random, target):
    """Two trends and a U shape among normal columns. Each has a standard deviation of 0.16, beside noise with 1."""
    X = random.normal(size=(ROWS, COLUMNS))
    u_shape = np.abs(X[:, 2]) / np.abs(X[:, 2]).std()
    y = 0.16 * (X[:, 0] - X[:, 1] + u_shape) + random.normal(size=ROWS)
    return Table(X, as_target(y, target))


def correlated_causes(random, target):
    """Three causes of 0.3 each, among normal columns that are all correlated by 0.5."""
    X = (random.normal(size=(ROWS, 1)) + random.normal(size=(ROWS, COLUMNS))) / np.sqrt(2)
    y = 0.3 * X[:, :3].sum(axis=1) + random.normal(size=ROWS)
    return Table(X, as_target(y, target))


CASES = (curved_cause, weak_causes, correlated_causes)
N_RUNS = 40  # for each case and each target


def picks_agree(make_table, target, run):
    random = np.random.default_rng([run, *target.encode(), *make_table.__name__.encode()])
    X, y = make_table(random, target)
    X, y = random.permutation(X, axis=1).astype(np.float32), y.astype(np.float32)
    compiled = dsel.jax.select(jax.random.key(run), X, y, max_features=MAX_FEATURES)
    eager = dsel.select(X, y, seed=run, max_features=MAX_FEATURES)
    return compiled.features[: compiled.count].tolist() == eager.features.tolist()


if __name__ == "__main__":
    warnings.simplefilter("ignore", dsel.StudyWarning)
    header("Target", "Runs", "The same picks in the same order, %")
    for target in ("measured", "two classes"):
        agreements = [picks_agree(make_table, target, run) for make_table in CASES for run in range(N_RUNS)]
        row(target, len(agreements), summary(agreements))
