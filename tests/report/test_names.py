"""Whatever a column, a level or a class is called, its name stays plain text in every output."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from tables import planted

import dsel

NAMES = ["[bold]a[/]", "<script>b</script>", "=SUM(A1)", r"$\frac{$", "\x1b[2Jc\n", ":smile:"]


@pytest.fixture(scope="module")
def results():
    """A selection, a screen of columns, a screen of pairs and a ranking, all full of awkward names."""
    X, y = planted(p=6, causes=(0, 1, 3))
    table = dict(zip(NAMES, np.array(NAMES[1:4])[X.T], strict=True))  # levels and classes are users' text too
    y = pd.Series(np.array(NAMES[3:5])[y], name=NAMES[1])
    return (
        dsel.select(table, y, rule="paper", min_k=0),
        dsel.screen(table, y),
        dsel.screen(table, y, order=2),
        dsel.rank(table, y),
    )


def test_names_stay_text_in_a_terminal(results):
    for text in map(str, results):
        assert all(name in text for name in NAMES if name.isprintable())
        assert "\x1b" not in text
        assert r"\x1b[2Jc\n" in text


def test_names_stay_text_in_html(results):
    for result in results:
        page = result.to_html()
        assert "&lt;script&gt;" in page
        assert "<script>" not in page
        assert "\x1b" not in page


def test_names_stay_text_in_pictures(results, tmp_path):
    for result in results:
        result.plot(tmp_path / "picture.svg")
        assert r"$\frac{$" in (tmp_path / "picture.svg").read_text()


def test_names_stay_text_in_csv(results):
    names = {row["column"] for row in csv.DictReader(io.StringIO(results[1].to_csv()))}
    assert names == {*NAMES, "'=SUM(A1)", r"\x1b[2Jc\n"} - {"=SUM(A1)", "\x1b[2Jc\n"}


def test_a_missing_glyph_gives_one_note(tmp_path, caplog, recwarn):
    X, y = planted(p=3, causes=(0, 1))
    result = dsel.select(dict(zip(["年齢", "性別", "b"], X.T, strict=True)), y)
    result.plot(tmp_path / "picture.png")
    assert len(caplog.records) == result.to_html().count("font lacks") == 1
    assert not [warning for warning in recwarn if "Glyph" in str(warning.message)]
