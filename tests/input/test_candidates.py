"""What is no candidate, and what is not as it seems."""

from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from tables import assert_same, planted

import dsel
from dsel.sklearn import DifferentialSetSelector

pytestmark = pytest.mark.usefixtures("in_tmp")

N_ROWS = 300
X, y = planted(N_ROWS, 4, causes=(1,))
# The rows are sorted by class, so that a row's number tells its class.
X = X[np.argsort(y)]
y = np.sort(y)
ROW = np.arange(N_ROWS)
FRAME = pd.DataFrame(X, columns=list("abcd")).assign(status=y)
random = np.random.default_rng(0)
FILTERED = np.sort(random.choice(2 * N_ROWS, N_ROWS, replace=False))  # row numbers, after half the rows were dropped


@pytest.mark.parametrize(
    "write",
    [
        lambda path: FRAME.set_axis(ROW + 1).to_csv(path, sep=" ", index_label=False),
        lambda path: FRAME.to_csv(path),
        lambda path: FRAME.set_axis(ROW // 3).to_csv(path),
        lambda path: FRAME.rename_axis("Unnamed: 0").set_axis(pd.Index(ROW * 7, name="Unnamed: 0")).to_csv(path),
        lambda path: FRAME.set_axis(pd.Index(ROW * 7, name="tube")).to_parquet(path),
        lambda path: FRAME.set_axis(ROW * 7).to_parquet(path),
        lambda path: FRAME.assign(k=ROW + 5000).to_csv(path, index=False),
        lambda path: FRAME.assign(k=ROW * 10).to_csv(path, index=False),
        lambda path: FRAME.assign(k=np.where(ROW == 5, np.nan, ROW)).to_csv(path, index=False),
        lambda path: FRAME.assign(k=ROW).sample(frac=1, random_state=0).to_csv(path, index=False),
        lambda path: FRAME.assign(k=FILTERED[::-1]).to_csv(path, index=False),
        lambda path: FRAME.assign(patient_id=ROW * 37 + 10**6).sample(frac=1, random_state=0).to_csv(path, index=False),
        lambda path: FRAME.rename_axis("k").sample(frac=1, random_state=0).to_csv(path),
    ],
)
def test_a_rows_number_is_set_aside_with_a_note(write):
    write("table")
    result = dsel.select("table", "status")
    assert result.names == ["b"]
    assert any("Set aside as" in note or "no candidate" in note for note in result.notes)


def test_a_counter_in_an_array(put):
    result = dsel.select(put(np.column_stack([ROW, X]).astype(np.int32)), y, max_features=1)
    assert (result.names, result.preparation.set_aside) == (["x2"], {"x0": "identifier"})


def test_include_or_categorical_brings_it_back():
    FRAME.assign(k=ROW).set_axis([f"r{i}" for i in ROW]).to_csv("t.csv")
    assert dsel.select("t.csv", "status", include=["k"]).preparation.binned == {"k": [74, 149, 224]}
    assert dsel.select("t.csv", "status", include=["x0"]).names[0] == "x0"
    assert {"k", "x0"} <= set(dsel.screen("t.csv", "status", categorical=["k", "x0"]).names)


@pytest.mark.parametrize(
    "values",
    [
        np.sort(random.normal(size=N_ROWS)),
        np.sort(random.integers(18, 90, N_ROWS)),
        np.sort(random.choice(10**5, N_ROWS, replace=False)),
        ROW * 0.5,
        pd.date_range("2020-01-01", periods=N_ROWS),
    ],
)
def test_a_sorted_measurement_stays(values):
    assert dsel.select(pd.DataFrame({"family_income": values}).join(FRAME), "status").names[0] == "family_income"


def test_ranks_stay():
    ranks = pd.DataFrame(random.normal(size=(N_ROWS, 4))).rank()
    assert not dsel.select(ranks, y).preparation.set_aside


@pytest.mark.parametrize("target", [[], ["--target", "PHENOTYPE"]])
def test_plinks_raw_format(report, target):
    lacks_class = (X[:, 3] == 0) & (ROW % 2 == 0)
    ids = {"FID": ROW // 60, "IID": ROW % 60, "PAT": ROW // 100, "MAT": 0, "SEX": ROW % 2 + 1}
    raw = pd.DataFrame(ids | {"PHENOTYPE": np.where(lacks_class, -9, y + 1)}).join(FRAME[list("abcd")])
    raw.to_csv("t.raw", sep=" ", index=False)
    result = report("t.raw", *target, "--alpha", 0.01)  # in these rows, chance gives the column "a" a p of 0.03
    assert (result["features"], result["preparation"]["n_classes"]) == (["b"], 2)
    assert list(result["preparation"]["set_aside"]) == ["FID", "IID", "PAT", "MAT"]


def clinics():
    """Give each row's clinic, as a code from 0 to 49, and a class whose rate depends on the clinic in no order."""
    random = np.random.default_rng(0)
    clinic = random.integers(50, size=2000)
    chance = random.random(2000)
    rate_of_clinic = random.choice([0.1, 0.9], 50)
    return clinic, chance < rate_of_clinic[clinic]


def test_leading_zeros_make_codes():
    clinic, ill = clinics()
    pd.DataFrame({"zip": [f"{c * 1999:05}" for c in clinic], "ill": ill}).to_csv("t.csv", index=False)
    result = dsel.select("t.csv", "ill")
    assert result.steps[0].h == dsel.select({"zip": clinic}, ill, categorical="zip").steps[0].h
    assert "leading zeros: 'zip'" in result.notes[0]


def test_binned_codes_get_a_note_and_measurements_do_not():
    clinic, ill = clinics()
    assert "--categorical clinic" in dsel.select({"clinic": clinic}, ill).notes[-1]
    for seed in range(20):
        random = np.random.default_rng(seed)
        ages = random.integers(18, 90, size=(1000, 10))
        ill = random.logistic(size=1000) < (ages[:, 0] - 40 - 3 * seed) / 5
        assert not any("--categorical" in note for note in dsel.screen(ages, ill, n_permutations=1).notes)


@pytest.mark.parametrize("function", [dsel.select, dsel.screen, dsel.rank])
def test_a_copy_of_the_class_gets_a_note(function):
    assert "--exclude code" in function(FRAME.assign(code=1 - y), "status").notes[-1]
    assert not any("copy" in note for note in function(FRAME, "status").notes)


@pytest.mark.parametrize("marks", [(".a", ".b"), ("._", ".Z")])
def test_statas_missing_values(marks):
    income = [marks[i % 2] if i % 3 == 0 else 1000 + i * 11 for i in ROW]
    pd.DataFrame({"income": income, "y": y}).to_csv("t.csv", index=False)
    assert list(dsel.select("t.csv", "y").preparation.binned) == ["income"]


def test_words_that_mean_missing_among_numbers_are_levels_on_their_own():
    Path("t.csv").write_text("pain,y\n" + "none,0\nunknown,1\n" * 20)
    assert dsel.select("t.csv", "y").names == ["pain"]


@pytest.mark.parametrize("whole", [False, True])
def test_numbers_that_a_transposition_made_text(whole):
    values = np.random.default_rng(0).normal(50, 9, size=(N_ROWS, 5)).round(0 if whole else 3)
    frame = pd.DataFrame(values.astype(int) if whole else values).add_prefix("g").assign(kind=np.array(["u", "v"])[y])
    frame.T.to_csv("t.csv")
    screen = dsel.screen(pd.read_csv("t.csv", index_col=0).T, "kind")
    assert screen.h.tolist() == dsel.screen(frame, "kind").h.tolist()


def test_codes_that_were_made_text_stay_levels():
    clinic, ill = clinics()
    assert not dsel.select({"clinic": clinic.astype(str), "icd": (clinic / 4).astype(str)}, ill).preparation.binned


def test_a_categorical_of_numbers_stays_levels_in_every_container():
    clinic, ill = clinics()
    frame = pd.DataFrame({"clinic": pd.Categorical(clinic), "ill": ill})
    frame.to_parquet("pandas.parquet")
    arrow = pa.Table.from_pandas(frame).replace_schema_metadata()
    pa.parquet.write_table(arrow, "arrow.parquet")
    for table in ("pandas.parquet", "arrow.parquet", arrow, arrow.to_pandas(types_mapper=pd.ArrowDtype)):
        assert_same(dsel.select(table, "ill"), dsel.select(frame, "ill"))


def test_a_nested_column_is_set_aside():
    arrow = pa.table(FRAME).append_column("tags", pa.array([[i, 1] for i in ROW]))
    pa.parquet.write_table(arrow, "t.parquet")
    for table in ("t.parquet", arrow, pl.from_arrow(arrow), arrow.to_pandas(types_mapper=pd.ArrowDtype)):
        result = dsel.select(table, "status")
        assert (result.names, result.preparation.set_aside) == (["b"], {"tags": "nested"})


@pytest.mark.parametrize(
    "more",
    [
        {"day": pd.Timestamp("2020-01-01") + pd.to_timedelta(ROW % 7, "D")},
        {
            "count": pd.array([None if i % 9 == 0 else i % 4 for i in ROW], "Int64"),
            "word": np.array(["u", "v"])[ROW % 2],
        },
    ],
)
def test_transform_takes_what_fit_takes(more):
    frame = FRAME.drop(columns="status").assign(**more)
    selector = DifferentialSetSelector().fit(frame, y)
    assert selector.transform(frame).tolist() == X[:, [1]].tolist()
    assert selector.set_output(transform="pandas").transform(frame).equals(frame[["b"]])
    with pytest.raises(ValueError, match="feature names"):
        selector.set_output(transform="default").transform(frame.rename(columns={"a": "z"}))
