"""The checks of the study: how often they warn of clean tables and of flawed ones, and what they cost.

python benchmarks/studies.py clean flawed missing cost
"""

import argparse
import collections
import functools
import tempfile
import time
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from measure import header, row
from on_disk import write_genotypes
from scipy.stats import binomtest
from workloads import RUN, genotypes, linked, screen_workload

import dsel
from dsel._checks.registry import run_checks
from dsel._problem import problem


def class_of(random, X):
    """A class that depends on up to three columns in random places. In a quarter of the tables it depends on none."""
    ranks = pd.DataFrame(X).rank().to_numpy()
    causes = random.choice(X.shape[1], min(random.integers(4), X.shape[1]), replace=False)
    scores = np.nan_to_num(
        (ranks - np.nanmean(ranks, axis=0))[:, causes] / (np.nanstd(ranks[:, causes], axis=0) + 1e-9)
    )
    risk = scores @ random.uniform(-1.5, 1.5, len(causes))
    kind = random.integers(3)
    if kind == 0:
        return risk + random.normal(size=len(X))
    latent = risk + random.logistic(size=len(X))
    return np.digitize(latent, np.quantile(latent, [random.uniform(0.5, 0.85)] if kind == 1 else [0.3, 0.7]))


def size(random):
    return random.choice([60, 200, 1000]), random.choice([8, 30, 300])


def plain_genotypes(random):
    n_rows, n_columns = size(random)
    return genotypes(random, n_rows, random.uniform(0.02, 0.5, n_columns)).astype(float)


def measurements(random):
    """They share a factor, and a third are skewed."""
    n_rows, n_columns = size(random)
    X = random.normal(size=(n_rows, n_columns)) + random.uniform(0, 1.5) * random.normal(size=(n_rows, 1))
    X[:, ::3] = np.exp(X[:, ::3])
    return X.round(2)


def answers(random):
    n_rows, n_columns = size(random)
    latent = random.normal(size=(n_rows, n_columns)) + random.uniform(0, 2) * random.normal(size=(n_rows, 1))
    return np.digitize(latent, [-2, -0.7, 0.7, 2]) + 1.0


def counts(random, depth=None):
    """Negative binomial counts. The depth of a sample varies, but not with the class."""
    n_rows, n_columns = size(random) if depth is None else (len(depth), 60)
    means = random.lognormal(random.uniform(-1, 5), 1.2, n_columns)
    relative = random.poisson(means * random.gamma(3, 1 / 3, (n_rows, n_columns)))
    depth = random.lognormal(0, 0.3, n_rows) if depth is None else depth
    return random.poisson(relative * depth[:, None]).astype(float), relative.astype(float)


def with_class(make):
    def table(random):
        X = make(random)
        return X, class_of(random, X)

    return table


def any_kind(random):
    return [plain_genotypes, measurements, answers][random.integers(3)](random)


def table_of_counts(random):
    X, relative = counts(random)
    return X, class_of(random, relative)


def sorted_by_class(random):
    X, y = with_class(any_kind)(random)
    order = np.argsort(y, stable=True)
    return X[order], y[order]


def sorted_by_column(random):
    X, y = with_class(any_kind)(random)
    closeness = np.abs((y - y.mean()) @ X) / (X.std(axis=0) + 1e-9)
    order = np.argsort(X[:, closeness.argmax()], stable=True)
    return X[order], y[order]


def missing_at_random(random):
    X, y = with_class(any_kind)(random)
    return np.where(random.random(X.shape) < random.uniform(0.02, 0.3), np.nan, X), y


CLEAN = {
    "Genotypes": with_class(plain_genotypes),
    "Linked genotypes": lambda random: linked(random, 500, 3, 0.8, columns=random.choice([30, 300]))[:2],
    "Measurements": with_class(measurements),
    "Answers from 1 to 5": with_class(answers),
    "Counts": table_of_counts,
    "Two columns": with_class(lambda random: any_kind(random)[:, :2]),
    "Sorted by class": sorted_by_class,
    "Sorted by the best column": sorted_by_column,
    "Values missing at random": missing_at_random,
}


def random_walks(random):
    return random.normal(size=(400, 8)).cumsum(axis=0), (random.random(400) < 0.1).cumsum() % 2


