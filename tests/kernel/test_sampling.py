import numpy as np
import pytest

from dsel._kernel.cells import cells_from
from dsel._kernel.sampling import Purpose, Sampler


@pytest.mark.parametrize(("m", "classes"), [(40, 2), (1530, 2), (1600, 2), (2400, 4), (2400, 20)])
def test_shuffles_are_uniform_within_cells(monkeypatch, m, classes):
    monkeypatch.setattr("dsel._kernel.sampling.TALL", 1600)
    random, copies = np.random.default_rng(0), 2000
    y = random.integers(classes, size=m)
    cells = cells_from([random.integers(3, size=m)], y, classes)
    shuffled, label = Sampler(0, m, 2, copies).shuffles((Purpose.STEP, 0), cells)[:, 1:], y[cells.row_order]
    for cell in range(3):
        rows = cells.cell_of_row[cells.row_order] == cell
        assert (np.sort(shuffled[rows], axis=0) == label[rows, None]).all()
        share = np.mean(label[rows] == 0)
        z = (np.mean(shuffled[rows] == 0, axis=1) - share) / np.sqrt(share * (1 - share) / copies)
        assert np.abs(z).max() < 5


def test_tall_shuffles_keep_the_counts_of_rare_pure_and_tiny_cells():
    cell = np.repeat(np.arange(6), [30_000, 20_000, 20_000, 1, 2, 3])
    y = (np.random.default_rng(0).random(len(cell)) < np.array([0.001, 1, 0.999, 1, 0.5, 0.5])[cell]).astype(np.uint8)
    shuffled = Sampler(0, len(y), 2, 20).shuffles((Purpose.STEP, 0), cells_from([cell], y, 2))
    assert all((np.bincount(cell, copy) == np.bincount(cell, y)).all() for copy in shuffled.T)
    assert len({copy.tobytes() for copy in shuffled.T}) == 21


@pytest.mark.parametrize("m", [7, 1001])
def test_a_draw_is_half_of_the_rows(m):
    weights = Sampler(0, m, 64, 0).draws().weights
    assert weights.max() == 1
    assert (weights.sum(axis=0) == m // 2).all()
