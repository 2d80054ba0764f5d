import importlib
import json
import os
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
import stand_in

from dsel._kernel import false_alarms
from dsel._kernel.registry import load_backend

jax.config.update("jax_num_cpu_devices", 4)
jax.config.update("jax_disable_most_optimizations", True)  # the tables are small, so the time goes into compiling
if jax.__version__.startswith("0.10."):  # the older emitters compile twice as fast; a flag that XLA lacks is fatal
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")
# The workers of a parallel run inherit this. Idle threads of BLAS would spin, and take cores from the other workers.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
if sys.platform != "darwin":  # without Apple's BLAS, an error in a matrix product is real, and the tests should see it
    false_alarms.PRODUCTS = frozenset()


def pytest_addoption(parser):
    parser.addoption("--gpu", action="store_true", help="run the backend tests on CuPy and JAX on a GPU, or fail")
    parser.addoption("--skip-missing", action="store_true", help="skip the tests that need a library that is missing")


def pytest_configure(config):
    if config.getoption("--skip-missing"):
        config.pluginmanager.import_plugin("missing_libraries")


def pytest_sessionstart(session):
    if not session.config.getoption("--gpu"):
        return
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # JAX shares the card with CuPy
    try:
        load_backend("cupy")
        if jax.default_backend() != "gpu":
            raise RuntimeError("JAX sees no GPU")
    except (ImportError, RuntimeError) as error:
        pytest.exit(f"--gpu: {error}", returncode=1)


def pytest_generate_tests(metafunc):
    if "put" in metafunc.fixturenames:
        gpu = metafunc.config.getoption("--gpu")
        names = ["cupy", "jax", "torch"] if gpu else ["numpy", "numba", "strict", "cuda", "jax", "torch"]
        names += ["jax64"] if metafunc.definition.get_closest_marker("x64") else []
        metafunc.parametrize("put", names, indirect=True)


@pytest.hookimpl(tryfirst=True)  # before `-m` looks at the marks
def pytest_collection_modifyitems(config, items):
    for item in items:
        backend = item.callspec.params.get("put") if hasattr(item, "callspec") else None
        if "torch" in item.fixturenames or backend == "torch":
            item.add_marker("torch")
        compiles_much = backend == "jax64" or (backend == "jax" and item.path.parent.name != "kernel")
        if compiles_much and not config.getoption("--gpu"):
            item.add_marker("slow")


@pytest.fixture(scope="session")
def torch(pytestconfig):
    """PyTorch is in no extra but its own, so its tests are skipped without it, unless CI insists on them."""
    module = importlib.import_module("torch") if os.environ.get("DSEL_TEST_TORCH") else pytest.importorskip("torch")
    if pytestconfig.getoption("--gpu") and not module.cuda.is_available():
        pytest.skip("this build of PyTorch sees no GPU")
    module.set_num_threads(1)  # the tests' tables are small, and the workers share the cores
    return module


@pytest.fixture
def put(request, monkeypatch):
    """Moves an array to where one backend will take it up. `put.backend()` is that backend.

    "strict" runs the standard primitive on the stand-in for a GPU, and "cuda" the CUDA kernels. "torch" counts as it
    would on a GPU, and not with NumPy.
    """
    name, moved = request.param.removesuffix("64"), []
    if name == "cuda" and not stand_in.COMPILER:
        pytest.skip("there is no C++ compiler")
    if name == "torch":
        torch = request.getfixturevalue("torch")
        module = importlib.import_module("dsel.backends.torch")
        monkeypatch.setattr(module, "CpuBackend", module.TorchBackend)

    def move(array):
        if name in ("strict", "cuda"):
            return stand_in.on_device(array)
        moved.append(np.array(array, order="C"))
        if name == "torch":
            return torch.as_tensor(moved[-1], device="cuda" if request.config.getoption("--gpu") else "cpu")
        return jax.numpy.asarray(array) if name == "jax" else load_backend(name).to_device(moved[-1])

    def load_for(asked, like):
        if name == "numba" and any(np.may_share_memory(like, array) for array in moved):
            return load_backend("numba")
        return stand_in.backend() if name == "cuda" and asked is None else load_backend(asked, like)

    if name in ("numba", "cuda"):
        monkeypatch.setattr("dsel._columns.source.load_backend", load_for)
    move.backend = lambda: load_for(None, move(np.zeros(1, np.uint8)))
    with jax.enable_x64(request.param == "jax64"):
        yield move


@pytest.fixture
def public_data():
    if "DSEL_TEST_DATA" not in os.environ:
        pytest.skip("DSEL_TEST_DATA does not name a folder of public data sets")
    return Path(os.environ["DSEL_TEST_DATA"])


@pytest.fixture
def cli(capsys):
    """Runs the command; returns its status, stdout and stderr."""
    from dsel._cli import main

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as exit:
            status = exit.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def report(cli):
    """Runs `dsel select`, which must succeed; returns its JSON, with the notes as one text under "said"."""

    def run(*arguments):
        status, out, err = cli("select", *arguments, "--json")
        assert status == 0, err
        return json.loads(out) | {"said": err}

    return run


@pytest.fixture
def refusal(cli):
    """Runs `dsel select`, which must refuse; returns what it said."""

    def run(*arguments):
        status, out, err = cli("select", *arguments)
        assert (status, out) == (2, "")
        return err

    return run


@pytest.fixture
def in_tmp(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
