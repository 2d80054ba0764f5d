"""When the Numba backend is chosen, and that it is safe. The fixture `put` holds it against the oracle."""

import importlib.util
import logging
import os
import shutil
import signal
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from tables import assert_same, planted

import dsel
from dsel._columns import automatic
from dsel._kernel.backend import Batch, BatchKind, BatchRole
from dsel._kernel.entropy import f
from dsel._kernel.partition import cells_from
from dsel._kernel.registry import load_backend
from dsel._kernel.unknown import NO_UNKNOWN, count_known

WIDE = planted(p=4000)
SETUP = """
import numpy as np, dsel, os, sys
X = np.random.default_rng(0).integers(3, size=(600, 4000), dtype=np.uint8)
y = X[:, 7] > 0
"""


def python(code, **environment):
    """Start a new process that runs SETUP and then the code."""
    command = [sys.executable, "-c", SETUP + textwrap.dedent(code)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | environment)


def output_of(code, **environment):
    """Run the code in a new process, and give the words that it prints."""
    output, _ = python(code, **environment).communicate(timeout=200)
    return output.split()


def test_a_large_table_gets_it_and_the_same_result():
    result = dsel.select(*WIDE)
    assert result.settings["backend"] == "numba"
    assert_same(result, dsel.select(*WIDE, backend="numpy"))


def test_a_small_table_does_not_import_it():
    code = "print(dsel.select(X[:, :50], y).settings['backend'], 'numba' in sys.modules)"
    assert output_of(code) == ["numpy", "False"]


def test_without_it_a_long_run_suggests_it_once(monkeypatch, caplog):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    automatic._say_once.cache_clear()
    with caplog.at_level(logging.WARNING, "dsel"):
        assert automatic.host_backend(automatic.LONG_RUN / 2, 10**9) == "numpy"
        assert not caplog.text
        assert [automatic.host_backend(automatic.LONG_RUN, 10**9) for _ in range(2)] == ["numpy"] * 2
    assert caplog.text.count('pip install ".[numba]"') == 1


def test_a_numba_that_does_not_import_is_passed_over():
    code = """
    import importlib.abc
    class Broken(importlib.abc.MetaPathFinder):
        def find_spec(self, name, *rest):
            if name == "llvmlite":
                raise ImportError("broken")
    sys.meta_path.insert(0, Broken())
    print(dsel.select(X, y).settings["backend"])
    """
    assert output_of(code) == ["numpy"]


def test_with_its_compiler_turned_off():
    code = """
    import logging
    from dsel._cli import selfcheck
    logging.basicConfig(stream=sys.stdout, format="%(message)s")
    print(*(dsel.select(X, y).settings["backend"] for _ in range(2)))
    selfcheck.BACKENDS = ["numba"]
    print(selfcheck.check_backends()[0].status)
    try:
        dsel.select(X, y, backend="numba")
    except RuntimeError as error:
        print(error)
    """
    output, _ = python(code, NUMBA_DISABLE_JIT="1").communicate(timeout=200)
    notice, backends, status, refusal = output.splitlines()
    assert (backends, status) == ("numpy numpy", "unavailable")
    assert "NUMBA_DISABLE_JIT has turned off. Unset" in refusal
    assert notice == f"Running on NumPy. {refusal}"


def test_with_its_compiler_turned_off_after_use(monkeypatch):
    dsel.select(*planted(), backend="numba")
    monkeypatch.setattr("numba.config.DISABLE_JIT", 1)
    assert dsel.select(*WIDE).settings["backend"] == "numpy"


@pytest.mark.parametrize(
    "view",
    [
        np.asfortranarray,
        lambda X: X[::-1].copy()[::-1],
        lambda X: X.repeat(2, axis=1)[:, ::2],
        lambda X: X.view(np.int8),
    ],
    ids=["by column", "backwards", "strided", "signed"],
)
def test_any_layout_in_memory(view):
    X, y = planted(p=70)
    assert_same(dsel.select(view(X), y, backend="numba"), dsel.select(X, y))


