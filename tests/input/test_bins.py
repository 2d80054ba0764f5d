import numpy as np
import pytest

import dsel

M = 1000


def edges(values, **options):
    return dsel.screen({"x": values}, np.arange(len(values)) % 2, n_draws=2, **options).preparation.binned.get("x")


def sizes(values, **options):
    return np.bincount(np.searchsorted(edges(values, **options), values[values == values])).tolist()


def awkward(random):
    smooth, n = random.normal(size=M), np.arange(M)
    return {
        "zeros": np.where(n < 790, 0, np.exp(smooth)),
        "floor": np.maximum(smooth, np.sort(smooth)[699]),
        "ceiling": np.minimum(smooth, np.sort(smooth)[300]),
        "both": np.clip(smooth, *np.sort(smooth)[[399, 600]]),
        "middle": np.where(n < 700, 0, np.abs(smooth) * np.where(n < 800, -1, 1)),
        "code for missing": np.where(n < 100, -999, smooth),
        "batches": smooth + 100 * (n < 100),
        "dosage": (n < 40) * 1.0 + (n < 2) + smooth / 50,
        "clipped dosage": np.clip((n < 40) * 1.0 + (n < 2) + smooth / 50, 0, 2),
        "rounded dosage": ((n < 40) + smooth / 200).round(2),
        "gaps": np.where(n % 5 == 0, np.nan, np.where(n < 850, 0, np.exp(smooth))),
    }


def test_heavy_values_and_clusters_get_bins_of_their_own():
    found = {name: sizes(values * 1.0) for name, values in awkward(np.random.default_rng(0)).items()}
    assert found == {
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
    X = np.column_stack(list(awkward(np.random.default_rng(0)).values())).astype(np.float32)
    found, expected = (dsel.rank(own, np.arange(M) % 2, top=1, n_draws=2) for own in (put(X), X))
    assert found.preparation.binned == expected.preparation.binned


@pytest.mark.parametrize("m", [30, 100, 3000])
def test_smooth_columns_are_cut_at_their_quantiles(m):
    random = np.random.default_rng(m)
    draws = random.normal, random.lognormal, random.random, lambda size: random.standard_t(2, size)
    X = np.column_stack([draw(size=(m, 100)) for draw in draws])
    found = np.array(list(dsel.rank(X, np.arange(m) % 2, top=1).preparation.binned.values()), object)
    usual = np.quantile(X, [0.25, 0.5, 0.75], axis=0, method="inverted_cdf").T.tolist()
    assert sum(list(own) != other for own, other in zip(found, usual, strict=True)) <= 2


@pytest.mark.parametrize("seed", range(30))
def test_edges_rise_leave_no_bin_empty_and_ignore_the_type(seed):
    random = np.random.default_rng(seed)
    parts = [random.integers(60, size=300), *(np.full(random.integers(300), random.integers(-99, 999)) for _ in "ab")]
    values, bins = np.concat([*parts, random.integers(2000, 2030, random.integers(60))]), int(random.integers(2, 9))
    found = edges(values, bins=bins)
    assert 0 < len(found) < bins
    assert found == sorted(set(found)) == edges(random.permutation(values) * 1.0, bins=bins)
    assert min(counts := sizes(values, bins=bins)) > 0
    assert len(counts) == len(found) + 1


def test_a_signal_beyond_the_zeros_is_found():
    random = np.random.default_rng(0)
    x = np.where(random.random(M) < 0.8, 0, random.lognormal(size=M))
    assert dsel.select({"x": x}, np.where(x == 0, random.random(M) < 0.5, x > 1)).names == ["x"]


def test_dosages_give_the_result_of_their_hard_calls():
    random = np.random.default_rng(0)
    calls = random.binomial(2, 0.02, size=(2000, 100))
    y = random.random(2000) < 0.2 + 0.4 * calls[:, 37]
    result = dsel.select(calls + random.normal(0, 0.02, calls.shape), y)
    assert result.names == ["x37"]
    assert result.steps[0].h == pytest.approx(dsel.select(calls, y).steps[0].h)
