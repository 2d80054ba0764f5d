"""Tables with known answers."""

import numpy as np


def planted(m=600, p=40, seed=0, causes=(3, 17, 30)):
    """Genotypes, with a class that depends strongly on a few of them."""
    random = np.random.default_rng(seed)
    X = random.integers(3, size=(m, p), dtype=np.uint8)
    weights = np.linspace(2.4, 1.4, len(causes))
    return X, (random.logistic(size=m) < (X[:, causes] - 1.0) @ weights).astype(np.int32)


def xor(m=400, p=12, seed=0, pair=(2, 7)):
    X = np.random.default_rng(seed).integers(2, size=(m, p), dtype=np.uint8)
    return X, X[:, pair[0]] ^ X[:, pair[1]]


def half_draws(random, m, count):
    return np.stack([random.permutation(m)[: m // 2] for _ in range(count)])


WITHOUT_ORDER = 0.5  # as a tolerance of p, if a column has an order in only one run, and so takes other tests


def assert_same_p(p_value, expected, tolerance=1e-3):
    """A fitted p-value carries the rounding errors of the scores in its exponent."""
    np.testing.assert_allclose(np.log(p_value or 1), np.log(expected or 1), rtol=tolerance, atol=1e-6)


def assert_same(result, expected, tolerance_of_p=1e-3):
    assert result.features.tolist() == expected.features.tolist()
    assert result.stop_reason == expected.stop_reason
    for step, other in zip(result.steps, expected.steps, strict=True):
        assert (step.features, step.ties, step.merged) == (other.features, other.ties, other.merged)
        assert_same_p(step.p_value, other.p_value, tolerance_of_p)
        np.testing.assert_allclose([step.h, step.sigma], [other.h, other.sigma], atol=1e-5)


def oversampled(random):
    X = random.integers(4, size=(200, 15))
    y = random.random(200) < 0.15
    rows = random.permutation([*range(200), *random.choice(np.flatnonzero(y), np.sum(~y) - np.sum(y))])
    return X[rows], y[rows]


def missing_by_class(random):
    X = random.normal(size=(400, 20))
    y = random.permutation(400) % 2
    X[random.random(400) < 0.25 * y, random.integers(20)] = np.nan
    return X, y
