"""dsel on other hosts: with streams that lack most characters, and with a BLAS that raises false alarms."""

import argparse
import ast
import contextlib
import dataclasses
import io
import json
import os
import subprocess
import sys
import textwrap
import threading
import warnings
from pathlib import Path

import numpy as np
import pytest
from false_blas import raise_false_alarms
from rich.cells import cell_len

import dsel
from dsel._cli import main
from dsel._cli.arguments import build_parser
from dsel._columns import progress
from dsel._kernel import false_alarms
from dsel._kernel.false_alarms import without_false_alarms
from dsel._respelling import ASCII_SPELLINGS, respelt
from dsel._results import Dropped

ROOT = Path(__file__).parent.parent
NARROW_ENCODINGS = ["ascii", "cp1252", "cp437", "cp932"]
GREEK = "\N{GREEK SMALL LETTER LAMDA}"
KOREAN = "나이"  # none of those encodings has it

# Streams


class Stream(io.TextIOWrapper):
    """A pipe that refuses the characters which its encoding lacks."""

    def __init__(self, encoding):
        super().__init__(io.BytesIO(), encoding=encoding, newline="", write_through=True)

    def text(self):
        return self.buffer.getvalue().decode(self.encoding)


def printed(value, encoding):
    with contextlib.redirect_stdout(Stream(encoding)) as stream:
        print(value)
    assert stream.errors == "strict"
    return stream.text()


def command_output(encoding, *arguments):
    """Run the command, and give its standard output and its standard error."""
    with (
        contextlib.redirect_stdout(Stream(encoding)) as stdout,
        contextlib.redirect_stderr(Stream(encoding)) as stderr,
        contextlib.suppress(SystemExit),
    ):
        main([str(argument) for argument in arguments])
    assert (stdout.errors, stderr.errors) == ("strict", "strict")
    return stdout.text(), stderr.text()


@pytest.fixture(scope="module")
def table_file(tmp_path_factory):
    random = np.random.default_rng(0)
    X = random.normal(size=(200, 4))
    y = 2 * X[:, 0] + X[:, 1] + random.normal(size=200)
    path = tmp_path_factory.mktemp("hosts") / "table.csv"
    header = f"{KOREAN},{GREEK},größe,noise,y"
    np.savetxt(path, np.column_stack([X, y]), delimiter=",", header=header, comments="", encoding="utf-8")
    return path


@pytest.fixture(scope="module")
def results(table_file):
    dataset = dsel.read(table_file, target="y")
    return {
        "dataset": dataset,
        "selection": dsel.select(dataset),
        "paper": dsel.select(dataset, rule="paper", max_features=2),
        "screen": dsel.screen(dataset),
        "ranking": dsel.rank(dataset),
        "validation": dsel.validate(dataset, folds=2),
    }


def parts_of(value):
    """Yield every instance of one of dsel's classes that public fields lead to."""
    children = value if isinstance(value, list | tuple) else []
    if dataclasses.is_dataclass(value):
        children = [getattr(value, field.name) for field in dataclasses.fields(value) if field.name[0] != "_"]
    if type(value).__module__.startswith("dsel."):
        yield value
    for child in children:
        yield from parts_of(child)


@pytest.mark.parametrize("encoding", NARROW_ENCODINGS)
def test_every_result_and_every_part_prints(results, encoding):
    parts = list(parts_of([*results.values(), Dropped(0, KOREAN, 0.5)]))
    assert {"Step", "Candidate", "LevelTable", "Effect", "Preparation"} <= {type(part).__name__ for part in parts}
    for part in [*parts, parts]:
        in_full = printed(part, "utf-8")
        narrow = printed(part, encoding)
        assert narrow.count(r"\ub098\uc774") == in_full.count(KOREAN)
        assert narrow.replace("≤", "<=").count("<=") == in_full.replace("≤", "<=").count("<=")  # cp437 has the sign
        assert narrow.count("?") == in_full.count("?")


