"""The manual's examples and the example programs all run."""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from dsel._cli.arguments import build_parser

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def code_blocks(page, language):
    """Return the text of each fenced block of one language."""
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def console_commands(page):
    """Return each command of the page's console blocks, with the text that is shown below it."""
    commands = []
    for block in code_blocks(page, "console"):
        for entry in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]:
            command, _, shown = entry.partition("\n")
            commands.append((command, shown))
    return commands


def has_examples_to_run(page):
    # The code on the developers' page is meant to be added to the package, and does not run on its own.
    if page.name == "development.md":
        return False
    return bool(code_blocks(page, "python") or code_blocks(page, "console"))


@pytest.fixture
def run_command(cli):
    """Run a `dsel` or `python` command of the manual, which must succeed. Return the lines that it printed."""

    def run(command):
        program, *arguments = shlex.split(command)
        if program == "dsel":
            status, out, err = cli(*arguments)
        else:
            assert program == "python", f"the manual's tests cannot run {command!r}"
            process = subprocess.run([sys.executable, *arguments], capture_output=True, text=True)
            status, out, err = process.returncode, process.stdout, process.stderr
        assert status == 0, err
        return (err + out).splitlines()

    return run


@pytest.mark.parametrize("page", list(filter(has_examples_to_run, PAGES)), ids=lambda page: page.name)
def test_the_manual(page, run_command, tmp_path, monkeypatch):
    """Each command must print the lines shown below it. The Python blocks run afterwards, and may use its files."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    for command, shown in console_commands(page):
        printed = run_command(command)
        missing = [line for line in shown.splitlines() if line and line not in printed]
        assert missing == [], command
        for output_file in re.findall(r" (?:-o|--output|--plot) (\S+)", command):
            assert Path(output_file).stat().st_size > 0
    variables = {}
    for code in code_blocks(page, "python"):
        if "import torch" not in code:
            exec(code, variables)


def test_the_manual_on_pytorch(torch):
    examples = [code for page in PAGES for code in code_blocks(page, "python") if "import torch" in code]
    assert examples
    for code in examples:
        exec(code, {})


def prose_of(page):
    """Return the page without its fenced blocks, in which a comment would look like a heading."""
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.MULTILINE | re.DOTALL)


def anchors_of(page):
    """Return the anchors that GitHub gives the headings: lower case, without punctuation, with hyphens for spaces."""
    anchors = set()
    for heading in re.findall(r"^#+ (.*)", prose_of(page), re.MULTILINE):
        words = re.sub(r"[^\w\- ]", "", heading.lower())
        anchors.add(words.replace(" ", "-"))
    return anchors


def leads_somewhere(link, page):
    """Return whether the file of a link exists, and has the heading that the link names after a `#`."""
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    if not target.exists():
        return False
    return not anchor or anchor in anchors_of(target)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    # A link with a colon is a web address, which is not checked.
    links = re.findall(r"\]\(([^):]+)\)", prose_of(page))
    assert [link for link in links if not leads_somewhere(link, page)] == []


def test_every_flag_is_in_the_reference():
    flag_pattern = r"--[a-z-]+"
    flags = set()
    for command in build_parser()._subparsers._group_actions[0].choices.values():
        flags.update(re.findall(flag_pattern, command.format_help()))
    reference = (ROOT / "docs" / "cli.md").read_text(encoding="utf-8")
    assert flags - set(re.findall(flag_pattern, reference)) == set()


@pytest.fixture
def example(capsys, monkeypatch):
    """Run a script of `examples/`. Return what it printed, and its global variables."""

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
