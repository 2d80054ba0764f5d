"""Imports run one way."""

import ast
import graphlib
import tomllib
from pathlib import Path

ROOT = Path(__file__).parent.parent
# Each may import those before it.
LAYERS = """_version _extras _moved _typing _options _kernel backends _input _columns _method _checks _report _drivers
_api jax sklearn _cli __init__ __main__""".split()  # noqa: SIM905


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
    assert {"_kernel.cells", "_method.driver"} <= graph["_method.step"]
    assert [(name, other) for name, others in graph.items() for other in others if layer(other) > layer(name)] == []


def test_there_is_no_circle():
    graph = imports()
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


def test_every_package_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    present = [".".join(path.parent.relative_to(ROOT).parts) for path in (ROOT / "dsel").rglob("__init__.py")]
    backends = [".".join(path.parent.relative_to(ROOT).parts) for path in (ROOT / "backends").rglob("__init__.py")]
    assert sorted(listed) == sorted([*present, *(f"dsel.{name}" for name in backends)])
