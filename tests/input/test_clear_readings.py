"""Where a value plainly means something else than it says, dsel takes that reading and leaves a note."""

import dask.array
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from tables import assert_same, planted

import dsel
from dsel.sklearn import DifferentialSetSelector

pytestmark = pytest.mark.usefixtures("in_tmp")

N_ROWS = 300
ROW = np.arange(N_ROWS)
X, y = planted(N_ROWS, 8, causes=(3,))
random = np.random.default_rng(0)

CAUSE = 1234  # which the checks' sample of the columns leaves out
WIDE = random.normal(50, 10, (N_ROWS, 2000)).round().astype(np.float32)
WIDE[:, CAUSE] += 12 * y
IS_GAP = (ROW % 10 == 0)[:, None] & np.isin(np.arange(2000), [CAUSE, 1500])
WITH_NAN = np.where(IS_GAP, np.nan, WIDE)
CODED = np.where(IS_GAP, -999, WIDE)


def notes_of(result):
    return " ".join(result.notes)


def test_a_code_is_missing_in_any_column(put):
    result = dsel.select(put(CODED[:, 1000:]), y, max_features=1)
    assert_same(result, dsel.select(put(WITH_NAN[:, 1000:]), y, max_features=1))
    assert (result.features.tolist(), result.warnings) == ([CAUSE - 1000], [])
    assert "-999 in 'x234', 'x500'" in notes_of(result)


def in_file(values):
    np.save("t.npy", values)
    return "t.npy"


@pytest.mark.parametrize(
    "convert",
    [pd.DataFrame, in_file, scipy.sparse.csr_array, lambda values: values.astype(np.int16), dask.array.from_array],
)
def test_a_code_is_missing_in_any_container(convert):
    result, expected = dsel.select(convert(CODED), y), dsel.select(WITH_NAN, y)
    assert result.features.tolist() == [CAUSE]
    assert result.steps[0].h == pytest.approx(expected.steps[0].h)
    assert result.steps[0].effect.estimate == pytest.approx(expected.steps[0].effect.estimate)


def test_a_code_is_missing_in_every_fold():
    assert dsel.validate(CODED[:, 1200:1300], y).to_csv() == dsel.validate(WITH_NAN[:, 1200:1300], y).to_csv()


@pytest.mark.parametrize("code", [-999, -99, 999, 9999.9, -999.25, 99999, -2147483648])
def test_a_code_in_the_target_or_a_covariate_costs_its_rows(code):
    score = np.where(ROW < 30, code, WIDE[:, CAUSE].astype(float))
    for result in (dsel.select(X, score), dsel.select(X, y, covariates={"age": score})):
        assert (result.preparation.n_rows, result.warnings) == (N_ROWS - 30, [])
        assert f"(--not-missing={code})" in notes_of(result)
    assert dsel.select(dsel.read(X, not_missing=code), score).preparation.n_rows == N_ROWS


def test_not_missing_keeps_a_code():
    result = dsel.screen(dsel.read(CODED, not_missing=-999), y)
    assert result.preparation.binned[f"x{CAUSE}"][0] < 0


@pytest.mark.parametrize(
    "values",
    [
        pytest.param(np.append(np.arange(700, 999), 999), id="the end of its range"),
        pytest.param(np.where(ROW == 0, 999, ROW % 40), id="once in the tail of a count"),
        pytest.param(np.where(ROW > 50, 999, ROW), id="in most rows"),
    ],
)
def test_what_may_be_a_real_value_stays(values):
    assert "Read as a code" not in notes_of(dsel.select(np.column_stack([X, values]), y))


@pytest.mark.parametrize("share", [0.2, 0.7])
def test_a_common_word_is_a_level_beside_the_numbers(share):
    """Only the word tells the class here."""
    is_word = np.random.default_rng(1).random(N_ROWS) < share + np.where(y, 0.19, -0.19)
    ct = np.where(is_word, "Undetermined", np.random.default_rng(2).normal(30, 2, N_ROWS).round(3).astype(str))
    pd.DataFrame({"miR": ct, "noise": X[:, 0], "y": y}).to_csv("t.csv", index=False)
    for table in ("t.csv", pd.read_csv("t.csv")):
        (step,) = dsel.select(table, "y").steps
        assert (step.names, step.table.levels[-1]) == (("miR",), "Undetermined")
        assert step.table.counts[-1].sum() == is_word.sum()
    assert dsel.select(dsel.read("t.csv", missing="Undetermined"), "y").names == []
    assert dsel.select(X, y, covariates=pd.read_csv("t.csv")[["miR"]]).preparation.n_rows == N_ROWS
    with pytest.raises(ValueError, match=r"the word 'Undetermined'.*--missing"):
        dsel.select("t.csv", "miR")


@pytest.mark.parametrize("missing_as", [None, "unknown"])
def test_a_word_is_apart_from_the_gaps(missing_as):
    random = np.random.default_rng(1)
    is_word = random.random((N_ROWS, 2)) < np.column_stack([0.1 + 0.4 * y, np.full(N_ROWS, 0.3)])
    words = np.where(ROW % 5, "Undetermined", "undetermined")[:, None]
    ct = np.where(is_word, words, random.normal(30, 2, (N_ROWS, 2)).round(3).astype(str))
    is_gap = random.random((N_ROWS, 2)) < np.column_stack([np.full(N_ROWS, 0.1), 0.5 * y])
    pd.DataFrame(np.where(is_gap, "", ct), columns=["marker", "not run in cases"]).assign(y=y).to_csv("t.csv")
    result = dsel.select("t.csv", "y", missing_as=missing_as)
    assert result.names == ["marker"]
    assert result.steps[0].table.levels[-2:] == ["Undetermined", "(missing)"]
    assert result.steps[0].table.counts[-2:].sum(axis=1).tolist() == [
        (is_word & ~is_gap)[:, 0].sum(),
        is_gap[:, 0].sum(),
    ]
    assert "call rates differ by class in 'not run in cases'" in notes_of(result)


