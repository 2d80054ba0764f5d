"""Draws and shuffles are uniform, and keep the counts that they must keep."""

import itertools

import numpy as np
import pytest
import stand_in
from dsel.backends.cuda.dealer import CudaDealer
from tables import planted

import dsel
from dsel._kernel.partition import cells_from
from dsel._kernel.dealing import Deal, HostDealer, random_words
from dsel._kernel.sampling import Sampler
from dsel._kernel.streams import Purpose, Stream

STREAM = Stream(Purpose.STEP, 0)

needs_compiler = pytest.mark.skipif(not stand_in.COMPILER, reason="there is no C++ compiler")


@pytest.mark.parametrize(("n_rows", "n_classes"), [(40, 2), (1530, 2), (1600, 2), (2400, 4), (3300, 4), (2400, 20)])
def test_shuffles_are_uniform_within_cells(monkeypatch, n_rows, n_classes):
    monkeypatch.setattr("dsel._kernel.sampling.LARGE_TABLE_ROWS", 1600)
    random = np.random.default_rng(0)
    n_shuffles = 2000
    y = random.integers(n_classes, size=n_rows)
    cells = cells_from([random.integers(3, size=n_rows)], y, n_classes)
    shuffles = Sampler(0, n_rows, 2, n_shuffles).shuffles(STREAM, cells)[:, 1:]
    observed = y[cells.row_order]
    for cell in range(3):
        rows = cells.cell_of_row[cells.row_order] == cell
        assert (np.sort(shuffles[rows], axis=0) == observed[rows, None]).all()
        # Each row should get class 0 as often as the cell holds it.
        share = np.mean(observed[rows] == 0)
        standard_error = np.sqrt(share * (1 - share) / n_shuffles)
        z = (np.mean(shuffles[rows] == 0, axis=1) - share) / standard_error
        assert np.abs(z).max() < 5


def test_tall_shuffles_keep_the_counts_of_rare_pure_and_tiny_cells():
    cell = np.repeat(np.arange(6), [30_000, 20_000, 20_000, 1, 2, 3])
    share_of_ones = np.array([0.001, 1, 0.999, 1, 0.5, 0.5])
    y = (np.random.default_rng(0).random(len(cell)) < share_of_ones[cell]).astype(np.uint8)
    shuffles = Sampler(0, len(y), 2, 20).shuffles(STREAM, cells_from([cell], y, 2))
    assert all((np.bincount(cell, shuffle) == np.bincount(cell, y)).all() for shuffle in shuffles.T)
    assert len({shuffle.tobytes() for shuffle in shuffles.T}) == 21


@pytest.mark.parametrize("n_rows", [7, 1001, 4097])
def test_a_draw_is_half_of_the_rows(n_rows):
    weights = Sampler(0, n_rows, 64, 0).draws().weights
    assert weights.max() == 1
    assert (weights.sum(axis=0) == n_rows // 2).all()


def test_the_random_words_are_those_of_splitmix64():
    """The words that the algorithm's definition gives in Python's own integers."""
    seed = 1234567
    expected = []
    for index in range(1, 4):
        word = (seed + index * 0x9E3779B97F4A7C15) % 2**64
        word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        word = (word ^ word >> 27) * 0x94D049BB133111EB % 2**64
        expected.append(word ^ word >> 31)
    assert random_words(np.array([seed], np.uint64), np.arange(1, 4, dtype=np.uint64)).tolist() == expected


@pytest.mark.parametrize("way", ["by_sorting", "by_tossing"])
def test_every_arrangement_of_two_cells_is_equally_likely(way):
    n_shuffles = 36_000
    seeds = np.random.SeedSequence(0).generate_state(n_shuffles, np.uint64)
    deal = Deal(seeds, labels=np.array([0, 0, 1, 2, 0, 2, 2], np.uint8), cell_sizes=np.array([4, 3]))
    arguments = (deal,) if way == "by_sorting" else (deal, deal.count_labels(3))
    shuffles = getattr(HostDealer(map), way)(*arguments)[:, 1:]
    arrangements, counts = np.unique(shuffles, axis=1, return_counts=True)
    possible = itertools.product(set(itertools.permutations([0, 0, 1, 2])), set(itertools.permutations([0, 2, 2])))
    assert arrangements.T.tolist() == sorted([*first, *second] for first, second in possible)
    chi_square = np.sum((counts - counts.mean()) ** 2 / counts.mean())
    assert chi_square < 66.6  # the 99.9% quantile with 35 degrees of freedom


@needs_compiler
@pytest.mark.parametrize("seed", range(12))
def test_a_device_deals_exactly_as_the_host_does(seed):
    random = np.random.default_rng(seed)
    n_labels = int(random.choice([2, 3, 16]))
    cell_sizes = random.choice([1, 2, 7, 8, 64, 65, 900], size=random.integers(1, 9))
    shares = random.dirichlet(np.full(n_labels, random.choice([0.1, 5])), len(cell_sizes))  # some are rare or absent
    labels = [np.sort(random.choice(n_labels, size, p=share)) for size, share in zip(cell_sizes, shares, strict=True)]
    deal = Deal(random.integers(2**64, size=11, dtype=np.uint64), np.concatenate(labels).astype(np.uint8), cell_sizes)
    backend = stand_in.backend()
    backend.table_size = 3 * len(deal.labels)  # so the sort takes several batches
    device = CudaDealer(backend, backend.cupy)
    host = HostDealer(map)
    counts = deal.count_labels(n_labels)
    np.testing.assert_array_equal(backend.to_host(device.by_sorting(deal)), host.by_sorting(deal))
    np.testing.assert_array_equal(backend.to_host(device.by_tossing(deal, counts)), host.by_tossing(deal, counts))


@needs_compiler
@pytest.mark.parametrize("has_papers_draws", [False, True])
def test_a_device_has_the_draws_of_the_host(has_papers_draws):
    backend = stand_in.backend()
    sampler = Sampler(0, 4097, 5, 0, has_papers_draws)
    np.testing.assert_array_equal(backend.to_host(sampler.draws(backend).weights), sampler.draws().weights)


def test_the_papers_rule_keeps_its_draws_of_a_large_table():
    """Version 0.2 gave these numbers."""
    result = dsel.select(*planted(5000), rule="paper", max_features=2, seed=1)
    assert [step.h for step in result.steps] == pytest.approx([0.79155399194, 0.61731459215], abs=1e-9)
