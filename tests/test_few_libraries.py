"""`benchmarks/on_gpu.py` and its tests start on a machine that has only the array libraries and pytest."""

import ast
import importlib.metadata
import os
import subprocess
import sys
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parent.parent
# CuPy and PyTorch may be there too. Nothing needs them before a test runs.
INSTALLED = "numpy scipy jax pytest array-api-strict dsel array-api-compat threadpoolctl rich".split()  # noqa: SIM905
BACKEND_FIXTURES = {"put", "torch", "cupy"}

START_WITHOUT = """
import sys
import tempfile
from importlib.machinery import PathFinder

class HidingFinder(PathFinder):
    @classmethod
    def find_spec(cls, name, path=None, target=None):
        return None if name in sys.argv[1:] else super().find_spec(name, path, target)

sys.meta_path[sys.meta_path.index(PathFinder)] = HidingFinder
sys.path.insert(0, "benchmarks")

import on_gpu
import pytest

with tempfile.TemporaryDirectory() as folder:
    assert list(on_gpu.all_work(on_gpu.QUICK_DIVISOR, folder))
sys.exit(pytest.main([*on_gpu.TEST_OPTIONS, "-k", "", "--collect-only", "--assert=plain"]))
"""


def with_requirements(names):
    """Give these distributions, and all that pip installs with them."""
    found = set()
    unvisited = list(names)
    while unvisited:
        name = canonicalize_name(unvisited.pop())
        if name in found:
            continue
        found.add(name)
        for distribution in importlib.metadata.distributions(name=name):
            for requirement in map(Requirement, distribution.requires or []):
                if requirement.marker is None or requirement.marker.evaluate({"extra": ""}):
                    unvisited.append(requirement.name)
    return found


def modules_of_other_libraries():
    allowed = with_requirements(INSTALLED)
    owners_by_module = importlib.metadata.packages_distributions()
    return [module for module, owners in owners_by_module.items() if allowed.isdisjoint(map(canonicalize_name, owners))]


def backend_tests():
    """Give the ID of each test that takes a backend."""
    for path in (ROOT / "tests").rglob("test_*.py"):
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            is_test = isinstance(node, ast.FunctionDef) and node.name.startswith("test_")
            if is_test and BACKEND_FIXTURES & {argument.arg for argument in node.args.args}:
                yield f"{path.relative_to(ROOT).as_posix()}::{node.name}"


@pytest.mark.slow
def test_every_backend_test_is_collected_without_the_optional_libraries():
    """If this fails, a file asks more of an optional library than a placeholder can give. Move that into a test."""
    command = [sys.executable, "-c", START_WITHOUT, *modules_of_other_libraries()]
    environment = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    process = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert process.returncode == 0, process.stdout + process.stderr

    collected = {line.partition("[")[0] for line in process.stdout.splitlines()}
    expected = set(backend_tests())
    assert expected
    assert expected - collected == set()