def test_concurrent_callers():
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: dsel.select(*WIDE, backend="numba"), range(4)))
    assert all(result == results[0] for result in results)
    assert results[0].features.tolist() == [3, 17, 30]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
def test_a_fork_after_use():
    code = """
    import multiprocessing
    def pick(seed):
        return dsel.select(X, y, backend="numba", seed=seed).names[0]
    pick(0)
    with multiprocessing.get_context("fork").Pool(2) as pool:
        print(*pool.map(pick, [1, 2]))
    """
    assert output_of(code) == ["x7", "x7"]


def test_ctrl_c():
    code = """
    dsel.select(X, y, backend="numba")
    try:
        print("ready", flush=True)
        while True:
            dsel.select(X, y, backend="numba", n_permutations=2000)
    except KeyboardInterrupt:
        print(*dsel.select(X, y, backend="numba").names)
    """
    process = python(code)
    assert process.stdout.readline() == "ready\n"
    with pytest.raises(subprocess.TimeoutExpired):
        process.wait(0.3)
    process.send_signal(signal.SIGINT)
    assert (process.communicate(timeout=100)[0], process.returncode) == ("x7\n", 0)


@pytest.mark.slow
def test_with_nowhere_to_write_its_cache():
    """Numba tries a temporary file in each folder. Permissions would not stop the root user."""
    code = """
    import tempfile
    def refuse(*arguments, **options):
        raise PermissionError("read-only")
    tempfile.TemporaryFile = refuse
    names = dsel.select(X, y, backend="numba").names
    print(*names, sys.modules["dsel.backends.numba.packing"].fill_planes.stats.cache_path)
    """
    assert output_of(code) == ["x7", "None"]


@pytest.mark.parametrize(
    ("module", "name", "value"),
    [
        ("numba.tile", "FIXED_POINT_UNIT", 0.5),  # imported from look_up
        ("numba.lanes", "LANES", 3),  # read by the intrinsics that the loop calls
        ("numba.tile", "NEW_TUPLE", (1, 2)),
        ("numba.tile", "NEW_ARRAY", np.arange(3)),
        ("numba.cache", "VERSION", "99"),
    ],
)
def test_the_fingerprint_follows_the_constants(monkeypatch, module, name, value):
    from dsel.backends.numba.cache import fingerprint_of
    from dsel.backends.numba.tile import count_block

    before = fingerprint_of(count_block)
    monkeypatch.setattr(f"dsel.backends.{module}.{name}", value, raising=False)
    assert fingerprint_of(count_block) != before


# A loop that is quick to compile, and draws on other files in each of the ways that the real loops do.
PROBE = """
from typing import NamedTuple

from dsel._kernel.backend import BatchRole

from .look_up import FIXED_POINT_UNIT
from .numba.jit import compiled
from .probe_helper import help_out
from .words import PADDING

class Record(NamedTuple):
    number: int

@compiled
def loop(record):
    return PADDING, FIXED_POINT_UNIT, BatchRole.COLUMNS.value, help_out(record.number)
"""
PROBE_HELPER = """
from .numba.jit import inlined

@inlined
def help_out(number):
    return number + 1
"""
RUN_PROBE = """
from dsel.backends import probe
record = next(value for name, value in vars(probe).items() if name.endswith("Record"))(1)
in_python = probe.PADDING, probe.FIXED_POINT_UNIT, probe.BatchRole.COLUMNS.value, probe.help_out.py_func(1)
print(probe.loop(record) == in_python, "loaded" if probe.loop.stats.cache_hits else "compiled")
"""


@pytest.fixture
def installed_copy(tmp_path, monkeypatch):
    """A copy of the package with the probe, laid out as pip installs it. New processes import it."""
    root = Path(__file__).parents[2]
    package = tmp_path / "dsel"
    for source, copy in ((root / "dsel", package), (root / "backends", package / "backends")):
        shutil.copytree(source, copy, ignore=shutil.ignore_patterns("*.nb[ic]"))
    (package / "backends/probe.py").write_text(PROBE)
    (package / "backends/probe_helper.py").write_text(PROBE_HELPER)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.chdir(tmp_path)
    return package


