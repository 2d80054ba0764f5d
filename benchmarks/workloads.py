"""The simulated tables of the benchmarks."""

import numpy as np

TABLE_1 = np.array([23, 1, 9, 15, 4, 20, 0, 24]) / 96  # the paper's, by (x1, x2, class)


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


def paper_case(random, rows):
    x1, x2, y = np.unravel_index(random.choice(8, rows, p=TABLE_1), (2, 2, 2))
    return np.column_stack([x1, x2, random.integers(2, size=(rows, 3))]), y
