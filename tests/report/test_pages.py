"""Words, pictures and the HTML report."""

import html
import re
import shlex
import sys

import numpy as np
import pytest
from tables import planted

import dsel

X, y = planted()


def command_to_repeat(page):
    """The command, or the Python call, that an HTML report shows."""
    return html.unescape(re.search("<pre>(.*)</pre>", page)[1])


def test_a_small_p_is_written_out():
    result = dsel.select(X, y)
    assert f" {result.steps[0].p_value:.2g}  " in str(result)
    assert f" {result.steps[0].p_nominal:.2g}  trend " in str(result)


@pytest.mark.parametrize("include", [[], [0, 1, 2, 4, 5]])
def test_to_find_nothing_more_reads_as_an_answer(include):
    text = str(dsel.select(X, y, include=include))
    assert "The search is complete. No remaining column" in text
    assert not re.search("Stopped|run out", text)


def test_oddities_are_explained_only_where_they_occur():
    balanced = np.arange(600) % 2
    assert "H exceeds log2(2)" in str(dsel.screen(X, balanced))
    assert "H exceeds" not in str(dsel.screen(X, X[:, 0] == 0))
    assert "no contradiction" not in str(dsel.screen(X, y, top=1))
    random = np.random.default_rng(0)
    wide = random.integers(3, size=(3000, 10))
    weak = dsel.screen(wide, random.logistic(size=3000) < (wide[:, :4] - 1) @ [1, 0.2, 0.2, 0.2])
    assert weak.k[weak.p_value <= 0.05].min() < 2
    assert "no contradiction" in str(weak)


@pytest.mark.parametrize("command", ["select", "screen", "rank"])
def test_help_explains_the_table(cli, command):
    assert "the table's columns:" in cli(command, "--help")[1]


@pytest.mark.parametrize("command", ["select", "screen", "rank", "validate"])
def test_the_report_stands_alone_and_its_command_repeats_the_run(cli, tmp_path, command):
    np.savez(tmp_path / "my table.npz", X=X[:, :20], y=y)
    assert cli(command, tmp_path / "my table.npz", "--seed", 3, "-o", tmp_path / "r.html")[0] == 0
    page = (tmp_path / "r.html").read_text()
    assert set(re.findall(r'(?:src|href)="(\w+)', page)) == {"data"}
    assert all(text in page for text in ("my table.npz", "seed=3", f"1 ({y.sum()})", "x17"))
    (tmp_path / "r.html").unlink()
    _, *arguments = shlex.split(command_to_repeat(page))
    assert cli(*arguments)[0] == 0
    assert (tmp_path / "r.html").read_text() == page


def test_without_matplotlib_the_report_says_so_and_its_call_repeats_the_run(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.font_manager", None)
    result = dsel.select(X, y, alpha=0.02, exclude=[3])
    page = result._repr_html_()
    assert "The pictures are left out" in page
    assert "<img" not in page
    assert eval(command_to_repeat(page)) == result


def test_the_bounds_cross_at_each_k():
    result = dsel.select(*planted(), rule="paper", max_features=3)
    assert "Its bounds are" in result.to_html()
    bounds_axes = result.plot().axes[1]
    circles = [line.get_xydata()[0].tolist() for line in bounds_axes.lines if line.get_marker() == "o"]
    before = [result.baseline, *((step.h, step.sigma) for step in result.steps)]
    crossings = []
    for step, (h_before, sigma_before) in zip(result.steps, before, strict=False):
        crossings.append(pytest.approx([step.k, h_before - step.k * sigma_before]))
    assert circles == crossings


def test_the_line_of_significance_parts_the_columns_as_p_does():
    random = np.random.default_rng(0)
    wide = random.integers(3, size=(600, 300))
    screen = dsel.screen(wide, random.logistic(size=600) < (wide[:, :30] - 1).sum(axis=1) * 0.5)
    (line,) = (line for line in screen.plot().axes[1].lines if line.get_gid() == "significance")
    assert 0 < np.sum(screen.p_value <= 0.05) < 30
    np.testing.assert_array_equal(screen.score > line.get_ydata()[0], screen.p_value <= 0.05)


def test_all_scores_are_drawn_whatever_top_keeps():
    assert dsel.screen(X, y, top=3).plot().axes[1].get_title() == "All 40 columns"


def test_untested_pairs_say_why_and_look_different():
    def colour(screen, label):
        (bars,) = (group for group in screen.plot().axes[0].containers if group.get_label() == label)
        return bars.lines[0].get_color()

    untested = dsel.screen(X, y, order=2, top=10)
    assert "There is no p" in str(untested)
    assert colour(untested, "not tested") != colour(dsel.screen(X, y), "p ≤ 0.05")
    assert np.nanmax(untested.plot().axes[1].images[0].get_array()) == untested.extra_gain.max()
