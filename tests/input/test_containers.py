"""Less common forms of the containers that dsel reads."""

import ctypes
import datetime
import os
import types
from pathlib import Path

import anndata
import dask.array
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet
import pyreadstat
import pytest
import scipy.io
import scipy.sparse
from tables import assert_same, planted

import dsel
from dsel._input import limits
from dsel._input.encoding.column_ranges import measure_ranges
from dsel._kernel.registry import load_backend

pytestmark = pytest.mark.usefixtures("in_tmp")

X, y = planted(200, 6, causes=(3,))
FRAME = pd.DataFrame(X).add_prefix("g").assign(y=y)
EXPECTED = dsel.select(X, y)


def test_a_folder_whose_first_file_lacks_a_column(refusal):
    os.mkdir("parts")
    FRAME[:20].drop(columns="g3").to_parquet("parts/0.parquet", index=False)
    FRAME[20:].to_parquet("parts/1.parquet", index=False)
    assert dsel.select("parts", "y").names == ["g3"]
    os.mkdir("parts/_delta_log")
    assert "a Delta table" in refusal("parts", "--target", "y")


def make_anndata(matrix):
    names = pd.DataFrame(index=[f"g{gene}" for gene in range(6)])
    return anndata.AnnData(matrix, obs=pd.DataFrame({"y": y}, [f"c{row}" for row in range(200)]), var=names)


def test_an_anndata_of_sparse_dask_chunks():
    chunks = dask.array.from_array(X, (100, 3)).map_blocks(scipy.sparse.csr_matrix)
    assert_same(dsel.select(make_anndata(chunks), "y"), EXPECTED)


def test_the_layers_of_an_anndata(report, refusal):
    data = make_anndata(X)
    data.raw = data.copy()
    data.layers["counts"] = scipy.sparse.csr_matrix(X)
    data.X = X[::-1].copy()
    data.write_h5ad("t.h5ad")
    assert_same(dsel.select(data.raw, "y"), EXPECTED)
    for layer in ("counts", "raw"):
        assert_same(dsel.select(dsel.read(data, layer=layer), "y"), EXPECTED)
        assert report("t.h5ad", "--target", "y", "--layer", layer)["features"] == ["g3"]
    assert "'counts', 'raw'" in refusal("t.h5ad", "--target", "y", "--layer", "other")
    FRAME.to_csv("t.csv")
    assert "has no layers" in refusal("t.csv", "--target", "y", "--layer", "counts")


@pytest.mark.parametrize("layout", [np.array, scipy.sparse.csr_matrix, scipy.sparse.csc_matrix])
def test_the_raw_of_a_backed_anndata(layout):
    data = make_anndata(layout(X))
    data.raw = data.copy()
    data[:, :2].copy().write_h5ad("t.h5ad")
    backed = anndata.read_h5ad("t.h5ad", backed="r")
    for raw in (backed.raw, dsel.read(backed, layer="raw")):
        selection = dsel.select(raw, "y")
        assert_same(selection, EXPECTED)
        assert selection.names == ["g3"]
    assert dsel.select(backed[50:].raw, "y").preparation.n_rows == 150
    with pytest.raises(ValueError, match="no layer 'counts'"):
        dsel.read(backed.raw, layer="counts")
    with pytest.raises(ValueError, match="sliced by gene"):
        dsel.read(backed.raw[:, 2:])


SPARSE_CELL = np.empty(2, object)
SPARSE_CELL[:] = [scipy.sparse.csc_matrix([[2.0]]), scipy.sparse.csc_matrix([[0, 2.0], [0, 0]])]


@pytest.mark.parametrize(
    ("others", "version"),
    [({}, "4"), ({"info": {"a": 1}}, "5"), ({"nothing": np.zeros((0, 0))}, "5"), ({"cell": SPARSE_CELL}, "5")],
)
def test_the_only_matrix_of_a_matlab_file(others, version):
    scipy.io.savemat("t.mat", {"expression": X.astype(float), "Y": y.astype(float), **others}, format=version)
    assert_same(dsel.select("t.mat"), EXPECTED)


def test_dates_beyond_the_year_9999():
    days = np.where(X[:, 3] == 2, 4_000_000, X[:, 3].astype(np.int32))
    table = pa.table({"day": pa.array(days, pa.date32()), "time": pa.array(days * np.int64(86_400), pa.timestamp("s"))})
    pyarrow.parquet.write_table(table, "t.parquet")
    pyreadstat.write_dta(pd.DataFrame({"day": days}), "t.dta", variable_format={"day": "%td"})
    book = openpyxl.Workbook()
    book.active.append(["day"])
    for row, day in enumerate(days.tolist(), 2):
        book.active.cell(row, 1, 40_000 + day).number_format = "yyyy-mm-dd"
    book.save("t.xlsx")
    frame = pd.DataFrame({"day": days.astype("datetime64[D]").astype("datetime64[s]")})
    for source in (table, pl.from_arrow(table), frame, "t.parquet", "t.dta", "t.xlsx"):
        result = dsel.select(source, y)
        assert result.steps[0].h == pytest.approx(EXPECTED.steps[0].h)
        assert "day" in str(result)
    assert dsel.select(pa.table({"day": [datetime.date(9999, 12, 31), datetime.date(2020, 1, 1)] * 100}), y).notes == []


@pytest.mark.parametrize("error", [MemoryError("no room"), RuntimeError("can't start new thread")])
def test_a_loader_that_fails_under_a_cap_on_memory(refusal, monkeypatch, error):
    def fail(*arguments, **options):
        raise error

    scipy.io.savemat("t.mat", {"X": X, "Y": y})
    monkeypatch.setattr(scipy.io, "loadmat", fail)
    monkeypatch.setattr(limits, "memory_at_hand", lambda: 400_000_000)
    said = refusal("t.mat")
    assert "t.mat: reading it failed, most likely because the 400 MB of memory at hand ran out" in said
    assert ".npy" not in said


def test_windows_has_a_limit_too(refusal, monkeypatch):
    def fill_in(status):
        assert status[0] == ctypes.sizeof(status)
        status[1] = 1000
        return 1

    Path("t.csv").write_text(FRAME.to_csv())
    windll = types.SimpleNamespace(kernel32=types.SimpleNamespace(GlobalMemoryStatusEx=fill_in))
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    monkeypatch.delattr(os, "sysconf")
    assert "the limit for a file that is read whole" in refusal("t.csv", "--target", "y")


def test_an_unsigned_column_whose_lowest_value_comes_late():
    values = np.random.default_rng(0).integers(3, size=(600, 200), dtype=np.uint8)
    values[:, 7] = np.where(np.arange(600) < 400, 5, 4)
    ranges = measure_ranges(load_backend("numpy"), values)
    assert np.array_equal(ranges.lowest, values.min(axis=0))