def edit(path, old, new):
    path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")


@pytest.mark.slow
def test_the_cache_follows_what_a_loop_imports(installed_copy):
    """Upgrade the package file by file, and leave the cache in place as pip does."""
    assert output_of(RUN_PROBE) == ["True", "compiled"]
    for file, old, new in [
        ("backends/words.py", "PADDING = ", "PADDING = 2 * "),
        ("backends/look_up.py", "FIXED_POINT_UNIT = ", "FIXED_POINT_UNIT = 2 * "),
        ("_kernel/backend.py", "COLUMNS = ", "COLUMNS = 10 + "),
        ("backends/probe_helper.py", "number + 1", "number + 10"),
    ]:
        edit(installed_copy / file, old, new)
        assert output_of(RUN_PROBE) == ["True", "compiled"], file


@pytest.mark.slow
def test_a_cache_in_a_chosen_folder_is_used_until_a_record_is_renamed(installed_copy, tmp_path, monkeypatch):
    cache = tmp_path / "cache"
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(cache))
    assert output_of(RUN_PROBE) == ["True", "compiled"]
    assert output_of(RUN_PROBE) == ["True", "loaded"]
    edit(installed_copy / "backends/probe.py", "Record", "RenamedRecord")
    assert output_of(RUN_PROBE) == ["True", "compiled"]
    assert sorted(path.suffix for path in cache.rglob("probe.*")) == [".nbc", ".nbi"]  # the stale ones are gone


def add_one(number):
    return number + 1


def zero_the_machine_code(data):
    """Leave a file that still unpickles."""
    start = len(data) // 4
    return data[:start] + bytes(200) + data[start + 200 :]


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [
        (".nbi", lambda data: b""),
        (".nbi", lambda data: data[:-20]),
        (".nbc", lambda data: data[:-20]),
        (".nbc", lambda data: b"garbage"),
        (".nbc", zero_the_machine_code),
    ],
)
def test_a_damaged_cache_is_repaired(tmp_path, monkeypatch, suffix, damage):
    from dsel.backends.numba.jit import compiled

    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    monkeypatch.setattr("dsel.backends.numba.jit.fingerprint_of", lambda function: "fingerprint")

    def is_loaded():
        monkeypatch.setattr(add_one, "__qualname__", "add_one")
        loop = compiled(add_one)
        assert loop(1) == 2
        return bool(loop.stats.cache_hits)

    assert not is_loaded()
    (path,) = tmp_path.rglob(f"*{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert not is_loaded()
    assert is_loaded()


@pytest.mark.parametrize(("n_cells", "n_classes"), [(1, 2), (6, 2), (2, 3)])
@pytest.mark.parametrize("role", [BatchRole.DRAWS, BatchRole.SHUFFLES])
def test_gains_among_the_known_values(n_cells, n_classes, role):
    """The unknown level differs from column to column, and some columns have none. Six cells are small ones."""
    random = np.random.default_rng(0)
    codes = random.integers(4, size=(900, 70), dtype=np.uint8)
    unknown_codes = random.choice([NO_UNKNOWN, 0, 3], 70).astype(np.int32)
    cells = cells_from([random.integers(n_cells, size=900)], random.integers(n_classes, size=900), n_classes)
    members = random.integers(2, size=(900, 5), dtype=np.uint8)
    if role == BatchRole.SHUFFLES:
        cell_in_order = cells.cell_of_row[cells.row_order]
        orders = np.argsort(cell_in_order[:, None] + random.random((900, 5)), axis=0)
        members = cells.y[cells.row_order][orders].astype(np.uint8)
    batch = Batch(BatchKind(role, 2 if role == BatchRole.DRAWS else n_classes, f), members)

    def gains(backend):
        return count_known(backend, backend.make_counter(cells, [batch]), codes, 4, unknown_codes).gain

    np.testing.assert_allclose(gains(load_backend("numba")), gains(load_backend("numpy")), atol=1e-3)
