"""Tall tables are shuffled and counted in several tiles. Every backend must still give the same picks."""

import numpy as np
import pytest
from tables import assert_same, planted, xor

import dsel

N_ROWS = 8198
QUICK = {"n_draws": 4, "n_permutations": 39}


def measurements_with_gaps():
    random = np.random.default_rng(0)
    X = random.normal(size=(N_ROWS, 6)).astype(np.float32)
    y = X[:, 1] + np.abs(X[:, 4]) + random.normal(size=N_ROWS)
    X[random.random(X.shape) < 0.02] = np.nan
    return X, y, {"missing_as": "unknown"}


def pure_cells_and_a_measured_pick():
    X, y = planted(N_ROWS, 6, causes=(1, 3))
    X = X + np.where(np.arange(6) == 3, np.linspace(0, 0.9, N_ROWS)[:, None], 0).astype(np.float32)
    return X, np.where(X[:, 1] == 0, 2, y), {}


def matched_sets():
    return *planted(N_ROWS, 6, causes=(1, 3)), {"groups": np.arange(N_ROWS) // 6}


def a_pair():
    return *xor(N_ROWS), {"order": 2}


def papers_rule():
    return *planted(N_ROWS, 8, causes=(1, 3, 6)), {"rule": "paper", "max_features": 3}


TABLES = [measurements_with_gaps, pure_cells_and_a_measured_pick, matched_sets, a_pair, papers_rule]


@pytest.mark.slow
@pytest.mark.parametrize("table", TABLES)
def test_the_same_picks_on_every_backend(put, table):
    X, y, options = table()
    expected = dsel.select(X, y, backend="numpy", **QUICK, **options)
    assert len(expected.features) >= 2
    assert_same(dsel.select(put(X), y, **QUICK, **options), expected)
