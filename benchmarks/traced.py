"""How often `dsel.jax.select` finds causes and noise among measurements, beside `dsel.select`: for docs/jax.md."""

import argparse
import functools
import warnings
from typing import NamedTuple

import jax
import numpy as np
import workloads
from measure import header, row
from scipy.stats import binomtest

import dsel
import dsel.jax

MAX_FEATURES = 6
ROWS = 600  # with the columns, the shape of `workloads.curved_cause`, so that one compilation serves several cases
COLUMNS = 31


class Table(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    causes: tuple[int, ...] = ()  # the columns to be found
    included: tuple[int, ...] = ()


def as_target(values, target):
    """Cut a measurement at its median, unless the target is to be measured."""
    return values if target == "measured" else values > np.median(values)


def normal_noise(random, target):
    return Table(random.normal(size=(ROWS, COLUMNS)), as_target(random.normal(size=ROWS), target))


def awkward_noise(random, target):
    return Table(*workloads.awkward_columns(random, "log-normal" if target == "measured" else "rare", n_each=20))


def curved_cause(random, target):
    X, y, cause = workloads.curved_cause(random)
    return Table(X, as_target(y, target), causes=(cause,))


def confounder_included(random, target):
    return Table(*workloads.confounded(random, target == "measured"), included=(0,))


def confounder_to_find(random, target):
    return Table(*workloads.confounded(random, target == "measured"), causes=(0,))


def weak_causes(random, target):
    """Two trends and a U shape among normal columns. Each has a standard deviation of 0.16, beside noise with 1."""
    X = random.normal(size=(ROWS, COLUMNS))
    u_shape = np.abs(X[:, 2]) / np.abs(X[:, 2]).std()
    y = 0.16 * (X[:, 0] - X[:, 1] + u_shape) + random.normal(size=ROWS)
    return Table(X, as_target(y, target), causes=(0, 1, 2))


def correlated_causes(random, target):
    """Three causes of 0.3 each, among normal columns that are all correlated by 0.5."""
    X = (random.normal(size=(ROWS, 1)) + random.normal(size=(ROWS, COLUMNS))) / np.sqrt(2)
    y = 0.3 * X[:, :3].sum(axis=1) + random.normal(size=ROWS)
    return Table(X, as_target(y, target), causes=(0, 1, 2))


# "floats" is two classes, which `dsel.jax` gets as 0.0 and 1.0 without n_classes, and so takes as a measurement.
ALL_TARGETS = ("measured", "classes", "floats")
CASES = {
    normal_noise: (1000, ("measured",)),
    awkward_noise: (1000, ALL_TARGETS),
    curved_cause: (500, ("measured",)),
    confounder_included: (500, ALL_TARGETS),
    confounder_to_find: (300, ("measured",)),
    weak_causes: (300, ALL_TARGETS),
    correlated_causes: (200, ("measured",)),
}


def with_columns_shuffled(random, table):
    order = random.permutation(table.X.shape[1])
    new_place = np.argsort(order)
    causes, included = (tuple(new_place[list(columns)].tolist()) for columns in (table.causes, table.included))
    return Table(table.X[:, order].astype(np.float32), table.y, causes, included)


@functools.partial(jax.jit, static_argnames="n_classes")
def compiled_select(key, X, y, include, n_classes):
    return dsel.jax.select(key, X, y, n_classes=n_classes, max_features=MAX_FEATURES, include=include)


def traced_picks(table, target, seed):
    include = np.isin(np.arange(table.X.shape[1]), table.included)
    n_classes = 2 if target == "classes" else None
    selection = compiled_select(jax.random.key(seed), table.X, table.y.astype(np.float32), include, n_classes)
    return set(np.flatnonzero(selection.mask).tolist())


@functools.cache
def table_and_eager_picks(make_table, is_measured, run):
    """Both forms of two classes share their tables."""
    random = np.random.default_rng([run, is_measured, *make_table.__name__.encode()])
    table = with_columns_shuffled(random, make_table(random, "measured" if is_measured else "classes"))
    result = dsel.select(table.X, table.y, include=table.included, max_features=MAX_FEATURES, seed=run)
    return table, set(result.features.tolist())


def per_cent(outcomes):
    """Give the share of true outcomes, with its exact 95% interval."""
    if not outcomes:
        return ""
    low, high = binomtest(sum(outcomes), len(outcomes)).proportion_ci()
    return f"{100 * np.mean(outcomes):.1f} ({100 * low:.1f} to {100 * high:.1f})"


def measure_case(make_table, target, n_runs):
    has_other_pick = {"traced": [], "eager": []}
    is_found = {"traced": [], "eager": []}
    for run in range(n_runs):
        table, eager_picks = table_and_eager_picks(make_table, target == "measured", run)
        for driver, picks in {"traced": traced_picks(table, target, run), "eager": eager_picks}.items():
            has_other_pick[driver].append(bool(picks - {*table.causes, *table.included}))
            is_found[driver] += [cause in picks for cause in table.causes]
    shares = [per_cent(outcomes) for outcomes in (*has_other_pick.values(), *is_found.values())]
    row(make_table.__name__, target, f"{n_runs:,}", *shares)


if __name__ == "__main__":
    names = [make_table.__name__ for make_table in CASES]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=names, default=names)
    parser.add_argument("--share", type=float, default=1, help="of the runs, for a quick look")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", dsel.StudyWarning)
    header("Case", "Target", "Runs", "False pick, jit", "False pick, eager", "Causes found, jit", "Causes found, eager")
    for make_table, (n_runs, targets) in CASES.items():
        if make_table.__name__ in arguments.cases:
            for target in targets:
                measure_case(make_table, target, max(round(n_runs * arguments.share), 2))
            table_and_eager_picks.cache_clear()
