"""What can be checked of the GPU path with no GPU. array-api-strict runs the code that CuPy runs."""

import ast
import contextlib
import functools
import subprocess
import sys
import types
from pathlib import Path

import array_api_strict
import ml_dtypes
import numpy as np
import pytest
from stand_in import DEVICE, on_device
from tables import assert_same, planted

import dsel
from dsel._kernel.backend import BatchKind, BatchRole
from dsel._kernel.entropy import f
from dsel._kernel.operations import RowRanges
from dsel._kernel.registry import load_backend
from dsel._kernel.standard import StandardBackend
from dsel._options import DEFAULT_MEMORY

ROOT = Path(__file__).parents[2]


def test_the_stand_in_device_refuses_a_stray_copy():
    with pytest.raises(RuntimeError, match="convert array on the"):
        np.asarray(on_device([1]))


@pytest.fixture
def waits(monkeypatch):
    """The size of every copy to the host, and of every device value that Python looks at."""
    sizes = []

    def counted(original):
        def method(array, *arguments, **options):
            sizes.append(array.size)
            return original(array, *arguments, **options)

        return method

    for name in ("__dlpack__", "__bool__", "__int__", "__float__", "__index__"):
        array_type = type(on_device(0))
        monkeypatch.setattr(array_type, name, counted(getattr(array_type, name)))
    return sizes


@pytest.mark.parametrize(("p", "n_draws", "memory"), [(40, 8, None), (400, 64, "16MB")])
def test_a_step_waits_for_the_device_twice(waits, monkeypatch, p, n_draws, memory):
    monkeypatch.setattr("dsel._checks.evidence.MAX_SAMPLED_COLUMNS", 8)
    X, y = planted(p=p)
    totals = []
    for steps in (1, 2, 5):  # 1, 3 and 81 cells
        waits.clear()
        dsel.select(on_device(X), y, rule="paper", max_features=steps, n_draws=n_draws, memory=memory)
        totals.append(len(waits))
    assert np.diff(totals).tolist() == [2, 6]  # the scores, and the winning column
    assert max(waits) <= 8 * len(X)  # the picks for their tables, and the sample for the checks


def test_the_calibrated_rule_waits_once_more(waits):
    X, y = planted()
    totals = []
    for steps in (2, 3):
        waits.clear()
        dsel.select(on_device(X), y, max_features=steps)
        totals.append(len(waits))
    assert totals[1] - totals[0] == 3  # the tests, the draws, and the winning column


@pytest.mark.parametrize(("free", "times"), [(10**9, 1), (2_000_000, 2)])
def test_x_goes_to_the_device_once_or_streams_if_it_does_not_fit(monkeypatch, free, times):
    X, y = planted(p=1500)
    options = {"rule": "paper", "max_features": 2, "n_draws": 2}
    sent = []  # the bytes of each copy of a part of X
    expected = dsel.select(X, y, **options)

    class SmallDevice(StandardBackend):
        def free_memory(self):
            return free

        def to_device(self, array):
            if isinstance(array, np.ndarray) and np.shares_memory(array, X):
                sent.append(array.nbytes)
            return super().to_device(array)

    device = SmallDevice(array_api_strict, DEVICE)
    monkeypatch.setattr("dsel._columns.source.load_backend", lambda name, like=None: device)
    assert_same(dsel.select(X, y, **options), expected)
    assert sum(sent) // X.nbytes == times
    assert max(sent) < free / 8


def test_counts_survive_products_in_bfloat16(monkeypatch):
    def rounded(self, left, right):
        """bfloat16 keeps fewer digits than TF32, so what survives it survives both."""
        arrays = [np.from_dlpack(operand) for operand in (left, right)]
        if left.dtype == array_api_strict.float32:
            arrays = [array.astype(ml_dtypes.bfloat16).astype(np.float32) for array in arrays]
        return array_api_strict.asarray(arrays[0] @ arrays[1])

    X, y = planted(9000)
    draws = [[0] * 257 + list(range(99))]
    result = dsel.select(X, y)
    h, _ = dsel.conditional_entropy(X, y, [[1]], draws)
    monkeypatch.setattr(StandardBackend, "matmul", rounded)
    X = array_api_strict.asarray(X)
    assert_same(dsel.select(X, y), result)
    assert float(dsel.conditional_entropy(X, y, [[1]], draws)[0][0]) == pytest.approx(h[0], abs=1e-9)


def jax_as_on_a_gpu():
    backend = load_backend("jax")
    backend.is_on_cpu = False
    return backend


@pytest.mark.slow
@pytest.mark.parametrize("by_rows", [False, True], ids=["tables", "rows"])
def test_jax_picks_alike_with_the_tiles_of_a_gpu(monkeypatch, by_rows):
    X, y = planted()
    expected = dsel.select(X, y)
    monkeypatch.setattr("dsel._kernel.standard._StandardCounter._rows_are_faster", lambda *_: by_rows)
    monkeypatch.setattr("dsel._columns.source.load_backend", lambda name, like=None: jax_as_on_a_gpu())
    assert_same(dsel.select(X, y), expected)


