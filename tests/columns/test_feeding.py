"""How a table on the host reaches an accelerator. The stand-in for a GPU plays that part."""

import threading

import numpy as np
import pytest
import stand_in
from dsel.backends.cuda import CudaBackend
from tables import assert_same, planted

import dsel
from dsel._columns import reader
from dsel._columns.feeding import Feeder
from dsel._input.formats.plink import genotypes

pytestmark = pytest.mark.skipif(not stand_in.COMPILER, reason="there is no C++ compiler")

QUICK = {"n_draws": 4, "n_permutations": 19}


@pytest.fixture
def sent(monkeypatch):
    """The matrices that are copied to the device."""
    matrices = []
    to_device = CudaBackend.to_device

    def recording(backend, array):
        if isinstance(array, np.ndarray) and array.ndim == 2:
            matrices.append(array)
        return to_device(backend, array)

    monkeypatch.setattr(CudaBackend, "to_device", recording)
    return matrices


def write_bed(path, X, y):
    path.write_bytes(genotypes.HEADER + genotypes.pack(X.T).tobytes())
    path.with_suffix(".bim").write_text("".join(f"1 rs{j} 0 {j + 1} A G\n" for j in range(X.shape[1])))
    path.with_suffix(".fam").write_text("".join(f"F{i} I{i} 0 0 1 {label}\n" for i, label in enumerate(y)))


def test_a_bed_is_sent_packed(tmp_path, monkeypatch, sent):
    X, y = planted(601, 300)
    X[np.random.default_rng(1).random(X.shape) < 0.02] = genotypes.MISSING_VALUE
    write_bed(tmp_path / "study.bed", X, np.where(np.arange(601) % 50 == 0, -9, y + 1))  # some people have no class
    expected = dsel.select(tmp_path / "study.bed", **QUICK)

    stand_in.use(monkeypatch, free_memory=10**9)
    monkeypatch.setattr(genotypes.BedColumns, "extremes", None)  # the host must not search the calls either
    sent.clear()
    assert_same(dsel.select(tmp_path / "study.bed", **QUICK), expected)
    assert [matrix.shape for matrix in sent if 300 in matrix.shape] == [(300, 151)]


@pytest.mark.parametrize(("dtype", "place"), [("float32", "array-api"), ("int64", "array-api"), ("float64", "numpy")])
def test_measurements_are_binned_on_a_device_that_has_their_dtype(monkeypatch, dtype, place):
    random = np.random.default_rng(0)
    X = (100 * random.normal(size=(500, 12))).astype(dtype)
    y = X[:, 3] + np.abs(X[:, 7]) + 50 * random.normal(size=500) > 80
    expected = dsel.select(X, y, **QUICK)

    places = set()
    fit_coding = reader.fit_coding
    monkeypatch.setattr(reader, "fit_coding", lambda on, *rest: places.add(on.name) or fit_coding(on, *rest))
    stand_in.use(monkeypatch)
    result = dsel.select(X, y, **QUICK)
    assert places == {place}
    assert_same(result, expected)
    assert result.preparation == expected.preparation


def test_the_next_block_is_read_while_this_one_is_counted(monkeypatch):
    X, y = planted(1000, 100)
    y = y + np.random.default_rng(0).normal(size=1000)  # classes would have their hits read once more
    expected = dsel.screen(X, y, **QUICK)
    loads_by_thread = []
    load = Feeder._load
    monkeypatch.setattr(Feeder, "_load", lambda *a: loads_by_thread.append(threading.current_thread()) or load(*a))
    stand_in.use(monkeypatch, free_memory=2 * X.nbytes)  # so the table is sent again in each pass
    assert dsel.screen(X, y, **QUICK).names[:3] == expected.names[:3]
    assert len(loads_by_thread) > 10
    assert loads_by_thread.count(threading.current_thread()) == 2  # the first block of the fit, and that of the pass


def test_scattered_columns_are_gathered_where_the_device_can_read_them(monkeypatch, sent):
    X, y = planted(p=50)
    buffers = []
    monkeypatch.setattr(CudaBackend, "host_buffer", lambda _, like: buffers.append(np.empty_like(like)) or buffers[-1])
    stand_in.use(monkeypatch)
    dsel.screen(X.astype(np.float32), y, **QUICK)
    np.testing.assert_array_equal(np.hstack(buffers), X)
    assert all(any(buffer is matrix for matrix in sent) for buffer in buffers)


@pytest.mark.parametrize("is_on_device", [False, True])
def test_a_block_in_fortran_order_is_transposed_once(monkeypatch, is_on_device):
    X, y = planted(p=50)
    transposed = []
    make_contiguous = stand_in.ascontiguousarray

    def recording(array):
        result = make_contiguous(array)
        if result is not array and array.shape == X.shape:
            transposed.append(array)
        return result

    monkeypatch.setattr(stand_in, "ascontiguousarray", recording)
    stand_in.use(monkeypatch)
    by_column = np.asfortranarray(X)
    assert len(dsel.select(stand_in.on_device(by_column) if is_on_device else by_column, y, **QUICK).steps) == 3
    assert len(transposed) == 1


@pytest.mark.parametrize("is_measured", [False, True], ids=["classes", "measured"])
def test_no_shuffle_of_a_large_table_is_made_or_counted_on_the_host(monkeypatch, sent, is_measured):
    X, y = planted(4200, 8, causes=(1, 3, 6))
    if is_measured:
        y = X[:, [1, 3, 6]].sum(axis=1) + np.random.default_rng(1).normal(size=len(X))
    expected = dsel.select(X, y, **QUICK)

    launches = stand_in.use(monkeypatch)
    monkeypatch.setattr("dsel.backends.numpy.NumpyBackend.sort_by_cell", None)
    sent.clear()
    assert_same(dsel.select(X, y, **QUICK), expected)
    assert "sum_f" in launches
    shapes_of_shuffles = [sorted([len(X), n_members]) for n_members in (19, 20)]
    assert not any(sorted(matrix.shape) in shapes_of_shuffles for matrix in sent)
