"""When the Numba backend is chosen, and that it is safe. The fixture `put` holds it against the oracle."""

import importlib.util
import logging
import os
import signal
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from tables import assert_same, planted

import dsel
from dsel._columns import automatic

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
    print(*names, sys.modules["dsel.backends.numba_packing"].fill_planes.stats.cache_path)
    """
    assert output_of(code) == ["x7", "None"]
