"""Files that are too large are refused by name, and `memory` bounds a run. Some limits are lowered, for speed."""

import bz2
import gzip
import io
import lzma
import tracemalloc
import zipfile
from pathlib import Path

import dask.array
import distributed  # noqa: F401  (else a run on a Dask array imports it, and that counts towards its peak memory)
import numpy as np
import openpyxl
import pytest
import scipy.io
from tables import assert_same, planted

import dsel
from dsel._input import limits

pytestmark = pytest.mark.usefixtures("in_tmp")

TEXT = b"a,y\n" + b"0,0\n1,1\n" * 100_000


def zipped(data):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("t.csv", data)
    return out.getvalue()


def file_of_zeros(save):
    """The bytes that `save` writes for a large matrix of zeros."""
    out = io.BytesIO()
    save(out, {"X": np.zeros((1000, 1000))})
    return out.getvalue()


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        bz2.compress,
        lzma.compress,
        zipped,
        lambda data: zipped(gzip.compress(data)),
        lambda _: file_of_zeros(lambda out, arrays: np.savez_compressed(out, **arrays)),
        lambda _: file_of_zeros(lambda out, arrays: scipy.io.savemat(out, arrays, do_compression=True)),
    ],
)
def test_a_small_file_that_expands_too_far(refusal, monkeypatch, pack):
    monkeypatch.setattr(limits, "ALWAYS_UNPACKED_BYTES", 1000)
    Path("t").write_bytes(pack(TEXT))
    assert "the limit for a file of that size" in refusal("t", "--target", "y")


def test_memory_raises_that_limit_but_not_the_machines(report, refusal, monkeypatch):
    monkeypatch.setattr(limits, "ALWAYS_UNPACKED_BYTES", 1000)
    Path("t").write_bytes(gzip.compress(TEXT))
    arguments = "t", "--target", "y", "--memory", "100MB", "--rule", "paper", "--n-draws", 2
    assert report(*arguments)["features"] == ["a"]
    monkeypatch.setattr(limits, "memory_at_hand", lambda: len(TEXT))
    assert "read whole" in refusal(*arguments)


@pytest.mark.parametrize(
    ("start", "piece", "times", "message"),
    [
        (b"a,y\n", b"0\n", 2**24 + 2, "over the limit of 16,777,216"),
        (b"a,y\n1,2\n", b"abcdefghij", 4_000_000, "line 3 is over the limit of 33,554,432 characters"),
        (b"", b"1,", 5_000_000, "line 1 is over the limit of 2,097,152 fields"),
    ],
)
def test_too_many_rows_or_too_long_a_line(refusal, start, piece, times, message):
    Path("t.csv").write_bytes(start + piece * times)
    assert message in refusal("t.csv", "--target", "y")


def write_workbook(stray=None):
    """Write a small table, with a value in the cell `stray` if one is named. Give the path."""
    book = openpyxl.Workbook()
    for row in [["a", "y"], *[[0, 0], [1, 1]] * 50]:
        book.active.append(row)
    book.active["ZZ9000"].number_format = "0.00"  # a style alone is no value
    if stray:
        book.active[stray] = "x"
    book.save("t.xlsx")
    return "t.xlsx"


@pytest.mark.parametrize("cell", ["ALL50000", "XFD20", "A1000000"])
def test_a_cell_far_outside_the_table_is_named(refusal, cell):
    assert f"cell {cell} " in refusal(write_workbook(cell), "--target", "y")


def test_a_sheet_of_too_many_cells(report, refusal, monkeypatch):
    assert report(write_workbook(), "--target", "y")["features"] == ["a"]
    monkeypatch.setattr(limits, "MAX_SHEET_CELLS", 200)
    assert "limit of 200 cells" in refusal("t.xlsx", "--target", "y")


def result_and_peak_memory(work):
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.slow
@pytest.mark.parametrize("chunks", [(2000, 250), (500, 500), None])
def test_memory_bounds_a_lazy_array_and_a_file(chunks):
    X, y = planted(2000, 3000, causes=(5, 2222))
    np.save("X.npy", X.astype(np.float64))  # 48 MB
    table = dask.array.from_array(X, chunks).astype(np.float64) if chunks else "X.npy"
    expected = dsel.select(X, y, max_features=2)
    result, peak = result_and_peak_memory(lambda: dsel.select(table, y, memory="20MB", max_features=2))
    assert_same(result, expected)
    assert peak < 25e6
