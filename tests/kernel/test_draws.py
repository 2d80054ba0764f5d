"""A draw is a uniform half of the rows, and a seed keeps its draws."""

import numpy as np
import pytest
from tables import planted

import dsel
from dsel._kernel.draws import draws_of_seed
from dsel._problem.engine import SeededSampler


@pytest.mark.parametrize("n_rows", [7, 1001, 4097])
def test_a_draw_is_half_of_the_rows(n_rows):
    draws = draws_of_seed(0, n_rows, 64)
    assert draws.size == n_rows // 2
    assert draws.weights.max() == 1
    assert (draws.weights.sum(axis=0) == draws.size).all()


@pytest.mark.parametrize("n_rows", [500, 1000], ids=["sorted", "partitioned"])
def test_each_row_is_in_half_of_the_draws(n_rows):
    n_draws = 2000
    z = (draws_of_seed(0, n_rows, n_draws).weights.mean(axis=1) - 0.5) / np.sqrt(0.25 / n_draws)
    assert np.abs(z).max() < 5
    assert z.std() == pytest.approx(1, abs=0.1)


def test_the_draws_of_a_tall_table_all_differ():
    """Several generators make them."""
    weights = draws_of_seed(0, 400_000, 30).weights
    assert len(np.unique(weights[:100], axis=1).T) == 30
    assert (weights.sum(axis=0) == 200_000).all()


def test_every_backend_has_the_draws_of_the_host(put):
    backend = put.backend()
    draws = SeededSampler(seed=3, n_rows=4097, n_draws=5, n_shuffles=0).draws(backend)
    weights = backend.to_host(backend.to_device(draws.weights))
    np.testing.assert_array_equal(weights, draws_of_seed(3, 4097, 5).weights)


def test_the_papers_rule_keeps_its_draws_of_a_large_table():
    """Version 0.2 gave these numbers."""
    result = dsel.select(*planted(5000), rule="paper", max_features=2, seed=1)
    assert [step.h for step in result.steps] == pytest.approx([0.79155399194, 0.61731459215], abs=1e-9)