def deeper_class(random):
    y = random.permutation(80) % 2
    return counts(random, depth=random.lognormal(0, 0.3, 80) * (1 + y))[0], y


def coded_target(random):
    X = random.integers(5, size=(300, 8))
    return X, np.where(random.random(300) < 0.05, 888, random.normal(50, 10, 300))


FLAWED = {
    "Random walks and a slow class": (random_walks, "Neighbouring rows"),
    "One class was sequenced twice as deeply": (deeper_class, "totals differ"),
    "888 in 5% of a measured target": (coded_target, "888"),
}


def share(n_hits, n_runs):
    low, high = binomtest(n_hits, n_runs).proportion_ci(method="wilson")
    return f"{n_hits / n_runs:.1%} ({low:.1%} to {high:.1%})"


def clean(n_runs, seed):
    header("Clean tables", "Selections with a warning", "Screens with a warning", "Their first words")
    for title, make in CLEAN.items():
        openings = collections.Counter()
        n_warned = collections.Counter()
        for run in range(n_runs):
            X, y = make(np.random.default_rng([seed, run]))
            for analysis in (dsel.select, dsel.screen):
                sentences = analysis(X, y).warnings
                n_warned[analysis] += bool(sentences)
                openings.update(" ".join(sentence.split()[:3]) for sentence in sentences)
        row(title, share(n_warned[dsel.select], n_runs), share(n_warned[dsel.screen], n_runs), str(dict(openings)))


def flawed(n_runs, seed):
    header("Flawed tables", "Selections with the right warning")
    for title, (make, words) in FLAWED.items():
        results = (dsel.select(*make(np.random.default_rng([seed, run]))) for run in range(n_runs))
        row(title, share(sum(words in " ".join(result.warnings) for result in results), n_runs))


def failing_calls(random, n_causes):
    """Linked genotypes. A tenth of the columns, in random places, fail in a fifth of the cases; all fail in 1%."""
    X, y, causes = linked(random, 1000, n_causes, 0.8, columns=300)
    rates = 0.01 + 0.2 * np.outer(y, random.random(300) < 0.1)
    return np.where(random.random(X.shape) < rates, np.nan, X), y, causes


def missing(n_runs, seed):
    header("Causes", "missing_as", "Runs with a pick outside the causes' regions", "Regions found")
    for n_causes in (0, 3):
        for missing_as in ("level", "unknown"):
            n_false = 0
            n_found = 0
            for run in range(n_runs):
                X, y, causes = failing_calls(np.random.default_rng([seed, run]), n_causes)
                picks = dsel.select(X, y, missing_as=missing_as, max_features=8).features
                regions = set((picks // RUN).tolist())
                true_regions = {cause // RUN for cause in causes}
                n_false += bool(regions - true_regions)
                n_found += len(regions & true_regions)
            row(n_causes, missing_as, share(n_false, n_runs), f"{n_found / n_runs:.2f}")


def time_of_checks(work):
    """Give the seconds of one run, and those of the checks within it."""
    spent = []

    def timed_checks(evidence):
        began = time.perf_counter()
        notes = run_checks(evidence)
        spent.append(time.perf_counter() - began)
        return notes

    with mock.patch.object(problem, "run_checks", timed_checks):
        began = time.perf_counter()
        work()
        return time.perf_counter() - began, sum(spent)


def cost(n_runs, seed):
    header("Work", "Whole run", "Checks", "They add")
    X, y, _ = screen_workload()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "million.bed")
        write_genotypes(path, 1_000_000)
        works = {
            "Screen workload, Numba": (functools.partial(dsel.screen, X, y, backend="numba"), 9),
            "Screen workload, NumPy": (functools.partial(dsel.screen, X, y, backend="numpy"), 3),
            "Selection from the million-column .bed": (functools.partial(dsel.select, path), 1),
        }
        for title, (work, repeats) in works.items():
            whole, checks = np.median([time_of_checks(work) for _ in range(repeats)], axis=0)
            row(title, f"{whole:.2f} s", f"{1000 * checks:.0f} ms", f"{checks / (whole - checks):.1%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=["clean", "flawed", "missing", "cost"])
    parser.add_argument("--runs", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", dsel.StudyWarning)
    for part in arguments.parts:
        globals()[part](arguments.runs, arguments.seed)
