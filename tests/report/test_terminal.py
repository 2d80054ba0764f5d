"""What a terminal gets, and a pipe does not."""

import io
import re
import sys

import numpy as np
import pytest
from tables import planted

import dsel
from dsel._cli import main


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_screen_shows_its_best_rows_on_a_terminal_and_all_in_a_pipe(cli, tmp_path, monkeypatch):
    def n_rows(text):
        return len(re.findall(r"^ +\d+  x\d+", text, re.MULTILINE))

    np.savez(tmp_path / "t.npz", **dict(zip("Xy", planted(), strict=True)))
    assert n_rows(cli("screen", tmp_path / "t.npz")[1]) == 40
    for flags, expected in (([], 20), (["--top", "30"], 30)):
        terminal = Terminal()
        monkeypatch.setattr(sys, "stdout", terminal)
        main(["screen", str(tmp_path / "t.npz"), *flags])
        assert n_rows(terminal.getvalue()) == expected
        assert ("20 more. Use --top" in terminal.getvalue()) == (not flags)


@pytest.mark.parametrize("on_cluster", [False, True])
def test_one_display_shows_the_step_the_picks_and_the_time(monkeypatch, on_cluster):
    import dask.array
    import distributed
    import rich.progress

    X, y = planted()
    lines = []
    bars = set()
    advance = rich.progress.Progress.advance

    def advance_and_capture(bar, task):
        advance(bar, task)
        with bar.console.capture() as line:
            bar.console.print(bar.get_renderable())
        lines.append(line.get())
        bars.add(bar)

    monkeypatch.setattr(rich.progress.Progress, "advance", advance_and_capture)
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setenv("COLUMNS", "100")
    if on_cluster:
        with distributed.Client(processes=False, protocol="inproc://", dashboard_address=None):
            dsel.select(dask.array.from_array(X, (600, 10)), y)
    else:
        dsel.select(X, y)
    assert len(bars) == 1
    assert any(re.search(r"Step 3.*\d\d:\d\d.* left.*so far: x3, x17", line) for line in lines)


def test_a_validation_shows_its_fold(monkeypatch):
    import rich.progress

    descriptions = []
    add_task = rich.progress.Progress.add_task
    monkeypatch.setattr(
        rich.progress.Progress,
        "add_task",
        lambda bar, text, **more: descriptions.append(text) or add_task(bar, text, **more),
    )
    monkeypatch.setattr(sys, "stderr", Terminal())
    dsel.validate(*planted(), folds=2)
    assert "Fold 2/2: Step 3: Tests" in descriptions


def test_a_scan_is_announced_once(caplog):
    random = np.random.default_rng(0)
    X = random.integers(2, size=(800, 60))
    with caplog.at_level("INFO", "dsel"):
        assert len(dsel.select(X, (X[:, 1] ^ X[:, 2]) & (random.random(800) < 0.8), order=2).steps) == 1
    assert len(caplog.records) == 1
