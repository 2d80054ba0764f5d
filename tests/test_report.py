import csv
import io

import pytest
from tables import planted

import dsel

NAMES = ["[bold]a[/]", "<script>b</script>", "=SUM(A1)", r"$\frac{$", "\x1b[2Jc\n", ":smile:"]


@pytest.fixture(scope="module")
def found():
    X, y = planted(p=6, causes=(0, 1, 3))
    table = dict(zip(NAMES, X.T, strict=True))
    return dsel.select(table, y, rule="paper", min_k=0), dsel.screen(table, y)


def test_names_stay_text_in_a_terminal(found):
    for text in map(str, found):
        assert all(name in text for name in NAMES if name.isprintable())
        assert "\x1b" not in text
        assert r"\x1b[2Jc\n" in text


def test_names_stay_text_in_html(found):
    for item in found:
        assert "&lt;script&gt;" in item._repr_html_()
        assert "<script>" not in item._repr_html_()


def test_names_stay_text_in_pictures(found, tmp_path):
    for item in found:
        item.plot(tmp_path / "picture.svg")
        assert r"$\frac{$" in (tmp_path / "picture.svg").read_text()


def test_names_stay_text_in_csv(found):
    names = {row["column"] for row in csv.DictReader(io.StringIO(found[1].to_csv()))}
    assert names == {*NAMES, "'=SUM(A1)"} - {"=SUM(A1)"}


def test_the_bounds_cross_at_each_k():
    result = dsel.select(*planted())
    circles = [line.get_xydata()[0].tolist() for line in result.plot().axes[1].lines if line.get_marker() == "o"]
    before = [result.baseline, *((step.h, step.sigma) for step in result.steps)]
    assert circles == [
        pytest.approx([s.k, h - s.k * sigma]) for s, (h, sigma) in zip(result.steps, before, strict=False)
    ]
