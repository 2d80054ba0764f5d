import json
import pickle

import dask.array
import numpy as np
import oracle
import pytest
from tables import planted

import dsel
from dsel._kernel.draws import draws_of_seed
from dsel._options import CRITERIA


def overlapping(seed, m=150):
    random = np.random.default_rng(seed)
    X = random.integers(random.integers(2, 6, 12), size=(m, 12), dtype=np.uint8)
    X[:, 8:] = np.where(random.random((m, 4)) < 0.8, X[:, :4], X[:, 8:])
    X[:, 5] = X[:, 1]  # a tie
    return X, (X[:, 0] + X[:, 1] * X[:, 2] + random.integers(2, size=m)) % 3


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("criterion", CRITERIA)
def test_picks_scores_and_sigmas_follow_the_oracle(criterion, seed):
    X, y = overlapping(seed)
    ranking = dsel.rank(X, y, top=6, criterion=criterion, n_draws=4)
    np.testing.assert_allclose(
        np.stack([ranking.features, ranking.score], 1), oracle.ranking(X, y, 6, criterion), atol=1e-6
    )
    draws = [np.flatnonzero(column) for column in draws_of_seed(0, 150, 4).weights.T]
    per_draw = np.array([oracle.ranking(X, y, 6, criterion, rows, ranking.features.tolist()) for rows in draws])
    np.testing.assert_allclose(ranking.sigma, per_draw[..., 1].std(axis=0, ddof=1), atol=1e-6)


def test_mrmr_with_a_pick_of_more_levels_than_classes_may_be():
    random = np.random.default_rng(0)
    X = random.integers([600, 4, 3, 5], size=(2000, 4))
    X[:, 1] = X[:, 0] // 150
    y = X[:, 0] % 2
    ranking = dsel.rank(X, y, top=3, criterion="mrmr", categorical=[0])
    np.testing.assert_allclose(
        np.stack([ranking.features, ranking.score], 1), oracle.ranking(X, y, 3, "mrmr"), atol=1e-6
    )


@pytest.mark.parametrize("criterion", ["blend", "mrmr"])
def test_the_same_on_every_backend(put, criterion):
    X, y = planted()
    found, expected = (dsel.rank(data, y, top=8, criterion=criterion) for data in (put(X), X))
    assert found.names == expected.names
    np.testing.assert_allclose([found.score, found.sigma], [expected.score, expected.sigma], atol=1e-5)


def test_from_disk_and_from_dask(tmp_path):
    X, y = planted(p=300)
    np.save(tmp_path / "X.npy", X)
    expected = dsel.rank(X, y, top=5).names
    assert dsel.rank(tmp_path / "X.npy", y, top=5, memory="300kB").names == expected
    assert dsel.rank(dask.array.from_array(X, (600, 70)), y, top=5).names == expected


def test_include_exclude_and_too_few_columns():
    X, y = planted(p=6, causes=(1, 4))
    X[:, 2] = 0
    ranking = dsel.rank(X, y, include=["x5"], exclude=[4])
    assert (ranking.names[:2], sorted(ranking.features)) == (["x5", "x1"], [0, 1, 3, 5])
    assert "all 4 were ranked" in " ".join(ranking.notes)
    assert len(dsel.rank(X[:, [2]], y)) == 0


def test_every_output_says_that_nothing_was_tested(cli, tmp_path):
    X, y = planted()
    ranking = pickle.loads(pickle.dumps(dsel.rank(X, y, top=4)))
    for text in (str(ranking), ranking._repr_html_(), ranking.plot().axes[0].get_title(), ranking.to_dict()["caution"]):
        assert "ranking tests nothing" in text
    np.savez(tmp_path / "t.npz", X=X, y=y)
    report = json.loads(cli("rank", tmp_path / "t.npz", "--top", 4, "--json")[1])
    assert report["features"] == ranking.names == dsel.rank(X, y, **report["settings"]).names
    assert cli("rank", tmp_path / "t.npz", "--top", 4, "-o", tmp_path / "t.csv")[0] == 0
    assert (tmp_path / "t.csv").read_bytes().decode() == ranking.to_csv()
    assert ranking.to_frame()["score"].tolist() == report["score"]


def test_a_short_selection_points_to_it():
    X, y = planted()
    assert "dsel rank" in str(dsel.select(X, y, exclude=[3, 17, 30]))
    assert "dsel rank" not in str(dsel.select(X, y))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"top": 0}, "top must be"),
        ({"criterion": "mim"}, "criterion must be one of .* got 'mim'"),
        ({"top": 1, "include": [1, 2]}, "include names 2 columns, but top is 1"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        dsel.rank(*planted(), **options)