def test_a_code_among_words():
    sex = np.where((y == 1) & (ROW % 2 == 0), "-999", np.array(["m", "f"])[ROW // 2 % 2])
    assert dsel.select({"sex": sex}, y).names == []
    assert dsel.select(dsel.read({"sex": sex}, not_missing=-999), y).names == ["sex"]
    assert sorted(dsel.select(X, sex).classes) == ["f", "m"]


@pytest.mark.parametrize(("code", "options"), [("-999", {}), ("failed", {"missing": "failed"})])
def test_genotypes_beside_a_code_are_genotypes(code, options):
    calls = np.where(ROW % 10 == 0, code, np.array(["AA", "AG", "GG"])[X[:, 3]])
    assert dsel.select(dsel.read({"g": calls}, **options), y).steps[0].effect.comparisons == ["per G allele"]


def test_a_cross_as_r_qtl_writes_it():
    is_untyped = (y[:, None] == 1) & (ROW % 2 == 0)[:, None] & (np.arange(8) >= 6)
    calls = np.where(is_untyped, "-", np.array(list("AHB"))[X])
    calls[1, 7] = "C"
    frame = pd.DataFrame([["1"] * 8, [f"{2.5 * marker}" for marker in range(8)], *calls]).add_prefix("x")
    frame.assign(y=["", "", *y]).to_csv("t.csv", index=False)
    (step,) = dsel.select("t.csv", "y").steps
    assert (step.names, step.test) == (("x3",), "trend")


@pytest.mark.parametrize("letters", [["A", "H", "B"], ["AA", "AG", "GG"]])
def test_a_dash_is_no_genotype(letters):
    is_untyped = (y[:, None] == 1) & (ROW % 2 == 0)[:, None] & (np.arange(8) == 6)
    pd.DataFrame(np.where(is_untyped, "-", np.array(letters)[X])).add_prefix("x").to_csv("t.csv", index=False)
    result, expected = dsel.select("t.csv", y), dsel.select(np.where(is_untyped, np.nan, X), y)
    assert (result.names, result.steps[0].table.levels) == (["x3"], letters)
    assert result.steps[0].effect.estimate == pytest.approx(expected.steps[0].effect.estimate)


def test_a_dash_among_treatments_stays_a_level():
    assert dsel.select({"drug": np.array(["-", "A", "B"])[X[:, 3]]}, y).steps[0].table.levels == ["-", "A", "B"]


@pytest.mark.parametrize("twins", [("Yes", "yes"), ("no", "NO"), ("high", "high."), ("non-smoker", "Non smoker")])
def test_one_word_in_two_spellings(twins):
    labels = np.where(y, "other", np.array(twins)[ROW % 2])
    assert_same(dsel.select(X, labels), dsel.select(X, y))
    assert len(dsel.select({"answer": labels}, y).steps[0].table.levels) == 2
    assert len(dsel.select({"answer": labels}, y, categorical="answer").steps[0].table.levels) == 3


@pytest.mark.parametrize(
    "labels",
    [
        ["AABB", "Aabb", "aabb"],
        ["ABC", "AbC", "abc"],
        ["M", "m", "F"],
        ["Wx/Wx", "Wx/wx", "wx/wx"],
        ["RHT", "Rht", "rht"],
    ],
)
def test_capitals_that_may_be_meant_stay(labels):
    assert len(dsel.select({"g": np.array(labels)[X[:, 3]]}, y).steps[0].table.levels) == 3


@pytest.mark.parametrize("name", ["N_unmapped", "__no_feature", "Unassigned_Ambiguity", "UNMAPPED"])
def test_an_aligners_tally_is_set_aside(name):
    counts = pd.DataFrame(WIDE[:, 1135 : CAUSE + 1]).add_prefix("gene").rename(columns={"gene99": name})
    result = dsel.select(counts, y)
    assert (result.names, result.preparation.set_aside) == ([], {name: "excluded"})
    assert dsel.select(counts, y, include=[name]).names == [name]


def test_a_mask_holds_in_dask_and_in_transform():
    is_hidden = (ROW % 3 == 0)[:, None] & np.isin(np.arange(8), [3, 5])
    masked = np.ma.array(np.where(is_hidden, 5 * y[:, None], X), mask=is_hidden)
    with_nan = np.where(is_hidden, np.nan, X)
    result, expected = dsel.select(dask.array.from_array(masked, chunks=(100, 3)), y), dsel.select(with_nan, y)
    assert (result.names, result.steps[0].h) == (["x3"], pytest.approx(expected.steps[0].h))
    np.testing.assert_array_equal(DifferentialSetSelector().fit_transform(masked, y), with_nan[:, [3]])


def test_a_table_that_is_sorted_by_class_is_not_in_time_order():
    """Each class lists its subtypes one after another, as tables of expression do."""
    random = np.random.default_rng(0)
    expression = random.normal(size=(12, 100))[ROW // 25] + random.normal(size=(N_ROWS, 100))
    assert dsel.screen(expression, ROW // 150).warnings == []
    assert "time order" in dsel.screen(expression, ROW // 50 % 2).warnings[0]
