"""Whatever a column, a level or a class is called, its name stays plain text in every output."""

import csv
import html.parser
import io

import numpy as np
import pandas as pd
import pytest
from markupsafe import Markup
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


class Elements(html.parser.HTMLParser):
    """The tags, the names of the attributes and all texts of a page, as a browser reads them."""

    def __init__(self, page):
        super().__init__()
        self.markup, self.texts = [], []
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.markup.append((tag, [name for name, _ in attributes]))
        self.texts += [value for _, value in attributes]

    def handle_data(self, text):
        self.texts.append(text)


@pytest.mark.parametrize("run", [dsel.select, dsel.screen, dsel.rank, dsel.validate])
@pytest.mark.parametrize("name", ["\"a='<i>&lt;", "{{ 1 }}{% x", Markup("<i>a</i>")])
def test_no_name_changes_the_markup(run, name):
    X, y = planted(p=2, causes=(0,))

    def page_with(name):
        levels = np.array([name, name + "1", name + "2"], object)
        table = {name: levels[X[:, 0]], "b": X[:, 1]}
        return Elements(run(table, pd.Series(levels[y], name=name)).to_html())

    page = page_with(name)
    assert page.markup == page_with("a").markup
    assert name in page.texts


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
