"""`dsel.jax.select` beside `dsel.select` among measurements: how often they pick alike, and the time of many runs."""

import argparse
import functools
import warnings
from typing import NamedTuple

import jax
import numpy as np
import workloads
from measure import add_parts, header, medians, row, seconds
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


def agreement():
    header("Target", "Runs", "The same picks in the same order, %")
    for target in ("measured", "two classes"):
        agreements = [picks_agree(make_table, target, run) for make_table in CASES for run in range(N_RUNS)]
        row(target, len(agreements), summary(agreements))


def masks():
    header("32 masked selections on 600 x 200", "First run", "Later runs, and their ratio", "The loop's picks")
    select = functools.partial(workloads.masked_selections, *workloads.small_table_of_floats())
    works = {"A loop over `dsel.select`": lambda: select(None), "One compiled program": lambda: select("jax")}
    first = {title: seconds(work) for title, work in works.items()}
    later = medians(works, repeats=3)
    loop_seconds, _ = later.values()
    expected = select(None)
    for title, work in works.items():
        n_same = sum(ours == theirs for ours, theirs in zip(work(), expected, strict=True))
        row(title, f"{first[title]:.1f} s", f"{later[title]:.2f} s, **{later[title] / loop_seconds:.2f}**", n_same)


if __name__ == "__main__":
    parts = {"agreement": agreement, "masks": masks}
    parser = argparse.ArgumentParser(description=__doc__)
    add_parts(parser, parts)
    warnings.simplefilter("ignore", dsel.StudyWarning)
    for name in parser.parse_args().parts:
        parts[name]()
