"""The manual's examples, the docstrings' examples and the example programs all run."""

import doctest
import importlib
import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import pytest

from dsel._cli.arguments import parser

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python") + blocks(p, "console")], ids=lambda p: p.name)
def test_the_manual(page, cli, tmp_path, monkeypatch):
    """Python blocks run in order. In console blocks, each command must print the lines shown below it."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in blocks(page, "python"):
        exec(code, names)
    for session in blocks(page, "console"):
        for command, shown in re.findall(r"^\$ dsel (.*)\n((?:[^$].*\n|\n)*)", session, re.MULTILINE):
            status, out, err = cli(*shlex.split(command))
            assert status == 0, err
            assert set(filter(None, shown.splitlines())) <= set((err + out).splitlines())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_flag_is_in_the_reference():
    commands = parser()._subparsers._group_actions[0].choices.values()
    flags = {flag for command in commands for flag in re.findall(r"--[a-z-]+", command.format_help())}
    assert flags - set(re.findall(r"--[a-z-]+", (ROOT / "docs" / "cli.md").read_text(encoding="utf-8"))) == set()


@pytest.mark.parametrize(
    "module", ["_drivers.entropy", "_drivers.select", "_drivers.screen", "_drivers.rank", "jax", "sklearn"]
)
def test_docstrings(module):
    failed, attempted = doctest.testmod(importlib.import_module(f"dsel.{module}"))
    assert attempted
    assert not failed


@pytest.fixture
def example(capsys, monkeypatch):
    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        names = runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
        return capsys.readouterr().out, names

    return run


def test_the_example_table(example):
    out, _ = example("make_table.py")
    assert out.splitlines()[0] == (ROOT / "examples" / "genotypes.csv").read_text().splitlines()[0]


@pytest.mark.slow
def test_the_papers_simulation(example, tmp_path):
    out, _ = example("paper.py", "--runs", 2000, "--sizes", 20, "--figures", tmp_path)
    gaps = re.search(r"Table 2, by step: (\S+) (\S+) .*\n.*\n.*Table 3: (\S+)", out).groups()
    assert max(map(float, gaps)) < 4 + 3  # 4 points, and three standard errors of so few runs
    assert sorted(path.name for path in tmp_path.iterdir()) == ["figure2.png", "figure3.png"]


@pytest.mark.slow
def test_cross_validation_in_jax(example):
    _, names = example("jax_cross_validation.py")
    assert all({10, 20, 30} <= set(fold) for fold in names["features"].tolist())
    assert names["accuracy"].mean() > 0.75


@pytest.mark.slow
def test_stability_in_jax(example):
    share = example("jax_stability.py")[1]["share"]
    assert (share > 0.5).nonzero()[0].tolist() == [4, 9]


@pytest.mark.slow
def test_swapping_backends(example):
    numpy, numba, jax, _ = example("swap_backends.py")[0].splitlines()
    assert (
        numpy.removeprefix("numpy")
        == numba.removeprefix("numba")
        == jax.removeprefix("jax")
        == ": ['snp07', 'age', 'snp23']"
    )


def test_the_pipeline(example):
    assert example("sklearn_pipeline.py")[1]["folds"]["test_score"].mean() > 0.9
