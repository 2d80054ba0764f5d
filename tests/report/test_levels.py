"""The classes, and each pick's rows by level and class."""

import json

import bed_reader
import numpy as np
import pandas as pd
import pytest
from tables import planted, xor

import dsel

N_ROWS = 600
X, y = planted(N_ROWS, 4, causes=(1,))
STATUS = pd.Series(np.array(["well", "ill"])[y], name="status")
random = np.random.default_rng(0)
GAPS = random.random(N_ROWS) < 0.1
MEASURED = np.where(GAPS, np.nan, X[:, 1] + random.normal(size=N_ROWS)).astype(np.float32)


def assert_crosstab(table, values, classes):
    """Check a LevelTable against what pandas counts."""
    expected = pd.crosstab(values, classes)
    assert table.classes == list(expected.columns)
    assert dict(zip(table.levels, table.counts.tolist(), strict=True)) == expected.T.to_dict("list")


def test_the_classes_have_their_labels_and_rows():
    expected = STATUS[~GAPS].value_counts().sort_index().to_dict()
    for function in (dsel.select, dsel.screen, dsel.rank):
        result = function(X, STATUS.mask(GAPS))
        assert result.classes == result.to_dict()["classes"] == expected
        assert f"Classes of 'status': ill ({expected['ill']}), well ({expected['well']})" in str(result)
    assert list(dsel.select(X, np.where(GAPS, -9.0, y)).classes) == [-9, 0, 1]
    assert dsel.select(X, np.arange(N_ROWS) / 2, target_bins=2).classes == {"≤ 149.5": 300, "> 149.5": 300}


@pytest.mark.parametrize(
    "values",
    [
        np.where(GAPS, None, np.array(["GG", "AA", "AG"])[X[:, 1]]),
        np.where(GAPS, np.nan, X[:, 1] * 10),
        pd.array(np.where(GAPS, None, X[:, 1] > 0), "boolean"),
        X[:, 1] / 10,
    ],
)
def test_levels_keep_their_own_labels(values):
    table = dsel.select({"x": values}, STATUS).steps[0].table
    assert_crosstab(table, pd.Series(["(missing)" if pd.isna(value) else value for value in values]), STATUS)


def test_an_ordered_category_keeps_its_order():
    values = pd.Categorical.from_codes(X[:, 1], ["low", "middle", "high"])
    assert dsel.select({"x": values}, y).steps[0].table.levels == ["low", "middle", "high"]


def test_bins_on_every_backend(put):
    result = dsel.select(put(MEASURED[:, None]), STATUS)
    table = result.steps[0].table
    edges = result.preparation.binned["x0"]
    bins = pd.cut(MEASURED, [-np.inf, *edges, np.inf], labels=table.levels[:-1])
    assert_crosstab(table, bins.add_categories("(missing)").fillna("(missing)"), STATUS)
    assert table.levels[1] == f"> {edges[0]:.4g}, ≤ {edges[1]:.4g}"


def test_a_heavy_value_and_dates_name_their_bins():
    days = np.datetime64("2020-01-01") + (X[:, 1].astype(int) * 100 + random.integers(100, size=N_ROWS))
    assert dsel.select({"x": days}, y).steps[0].table.levels[0].startswith("≤ 2020-0")
    assert dsel.select({"x": np.where(X[:, 1] < 2, 0, random.random(N_ROWS))}, y).steps[0].table.levels[0] == "0"


def test_a_pair_has_a_grid():
    X, y = xor()
    result = dsel.select(X, y, order=2)
    assert_crosstab(result.steps[0].table, [X[:, 2], X[:, 7]], y)
    assert "class 1, by x2 \\ x7" in str(result)


def test_groups_are_counted_as_the_units_that_they_are():
    subject = np.arange(3 * N_ROWS) // 3
    of_rows = dsel.select(X[subject], y[subject], groups=subject)
    assert_crosstab(of_rows.steps[0].table, X[subject, 1], y[subject])
    of_summaries = dsel.select(X[subject], y[subject], groups=subject, rule="paper", max_features=1)
    assert_crosstab(of_summaries.steps[0].table, X[:, 1], y)


@pytest.mark.parametrize("backend", ["numpy", "numba", "jax"])
def test_a_bed_has_alleles_and_places(tmp_path, backend):
    calls = np.where(GAPS[:, None], np.nan, X).astype(np.float32)
    properties = {
        "chromosome": list("112X"),
        "bp_position": [5, 7000, 9, 2],
        "allele_1": list("ATAA"),
        "allele_2": list("GCGG"),
    }
    bed_reader.to_bed(tmp_path / "t.bed", calls, properties | {"pheno": y + 1})
    result = dsel.select(tmp_path / "t.bed", None, backend=backend)
    genotypes = pd.Series(calls[:, 1]).map({0: "C/C", 1: "T/C", 2: "T/T"}).fillna("(missing)")
    assert_crosstab(result.steps[0].table, genotypes, y + 1)
    saved = json.loads(json.dumps(result.to_dict()))
    assert saved["steps"][0]["table"]["loci"] == [{"chromosome": "1", "position": 7000}]
    assert "sid2 (chr1:7,000)" in str(result)
    screen = dsel.screen(tmp_path / "t.bed", None)
    assert screen.to_frame().loc[0, ["chromosome", "position"]].tolist() == ["1", 7000]
    assert screen.plot().axes[1].get_xlabel() == "chromosome"


def test_long_tables_are_cut_in_text_but_not_in_json():
    codes = np.arange(N_ROWS) % 40
    result = dsel.select({"clinic": codes}, codes % 12, categorical="clinic")
    assert "(33 others)" in str(result)
    assert "commonest classes" in str(result)
    assert np.shape(result.to_dict()["steps"][0]["table"]["counts"]) == (40, 12)