def test_only_what_the_encoding_lacks_is_respelt():
    text = f"R² ≤ 1 ± größe {GREEK}"
    assert respelt(text, "utf-8") == respelt(text, None) == text
    assert respelt(text, "cp1252") == r"R² <= 1 ± größe \u03bb"
    assert respelt(text, "cp932") == rf"R^2 <= 1 ± gr\xf6\xdfe {GREEK}"
    assert respelt(text, "ascii") == r"R^2 <= 1 +- gr\xf6\xdfe \u03bb"


def test_every_sign_that_dsel_prints_has_a_spelling():
    """The texts in `spelling.py` are read from tables, and never printed."""
    signs = set()
    for path in (ROOT / "dsel").rglob("*.py"):
        source = path.read_text(encoding="utf-8")
        if source.isascii() or path.name in ("spelling.py", "decoding.py"):
            continue
        nodes = list(ast.walk(ast.parse(source)))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        texts = [str(node.value) for node in nodes if isinstance(node, ast.Constant) and node not in docstrings]
        signs |= {character for character in "".join(texts) if not character.isascii()}
    assert signs == set(ASCII_SPELLINGS)


@pytest.mark.parametrize("encoding", ["utf-8", *NARROW_ENCODINGS])
def test_tables_stay_aligned(results, table_file, encoding):
    from_command, _ = command_output(encoding, "screen", table_file, "--target", "y")
    for text in (printed(results["screen"], encoding), from_command):
        lines = text.splitlines()
        heading = next(number for number, line in enumerate(lines) if line.startswith("rank"))
        assert len({cell_len(line) for line in lines[heading : heading + 5]}) == 1


def test_the_command_respells_its_report_notes_and_errors(table_file):
    report, notes = command_output("ascii", "select", table_file, "--target", "y")
    assert "<= -1.671" in report
    assert r"\ub098\uc774" in report
    assert r"\ub098\uc774" in notes
    _, error = command_output("ascii", "select", table_file, "--target", f"{GREEK} ≤ 1")
    assert r"\u03bb <= 1" in error


def test_json_and_files_keep_every_character(table_file, tmp_path):
    arguments = ["select", table_file, "--target", "y"]
    as_json, _ = command_output("ascii", *arguments, "--json")
    assert KOREAN in json.dumps(json.loads(as_json), ensure_ascii=False)
    for name in ("result.txt", "result.csv"):
        command_output("utf-8", *arguments, "-o", tmp_path / name)
        expected = (tmp_path / name).read_bytes()
        command_output("ascii", *arguments, "-o", tmp_path / name)
        assert (tmp_path / name).read_bytes() == expected
        assert KOREAN.encode() in expected


def test_the_help_is_ascii():
    parser = build_parser()
    (commands,) = (action for action in parser._actions if isinstance(action, argparse._SubParsersAction))
    assert all(each.format_help().isascii() for each in (parser, *commands.choices.values()))


@pytest.mark.parametrize("width", [20, 70, 120])
def test_the_progress_line_fits_an_ascii_terminal(monkeypatch, width):
    monkeypatch.setenv("COLUMNS", str(width))
    with contextlib.redirect_stderr(Stream("ascii")) as stream:
        stream.isatty = lambda: True
        with progress.showing():
            progress.stage("A stage with a name that is too long to fit", [GREEK] * 5)
            display = progress._current_display.get().progress
            display.console.print(display.get_renderable())
    assert (r"so far: ..., \u03bb" in stream.text()) == (width == 120)


# False alarms


@pytest.fixture
def as_shipped(monkeypatch):
    """Undo conftest.py, which lets the other tests see the errors of products."""
    monkeypatch.setattr(false_alarms, "PRODUCTS", frozenset({"matmul"}))


