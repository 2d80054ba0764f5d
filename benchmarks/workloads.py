"""The simulated tables of the benchmarks."""

import sys
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parent.parent / "examples"))
from paper_case import paper_case  # noqa: F401


def genotypes(random, rows, q):
    """Two Bernoulli(q) summed, for each entry of q."""
    cuts = np.round(256 * q).astype(np.uint8)
    first, second = np.frombuffer(random.bytes(2 * rows * len(q)), np.uint8).reshape(2, rows, len(q))
    return (first < cuts).view(np.uint8) + (second < cuts)


def logistic_class(random, causes):
    return (random.logistic(size=len(causes)) < 0.8 * (causes - 0.7).sum(axis=1)).astype(np.int32)


def plan(random, columns):
    """Each column's q, and the five columns that cause the class."""
    q, planted = random.uniform(0.1, 0.5, columns), np.sort(random.choice(columns, 5, replace=False))
    q[planted] = 0.35
    return q, planted


def screen_workload(rows=5000, columns=20_000, seed=0):
    random = np.random.default_rng(seed)
    q, planted = plan(random, columns)
    X = genotypes(random, rows, q)
    return X, logistic_class(random, X[:, planted]), planted.tolist()