def test_jax_takes_few_trips_through_a_tall_table_on_a_gpu():
    n_rows = 100_000
    backend = jax_as_on_a_gpu()
    backend.fit_budget(DEFAULT_MEMORY)
    trips = []
    backend.loop = lambda n_trips, body, carry: trips.append(int(n_trips))
    planes = np.zeros((n_rows // 32, 2, 200), np.uint32)
    all_rows = RowRanges(np.array([0]), np.array([n_rows]), n_rows)
    backend.crosstab(BatchKind(BatchRole.COLUMNS, 3, f), 3, planes, planes, all_rows)
    backend.loop_over_rows(n_rows, 400, body=None, carry=None)
    assert len(trips) == 2
    assert max(trips) < 32


@pytest.fixture
def cupy():
    return pytest.importorskip("cupy", reason="the CuPy wheel is not installed")


def dotted_names(path, root):
    """Collect the attributes that a file takes of the name `root`: `self.xp.linalg.norm` gives `linalg.norm`."""
    nodes = ast.walk(ast.parse(path.read_text()))
    names = [ast.unparse(node) for node in nodes if isinstance(node, ast.Attribute)]
    return {name.partition(f"{root}.")[2] for name in names if f".{root}." in f".{name}" and "(" not in name}


def test_every_name_exists_in_cupy(cupy):
    from array_api_compat import cupy as namespace

    # The cells are worked out on the host or in a JAX trace, never on CuPy.
    paths = [path for path in (ROOT / "dsel").rglob("*.py") if path.stem != "partition"]
    cuda_paths = list((ROOT / "backends" / "cuda").glob("*.py"))
    paths += cuda_paths
    standard = set().union(*(dotted_names(path, "xp") for path in paths))
    native = dotted_names(ROOT / "backends" / "cupy.py", "cupy")
    assert {"take", "cumulative_sum"} < standard
    assert "cuda.runtime.memGetInfo" in native
    for module, names in ((namespace, standard), (cupy, native)):
        for name in names:
            functools.reduce(getattr, name.split("."), module)
    assert all(hasattr(cupy.cuda.MemoryPool, name) for name in ("free_bytes", "used_bytes", "get_limit"))
    assert hasattr(cupy.cuda.Device, "id")
    assert all(hasattr(cupy, name) for path in cuda_paths for name in dotted_names(path, "cupy"))


@pytest.mark.parametrize(("limit", "free"), [(0, 9000), (5000, 2000), (10**6, 9000), (2000, 0)])
def test_the_limit_of_the_memory_pool_holds(cupy, monkeypatch, limit, free):
    from dsel.backends.cupy import CupyBackend

    pool = types.SimpleNamespace(free_bytes=lambda: 1000, used_bytes=lambda: 3000, get_limit=lambda: limit)
    monkeypatch.setattr(cupy, "get_default_memory_pool", lambda: pool)
    monkeypatch.setattr(cupy.cuda.runtime, "memGetInfo", lambda: (8000, 16_000))
    assert CupyBackend.free_memory(types.SimpleNamespace(device=contextlib.nullcontext())) == free


def test_no_gpu_is_a_clear_error(cupy, cli, tmp_path):
    if cupy.is_available():
        pytest.skip("this machine has a GPU")
    np.savez(tmp_path / "t.npz", **dict(zip("Xy", planted(), strict=True)))
    status, out, err = cli("select", tmp_path / "t.npz", "--backend", "cupy")
    assert (status, out) == (2, "")
    assert "found no GPU" in err
    process = subprocess.run(
        [sys.executable, "-m", "pytest", "--gpu", __file__, "--co"], cwd=ROOT, capture_output=True, text=True
    )
    assert process.returncode == 1
    assert "found no GPU" in process.stdout + process.stderr


def test_the_report_for_owners_of_a_gpu_tells_right_from_wrong(monkeypatch, capsys):
    import on_gpu

    def select_but_fail_on_jax(X, y, backend):
        if backend == "jax":
            raise RuntimeError("out of memory")
        return dsel.select(X, y, backend="numpy", exclude=[17] if backend == "torch" else [])

    monkeypatch.setattr(on_gpu, "all_work", lambda *_: [("a selection", select_but_fail_on_jax, *planted(), False)])
    monkeypatch.setattr(on_gpu, "seconds_of_product", lambda name, X: 1)
    monkeypatch.setattr(on_gpu.logging.getLogger("dsel"), "setLevel", lambda level: None)
    assert on_gpu.main(["--quick", "--backend", "cupy"]) == 0
    assert "| cupy | same |" in capsys.readouterr().out
    assert on_gpu.main(["--quick", "--backend", "jax", "--backend", "torch"]) == 1
    report = capsys.readouterr().out
    assert "RuntimeError: out of memory" in report
    assert "a selection, torch: picked ['x3', 'x30'], and not" in report