def run_with_false_blas(code):
    """Run the code in a process in which every product of dsel raises alarms, and any alarm is fatal."""
    setup = """
    import warnings, numpy as np, false_blas, tables
    false_blas.install()
    import dsel
    warnings.simplefilter("error", RuntimeWarning)
    np.seterr(all="raise")
    X, y = tables.planted(200, 40)
    measured = X + np.random.default_rng(0).normal(size=X.shape)
    """
    search_path = os.pathsep.join([str(ROOT), str(ROOT / "tests"), os.environ.get("PYTHONPATH", "")])
    command = [sys.executable, "-c", textwrap.dedent(setup) + textwrap.dedent(code)]
    process = subprocess.run(command, env=os.environ | {"PYTHONPATH": search_path}, capture_output=True, text=True)
    assert process.returncode == 0, process.stderr


def test_the_simulation_raises_all_three_alarms():
    with pytest.warns(RuntimeWarning) as caught:
        raise_false_alarms()
    expected = [f"{error} encountered in matmul" for error in ("divide by zero", "overflow", "invalid value")]
    assert [str(warning.message) for warning in caught] == expected


def test_no_false_alarm_leaves_the_core():
    run_with_false_blas("""
    import scipy.special  # which adds filters of its own
    filters = list(warnings.filters)
    for table, target in ((X, y), (measured, measured[:, 3] + y)):
        for function in (dsel.select, dsel.screen, dsel.rank):
            result = function(table, target)
            str(result), result.to_dict(), result.to_csv()
    dsel.select(X, y, order=2, groups=np.arange(200) // 2)
    dsel.conditional_entropy(X, y, [[3], [17]], [range(100)])
    dsel.screen(*tables.planted(200, 4000), backend="numpy", memory="5MB")
    assert any(name.startswith("ThreadPool") for name in false_blas.threads_with_products)
    assert warnings.filters == filters
    assert set(np.geterr().values()) == {"raise"} and np.geterrcall() is None
    """)


@pytest.mark.slow
def test_no_false_alarm_leaves_the_extras():
    run_with_false_blas("""
    import dask.array, distributed, dsel.sklearn, jax, matplotlib.figure
    dsel.validate(X, y, folds=2)
    dsel.sklearn.RankSelector().fit_transform(measured, y)
    result = dsel.sklearn.DifferentialSetSelector().fit(measured, y).result_

    for name in ("subfigures", "savefig"):  # stand for the products in Matplotlib's own code
        def with_alarms(*arguments, method=getattr(matplotlib.figure.Figure, name), **options):
            return false_blas.raise_false_alarms(method)(*arguments, **options)
        setattr(matplotlib.figure.Figure, name, with_alarms)
    result.plot()._repr_png_()
    result.to_html()

    with distributed.Client(processes=False, protocol="inproc://", dashboard_address=None):
        dsel.select(dask.array.from_array(X, (200, 10)), y)
    assert any("Dask" in name for name in false_blas.threads_with_products)
    """)


def handling_of(mode, context, capfd):
    """Give all that comes of three real errors under one of NumPy's modes."""
    seen = []

    def handler(*arguments):
        seen.append(arguments)

    handler.write = handler
    with warnings.catch_warnings(record=True, action="always") as caught, np.errstate(all=mode, call=handler), context:
        for function, value in ((np.log, 0.0), (np.exp, 1e9), (np.sqrt, -1.0)):
            try:
                function(np.array([value]))
            except FloatingPointError as error:
                seen.append(str(error))
    return seen, [(str(each.message), each.category, each.filename) for each in caught], capfd.readouterr()


@pytest.mark.parametrize("mode", ["ignore", "warn", "raise", "call", "log", "print"])
def test_other_errors_are_handled_as_the_caller_asks(mode, capfd):
    assert handling_of(mode, without_false_alarms(), capfd) == handling_of(mode, contextlib.nullcontext(), capfd)


def test_another_thread_keeps_its_alarms(as_shipped):
    thread = threading.Thread(target=raise_false_alarms)
    with pytest.warns(RuntimeWarning) as caught, without_false_alarms():
        raise_false_alarms()
        assert not caught
        thread.start()
        thread.join()
    assert len(caught) == 3
