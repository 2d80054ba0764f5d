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


def test_all_holds_every_extra_that_is_of_moderate_size():
    pyproject = Path(__file__).parent.parent / "pyproject.toml"
    extras = tomllib.loads(pyproject.read_text())["project"]["optional-dependencies"]
    assert extras["matlab"] == []  # only its name is left, so that asking for it still works
    cpu_requirements = set()
    for name in extras.keys() - {"all", "test", "lint", "cuda12", "cuda13", "torch"}:
        cpu_requirements.update(extras[name])
    assert set(extras["all"]) == cpu_requirements


@pytest.mark.parametrize("backend", ["numba", "jax"])
def test_backends(backend):
    assert_same(dsel.select(X, y, backend=backend, max_features=1), dsel.select(X, y, max_features=1))


def test_inside_jax():
    import jax

    selection = dsel.jax.select(jax.random.key(0), X, y, n_levels=3, n_classes=2, max_features=1, rule="paper")
    assert selection.features.tolist() == [3]


def test_files(tmp_path):
    FRAME.to_excel(tmp_path / "t.xlsx", index=False)
    assert dsel.select(tmp_path / "t.xlsx", "y").names == ["g3"]


def test_parquet_and_zstd_with_the_core_libraries(tmp_path):
    FRAME.astype({"g3": "category"}).to_parquet(tmp_path / "t.parquet")
    csv_bytes = FRAME.to_csv(index=False).encode()
    (tmp_path / "t.zst").write_bytes(pa.compress(csv_bytes, "zstd", asbytes=True))
    assert [dsel.select(path, "y").names for path in tmp_path.iterdir()] == [["g3"]] * 2


def test_plot_and_pandas():
    screen = dsel.screen(FRAME, "y")
    assert screen.to_frame().column[0] == "g3"
    assert screen.to_html().count("<img") == 3
    for result in (dsel.select(FRAME, "y"), dsel.screen(FRAME, "y", order=2)):
        assert result.to_html().count("<img") == 2


@pytest.mark.parametrize("selector", [DifferentialSetSelector(), RankSelector(top=1)])
def test_sklearn(selector):
    selector.set_output(transform="pandas")
    kept = selector.fit_transform(FRAME.drop(columns="y"), y)
    assert list(kept.columns) == ["g3"]


def test_validate():
    validation = dsel.validate(FRAME, "y", groups=list(range(100)) * 2)
    assert validation.metrics["auc"] > 0.7
    assert validation.to_html().count("<img") == 1


def test_dask():
    lazy_X = dask.array.from_array(X, chunks=(200, 3))
    assert_same(dsel.select(lazy_X, y), dsel.select(X, y))
