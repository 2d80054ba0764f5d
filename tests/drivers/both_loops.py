"""What the tests of `dsel.jax` share. The eager functions are their reference.

JAX compiles slowly, so most of them use one of the two shapes of table here, with the same static options.
"""

import functools
from unittest import mock

import jax
import numpy as np
import pytest
from tables import assert_same_p

import dsel
import dsel.jax
from dsel._options import Options
from dsel._problem.traced_sampler import KeyedSampler
from dsel._rule.tails import SMALLEST_P_IN_FLOAT32

SEED = 5
KEY = jax.random.key(SEED)
MAX_FEATURES = 6
OF_CODES = {"n_levels": 3, "n_classes": 2, "max_features": MAX_FEATURES}  # for the shape of `planted()`
N_ROWS = 600
N_COLUMNS = 24
DECOY = 7

select_codes = functools.partial(dsel.jax.select, **OF_CODES)
select_floats = functools.partial(dsel.jax.select, max_features=MAX_FEATURES)


def measured_table(seed=0):
    """Measurements and then genotypes, as floats. Column 1 has a curved effect, and the decoy follows all causes."""
    random = np.random.default_rng(seed)
    X = random.normal(size=(N_ROWS, N_COLUMNS))
    X[:, 12:] = random.binomial(2, 0.4, (N_ROWS, 12))
    X[:, 5] = np.exp(X[:, 5]) * (random.random(N_ROWS) < 0.5)
    X[:, 6] += X[:, 1] ** 2
    risk = X[:, 1] + 0.5 * X[:, 1] ** 2 + 0.7 * X[:, 3] + 0.8 * X[:, 14] + 0.5 * np.minimum(X[:, 5], 3)
    X[:, DECOY] = risk + 1.2 * random.normal(size=N_ROWS)
    X[random.random(N_ROWS) < 0.05, 3] = np.nan
    X[:2, 1] = np.inf
    X[:, 9] = 1.5
    return X.astype(np.float32), (risk + 1.3 * random.normal(size=N_ROWS)).astype(np.float32)


def mask_of(columns, n_columns=N_COLUMNS):
    return np.isin(np.arange(n_columns), columns)


def draws_of_key(seed, n_rows, n_draws):
    draws = KeyedSampler(jax.random.key(seed), np.ones(n_rows, bool), Options(n_draws=n_draws)).draws(None)
    return draws._replace(weights=np.asarray(draws.weights), size=int(draws.size))


def eager(analysis, X, y, **options):
    """Run `dsel.select` or the like on the draws of KEY. It has the same shuffles anyway."""
    with mock.patch("dsel._problem.engine.draws_of_seed", draws_of_key):
        return analysis(X, y, seed=SEED, backend="numpy", **options)


def picks_of(selection):
    return np.asarray(selection.features)[: selection.count].tolist()


def assert_selection_is_the_eager_one(selection, X, y, **options):
    """Give the eager result."""
    selection = jax.device_get(selection)
    result = eager(dsel.select, X, y, max_features=MAX_FEATURES, **options)
    features = result.features.tolist()
    assert selection.features.tolist() == features + [-1] * (MAX_FEATURES - len(features))
    assert np.flatnonzero(selection.mask).tolist() == sorted(features)
    assert np.flatnonzero(selection.dropped).tolist() == sorted(drop.feature for drop in result.dropped)
    assert (selection.count, selection.stop_reason) == (len(features), result.stop_reason)
    for step in result.steps:
        for at in np.flatnonzero(selection.features == step.features[0]):
            # Rounding can move a few rows from one merged cell to the next.
            in_bits, in_shares = (0.01, 0.05) if step.merged else (1e-5, 5e-3)
            assert [selection.h[at], selection.sigma[at]] == pytest.approx([step.h, step.sigma], abs=in_bits)
            assert selection.k[at] == pytest.approx(step.k, rel=in_shares)
            assert_same_p(selection.p_value[at], max(step.p_value or 1, SMALLEST_P_IN_FLOAT32), tolerance=0.05)
            assert selection.merged[at] == step.merged
    return result


def assert_trees_close(found, expected):
    jax.tree.map(functools.partial(np.testing.assert_allclose, rtol=1e-3, atol=1e-5), found, expected)
