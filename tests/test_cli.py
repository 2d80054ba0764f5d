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
    X, y = planted()
    path = tmp_path / "table.tsv.gz"
    pd.DataFrame(X).add_prefix("g").assign(status=y).to_csv(path, sep="\t", index=False)
    return path


def strict(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def test_the_table(cli, table):
    status, out, err = cli("select", table, "--target", "status")
    assert (status, err) == (0, "")
    assert "H ± sigma" in out
    assert "Selected: g3, g17, g30" in out


def test_json_holds_what_repeats_the_run(cli, table):
    report = strict(cli("select", table, "--target", "-1", "--json", "--seed", 4, "--exclude", "g1,g2", "5")[1])
    assert (report["format"], report["version"]) == (1, dsel.__version__)
    assert report["settings"]["exclude"] == ["g1", "g2", "g5"]
    again = dsel.select(report["input"]["file"], "status", **report["settings"]).to_dict()
    assert again == {name: value for name, value in report.items() if name != "input"}


def test_an_infinite_k_is_null(cli, tmp_path):
    (tmp_path / "t.csv").write_text("a,y\n" + "0,0\n1,1\n" * 10)
    (step,) = strict(cli("select", tmp_path / "t.csv", "--target", "y", "--rule", "paper", "--json")[1])["steps"]
    assert (step["k"], step["confidence"]) == (None, 1)


def test_screen_says_how_many_pairs(cli, tmp_path):
    np.savez(tmp_path / "t.npz", **dict(zip("Xy", xor(p=50), strict=True)))
    _, out, err = cli("screen", tmp_path / "t.npz", "--order", 2, "--top", 3, "--json")
    assert strict(out)["candidates"][0]["features"] == ["x2", "x7"]
    assert "1,225 pairs" in err


@pytest.mark.parametrize("header", ["", "status\n", "0\n"])
def test_the_class_from_a_second_file(cli, tmp_path, header):
    X, y = planted()
    np.save(tmp_path / "X.npy", X)
    (tmp_path / "y.csv").write_text(header + "\n".join(map(str, y)))
    report = strict(cli("select", tmp_path / "X.npy", "--target-file", tmp_path / "y.csv", "--json")[1])
    assert report["steps"] == dsel.select(X, y).to_dict()["steps"]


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
    assert "would overwrite" in cli("select", table, "--target", "status", "--output", table)[2]


def test_outputs(cli, table, tmp_path):
    for name in ("r.json", "r.csv", "r.html", "r.txt"):
        assert cli("select", table, "--target", "status", "-o", tmp_path / name)[:2] == (0, "")
        assert "g17" in (tmp_path / name).read_text()
    assert strict((tmp_path / "r.json").read_text())["features"] == ["g3", "g17", "g30"]
    assert [row["step"] for row in csv.DictReader((tmp_path / "r.csv").read_text().splitlines())] == ["1", "2", "3"]
    for command in ("select", "screen"):
        assert cli(command, table, "--target", "status", "--plot", tmp_path / f"{command}.png")[0] == 0
        assert (tmp_path / f"{command}.png").read_bytes().startswith(b"\x89PNG")


def test_a_failed_write_leaves_the_old_file(cli, table, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "r.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    assert cli("select", table, "--target", "status", "-o", tmp_path / "r.json")[0] == 2
    assert (tmp_path / "r.json").read_text() == "old"
    assert len(list(tmp_path.iterdir())) == 2


def test_standard_input(table):
    done = subprocess.run(
        [*DSEL, "select", "-", "--target", "status"],
        input=table.read_bytes(),
        capture_output=True,
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
    )
    assert (done.returncode, done.stderr) == (0, b"")
    assert b"Selected: g3" in done.stdout


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_bar_and_a_clean_interrupt(tmp_path):
    import pty

    X, y = planted(500, 30_000)
    np.savez(tmp_path / "t.npz", X=X, y=y)
    ours, theirs = pty.openpty()
    command = [*DSEL, "screen", tmp_path / "t.npz", "--order", "2", "-o", tmp_path / "r.csv"]
    with subprocess.Popen(command, stderr=theirs, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(theirs)
        shown = b""
        while b"Pairs" not in shown:
            shown += os.read(ours, 4096)
        process.send_signal(signal.SIGINT)
        while b"interrupted" not in shown:
            shown += os.read(ours, 4096)
    assert process.returncode == 130
    assert b"Traceback" not in shown
    assert not (tmp_path / "r.csv").exists()


def imported_by(code):
    program = f"import sys\ntry:\n {code}\nfinally:\n print(*sys.modules, file=sys.stderr)"
    return set(
        subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stderr.split()
    )


def test_nothing_heavy_is_imported_early():
    assert "numpy" not in imported_by("from dsel._cli import main; main(['--help'])")
    loaded = imported_by("import dsel; dsel.select([[0], [1]] * 4, [0, 1] * 4)")
    assert "dsel.backends.numpy" in loaded
    assert not loaded & {"jax", "numba", "cupy", "pandas", "scipy", "sklearn", "matplotlib", "dask"}


@pytest.mark.parametrize(("backend", "extra"), [("jax", "jax"), ("numba", "numba"), ("cupy", "cuda12")])
def test_a_missing_backend_names_its_extra(cli, table, monkeypatch, backend, extra):
    monkeypatch.delitem(sys.modules, f"dsel.backends.{backend}", raising=False)
    monkeypatch.setitem(sys.modules, backend, None)
    status, _, err = cli("select", table, "--target", "status", "--backend", backend)
    assert status == 2
    assert f'pip install ".[{extra}]"' in err


def test_backends_and_version(cli):
    status, out, _ = cli("backends", "--json")
    assert status == 0
    assert [(entry["name"], entry["status"]) for entry in strict(out)["backends"][:2]] == [
        ("numpy", "ok"),
        ("jax", "ok"),
    ]
    assert cli("--version")[1] == f"dsel {dsel.__version__}\n"


def test_the_self_check_can_fail(cli, monkeypatch):
    from dsel.backends.jax import JaxBackend

    all_to_host = JaxBackend.all_to_host
    monkeypatch.setattr(
        JaxBackend, "all_to_host", lambda self, vectors: [v * 1.001 for v in all_to_host(self, vectors)]
    )
    status, out, _ = cli("backends")
    assert status == 1
    assert "jax    failed" in out


@pytest.mark.slow
def test_the_command_keeps_what_jax_compiles(tmp_path):
    np.savez(tmp_path / "t.npz", X=np.eye(8, dtype=int)[:, :1], y=np.arange(8) % 2)
    environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    environment["XDG_CACHE_HOME"] = str(tmp_path)
    library = f"import dsel; dsel.select({str(tmp_path / 't.npz')!r}, None, backend='jax', exclude=[0])"
    subprocess.run([sys.executable, "-c", library], env=environment, check=True)
    assert not (tmp_path / "dsel").exists()
    subprocess.run(
        [sys.executable, "-m", "dsel", "screen", tmp_path / "t.npz", "--backend", "jax"], env=environment, check=True
    )
    assert any("by_tables" in path.name for path in (tmp_path / "dsel" / "jax").iterdir())
