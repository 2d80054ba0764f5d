"""A short test of each extra. CI runs these, and those of the file formats, on the lowest declared versions too."""

import tomllib
from pathlib import Path

import dask.array
import pandas as pd
import pyarrow as pa
import pytest
from tables import assert_same, planted

import dsel
import dsel.jax
from dsel.sklearn import DifferentialSetSelector, RankSelector

X, y = planted(200, 6, causes=(3,))
FRAME = pd.DataFrame(X).add_prefix("g").assign(y=y)


def test_all_holds_every_extra_that_runs_on_a_cpu():
    project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    others = extras.keys() - {"all", "test", "lint", "cuda12", "cuda13"}
    assert set(extras["all"]) == {requirement for name in others for requirement in extras[name]}


@pytest.mark.parametrize("backend", ["numba", "jax"])
def test_backends(backend):
    assert_same(dsel.select(X, y, backend=backend, max_features=1), dsel.select(X, y, max_features=1))


def test_inside_jax():
    import jax

    found = dsel.jax.select(jax.random.key(0), X, y, n_levels=3, n_classes=2, max_features=1, rule="paper")
    assert found.features.tolist() == [3]


def test_files(tmp_path):
    FRAME.astype({"g3": "category"}).to_parquet(tmp_path / "t.parquet")
    (tmp_path / "t.zst").write_bytes(pa.compress(FRAME.to_csv(index=False).encode(), "zstd", asbytes=True))
    assert [dsel.select(path, "y").names for path in tmp_path.iterdir()] == [["g3"]] * 2


def test_plot_and_pandas():
    table = dsel.screen(FRAME, "y")
    assert table.to_frame().column[0] == "g3"
    for found in (table, dsel.select(FRAME, "y"), dsel.screen(FRAME, "y", order=2)):
        assert found.to_html().count("<img") == 2


@pytest.mark.parametrize("selector", [DifferentialSetSelector(), RankSelector(top=1)])
def test_sklearn(selector):
    assert list(selector.set_output(transform="pandas").fit_transform(FRAME.drop(columns="y"), y)) == ["g3"]


def test_dask():
    assert_same(dsel.select(dask.array.from_array(X, (200, 3)), y), dsel.select(X, y))
