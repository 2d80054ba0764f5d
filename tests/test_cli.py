"""The `dsel` command as a whole: its outputs, its errors, and how it behaves as a process."""

import csv
import json
import os
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from tables import planted, xor

import dsel

DSEL = [sys.executable, "-m", "dsel"]


@pytest.fixture
def table(tmp_path):
    """A compressed file whose class, "status", depends on the columns g3, g17 and g30."""
    X, y = planted()
    path = tmp_path / "table.tsv.gz"
    pd.DataFrame(X).add_prefix("g").assign(status=y).to_csv(path, sep="\t", index=False)
    return path


def strict_json(text):
    """Parse JSON, and fail on NaN and Infinity, which Python accepts although the standard does not."""

    def refuse(constant):
        pytest.fail(f"{constant} is not JSON")

    return json.loads(text, parse_constant=refuse)


def test_the_table(cli, table):
    status, out, err = cli("select", table, "--target", "status")
    assert (status, err) == (0, "")
    assert "net gain (bits)" in out
    assert "Selected: g3, g17, g30" in out


def test_json_holds_what_repeats_the_run(cli, table):
    _, out, _ = cli("select", table, "--target", "-1", "--json", "--seed", 4, "--exclude", "g1,g2", "5")
    report = strict_json(out)
    assert (report["format"], report["version"]) == (1, dsel.__version__)
    assert report["settings"]["exclude"] == ["g1", "g2", "g5"]
    repeated = dsel.select(report["input"]["file"], "status", **report["settings"]).to_dict()
    assert repeated == {name: value for name, value in report.items() if name != "input"}


def test_an_infinite_k_is_null(cli, tmp_path):
    (tmp_path / "t.csv").write_text("a,y\n" + "0,0\n1,1\n" * 10)
    _, out, _ = cli("select", tmp_path / "t.csv", "--target", "y", "--rule", "paper", "--json")
    (step,) = strict_json(out)["steps"]
    assert (step["k"], step["confidence"]) == (None, 1)


def test_screen_says_how_many_pairs(cli, tmp_path):
    X, y = xor(p=50)
    np.savez(tmp_path / "t.npz", X=X, y=y)
    _, out, err = cli("screen", tmp_path / "t.npz", "--order", 2, "--top", 3, "--json")
    assert strict_json(out)["candidates"][0]["features"] == ["x2", "x7"]
    assert "1,225 pairs" in err


@pytest.mark.parametrize("header", ["", "status\n", "0\n"])
def test_the_class_from_a_second_file(cli, tmp_path, header):
    X, y = planted()
    np.save(tmp_path / "X.npy", X)
    (tmp_path / "y.csv").write_text(header + "\n".join(map(str, y)))
    _, out, _ = cli("select", tmp_path / "X.npy", "--target-file", tmp_path / "y.csv", "--json")
    assert strict_json(out)["steps"] == dsel.select(X, y).to_dict()["steps"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--target", "Statos"], "did you mean 'status'?"),
        (["--target", "99"], "index 99 is out of range"),
        ([], "name the class with --target"),
        (["--target", "status", "--alpha", "2"], "alpha must be"),
        (["--target", "status", "--include", "status"], "is the class"),
        (["--target", "status", "--rule", "best"], "invalid choice"),
        (["--target", "status", "--encoding", "klingon"], "is unknown"),
        (["--target", "status", "--delimiter", "ab"], "one character"),
        (["--target", "status", "--plot", "picture.txt"], "end the name with .png"),
        (["--target", "status", "--output", "no/such/folder.csv"], "folder that exists"),
        (["--target-file", "absent.csv"], "absent.csv: No such file"),
    ],
)
def test_bad_input_exits_2(cli, table, arguments, message):
    status, out, err = cli("select", table, *arguments)
    assert (status, out) == (2, "")
    assert message in err


def test_the_input_is_never_overwritten(cli, table):
    _, _, err = cli("select", table, "--target", "status", "--output", table)
    assert "would overwrite" in err


def test_outputs(cli, table, tmp_path):
    for name in ("r.json", "r.csv", "r.html", "r.txt"):
        status, out, _ = cli("select", table, "--target", "status", "-o", tmp_path / name)
        assert (status, out) == (0, "")
        assert "g17" in (tmp_path / name).read_text()
    assert strict_json((tmp_path / "r.json").read_text())["features"] == ["g3", "g17", "g30"]
    csv_rows = csv.DictReader((tmp_path / "r.csv").read_text().splitlines())
    assert [row["step"] for row in csv_rows] == ["1", "2", "3"]

    for command in ("select", "screen"):
        picture = tmp_path / f"{command}.png"
        status, _, _ = cli(command, table, "--target", "status", "--plot", picture)
        assert status == 0
        assert picture.read_bytes().startswith(b"\x89PNG")


