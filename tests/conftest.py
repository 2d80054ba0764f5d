import os
from pathlib import Path

import array_api_strict
import jax
import numpy as np
import pytest

from dsel._kernel.standard import load

jax.config.update("jax_num_cpu_devices", 4)
jax.config.update("jax_disable_most_optimizations", True)  # the tables are small, so the time goes into compiling


def pytest_addoption(parser):
    parser.addoption("--gpu", action="store_true", help="run the backend tests on CuPy and JAX on a GPU, or fail")


def pytest_sessionstart(session):
    if not session.config.getoption("--gpu"):
        return
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # JAX shares the card with CuPy
    try:
        load("cupy")
        if jax.default_backend() != "gpu":
            raise RuntimeError("JAX sees no GPU")
    except (ImportError, RuntimeError) as error:
        pytest.exit(f"--gpu: {error}", returncode=1)


def pytest_generate_tests(metafunc):
    if "put" in metafunc.fixturenames:
        gpu = metafunc.config.getoption("--gpu")
        metafunc.parametrize(
            "put", ["cupy", "jax", "jax64"] if gpu else ["numpy", "strict", "jax", "jax64"], indirect=True
        )


@pytest.fixture
def put(request):
    """Moves an array to one library. array-api-strict's second device refuses any stray copy to the host."""
    if request.param.startswith("jax"):
        with jax.enable_x64(request.param == "jax64"):
            yield jax.numpy.asarray
    elif request.param == "strict":
        yield lambda array: array_api_strict.asarray(array, device=array_api_strict.Device("device1"))
    else:
        yield np.asarray if request.param == "numpy" else load("cupy").put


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
