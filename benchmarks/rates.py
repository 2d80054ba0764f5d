"""How often the default rule selects noise, and how often it is exactly right: the tables of docs/trust.md."""

import argparse
import functools
import multiprocessing
import os

import numpy as np
from measure import header, row
from scipy.stats import binomtest
from workloads import paper_case

import dsel

ROWS = 200
CLASSES = {"50/50": [0.5, 0.5], "95/5": [0.95, 0.05], "5 equal": [0.2] * 5}


def noise_is_selected(columns, classes, order, seed):
    """A third of the columns are rare (3% ones), one in a hundred (two at least) has 50 levels, the rest are coins."""
    random = np.random.default_rng([columns, list(CLASSES).index(classes), order, seed])
    X = (random.random((ROWS, columns)) < np.where(np.arange(columns) % 3, 0.5, 0.03)).astype(np.uint8)
    many = max(columns // 100, 2)
    X[:, -many:] = random.integers(50, size=(ROWS, many))
    shares = CLASSES[classes]
    y = random.permutation(np.repeat(np.arange(len(shares)), np.round(np.multiply(shares, ROWS)).astype(int)))
    return bool(dsel.select(X, y, order=order, categorical=range(columns - many, columns), seed=seed).steps)


def paper_picks(rows, more_noise, seed):
    random = np.random.default_rng([rows, more_noise, seed])
    X, y, causes = paper_case(random, rows, 3 + more_noise)
    picks = set(dsel.select(X, y, seed=seed).features)
    return picks == causes, bool(picks - causes)


def rate(outcomes):
    low, high = binomtest(sum(outcomes), len(outcomes)).proportion_ci()
    return f"{100 * np.mean(outcomes):.1f} ({100 * low:.1f} to {100 * high:.1f})"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    seeds = range(parser.parse_args().runs)
    os.environ["OMP_NUM_THREADS"] = "1"  # a process for each core instead
    with multiprocessing.get_context("spawn").Pool() as pool:
        header("Rows", "Noise columns", "Exactly X1 and X2, %", "Any noise column, %")
        for rows, more_noise in ((50, 0), (200, 0), (200, 997)):
            picks = pool.map(functools.partial(paper_picks, rows, more_noise), seeds)
            row(rows, 3 + more_noise, *map(rate, zip(*picks, strict=True)))
        header("Columns", "Order", *(f"Classes {name}, %" for name in CLASSES))
        for columns, order in ((10, 1), (5000, 1), (10, 2), (500, 2), (5000, 2)):
            # 12 million pairs a run are slow, so that row has one cell.
            kinds = ["50/50"] if (columns, order) == (5000, 2) else CLASSES
            rates = {c: rate(pool.map(functools.partial(noise_is_selected, columns, c, order), seeds)) for c in kinds}
            row(f"{columns:,}", order, *(rates.get(name, "not run") for name in CLASSES))
