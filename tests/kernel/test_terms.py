"""The terms of the trend and bend tests, and their sums, against plain NumPy."""

import numpy as np
import pytest

from dsel._kernel.passes import ScoredBlock
from dsel._kernel.registry import load_backend
from dsel._kernel.scales import NO_MISSING, BlockOrder, Scales
from dsel._kernel.terms import Amounts, amounts_of, read_rows, read_terms, sum_over_rows, sum_terms
from dsel._options import Options
from dsel._problem.prepare import prepare

N_ROWS = 1001  # no number of tiles divides it evenly


def random_amounts(random):
    """Two measurements with gaps, a genotype with gaps, a column with none, and one with nothing else."""
    magnitudes = random.integers([256, 256, 4, 2, 1], size=(N_ROWS, 5), dtype=np.uint8)
    magnitudes[random.random(N_ROWS) < 0.2, 1] = 255
    knot = np.array([127, 30, 1, 1, 0], np.float32)
    return Amounts(magnitudes, knot, missing=np.array([255, 255, 3, NO_MISSING, 0], np.float32))


def plain_terms(amounts, weights, n_terms):
    distance = np.ma.array(amounts.magnitudes - amounts.knot.astype(float), mask=amounts.magnitudes == amounts.missing)
    terms = np.ma.hstack([distance, np.abs(distance)][:n_terms])
    return (terms - np.ma.average(terms, axis=0, weights=weights)).filled(0)


@pytest.mark.parametrize("n_terms", [1, 2])
def test_the_terms_and_their_sums_equal_plain_numpy(put, monkeypatch, n_terms):
    random = np.random.default_rng(0)
    amounts = random_amounts(random)
    series = random.normal(size=(N_ROWS, 4)).astype(np.float32)
    weights = np.maximum(random.normal(1, 1, (N_ROWS, 2)), 0).astype(np.float32)  # some rows do not count
    expected = plain_terms(amounts, weights[:, 0], n_terms)

    backend = put.backend()
    monkeypatch.setattr(backend, "tile_size", 2000)  # so the rows take three tiles
    terms = read_terms(backend, Amounts._make(map(put, amounts)), put(weights[:, 0]), n_terms)
    np.testing.assert_allclose(backend.to_host(terms(100, 50)), expected[100:150], atol=1e-3)
    sums = sum_over_rows(backend, read_rows(backend, put(series)), put(weights), terms)
    np.testing.assert_allclose(backend.to_host(sums.products), series.T @ expected, rtol=1e-4, atol=0.05)
    np.testing.assert_allclose(backend.to_host(sums.squares), weights.T @ expected**2, rtol=1e-4)


@pytest.mark.parametrize(("n_terms", "n_series"), [(1, 3), (2, 40)])
def test_sums_by_level_equal_those_of_the_terms(put, monkeypatch, n_terms, n_series):
    random = np.random.default_rng(0)
    codes = random.integers(random.integers(2, 5, 70), size=(N_ROWS, 70), dtype=np.uint8)
    weights = np.maximum(random.normal(1, 1, (N_ROWS, 2)), 0).astype(np.float32)
    codes[:, 0] = np.where(weights[:, 0] > 0, 2, 0)  # it is constant in the rows that count
    series = random.normal(size=(N_ROWS, n_series)).astype(np.float32)
    series -= series.mean(axis=0)
    ones = np.ones(70, np.float32)
    scales = Scales(kind=ones, knot=ones, half_range=ones, missing=3 * ones)
    expected = plain_terms(Amounts(codes, scales.knot, scales.missing), weights[:, 0], n_terms)

    backend = put.backend()
    monkeypatch.setattr(backend, "tile_size", 2000)
    if backend.name == "numba":
        monkeypatch.setattr("dsel.backends.numba.MAX_ROWS_OF_NIBBLES", 400)
    block = ScoredBlock(put(codes), 4, put(ones > 0), BlockOrder(Scales._make(map(put, scales))))
    sums = sum_terms(backend, 4, block, read_rows(backend, put(series)), put(weights), n_terms)
    squares = backend.to_host(sums.squares)
    np.testing.assert_allclose(backend.to_host(sums.products), series.T @ expected, atol=1e-3)
    np.testing.assert_allclose(squares, weights.T @ expected**2, rtol=1e-4, atol=1e-6)
    assert squares[0, 0] == 0


def test_an_unknown_code_counts_as_the_mean():
    backend = load_backend("numpy")
    codes = np.array([[0, 0], [1, 1], [2, 2], [1, 1]], np.uint8)
    block = ScoredBlock(codes, 3, np.ones(2, bool), unknown_codes=np.array([2, NO_MISSING]))
    terms = read_terms(backend, amounts_of(backend, block), np.ones(4, np.float32), n_terms=1)
    np.testing.assert_allclose(terms(0, 4).T, [[-2 / 3, 1 / 3, 0, 1 / 3], [-1, 0, 1, 0]], atol=1e-6)


@pytest.mark.parametrize(
    "values",
    [
        np.linspace(-1, 1, 1000) * 1.7e308,
        np.linspace(0, 1e-30, 1000, dtype=np.float32),
        1_700_000_000_000_000_000 + 10**9 * np.arange(1000),
        np.linspace(-128, 127, 1000).astype(np.int8),
        np.concatenate([np.full(50, -np.inf), np.arange(900), np.full(50, np.inf)]),
    ],
    ids=["huge", "tiny", "nanoseconds", "int8", "infinite"],
)
def test_magnitudes_rise_evenly_between_the_clipped_ends(values):
    source = prepare(np.tile(values, 2)[:, None], np.arange(2000) % 2, Options()).source
    (block,) = source.readers[0].blocks()
    magnitudes = load_backend("numpy").to_host(block.order.magnitudes)[:1000, 0].astype(int)
    assert magnitudes[:6].tolist() == [0] * 6  # each value is there twice, and ten rows are clipped at each end
    assert magnitudes[-6:].tolist() == [254] * 6
    assert set(np.diff(magnitudes)) <= {0, 1, 2}
    assert block.order.scales.knot[0] == pytest.approx(127, abs=1)
