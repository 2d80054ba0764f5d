"""Shuffles are uniform, stay within their cells, and are the same on every backend."""

import itertools

import numpy as np
import pytest

from dsel._kernel.registry import load_backend
from dsel._kernel.shuffles import random_orders, random_words, shuffle_keys, shuffle_within_cells


def keys_of(seed_words, n_shuffles):
    return shuffle_keys(np, np.array(seed_words, np.int32), np.arange(n_shuffles, dtype=np.int32))


def shuffles_of(backend, keys, cell_of_row):
    """The row from which each row takes its target: (shuffles, rows)."""
    places = backend.to_device(np.arange(len(cell_of_row), dtype=np.int32))
    orders = random_orders(backend, backend.to_device(keys), places)
    cells_on_device = backend.to_device(cell_of_row.astype(np.int32))
    return backend.to_host(shuffle_within_cells(backend, int(cell_of_row.max()) + 1, orders, cells_on_device))


def chi_square_of(counts):
    return np.sum((counts - counts.mean()) ** 2 / counts.mean())


def test_the_words_are_scrambled_as_murmurhash3_does():
    """Python's own integers neither wrap round nor have a sign bit."""

    def scrambled(word):
        word = (word ^ word >> 16) * 0x85EBCA6B % 2**32
        word = (word ^ word >> 13) * 0xC2B2AE35 % 2**32
        return word ^ word >> 16

    first, second = 2**31 - 2, 0xDEADBEEF
    expected = [scrambled(scrambled(first + place) ^ second) for place in range(5)]
    keys = np.array([[first, second]], np.uint32).view(np.int32)
    assert random_words(keys, np.arange(5, dtype=np.int32)).view(np.uint32).tolist() == [expected]


def test_every_word_of_the_seed_changes_every_shuffle():
    seeds = [(0, 0), (0, 1), (1, 0), (0, -1), (0, 0, 0)]
    keys = np.concatenate([keys_of(seed_words, 99) for seed_words in seeds])
    assert len(np.unique(keys)) == keys.size


def test_every_arrangement_of_two_cells_is_equally_likely():
    shuffles = shuffles_of(load_backend("numpy"), keys_of((0, 0), 36_000), np.array([0, 1, 0, 0, 1, 0, 1]))
    arrangements, counts = np.unique(shuffles[:, [0, 2, 3, 5, 1, 4, 6]], axis=0, return_counts=True)
    possible = itertools.product(itertools.permutations([0, 2, 3, 5]), itertools.permutations([1, 4, 6]))
    assert arrangements.tolist() == [[*first, *second] for first, second in possible]
    assert chi_square_of(counts) < 201  # the 99.9% quantile with 143 degrees of freedom


def test_each_row_of_a_large_cell_takes_from_anywhere():
    n_rows = 1500
    shuffles = shuffles_of(load_backend("numpy"), keys_of((0, 1), 2000), np.zeros(n_rows, int))
    is_from_first_half = shuffles < n_rows // 2
    neighbours_agree = is_from_first_half[:, 1:] == is_from_first_half[:, :-1]
    for is_so in (is_from_first_half, neighbours_agree):
        z = (is_so.mean(axis=0) - 0.5) / np.sqrt(0.25 / len(shuffles))
        assert np.abs(z).max() < 5
        assert z.std() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("n_cells", [5, 400])  # the cells' numbers fit a byte, or do not
def test_every_backend_shuffles_alike_and_within_the_cells(put, monkeypatch, n_cells):
    cell_of_row = np.random.default_rng(0).integers(n_cells, size=1000)  # some of 400 are empty, or hold one row
    keys = keys_of((0, 7), 8)
    expected = shuffles_of(load_backend("numpy"), keys, cell_of_row)
    backend = put.backend()
    monkeypatch.setattr(backend, "table_size", 3 * len(cell_of_row))  # so the shuffles take several tiles
    shuffles = shuffles_of(backend, keys, cell_of_row)
    np.testing.assert_array_equal(shuffles, expected)
    assert (cell_of_row[shuffles] == cell_of_row).all()
    assert (np.sort(shuffles) == np.arange(1000)).all()
    assert len(np.unique(shuffles, axis=0)) == 8
