"""Draws and shuffles are uniform, and keep the counts that they must keep."""

import numpy as np
import pytest

from dsel._kernel.cells import cells_from
from dsel._kernel.sampling import Sampler
from dsel._kernel.streams import Purpose, Stream

STREAM = Stream(Purpose.STEP, 0)


@pytest.mark.parametrize(("n_rows", "n_classes"), [(40, 2), (1530, 2), (1600, 2), (2400, 4), (2400, 20)])
def test_shuffles_are_uniform_within_cells(monkeypatch, n_rows, n_classes):
    monkeypatch.setattr("dsel._kernel.sampling.TALL_TABLE_ROWS", 1600)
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


@pytest.mark.parametrize("n_rows", [7, 1001])
def test_a_draw_is_half_of_the_rows(n_rows):
    weights = Sampler(0, n_rows, 64, 0).draws().weights
    assert weights.max() == 1
    assert (weights.sum(axis=0) == n_rows // 2).all()
