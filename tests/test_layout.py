"""Imports run one way."""

import ast
import graphlib
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parent.parent
# Each may import those before it.
LAYERS = """_version _extras _moved _typing _printing _respelling _options _kernel backends _input _columns _rule
_checks _results _problem _drivers _explain _analyses _api jax sklearn _report _cli __init__ __main__""".split()  # noqa: SIM905


def imports():
    paths = {
        ".".join(path.relative_to(base).with_suffix("").parts): path
        for base, folder in ((ROOT / "dsel", ROOT / "dsel"), (ROOT, ROOT / "backends"))
        for path in folder.rglob("*.py")
    }
    graph = {}
    for name, path in paths.items():
        nodes = [node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)]
        named = {f"{node.module}{tail}" for node in nodes for alias in node.names for tail in ("", f".{alias.name}")}
        graph[name] = {
            other for other in paths if f"dsel.{other}".removesuffix(".__init__") in named and other != "__init__"
        }
    return graph


def test_no_layer_imports_a_later_one():
    def layer(module):
        return LAYERS.index(module.split(".")[0])

    graph = imports()
    assert {"_kernel.entropy", "_rule.engine"} <= graph["_rule.step"]
    upward = [(name, other) for name, others in graph.items() for other in others if layer(other) > layer(name)]
    # The methods that show and save a result import the report when they are called.
    assert {(name.split(".")[0], other.split(".")[0]) for name, other in upward} == {("_results", "_report")}, upward


RUN_AND_THEN_SHOW = """
import pickle
import sys

import dsel

def report_code():
    return [name for name, module in sys.modules.items() if name.startswith("dsel._report") and module.__spec__]

X = {"sex": ["f", "f", "m", "m"] * 10, "smoker": ["no", "yes"] * 20}
y = ["well", "ill"] * 20
results = [run(X, y) for run in (dsel.select, dsel.screen, dsel.rank, dsel.validate)]
pickle.loads(pickle.dumps(results))
assert report_code() == [], report_code()
assert "matplotlib" not in sys.modules

assert "smoker" in repr(results[0])
assert "dsel._report.text" in report_code()
assert "dsel._report.document" not in report_code()
assert "dsel._report.pictures" not in report_code()
"""


def test_a_run_imports_no_report_and_printing_imports_no_html_or_pictures():
    process = subprocess.run([sys.executable, "-c", RUN_AND_THEN_SHOW], cwd=ROOT, capture_output=True, text=True)
    assert process.returncode == 0, process.stderr


def test_there_is_no_circle():
    graph = imports()
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


def test_every_package_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    present = [".".join(path.parent.relative_to(ROOT).parts) for path in (ROOT / "dsel").rglob("__init__.py")]
    backends = [".".join(path.parent.relative_to(ROOT).parts) for path in (ROOT / "backends").rglob("__init__.py")]
    assert sorted(listed) == sorted([*present, *(f"dsel.{name}" for name in backends)])