def test_a_failed_write_leaves_the_old_file(cli, table, tmp_path, monkeypatch):
    def fail_as_a_full_disk(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "r.json").write_text("old")
    monkeypatch.setattr(os, "fsync", fail_as_a_full_disk)
    status, _, _ = cli("select", table, "--target", "status", "-o", tmp_path / "r.json")
    assert status == 2
    assert (tmp_path / "r.json").read_text() == "old"
    assert len(list(tmp_path.iterdir())) == 2  # the table and r.json; no temporary file is left


def test_standard_input(table):
    process = subprocess.run(
        [*DSEL, "select", "-", "--target", "status"],
        input=table.read_bytes(),
        capture_output=True,
        env=os.environ | {"PYTHONIOENCODING": "ascii"},  # the table's "±" must not crash the command
    )
    assert (process.returncode, process.stderr) == (0, b"")
    assert b"Selected: g3" in process.stdout


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_bar_and_a_clean_interrupt(tmp_path):
    import pty

    X, y = planted(500, 30_000)
    np.savez(tmp_path / "t.npz", X=X, y=y)
    terminal, command_stderr = pty.openpty()
    command = [*DSEL, "screen", tmp_path / "t.npz", "--order", "2", "-o", tmp_path / "r.csv"]
    with subprocess.Popen(command, stderr=command_stderr, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(command_stderr)
        shown = b""
        while b"Pairs" not in shown:
            shown += os.read(terminal, 4096)
        process.send_signal(signal.SIGINT)
        while b"interrupted" not in shown:
            shown += os.read(terminal, 4096)
    assert process.returncode == 130
    assert b"Traceback" not in shown
    assert not (tmp_path / "r.csv").exists()


def imported_by(code):
    """Run one line of code in a new Python, and name the modules that are loaded afterwards, even if it exits."""
    program = f"""
import sys
try:
    {code}
finally:
    print(*sys.modules, file=sys.stderr)
"""
    process = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    return set(process.stderr.split())


def test_nothing_heavy_is_imported_early():
    assert "numpy" not in imported_by("from dsel._cli import main; main(['--help'])")
    loaded = imported_by("import dsel; dsel.select([[0], [1]] * 4, [0, 1] * 4)")
    assert "dsel.backends.numpy" in loaded
    assert not loaded & {"jax", "numba", "cupy", "pandas", "sklearn", "matplotlib", "dask"}
    assert not loaded & {"jinja2", "scipy.io", "scipy.sparse", "scipy.stats"}
    assert "scipy" not in imported_by("import dsel; dsel.select, dsel.screen, dsel.rank, dsel.validate")


@pytest.mark.parametrize(("backend", "extra"), [("jax", "jax"), ("numba", "numba"), ("cupy", "cuda12")])
def test_a_missing_backend_names_its_extra(cli, table, monkeypatch, backend, extra):
    monkeypatch.delitem(sys.modules, f"dsel.backends.{backend}", raising=False)
    monkeypatch.setitem(sys.modules, backend, None)  # importing it now fails
    status, _, err = cli("select", table, "--target", "status", "--backend", backend)
    assert status == 2
    assert f'pip install ".[{extra}]"' in err


def test_backends_and_version(cli):
    status, out, _ = cli("backends", "--json")
    assert status == 0
    findings = [(check["name"], check["status"]) for check in strict_json(out)["backends"]]
    assert findings[:2] == [("numpy", "ok"), ("jax", "ok")]

    _, out, _ = cli("--version")
    assert out == f"dsel {dsel.__version__}\n"


def test_the_self_check_can_fail(cli, monkeypatch):
    from dsel.backends.jax import JaxBackend

    all_to_host = JaxBackend.all_to_host

    def slightly_wrong(self, vectors):
        return [vector * 1.001 for vector in all_to_host(self, vectors)]

    monkeypatch.setattr(JaxBackend, "all_to_host", slightly_wrong)
    status, out, _ = cli("backends")
    assert status == 1
    assert "jax    failed" in out


@pytest.mark.slow
def test_the_command_keeps_what_jax_compiles(tmp_path):
    np.savez(tmp_path / "t.npz", X=np.eye(8, dtype=int)[:, :1], y=np.arange(8) % 2)
    environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    environment["XDG_CACHE_HOME"] = str(tmp_path)

    # As a library, dsel leaves JAX's settings alone.
    program = f"import dsel; dsel.select({str(tmp_path / 't.npz')!r}, None, backend='jax', exclude=[0])"
    subprocess.run([sys.executable, "-c", program], env=environment, check=True)
    assert not (tmp_path / "dsel").exists()

    subprocess.run([*DSEL, "screen", tmp_path / "t.npz", "--backend", "jax"], env=environment, check=True)
    assert any("by_tables" in path.name for path in (tmp_path / "dsel" / "jax").iterdir())
