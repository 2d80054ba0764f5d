"""Where measurements are cut into bins."""

import numpy as np
import pytest

import dsel

N_ROWS = 1000


def alternating_classes(n_rows):
    return np.arange(n_rows) % 2


def bin_edges(values, **options):
    screen = dsel.screen({"x": values}, alternating_classes(len(values)), n_draws=2, **options)
    return screen.preparation.binned.get("x")


def bin_sizes(values, **options):
    """Count the rows in each bin, without the missing values."""
    present_values = values[~np.isnan(values)]
    bin_of_row = np.searchsorted(bin_edges(values, **options), present_values)
    return np.bincount(bin_of_row).tolist()


def awkward_columns():
    """Make columns that plain quantiles would cut badly."""
    smooth = np.random.default_rng(0).normal(size=N_ROWS)
    rising = np.sort(smooth)
    row = np.arange(N_ROWS)
    dosage = (row < 40) * 1.0 + (row < 2) + smooth / 50
    return {
        "zeros": np.where(row < 790, 0, np.exp(smooth)),
        "floor": np.maximum(smooth, rising[699]),
        "ceiling": np.minimum(smooth, rising[300]),
        "both": np.clip(smooth, rising[399], rising[600]),
        "middle": np.where(row < 700, 0, np.abs(smooth) * np.where(row < 800, -1, 1)),
        "code for missing": np.where(row < 100, -998, smooth),
        "batches": smooth + 100 * (row < 100),
        "dosage": dosage,
        "clipped dosage": np.clip(dosage, 0, 2),
        "rounded dosage": ((row < 40) + smooth / 200).round(2),
        "gaps": np.where(row % 5 == 0, np.nan, np.where(row < 850, 0, np.exp(smooth))),
    }


def test_heavy_values_and_clusters_get_bins_of_their_own():
    sizes = {name: bin_sizes(values) for name, values in awkward_columns().items()}
    assert sizes == {
        "zeros": [790, 70, 70, 70],
        "floor": [700, 100, 100, 100],
        "ceiling": [100, 100, 100, 700],
        "both": [400, 100, 100, 400],
        "middle": [100, 700, 100, 100],
        "code for missing": [100, 300, 300, 300],
        "batches": [300, 300, 300, 100],
        "dosage": [960, 38, 2],
        "clipped dosage": [960, 38, 2],
        "rounded dosage": [960, 40],
        "gaps": [680, 40, 40, 40],
    }


def test_the_same_edges_on_every_backend(put):
    X = np.column_stack(list(awkward_columns().values())).astype(np.float32)
    y = alternating_classes(N_ROWS)
    on_backend = dsel.rank(put(X), y, top=1, n_draws=2)
    on_host = dsel.rank(X, y, top=1, n_draws=2)
    assert on_backend.preparation.binned == on_host.preparation.binned


@pytest.mark.parametrize("n_rows", [30, 100, 3000])
def test_smooth_columns_are_cut_at_their_quantiles(n_rows):
    random = np.random.default_rng(n_rows)
    shape = (n_rows, 100)
    X = np.column_stack(
        [random.normal(size=shape), random.lognormal(size=shape), random.random(shape), random.standard_t(2, shape)]
    )
    edges_by_column = dsel.rank(X, alternating_classes(n_rows), top=1).preparation.binned.values()
    quartiles_by_column = np.quantile(X, [0.25, 0.5, 0.75], axis=0, method="inverted_cdf").T.tolist()
    pairs = zip(edges_by_column, quartiles_by_column, strict=True)
    n_cut_elsewhere = sum(list(edges) != quartiles for edges, quartiles in pairs)
    assert n_cut_elsewhere <= 2  # a smooth column has a clear gap now and then


@pytest.mark.parametrize("seed", range(30))
def test_edges_rise_leave_no_bin_empty_and_ignore_the_type(seed):
    random = np.random.default_rng(seed)
    bulk = random.integers(60, size=300)
    heavy_runs = [np.full(random.integers(300), random.integers(-99, 999)) for _ in range(2)]
    far_cluster = random.integers(2000, 2030, random.integers(60))
    values = np.concat([bulk, *heavy_runs, far_cluster])
    bins = int(random.integers(2, 9))

    edges = bin_edges(values, bins=bins)
    assert 0 < len(edges) < bins
    assert edges == sorted(set(edges))
    assert edges == bin_edges(random.permutation(values).astype(float), bins=bins)
    sizes = bin_sizes(values, bins=bins)
    assert min(sizes) > 0
    assert len(sizes) == len(edges) + 1


def test_a_signal_beyond_the_zeros_is_found():
    random = np.random.default_rng(0)
    x = np.where(random.random(N_ROWS) < 0.8, 0, random.lognormal(size=N_ROWS))
    y = np.where(x == 0, random.random(N_ROWS) < 0.5, x > 1)
    assert dsel.select({"x": x}, y).names == ["x"]


def test_dosages_give_the_result_of_their_hard_calls():
    random = np.random.default_rng(0)
    calls = random.binomial(2, 0.02, size=(2000, 100))
    y = random.random(2000) < 0.2 + 0.4 * calls[:, 37]
    dosages = calls + random.normal(0, 0.02, calls.shape)
    result = dsel.select(dosages, y)
    assert result.names == ["x37"]
    assert result.steps[0].h == pytest.approx(dsel.select(calls, y).steps[0].h)
